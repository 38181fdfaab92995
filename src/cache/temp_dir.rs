//! Temporary folders, named `.tmp-<subject>@<host>.<process>.<serial>`.
//!
//! The subject is the key or package that the folder is for, and names the lock that its owner holds. That is
//! how other processes tell work under way from what a killed process left.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::{disk, owner};
use crate::os;

const UNFINISHED: &str = ".tmp-";
/// An environment that an earlier release replaced while a tool was running from it.
const REPLACED: &str = ".old-";
/// On Windows, a script can die of Ctrl-C this long before we hear of it.
const INTERRUPT_DELAY: Duration = Duration::from_millis(200);

/// A folder that is deleted on drop, with whatever has been swapped into its place.
pub struct TempDir(PathBuf);

impl TempDir {
    pub fn temporary() -> Result<Self> {
        let mut builder = tempfile::Builder::new();
        let folder = builder.prefix("conda-exec-").tempdir().context("cannot make a temporary folder")?;
        // It may hold requirements with credentials, and programs that we are about to run.
        os::make_private(folder.path());
        Ok(Self(folder.keep()))
    }

    pub(super) fn create(folder: &Path, subject: &str) -> std::io::Result<Self> {
        loop {
            let path = unused_name(folder, subject);
            match std::fs::create_dir(&path) {
                Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => {}
                outcome => return outcome.map(|()| Self(path)),
            }
        }
    }

    /// Creates a folder at exactly `path`, deleting what a killed process left there.
    pub(super) fn replace(path: PathBuf) -> std::io::Result<Self> {
        disk::remove(&path)?;
        fs_err::create_dir(&path).map(|()| Self(path))
    }

    /// Renames `path` to a temporary name, to be deleted on drop.
    pub(super) fn take(path: &Path, subject: &str) -> std::io::Result<Self> {
        let hidden = unused_name(path.parent().unwrap_or(path), subject);
        os::rename(path, &hidden).map(|()| Self(hidden))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Deletes the folder now, and reports a failure.
    pub(super) fn delete(self) -> Result<()> {
        disk::remove(&self.0).with_context(|| format!("cannot delete {}", self.0.display()))
    }
}

impl Drop for TempDir {
    fn drop(&mut self) {
        let limit = || if os::interrupted() { os::CHILDREN_END_WITHIN } else { INTERRUPT_DELAY };
        let start = Instant::now();
        // What stays behind is found by the next clean-up.
        while disk::remove(&self.0).is_err() && cfg!(windows) && start.elapsed() < limit() {
            std::thread::sleep(disk::POLL_INTERVAL);
        }
    }
}

fn unused_name(folder: &Path, subject: &str) -> PathBuf {
    static SERIAL: AtomicU32 = AtomicU32::new(0);
    // Containers repeat process ids, so the serial alone would not be unique.
    let serial = jiff::Timestamp::now()
        .subsec_nanosecond()
        .cast_unsigned()
        .wrapping_add(SERIAL.fetch_add(1, Ordering::Relaxed));
    folder.join(format!("{UNFINISHED}{subject}@{}.{serial:x}", owner::tag()))
}

/// A [`TempDir`] as another process finds it.
pub struct Leftover {
    pub path: PathBuf,
    pub subject: String,
    pub owner: String,
    pub is_replaced: bool,
}

impl Leftover {
    pub fn parse(name: &str, path: PathBuf) -> Option<Self> {
        let rest = name.strip_prefix(UNFINISHED).or_else(|| name.strip_prefix(REPLACED))?;
        // The Python conda-exec's folders have a random name and no owner.
        let (subject, owner) = rest.rsplit_once('@').unwrap_or((rest, ""));
        Some(Self {
            path,
            subject: subject.into(),
            owner: owner.into(),
            is_replaced: name.starts_with(REPLACED),
        })
    }

    pub fn all_in(folder: &Path) -> impl Iterator<Item = Self> + use<> {
        disk::subfolders(folder).filter_map(|(name, path)| Self::parse(&name, path))
    }
}
