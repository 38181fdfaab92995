//! Putting a built environment in its place, or leaving the previous one working.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::home::{ENVS, Home, PACKAGES};
use super::locks::{ExclusiveLock, Locks};
use super::lookup::{Environment, HomeKind};
use super::stamp::{self, FINISHING, Manifest, RETIRED_STAMP, STAMP, Stamp};
use super::temp_dir::{Leftover, TempDir};
use super::{disk, owner, successors, user_files};
use crate::request::Key;
use crate::{error, events, os};

/// The error for an environment that cannot be replaced at its path: a tool runs from it, or it has files of
/// the user's that the new one cannot take. Build a [successor](BuildSlot::successor) instead.
#[derive(Debug)]
pub struct MustStay;

impl std::fmt::Display for MustStay {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the environment cannot be replaced where it is")
    }
}

/// The exclusive right to build a key's environment and publish it.
pub struct BuildSlot<'a> {
    home: &'a Home,
    pub key: Key,
    pub prefix: PathBuf,
    lock: ExclusiveLock,
}

impl<'a> BuildSlot<'a> {
    /// Waits for any other process that is building the key.
    pub fn take(home: &'a Home, key: &Key) -> Result<Self> {
        let announce = || events::status(format!("waiting for another process to build {}", key.tool()));
        let lock = Locks(home).lock_exclusive(key.as_str(), announce)?;
        let slot = Self { home, key: key.clone(), prefix: home.prefix(key), lock };
        slot.recover();
        Ok(slot)
    }

    /// The slot of a new key, for an environment that is to [take over](Self::hand_over) from this one.
    pub fn successor(&self) -> Result<Self> {
        Self::take(
            self.home,
            &Key::new(self.key.tool(), &format!("{}||{}", self.key, jiff::Timestamp::now()))?,
        )
    }

    /// Leads this key to `successor` from now on. The environment stays where it is, until a clean-up.
    pub fn hand_over(&self, successor: &Key) -> Result<()> {
        successors::add(self.home, &self.key, successor)
    }

    /// Whether it is plain before a build that it would end in [`MustStay`].
    pub fn must_stay(&self) -> bool {
        let has = |file| self.prefix.join(file).exists();
        // Only an environment with a stamp is brought back after a kill. A stalled build never ran.
        let is_at_risk = || !has(STAMP) && !has(FINISHING) && !user_files::find(&self.prefix).is_empty();
        self.prefix.exists() && (self.is_in_use() || is_at_risk())
    }

    /// False where the file system has no locks, by which a running tool would be known.
    pub fn sees_running_tools(&self) -> bool {
        self.lock.is_native()
    }

    fn is_in_use(&self) -> bool {
        Locks(self.home).is_in_use(self.key.as_str())
    }

    /// An empty folder to link into, beside the environments.
    pub fn stage(&self) -> Result<TempDir> {
        TempDir::create(&self.home.folder(ENVS)?, self.key.as_str())
            .map_err(|error| self.home.unwritable(error))
    }

    /// Undoes what a killed build left, and brings back the environment that it was replacing.
    fn recover(&self) {
        let prefix = &self.prefix;
        for leftover in
            Leftover::all_in(&self.home.path(ENVS)).filter(|leftover| leftover.subject == self.key.as_str())
        {
            if leftover.is_replaced {
                if !self.is_in_use() {
                    let _ = disk::remove(&leftover.path);
                }
            // A network mount may grant each host the same lock, so holding it does not prove the owner dead.
            } else if owner::is_alive(&leftover.owner) == Some(false)
                || leftover.path.join(RETIRED_STAMP).exists()
            {
                if leftover.path.join(RETIRED_STAMP).exists() && !prefix.join(STAMP).exists() {
                    let _ = disk::swap_in(&leftover.path, prefix);
                }
                let _ = disk::remove(&leftover.path);
            }
        }
        restore_stamp(prefix);
        let extractions = Leftover::all_in(&self.home.path(PACKAGES));
        for dead in extractions.filter(|leftover| {
            owner::is_alive(&leftover.owner) == Some(false) && !Locks(self.home).is_active(leftover)
        }) {
            let _ = disk::remove(&dead.path);
        }
    }

    /// Publishes an environment, which `finish` completes at its final path. `finish` is given the folder that
    /// the previous environment has been moved to, if there was one.
    ///
    /// That loses its stamp first, so that new runs wait for the lock.
    pub fn publish(
        &self,
        staged: TempDir,
        finish: impl FnOnce(Option<&Path>) -> Result<(Stamp, Manifest)>,
    ) -> Result<Environment> {
        let prefix = &self.prefix;
        fs_err::write(staged.path().join(FINISHING), "")?;
        successors::remove(self.home, &self.key);
        let replaces = os::rename(&prefix.join(STAMP), &prefix.join(RETIRED_STAMP)).is_ok();
        let outcome = (|| {
            ensure!(!replaces || !self.is_in_use(), MustStay);
            self.swap(&staged)?;
            let finished = finish(replaces.then(|| staged.path())).and_then(|(stamp, manifest)| {
                stamp::mark_finished(prefix, &stamp, &manifest).map(|()| stamp)
            });
            if finished.is_err() {
                let _ = if staged.path().exists() {
                    disk::swap_in(staged.path(), prefix)
                } else {
                    os::rename(prefix, staged.path())
                };
            }
            finished
        })();
        let stamp = outcome.inspect_err(|_| restore_stamp(prefix))?;
        let shared_lock = Locks(self.home).lock_shared(self.key.as_str(), || true);
        Ok(Environment { key: self.key.clone(), stamp, shared_lock, is_new: true, home_kind: HomeKind::Own })
    }

    /// Replaces the stamp of the finished environment.
    pub fn update(&self, stamp: &Stamp) -> Result<()> {
        stamp.write(&self.prefix)
    }

    fn swap(&self, staged: &TempDir) -> Result<()> {
        error::check_interrupt()?;
        let prefix = &self.prefix;
        // Retry once: where locks do not work, another builder may have just published here.
        let swap = || disk::swap_in(staged.path(), prefix);
        swap()
            .or_else(|_| swap())
            .with_context(|| format!("cannot put the environment at {}", prefix.display()))
    }
}

fn restore_stamp(prefix: &Path) {
    let _ = os::rename(&prefix.join(RETIRED_STAMP), &prefix.join(STAMP));
}
