//! Repairing a file in place, which repairs every environment that has a hard link to it.

use std::fs::File;
use std::io;
use std::path::Path;

use rattler_conda_types::package::{self, PathsJson};
use rayon::prelude::*;

use super::damage::{Depth, damage};
use super::stored_package::Check;
use super::{beneath, disk, hardlink_guard};
use crate::os;

/// Gives the package in `new`, which is to replace the damaged one in `old`, the files that environments share with
/// that. They are repaired on a refresh. Any other build repairs only emptied ones, since the rest may be edits.
pub(super) fn take_over_shared(old: &Path, new: &Path, paths: &PathsJson, check: Check) {
    let take_over = |entry: &package::PathsEntry| {
        let shared = beneath::entry(old, &entry.relative_path).filter(|file| is_shared(file))?;
        let fresh = new.join(&entry.relative_path);
        if damage(&shared, entry.size_in_bytes, entry.sha256, Depth::Full).is_some() {
            if check != Check::EveryHash && shared.metadata().ok()?.len() > 0 {
                return None;
            }
            overwrite(&shared, &fresh).ok()?;
        }
        let has_same_mode = shared.metadata().ok()?.permissions() == fresh.metadata().ok()?.permissions();
        has_same_mode.then(|| hardlink_guard::replace(&fresh, |link| std::fs::hard_link(&shared, link)))?.ok()
    };
    let files = paths.paths.par_iter().filter(|entry| entry.path_type == package::PathType::HardLink);
    files.for_each(|entry| _ = take_over(entry));
}

pub(super) fn is_shared(path: &Path) -> bool {
    let found = path.symlink_metadata().ok().filter(|file| file.is_file());
    found.and_then(|file| os::inode_at(path, &file)).is_some_and(|inode| inode.links > 1)
}

pub(super) fn overwrite(damaged: &Path, good: &Path) -> io::Result<()> {
    let permissions = good.metadata()?.permissions();
    os::let_owner_write(damaged);
    // Not emptied first: a run that starts meanwhile must not find an empty script.
    let mut file = File::options().write(true).open(damaged)?;
    let size = io::copy(&mut File::open(good)?, &mut file)?;
    file.set_len(size)?;
    // Only the owner can set these two.
    let _ = disk::modified(good).map(|time| file.set_modified(time));
    let _ = file.set_permissions(permissions);
    // The environments that share it count as flushed.
    file.sync_all()
}
