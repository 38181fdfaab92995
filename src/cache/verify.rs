//! Checking a whole environment against its records.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use base64::Engine;
use rattler_conda_types::PrefixRecord;
use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rattler_digest::Sha256Hash;
use rayon::prelude::*;

use super::damage::damage;
pub use super::damage::{Damage, Depth, Problem, entry_damage};
use super::dist_info::{DistInfo, Recorded};
use super::home::Home;
use super::locks::Locks;
use super::stamp::{Manifest, STAMP, Stamp};
use super::store::StoredPackage;
use super::{beneath, bytecode, disk, executables, user_files};
use crate::plan::PypiPackage;
use crate::request::Key;

/// The damaged files of an environment; `None` if it is not a finished one.
pub fn environment(home: &Home, key: &Key) -> Option<Vec<Damage>> {
    // The lock keeps a refresh or clean-up from looking like damage. Neither can run in a read-only home.
    let _lock = Locks(home)
        .lock_exclusive(key.as_str(), || crate::events::status(format!("waiting for the build of {key}")))
        .ok();
    let prefix = home.prefix(key);
    let stamp = Stamp::read(&prefix)?;
    let modified = |path| Damage { path, problem: Problem::Modified };
    let Some((manifest, records)) = described(&prefix) else {
        return Some(vec![modified("conda-meta".into())]);
    };
    let damaged = files(&prefix, &stamp, &manifest, &records);
    if !damaged.is_empty() {
        return Some(damaged);
    }
    // The next environment would be made from these.
    let stored =
        records.iter().filter_map(|record| StoredPackage::at(record.extracted_package_dir.as_ref()?));
    Some(stored.filter(StoredPackage::looks_damaged).map(|stored| modified(stored.path)).collect())
}

/// Whether an environment that was not flushed has all that its build wrote. Later changes are the user's.
pub(super) fn survived(prefix: &Path, stamp: &Stamp) -> bool {
    let Some(((manifest, records), built)) = described(prefix).zip(disk::modified(&prefix.join(STAMP)))
    else {
        return false;
    };
    let is_edit = |file: &Path| {
        let path = prefix.join(file);
        // Deleting a file changes the time of its folder.
        let found = path.ancestors().find_map(|path| path.symlink_metadata().ok());
        found.is_some_and(|found| {
            (found.is_dir() || found.len() > 0) && found.modified().is_ok_and(|time| time > built)
        })
    };
    user_files::resized_since_generated(prefix).is_some_and(|files| files.iter().all(|file| is_edit(file)))
        && files(prefix, stamp, &manifest, &records).iter().all(|damage| is_edit(&damage.path))
}

fn described(prefix: &Path) -> Option<(Manifest, Vec<PrefixRecord>)> {
    let manifest = Manifest::read(prefix)?;
    manifest.records(prefix).map(|records| (manifest, records))
}

fn files(prefix: &Path, stamp: &Stamp, manifest: &Manifest, records: &[PrefixRecord]) -> Vec<Damage> {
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
        entries.filter_map(|entry| Some(found(entry, entry_damage(prefix, entry, Depth::Full)?))).collect();
    for record in records {
        let links = record.paths_data.paths.iter();
        damaged.extend(
            links.filter_map(|entry| Some(found(entry, link_moved(entry, &record.extracted_package_dir)?))),
        );
    }
    damaged.extend(wheel_damage(prefix, stamp, &manifest.pypi, Depth::Full));
    let lost = executables::lost(prefix, &prefix.join(executables::IN_ENVIRONMENT)).into_iter();
    let packages = records.iter().filter_map(|record| record.extracted_package_dir.as_deref());
    let lost = lost.chain(bytecode::damaged(prefix, packages));
    damaged.extend(lost.map(|path| Damage { path, problem: Problem::Modified }));
    damaged.sort_by(|a, b| a.path.cmp(&b.path));
    damaged.dedup_by(|a, b| a.path == b.path);
    damaged
}

/// Checks PyPI packages against the `RECORD` files that their installer wrote.
pub fn wheel_damage(prefix: &Path, stamp: &Stamp, packages: &[PypiPackage], depth: Depth) -> Vec<Damage> {
    let Some(site_packages) = &stamp.site_packages else { return Vec::new() };
    let (mut damaged, mut installed) = (Vec::new(), Vec::new());
    for PypiPackage { name, .. } in packages {
        let lists_itself = |found: &DistInfo| found.files().any(|file| file.path.ends_with("METADATA"));
        if let Some(found) = DistInfo::find(prefix, site_packages, name).filter(lists_itself) {
            installed.push(found);
        } else {
            let folder = format!("{}-*.dist-info", name.replace(['-', '.'], "_"));
            damaged.push(Damage { path: Path::new(site_packages).join(folder), problem: Problem::Missing });
        }
    }
    // Where wheels overwrite each other's files, the version of any one of them is right.
    let mut versions = HashMap::<_, Vec<_>>::new();
    for Recorded { path, hash, size } in installed.iter().flat_map(DistInfo::files) {
        let decode = |hash| base64::prelude::BASE64_URL_SAFE_NO_PAD.decode(hash).ok();
        let hash = hash.strip_prefix("sha256=").and_then(decode);
        if let Some(hash) = hash.and_then(|hash| Sha256Hash::try_from(&hash[..]).ok()) {
            versions.entry(path).or_default().push((size, hash));
        }
    }
    let check = |(path, versions): (PathBuf, Vec<_>)| {
        // Nothing is read for its size, so the path need not be confined.
        let file =
            if matches!(depth, Depth::Sizes) { prefix.join(&path) } else { beneath::entry(prefix, &path)? };
        let problems = versions.into_iter().map(|(size, hash)| damage(&file, size, Some(hash), depth));
        Some(Damage { problem: problems.collect::<Option<Vec<_>>>()?.pop()?, path })
    };
    damaged.par_extend(versions.into_par_iter().filter_map(check));
    damaged
}
