//! One cached index: its decompressed content, a note of the server's headers, and a lock file.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;
use url::Url;

use super::note::Note;
use crate::text::short_hash;

pub struct CacheEntry {
    pub content: PathBuf,
}

impl CacheEntry {
    pub fn new(folder: &Path, url: &Url) -> Self {
        Self { content: folder.join(short_hash(url.as_str())).with_extension("index") }
    }

    /// Keeps the content and the note in step, and lets one of many processes do the download.
    pub async fn lock_exclusive(&self) -> Option<File> {
        let path = self.content.with_extension("lock");
        let file = File::options().append(true).read(true).create(true).open(&path);
        // Another user's lock file may be read-only for us.
        let file = file.or_else(|_| File::open(&path)).ok()?;
        if file.try_lock().is_ok() {
            return Some(file);
        }
        tokio::task::spawn_blocking(move || file.lock().map(|()| file)).await.ok()?.ok()
    }

    /// The note, unless the content that it describes is missing, truncated or unreadable.
    pub fn note(&self) -> Option<Note> {
        let note: Note = serde_json::from_slice(&std::fs::read(self.note_path()).ok()?).ok()?;
        let size = || Some(File::open(&self.content).ok()?.metadata().ok()?.len());
        note.held.as_ref().is_none_or(|held| size() == Some(held.size)).then_some(note)
    }

    /// Losing a note only costs a request, so failures are ignored.
    pub fn write_note(&self, note: &Note) {
        let _ = replace(&self.note_path(), &serde_json::to_vec(note).unwrap_or_default());
    }

    pub fn remove(&self) {
        let _ = std::fs::remove_file(self.note_path());
        let _ = std::fs::remove_file(&self.content);
    }

    fn note_path(&self) -> PathBuf {
        self.content.with_extension("note")
    }
}

/// A temporary file that is to become `path`. Creates its folder if needed.
pub fn draft(path: &Path) -> io::Result<NamedTempFile> {
    std::fs::create_dir_all(path.parent().unwrap_or(path))?;
    crate::os::temp_file_for(path)
}

pub fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = draft(path)?;
    file.write_all(content)?;
    crate::os::persist(file, path)
}
