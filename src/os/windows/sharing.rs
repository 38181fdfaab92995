//! Files that another process has open, which here stops them from being renamed or deleted.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_DIR_NOT_EMPTY, ERROR_LOCK_VIOLATION, ERROR_SHARING_VIOLATION,
};
use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_DELETE_ON_CLOSE, FILE_SHARE_READ, FILE_SHARE_WRITE};

/// A virus scanner can take many seconds over a package's worth of new programs.
const SCAN_LIMIT: Duration = Duration::from_secs(30);
const DELETION_LIMIT: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_millis(250);

/// Also true for a hard link to a program that is running from another environment.
pub fn is_sharing_violation(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error().map(i32::cast_unsigned),
        Some(ERROR_ACCESS_DENIED | ERROR_SHARING_VIOLATION | ERROR_LOCK_VIOLATION | ERROR_DIR_NOT_EMPTY)
    )
}

/// Repeats `attempt` while it fails with an [`is_sharing_violation`] error and `may_pass` says that waiting can help.
fn retry_while_held<T>(
    limit: Duration,
    may_pass: impl Fn() -> bool,
    attempt: impl Fn() -> io::Result<T>,
) -> io::Result<T> {
    let start = Instant::now();
    loop {
        let outcome = attempt();
        let limit = if super::interrupted() { limit.min(crate::os::CHILDREN_END_WITHIN) } else { limit };
        if !outcome.as_ref().is_err_and(is_sharing_violation) || start.elapsed() > limit {
            return outcome;
        }
        if !may_pass() {
            return attempt();
        }
        std::thread::sleep(start.elapsed().clamp(Duration::from_millis(1), LONGEST_PAUSE));
    }
}

pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    // A folder or a read-only file at `to` gives the same error, and waiting does not help.
    let is_blocked = || to.metadata().is_ok_and(|found| found.is_dir() || found.permissions().readonly());
    // Not `fs_err`, which hides the error's code.
    retry_while_held(SCAN_LIMIT, || !is_blocked(), || std::fs::rename(from, to)).map_err(|cause| {
        io::Error::new(cause.kind(), format!("cannot rename {} to {}: {cause}", from.display(), to.display()))
    })
}

/// Opens without `FILE_SHARE_DELETE`, so that nobody can delete the file while it is open.
pub fn open_lock_file(options: &mut OpenOptions, path: &Path) -> io::Result<File> {
    options.share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE);
    // A file that is being deleted denies access for a moment.
    retry_while_held(DELETION_LIMIT, || !matches!(path.try_exists(), Ok(false)), || options.open(path))
}

/// The file stays if another process has it open.
pub fn delete_lock_file(file: File, path: &Path) {
    let _ = file.unlock();
    drop(file);
    let _ = std::fs::remove_file(path);
}

/// A folder cannot be locked here, so this holds a file in it that goes when it is closed.
pub fn try_lock_folder(folder: &Path) -> io::Result<File> {
    let (path, mut options) = (folder.join(".conda-exec-editing"), File::options());
    // `create_new` follows no link, and fails for as long as another process has the file.
    options.write(true).create_new(true).share_mode(0).custom_flags(FILE_FLAG_DELETE_ON_CLOSE);
    options.open(&path).map_err(|error| {
        let is_taken = error.kind() == io::ErrorKind::AlreadyExists
            || error.raw_os_error() == Some(ERROR_SHARING_VIOLATION.cast_signed());
        if !is_taken {
            return error;
        }
        // This succeeds only for a file that a power cut has left, or that came with a clone.
        match std::fs::remove_file(&path) {
            Err(error) if path.is_dir() => error,
            _ => io::ErrorKind::WouldBlock.into(),
        }
    })
}
