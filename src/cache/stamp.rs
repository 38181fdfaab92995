//! The files that we add to `conda-meta`. No name ends in `.json`, because conda
//! reads every such file there as a package.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use jiff::Timestamp;
use rattler_conda_types::PrefixRecord;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{disk, owner};
use crate::host::Need;
use crate::os;
use crate::plan::PypiPackage;
use crate::text::without_separators;

pub const FORMAT: u32 = 1;
pub(super) const STAMP: &str = "conda-meta/conda-exec-stamp";
/// The stamp's name while a replacement is being finished.
pub(super) const RETIRED_STAMP: &str = "conda-meta/conda-exec-stamp.retired";
/// Distinguishes our interrupted builds from the Python conda-exec's environments.
pub(super) const FINISHING: &str = "conda-meta/conda-exec-finishing";
const MANIFEST: &str = "conda-meta/conda-exec-manifest";
/// Marks that all Python modules are compiled.
pub const COMPILED: &str = "conda-meta/conda-exec-compiled";
pub const HISTORY: &str = "conda-meta/history";

/// Marks an environment as finished, and holds what a hit needs. Paths are relative.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Stamp {
    pub format: u32,
    /// The absolute path that it was built for.
    pub prefix: PathBuf,
    pub subdir: String,
    pub needs: Vec<Need>,
    /// Every command in the environment, by name.
    pub commands: BTreeMap<String, String>,
    /// The size of each of those, in their order: a list is quicker to read than a second map. Earlier releases
    /// recorded none.
    #[serde(default)]
    pub sizes: Vec<u64>,
    /// The commands of the package that was asked for.
    pub own_commands: Vec<String>,
    /// The scripts of `activate.d`, in order.
    pub hooks: Vec<String>,
    /// The variables of `env_vars.d`.
    pub variables: BTreeMap<String, String>,
    pub site_packages: Option<String>,
    /// `None` until the environment is first activated.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub setup: Option<Setup>,
    /// Set whenever the stamp is written. `None` in those of earlier releases.
    #[serde(default)]
    pub flush: Option<Flush>,
}

/// Whether what was written has reached the disk: see [`super::flush`].
#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct Flush {
    /// 0 or 1, so that it can be set in place, with no lock and no moment at which the file is invalid.
    done: u8,
    pub(super) mount: String,
}

impl Flush {
    /// For what has just been written at `path`.
    pub(super) fn pending(path: &Path) -> Self {
        Self { done: 0, mount: os::mount_id(path) }
    }

    pub fn is_pending(&self) -> bool {
        self.done == 0
    }

    pub(super) fn is_suspect(&self, path: &Path) -> bool {
        self.is_pending() && *self != Self::pending(path)
    }
}

/// What lets a hit activate the environment without a shell.
#[derive(Clone, Deserialize, Serialize)]
pub struct Setup {
    /// A digest of each program that the activation scripts have started, and need not start again.
    pub programs: Vec<String>,
    /// The commands that find their own files through `CONDA_PREFIX`.
    pub need_conda_prefix: Vec<String>,
}

/// What listings, clean-ups and relinking need, and a hit does not.
#[derive(Deserialize, Serialize)]
pub struct Manifest {
    pub version: String,
    pub asked: Vec<String>,
    pub channels: Vec<String>,
    pub created: Timestamp,
    pub files: u64,
    pub size_bytes: u64,
    /// The bytes that are not hard links into the store.
    pub exclusive_bytes: u64,
    /// The names of its packages in the store.
    pub stored: Vec<String>,
    pub pypi: Vec<PypiPackage>,
}

pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&std::fs::read(path).ok()?).ok()
}

pub(super) fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    Ok(write(path, &serde_json::to_vec(value)?)?)
}

/// Writes atomically, and through no symlink that has the file's name.
pub fn write(path: &Path, content: &[u8]) -> std::io::Result<()> {
    let attempt = || {
        let mut draft = os::temp_file_for(path)?;
        draft.as_file_mut().write_all(content)?;
        os::persist(draft, path)
    };
    attempt().map_err(|error| {
        std::io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
    })
}

