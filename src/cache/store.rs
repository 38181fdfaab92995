//! The package store: each archive extracted once, in a folder named after its hash.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rattler_conda_types::RepoDataRecord;
use rattler_conda_types::package::{PackageFile, PathType, PathsJson};

use super::disk::Files;
use super::home::{Home, PACKAGES};
use super::locks::{ExclusiveLock, Locks, STORE, SharedLock};
use super::stamp::{read_json, write_json};
use super::temp_dir::TempDir;
use super::verify::{self, Depth};
use super::{bytecode, disk, executables, package_paths};
use crate::events;
use crate::text::{is_hex, short_hash};

/// conda's name for the record of where a package came from. Written last.
const RECORD: &str = "info/repodata_record.json";
/// Further records, for the same archive from other places.
const ORIGINS: &str = "info/conda-exec-origins";
const SIZE: &str = "info/conda-exec-size";
const HASH_DIGITS: usize = 32;
const MAX_STEM_LENGTH: usize = 150;

/// `name-version-build`, made safe for a file name. It also names the package's lock.
pub fn stem(record: &RepoDataRecord) -> String {
    let package = &record.package_record;
    let text = format!("{}-{}-{}", package.name.as_normalized(), package.version, package.build);
    let safe = |c: char| if c.is_ascii_alphanumeric() || "._+-".contains(c) { c } else { '_' };
    text.trim_start_matches('.').chars().map(safe).take(MAX_STEM_LENGTH).collect()
}

/// The package's name in the store; `None` while its hash is unknown.
pub fn id(record: &RepoDataRecord) -> Option<String> {
    let package = &record.package_record;
    let hash = package.sha256.map(hex::encode).or(package.md5.map(hex::encode))?;
    Some(format!("{}-{}", stem(record), &hash[..HASH_DIGITS]))
}

/// How far a stored package is checked before it is used.
#[derive(Clone, Copy, PartialEq)]
pub enum Check {
    /// Sizes, and the hashes of files written since it was stored.
    WhatLooksChanged,
    EveryHash,
}

/// An extracted package that is not yet in the store.
pub struct ExtractedPackage {
    pub folder: TempDir,
    pub files: Files,
}

/// A package in a store.
pub struct StoredPackage {
    pub id: String,
    pub path: PathBuf,
}

impl StoredPackage {
    pub fn record(&self) -> Option<RepoDataRecord> {
        read_json(&self.path.join(RECORD))
    }

    /// One record for each URL that this archive was requested from.
    pub fn records(&self) -> Vec<RepoDataRecord> {
        let others = disk::children(&self.path.join(ORIGINS))
            .into_iter()
            .filter_map(|(_, entry)| read_json(&entry.path()));
        self.record().into_iter().chain(others).collect()
    }

    pub fn size(&self) -> u64 {
        let measure = |folder: &Path| disk::measure([folder]).total;
        let extracted: Option<u64> = read_json(&self.path.join(SIZE));
        extracted
            .map_or_else(|| measure(&self.path), |size| size + measure(&self.path.join(bytecode::FOLDER)))
    }

