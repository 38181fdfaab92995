//! Changing the user's files: only those that we meant, only if they are as we read them, and all or none.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};

use crate::draft::{self, Draft};
use crate::error::{self, Hint};
use crate::{events, os, text};

const MAX_LINKS: usize = 40;

/// A file, which need not exist, as it was when we read it.
#[derive(PartialEq)]
pub struct UserFile {
    path: PathBuf,
    /// With symlinks resolved.
    target: PathBuf,
    saved: Option<Vec<u8>>,
    limit_mb: u64,
}

/// What is to become of a file.
pub enum Content {
    Unchanged,
    Bytes(Vec<u8>),
    Deleted,
}

impl UserFile {
    /// Reads a file that is to be changed. A clone may have put a symlink there, so one is followed only to a
    /// file that `is_of_kind`, or to a new file inside its own folder. `kind` names that in the error.
    pub fn open(path: &Path, limit_mb: u64, kind: &str, is_of_kind: impl Fn(&str) -> bool) -> Result<Self> {
        let file = Self::read(path, limit_mb)?;
        let text = file.text();
        let may_follow = || match text.trim() {
            "" => is_in_work_tree(&file.target, &folder_of(path)),
            _ => is_of_kind(&text),
        };
        if path.is_symlink() && !may_follow() {
            let error =
                anyhow!("{} is a link to {}, which is not {kind}", path.display(), file.target.display());
            return Err(error.hint("remove the link, and run this again"));
        }
        Ok(file)
    }

    fn read(path: &Path, limit_mb: u64) -> Result<Self> {
        let target = resolve(path).with_context(|| format!("cannot read {}", path.display()))?;
        let exists = target.try_exists().with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(!exists || target.is_file(), "{} is not a regular file", path.display());
        let saved = exists.then(|| text::read_limited(path, limit_mb)).transpose()?;
        Ok(Self { path: path.to_owned(), target, saved, limit_mb })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Empty if the file does not exist.
    pub fn bytes(&self) -> &[u8] {
        self.saved.as_deref().unwrap_or_default()
    }

    pub fn text(&self) -> String {
        text::decode(self.bytes())
    }

    /// `text` in the file's encoding and with its line ends, which a checkout may have changed.
    pub fn encoded(&self, text: &str) -> Content {
        Content::Bytes(text::encode_like(self.bytes(), text))
    }

    pub fn differs_from(&self, content: &Content) -> bool {
        match content {
            Content::Unchanged => false,
            Content::Bytes(bytes) => self.saved.as_ref() != Some(bytes),
            Content::Deleted => self.saved.is_some(),
        }
    }

    fn check_unchanged(&self) -> Result<()> {
        if Self::read(&self.path, self.limit_mb)? != *self {
            let error =
                anyhow!("{} has changed since it was read, so nothing was written", self.path.display());
            return Err(error.hint("run this again"));
        }
        Ok(())
    }

    /// Writes the new content beside the file. `None` stands for no file.
    fn stage(&self, bytes: Option<&[u8]>) -> Result<Option<Draft>> {
        let (path, limit_mb) = (self.path.display(), self.limit_mb);
        let fits = bytes.is_none_or(|bytes| bytes.len() as u64 <= limit_mb << 20);
        ensure!(fits, "{path} would be larger than the limit of {limit_mb} MB");
        bytes
            .map(|bytes| Draft::new(&self.target, bytes))
            .transpose()
            .with_context(|| format!("cannot write {path}"))
    }

    fn put(&self, staged: Option<Draft>) -> Result<()> {
        match staged {
            Some(staged) => staged.put(),
            None => std::fs::remove_file(&self.target),
        }
        .with_context(|| format!("cannot write {}", self.path.display()))
    }
}

/// Makes all of the changes or none. Fails if any of the files has changed since it was read.
pub fn commit(changes: &[(&UserFile, Content)]) -> Result<()> {
    let _signals = os::Signals::catch();
    let mut staged = Vec::new();
    for (file, content) in changes.iter().filter(|(file, content)| file.differs_from(content)) {
        let bytes = if let Content::Bytes(bytes) = content { Some(&bytes[..]) } else { None };
        staged.push((file, file.stage(bytes)?));
    }
    // The way back is staged too, since the disk may be full by the time that it is needed.
    let earlier = staged.split_last().map_or(&[][..], |(_, earlier)| earlier);
    let backups = earlier.iter().map(|(file, _)| Ok((*file, file.stage(file.saved.as_deref())?)));
    let backups: Vec<_> = backups.collect::<Result<_>>()?;
    changes.iter().try_for_each(|(file, _)| file.check_unchanged())?;
    error::check_interrupt()?;
    for (done, (file, new)) in staged.into_iter().enumerate() {
        if let Err(error) = file.put(new) {
            let undone = backups.into_iter().take(done).try_for_each(|(file, old)| file.put(old));
            return undone.and(Err(error));
        }
    }
    Ok(())
}

/// Locks a folder against our other processes, whichever cache they use, and leaves nothing in it. Says `waiting`
/// if it has to. `None` where the file system has no such locks.
pub fn wait_for_folder(folder: &Path, waiting: &str) -> Result<Option<File>> {
    draft::sweep(folder);
    let mut has_said = false;
    loop {
        match os::try_lock_folder(folder) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => error::check_interrupt()?,
            outcome => return Ok(outcome.ok()),
        }
        if !std::mem::replace(&mut has_said, true) {
            events::status(waiting);
        }
        std::thread::sleep(Duration::from_millis(25));
    }
}

/// Replaces a file in one step, keeping its mode and any symlink to it.
pub fn replace(path: &Path, content: &[u8]) -> Result<()> {
    let write = || Draft::new(&resolve(path)?, content)?.put();
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// The file that a write to `path` would reach, even if it does not exist yet.
pub fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let folder = folder_of(&path);
        if !path.is_symlink() {
            return Ok(path.file_name().map_or_else(|| path.clone(), |name| folder.join(name)));
        }
        path = folder.join(path.read_link()?);
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

fn folder_of(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().unwrap_or(&path);
    dunce::canonicalize(folder).unwrap_or_else(|_| folder.to_owned())
}

/// Whether `file` is below `folder`, and has no hidden name there: those are git's and other programs' settings.
fn is_in_work_tree(file: &Path, folder: &Path) -> bool {
    file.strip_prefix(folder)
        .is_ok_and(|below| below.iter().all(|name| !name.as_encoded_bytes().starts_with(b".")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_after_the_first_file_undoes_that() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        std::fs::write(&path, "old").unwrap();
        // Deleting one file twice fails at the second step.
        let file = UserFile::open(&path, 1, "a file", |_| true).unwrap();
        assert!(commit(&[(&file, Content::Deleted), (&file, Content::Deleted)]).is_err());
        assert_eq!(std::fs::read(&path).unwrap(), b"old");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
