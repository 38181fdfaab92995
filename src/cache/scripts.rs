//! Each script's `${CACHE}`: `scripts-v1/<id>/cache`, beside a file that notes its last use.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Result;

use super::access::{Access, Lease, Turn};
use super::disk;
use super::home::{Home, SCRIPTS};
use super::scratch::{Leftover, Scratch};
use crate::{os, text};

const ID_START: &str = "script-";
const CONTENT: &str = "cache";
const LAST_USE: &str = "used";

/// The folder of the script that `identity` stands for, which stays while the lease is held.
pub fn open(home: &Home, identity: &str) -> Result<(PathBuf, Lease)> {
    let id = format!("{ID_START}{}", text::short_hash(identity));
    let lease = Access(home).lease(&id, || true);
    let entry = home.path(SCRIPTS).join(id);
    let (folder, last_use) = (entry.join(CONTENT), entry.join(LAST_USE));
    std::fs::create_dir_all(&folder)
        .and_then(|()| os::touch(&last_use).or_else(|_| std::fs::write(&last_use, "")))
        .map_err(|error| home.unwritable(error))?;
    Ok((folder, lease))
}

/// Waits until no other run is filling `folder`. One outside a home is this run's alone.
pub fn wait_for_turn(folder: &Path, on_wait: impl FnOnce()) -> Result<Option<Turn>> {
    let place = || {
        let entry = folder.parent()?;
        let all = entry.parent().filter(|all| all.ends_with(SCRIPTS))?;
        Some((all.parent()?, entry.file_name()?.to_str()?))
    };
    place().map(|(root, id)| Access(&Home::at(root)?).wait_for_turn(id, on_wait)).transpose()
}

pub struct Entry {
    id: String,
    pub(super) path: PathBuf,
}

/// The folders that are not in use and that `is_old` selects, and what a killed clean-up left.
pub(super) fn unwanted(home: &Home, is_old: impl Fn(Option<SystemTime>) -> bool) -> Vec<Entry> {
    let entry = |(name, path): (String, PathBuf)| {
        if let Some(leftover) = Leftover::parse(&name, path.clone()) {
            return Some(Entry { id: leftover.subject, path });
        }
        let is_ours = name.strip_prefix(ID_START).is_some_and(|hash| text::is_hex(hash, 16));
        let last_use = disk::modified(&path.join(LAST_USE)).or_else(|| disk::modified(&path));
        (is_ours && is_old(last_use) && !Access(home).is_leased(&name)).then_some(Entry { id: name, path })
    };
    disk::subfolders(&home.path(SCRIPTS)).filter_map(entry).collect()
}

impl Entry {
    /// Renames it away, unless someone has come to use it.
    pub(super) fn take(&self, home: &Home) -> Result<Option<Scratch>> {
        let Some(_vacancy) = Access(home).vacancy(&self.id) else { return Ok(None) };
        Ok(Some(Scratch::take(&self.path, &self.id)?))
    }
}