    /// Its list of files, if they are all as they were extracted.
    pub fn intact_paths(&self, check: Check) -> Option<PathsJson> {
        let stored_at = disk::modified(&self.path.join(RECORD))?;
        let depth = if check == Check::EveryHash { Depth::Full } else { Depth::ChangedSince(stored_at) };
        let paths = PathsJson::from_package_directory(&self.path).ok()?;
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

    pub fn restore_execute_bits(&self) -> std::io::Result<()> {
        executables::restore(&self.path, executables::IN_PACKAGE)
    }

    /// Records another URL for the archive, so that an offline solve can offer it in that channel.
    pub fn add_origin(&self, record: &RepoDataRecord) -> Result<()> {
        if !self.records().iter().any(|known| known.url == record.url) {
            fs_err::create_dir_all(self.path.join(ORIGINS))?;
            write_json(&self.path.join(ORIGINS).join(short_hash(record.url.as_str())), record)?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub struct Store<'a>(pub &'a Home);

impl Store<'_> {
    /// Keeps clean-ups away from stored packages and downloads.
    pub fn lock_shared(self) -> SharedLock {
        Locks(self.0).lock_shared(STORE, || true)
    }

    /// Waits for any other process that is storing the package.
    pub fn lock_exclusive(self, record: &RepoDataRecord) -> Result<ExclusiveLock> {
        let announce = || events::detail(format_args!("waiting for {}", record.identifier));
        Locks(self.0).lock_exclusive(&stem(record), announce)
    }

    pub fn packages(self) -> impl Iterator<Item = StoredPackage> + use<> {
        let is_id = |name: &str| {
            !name.starts_with('.') && name.rsplit('-').next().is_some_and(|hash| is_hex(hash, HASH_DIGITS))
        };
        disk::subfolders(&self.0.path(PACKAGES))
            .filter(move |(name, _)| is_id(name))
            .map(|(id, path)| StoredPackage { id, path })
    }

    /// The package in this home's store, intact or not.
    pub fn find(self, record: &RepoDataRecord) -> Option<StoredPackage> {
        let Some(id) = id(record) else {
            // Without a hash, only the URL identifies the package.
            let stem = stem(record);
            let mut named = self.packages().filter(|stored| stored.id.starts_with(&stem));
            return named.find(|stored| stored.records().iter().any(|known| known.url == record.url));
        };
        let path = self.0.path(PACKAGES).join(&id);
        path.join(RECORD).exists().then_some(StoredPackage { id, path })
    }

    pub fn find_in_shared(self, record: &RepoDataRecord) -> impl Iterator<Item = StoredPackage> {
        self.0.shared().iter().filter_map(|shared| Store(shared).find(record))
    }

    pub fn has(self, record: &RepoDataRecord) -> bool {
        self.find(record).is_some() || self.find_in_shared(record).next().is_some()
    }

    /// The records of every package that needs no download.
    pub fn available_records(self) -> Vec<RepoDataRecord> {
        let stores = std::iter::once(self).chain(self.0.shared().iter().map(Store));
        stores.flat_map(Store::packages).flat_map(|stored| stored.records()).collect()
    }

    /// An empty folder to extract into. The caller holds the package's lock.
    pub fn stage(self, record: &RepoDataRecord) -> Result<TempDir> {
        TempDir::create(&self.0.folder(PACKAGES)?, &stem(record)).map_err(|error| self.0.unwritable(error))
    }

    pub fn stage_copy(self, record: &RepoDataRecord, original: &StoredPackage) -> Result<ExtractedPackage> {
        let staged = self.stage(record)?;
        disk::copy_tree(&original.path, staged.path())?;
        executables::restore(staged.path(), executables::IN_PACKAGE)?;
        let mut files = Files::in_folder(staged.path());
        files.0.retain(|path, _| !Path::new(path).starts_with(bytecode::FOLDER));
        Ok(ExtractedPackage { files, folder: staged })
    }

    /// Moves an extracted package into the store, in place of a damaged copy if there is one.
    pub fn insert(
        self,
        staged: ExtractedPackage,
        record: &RepoDataRecord,
    ) -> Result<(StoredPackage, PathsJson)> {
        let (folder, files) = (staged.folder.path(), staged.files);
        let paths = package_paths::complete(folder, &files)
            .with_context(|| format!("{} is not a valid package", record.url))?;
        write_json(&folder.join(SIZE), &executables::record(folder, executables::IN_PACKAGE, files)?.total)?;
        write_json(&folder.join(RECORD), record)?;
        let id = id(record).context("a package without a hash cannot be stored")?;
        let path = self.0.path(PACKAGES).join(&id);
        // Retry once: where locks do not work, another builder may have just stored it.
        disk::swap_in(folder, &path).or_else(|_| disk::swap_in(folder, &path))?;
        Ok((StoredPackage { id, path }, paths))
    }
}
