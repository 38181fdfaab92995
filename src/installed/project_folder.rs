//! A project's folder of launchers. It is outside the repository and the cache, so its path lasts.
//!
//! The launchers of all projects are one file. A note in each folder says whose they are.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;
use serde::{Deserialize, Serialize};

use super::launcher::{self, Origin, Program};
use super::record::Record;
use super::{is_own_name, name_of, path_in};
use crate::cache::Home;
use crate::project::Project;
use crate::{os, text, user_file};

const ROOT: &str = "projects-v1";
/// In the root: the launcher that all the others are links to.
const SHARED: &str = ".launcher";
const NOTE: &str = ".project";

#[derive(Deserialize, PartialEq, Serialize)]
pub struct Note {
    /// The project's folder.
    pub project: PathBuf,
    /// For callers without `CONDA_EXEC_HOME`, such as an editor.
    pub home: PathBuf,
    /// A hash of the commands' names, by which a hit sees that the folder is up to date.
    commands: String,
}

/// How closely an existing folder is checked.
#[derive(Clone, Copy, PartialEq)]
pub enum Check {
    /// Only that it has been made for these commands.
    Names,
    /// Also that each launcher is there, is this program, and uses this home.
    Everything,
}

impl Note {
    pub fn read(folder: &Path) -> Option<Self> {
        serde_json::from_slice(&std::fs::read(folder.join(NOTE)).ok()?).ok()
    }
}

/// The places for a project's folder. The second serves where the user's own folders cannot be written to.
fn candidates(project: &Project, home: &Home) -> impl Iterator<Item = PathBuf> {
    let name = text::short_hash(&hex::encode(project.folder().as_os_str().as_encoded_bytes()));
    let roots = os::data_folder().into_iter().chain([home.root().to_owned()]);
    roots.map(move |root| root.join(ROOT).join(&name))
}

pub fn exists(project: &Project, home: &Home) -> bool {
    candidates(project, home).any(|folder| folder.join(NOTE).exists())
}

/// The folder, with a launcher for each of the project's commands.
pub fn ensure(project: &Project, home: &Home, subdir: Subdir, check: Check) -> Result<PathBuf> {
    let names = project.commands(subdir);
    let commands = text::short_hash(&names.join("/"));
    let note = Note { project: project.folder().to_owned(), home: home.root().to_owned(), commands };
    let mut first_failure = None;
    for folder in candidates(project, home) {
        let is_current = || Note::read(&folder).is_some_and(|old| old.commands == note.commands);
        match if check == Check::Names && is_current() { Ok(()) } else { fill(&folder, &names, &note, check) }
        {
            // What is there serves, if it is read-only.
            Err(error) if !is_current() => _ = first_failure.get_or_insert(error),
            _ => return Ok(folder),
        }
    }
    Err(first_failure.context("there is no place for the project's commands")?)
}

fn fill(folder: &Path, names: &[&str], note: &Note, check: Check) -> Result<()> {
    let root = folder.parent().unwrap_or(folder);
    std::fs::create_dir_all(folder).with_context(|| format!("cannot write to {}", folder.display()))?;
    let _turn = user_file::wait_for_folder(root, "waiting for another change to the projects' commands")?;
    let _signals = os::Signals::catch();
    [root, folder].into_iter().for_each(launcher::remove_leftovers);

    let (running, mut source) = (Program::running()?, path_in(root, SHARED));
    let origin =
        running.record.as_ref().map_or_else(Origin::this_program, |record| Ok(record.origin().clone()))?;
    let record = Record::Project { origin };
    let shared = Program::open(&source).ok().and_then(|shared| shared.record);
    if shared.is_none_or(|shared| check == Check::Everything && shared != record) {
        let staged = running
            .stage(root, &record, &[])
            .with_context(|| format!("cannot write to {}", root.display()))?;
        staged.link_all(all_below(root))?;
    }

    let wanted: BTreeSet<_> = names.iter().copied().filter(|name| !is_own_name(name)).collect();
    let (present, stale): (Vec<_>, Vec<_>) =
        launchers_in(folder).partition(|path| wanted.contains(&*name_of(path)));
    stale.iter().try_for_each(|path| launcher::remove(path))?;
    for path in wanted.iter().map(|name| path_in(folder, name)).filter(|path| !present.contains(path)) {
        launcher::link(&mut source, &path)?;
    }
    if Note::read(folder).as_ref() != Some(note) {
        user_file::replace(&folder.join(NOTE), &serde_json::to_vec(note)?)?;
    }
    Ok(())
}

/// Every name of the projects' one launcher.
pub(super) fn all_below(root: &Path) -> Vec<PathBuf> {
    let folders = root.read_dir().into_iter().flatten().flatten();
    [path_in(root, SHARED)]
        .into_iter()
        .chain(folders.flat_map(|folder| launchers_in(&folder.path())))
        .collect()
}

fn launchers_in(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b".")).map(|entry| entry.path())
}

/// Whether `path` is one of a project's launchers.
pub(super) fn holds(path: &Path) -> bool {
    path.parent().and_then(Path::parent).is_some_and(|root| root.ends_with(ROOT))
}
