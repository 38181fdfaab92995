//! The part of a request that comes from PyPI.

use std::path::Path;

use anyhow::Result;

use super::local::{self, Locals};
use super::pep508::PypiRequirement;
use super::requirement::Requirement;
use super::tool::LockAddresses;
use super::uv::UvSettings;
use crate::config::Config;
use crate::config::pypi::{IndexSettings, PipOptions};
use crate::vars;

/// A request's PyPI requirements and settings. All paths are absolute.
#[derive(Clone, Default)]
pub struct Pypi {
    pub requirements: Vec<PypiRequirement>,
    pub uv: UvSettings,
    /// From requirements files.
    pub options: PipOptions,
    /// The local paths in the three fields above.
    pub locals: Locals,
    /// The user's index settings.
    pub indexes: IndexSettings,
    /// The main package's normalized name, if it comes from PyPI.
    pub tool: Option<String>,
    /// Whether any requirement was written `name@latest`.
    pub latest: bool,
    pub(super) addresses: LockAddresses,
}

impl Pypi {
    /// Takes the PyPI ones among `requirements`. The relative paths of `uv` start at `folder`.
    pub(super) fn new(
        requirements: &[&Requirement],
        uv: UvSettings,
        options: &PipOptions,
        folder: &Path,
        config: &Config,
    ) -> Result<Self> {
        let mut pypi = Self { locals: Locals::new(folder), ..Self::default() };
        for requirement in requirements {
            let Some(mut own) = requirement.as_pypi().cloned() else { continue };
            if !requirement.is_unread {
                pypi.locals.absolutize_requirement(&mut own, &requirement.folder)?;
            } else if let Some(absolute) =
                own.location().and_then(|at| local::anchored(at, &requirement.folder))
            {
                own.relocate(&absolute);
            }
            pypi.latest |= own.latest;
            pypi.requirements.push(own);
        }
        if !pypi.is_empty() {
            (pypi.uv, pypi.options, pypi.indexes) =
                (uv, options.clone(), IndexSettings::load(&config.saved)?);
            pypi.locals.absolutize_settings(&mut pypi.uv, &mut pypi.options)?;
            pypi.indexes.add_options(&pypi.options);
        }
        Ok(pypi)
    }

    /// A text with every URL that uv is given, credentials and all.
    pub fn locations(&self) -> String {
        let requirements = self.requirements.iter().map(|one| &one.text).chain(&self.options.constraints);
        let mut lines: Vec<_> = requirements.map(|text| vars::expand(text)).collect();
        lines.extend([self.uv.canonical(), self.indexes.locations()]);
        lines.join("\n")
    }

    pub fn is_empty(&self) -> bool {
        self.requirements.is_empty()
    }
}
