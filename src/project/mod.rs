//! A project's tools: `conda-exec.toml`, or `[tool.conda-exec]` in `pyproject.toml`.

pub mod edit;
mod find;
mod parse;
pub mod sources;
pub mod trust;
pub mod typed;

use std::path::{Path, PathBuf};

use rattler_conda_types::Subdir;

pub use find::{find, reread};

pub const FILE: &str = "conda-exec.toml";
const PYPROJECT: &str = "pyproject.toml";
const LOCK: &str = "conda-exec.lock";
const MAX_FILE_MB: u64 = 1;

#[derive(Default)]
pub struct Project {
    /// Absolute.
    pub file: PathBuf,
    /// As written. They take the place of the user's.
    pub channels: Vec<String>,
    /// What the lock covers besides the machine that writes it.
    pub platforms: Option<Vec<Subdir>>,
    pub entries: Vec<Entry>,
    /// The sources that the user has named in this very call.
    pub agreed: sources::Sources,
}

/// One tool, as written.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    pub name: String,
    /// `None` for any.
    pub version: Option<String>,
    pub from: Option<String>,
    pub with: Vec<String>,
    /// Searched before the project's.
    pub channels: Vec<String>,
    /// Empty for all.
    pub platforms: Vec<Subdir>,
    pub line: usize,
}

impl Project {
    pub fn folder(&self) -> &Path {
        self.file.parent().unwrap_or(&self.file)
    }

    pub fn lock_file(&self) -> PathBuf {
        self.file.with_file_name(LOCK)
    }

    /// Package names ignore case, so `Ruff` must not be a way round the project's ruff.
    pub fn entry(&self, name: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.name.eq_ignore_ascii_case(name))
    }

    /// Where an entry is, for messages.
    pub fn origin(&self, entry: &Entry) -> String {
        format!("{}, line {}", self.file.display(), entry.line)
    }
}

impl Entry {
    /// The package that it is for, as one would type it.
    pub fn spec(&self) -> String {
        let package = self.from.as_ref().unwrap_or(&self.name);
        self.version.as_ref().map_or_else(|| package.clone(), |version| format!("{package}@{version}"))
    }

    pub fn runs_on(&self, subdir: Subdir) -> bool {
        self.platforms.is_empty() || self.platforms.contains(&subdir)
    }
}

/// The keys that lead to our table in a file of this name.
fn table_path(file: &Path) -> &'static [&'static str] {
    if file.ends_with(PYPROJECT) { &["tool", "conda-exec"] } else { &[] }
}

/// Anything else could turn `name@version` into another package's spec.
fn is_version(text: &str) -> bool {
    text.chars().all(|c| c.is_ascii_alphanumeric() || " .*_+-!<>=~,|()".contains(c))
}
