//! Installed commands' environments, which cleaning by age spares. A command registers its own on each run.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::disk;
use super::home::{GC_ROOTS, Home};
use super::stamp::read_json;
use crate::request::Key;
use crate::{text, user_file};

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

fn file(home: &Home, command: &Path) -> PathBuf {
    home.path(GC_ROOTS).join(text::short_hash(&command.to_string_lossy()))
}
