//! Which channels were found to list a lock's packages, so that a hit need not ask them again.

use std::path::PathBuf;

use super::home::{Home, REPODATA};
use crate::config::policy::Listings;
use crate::request::Key;
use crate::{os, user_file};

pub fn read(home: &Home, key: &Key) -> Listings {
    // Cleaning goes by age, and should keep this file as long as the environment.
    let _ = os::touch(&path(home, key));
    let read = |home: &Home| serde_json::from_slice::<Listings>(&std::fs::read(path(home, key)).ok()?).ok();
    home.shared().iter().chain([home]).filter_map(read).flatten().collect()
}

/// Ignores failures: a missing file only costs an index lookup.
pub fn write(home: &Home, key: &Key, listings: &Listings) {
    let _ = home.folder(REPODATA);
    let _ = user_file::replace(&path(home, key), &serde_json::to_vec(listings).unwrap_or_default());
}

fn path(home: &Home, key: &Key) -> PathBuf {
    home.path(REPODATA).join(format!("{}.vouchers", key.as_str()))
}
