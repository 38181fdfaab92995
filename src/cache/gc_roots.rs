//! The environments that cleaning by age spares: installed commands', and those that a project's lock names.
//! Each run registers its own.

use std::path::{Path, PathBuf};

use rattler_conda_types::Subdir;
use serde::{Deserialize, Serialize};

use super::disk;
use super::home::{GC_ROOTS, Home};
use super::lookup::Environment;
use super::stamp::read_json;
use crate::lockfile::sections::{Section, Sections};
use crate::request::{Key, LockFile};
use crate::{conflict, text, user_file};

const LOCK_ROOT: &str = "conda-exec-locked-";

/// An installed command, and the key of the environment that it keeps alive.
#[derive(Deserialize, PartialEq, Serialize)]
pub struct GcRoot {
    pub command: PathBuf,
    pub key: String,
}

/// Ignores failures: a missing root only costs a rebuild.
pub fn add(home: &Home, command: &Path, key: &Key) {
    let (file, root) = (file(home, command), GcRoot { command: command.to_owned(), key: key.to_string() });
    if read_json(&file).as_ref() != Some(&root) && home.folder(GC_ROOTS).is_ok() {
        let _ = user_file::replace(&file, &serde_json::to_vec(&root).unwrap_or_default());
    }
}

pub fn key_of(home: &Home, command: &Path) -> Option<Key> {
    Key::parse(&read_json::<GcRoot>(&file(home, command))?.key)
}

/// Returns the key that the command has kept, unless another command keeps it too.
pub fn remove(home: &Home, command: &Path) -> Option<Key> {
    let key = key_of(home, command);
    let _ = std::fs::remove_file(file(home, command));
    key.filter(|key| list(home).iter().all(|root| root.key != key.as_str()))
}

/// The roots whose commands still exist.
pub fn list(home: &Home) -> Vec<GcRoot> {
    let roots =
        disk::children(&home.path(GC_ROOTS)).into_iter().filter_map(|(_, entry)| read_json(&entry.path()));
    roots.filter(|root: &GcRoot| root.command.is_file()).collect()
}

/// A section of a project's lock, noted in its environment.
#[derive(Deserialize, Serialize)]
struct LockRoot {
    lock: PathBuf,
    tool: String,
    subdir: Subdir,
    hash: String,
}

/// Notes that `section`, whose text is `lock`, names the environment.
pub fn add_lock(environment: &Environment, section: Section, lock: &LockFile) {
    let name = text::short_hash(&format!("{}|{}", section.file.display(), section.tool));
    let file = environment.prefix().join(format!("conda-meta/{LOCK_ROOT}{name}"));
    if environment.is_own() && !file.exists() {
        let Section { file: path, tool, subdir } = section;
        let root = LockRoot { lock: path, tool, subdir, hash: text::short_hash(lock.text.trim_end()) };
        let _ = user_file::replace(&file, &serde_json::to_vec(&root).unwrap_or_default());
    }
}

/// Whether a project's lock still names the environment at `prefix`. One in a merge conflict may.
pub(super) fn is_locked(prefix: &Path) -> bool {
    let files = disk::children(&prefix.join("conda-meta"))
        .into_iter()
        .filter(|(name, _)| name.starts_with(LOCK_ROOT));
    files.filter_map(|(_, entry)| read_json(&entry.path())).any(|LockRoot { lock, tool, subdir, hash }| {
        let section = Sections::read_of_any_owner(&lock)
            .ok()
            .and_then(|all| all.get(&Section { file: lock, tool, subdir }));
        section.is_some_and(|section| {
            text::short_hash(section.text.trim_end()) == hash || conflict::is_in(&section.text)
        })
    })
}

fn file(home: &Home, command: &Path) -> PathBuf {
    home.path(GC_ROOTS).join(text::short_hash(&command.to_string_lossy()))
}
