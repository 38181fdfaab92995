//! Cache lookup: finding a finished environment that this machine can run.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::home::Home;
use super::locks::{Locks, SharedLock};
use super::stamp::{HISTORY, STAMP, Stamp, host_marker, stays_inside};
use super::{disk, flush, successors, verify};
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
    /// The key to build under, and what is wrong with the finished environment that it has, if any.
    Miss {
        key: Key,
        fault: Option<Fault>,
    },
}

/// Why an environment has to be linked again, from the same packages.
pub enum Fault {
    /// It was moved, or its command is gone.
    Misplaced,
    /// With the first sign of the damage.
    Damaged(String),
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
                None => return Ok(Lookup::Miss { key, fault: None }),
            }
            continue;
        };
        if let Some(difference) = host_mismatch(&stamp, &prefix, &request.rules.host, home_kind)? {
            // From the key that was asked for, so that the result does not depend on successors.
            asked = asked.for_other_host(&difference);
            key = asked.clone();
        } else if let Err(fault) = check(&stamp, &prefix, request, home_kind) {
            return Ok(Lookup::Miss { key, fault: Some(fault) });
        } else {
            return Ok(Lookup::Hit(Box::new(Environment {
                key,
                stamp,
                shared_lock,
                is_new: false,
                home_kind,
            })));
        }
    }
}

fn check(stamp: &Stamp, prefix: &Path, request: &Request, home_kind: HomeKind) -> Result<(), Fault> {
    // The path that is baked into the files has to lead to them.
    if stamp.prefix != prefix && disk::resolve(&stamp.prefix) != disk::resolve(prefix) {
        return Err(Fault::Misplaced);
    }
    check_commands(stamp, request)?;
    let is_intact = || verify::survived(prefix, stamp);
    let may_run = stamp.flush.as_ref().is_none_or(|flush| !flush.is_suspect(prefix))
        || if home_kind == HomeKind::Own { flush::clear_if(prefix, is_intact) } else { is_intact() };
    if may_run { Ok(()) } else { Err(Fault::Damaged("its files did not all reach the disk".into())) }
}

/// The command has to be inside the prefix and of its recorded size, and so has the Python that it may need.
/// An empty file would run as a shell script, and succeed.
fn check_commands(stamp: &Stamp, request: &Request) -> Result<(), Fault> {
    let command = stamp.command(request.main_package(), request.command.as_deref());
    let python = stamp.commands.get("python").map(String::as_str).filter(|python| Some(*python) != command);
    for file in command.into_iter().chain(python) {
        let path = stamp.prefix.join(file);
        let found = path.metadata().map_err(|_| Fault::Misplaced)?;
        let can_run = if cfg!(windows) { found.is_file() } else { os::has_execute_bit(&found) };
        if Some(file) == command && !(can_run && stays_inside(&stamp.prefix, &path)) {
            return Err(Fault::Misplaced);
        }
        if stamp.size_of(file).map_or(found.len() == 0, |size| size != found.len()) {
            return Err(Fault::Damaged(format!("the size of {file} has changed")));
        }
        // An entry point's `.exe` only starts the script beside it.
        if cfg!(windows)
            && let Some(script) = file.strip_suffix(".exe").map(|stem| format!("{stem}-script.py"))
            && stamp.site_packages.is_some()
            && stamp.prefix.join(&script).metadata().is_ok_and(|found| found.len() == 0)
        {
            return Err(Fault::Damaged(format!("{script} is empty")));
        }
    }
    Ok(())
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
