//! Walking, measuring, copying and deleting trees. None of these follows a symlink.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use filetime::FileTime;
use rayon::prelude::*;
use walkdir::WalkDir;

use super::beneath;
use crate::os;

/// How often to poll while waiting for another process.
pub const POLL_INTERVAL: Duration = Duration::from_millis(15);

/// A folder's entries by name, sorted. A missing folder has none.
pub fn children(folder: &Path) -> Vec<(String, fs::DirEntry)> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut named: Vec<_> =
        entries.filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry))).collect();
    named.sort_by(|a, b| a.0.cmp(&b.0));
    named
}

/// The entries that are folders, not symlinks to folders.
pub fn subfolders(folder: &Path) -> impl Iterator<Item = (String, PathBuf)> + use<> {
    let real =
        children(folder).into_iter().filter(|(_, entry)| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    real.map(|(name, entry)| (name, entry.path()))
}

pub fn files(root: &Path) -> impl Iterator<Item = (PathBuf, Metadata)> + use<> {
    let entries = WalkDir::new(root).follow_root_links(false).into_iter().flatten();
    entries
        .filter(|entry| !entry.file_type().is_dir())
        .filter_map(|entry| Some((entry.path().to_owned(), entry.metadata().ok()?)))
}

/// A tree's files and symlinks, by relative path.
#[derive(Default)]
pub struct Files(pub HashMap<OsString, Metadata>);

impl Files {
    pub fn in_folder(root: &Path) -> Self {
        Self(files_below(root, Path::new("")).into_iter().collect())
    }
}

/// Reads folders in parallel, since a build waits for this.
fn files_below(root: &Path, inner: &Path) -> Vec<(OsString, Metadata)> {
    let (mut files, mut folders) = (Vec::new(), Vec::new());
    for entry in fs::read_dir(root.join(inner)).into_iter().flatten().flatten() {
        let path = inner.join(entry.file_name());
        match entry.metadata() {
            Ok(found) if found.is_dir() => folders.push(path),
            found => files.extend(found.map(|file| (path.into(), file))),
        }
    }
    files.par_extend(folders.par_iter().flat_map_iter(|folder| files_below(root, folder)));
    files
}

pub fn modified(path: &Path) -> Option<SystemTime> {
    path.symlink_metadata().ok()?.modified().ok()
}

/// Seconds since `time`; zero if it is in the future.
pub fn age(time: SystemTime) -> u64 {
    time.elapsed().unwrap_or_default().as_secs()
}

#[derive(Default)]
pub struct Size {
    pub files: u64,
    pub total: u64,
    /// What deleting the trees frees: the bytes of files with no hard link elsewhere.
    pub exclusive: u64,
}

impl Size {
    pub(super) fn of(files: impl IntoIterator<Item = (PathBuf, Metadata)>) -> Self {
        let mut size = Self::default();
        let mut names_seen = HashMap::new();
        for (path, file) in files {
            let (seen, links) =
                os::inode_at(&path, &file).filter(|inode| inode.links > 1).map_or((1, 1), |inode| {
                    (*names_seen.entry(inode.id).and_modify(|seen| *seen += 1).or_insert(1), inode.links)
                });
            size.files += 1;
            size.total += if seen == 1 { file.len() } else { 0 };
            size.exclusive += if seen == links { file.len() } else { 0 };
        }
        size
    }
}

pub fn measure<'a>(roots: impl IntoIterator<Item = &'a Path>) -> Size {
    Size::of(roots.into_iter().flat_map(files))
}

/// Copies what is in `from` into the existing folder `to`.
pub fn copy_tree(from: &Path, to: &Path) -> anyhow::Result<()> {
    for entry in WalkDir::new(from).min_depth(1) {
        crate::error::check_interrupt()?;
        let entry = entry?;
        let target = to.join(entry.path().strip_prefix(from)?);
        if entry.file_type().is_dir() {
            fs_err::create_dir(target)?;
        } else if entry.file_type().is_symlink() {
            copy_contained_symlink(from, entry.path().strip_prefix(from)?, &target)?;
        } else {
            copy_file(entry.path(), &target)?;
        }
    }
    Ok(())
}

pub fn copy_file(from: &Path, to: &Path) -> io::Result<()> {
    fs_err::copy(from, to)?;
    // Python's bytecode is valid only for a source with the same mtime.
    let _ = filetime::set_file_mtime(to, FileTime::from_last_modification_time(&from.metadata()?));
    Ok(())
}

/// Copies the symlink at `link` in `root`. Where none can be made, copies the file in `root` that it leads to.
pub fn copy_contained_symlink(root: &Path, link: &Path, to: &Path) -> io::Result<()> {
    os::symlink(&fs_err::read_link(root.join(link))?, to).or_else(|error| {
        let file = beneath::resolve(root, link).filter(|_| to.symlink_metadata().is_err()).ok_or(error)?;
        fs_err::copy(file, to).map(drop)
    })
}

/// Deletes a tree or a file, including the read-only folders that some packages have.
pub fn remove(path: &Path) -> io::Result<()> {
    let attempt = || {
        let is_folder = path.symlink_metadata().is_ok_and(|entry| entry.is_dir());
        match if is_folder { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        }
    };
    attempt().or_else(|_| {
        let entries = WalkDir::new(path).follow_root_links(false).into_iter().flatten();
        entries.filter(|entry| entry.file_type().is_dir()).for_each(|folder| os::make_private(folder.path()));
        attempt()
    })
}

/// Moves `new` to `target`, and the old `target`, if any, to `new`.
pub fn swap_in(new: &Path, target: &Path) -> io::Result<()> {
    if target.symlink_metadata().is_err() {
        return os::rename(new, target);
    }
    if os::exchange(new, target).is_ok() {
        return Ok(());
    }
    let mut aside = new.as_os_str().to_owned();
    aside.push("0");
    let aside = Path::new(&aside);
    os::rename(target, aside)?;
    os::rename(new, target).inspect_err(|_| _ = os::rename(aside, target))?;
    os::rename(aside, new)
}

/// Canonicalizes a path that may not exist yet.
pub fn resolve(path: &Path) -> PathBuf {
    let by_parent = || Some(resolve(path.parent()?).join(path.file_name()?));
    path.canonicalize().ok().or_else(by_parent).unwrap_or_else(|| path.to_owned())
}

pub fn is_same_file(one: &Metadata, other: &Metadata) -> bool {
    os::inode(one).map(|inode| inode.id) == os::inode(other).map(|inode| inode.id)
}

/// Whether files in `folder` can be written and locked.
pub fn can_lock_in(folder: &Path) -> bool {
    tempfile::tempfile_in(folder).is_ok_and(|file| file.try_lock().is_ok())
}
