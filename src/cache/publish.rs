//! Putting a built environment in its place, or leaving the previous one working.
//! Everything here runs under the key's build lock.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::locks::POLL_INTERVAL;
use super::scratch::{self, Leftover};
use super::stamp::{self, FINISHING, Manifest, RETIRED_STAMP, STAMP, Stamp};
use super::{ENVS, Environment, Home, PACKAGES, Scratch, disk};
use crate::request::Key;
use crate::{error, ui};

/// How long running tools get to end before their environment is replaced under them.
const DRAIN_LIMIT: Duration = Duration::from_secs(5);

impl Home {
    /// An empty folder to link into, beside the environments.
    pub fn stage(&self, key: &Key) -> Result<Scratch> {
        Scratch::create(&self.folder(ENVS)?, key.as_str()).map_err(|error| self.unwritable(error))
    }

    /// Undoes what a killed build of `key` left, and brings back the environment that it was replacing.
    pub fn recover(&self, key: &Key) {
        let prefix = self.prefix(key);
        for leftover in
            Leftover::all_in(&self.root.join(ENVS)).filter(|leftover| leftover.subject == key.as_str())
        {
            if leftover.is_replaced {
                if !self.is_leased(key.as_str()) {
                    let _ = disk::remove(&leftover.path);
                }
            // A mount may grant each host the same lock, so holding it does not prove the owner dead.
            } else if scratch::owner_is_alive(&leftover.owner) == Some(false)
                || leftover.path.join(RETIRED_STAMP).exists()
            {
                if leftover.path.join(RETIRED_STAMP).exists() && !prefix.join(STAMP).exists() {
                    let _ = disk::swap_in(&leftover.path, &prefix);
                }
                let _ = disk::remove(&leftover.path);
            }
        }
        reinstate(&prefix);
        let extractions = Leftover::all_in(&self.root.join(PACKAGES));
        for dead in extractions.filter(|leftover| {
            scratch::owner_is_alive(&leftover.owner) == Some(false) && !leftover.is_active(self)
        }) {
            let _ = disk::remove(&dead.path);
        }
    }

    /// Publishes an environment that needs nothing at its final path, in one step.
    pub fn publish(
        &self,
        key: &Key,
        staged: Scratch,
        (stamp, manifest): (Stamp, Manifest),
    ) -> Result<Environment> {
        stamp::seal(staged.path(), &stamp, &manifest)?;
        self.swap(key, &staged)?;
        Ok(self.conclude(key, staged, stamp))
    }

    /// Publishes an environment that `finish` has to complete at its final path.
    ///
    /// The previous one loses its stamp first, so that new runs wait for the build lock.
    pub fn publish_and_finish(
        &self,
        key: &Key,
        staged: Scratch,
        finish: impl FnOnce() -> Result<(Stamp, Manifest)>,
    ) -> Result<Environment> {
        let prefix = self.prefix(key);
        fs_err::write(staged.path().join(FINISHING), "")?;
        let replaces = std::fs::rename(prefix.join(STAMP), prefix.join(RETIRED_STAMP)).is_ok();
        let outcome = (|| {
            if replaces {
                self.drain(key)?;
            }
            self.swap(key, &staged)?;
            let sealed = finish()
                .and_then(|(stamp, manifest)| stamp::seal(&prefix, &stamp, &manifest).map(|()| stamp));
            if sealed.is_err() {
                let _ = if staged.path().exists() {
                    disk::swap_in(staged.path(), &prefix)
                } else {
                    std::fs::rename(&prefix, staged.path())
                };
            }
            sealed
        })();
        outcome.inspect_err(|_| reinstate(&prefix)).map(|stamp| self.conclude(key, staged, stamp))
    }

    fn swap(&self, key: &Key, staged: &Scratch) -> Result<()> {
        error::check_interrupt()?;
        let prefix = self.prefix(key);
        // A second try replaces what a builder that no lock kept out has just put there.
        let swap = || disk::swap_in(staged.path(), &prefix);
        swap()
            .or_else(|_| swap())
            .with_context(|| format!("cannot put the environment at {}", prefix.display()))
    }

    fn drain(&self, key: &Key) -> Result<()> {
        let start = Instant::now();
        while self.is_leased(key.as_str()) {
            error::check_interrupt()?;
            if start.elapsed() > DRAIN_LIMIT {
                ui::warn(format!("replacing {key} while it is in use; restart what is running from it"));
                break;
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        Ok(())
    }

    /// Deals with the previous environment, which is now in `previous`, and leases the new one.
    fn conclude(&self, key: &Key, previous: Scratch, stamp: Stamp) -> Environment {
        if self.is_leased(key.as_str()) {
            previous.keep_as_replaced();
        }
        Environment { key: key.clone(), stamp, lease: self.lease(key.as_str(), || true), is_shared: false }
    }
}

fn reinstate(prefix: &Path) {
    let _ = std::fs::rename(prefix.join(RETIRED_STAMP), prefix.join(STAMP));
}
