//! The part of a request that comes from PyPI.

use std::path::Path;

use anyhow::Result;

use super::local::Locals;
use super::uv::UvSettings;
use crate::config::pypi::{IndexSettings, PipOptions};

#[derive(Clone, Default)]
pub struct Pypi {
    /// PEP 508, credentials and all.
    pub requirements: Vec<String>,
    pub uv: UvSettings,
    /// The paths among those two.
    pub locals: Locals,
    /// The user's.
    pub indexes: IndexSettings,
    /// From requirements files, with absolute paths.
    pub options: PipOptions,
    /// The normalized name of the package that the environment is for, if that is one of these.
    pub tool: Option<String>,
    /// Whether one was written `name@latest`.
    pub latest: bool,
}

impl Pypi {
    /// Relative paths start at `folder`.
    pub fn new(mut requirements: Vec<String>, mut uv: UvSettings, folder: &Path) -> Result<Self> {
        let indexes = if requirements.is_empty() { IndexSettings::default() } else { IndexSettings::load()? };
        let locals = Locals::anchor(&mut requirements, &mut uv, folder)?;
        Ok(Self { requirements, uv, locals, indexes, ..Self::default() })
    }

    /// Adds requirements whose relative paths start at another `folder`.
    pub fn add(&mut self, mut requirements: Vec<String>, folder: &Path) -> Result<()> {
        if self.is_empty() && !requirements.is_empty() {
            self.indexes = IndexSettings::load()?;
        }
        self.locals
            .places
            .extend(Locals::anchor(&mut requirements, &mut UvSettings::default(), folder)?.places);
        self.requirements.extend(requirements);
        Ok(())
    }

    /// To be called once all requirements are in.
    pub(super) fn with_options(mut self, options: &PipOptions) -> Result<Self> {
        if !self.is_empty() {
            self.options = options.clone();
            let PipOptions { index_url, extra_index_urls, find_links, .. } = &mut self.options;
            for location in index_url.iter_mut().chain(extra_index_urls).chain(find_links) {
                self.locals.anchor_index(location)?;
            }
            self.indexes.add_options(&self.options);
        }
        Ok(self)
    }

    pub fn is_empty(&self) -> bool {
        self.requirements.is_empty()
    }
}
