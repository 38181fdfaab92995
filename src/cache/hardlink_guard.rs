//! Protecting the store from a build's scripts, since the prefix's files are hard links into it.
//!
//! Files that scripts tend to edit are replaced by copies while they run. If a script writes to a file that
//! is still linked, the prefix keeps the edit and the stored file is restored.

use std::fs::{File, Metadata, Permissions};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rattler_conda_types::{PrefixRecord, RepoDataRecord};
use rattler_digest::{HashingReader, Sha256};
use rayon::prelude::*;

use super::disk;
use super::temp_dir::TempDir;
use crate::os;

const MAX_COPY_BYTES: u64 = 8 * 1024 * 1024;
const MAX_COPIED_BYTES: u64 = 128 * 1024 * 1024;
/// Nine files in ten are compiled code, headers, pictures or reference data, which scripts leave alone.
/// Copying them and linking them again would take longer than the scripts do.
const STATIC_EXTENSIONS: &str = "a dll dylib enc gif gz h hpp html jpg lib mo msg o otf png pyc pyd pyi rdb rds rdx so \
    svg tcc tcl ttf woff woff2";
const STATIC_FOLDERS: &str = "doc include locale man sysroot terminfo zoneinfo";

const SETTINGS_FOLDERS: &str = "etc ssl var";
const CERTIFICATE_ENDINGS: &str = "cacerts cer crt jks pem";
const SETTINGS_ENDINGS: &str =
    "cfg cnf conf condarc config gitconfig ini npmrc policy properties pth rc security toml yaml yml";
const MAX_SETTINGS_BYTES: u64 = 64 * 1024;

/// Whether people or tools are apt to edit a package's file, so that each environment needs its own copy.
pub fn is_editable(path: &Path, size: u64) -> bool {
    let Some(path) = path.to_str() else { return false };
    let mut steps = path.split(std::path::is_separator);
    let ending = steps.next_back().and_then(|name| name.rsplit('.').next()).unwrap_or_default();
    is_among(ending, CERTIFICATE_ENDINGS)
        || (size <= MAX_SETTINGS_BYTES && is_among(ending, SETTINGS_ENDINGS))
        // As in `lib/R/etc` and `Library/ssl`. Deeper down, these are the names of libraries' modules.
        || steps.take(3).any(|folder| is_among(folder, SETTINGS_FOLDERS))
}

fn is_among(name: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed == name)
}

/// Whether a step is expected to write to the packages' files.
#[derive(Clone, Copy, PartialEq)]
pub enum Writes {
    Likely,
    Unlikely,
}

/// A snapshot of a prefix's files, taken before a step that may write to them.
pub struct HardlinkGuard<'a> {
    prefix: &'a Path,
    files: Vec<WatchedFile<'a>>,
}

struct WatchedFile<'a> {
    record: &'a PrefixRecord,
    entry: &'a PathsEntry,
    before: FileState,
    /// Its path in the store, if it is or was a hard link to that.
    stored: Option<PathBuf>,
    is_copy: bool,
}

/// The metadata that reveals a change to a file.
#[derive(PartialEq)]
struct FileState {
    size: u64,
    modified: Option<SystemTime>,
    permissions: Permissions,
    id: Option<(u64, u64)>,
    /// The ctime. `None` for a hard-linked file, since every new link changes it.
    changed: Option<(i64, i64)>,
}

impl FileState {
    fn of(path: &Path) -> Option<Self> {
        path.symlink_metadata().ok().as_ref().map(Self::from)
    }

    fn from(file: &Metadata) -> Self {
        let inode = os::inode(file);
        Self {
            size: file.len(),
            modified: file.modified().ok(),
            permissions: file.permissions(),
            id: inode.as_ref().map(|inode| inode.id),
            changed: inode.filter(|inode| inode.links == 1).map(|inode| inode.changed),
        }
    }
}

impl<'a> HardlinkGuard<'a> {
    pub fn new(prefix: &'a Path, records: &'a [PrefixRecord], writes: Writes) -> Result<Self> {
        let watch = |record: &'a PrefixRecord, entry: &'a PathsEntry| {
            let file = prefix.join(&entry.relative_path).symlink_metadata().ok()?;
            let may_be_shared =
                entry.path_type == PathType::HardLink && os::inode(&file).is_none_or(|inode| inode.links > 1);
            let stored = record.extracted_package_dir.as_ref().filter(|_| may_be_shared);
            let before = FileState::from(&file);
            // Without inodes, only equal sizes and times tell that the two are one file.
            let is_shared =
                |stored: &PathBuf| before.id.is_some() || FileState::of(stored).as_ref() == Some(&before);
            let stored = stored.map(|package| package.join(entry.path())).filter(is_shared);
            Some(WatchedFile { record, entry, before, stored, is_copy: false })
        };
        let of_record = |record: &'a PrefixRecord| {
            record.paths_data.paths.iter().filter_map(move |entry| watch(record, entry))
        };
        let mut files: Vec<_> = records.par_iter().flat_map_iter(of_record).collect();

