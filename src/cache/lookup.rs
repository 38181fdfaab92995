//! Cache lookup: finding a finished environment that this machine can run.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::home::Home;
use super::locks::{Locks, SharedLock};
use super::stamp::{HISTORY, STAMP, Stamp, host_marker, is_command_in};
use super::{disk, successors};
use crate::host::Host;
use crate::os;
use crate::request::{Key, Request};
use crate::text::short_hash;

const TOUCH_AFTER_SECONDS: u64 = 60 * 60;

/// A finished environment, which no clean-up removes while its `shared_lock` is held.
pub struct Environment {
    pub key: Key,
    pub stamp: Stamp,
    pub shared_lock: SharedLock,
    /// Whether this process has built it.
    pub is_new: bool,
    pub(super) home_kind: HomeKind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum HomeKind {
    Own,
    /// In another home, which we do not write to.
    Shared,
}

pub enum Lookup {
    Hit(Box<Environment>),
    /// The key to build under, and whether the old package list can be reused.
    Miss {
        key: Key,
        relinkable: bool,
    },
}

impl Lookup {
    pub fn key(&self) -> &Key {
        match self {
            Self::Hit(environment) => &environment.key,
            Self::Miss { key, .. } => key,
        }
    }

    pub fn hit(self) -> Option<Environment> {
        if let Self::Hit(environment) = self { Some(*environment) } else { None }
    }
}

impl Environment {
    pub fn prefix(&self) -> &Path {
        &self.stamp.prefix
    }

    pub fn is_own(&self) -> bool {
        self.home_kind == HomeKind::Own
    }

    /// Records the use, at most once an hour. Returns whether it wrote.
    pub fn touch(&self) -> bool {
        let history = self.prefix().join(HISTORY);
        let is_due = disk::modified(&history).is_some_and(|time| disk::age(time) > TOUCH_AFTER_SECONDS);
        is_due && self.is_own() && os::touch(&history).is_ok()
    }

    /// Records `warning`, and returns true unless an earlier run from this environment gave it.
    pub fn claim_warning(&self, warning: &str) -> bool {
        let is_first = !self.has_marker("warned", warning);
        if is_first {
            self.set_marker("warned", warning);
        }
        is_first
    }

    pub fn has_marker(&self, kind: &str, subject: &str) -> bool {
        self.marker(kind, subject).exists()
    }

    /// Remembers that something was done, if the environment can be written to.
    pub fn set_marker(&self, kind: &str, subject: &str) {
        if self.is_own() {
            let _ = std::fs::write(self.marker(kind, subject), "");
        }
    }

    fn marker(&self, kind: &str, subject: &str) -> PathBuf {
        self.prefix().join(format!("conda-meta/conda-exec-{kind}-{}", short_hash(subject)))
    }
}

/// Looks in this home, then in the shared ones.
pub fn find(home: &Home, request: &Request) -> Result<Lookup> {
    let own = find_own(home, request)?;
    if matches!(own, Lookup::Miss { .. }) {
        for shared in home.shared() {
            if let hit @ Lookup::Hit(_) = find_in(shared, request, HomeKind::Shared)? {
                return Ok(hit);
            }
        }
    }
    Ok(own)
}

pub fn find_own(home: &Home, request: &Request) -> Result<Lookup> {
    find_in(home, request, HomeKind::Own)
}

/// An environment that was found before, unless it has been removed since.
pub fn reopen(home: &Home, key: &Key) -> Option<Environment> {
    let shared_lock = Locks(home).lock_shared(key.as_str(), || true);
    let stamp = Stamp::read(&home.prefix(key))?;
    Some(Environment { key: key.clone(), stamp, shared_lock, is_new: false, home_kind: HomeKind::Own })
}

fn find_in(home: &Home, request: &Request, home_kind: HomeKind) -> Result<Lookup> {
    let (mut asked, mut key) = (request.key.clone(), request.key.clone());
    loop {
        let prefix = home.prefix(&key);
        // Lock first, so that the environment cannot be removed after its stamp is read.
        let shared_lock = Locks(home)
            .lock_shared(key.as_str(), || home_kind == HomeKind::Own && prefix.join(STAMP).exists());
        let Some(stamp) = Stamp::read(&prefix) else {
            match successors::of(home, &key).filter(|successor| key == asked && *successor != key) {
                Some(successor) => key = successor,
                None => return Ok(Lookup::Miss { key, relinkable: false }),
            }
            continue;
        };
        if let Some(difference) = host_mismatch(&stamp, &prefix, &request.rules.host, home_kind)? {
            // From the key that was asked for, so that the result does not depend on successors.
            asked = asked.for_other_host(&difference);
            key = asked.clone();
        } else if is_in_place(&stamp, &prefix) && has_commands(&stamp, request) {
            return Ok(Lookup::Hit(Box::new(Environment {
                key,
                stamp,
                shared_lock,
                is_new: false,
                home_kind,
            })));
        } else {
            return Ok(Lookup::Miss { key, relinkable: true });
        }
    }
}

/// Whether the path that is baked into the files still leads to them.
fn is_in_place(stamp: &Stamp, prefix: &Path) -> bool {
    stamp.prefix == prefix || disk::resolve(&stamp.prefix) == disk::resolve(prefix)
}

/// Whether the command still exists inside the prefix, and so does the Python that it may need.
fn has_commands(stamp: &Stamp, request: &Request) -> bool {
    let command = stamp.command(request.main_package(), request.command.as_deref());
    let python = stamp.commands.get("python").map(String::as_str).filter(|python| Some(*python) != command);
    command.is_none_or(|command| is_command_in(&stamp.prefix, command))
        && python.is_none_or(|python| stamp.prefix.join(python).exists())
}

/// How this machine differs from what the environment needs, if it does.
fn host_mismatch(stamp: &Stamp, prefix: &Path, host: &Host, home_kind: HomeKind) -> Result<Option<String>> {
    if stamp.subdir != host.subdir.as_str() {
        return Ok(Some(host.subdir.to_string()));
    }
    // Hardware is probed once for each host that shares the home, not on every hit.
    let probe = stamp.needs.iter().any(|need| need.is_hardware()) && !host_marker(prefix).exists();
    let needs: Vec<_> =
        stamp.needs.iter().filter(|need| probe || !need.is_hardware() || host.is_overridden(need)).collect();
    let unmet = host.first_unmet(&needs)?;
    if probe && home_kind == HomeKind::Own && unmet.is_none() {
        let _ = std::fs::write(host_marker(prefix), "");
    }
    Ok(unmet.map(|(_, instead)| instead))
}
