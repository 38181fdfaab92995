//! A file's next content, waiting on its disk to take its place in one step.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::os;

/// Followed by the id of the process, and a random part.
const PREFIX: &str = ".conda-exec-draft-";
/// No draft is in use for this long, whichever process has its id now.
const MAX_AGE_SECONDS: u64 = 60 * 60;

pub struct Draft {
    target: PathBuf,
    kind: Kind,
}

enum Kind {
    Named(NamedTempFile),
    /// It gets a name only for the rename. The content is for file systems that then refuse that.
    #[cfg(target_os = "linux")]
    Unnamed(File, Vec<u8>),
}

impl Draft {
    /// With the owner and mode of `target`, if that exists.
    pub fn new(target: &Path, content: &[u8]) -> io::Result<Self> {
        let folder = target.parent().unwrap_or(target);
        sweep(folder);
        #[cfg(target_os = "linux")]
        if let Ok(file) = os::unnamed_file(folder) {
            fill(&file, target, content)?;
            return Ok(Self { target: target.to_owned(), kind: Kind::Unnamed(file, content.to_owned()) });
        }
        Ok(Self { target: target.to_owned(), kind: Kind::Named(named(target, content)?) })
    }

    pub fn put(self) -> io::Result<()> {
        match self.kind {
            Kind::Named(file) => os::persist(file, &self.target),
            #[cfg(target_os = "linux")]
            Kind::Unnamed(file, content) => match beside(&self.target, |name| os::name_file(&file, name)) {
                Ok(linked) => Ok(linked.persist(&self.target)?),
                Err(_) => os::persist(named(&self.target, &content)?, &self.target),
            },
        }
    }
}

fn beside<T>(target: &Path, create: impl FnMut(&Path) -> io::Result<T>) -> io::Result<NamedTempFile<T>> {
    let prefix = format!("{PREFIX}{}-", std::process::id());
    tempfile::Builder::new().prefix(&prefix).make_in(target.parent().unwrap_or(target), create)
}

fn named(target: &Path, content: &[u8]) -> io::Result<NamedTempFile> {
    let file = beside(target, |name| File::create_new(name))?;
    fill(file.as_file(), target, content).map(|()| file)
}

fn fill(mut file: &File, target: &Path, content: &[u8]) -> io::Result<()> {
    if let Ok(previous) = target.metadata() {
        os::copy_owner(&previous, file);
        file.set_permissions(previous.permissions())?;
    }
    file.write_all(content)?;
    file.sync_all()
}

/// Deletes the drafts that killed processes have left in `folder`.
pub fn sweep(folder: &Path) {
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        let owner = || entry.file_name().to_str()?.strip_prefix(PREFIX)?.split_once('-')?.0.parse().ok();
        let age = || Some(entry.metadata().ok()?.modified().ok()?.elapsed().ok()?.as_secs());
        if owner()
            .is_some_and(|owner| os::process_exists(owner) == Some(false) || age() > Some(MAX_AGE_SECONDS))
        {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}
