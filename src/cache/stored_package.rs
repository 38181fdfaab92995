//! A package in a store: the archive's files, and our notes on them in a folder that no archive can reach.

use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_conda_types::package::{PackageFile, PathType, PathsJson};
use rattler_digest::Sha256;
use rattler_digest::digest::Digest;
use serde::{Deserialize, Serialize};

use super::damage::{Depth, damage};
use super::disk::{self, Files};
use super::home::notes_of;
use super::origins::Origins;
use super::package_info::{self, OLD_BYTECODE, OLD_EXECUTABLES, OLD_RECORD};
use super::stamp::{Flush, read_json, write, write_json};
use super::{beneath, bytecode, executables, package_paths};

/// A [`Summary`]. Written last.
pub(super) const SUMMARY: &str = "summary";
/// `info/paths.json`, checked and completed. Its time is when the package was stored.
const PATHS: &str = "paths";
const EXECUTABLES: &str = "executables";
const LINK: &str = "info/link.json";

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
    /// See [`StoredPackage::metadata_digest`]. Earlier releases wrote neither this nor `flush`.
    #[serde(default)]
    metadata: Option<String>,
    #[serde(default)]
    flush: Option<Flush>,
}

impl Summary {
    fn is_suspect(&self, package: &Path) -> bool {
        self.flush.as_ref().is_some_and(|flush| flush.is_suspect(package))
    }
}

pub struct StoredPackage {
    pub id: String,
    pub path: PathBuf,
}

impl StoredPackage {
    /// The package in `folder`, if a store has one there.
    pub(super) fn at(folder: &Path) -> Option<Self> {
        Some(Self { id: folder.file_name()?.to_str()?.into(), path: folder.to_owned() }).filter(Self::exists)
    }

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

    /// Covers the files that decide how the package is linked, and that its list of files leaves out.
    fn metadata_digest(&self) -> String {
        let mut digest = Sha256::new();
        for file in [
            self.path.join("info/index.json"),
            self.path.join(LINK),
            self.note(PATHS),
            self.note(EXECUTABLES),
        ] {
            digest.update(std::fs::read(file).unwrap_or_default());
        }
        hex::encode(digest.finalize())
    }

    /// Without a digest, all that can be asked is that the files parse.
    fn has_intact_metadata(&self, summary: Option<&Summary>) -> bool {
        if let Some(digest) = summary.and_then(|summary| summary.metadata.as_ref()) {
            return *digest == self.metadata_digest();
        }
        let is_json =
            |bytes: Vec<u8>| serde_json::from_str::<serde_json::Value>(&crate::text::decode(&bytes)).is_ok();
        summary.is_some() == self.has_notes()
            && package_info::index(&self.path).is_ok()
            && std::fs::read(self.path.join(LINK)).ok().is_none_or(is_json)
    }

    pub(super) fn looks_damaged(&self) -> bool {
        self.intact_paths(Check::WhatLooksChanged).is_none()
    }

    /// Its list of files, if they are all as they were extracted.
    pub fn intact_paths(&self, check: Check) -> Option<PathsJson> {
        let summary = self.summary();
        if !package_info::is_contained(&self.path) || !self.has_intact_metadata(summary.as_ref()) {
            return None;
        }
        let (paths, stored_at) = if self.has_notes() {
            (read_json(&self.note(PATHS))?, disk::modified(&self.note(PATHS))?)
        } else {
            (self.old_paths()?, disk::modified(&self.path.join(OLD_RECORD))?)
        };
        let is_thorough =
            check == Check::EveryHash || summary.is_some_and(|summary| summary.is_suspect(&self.path));
        let depth = if is_thorough { Depth::Full } else { Depth::ChangedSince(stored_at) };
        let intact = paths.paths.iter().all(|entry| {
            let file = self.path.join(&entry.relative_path);
            match entry.path_type {
                PathType::HardLink => damage(&file, entry.size_in_bytes, entry.sha256, depth).is_none(),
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
        if summary.origins == before && !summary.is_suspect(&self.path) {
            return Ok(());
        }
        summary.flush = Some(Flush::pending(&self.path));
        write_json(&self.note(SUMMARY), &summary)
    }

    pub(super) fn write_notes(&self, newer: Origins, paths: &[u8], files: Files) -> Result<()> {
        let mut origins = self.origins();
        origins.merge(newer);
        fs_err::create_dir_all(notes_of(&self.path))?;
        write(&self.note(PATHS), paths)?;
        let size = executables::record(&self.path, &self.note(EXECUTABLES), files)?.total;
        let (metadata, flush) = (Some(self.metadata_digest()), Some(Flush::pending(&self.path)));
        write_json(&self.note(SUMMARY), &Summary { size, origins, metadata, flush })
    }
}
