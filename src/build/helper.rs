//! Running a helper, such as a post-link script or uv, away from the caller's streams.

use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::{error, os, ui};

const POLL_INTERVAL: Duration = Duration::from_millis(2);
const MAX_OUTPUT_SHOWN: u64 = 64 * 1024;

/// Runs `command` to its end. If it fails, the error has its output.
pub fn run(mut command: Command, name: &str) -> Result<()> {
    // A file, because a daemon that the helper starts would keep a pipe open.
    let mut log = tempfile::tempfile().context("cannot make a temporary file")?;
    command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log.try_clone()?);
    os::tie_to_us(&mut command);
    let mut child = command.spawn().with_context(|| format!("cannot start {name}"))?;
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        if os::interrupted() {
            child.kill()?;
        }
        std::thread::sleep(POLL_INTERVAL);
    };
    error::check_interrupt()?;

    let mut output = Vec::new();
    log.seek(std::io::SeekFrom::Start(log.metadata()?.len().saturating_sub(MAX_OUTPUT_SHOWN)))?;
    log.take(MAX_OUTPUT_SHOWN).read_to_end(&mut output)?;
    let output: String = String::from_utf8_lossy(&output).lines().map(|line| format!("\n  {line}")).collect();
    if !status.success() {
        bail!("{name} failed ({status}){output}");
    }
    if !output.is_empty() {
        ui::detail(format_args!("{name} said:{output}"));
    }
    Ok(())
}
