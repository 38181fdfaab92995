//! Where the home and its folders are. `docs/caching.md` describes the layout.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::disk;
use super::temp_dir::TempDir;
use crate::error::Hint;
use crate::request::Key;
use crate::{os, vars};

/// Unversioned, as in the Python conda-exec. Each environment's stamp has the format version.
pub(super) const ENVS: &str = "envs";
pub(super) const PACKAGES: &str = "pkgs-v1";
pub(super) const NOTES: &str = "notes-v1";
pub(super) const REPODATA: &str = "repodata-v1";
pub(super) const PYPI: &str = "pypi-v1";
pub(super) const RECIPES: &str = "recipes-v1";
pub(super) const SCRIPTS: &str = "scripts-v1";
pub(super) const GC_ROOTS: &str = "kept-v1";
pub(super) const SUCCESSORS: &str = "successors-v1";
pub(super) const LOCKS: &str = "locks-v1";
pub(super) const LOGS: &str = "logs-v1";

/// The root folder of the cache.
#[derive(Clone)]
pub struct Home {
    root: PathBuf,
    /// Other homes, which we only read.
    shared: Vec<Home>,
}

impl Home {
    pub fn locate() -> Result<Self> {
        let root = vars::CONDA_EXEC_HOME.path().or_else(os::default_home);
        let root = root.context("cannot tell where your home folder is").hint("set CONDA_EXEC_HOME")?;
        Self::with_shared(&root)
    }

    /// The home at `root`, with the shared homes that the caller names.
    pub fn with_shared(root: &Path) -> Result<Self> {
        let shared = vars::CONDA_EXEC_SHARED_HOMES.paths().unwrap_or_default();
        Ok(Self {
            shared: shared.iter().map(|root| Self::at(root)).collect::<Result<_>>()?,
            ..Self::at(root)?
        })
    }

    /// Adds another home to read from.
    pub fn reading_too(mut self, root: &Path) -> Result<Self> {
        self.shared.push(Self::at(root)?);
        Ok(self)
    }

    pub fn at(root: &Path) -> Result<Self> {
        let root =
            std::path::absolute(root).with_context(|| format!("cannot use {} as a cache", root.display()))?;
        // Resolve `..`, since the folder before it may be deleted while a prefix still names it.
        let has_parent_step = root.components().any(|step| step == std::path::Component::ParentDir);
        let root = if has_parent_step { disk::resolve(&root) } else { root };
        Ok(Self { root, shared: Vec::new() })
    }

    /// A home in the system's temporary folder, deleted when the returned guard is dropped.
    pub fn throwaway() -> Result<(Self, TempDir)> {
        let folder = TempDir::temporary()?;
        Ok((Self::at(folder.path())?, folder))
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub(super) fn shared(&self) -> &[Home] {
        &self.shared
    }

    /// One of the home's folders, which may not exist.
    pub(super) fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    pub fn prefix(&self, key: &Key) -> PathBuf {
        self.root.join(ENVS).join(key.as_str())
    }

    pub fn uv_cache(&self) -> PathBuf {
        self.root.join(PYPI)
    }

    /// The folder for repodata, unless we cannot write or lock files in it.
    pub fn repodata_folder(&self) -> Option<PathBuf> {
        self.folder(REPODATA).ok().filter(|folder| disk::can_lock_in(folder))
    }

    /// One of the home's folders, made if need be.
    pub(super) fn folder(&self, name: &str) -> Result<PathBuf> {
        let folder = self.root.join(name);
        std::fs::create_dir_all(&folder).map_err(|error| self.unwritable(error))?;
        Ok(folder)
    }

    pub(super) fn unwritable(&self, error: std::io::Error) -> anyhow::Error {
        let error = anyhow::Error::new(error)
            .context(format!("cannot write to the cache at {}", self.root.display()));
        error.hint("set CONDA_EXEC_HOME to a folder that you can write to, or use --no-cache")
    }
}

/// The folder of our notes on the stored `package`, in whichever home that is.
pub(super) fn notes_of(package: &Path) -> PathBuf {
    let store = package.parent().unwrap_or(package);
    store.with_file_name(NOTES).join(package.file_name().unwrap_or_default())
}
