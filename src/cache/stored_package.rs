//! A package in a store: the archive's files, and our notes on them in a folder that no archive can reach.

use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_conda_types::package::{PackageFile, PathType, PathsJson};
use serde::{Deserialize, Serialize};

use super::disk::{self, Files};
use super::home::notes_of;
use super::origins::Origins;
use super::package_info::{self, OLD_BYTECODE, OLD_EXECUTABLES, OLD_RECORD};
use super::stamp::{read_json, write, write_json};
use super::verify::{self, Depth};
use super::{beneath, bytecode, executables, package_paths};

/// A [`Summary`]. Written last.
const SUMMARY: &str = "summary";
/// `info/paths.json`, checked and completed. Its time is when the package was stored.
const PATHS: &str = "paths";
const EXECUTABLES: &str = "executables";

/// How far a stored package is checked before it is used.
#[derive(Clone, Copy, PartialEq)]
pub enum Check {
    /// Sizes, and the hashes of files written since it was stored.
    WhatLooksChanged,
    EveryHash,
}

#[derive(Deserialize, Serialize)]
struct Summary {
    /// The bytes of its files.
    size: u64,
    origins: Origins,
}

pub struct StoredPackage {
    pub id: String,
    pub path: PathBuf,
}

impl StoredPackage {
    fn note(&self, name: &str) -> PathBuf {
        notes_of(&self.path).join(name)
    }

    fn summary(&self) -> Option<Summary> {
        read_json(&self.note(SUMMARY))
    }

    /// False for a package that an earlier release stored, until it is first used.
    fn has_notes(&self) -> bool {
        self.note(SUMMARY).exists()
    }

    pub(super) fn exists(&self) -> bool {
        self.path.exists() && (self.has_notes() || self.path.join(OLD_RECORD).symlink_metadata().is_ok())
    }

    pub fn origins(&self) -> Origins {
        let noted = self.summary().map(|summary| summary.origins);
        noted.or_else(|| Origins::of_old_package(&self.path)).unwrap_or_default()
    }

    pub fn size(&self) -> u64 {
        let measure = |folder: &Path| disk::measure([folder]).total;
        self.summary().map_or_else(|| measure(&self.path), |summary| summary.size)
            + measure(&bytecode::folder(&self.path))
    }

    /// Its list of files, if they are all as they were extracted.
    pub fn intact_paths(&self, check: Check) -> Option<PathsJson> {
        if !package_info::is_contained(&self.path) {
            return None;
        }
        let (paths, stored_at) = if self.has_notes() {
            (read_json(&self.note(PATHS))?, disk::modified(&self.note(PATHS))?)
        } else {
            (self.old_paths()?, disk::modified(&self.path.join(OLD_RECORD))?)
        };
        let depth = if check == Check::EveryHash { Depth::Full } else { Depth::ChangedSince(stored_at) };
        let intact = self.path.join("info/index.json").exists()
            && paths.paths.iter().all(|entry| {
                let file = self.path.join(&entry.relative_path);
                match entry.path_type {
                    PathType::HardLink => {
                        verify::damage(&file, entry.size_in_bytes, entry.sha256, depth).is_none()
                    }
                    PathType::SoftLink => file.is_symlink(),
                    PathType::Directory => true,
                }
            });
        intact.then_some(paths)
    }

    /// An earlier release completed the package's own list, but did not keep it from leaving the package.
    fn old_paths(&self) -> Option<PathsJson> {
        let paths = PathsJson::from_package_directory(&self.path).ok()?;
        package_paths::check_contained(&self.path, &paths, &Files::default()).ok().map(|()| paths)
    }

    /// Gives the files in `folder`, which is this package or a copy of it, the execute bits that they have lost.
    pub fn restore_execute_bits(&self, folder: &Path) -> std::io::Result<()> {
        let list = match self.has_notes() {
            true => Some(self.note(EXECUTABLES)),
            false => beneath::resolve(&self.path, OLD_EXECUTABLES),
        };
        list.map_or(Ok(()), |list| executables::restore(folder, &list))
    }

    /// Adds to what is known of this intact package, and takes it over if an earlier release stored it.
    pub fn add_origins(&self, origins: Origins, paths: &PathsJson) -> Result<()> {
        let Some(mut summary) = self.summary() else {
            // An archive could have shipped this. Environments keep what they link.
            disk::remove(&self.path.join(OLD_BYTECODE))?;
            return self.write_notes(origins, &serde_json::to_vec(paths)?, Files::in_folder(&self.path));
        };
        let before = summary.origins.clone();
        summary.origins.merge(origins);
        if summary.origins == before { Ok(()) } else { write_json(&self.note(SUMMARY), &summary) }
    }

    pub(super) fn write_notes(&self, newer: Origins, paths: &[u8], files: Files) -> Result<()> {
        let mut origins = self.origins();
        origins.merge(newer);
        fs_err::create_dir_all(notes_of(&self.path))?;
        write(&self.note(PATHS), paths)?;
        let size = executables::record(&self.path, &self.note(EXECUTABLES), files)?.total;
        write_json(&self.note(SUMMARY), &Summary { size, origins })
    }
}
