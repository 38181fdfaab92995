//! Putting a built environment in its place, or leaving the previous one working.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};

use super::home::{ENVS, Home, PACKAGES};
use super::locks::{ExclusiveLock, Locks};
use super::lookup::{Environment, HomeKind};
use super::stamp::{self, FINISHING, Manifest, RETIRED_STAMP, STAMP, Stamp};
use super::temp_dir::{Leftover, TempDir};
use super::{disk, owner};
use crate::error::Hint;
use crate::request::Key;
use crate::{error, events, os};

/// How long running tools get to end before their environment is replaced under them, or on Windows left alone.
const IN_USE_TIMEOUT: Duration = Duration::from_secs(5);

/// The exclusive right to build a key's environment and publish it.
pub struct BuildSlot<'a> {
    home: &'a Home,
    pub key: Key,
    pub prefix: PathBuf,
    _lock: ExclusiveLock,
}

impl<'a> BuildSlot<'a> {
    /// Waits for any other process that is building the key.
    pub fn take(home: &'a Home, key: &Key) -> Result<Self> {
        let announce = || events::status(format!("waiting for another process to build {}", key.tool()));
        let _lock = Locks(home).lock_exclusive(key.as_str(), announce)?;
        let slot = Self { home, key: key.clone(), prefix: home.prefix(key), _lock };
        slot.recover();
        Ok(slot)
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

    /// Atomically publishes an environment that needs no further work at its final path.
    pub fn publish(&self, staged: TempDir, (stamp, manifest): (Stamp, Manifest)) -> Result<Environment> {
        if !os::CAN_MOVE_FOLDER_IN_USE && self.prefix.exists() {
            return self.publish_and_finish(staged, || Ok((stamp, manifest)));
        }
        stamp::mark_finished(staged.path(), &stamp, &manifest)?;
        self.swap(&staged)?;
        Ok(self.complete_swap(staged, stamp))
    }

    /// Publishes an environment that `finish` has to complete at its final path.
    ///
    /// The previous environment loses its stamp first, so that new runs wait for the lock.
    pub fn publish_and_finish(
        &self,
        staged: TempDir,
        finish: impl FnOnce() -> Result<(Stamp, Manifest)>,
    ) -> Result<Environment> {
        let prefix = &self.prefix;
        fs_err::write(staged.path().join(FINISHING), "")?;
        let replaces = os::rename(&prefix.join(STAMP), &prefix.join(RETIRED_STAMP)).is_ok();
        let outcome = (|| {
            if replaces {
                self.wait_until_unused()?;
            }
            self.swap(&staged)?;
            let finished = finish().and_then(|(stamp, manifest)| {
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
        outcome.inspect_err(|_| restore_stamp(prefix)).map(|stamp| self.complete_swap(staged, stamp))
    }

    /// Replaces the stamp of the finished environment.
    pub fn update(&self, stamp: &Stamp) -> Result<()> {
        stamp::write_json(&self.prefix.join(STAMP), stamp)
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

    fn wait_until_unused(&self) -> Result<()> {
        let start = Instant::now();
        while self.is_in_use() {
            error::check_interrupt()?;
            if start.elapsed() > IN_USE_TIMEOUT {
                if !os::CAN_MOVE_FOLDER_IN_USE {
                    return Err(anyhow!("cannot replace {} while it is in use", self.key)
                        .hint("close what is running from it, or run the newest version with --no-cache"));
                }
                events::warn(format!(
                    "replacing {} while it is in use; restart what is running from it",
                    self.key
                ));
                break;
            }
            std::thread::sleep(disk::POLL_INTERVAL);
        }
        Ok(())
    }

    /// Disposes of the `previous` environment, and takes a shared lock on the new one.
    fn complete_swap(&self, previous: TempDir, stamp: Stamp) -> Environment {
        if self.is_in_use() {
            previous.keep_as_replaced();
        }
        let shared_lock = Locks(self.home).lock_shared(self.key.as_str(), || true);
        Environment { key: self.key.clone(), stamp, shared_lock, is_new: true, home_kind: HomeKind::Own }
    }
}

fn restore_stamp(prefix: &Path) {
    let _ = os::rename(&prefix.join(RETIRED_STAMP), &prefix.join(STAMP));
}
