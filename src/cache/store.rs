//! The package store: each archive extracted once, in a folder named after its hash.

use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rattler_conda_types::RepoDataRecord;
use rattler_conda_types::package::{PackageFile, PathType, PathsJson};
use rattler_digest::{Sha256, compute_file_digest};
use serde_json::Value;

use super::stamp::{read_json, write_json};
use super::verify::{self, Depth};
use super::{Home, PACKAGES, Scratch, disk, executables};
use crate::request::key::{is_hex, short_hash};

/// conda's name for the record of where a package came from. Written last.
const RECORD: &str = "info/repodata_record.json";
/// Further records, for the same archive from other places.
const ORIGINS: &str = "info/conda-exec-origins";
const SIZE: &str = "info/conda-exec-size";
const HASH_DIGITS: usize = 32;
const MAX_STEM_LENGTH: usize = 150;

/// `name-version-build`, made safe for a file name. It is also the subject of the package's lock.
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

/// A package in a store.
pub struct Stored {
    pub id: String,
    pub path: PathBuf,
}

impl Stored {
    pub fn record(&self) -> Option<RepoDataRecord> {
        read_json(&self.path.join(RECORD))
    }

    /// One record for each place that this archive was asked for from.
    pub fn records(&self) -> Vec<RepoDataRecord> {
        let others = disk::children(&self.path.join(ORIGINS))
            .into_iter()
            .filter_map(|(_, entry)| read_json(&entry.path()));
        self.record().into_iter().chain(others).collect()
    }

    pub fn size(&self) -> u64 {
        read_json(&self.path.join(SIZE)).unwrap_or_else(|| disk::measure([self.path.as_path()]).total)
    }

    /// Its list of files, if they are all as they were extracted.
    pub fn intact_paths(&self, thorough: bool) -> Option<PathsJson> {
        let stored_at = disk::modified(&self.path.join(RECORD))?;
        let depth = if thorough { Depth::Full } else { Depth::ChangedSince(stored_at) };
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

    /// Notes another place that the archive is from, so that an offline solve can offer it there.
    pub fn add_origin(&self, record: &RepoDataRecord) -> Result<()> {
        if !self.records().iter().any(|known| known.url == record.url) {
            fs_err::create_dir_all(self.path.join(ORIGINS))?;
            write_json(&self.path.join(ORIGINS).join(short_hash(record.url.as_str())), record)?;
        }
        Ok(())
    }
}

impl Home {
    pub fn stored_packages(&self) -> impl Iterator<Item = Stored> + use<> {
        let is_id = |name: &str| {
            !name.starts_with('.') && name.rsplit('-').next().is_some_and(|hash| is_hex(hash, HASH_DIGITS))
        };
        disk::subfolders(&self.root.join(PACKAGES))
            .filter(move |(name, _)| is_id(name))
            .map(|(id, path)| Stored { id, path })
    }

    /// The package in this home's store, intact or not.
    pub fn stored(&self, record: &RepoDataRecord) -> Option<Stored> {
        let Some(id) = id(record) else {
            // Without a hash, only the same URL vouches for it.
            let stem = stem(record);
            let mut named = self.stored_packages().filter(|stored| stored.id.starts_with(&stem));
            return named.find(|stored| stored.records().iter().any(|known| known.url == record.url));
        };
        let path = self.root.join(PACKAGES).join(&id);
        path.join(RECORD).exists().then_some(Stored { id, path })
    }

    pub fn stored_in_shared(&self, record: &RepoDataRecord) -> impl Iterator<Item = Stored> {
        self.shared.iter().filter_map(|shared| shared.stored(record))
    }

    pub fn has_package(&self, record: &RepoDataRecord) -> bool {
        self.stored(record).is_some() || self.stored_in_shared(record).next().is_some()
    }

    /// The records of every package that needs no download.
    pub fn available_records(&self) -> Vec<RepoDataRecord> {
        let stores = std::iter::once(self).chain(&self.shared);
        stores.flat_map(Home::stored_packages).flat_map(|stored| stored.records()).collect()
    }

    /// An empty folder to extract into. The caller holds the package's lock.
    pub fn stage_package(&self, record: &RepoDataRecord) -> Result<Scratch> {
        Scratch::create(&self.folder(PACKAGES)?, &stem(record)).map_err(|error| self.unwritable(error))
    }

