//! Packages' own batch files: activation hooks and post-link scripts.
//!
//! Hooks run in a cmd.exe of their own, which ends by having us report its variables. The tool is
//! started directly with those, so its arguments never pass through cmd.exe.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufRead, BufReader, Write};
use std::os::windows::ffi::{OsStrExt, OsStringExt};
use std::os::windows::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use windows_sys::Win32::System::Console::{
    GetConsoleCP, GetConsoleOutputCP, SetConsoleCP, SetConsoleOutputCP,
};
use windows_sys::Win32::System::Threading::CREATE_NO_WINDOW;

use super::batch::{self, Line};
use crate::os::Hook;

pub const HOOK_EXTENSION: &str = "bat";
pub const REPORT_VARIABLES_FLAG: &str = "--internal-report-variables";

/// Markers in the hooks' output, each at the end of a line.
const HOOK_ENDED: &str = "conda-exec-hook-ended";
const REPORT_FOLLOWS: &str = "conda-exec-variables";

type Variables = Vec<(Vec<u16>, Vec<u16>)>;

/// What we print when cmd.exe starts us with [`REPORT_VARIABLES_FLAG`]. Its own `set` garbles line breaks and accents.
pub fn variables_report() -> String {
    let wide = |text: OsString| text.encode_wide().collect();
    let variables: Variables = std::env::vars_os().map(|(name, value)| (wide(name), wide(value))).collect();
    format!("{REPORT_FOLLOWS}\n{}\n", serde_json::json!(variables))
}

/// Runs the hooks now, and gives `command` the resulting variables, except for the `restored` ones.
pub fn with_hooks(
    mut command: Command,
    prefix: &Path,
    hooks: &[Hook],
    restored: &[(String, Option<OsString>)],
) -> Result<Command> {
    let mut cmd = cmd_for(prefix, &command, |line| {
        for hook in hooks {
            line.program(&hook.path)?.code(&format!(" & echo {HOOK_ENDED}& "));
        }
        line.program(&std::env::current_exe()?)?.code(" ").code(REPORT_VARIABLES_FLAG);
        Ok(())
    })
    .context("cannot run the activation scripts")?;
    // Not the caller's folder, where cmd.exe would look for programs first.
    cmd.current_dir(batch::working_folder(prefix));
    let (output, writer) = io::pipe()?;
    cmd.stdin(Stdio::null()).stdout(writer.try_clone()?).stderr(writer);
    super::kill_with_parent(&mut cmd);
    super::withhold_standard_streams();
    let _code_pages = CodePages::save();
    let mut child = cmd.spawn().context("cannot start cmd.exe for the activation scripts")?;
    drop(cmd);
    let variables = read_report(BufReader::new(output), hooks);
    child.wait()?;

    // Not `env_clear`, which `get_envs` does not show to whoever copies the command.
    let before =
        std::env::vars_os().map(|(name, _)| name).chain(command.get_envs().map(|(name, _)| name.into()));
    for name in before.filter(|name| !is_cmds_own(name)).collect::<Vec<_>>() {
        command.env_remove(name);
    }
    let after =
        variables?.into_iter().map(|(name, value)| (OsString::from_wide(&name), OsString::from_wide(&value)));
    command.envs(after.filter(|(name, _)| !is_cmds_own(name)));
    crate::os::set_variables(&mut command, restored.iter().map(|(name, value)| (name, value.as_ref())));
    Ok(command)
}

/// Whether a variable is cmd.exe's own. Names that start with `=` hold its folders and last exit code.
fn is_cmds_own(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b"=") || name.eq_ignore_ascii_case("PROMPT")
}

/// Forwards the hooks' output up to the report. It does not wait for EOF, since a program that they
/// started may hold the pipe.
fn read_report(output: impl BufRead, hooks: &[Hook]) -> Result<Variables> {
    let (mut lines, mut unfinished) = (output.split(b'\n'), hooks.iter());
    while let Some(line) = lines.next().transpose()? {
        let before = |mark: &str| line.trim_ascii_end().strip_suffix(mark.as_bytes());
        let said = before(HOOK_ENDED).or(before(REPORT_FOLLOWS)).unwrap_or(line.trim_ascii_end());
        if !said.is_empty() {
            let _ = writeln!(io::stderr(), "{}", String::from_utf8_lossy(said));
        }
        if before(HOOK_ENDED).is_some() {
            unfinished.next();
        } else if before(REPORT_FOLLOWS).is_some() {
            let report = lines.next().transpose()?.unwrap_or_default();
            return serde_json::from_slice(&report).context("cannot read what the activation scripts set");
        }
    }
    match unfinished.next() {
        Some(hook) => bail!("an activation script ended the shell: {}", hook.path.display()),
        None => bail!("cannot read what the activation scripts set"),
    }
}

/// cmd.exe for the batch files of a prefix, which `fill` names.
fn cmd_for(
    prefix: &Path,
    like: &Command,
    fill: impl FnOnce(&mut Line) -> io::Result<()>,
) -> io::Result<Command> {
    // The prefix is written into batch files as UTF-8, and cmd.exe reads them in its console's code page.
    // Other programs share the user's console, so the code page is changed in a hidden one.
    let needs_utf8 = !prefix.as_os_str().is_ascii();
    let mut line = Line::default();
    if needs_utf8 {
        line.program(&batch::system_program("chcp.com"))?.code(" 65001 >nul & ");
    }
    fill(&mut line)?;
    let mut cmd = line.command(like)?;
    cmd.creation_flags(if needs_utf8 { CREATE_NO_WINDOW } else { 0 });
    Ok(cmd)
}

/// The console's code pages for input and output, put back on drop if a script has changed them.
struct CodePages((u32, u32));

impl CodePages {
    fn current() -> (u32, u32) {
        // SAFETY: neither takes an argument.
        unsafe { (GetConsoleCP(), GetConsoleOutputCP()) }
    }

    fn save() -> Self {
        Self(Self::current())
    }
}

impl Drop for CodePages {
    fn drop(&mut self) {
        if Self::current() != self.0 {
            // SAFETY: neither takes a pointer.
            unsafe { (SetConsoleCP(self.0.0), SetConsoleOutputCP(self.0.1)) };
        }
    }
}

pub fn link_script(package: &str, action: &str) -> PathBuf {
    format!("Scripts\\.{package}-{action}.bat").into()
}

pub fn script_command(script: &Path) -> Result<Command> {
    let mut cmd = cmd_for(script, &Command::new(script), |line| line.program(script).map(drop))
        .with_context(|| format!("cannot run {}", script.display()))?;
    cmd.current_dir(batch::working_folder(script.parent().unwrap_or(script)));
    Ok(cmd)
}
