//! Writing a tar's entries into a folder, and nowhere else.

use std::collections::HashSet;
use std::ffi::OsString;
use std::io::{ErrorKind, Read};
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use tar::{Entry, EntryType};

use super::writer::{NewFile, Writer};
use crate::cache::{Files, beneath};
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
    /// Folders with no symlink on the way to them. No later entry can replace a folder.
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
        let Some((parent, name)) = path.parent().zip(path.file_name()) else { return Ok(()) };
        let kind = entry.header().entry_type();
        // Old tars mark a folder by its slash alone. Its mode is left out: we have to write into it.
        if kind.is_dir() || entry.path_bytes().ends_with(b"/") {
            return self.make_folder(&path).map(drop);
        }
        if kind == EntryType::XGlobalHeader {
            return Ok(());
        }
        let parent = self.make_folder(parent)?;
        let path = parent.join(name);
        if cfg!(windows) && kind.is_symlink() {
            let original = entry.link_name()?.filter(|name| os::is_plain_name(name) && !name.has_root());
            self.links
                .extend(original.map(|name| (self.root.join(&path), self.root.join(parent).join(name))));
            return Ok(());
        }
        if kind.is_symlink() || kind.is_hard_link() {
            let original = entry.link_name()?.context("the link has no target")?;
            let (written, link) = (self.writer.flush()?, self.root.join(&path));
            if std::fs::remove_file(&link).is_ok() || kind.is_hard_link() {
                *written = None;
            }
            if kind.is_symlink() {
                os::symlink(&original, &link)?;
            } else {
                let original = beneath::entry(&self.root, &original).filter(|_| os::is_plain_name(&original));
                fs_err::hard_link(original.context("it is a hard link out of the package")?, &link)?;
            }
            if let Some(written) = written {
                written.0.extend(link.symlink_metadata().map(|link| (path.into(), link)));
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

    /// Returns the path at which the folder really is. Everything is written at such paths.
    fn make_folder(&mut self, folder: &Path) -> Result<PathBuf> {
        let steps = folder.parent().zip(folder.file_name());
        let Some((parent, name)) = steps.filter(|_| !self.folders.contains(folder.as_os_str())) else {
            return Ok(folder.into());
        };
        let mut real = self.make_folder(parent)?.join(name);
        match std::fs::create_dir(self.root.join(&real)) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error.into()),
            Err(_) => {
                // A buffered file may be about to replace what is there, and a file may get two names.
                *self.writer.flush()? = None;
                let found = beneath::resolve(&self.root, &real);
                let found =
                    found.with_context(|| format!("{} is a symlink out of the package", folder.display()))?;
                ensure!(found.is_dir(), "{} is not a folder", folder.display());
                real = found.strip_prefix(&self.root)?.into();
            }
            Ok(()) => {}
        }
        self.folders.insert(real.clone().into());
        Ok(real)
    }
}
