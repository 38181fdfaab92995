//! When a channel's index was last confirmed by its server.
//!
//! rattler's cache cannot be told to revalidate, nor be given `local_repodata_ttl`. So it
//! is made to ask every time, and these notes decide whether the question goes out.

use std::path::{Path, PathBuf};

use reqwest::header::{CACHE_CONTROL, HeaderMap};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::request::key::short_hash;

#[derive(Deserialize, Serialize)]
pub struct Note {
    url: Url,
    /// Of the copy that rattler holds; `None` where the server has no such file.
    pub etag: Option<String>,
    checked: i64,
    max_age: u64,
}

pub struct Freshness {
    folder: PathBuf,
    /// In seconds; `None` leaves it to the server.
    ttl: Option<u64>,
}

impl Freshness {
    pub fn new(repodata_folder: &Path, ttl: Option<u64>) -> Self {
        Self { folder: repodata_folder.join("checked"), ttl }
    }

    fn read(path: &Path) -> Option<Note> {
        serde_json::from_slice(&std::fs::read(path).ok()?).ok()
    }

    fn path(&self, url: &Url) -> PathBuf {
        self.folder.join(short_hash(url.as_str()))
    }

    /// The note on `url`, if it is recent enough to go by.
    pub fn fresh(&self, url: &Url) -> Option<Note> {
        let note = Self::read(&self.path(url))?;
        let age = u64::try_from(jiff::Timestamp::now().as_second() - note.checked).ok()?;
        (age < self.ttl.unwrap_or(note.max_age)).then_some(note)
    }

    /// Losing a note only costs a request, so failures are ignored.
    pub fn note(&self, url: &Url, etag: Option<&str>, headers: &HeaderMap) {
        let control = headers.get(CACHE_CONTROL).and_then(|value| value.to_str().ok());
        let max_age = match control {
            Some(control) if control.contains("no-cache") || control.contains("no-store") => Some(0),
            Some(control) => {
                control.split(',').find_map(|part| part.trim().strip_prefix("max-age=")?.parse().ok())
            }
            // A 304 need not repeat it.
            None => {
                Self::read(&self.path(url)).filter(|old| old.etag.as_deref() == etag).map(|old| old.max_age)
            }
        };
        let checked = jiff::Timestamp::now().as_second();
        let note =
            Note { url: url.clone(), etag: etag.map(str::to_owned), checked, max_age: max_age.unwrap_or(0) };
        let _ = std::fs::create_dir_all(&self.folder);
        let _ = std::fs::write(self.path(url), serde_json::to_vec(&note).unwrap_or_default());
    }

    pub fn forget_below(&self, channel: &Url) {
        for entry in self.folder.read_dir().into_iter().flatten().flatten() {
            if Self::read(&entry.path()).is_none_or(|note| note.url.as_str().starts_with(channel.as_str())) {
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}
