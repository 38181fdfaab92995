//! Letting some downloads finish first. Side by side on a slow link, the large ones would all end last.

use std::collections::HashSet;
use std::sync::{Condvar, Mutex};

use rattler_conda_types::{PackageName, RepoDataRecord};

use crate::threads::guarded;

/// Smaller packages take their time in round trips, and need not wait.
const LARGE_BYTES: u64 = 1024 * 1024;

pub struct Lead<'a> {
    /// Those that lead and have not yet been received.
    ahead: Mutex<HashSet<&'a PackageName>>,
    behind: HashSet<&'a PackageName>,
    passed: Condvar,
}

impl<'a> Lead<'a> {
    pub fn new(downloads: &[&'a RepoDataRecord], first: &[PackageName]) -> Self {
        let (mut ahead, mut behind) = (HashSet::new(), HashSet::new());
        for package in downloads.iter().map(|record| &record.package_record) {
            if first.contains(&package.name) {
                ahead.insert(&package.name);
            } else if package.size > Some(LARGE_BYTES) {
                behind.insert(&package.name);
            }
        }
        Self { ahead: Mutex::new(ahead), behind, passed: Condvar::new() }
    }

    pub fn includes(&self, record: &RepoDataRecord) -> bool {
        guarded(&self.ahead).contains(&record.package_record.name)
    }

    pub fn pass(&self, record: &RepoDataRecord) {
        if guarded(&self.ahead).remove(&record.package_record.name) {
            self.passed.notify_all();
        }
    }

    /// Those that lead have to be under way before this is called for another.
    pub fn hold_back(&self, record: &RepoDataRecord) {
        if self.behind.contains(&record.package_record.name) {
            drop(self.passed.wait_while(guarded(&self.ahead), |ahead| !ahead.is_empty()));
        }
    }
}
