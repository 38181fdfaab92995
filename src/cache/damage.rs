//! Checking one file against its record.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rattler_digest::{Sha256, Sha256Hash, compute_file_digest};
use serde::Serialize;

/// Which files to hash.
#[derive(Clone, Copy)]
pub enum Depth {
    /// Compare sizes, and hash only what was written after this time.
    ChangedSince(SystemTime),
    Full,
    /// None. Compare sizes.
    Sizes,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Problem {
    Missing,
    Modified,
}

/// A file that differs from its record.
#[derive(Serialize)]
pub struct Damage {
    pub path: PathBuf,
    pub problem: Problem,
}

pub fn damage(path: &Path, size: Option<u64>, hash: Option<Sha256Hash>, depth: Depth) -> Option<Problem> {
    let Ok(file) = path.symlink_metadata() else { return Some(Problem::Missing) };
    let suspect = match depth {
        Depth::ChangedSince(time) => file.modified().map_or(true, |written| written >= time),
        Depth::Full => true,
        Depth::Sizes => false,
    };
    let intact = file.is_file()
        && size.is_none_or(|size| size == file.len())
        && hash
            .filter(|_| suspect)
            .is_none_or(|hash| compute_file_digest::<Sha256>(path).is_ok_and(|actual| actual == hash));
    (!intact).then_some(Problem::Modified)
}

/// What is wrong with one of a conda package's installed files.
pub fn entry_damage(prefix: &Path, entry: &PathsEntry, depth: Depth) -> Option<Problem> {
    let path = prefix.join(&entry.relative_path);
    match entry.path_type {
        PathType::SoftLink | PathType::Directory => path.symlink_metadata().err().map(|_| Problem::Missing),
        // Python rewrites and drops its bytecode as it sees fit.
        _ if path.parent().is_some_and(|folder| folder.ends_with("__pycache__")) => None,
        _ => damage(&path, entry.size_in_bytes, entry.sha256_in_prefix.or(entry.sha256), depth),
    }
}
