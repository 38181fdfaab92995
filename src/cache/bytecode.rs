//! Python bytecode, cached among the notes on a stored package, for each Python version.
//!
//! A file is named after its source's hash and mtime, so it cannot be stale. Its name and a checksum are
//! appended to it; Python ignores them and every build checks them.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use rattler_digest::{Sha256, Sha256Hash, compute_bytes_digest};
use rayon::prelude::*;

use super::disk;
use super::home::notes_of;
use super::stamp::write;

const MARK: &[u8] = b"conda-exec";
const HASH_BYTES: usize = 16;

/// Where a stored package's bytecode is, in a subfolder for each Python version.
pub(super) fn folder(package: &Path) -> PathBuf {
    notes_of(package).join("bytecode")
}

/// Gives a copy of a package the original's bytecode. A failure only means compiling it again.
pub(super) fn copy(original: &Path, copy: &Path) {
    if folder(original).exists() && fs::create_dir(folder(copy)).is_ok() {
        let _ = disk::copy_tree(&folder(original), &folder(copy));
    }
}

/// The cached bytecode file of one source file.
pub struct StoredBytecode {
    folder: PathBuf,
    name: String,
}

impl StoredBytecode {
    pub fn new(package: &Path, python_version: &str, source: &Sha256Hash, time: u32) -> Self {
        let name = format!("{}-{time}.pyc", hex::encode(&source[..HASH_BYTES]));
        Self { folder: folder(package).join(python_version), name }
    }

    fn path(&self) -> PathBuf {
        self.folder.join(&self.name)
    }

    /// Empties a damaged file, so that Python ignores it in the environments that already link it.
    pub fn is_intact(&self) -> bool {
        let path = self.path();
        let Ok(content) = fs::read(&path) else { return false };
        let is_intact = checked(&content).is_some_and(|content| content.ends_with(self.name.as_bytes()));
        if !is_intact && !path.is_symlink() {
            let _ = File::options().write(true).truncate(true).open(&path);
        }
        is_intact
    }

    pub fn write(&self, mut code: Vec<u8>) -> io::Result<()> {
        code.extend(self.name.as_bytes());
        let checksum = compute_bytes_digest::<Sha256>(&code);
        code.extend([&checksum[..HASH_BYTES], MARK].concat());
        fs::create_dir_all(&self.folder)?;
        write(&self.path(), &code)
    }

    /// Leaves alone what Python has already written at `file`.
    pub fn link(&self, file: &Path) -> io::Result<()> {
        match fs::hard_link(self.path(), file) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => write(file, &fs::read(self.path())?),
            _ => Ok(()),
        }
    }
}

/// A source file's mtime, as a `.pyc` header records it.
pub fn source_time(path: &Path) -> Option<u32> {
    Some(disk::modified(path)?.duration_since(UNIX_EPOCH).ok()?.as_secs() as u32)
}

/// The content before the checksum, if the checksum matches.
fn checked(content: &[u8]) -> Option<&[u8]> {
    let (content, checksum) = content.strip_suffix(MARK)?.split_last_chunk::<HASH_BYTES>()?;
    compute_bytes_digest::<Sha256>(content).starts_with(checksum).then_some(content)
}

/// The files of `prefix` that came from `packages`' stored bytecode, and are damaged. Paths are relative.
pub(super) fn damaged<'a>(prefix: &Path, packages: impl Iterator<Item = &'a Path>) -> Vec<PathBuf> {
    let unchecked = |roots: Vec<PathBuf>| {
        let files = roots.iter().flat_map(|root| disk::files(root));
        let files = files.filter(|(_, file)| file.is_file()).map(|(path, _)| path);
        let files: Vec<_> = files.filter(|path| path.extension().is_some_and(|end| end == "pyc")).collect();
        let read = files.into_par_iter().filter_map(|path| Some((fs::read(&path).ok()?, path)));
        read.filter(|(content, _)| !content.is_empty() && checked(content).is_none())
    };
    // A truncated file has no `MARK`, so it is recognized by matching a damaged file in the store.
    let stored = packages.map(folder).collect();
    let corrupt: HashSet<_> = unchecked(stored).map(|(content, _)| content).collect();
    unchecked(vec![prefix.to_owned()])
        .filter(|(content, _)| content.ends_with(MARK) || corrupt.contains(content))
        .filter_map(|(_, path)| Some(path.strip_prefix(prefix).ok()?.to_owned()))
        .collect()
}

/// A package's bytecode folders for Python versions that are not among the package ids in `used`.
pub(super) fn for_other_pythons(package: &Path, used: &[&str]) -> Vec<PathBuf> {
    let is_used = |version: &str| {
        let start = format!("python-{version}-");
        used.iter().any(|id| id.starts_with(&start))
    };
    disk::subfolders(&folder(package))
        .filter(|(version, _)| !is_used(version))
        .map(|(_, path)| path)
        .collect()
}
