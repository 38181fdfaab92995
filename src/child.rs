//! Running a helper program, such as a post-link script or uv, with its output captured.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::{error, events, os};

const POLL_INTERVAL: Duration = Duration::from_millis(2);
const MAX_OUTPUT_SHOWN: usize = 64 * 1024;

/// Runs `command` to its end. If it fails, the error has its output.
pub fn run(command: Command, name: &str) -> Result<()> {
    let (status, output) = capture(command, name, MAX_OUTPUT_SHOWN as u64)?;
    report(name, status, &output)
}

/// How `command` ended, and the last `limit` bytes that it printed.
pub fn capture(command: Command, name: &str, limit: u64) -> Result<(ExitStatus, String)> {
    // A file, because a daemon that the helper starts would keep a pipe open.
    let mut log = tempfile::tempfile().context("cannot make a temporary file")?;
    let status = wait(command, name, &log, || ())?;

    let mut output = Vec::new();
    log.seek(std::io::SeekFrom::Start(log.metadata()?.len().saturating_sub(limit)))?;
    log.take(limit).read_to_end(&mut output)?;
    Ok((status, String::from_utf8_lossy(&output).into_owned()))
}

/// Runs `command` with its output in the file `log`, and shows that output as it comes. Also returns the
/// `last` lines, indented for an error message.
pub fn relay(command: Command, name: &str, log: &Path, last: usize) -> Result<(ExitStatus, String)> {
    let file = fs_err::File::create(log)?.into_file();
    let mut reader = BufReader::new(File::open(log)?);
    let (mut line, mut end) = (Vec::new(), VecDeque::new());
    let mut show = |line: &mut Vec<u8>| {
        let text = String::from_utf8_lossy(&std::mem::take(line)).trim_end().to_owned();
        events::output(&text);
        end.push_back(format!("\n  {text}"));
        end.drain(..end.len().saturating_sub(last));
    };
    let status = wait(command, name, &file, || {
        while reader.read_until(b'\n', &mut line).is_ok() && line.ends_with(b"\n") {
            show(&mut line);
        }
    })?;
    if !line.is_empty() {
        show(&mut line);
    }
    Ok((status, end.into_iter().collect()))
}

/// Calls `meanwhile` until `command` has ended, and once more after that.
fn wait(mut command: Command, name: &str, log: &File, mut meanwhile: impl FnMut()) -> Result<ExitStatus> {
    command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log.try_clone()?);
    os::kill_with_parent(&mut command);
    let mut child = command.spawn().with_context(|| format!("cannot start {name}"))?;
    loop {
        let status = child.try_wait()?;
        meanwhile();
        if let Some(status) = status {
            return error::check_interrupt().map(|()| status);
        }
        if os::interrupted() {
            child.kill()?;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// Puts the end of a helper's output into an error if it failed, or else into the verbose log.
pub fn report(name: &str, status: ExitStatus, output: &str) -> Result<()> {
    let end = &output[output.ceil_char_boundary(output.len().saturating_sub(MAX_OUTPUT_SHOWN))..];
    let output: String = end.lines().map(|line| format!("\n  {line}")).collect();
    if !status.success() {
        bail!("{name} failed ({status}){output}");
    }
    if !output.is_empty() {
        events::detail(format_args!("{name} said:{output}"));
    }
    Ok(())
}
