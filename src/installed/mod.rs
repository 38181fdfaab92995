//! Commands on PATH. Each is a launcher: a copy of this program with a [`Record`] appended.
//!
//! A launcher needs no shell and no second file, and outlives both the cache and the program that made it.

mod launcher;
mod legacy;
pub mod project_folder;
mod record;
pub mod shell_files;
pub mod sync;

use std::env::consts::EXE_SUFFIX;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::error::Hint;
use crate::{events, os, user_file, vars};
pub use launcher::{CHECK_ANSWER, CHECK_FLAG, Origin, Program};
pub use legacy::Call;
pub use record::{Index, Record, ToolRecord, owner};

/// The names that this program goes by.
const OWN_NAMES: [&str; 2] = ["conda-exec", "ce"];

pub struct Launcher {
    pub path: PathBuf,
    pub record: Record,
    /// What it runs, which is its file's name unless the user has renamed it.
    pub command: String,
}

/// Where `--install` puts commands.
pub fn folder() -> Result<PathBuf> {
    let folder =
        vars::CONDA_EXEC_BIN_DIR.path().or_else(|| Some(vars::expand_tilde("~").join(".local").join("bin")));
    let folder =
        folder.filter(|folder| !folder.starts_with("~")).context("cannot tell where your home folder is");
    Ok(std::path::absolute(folder.hint("set CONDA_EXEC_BIN_DIR")?)?)
}

pub fn path_in(folder: &Path, command: &str) -> PathBuf {
    folder.join(format!("{command}{EXE_SUFFIX}"))
}

/// The launcher that this process is, given the name that it was started by.
pub fn own(started_as: &OsStr) -> Result<Option<Launcher>> {
    let Ok(path) = std::env::current_exe() else { return Ok(None) };
    if is_own_name(&name_of(started_as.as_ref())) {
        return Ok(None);
    }
    let record = match Program::running() {
        Ok(program) => program.record,
        // A program may be executable and not readable.
        Err(error) if error.is::<std::io::Error>() => None,
        Err(error) => {
            let error = error.context(format!("{} is damaged", path.display()));
            return Err(error.hint("install it again with `conda-exec --install`"));
        }
    };
    // On Linux, the path may be that of a file that has just been replaced. Elsewhere, it may be a symlink's.
    let path = match path.to_str().and_then(|path| path.strip_suffix(" (deleted)")) {
        Some(replaced) => replaced.into(),
        None if cfg!(target_os = "linux") || record.is_none() => path,
        None => user_file::resolve(&path).unwrap_or(path),
    };
    Ok(record.map(|record| Launcher::new(path, record)))
}

fn is_own_name(name: &str) -> bool {
    OWN_NAMES.iter().any(|own| name.eq_ignore_ascii_case(own))
}

fn name_of(path: &Path) -> String {
    let name = if cfg!(windows) && path.extension().is_some_and(|end| end.eq_ignore_ascii_case("exe")) {
        path.file_stem()
    } else {
        path.file_name()
    };
    name.unwrap_or_default().to_string_lossy().into_owned()
}

/// The launchers in a folder, sorted by path.
pub fn all_in(folder: &Path) -> Vec<Launcher> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut all: Vec<_> = visible.filter_map(|entry| Launcher::at(entry.path())).collect();
    all.sort_by(|one, other| one.path.cmp(&other.path));
    all
}

/// A program on PATH that helps with a build. The launcher that is running does not count, since this may be
/// its own build. Nor do projects' launchers, which a clone can name as it likes.
pub fn find_host_program(name: &str) -> Option<PathBuf> {
    let own = std::env::current_exe().and_then(|own| user_file::resolve(&own)).ok();
    os::all_on_path(name).find(|path| !project_folder::holds(path) && user_file::resolve(path).ok() != own)
}

