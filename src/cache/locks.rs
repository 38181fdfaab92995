//! File locks that coordinate processes' use of the home.
//!
//! An [`ExclusiveLock`] is held while an environment or package is built or removed, and a [`SharedLock`]
//! while it is in use. An exclusive holder deletes the lock file, so whoever takes a lock checks that the
//! path still names the locked file.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::Result;

use super::home::{ENVS, Home, LOCKS};
use super::temp_dir::Leftover;
use super::{disk, owner};
use crate::{error, os};

/// The name of the shared lock that builds hold on the package store and the download caches.
pub const STORE: &str = "store";
const HEARTBEAT: Duration = Duration::from_secs(5);
const ABANDONED_AFTER_SECONDS: u64 = 60;

/// The sole right to build or remove an entry. Released on drop.
pub struct ExclusiveLock {
    path: PathBuf,
    file: Option<File>,
    /// Dropping it stops the thread that keeps an owner file fresh.
    heartbeat: Option<mpsc::Sender<()>>,
}

impl ExclusiveLock {
    /// Whether it is the file system's lock, and not an owner file.
    pub(super) fn is_native(&self) -> bool {
        self.heartbeat.is_none()
    }
}

impl Drop for ExclusiveLock {
    fn drop(&mut self) {
        self.file.take().into_iter().for_each(|file| os::delete_lock_file(file, &self.path));
    }
}

/// Marks an entry as in use. Empty if the home is read-only or has no file locks, where a hit still works.
#[derive(Default)]
pub struct SharedLock(Option<File>);

impl SharedLock {
    pub fn keep_across_exec(&self) {
        self.0.iter().for_each(os::keep_across_exec);
    }
}

/// Proof that nobody holds the [`SharedLock`]. It blocks hits, so it is held only for a rename.
pub struct RemovalLock {
    path: PathBuf,
    file: Option<File>,
}

impl RemovalLock {
    /// Also deletes the lock file, once what it guarded is gone.
    pub fn close(self) {
        self.file.into_iter().for_each(|file| os::delete_lock_file(file, &self.path));
    }
}

fn create(path: &Path) -> io::Result<File> {
    os::open_lock_file(File::options().read(true).write(true).create(true).truncate(false), path)
}

fn open(path: &Path) -> io::Result<File> {
    os::open_lock_file(File::options().read(true), path)
}

fn is_still_at(file: &File, path: &Path) -> bool {
    matches!((file.metadata(), path.metadata()), (Ok(held), Ok(named)) if disk::is_same_file(&held, &named))
}

/// A home's lock files.
#[derive(Clone, Copy)]
pub(super) struct Locks<'a>(pub &'a Home);

