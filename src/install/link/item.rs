//! What linking puts into a prefix, and the environment that it is made for.

use std::path::{Path, PathBuf};

use rattler::install::PythonInfo;
use rattler_conda_types::package::PathsEntry;
use rattler_conda_types::{Subdir, prefix_record};

/// The environment that files are made for.
pub struct LinkTarget<'a> {
    /// Its final path.
    pub prefix: &'a str,
    pub subdir: Subdir,
    pub python: Option<PythonInfo>,
}

/// A file, symlink or folder that a package adds to a prefix.
pub struct Item {
    /// In the prefix, before any symlink on the way is followed.
    pub path: PathBuf,
    pub content: Content,
}

pub enum Content {
    Folder,
    File(PathsEntry),
    Symlink {
        entry: PathsEntry,
        target: PathBuf,
    },
    /// A program that we write.
    Program {
        bytes: Vec<u8>,
        kind: prefix_record::PathType,
    },
}

impl Content {
    pub fn is_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::File(one), Self::File(other)) => one.sha256 == other.sha256,
            (Self::Symlink { target: one, .. }, Self::Symlink { target: other, .. }) => one == other,
            (Self::Program { bytes: one, .. }, Self::Program { bytes: other, .. }) => one == other,
            _ => false,
        }
    }
}

impl Item {
    /// The folder that must exist for this item: its parent, or the item itself.
    pub fn folder(&self) -> &Path {
        match self.content {
            Content::Folder => &self.path,
            _ => self.path.parent().unwrap_or(Path::new("")),
        }
    }
}