impl Stamp {
    pub fn read(prefix: &Path) -> Option<Self> {
        read_json(&prefix.join(STAMP)).filter(|stamp: &Self| stamp.format == FORMAT)
    }

    /// Also finds the stamp of an environment that is being replaced.
    pub(super) fn read_even_if_retired(prefix: &Path) -> Option<Self> {
        Self::read(prefix).or_else(|| read_json(&prefix.join(RETIRED_STAMP)))
    }

    pub(super) fn write(&self, prefix: &Path) -> Result<()> {
        write_json(&prefix.join(STAMP), &Self { flush: Some(Flush::pending(prefix)), ..self.clone() })
    }

    /// The recorded size of the command at the relative path `file`.
    pub fn size_of(&self, file: &str) -> Option<u64> {
        let mut sized = self.commands.values().zip(&self.sizes);
        sized.find(|(path, _)| *path == file).map(|(_, size)| *size)
    }

    /// Records the commands' sizes: the `known` ones, and else those that they have in `folder`.
    pub fn record_sizes(&mut self, folder: &Path, known: impl Fn(&str) -> Option<u64>) {
        let size = |file: &String| known(file).or_else(|| Some(folder.join(file).metadata().ok()?.len()));
        self.sizes = self.commands.values().map(|file| size(file).unwrap_or(0)).collect();
    }

    /// The command `named`; else the one named like `package`, or that package's only one.
    pub fn command(&self, package: &str, named: Option<&str>) -> Option<&str> {
        let name = named.unwrap_or(package);
        // Package names are lower case, and commands such as snpEff are not.
        let other_case = || {
            self.commands.iter().find(|(command, _)| command.eq_ignore_ascii_case(name)).map(|(_, path)| path)
        };
        let only = || {
            if let ([only], None) = (&self.own_commands[..], named) { self.commands.get(only) } else { None }
        };
        let other_separators = || {
            let mut alike =
                self.own_commands.iter().filter(|own| without_separators(own).eq(without_separators(name)));
            alike.next().filter(|_| alike.next().is_none()).and_then(|command| self.commands.get(command))
        };
        self.commands
            .get(name)
            .or_else(other_case)
            .or_else(other_separators)
            .or_else(only)
            .map(String::as_str)
    }
}

impl Manifest {
    pub fn read(prefix: &Path) -> Option<Self> {
        read_json(&prefix.join(MANIFEST))
    }

    /// The records of its packages, if every one of them can still be read.
    pub fn records(&self, prefix: &Path) -> Option<Vec<PrefixRecord>> {
        PrefixRecord::collect_from_prefix(prefix)
            .ok()
            .filter(|records: &Vec<_>| records.len() == self.stored.len())
    }
}

/// Marks the environment in `folder` as finished, by writing its manifest and then its stamp.
pub(super) fn mark_finished(folder: &Path, stamp: &Stamp, manifest: &Manifest) -> Result<()> {
    write_json(&folder.join(MANIFEST), manifest)?;
    // The solve was for this host's hardware, so it needs no check.
    let _ = std::fs::write(host_marker(folder), "");
    let _ = std::fs::remove_file(folder.join(FINISHING));
    stamp.write(folder)
}

/// The file that marks this host's hardware as suitable for the environment.
pub(super) fn host_marker(prefix: &Path) -> PathBuf {
    prefix.join(format!("conda-meta/conda-exec-host-{}", owner::host_tag()))
}

/// Whether a file can be run, and is no symlink that leaves the prefix.
pub fn is_command_in(prefix: &Path, relative: impl AsRef<Path>) -> bool {
    let path = prefix.join(relative);
    os::command_name(&path).is_some() && stays_inside(prefix, &path)
}

pub(super) fn stays_inside(prefix: &Path, path: &Path) -> bool {
    !path.is_symlink() || path.canonicalize().is_ok_and(|real| real.starts_with(disk::resolve(prefix)))
}
