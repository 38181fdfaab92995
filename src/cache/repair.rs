//! Repairing what an environment shares with others, before it is replaced.

use std::path::Path;

use anyhow::Result;
use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rattler_conda_types::{PrefixRecord, RepoDataRecord};
use rayon::prelude::*;

use super::damage::{Depth, damage, entry_damage};
use super::shared_file::{is_shared, overwrite};
use super::stamp::Manifest;
use super::temp_dir::TempDir;
use super::{beneath, store};
use crate::{events, os};

/// Repairs the files that the environment at `prefix` shares with others, before a refresh replaces it. Those
/// that the store has of the `next` packages are left to the refresh. `extract` gives a package's original files.
pub fn shared_files(
    prefix: &Path,
    next: &[RepoDataRecord],
    extract: impl Fn(&RepoDataRecord) -> Result<TempDir>,
) {
    let next: Vec<_> = next.iter().filter_map(store::id).collect();
    let repair = |record: &PrefixRecord| -> Result<()> {
        let is_next = store::id_of_linked(record).is_some_and(|id| next.contains(&id));
        let stored = record.extracted_package_dir.as_ref().filter(|_| is_next);
        let is_damaged = |entry: &&PathsEntry| {
            let file = prefix.join(&entry.relative_path);
            let id = |path: &Path| Some(os::inode_at(path, &path.symlink_metadata().ok()?)?.id);
            entry.path_type == PathType::HardLink
                && entry.sha256_in_prefix.is_none()
                && is_shared(&file)
                && stored.is_none_or(|stored| id(&stored.join(entry.path())) != id(&file))
                && entry_damage(prefix, entry, Depth::Full).is_some()
        };
        let damaged: Vec<_> = record.paths_data.paths.par_iter().filter(is_damaged).collect();
        if damaged.is_empty() {
            return Ok(());
        }
        let original = extract(&record.repodata_record)?;
        for entry in damaged {
            let good = beneath::entry(original.path(), entry.path())
                .filter(|good| damage(good, entry.size_in_bytes, entry.sha256, Depth::Full).is_none());
            if let Some((file, good)) = beneath::entry(prefix, &entry.relative_path).zip(good) {
                overwrite(&file, &good)?;
            }
        }
        Ok(())
    };
    for record in Manifest::read(prefix).and_then(|manifest| manifest.records(prefix)).unwrap_or_default() {
        if let Err(error) = repair(&record) {
            events::warn(format!(
                "other environments may share damaged files of {}: {}",
                record.repodata_record.identifier,
                error.root_cause()
            ));
        }
    }
}