/// Why `command` cannot be put into `folder`, if it cannot.
pub fn obstacle(folder: &Path, command: &str) -> Option<String> {
    let path = path_in(folder, command);
    if is_own_name(command) {
        return Some(format!("`{command}` is conda-exec's own name"));
    }
    let is_taken = path.symlink_metadata().is_ok() && Launcher::at(path.clone()).is_none();
    is_taken.then(|| format!("{} is there already, and conda-exec did not install it", path.display()))
}

impl Launcher {
    /// Reads the launcher at `path`. A symlink to one does not count, since `--install` did not make it.
    pub fn at(path: PathBuf) -> Option<Self> {
        path.symlink_metadata().ok().filter(|file| file.is_file())?;
        let record = Program::open(&path).ok()?.record?;
        Some(Self::new(path, record))
    }

    fn new(path: PathBuf, record: Record) -> Self {
        let name = name_of(&path);
        let command = match &record {
            Record::Legacy(call) => call.command.clone(),
            Record::Project { .. } => name,
            Record::User(index) => {
                let all = || index.tools.iter().flat_map(|tool| &tool.commands);
                let exact = all().find(|command| **command == name);
                // Windows and macOS start a file by its name in any case.
                let known = exact.or_else(|| all().find(|command| command.eq_ignore_ascii_case(&name)));
                // A renamed launcher is the one that is missing.
                let renamed = || {
                    let folder = path.parent()?;
                    let mut missing =
                        all().filter(|command| path_in(folder, command).symlink_metadata().is_err());
                    missing.next().filter(|first| missing.all(|other| other == *first))
                };
                known.or_else(renamed).cloned().unwrap_or(name)
            }
        };
        Self { path, record, command }
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new("."))
    }

    pub fn is_renamed(&self) -> bool {
        name_of(&self.path) != self.command
    }

    /// The entry that it runs, if that is one of `list`.
    pub fn tool_in(&self, list: &Path) -> Option<&ToolRecord> {
        match &self.record {
            Record::User(index) if index.list == list => owner(&index.tools, &self.command),
            _ => None,
        }
    }

    /// The name of its entry, or of its package if it has none.
    pub fn tool_name(&self) -> &str {
        match &self.record {
            Record::User(index) => {
                owner(&index.tools, &self.command).map_or(&self.command, |tool| &tool.name)
            }
            Record::Project { .. } => &self.command,
            Record::Legacy(call) => call.package(),
        }
    }

    /// Renews this launcher and its other names if conda-exec was upgraded. Costs a hit one `stat`.
    pub fn follow_upgrade(&self) {
        let recorded = self.record.origin();
        let origin = Origin::at(recorded.path.clone()).filter(|now| now != recorded);
        if let Some(origin) = origin.filter(|origin| os::is_owned_by_user_or_root(&origin.path))
            && let Err(error) = self.renew(origin)
        {
            events::detail(format_args!("cannot renew {}: {error:#}", self.path.display()));
        }
    }

    fn renew(&self, origin: Origin) -> Result<()> {
        let _signals = os::Signals::catch();
        let is_projects = project_folder::holds(&self.path);
        let folder = self.folder().parent().filter(|_| is_projects).unwrap_or(self.folder());
        let _turn = match os::try_lock_folder(folder) {
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => return Ok(()),
            outcome => outcome.ok(),
        };
        let (old, record) = (Program::running()?, self.record.with_origin(origin.clone()));
        let (attachment, new) =
            (old.attachment()?, Program::open(&origin.path).ok().filter(Program::is_whole));
        let staged = new.map(|new| new.stage(folder, &record, &attachment)).transpose()?;
        if Origin::at(origin.path.clone()) != Some(origin) {
            anyhow::bail!("conda-exec is still being written");
        }
        // If that is no working conda-exec, keep the old copy, but record the new origin so that the check is
        // not repeated on every run.
        let staged = match staged.filter(launcher::Staged::recognizes_itself) {
            Some(staged) => staged,
            None => old.stage(folder, &record, &attachment)?,
        };
        if is_projects {
            return staged.link_all(project_folder::all_below(folder));
        }
        staged.link_all(
            all_in(folder).into_iter().filter(|other| other.record == self.record).map(|other| other.path),
        )
    }
}
