//! uv's cache, which uv believes without checking it.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::home::{Home, PYPI};
use super::temp_dir::TempDir;
use super::{disk, flush};

/// Watches one use of the cache.
pub struct UvCache {
    folder: PathBuf,
    /// It stays so, since we check only what an environment takes from it.
    pub is_suspect: bool,
}

impl UvCache {
    pub fn open(folder: &Path) -> Self {
        let cache = Self { folder: folder.to_owned(), is_suspect: flush::is_suspect(folder) };
        let _ = std::fs::create_dir_all(folder);
        cache.note_writes();
        cache
    }

    fn note_writes(&self) {
        if !self.is_suspect {
            flush::note_writes(&self.folder);
        }
    }
}

impl Drop for UvCache {
    fn drop(&mut self) {
        self.note_writes();
    }
}

/// An empty cache beside the usual one.
pub fn spare(home: &Home) -> Result<TempDir> {
    TempDir::create(home.root(), PYPI).map_err(|error| home.unwritable(error))
}

/// Discards the usual cache, and puts `spare` in its place.
pub fn replace(home: &Home, spare: TempDir) {
    let _ = disk::swap_in(spare.path(), &disk::resolve(&home.uv_cache()));
}
