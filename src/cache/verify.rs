//! Checking files against their records.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use base64::Engine;
use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rattler_digest::{Sha256, Sha256Hash, compute_file_digest};
use rayon::prelude::*;
use serde::Serialize;

use super::dist_info::{DistInfo, Recorded};
use super::home::Home;
use super::locks::Locks;
use super::stamp::{Manifest, Stamp};
use super::{beneath, bytecode, executables};
use crate::request::Key;

/// Which files to hash.
#[derive(Clone, Copy)]
pub enum Depth {
    /// Compare sizes, and hash only what was written after this time.
    ChangedSince(SystemTime),
    Full,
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

/// The damaged files of an environment; `None` if it is not a finished one.
pub fn environment(home: &Home, key: &Key) -> Option<Vec<Damage>> {
    // The lock keeps a refresh or clean-up from looking like damage. Neither can run in a read-only home.
    let _lock = Locks(home)
        .lock_exclusive(key.as_str(), || crate::events::status(format!("waiting for the build of {key}")))
        .ok();
    let prefix = home.prefix(key);
    let stamp = Stamp::read(&prefix)?;
    let manifest = Manifest::read(&prefix);
    let Some(records) = manifest.as_ref().and_then(|manifest| manifest.records(&prefix)) else {
        return Some(vec![Damage { path: "conda-meta".into(), problem: Problem::Modified }]);
    };

    let entries = records.par_iter().flat_map(|record| &record.paths_data.paths);
    let link_moved = |entry: &PathsEntry, source: &Option<PathBuf>| {
        let original = source
            .as_ref()
            .filter(|_| entry.path_type == PathType::SoftLink)?
            .join(entry.path())
            .read_link()
            .ok()?;
        let target = prefix.join(&entry.relative_path).read_link().ok()?;
        (target != original).then_some(Problem::Modified)
    };
    let found = |entry: &PathsEntry, problem| Damage { path: entry.relative_path.clone(), problem };
    let mut damaged: Vec<_> =
        entries.filter_map(|entry| Some(found(entry, entry_damage(&prefix, entry, Depth::Full)?))).collect();
    for record in &records {
        let links = record.paths_data.paths.iter();
        damaged.extend(
            links.filter_map(|entry| Some(found(entry, link_moved(entry, &record.extracted_package_dir)?))),
        );
    }
    if let (Some(site_packages), Some(manifest)) = (&stamp.site_packages, &manifest) {
        damaged.extend(
            manifest.pypi.iter().flat_map(|package| wheel_damage(&prefix, site_packages, &package.name)),
        );
    }
    let lost = executables::lost(&prefix, &prefix.join(executables::IN_ENVIRONMENT)).into_iter();
    let packages = records.iter().filter_map(|record| record.extracted_package_dir.as_deref());
    let lost = lost.chain(bytecode::damaged(&prefix, packages));
    damaged.extend(lost.map(|path| Damage { path, problem: Problem::Modified }));
    damaged.sort_by(|a, b| a.path.cmp(&b.path));
    damaged.dedup_by(|a, b| a.path == b.path);
    Some(damaged)
}

/// Checks a PyPI package against the `RECORD` file that its installer wrote.
fn wheel_damage(prefix: &Path, site_packages: &str, name: &str) -> Vec<Damage> {
    let Some(installed) = DistInfo::find(prefix, site_packages, name) else {
        let folder = format!("{}-*.dist-info", name.replace(['-', '.'], "_"));
        return vec![Damage { path: Path::new(site_packages).join(folder), problem: Problem::Missing }];
    };
    let check = |Recorded { path, hash, size }: Recorded| {
        let hash = base64::prelude::BASE64_URL_SAFE_NO_PAD.decode(hash.strip_prefix("sha256=")?).ok()?;
        let problem =
            damage(&beneath::entry(prefix, &path)?, size, Sha256Hash::try_from(&hash[..]).ok(), Depth::Full)?;
        Some(Damage { path, problem })
    };
    installed.files().filter_map(check).collect()
}
