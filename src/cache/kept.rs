//! The environments of installed commands, which cleaning by age spares. A command notes its own whenever it runs.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::disk;
use super::home::{Home, KEPT};
use super::stamp::read_json;
use crate::request::Key;
use crate::text;

#[derive(Deserialize, PartialEq, Serialize)]
pub struct Note {
    pub command: PathBuf,
    pub key: String,
}

/// Without the note, the environment is only built again, so failures are ignored.
pub fn note(home: &Home, command: &Path, key: &Key) {
    let (file, note) = (file(home, command), Note { command: command.to_owned(), key: key.to_string() });
    if read_json(&file).as_ref() != Some(&note) && home.folder(KEPT).is_ok() {
        let _ = text::replace(&file, &serde_json::to_vec(&note).unwrap_or_default());
    }
}

pub fn forget(home: &Home, command: &Path) {
    let _ = std::fs::remove_file(file(home, command));
}

/// Those whose commands are still there.
pub fn notes(home: &Home) -> Vec<Note> {
    let notes =
        disk::children(&home.path(KEPT)).into_iter().filter_map(|(_, entry)| read_json(&entry.path()));
    notes.filter(|note: &Note| note.command.is_file()).collect()
}

fn file(home: &Home, command: &Path) -> PathBuf {
    home.path(KEPT).join(text::short_hash(&command.to_string_lossy()))
}
