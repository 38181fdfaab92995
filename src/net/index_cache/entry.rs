//! One cached index: its decompressed content, a note of the server's headers, and a lock file.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;
use url::Url;

use super::decompress::BUFFER_BYTES;
use super::note::Note;
use crate::os;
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

    /// Like [`Self::note`], but also reads the content if the machine has restarted, or if `is_thorough`.
    pub fn checked_note(&self, is_thorough: bool) -> Option<Note> {
        let mut note = self.note()?;
        let Some(held) = note.held.as_mut().filter(|held| held.checksum.is_some()) else { return Some(note) };
        let mount = os::mount_id(&self.content);
        let is_new_mount = std::mem::replace(&mut held.mount, mount) != held.mount;
        if (is_new_mount || is_thorough) && self.checksum().ok() != held.checksum {
            return None;
        }
        if is_new_mount {
            self.write_note(&note);
        }
        Some(note)
    }

    fn checksum(&self) -> io::Result<u32> {
        let mut content = BufReader::with_capacity(BUFFER_BYTES, File::open(&self.content)?);
        let mut checksum = crc32fast::Hasher::new();
        while let piece @ [_, ..] = content.fill_buf()? {
            checksum.update(piece);
            let length = piece.len();
            content.consume(length);
        }
        Ok(checksum.finalize())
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
    os::temp_file_for(path)
}

pub fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = draft(path)?;
    file.write_all(content)?;
    os::persist(file, path)
}
