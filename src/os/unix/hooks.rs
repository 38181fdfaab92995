//! Packages' own shell scripts: activation hooks and post-link scripts.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::os::Hook;

pub const HOOK_EXTENSION: &str = "sh";

/// A hook runs in a function, so that it cannot change the tool's arguments. Hooks run in the
/// prefix, because a program that they start may load code from its working folder, unless we could
/// not `cd` back to the caller's.
const PRELUDE: &str = r#"trap 'echo "conda-exec: an activation script ended the shell: $_conda_exec_hook" >&2; exit 1' EXIT
_conda_exec_source() { _conda_exec_hook=$1; shift; . "$_conda_exec_hook"; set +eu; }
_conda_exec_eval() { _conda_exec_hook=$1; eval "$2"; }
_conda_exec_folder=$PWD _conda_exec_previous=${OLDPWD-}
if [ "$PWD/." -ef . ]; then cd "$1"; fi; shift
"#;
const EPILOGUE: &str = r#"[ "$PWD" = "$_conda_exec_folder" ] || cd "$_conda_exec_folder" || exit
if [ -n "$_conda_exec_previous" ]; then OLDPWD=$_conda_exec_previous; else unset OLDPWD; fi
trap - EXIT
exec "$@""#;

/// Packages assume bash where there is one. `-p` keeps it from reading `BASH_ENV`.
fn shell() -> Command {
    let usual = Some(PathBuf::from("/bin/bash")).filter(|bash| bash.exists());
    let Some(bash) = usual.or_else(|| crate::os::find_on_path("bash")) else {
        return Command::new("/bin/sh");
    };
    let mut shell = Command::new(bash);
    shell.args(["--norc", "-p"]);
    shell
}

/// One shell that sources `hooks`, puts the `restored` variables back, and becomes `command`.
/// Every path and value reaches it as an argument, never as script text.
pub fn with_hooks(
    command: Command,
    prefix: &Path,
    hooks: &[Hook],
    restored: &[(String, Option<OsString>)],
) -> Result<Command> {
    let mut script = PRELUDE.to_owned();
    let carried = loader_variables(&command);
    for name in carried.keys() {
        writeln!(script, "export {name}=\"$1\"; shift")?;
    }
    for hook in hooks {
        script += match hook.text {
            None => "_conda_exec_source \"$1\" </dev/null >&2; shift\n",
            Some(_) => "_conda_exec_eval \"$1\" \"$2\" </dev/null >&2; shift 2\n",
        };
    }
    for (name, value) in restored {
        match value {
            Some(_) => writeln!(script, "export {name}=\"$1\"; shift")?,
            None => writeln!(script, "unset {name}")?,
        }
    }
    script += EPILOGUE;

    let mut shell = shell();
    shell.args(["-c", &script, "conda-exec"]).arg(prefix).args(carried.values());
    for hook in hooks {
        shell.arg(&hook.path).args(&hook.text);
    }
    shell.args(restored.iter().filter_map(|(_, value)| value.as_ref()));
    shell.arg(command.get_program()).args(command.get_args());
    crate::os::set_variables(&mut shell, command.get_envs());
    for name in carried.keys() {
        shell.env_remove(name);
    }
    Ok(shell)
}

/// The loader variables of `command` that macOS strips when it starts a system program, such as a shell.
fn loader_variables(command: &Command) -> BTreeMap<String, OsString> {
    let is_dropped = |name: &&str| {
        (name.starts_with("DYLD_") && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'))
            || (cfg!(target_os = "macos") && *name == "LD_LIBRARY_PATH")
    };
    let inherited = std::env::vars_os().map(|(name, value)| (name, Some(value)));
    let set = command.get_envs().map(|(name, value)| (name.to_owned(), value.map(ToOwned::to_owned)));
    let named = |(name, value): (OsString, _)| Some((name.to_str().filter(is_dropped)?.to_owned(), value));
    let last: BTreeMap<_, Option<OsString>> = inherited.chain(set).filter_map(named).collect();
    last.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
}

pub fn link_script(package: &str, action: &str) -> PathBuf {
    format!("bin/.{package}-{action}.sh").into()
}

/// Sources the script, as conda does, so that `return` ends it.
pub fn script_command(script: &Path) -> Result<Command> {
    let mut shell = shell();
    shell.args(["-c", ". \"$0\""]).arg(script);
    Ok(shell)
}