    pub fn stage_copy(&self, record: &RepoDataRecord, original: &Stored) -> Result<Scratch> {
        let staged = self.stage_package(record)?;
        disk::copy_tree(&original.path, staged.path())?;
        executables::restore(staged.path(), executables::IN_PACKAGE)?;
        Ok(staged)
    }

    /// Moves an extracted package into the store, in place of a damaged copy if there is one.
    pub fn insert(&self, staged: Scratch, record: &RepoDataRecord) -> Result<(Stored, PathsJson)> {
        let folder = staged.path();
        let paths =
            complete_paths(folder).with_context(|| format!("{} is not a valid package", record.url))?;
        write_json(&folder.join(SIZE), &executables::note(folder, executables::IN_PACKAGE)?.total)?;
        write_json(&folder.join(RECORD), record)?;
        let id = id(record).context("a package without a hash cannot be stored")?;
        let path = self.root.join(PACKAGES).join(&id);
        // A second try replaces what a builder that no lock kept out has just put there.
        disk::swap_in(folder, &path).or_else(|_| disk::swap_in(folder, &path))?;
        Ok((Stored { id, path }, paths))
    }
}

/// Makes `paths.json` describe the files exactly, so that damage can be told later.
/// Old packages have no such file, and some have one that is wrong.
fn complete_paths(folder: &Path) -> Result<PathsJson> {
    let file = folder.join(PathsJson::package_path());
    let (mut paths, original) = match std::fs::read(&file) {
        Ok(json) => read_paths(&json)?,
        Err(_) => (PathsJson::from_deprecated_package_directory(folder)?, None),
    };
    // Extraction passes over symlinks where the system has none.
    paths.paths.retain(|entry| {
        entry.path_type != PathType::SoftLink || folder.join(&entry.relative_path).symlink_metadata().is_ok()
    });
    for entry in &mut paths.paths {
        let inside = entry
            .relative_path
            .components()
            .all(|step| matches!(step, Component::Normal(_) | Component::CurDir));
        ensure!(inside, "{} would be outside the environment", entry.relative_path.display());
        if entry.path_type == PathType::Directory {
            continue;
        }
        let path = folder.join(&entry.relative_path);
        let file = fs_err::symlink_metadata(&path)?;
        entry.path_type = if file.is_symlink() {
            PathType::SoftLink
        } else if file.is_dir() {
            PathType::Directory
        } else {
            PathType::HardLink
        };
        if file.is_file() && (entry.sha256.is_none() || entry.size_in_bytes != Some(file.len())) {
            entry.sha256 = Some(compute_file_digest::<Sha256>(&path)?);
            entry.size_in_bytes = Some(file.len());
        }
    }
    if original.as_ref() != Some(&paths) {
        write_json(&file, &paths)?;
    }
    Ok(paths)
}

/// What a `paths.json` means by CEP 34, and again if rattler reads it that way as it stands.
fn read_paths(json: &[u8]) -> Result<(PathsJson, Option<PathsJson>)> {
    // rattler passes over a placeholder that has no `file_mode`.
    let placeholders = memchr::memmem::find_iter(json, b"\"prefix_placeholder\"").count();
    if let Ok(paths) = PathsJson::from_slice(json)
        && paths
            .paths
            .iter()
            .flat_map(|entry| &entry.prefix_placeholder)
            .filter(|found| !found.placeholder.is_empty())
            .count()
            == placeholders
    {
        return Ok((paths.clone(), Some(paths)));
    }
    let mut document: Value = serde_json::from_str(&crate::text::decode(json))?;
    let entries = document.get_mut("paths").and_then(Value::as_array_mut).into_iter().flatten();
    for entry in entries.filter_map(Value::as_object_mut) {
        entry.retain(|_, value| !value.is_null() && *value != "");
        // The file itself tells the other types.
        if entry.get("path_type").is_none_or(|kind| kind != "directory" && kind != "softlink") {
            entry.insert("path_type".into(), "hardlink".into());
        }
        entry.entry("file_mode").or_insert("text".into());
    }
    Ok((serde_json::from_value(document)?, None))
}
