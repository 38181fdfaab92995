//! The home: the only module that knows its paths. `docs/caching.md` describes the layout.

pub mod clean;
mod disk;
pub mod executables;
pub mod inventory;
mod locks;
pub mod log;
mod lookup;
mod publish;
mod scratch;
pub mod shield;
pub mod stamp;
pub mod store;
pub mod verify;
mod vouchers;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::error::Hint;
use crate::request::Key;
use crate::{os, vars};
use locks::can_lock_in;
pub use locks::{BuildLock, Lease};
pub use lookup::{Environment, Lookup, is_command_in};
pub use scratch::Scratch;

/// The original's name. Each environment's stamp carries the format version.
const ENVS: &str = "envs";
const PACKAGES: &str = "pkgs-v1";
const REPODATA: &str = "repodata-v1";
const PYPI: &str = "pypi-v1";
const LOCKS: &str = "locks-v1";
const LOGS: &str = "logs-v1";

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
        let shared = vars::CONDA_EXEC_SHARED_HOMES.paths().unwrap_or_default();
        Ok(Self {
            shared: shared.iter().map(|root| Self::at(root)).collect::<Result<_>>()?,
            ..Self::at(&root)?
        })
    }

    pub fn at(root: &Path) -> Result<Self> {
        let root =
            std::path::absolute(root).with_context(|| format!("cannot use {} as a cache", root.display()))?;
        // A prefix outlives the folder that a `..` goes through.
        let has_parent_step = root.components().any(|step| step == std::path::Component::ParentDir);
        let root = if has_parent_step { disk::resolve(&root) } else { root };
        Ok(Self { root, shared: Vec::new() })
    }

    /// A home of its own in the system's temporary folder, which goes with the returned guard.
    pub fn throwaway() -> Result<(Self, Scratch)> {
        let folder = Scratch::temporary()?;
        Ok((Self::at(folder.path())?, folder))
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn prefix(&self, key: &Key) -> PathBuf {
        self.root.join(ENVS).join(key.as_str())
    }

    pub fn uv_cache(&self) -> PathBuf {
        self.root.join(PYPI)
    }

    /// The folder for repodata, unless we cannot write or lock files in it.
    pub fn repodata_folder(&self) -> Option<PathBuf> {
        self.folder(REPODATA).ok().filter(|folder| can_lock_in(folder))
    }

    /// One of the home's folders, made if need be.
    fn folder(&self, name: &str) -> Result<PathBuf> {
        let folder = self.root.join(name);
        std::fs::create_dir_all(&folder).map_err(|error| self.unwritable(error))?;
        Ok(folder)
    }

    fn unwritable(&self, error: std::io::Error) -> anyhow::Error {
        let error = anyhow::Error::new(error)
            .context(format!("cannot write to the cache at {}", self.root.display()));
        error.hint("set CONDA_EXEC_HOME to a folder that you can write to, or use --no-cache")
    }
}
