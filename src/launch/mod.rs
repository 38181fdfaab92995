//! Starting a command in an environment as if it had been started directly.

pub mod path;

use std::ffi::{OsStr, OsString};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, anyhow};

use crate::cache::stamp::Stamp;
use crate::error::{Hint, Kind};
pub use crate::request::Activation;
use crate::request::{Request, ToolOptions};
use crate::{activation, os, vars};

const MAX_COMMANDS_SHOWN: usize = 30;

/// The path of the command that a request means.
pub fn program(stamp: &Stamp, request: &Request) -> Result<PathBuf> {
    let package = request.main_package();
    if let Some(relative) = stamp.command(package, request.command.as_deref()) {
        return Ok(os::preferred_command(stamp.prefix.join(relative)));
    }
    let own = &stamp.own_commands;
    let mut listed = own.iter().take(MAX_COMMANDS_SHOWN).map(String::as_str).collect::<Vec<_>>().join(", ");
    if own.len() > MAX_COMMANDS_SHOWN {
        listed += &format!(" and {} more", own.len() - MAX_COMMANDS_SHOWN);
    }
    let name = request.command.as_deref().unwrap_or(package);
    let package = request.main_word();
    Err(match own.first() {
        Some(first) => anyhow!("package {package} has no command `{name}`; its commands are: {listed}")
            .hint(format!("pick one with `conda-exec --from {package} {first}`")),
        None => {
            anyhow!("package {package} has no commands, and nothing installed with it is called `{name}`")
                .hint(format!("to use it as a library, try `conda-exec --with {package} python`"))
                .hint(format!(
                    "for a command of one of its dependencies, use `conda-exec --from {package} COMMAND`"
                ))
        }
    })
}

/// Gives `command` the environment's variables and activation.
pub fn activate(command: Command, stamp: &Stamp, activation: Activation) -> Result<Command> {
    activate_tool(command, stamp, &ToolOptions { activation, ..ToolOptions::default() }, None)
}

/// The same for the user's tool, whose project has its launchers in `folder`.
pub fn activate_tool(
    mut command: Command,
    stamp: &Stamp,
    options: &ToolOptions,
    folder: Option<&Path>,
) -> Result<Command> {
    let mut activation = options.activation;
    if activation == Activation::Packages && needs_conda_prefix(command.get_program().as_ref(), stamp) {
        activation = Activation::Full;
    }
    let mut restored = set_variables(&mut command, stamp, activation, path::after_own(stamp, folder)?)?;
    let has_hooks = activation != Activation::PathOnly && !stamp.hooks.is_empty();
    if options.path_last {
        let path = if has_hooks {
            activation::forecast(&command, stamp).path
        } else {
            path::join(&path::own(stamp))?
        };
        restored.push((vars::PATH.0.into(), Some(path::callers_first(&path, folder)?)));
        command = path::keep_interpreter(command, stamp);
    }
    if has_hooks {
        return activation::apply(command, stamp, &restored);
    }
    os::set_variables(&mut command, restored.iter().map(|(name, value)| (name, value.as_ref())));
    Ok(command)
}

/// The program that `word` means on the PATH that [`activate_tool`] gives.
pub fn find(word: &OsStr, stamp: &Stamp, options: &ToolOptions, folder: Option<&Path>) -> Result<PathBuf> {
    let usual = path::join(&[path::own(stamp), path::after_own(stamp, folder)?].concat())?;
    path::find(word, &if options.path_last { path::callers_first(&usual, folder)? } else { usual })
}

fn needs_conda_prefix(program: &Path, stamp: &Stamp) -> bool {
    let Some(setup) = &stamp.setup else { return activation::needs_conda_prefix(program, &stamp.prefix) };
    setup.need_conda_prefix.iter().any(|name| os::command_name(program) == Some(name))
}

/// Sets the variables that activation scripts start with.
pub fn prepare(command: &mut Command, stamp: &Stamp, activation: Activation) -> Result<()> {
    set_variables(command, stamp, activation, path::callers()).map(drop)
}

/// Returns the caller's values to restore after the scripts.
fn set_variables(
    command: &mut Command,
    stamp: &Stamp,
    activation: Activation,
    later_folders: Vec<PathBuf>,
) -> Result<Vec<(String, Option<OsString>)>> {
    // As in conda, an `environment.yml`'s variables, which are set already, win over the packages'.
    let is_unset = |(name, _): &(&String, _)| command.get_envs().all(|(set, _)| set != name.as_str());
    let of_packages: Vec<_> = stamp.variables.iter().filter(is_unset).collect();
    command.env(vars::PATH.0, path::join(&[path::own(stamp), later_folders].concat())?);
    // The tool's children inherit this, so it is set only if the user has a site-packages folder.
    if stamp.site_packages.as_deref().is_some_and(os::has_user_site) && vars::PYTHONNOUSERSITE.get().is_none()
    {
        command.env(vars::PYTHONNOUSERSITE.0, "1");
    }
    if stamp.site_packages.is_some() {
        for variable in vars::PYTHON_LOCATION {
            command.env_remove(variable.0);
        }
    }
    if activation == Activation::PathOnly {
        return Ok(Vec::new());
    }

    command.envs(of_packages);
    let mut restored = Vec::new();
    if activation == Activation::Full || !stamp.hooks.is_empty() {
        for (name, value) in conda_variables(&stamp.prefix) {
            command.env(&name, value);
            if activation != Activation::Full {
                let callers = std::env::var_os(&name);
                restored.push((name, callers));
            }
        }
    }
    Ok(restored)
}

/// What `conda activate` sets for a prefix.
fn conda_variables(prefix: &Path) -> Vec<(String, OsString)> {
    let level: u16 = vars::CONDA_SHLVL.text().and_then(|level| level.parse().ok()).unwrap_or(0);
    let name = prefix.file_name().unwrap_or_default().to_string_lossy();
    let mut variables = vec![
        (vars::CONDA_PREFIX.0.into(), prefix.into()),
        (vars::CONDA_SHLVL.0.into(), (u32::from(level) + 1).to_string().into()),
        ("CONDA_DEFAULT_ENV".into(), prefix.into()),
        ("CONDA_PROMPT_MODIFIER".into(), format!("({name}) ").into()),
    ];
    let outer = vars::CONDA_PREFIX.get().filter(|_| level > 0);
    variables.extend(outer.map(|outer| (format!("CONDA_PREFIX_{level}"), outer)));
    variables
}

/// Hands `command` to `start`, and turns a failure to start into a shell's exit status.
pub fn start(command: Command, start: fn(Command) -> std::io::Result<i32>) -> Result<i32> {
    let program = PathBuf::from(command.get_program());
    start(command).map_err(|cause| {
        let message = format!("cannot start {}: {cause}", program.display());
        let (kind, hint) = match cause.kind() {
            ErrorKind::NotFound => (
                Kind::NotFound,
                "its interpreter or loader is missing; --refresh builds the environment again",
            ),
            ErrorKind::InvalidInput => (Kind::NotExecutable, "give the tool that text in a file or on stdin"),
            ErrorKind::InvalidFilename => (Kind::NotExecutable, "set CONDA_EXEC_HOME to a shorter path"),
            _ => (
                Kind::NotExecutable,
                "check that it is for this platform, and that the cache's disk allows programs to run",
            ),
        };
        kind.error(message).hint(hint)
    })
}
