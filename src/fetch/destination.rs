//! Writing a tar's entries into a folder, and nowhere else.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{ErrorKind, Read};
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Result, ensure};
use tar::{Entry, EntryType};

use super::writer::{NewFile, Writer};
use crate::cache::Files;
use crate::os;

/// 1980, before which FAT file systems have no times.
const EARLIEST_TIME: u64 = 315_532_800;
const OWNER_READS: u32 = 0o400;

/// The path below the archive's root, unless it has a `..`.
pub fn plain_path(path: &Path) -> Option<PathBuf> {
    let steps = path.components().filter(|step| matches!(step, Component::Normal(_)));
    path.components().all(|step| step != Component::ParentDir).then(|| steps.collect())
}

/// The folder that an archive is extracted into.
pub struct Destination {
    root: PathBuf,
    /// Folders known not to be symlinks, which no later entry can replace.
    folders: HashSet<OsString>,
    /// Deferred symlinks and their targets, on Windows, where few users may create any.
    links: Vec<(PathBuf, PathBuf)>,
    writer: Writer,
}

impl Destination {
    pub fn new(folder: &Path) -> Result<Self> {
        // Some Windows file systems cannot canonicalize a path.
        let root = folder.canonicalize().or_else(|_| std::path::absolute(folder))?;
        Ok(Self { writer: Writer::new(root.clone()), root, folders: HashSet::new(), links: Vec::new() })
    }

    pub fn into_files(mut self) -> Result<Files> {
        Ok(self.writer.flush()?.take().unwrap_or_else(|| Files::in_folder(&self.root)))
    }

    pub fn add(&mut self, path: &Path, entry: &mut Entry<impl Read>) -> Result<()> {
        ensure!(os::is_plain_name(path), "Windows does not allow `:` in a name");
        let Some(path) = plain_path(path) else { return Ok(()) };
        let Some(parent) = path.parent() else { return Ok(()) };
        let kind = entry.header().entry_type();
        // Old tars mark a folder by its slash alone. Its mode is left out: we have to write into it.
        if kind.is_dir() || entry.path_bytes().ends_with(b"/") {
            return self.make_folder(&path);
        }
        if kind == EntryType::XGlobalHeader {
            return Ok(());
        }
        self.make_folder(parent)?;
        if cfg!(windows) && kind.is_symlink() {
            let original = entry.link_name()?.filter(|name| os::is_plain_name(name) && !name.has_root());
            self.links
                .extend(original.map(|name| (self.root.join(&path), self.root.join(parent).join(name))));
            return Ok(());
        }
        if kind.is_symlink() || kind.is_hard_link() {
            let (written, target) = (self.writer.flush()?, self.root.join(&path));
            if std::fs::remove_file(&target).is_ok() || kind.is_hard_link() {
                *written = None;
            }
            entry.set_preserve_mtime(false);
            entry.unpack_in(&self.root)?;
            if let Some(written) = written {
                written.0.extend(target.symlink_metadata().map(|link| (path.into(), link)));
            }
            return Ok(());
        }
        let (header, size) = (entry.header(), entry.size());
        let mode = header.mode().unwrap_or(0o644) & 0o777 | OWNER_READS;
        let modified =
            UNIX_EPOCH.checked_add(Duration::from_secs(header.mtime().unwrap_or(0).max(EARLIEST_TIME)));
        self.writer.add(NewFile { path, mode, modified }, entry, size)
    }

    /// Puts a copy in place of each symlink that leads to a file of the package, perhaps through others.
    pub fn copy_links(&mut self) -> Result<()> {
        let written = self.writer.flush()?;
        let is_in_package = |path: &Path| {
            std::path::absolute(path).is_ok_and(|real| real.starts_with(&self.root) && real.is_file())
        };
        while let Some(ready) = self.links.iter().position(|(_, original)| is_in_package(original)) {
            let (link, original) = self.links.swap_remove(ready);
            fs_err::copy(original, link)?;
            *written = None;
        }
        Ok(())
    }

    fn make_folder(&mut self, folder: &Path) -> Result<()> {
        let Some(parent) = folder.parent().filter(|_| !self.folders.contains(folder.as_os_str())) else {
            return Ok(());
        };
        self.make_folder(parent)?;
        let path = self.root.join(folder);
        match std::fs::create_dir(&path) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error.into()),
            Err(_) if path.is_symlink() => {
                // A buffered file may be about to replace this symlink.
                *self.writer.flush()? = None;
                let stays_inside = path.canonicalize()?.starts_with(&self.root);
                ensure!(stays_inside, "{} is a symlink out of the package", folder.display());
            }
            _ if parent.as_os_str().is_empty() || self.folders.contains(parent.as_os_str()) => {
                self.folders.insert(folder.into());
            }
            _ => {}
        }
        Ok(())
    }
}
