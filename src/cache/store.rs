//! The package store: each archive extracted once, in a folder named after its hash.

use anyhow::{Context, Result};
use rattler_conda_types::package::PathsJson;
use rattler_conda_types::{PrefixRecord, RepoDataRecord};

use super::disk::Files;
use super::home::{Home, PACKAGES};
use super::locks::{ExclusiveLock, Locks, STORE, SharedLock};
use super::origins::Origins;
pub use super::stored_package::{Check, StoredPackage};
use super::temp_dir::TempDir;
use super::{bytecode, disk, package_info, package_paths, shared_file};
use crate::events;
use crate::text::is_hex;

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

/// The name of the stored package that a prefix's record was linked from.
pub fn id_of_linked(record: &PrefixRecord) -> Option<String> {
    Some(record.extracted_package_dir.as_ref()?.file_name()?.to_str()?.to_owned())
}

pub(super) fn is_id(name: &str) -> bool {
    !name.starts_with('.') && name.rsplit('-').next().is_some_and(|hash| is_hex(hash, HASH_DIGITS))
}

/// An extracted package that is not yet in the store.
pub struct ExtractedPackage {
    pub folder: TempDir,
    pub files: Files,
}

#[derive(Clone, Copy)]
pub struct Store<'a>(pub &'a Home);

impl<'a> Store<'a> {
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
        let folders = disk::subfolders(&self.0.path(PACKAGES));
        folders.filter(|(name, _)| is_id(name)).map(|(id, path)| StoredPackage { id, path })
    }

    /// This store, then those of the shared homes.
    fn with_shared(self) -> impl Iterator<Item = Self> {
        std::iter::once(self).chain(self.0.shared().iter().map(Store))
    }

    fn get(self, id: String) -> StoredPackage {
        StoredPackage { path: self.0.path(PACKAGES).join(&id), id }
    }

    pub fn owns(self, stored: &StoredPackage) -> bool {
        stored.path.parent() == Some(&self.0.path(PACKAGES))
    }

    /// The packages with the record's id, intact or not, this home's first.
    pub fn find(self, record: &RepoDataRecord) -> impl Iterator<Item = StoredPackage> + use<'a> {
        let id = id(record);
        self.with_shared().filter_map(move |store| Some(store.get(id.clone()?))).filter(StoredPackage::exists)
    }

    /// Those, and then all that a record could mean which has no hash, or a wrong version or build.
    pub fn candidates(self, record: &RepoDataRecord) -> impl Iterator<Item = StoredPackage> + use<'a> {
        let (start, id) = (format!("{}-", record.package_record.name.as_normalized()), id(record));
        let is_alike = move |stored: &StoredPackage| {
            let has_hash =
                |id: &String| *id != stored.id && stored.id.ends_with(&id[id.len() - HASH_DIGITS..]);
            stored.id.starts_with(&start) && id.as_ref().is_none_or(has_hash) && stored.exists()
        };
        self.find(record).chain(self.with_shared().flat_map(Store::packages).filter(is_alike))
    }

    pub fn has(self, record: &RepoDataRecord) -> bool {
        match id(record) {
            Some(_) => self.find(record).next().is_some(),
            None => self
                .candidates(record)
                .any(|stored| stored.origins().include_any(std::slice::from_ref(&record.url))),
        }
    }

    /// The origins of every package that needs no download.
    pub fn available(self) -> Origins {
        let mut all = Origins::default();
        for stored in self.with_shared().flat_map(Store::packages) {
            // An earlier release may have stored it under a name from a lock.
            let leads_to_it = |record: &RepoDataRecord| id(record).as_ref() == Some(&stored.id);
            let origins = stored.origins();
            all.listings.extend(origins.listings.into_iter().filter(leads_to_it));
            all.downloads.extend(origins.downloads.into_iter().filter(leads_to_it));
        }
        all
    }

    /// An empty folder to extract into. The caller holds the package's lock.
    pub fn stage(self, record: &RepoDataRecord) -> Result<TempDir> {
        TempDir::create(&self.0.folder(PACKAGES)?, &stem(record)).map_err(|error| self.0.unwritable(error))
    }

    /// Copies an intact package from a shared home.
    pub fn insert_copy(
        self,
        original: &StoredPackage,
        record: &RepoDataRecord,
        check: Check,
    ) -> Result<(StoredPackage, PathsJson)> {
        let folder = self.stage(record)?;
        disk::copy_tree(&original.path, folder.path())?;
        original.restore_execute_bits(folder.path())?;
        package_info::contain(folder.path())?;
        let staged = ExtractedPackage { files: Files::in_folder(folder.path()), folder };
        let (stored, paths) = self.insert(staged, record, original.origins(), check)?;
        bytecode::copy(&original.path, &stored.path);
        Ok((stored, paths))
    }

    /// Moves an extracted package into the store, unless an intact copy is there: environments share its files.
    pub fn insert(
        self,
        ExtractedPackage { folder, files }: ExtractedPackage,
        record: &RepoDataRecord,
        origins: Origins,
        check: Check,
    ) -> Result<(StoredPackage, PathsJson)> {
        let stored = self.get(id(record).context("a package without a hash cannot be stored")?);
        if let Some(paths) = stored.intact_paths(check)
            && stored.restore_execute_bits(&stored.path).is_ok()
        {
            stored.add_origins(origins, &paths)?;
            return Ok((stored, paths));
        }
        let folder = folder.path();
        let (paths, json) = package_info::contain(folder)
            .and_then(|()| package_paths::complete(folder, &files))
            .with_context(|| format!("{} is not a valid package", record.url))?;
        if stored.path.exists() {
            shared_file::take_over_shared(&stored.path, folder, &paths, check);
        }
        // Retry once: where locks do not work, another builder may have just stored it.
        disk::swap_in(folder, &stored.path).or_else(|_| disk::swap_in(folder, &stored.path))?;
        stored.write_notes(origins, &json, files)?;
        Ok((stored, paths))
    }
}