        if writes == Writes::Likely {
            let mut shared: Vec<_> = files.par_iter_mut().filter(|file| file.is_worth_copying()).collect();
            shared.sort_by_key(|file| file.before.size);
            let mut total = 0;
            shared.retain(|file| {
                total += file.before.size;
                file.before.size <= MAX_COPY_BYTES && total <= MAX_COPIED_BYTES
            });
            // Copying in path order is faster.
            shared.sort_by_key(|file| &file.entry.relative_path);
            shared.into_par_iter().try_for_each(|file| {
                crate::error::check_interrupt()?;
                let path = prefix.join(&file.entry.relative_path);
                make_private_copy(&path)?;
                (file.before, file.is_copy) = (FileState::from(&fs_err::metadata(path)?), true);
                anyhow::Ok(())
            })?;
        }
        Ok(Self { prefix, files })
    }

    /// Repairs the store, and turns unchanged copies back into hard links. `extract` gives a package's
    /// original files. Returns the recorded paths that have changed in the prefix.
    pub fn finish(self, extract: impl Fn(&RepoDataRecord) -> Result<TempDir>) -> Result<Vec<PathBuf>> {
        let in_prefix = |file: &WatchedFile| self.prefix.join(&file.entry.relative_path);
        let (untouched, changed): (Vec<_>, Vec<_>) = self
            .files
            .par_iter()
            .partition(|file| FileState::of(&in_prefix(file)).as_ref() == Some(&file.before));

        // A shared file that is unchanged in the prefix is unchanged in the store.
        let reached: Vec<_> = changed.par_iter().filter_map(|file| file.edited_original()).collect();
        if !reached.is_empty() {
            // A script may have moved the file, or hard-linked it elsewhere.
            for (path, found) in disk::files(self.prefix) {
                if reached.iter().any(|(_, _, now)| *now == FileState::from(&found)) {
                    make_private_copy(&path)?;
                }
            }
        }
        let mut pristine: Option<(&PrefixRecord, TempDir)> = None;
        for (file, stored, _) in reached {
            let original = || {
                if !pristine.as_ref().is_some_and(|(record, _)| std::ptr::eq(*record, file.record)) {
                    pristine = Some((file.record, extract(&file.record.repodata_record)?));
                }
                Ok(pristine.iter().map(|(_, folder)| folder.path().join(file.entry.path())).collect())
            };
            file.restore(stored, original).with_context(|| {
                format!("a script changed {}, which other environments share", stored.display())
            })?;
        }

        // A failure here only wastes disk space.
        untouched.par_iter().filter(|file| file.is_copy).for_each(|file| {
            let _ = file
                .stored
                .as_ref()
                .map(|stored| replace(&in_prefix(file), |new| std::fs::hard_link(stored, new)));
        });
        Ok(changed.into_iter().map(|file| file.entry.relative_path.clone()).collect())
    }
}

impl WatchedFile<'_> {
    fn is_worth_copying(&self) -> bool {
        let path = &self.entry.relative_path;
        let name = path.file_name().and_then(|name| name.to_str()).unwrap_or_default();
        // As in `libz.so.1.3`.
        let extension = name.split('.').skip(1).filter(|part| part.parse::<u32>().is_err()).last();
        let mut folders = path.parent().into_iter().flatten().filter_map(|folder| folder.to_str());
        // On Windows our copy of an editable file looks like a link, and must not become one afterwards.
        (cfg!(unix) || !is_editable(path, self.before.size))
            && !extension.is_some_and(|extension| is_among(extension, STATIC_EXTENSIONS))
            && !folders.any(|folder| is_among(folder, STATIC_FOLDERS))
            && self.stored.as_deref().and_then(FileState::of).as_ref() == Some(&self.before)
    }

    /// The stored file and its state, if a script changed it through the hard link.
    fn edited_original(&self) -> Option<(&Self, &Path, FileState)> {
        let stored = self.stored.as_deref().filter(|_| !self.is_copy)?;
        let now = FileState::of(stored).filter(|now| now.id == self.before.id)?;
        let before = &self.before;
        let is_same =
            (now.size, now.modified, &now.permissions) == (before.size, before.modified, &before.permissions);
        (!is_same).then_some((self, stored, now))
    }

    /// Writes in place, since other environments link the same inode.
    fn restore(&self, stored: &Path, original: impl FnOnce() -> Result<PathBuf>) -> Result<()> {
        let now = FileState::from(&fs_err::metadata(stored)?);
        if (now.size, now.modified) != (self.before.size, self.before.modified) {
            os::let_owner_write(stored);
            let mut file = fs_err::File::options().read(true).write(true).open(stored)?;
            let mut start = HashingReader::<_, Sha256>::new((&mut file).take(self.before.size));
            io::copy(&mut start, &mut io::sink())?;
            // A file that was only appended to is truncated, without a download.
            if Some(start.finalize().1) != self.entry.sha256 {
                io::Seek::rewind(&mut file)?;
                io::copy(&mut fs_err::File::open(original()?)?, &mut file)?;
            }
            file.set_len(self.before.size)?;
            // Only the owner can set the mtime. A failure just makes the next build hash the file.
            let _ = self.before.modified.map(|time| file.file().set_modified(time));
        }
        if fs_err::metadata(stored)?.permissions() != self.before.permissions {
            fs_err::set_permissions(stored, self.before.permissions.clone())?;
        }
        Ok(())
    }
}

fn make_private_copy(path: &Path) -> Result<()> {
    let copy = |new: &Path| {
        let (mut from, mut to) = (File::open(path)?, File::create_new(new)?);
        let original = from.metadata()?;
        io::copy(&mut from, &mut to)?;
        to.set_modified(original.modified()?)?;
        to.set_permissions(original.permissions())
    };
    replace(path, copy).with_context(|| format!("cannot copy {}", path.display()))
}

pub(super) fn replace(path: &Path, create: impl FnMut(&Path) -> io::Result<()>) -> io::Result<()> {
    let new = tempfile::Builder::new().make_in(path.parent().unwrap_or(path), create)?;
    os::rename(new.path(), path).map(|()| drop(new.keep()))
}
