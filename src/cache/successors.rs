//! Keys whose environment was built again at another path, because the old one has to stay where it is.
//!
//! The old one has lost its stamp, so only a lookup that finds none comes here.

use std::path::PathBuf;

use anyhow::Result;

use super::disk;
use super::home::{ENVS, Home, SUCCESSORS};
use super::locks::Locks;
use super::stamp::{self, STAMP};
use crate::request::Key;

/// The key of the environment that has taken the place of `key`'s, if any has.
pub fn of(home: &Home, key: &Key) -> Option<Key> {
    read(home, key).filter(|_| !home.prefix(key).join(STAMP).exists())
}

/// `key`, or its successor.
pub fn current(home: &Home, key: &Key) -> Key {
    of(home, key).unwrap_or_else(|| key.clone())
}

impl Home {
    /// The keys of the environments, apart from those that have a successor.
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        let all = disk::subfolders(&self.path(ENVS)).filter_map(|(name, _)| Key::parse(&name));
        all.filter(|key| of(self, key).is_none())
    }
}

/// Leads `old`, and every key that led to it, to `new`. The caller holds the build slot of `old`.
pub(super) fn add(home: &Home, old: &Key, new: &Key) -> Result<()> {
    home.folder(SUCCESSORS)?;
    let earlier = all(home).filter(|(_, successor)| successor == old).map(|(key, _)| key);
    for key in earlier.chain([old.clone()]) {
        stamp::write(&file(home, &key), new.as_str().as_bytes())?;
    }
    Ok(disk::remove(&home.prefix(old).join(STAMP))?)
}

pub(super) fn remove(home: &Home, key: &Key) {
    let _ = std::fs::remove_file(file(home, key));
}

/// Forgets the keys of which neither environment is left.
pub(super) fn sweep(home: &Home) {
    let is_gone = |key: &Key| !Locks(home).is_locked(key.as_str()) && !home.prefix(key).exists();
    all(home).filter(|(old, new)| is_gone(old) && is_gone(new)).for_each(|(old, _)| remove(home, &old));
}

fn all(home: &Home) -> impl Iterator<Item = (Key, Key)> {
    let keys = disk::children(&home.path(SUCCESSORS)).into_iter().filter_map(|(name, _)| Key::parse(&name));
    keys.filter_map(|key| read(home, &key).map(|successor| (key, successor)))
}

fn read(home: &Home, key: &Key) -> Option<Key> {
    Key::parse(&std::fs::read_to_string(file(home, key)).ok()?)
}

fn file(home: &Home, key: &Key) -> PathBuf {
    home.path(SUCCESSORS).join(key.as_str())
}
