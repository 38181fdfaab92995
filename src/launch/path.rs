//! The PATH that a tool and its children get.

use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, anyhow};

use crate::cache::stamp::Stamp;
use crate::error::{Hint, Kind};
use crate::{os, vars};

/// How many of a project's tools may be started from within each other.
const MAX_DEPTH: usize = 32;
const MAX_SHEBANG_BYTES: u64 = 256;

/// Without PATH, `execvp` and shells search a default one, which the tool should keep.
pub fn callers() -> Vec<PathBuf> {
    std::env::split_paths(&vars::PATH.get().unwrap_or_else(|| os::DEFAULT_PATH.into())).collect()
}

pub(super) fn own(stamp: &Stamp) -> Vec<PathBuf> {
    let path =
        |folder: &str| if folder.is_empty() { stamp.prefix.clone() } else { stamp.prefix.join(folder) };
    os::command_folders(&stamp.prefix).into_iter().map(path).collect()
}

pub(super) fn join(folders: &[PathBuf]) -> Result<OsString> {
    let is_odd = |folder: &&PathBuf| std::env::join_paths([folder]).is_err();
    std::env::join_paths(folders)
        .with_context(|| {
            format!(
                "{} cannot go on PATH",
                folders.iter().find(is_odd).cloned().unwrap_or_default().display()
            )
        })
        .hint("set CONDA_EXEC_HOME or XDG_DATA_HOME to a path without that character")
}

/// The caller's PATH, with `folder` at its start and nowhere else.
pub fn with_first(folder: &Path) -> Result<OsString> {
    join(&Vec::from_iter(
        [folder.to_owned()].into_iter().chain(callers().into_iter().filter(|other| other != folder)),
    ))
}

/// What follows a tool's own folders: its project's `folder` of launchers, and the caller's PATH.
///
/// Each run adds that folder once more, so PATH itself shows when a launcher keeps starting itself.
pub(super) fn after_own(stamp: &Stamp, folder: Option<&Path>) -> Result<Vec<PathBuf>> {
    let mut callers = callers();
    let Some(folder) = folder else { return Ok(callers) };
    if callers.iter().filter(|other| *other == folder).count() > MAX_DEPTH {
        let error = anyhow!(
            "the project's tools have started each other {MAX_DEPTH} times over, which looks like a loop"
        );
        return Err(error.hint(format!("their launchers are in {}", folder.display())));
    }
    // A wrapper that passes over its own folder to run the next program of its name has reached us, twice by now.
    let mut past_own = callers.iter().filter(|other| !other.starts_with(&stamp.prefix));
    if past_own.next().is_some_and(|first| first == folder)
        && past_own.next().is_some_and(|second| second == folder)
    {
        callers.retain(|other| other != folder);
    } else {
        callers.insert(0, folder.to_owned());
    }
    Ok(callers)
}

/// The caller's PATH, and then what `path` has beside it.
pub(super) fn callers_first(path: &OsStr, folder: Option<&Path>) -> Result<OsString> {
    let callers = callers();
    let is_added = |other: &PathBuf| !callers.contains(other) && Some(&**other) != folder;
    let added: Vec<_> =
        std::env::split_paths(path).filter(is_added).chain(folder.map(Path::to_owned)).collect();
    join(&[callers, added].concat())
}

/// Starts a script with the environment's interpreter, if its `#!/usr/bin/env` would now find the caller's.
pub(super) fn keep_interpreter(command: Command, stamp: &Stamp) -> Command {
    let mut start = Vec::new();
    let _ = std::fs::File::open(command.get_program())
        .and_then(|file| file.take(MAX_SHEBANG_BYTES).read_to_end(&mut start));
    let start = String::from_utf8_lossy(&start);
    let mut words =
        start.strip_prefix("#!").and_then(|rest| rest.lines().next()).unwrap_or_default().split_whitespace();
    let name =
        words.next().filter(|first| first.ends_with("/env")).and_then(|_| words.find(|word| *word != "-S"));
    let Some(interpreter) = name.and_then(|name| stamp.commands.get(name)) else { return command };
    let mut direct = Command::new(stamp.prefix.join(interpreter));
    direct.args(words).arg(command.get_program()).args(command.get_args());
    os::set_variables(&mut direct, command.get_envs());
    direct
}

/// The program that a shell with this `path` would start for `word`.
pub fn find(word: &OsStr, path: &OsStr) -> Result<PathBuf> {
    let Some(name) = word.to_str().filter(|name| !name.contains(std::path::is_separator)) else {
        return Ok(word.into());
    };
    let files: Vec<_> = os::command_files(name).into_iter().chain([name.to_owned()]).collect();
    let mut candidates = std::env::split_paths(path)
        .flat_map(|folder| Vec::from_iter(files.iter().map(|file| Path::new(".").join(&folder).join(file))));
    let found = candidates.find(|file| os::command_name(file).is_some());
    found.ok_or_else(|| Kind::NotFound.error(format!("there is no command `{name}` on PATH")))
}
