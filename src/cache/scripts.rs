//! Each script's `${CACHE}`: `scripts-v1/<id>/cache`, beside a file that notes its last use.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Result;

use super::disk;
use super::home::{Home, SCRIPTS};
use super::locks::{ExclusiveLock, Locks, SharedLock};
use super::temp_dir::{Leftover, TempDir};
use crate::{os, text};

const ID_START: &str = "script-";
const CONTENT: &str = "cache";
const LAST_USE: &str = "used";

/// The script's cache folder, and the lock that keeps clean-ups from removing it.
pub fn open(home: &Home, identity: &str) -> Result<(PathBuf, SharedLock)> {
    let id = format!("{ID_START}{}", text::short_hash(identity));
    let shared_lock = Locks(home).lock_shared(&id, || true);
    let entry = home.path(SCRIPTS).join(id);
    let (folder, last_use) = (entry.join(CONTENT), entry.join(LAST_USE));
    std::fs::create_dir_all(&folder)
        .and_then(|()| os::touch(&last_use).or_else(|_| std::fs::write(&last_use, "")))
        .map_err(|error| home.unwritable(error))?;
    Ok((folder, shared_lock))
}

/// Waits until no other run is filling `folder`. A folder outside a home is private and needs no lock.
pub fn lock_exclusive(folder: &Path, on_wait: impl FnOnce()) -> Result<Option<ExclusiveLock>> {
    let place = || {
        let entry = folder.parent()?;
        let all = entry.parent().filter(|all| all.ends_with(SCRIPTS))?;
        Some((all.parent()?, entry.file_name()?.to_str()?))
    };
    place().map(|(root, id)| Locks(&Home::at(root)?).lock_exclusive(id, on_wait)).transpose()
}

pub struct ScriptCache {
    id: String,
    pub(super) path: PathBuf,
}

/// The folders that are not in use and that `is_old` selects, and what a killed clean-up left.
pub(super) fn unwanted(home: &Home, is_old: impl Fn(Option<SystemTime>) -> bool) -> Vec<ScriptCache> {
    let entry = |(name, path): (String, PathBuf)| {
        if let Some(leftover) = Leftover::parse(&name, path.clone()) {
            return Some(ScriptCache { id: leftover.subject, path });
        }
        let is_script_cache = name.strip_prefix(ID_START).is_some_and(|hash| text::is_hex(hash, 16));
        let last_use = disk::modified(&path.join(LAST_USE)).or_else(|| disk::modified(&path));
        (is_script_cache && is_old(last_use) && !Locks(home).is_in_use(&name))
            .then_some(ScriptCache { id: name, path })
    };
    disk::subfolders(&home.path(SCRIPTS)).filter_map(entry).collect()
}

impl ScriptCache {
    /// Renames the folder away, unless it is now in use.
    pub(super) fn take(&self, home: &Home) -> Result<Option<TempDir>> {
        let Some(_removal_lock) = Locks(home).try_lock_for_removal(&self.id) else { return Ok(None) };
        Ok(Some(TempDir::take(&self.path, &self.id)?))
    }
}
