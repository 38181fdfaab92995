//! The part of a request that comes from PyPI.

use std::path::Path;

use anyhow::Result;

use super::local::Locals;
use super::uv::UvSettings;
use crate::config::pypi::IndexSettings;

#[derive(Clone, Default)]
pub struct Pypi {
    /// PEP 508, credentials and all.
    pub requirements: Vec<String>,
    pub uv: UvSettings,
    /// The paths among those two.
    pub locals: Locals,
    /// The user's.
    pub indexes: IndexSettings,
}

impl Pypi {
    /// Relative paths start at `folder`.
    pub fn new(mut requirements: Vec<String>, mut uv: UvSettings, folder: &Path) -> Result<Self> {
        let indexes = if requirements.is_empty() { IndexSettings::default() } else { IndexSettings::load()? };
        let locals = Locals::anchor(&mut requirements, &mut uv, folder)?;
        Ok(Self { requirements, uv, locals, indexes })
    }

    pub fn is_empty(&self) -> bool {
        self.requirements.is_empty()
    }
}
