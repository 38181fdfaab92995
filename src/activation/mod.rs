//! Packages' activation scripts, without a shell on every run.
//!
//! Nearly all of them only set variables, so we interpret them ourselves, with the caller's values. The
//! programs that they start are run once, when the environment is built. A script with anything that the
//! interpreters do not know goes to the real shell, so their subset decides the speed and never the result.

mod batch;
mod launcher;
mod script;
mod sh;
mod variables;

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::cache::stamp::Stamp;
use crate::config::settings;
use crate::os::{self, Hook};
use crate::{child, vars};
pub use launcher::needs_conda_prefix;
use script::{Interpreted, read_text};
use variables::Variables;

const MAX_OUTPUT_BYTES: u64 = 64 * 1024;

/// `None` for a script that needs the real shell.
fn interpret(script: &Path, prefix: &Path, variables: &mut Variables) -> Option<Interpreted> {
    let text = read_text(script)?;
    if cfg!(windows) { batch::run(&text, prefix, variables) } else { sh::run(&text, prefix, variables) }
}

/// Gives `command` the variables that the scripts set, and then the `restored` ones.
pub fn apply(
    mut command: Command,
    stamp: &Stamp,
    restored: &[(String, Option<OsString>)],
) -> Result<Command> {
    let prefix = &stamp.prefix;
    let is_live = settings::is_switched_on(vars::CONDA_EXEC_LIVE_ACTIVATION);
    let started = stamp.setup.as_ref().map_or(&[][..], |setup| &setup.programs);
    let has_run = |script: &Interpreted| script.digests(prefix).all(|digest| started.contains(&digest));

    let (mut variables, mut hooks, mut needs_shell) = (Variables::of(&command), Vec::new(), false);
    for path in stamp.hooks.iter().map(|hook| prefix.join(hook)) {
        // cmd.exe hands its variables back, so only the scripts that need it go there.
        let before = cfg!(windows).then(|| variables.clone());
        let script = (!is_live).then(|| interpret(&path, prefix, &mut variables)).flatten().filter(has_run);
        match (script, before) {
            (None, Some(before)) => {
                before.give_to(&mut command);
                command = os::with_hooks(command, prefix, &[Hook { path, text: None }], &[])?;
                variables = Variables::of(&command);
            }
            (script, _) => {
                needs_shell |= script.is_none();
                hooks.push(Hook { path, text: script.and_then(|script| script.remainder) });
            }
        }
    }
    if needs_shell {
        return os::with_hooks(command, prefix, &hooks, restored);
    }
    variables.give_to(&mut command);
    os::set_variables(&mut command, restored.iter().map(|(name, value)| (name, value.as_ref())));
    Ok(command)
}

/// What the scripts would do for this caller, as far as that can be told without running them.
pub struct Forecast {
    /// A digest of each program that they start.
    pub programs: Vec<String>,
    /// Whether every script could be interpreted.
    pub is_complete: bool,
    pub path: OsString,
}

/// `like` has the variables that the scripts start with.
pub fn forecast(like: &Command, stamp: &Stamp) -> Forecast {
    let (mut variables, mut programs, mut is_complete) = (Variables::of(like), Vec::new(), true);
    for hook in &stamp.hooks {
        match interpret(&stamp.prefix.join(hook), &stamp.prefix, &mut variables) {
            Some(script) => programs.extend(script.digests(&stamp.prefix)),
            None => is_complete = false,
        }
    }
    Forecast { programs, is_complete, path: variables.value(vars::PATH.0).unwrap_or_default() }
}

/// Runs the scripts in the real shell. Returns the PATH that they leave, and what they printed.
pub fn run(like: &Command, stamp: &Stamp) -> Result<(OsString, String)> {
    let hooks =
        Vec::from_iter(stamp.hooks.iter().map(|hook| Hook { path: stamp.prefix.join(hook), text: None }));
    let report = tempfile::NamedTempFile::new()?;
    let mut reporter = Command::new("/bin/sh");
    reporter.args(["-c", r#"printf %s "$PATH" >"$0""#]).arg(report.path());
    os::set_variables(&mut reporter, like.get_envs());
    let reporter = os::with_hooks(reporter, &stamp.prefix, &hooks, &[])?;
    // There the scripts have already run.
    if cfg!(windows) {
        return Ok((Variables::of(&reporter).value(vars::PATH.0).unwrap_or_default(), String::new()));
    }
    let (status, output) = child::capture(reporter, "the activation scripts", MAX_OUTPUT_BYTES)?;
    if !status.success() {
        child::report("the activation scripts", status, &output)?;
    }
    Ok((String::from_utf8_lossy(&std::fs::read(report.path())?).into_owned().into(), output))
}