impl Locks<'_> {
    fn file(&self, subject: &str, kind: &str) -> PathBuf {
        self.0.path(LOCKS).join(format!("{subject}.{kind}"))
    }

    /// Blocks until the lock is free. Calls `on_wait` once if another process holds it.
    pub fn lock_exclusive(&self, subject: &str, on_wait: impl FnOnce()) -> Result<ExclusiveLock> {
        let mut on_wait = Some(on_wait);
        loop {
            if let Some(lock) = self.try_lock_exclusive(subject)? {
                return Ok(lock);
            }
            on_wait.take().into_iter().for_each(|announce| announce());
            error::check_interrupt()?;
            std::thread::sleep(disk::POLL_INTERVAL);
        }
    }

    pub fn try_lock_exclusive(&self, subject: &str) -> Result<Option<ExclusiveLock>> {
        let path = self.file(subject, "build");
        loop {
            self.0.folder(LOCKS)?;
            let file = create(&path).map_err(|error| self.0.unwritable(error))?;
            match file.try_lock() {
                Ok(()) if is_still_at(&file, &path) => {
                    return Ok(Some(ExclusiveLock { path, file: Some(file), heartbeat: None }));
                }
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Ok(None),
                Err(TryLockError::Error(_)) => {
                    let _ = std::fs::remove_file(&path);
                    return claim(self.file(subject, "owner")).map_err(|error| self.0.unwritable(error));
                }
            }
        }
    }

    pub fn is_locked(&self, subject: &str) -> bool {
        let held = |file: File| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
        open(&self.file(subject, "build")).is_ok_and(held)
            || is_claimed(&self.file(subject, "owner")) == Some(true)
    }

    /// Marks `subject` as in use. Its lock file is made only if `should_exist` says so.
    pub fn lock_shared(&self, subject: &str, should_exist: impl Fn() -> bool) -> SharedLock {
        let path = self.file(subject, "use");
        let make = || should_exist().then(|| self.0.folder(LOCKS).ok().and_then(|_| create(&path).ok()))?;
        while let Some(file) = open(&path).ok().or_else(make) {
            if file.lock_shared().is_err() {
                break;
            }
            if is_still_at(&file, &path) {
                return SharedLock(Some(os::move_high(file)));
            }
        }
        SharedLock(None)
    }

    /// Whether the process that made `leftover` is still working on it.
    pub fn is_active(&self, leftover: &Leftover) -> bool {
        !leftover.is_replaced && self.is_locked(&leftover.subject)
    }

    /// `None` while someone holds a shared lock on `subject`.
    pub fn try_lock_for_removal(&self, subject: &str) -> Option<RemovalLock> {
        let path = self.file(subject, "use");
        loop {
            let Ok(file) = create(&path) else {
                return (!self.is_in_use(subject)).then_some(RemovalLock { path, file: None });
            };
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => return None,
                Ok(()) if !is_still_at(&file, &path) => {}
                _ => return Some(RemovalLock { path, file: Some(file) }),
            }
        }
    }

    pub fn is_in_use(&self, subject: &str) -> bool {
        let path = self.file(subject, "use");
        // NFS grants an exclusive lock only on a file that is open for writing.
        let file = File::options().write(true).open(&path).or_else(|_| File::open(&path));
        file.is_ok_and(|file| matches!(file.try_lock(), Err(TryLockError::WouldBlock)))
    }

    /// Deletes the lock files that killed processes and removed environments left.
    pub fn sweep(&self) {
        for (name, _) in disk::children(&self.0.path(LOCKS)) {
            match name.rsplit_once('.') {
                Some((subject, "build" | "owner")) => drop(self.try_lock_exclusive(subject)),
                Some((subject, "use")) if !self.0.path(ENVS).join(subject).exists() => {
                    self.try_lock_for_removal(subject).into_iter().for_each(RemovalLock::close);
                }
                _ => {}
            }
        }
    }
}

/// The fallback for file systems without locks: a file that only one process can create. It names its owner,
/// who touches it regularly so that other hosts can tell it is alive.
fn claim(path: PathBuf) -> io::Result<Option<ExclusiveLock>> {
    if is_claimed(&path) == Some(false) {
        // Only one waiter may delete the stale file: a second would delete the first one's new lock.
        let lock = path.with_extension("clearing");
        if File::create_new(&lock).is_ok() {
            if is_claimed(&path) == Some(false) {
                let _ = std::fs::remove_file(&path);
            }
            std::fs::remove_file(&lock)?;
        } else if disk::modified(&lock).is_some_and(|time| disk::age(time) > HEARTBEAT.as_secs()) {
            let _ = std::fs::remove_file(&lock);
        }
    }
    let mut file = match File::create_new(&path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(None),
        file => file?,
    };
    let written = io::Write::write_all(&mut file, owner::tag().as_bytes());
    let (heartbeat, stopped) = mpsc::channel();
    let lock = ExclusiveLock { path: path.clone(), file: Some(file), heartbeat: Some(heartbeat) };
    std::thread::spawn(move || {
        while stopped.recv_timeout(HEARTBEAT) == Err(mpsc::RecvTimeoutError::Timeout) {
            let _ = os::touch(&path);
        }
    });
    written.map(|()| Some(lock))
}

/// Whether an owner file's process is still there; `None` if there is no such file.
fn is_claimed(path: &Path) -> Option<bool> {
    let fresh = disk::age(disk::modified(path)?) < ABANDONED_AFTER_SECONDS;
    Some(fresh && owner::is_alive(&std::fs::read_to_string(path).ok()?) != Some(false))
}
