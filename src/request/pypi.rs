//! The part of a request that comes from PyPI.

use std::path::Path;

use anyhow::Result;
use url::Url;

use super::local::{self, Locals};
use super::pep508::PypiRequirement;
use super::requirement::Requirement;
use super::tool::{LockAddresses, WithFiles};
use super::uv::UvSettings;
use crate::config::Config;
use crate::config::pypi::{IndexSettings, PipOptions, local_path};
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
    pub(super) projects_require: Vec<String>,
    pub(super) addresses: LockAddresses,
}

impl Pypi {
    /// Takes the PyPI ones among `requirements`. The relative paths of `uv` start at `folder`.
    pub(super) fn new(
        requirements: &[&Requirement],
        uv: UvSettings,
        files: &WithFiles,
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
                (uv, files.pip.clone(), IndexSettings::load(&config.saved)?);
            pypi.locals.absolutize_settings(&mut pypi.uv, &mut pypi.options, files)?;
            let editable = pypi.requirements.iter().filter(|one| one.editable);
            pypi.options.editable.extend(editable.map(|one| one.name.clone()));
            pypi.projects_require.extend(files.projects_require.iter().cloned());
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

    /// The tool's requirements, or all of them if the tool is not from PyPI.
    pub fn main_requirements(&self) -> impl Iterator<Item = &PypiRequirement> {
        self.requirements.iter().filter(|one| self.tool.as_ref().is_none_or(|tool| *tool == one.name))
    }

    /// The requirements for a package, if they ask for something else than the `version` that conda has.
    pub fn overriding(&self, name: &str, version: &str) -> Vec<&PypiRequirement> {
        let own: Vec<_> = self.requirements.iter().filter(|one| one.name == name).collect();
        let is_other = |one: &&PypiRequirement| one.location().is_some() || one.rules_out(version);
        // One with a marker may not apply, so it takes all of them.
        let is_certain =
            own.iter().any(|one| one.marker().is_none() && is_other(one)) || own.iter().all(is_other);
        if is_certain { own } else { Vec::new() }
    }

    /// Whether `-e` asks for this package: by its name, or else by its folder.
    pub fn is_editable(&self, name: &str, url: &Url) -> bool {
        let folder =
            |one: &PypiRequirement| local_path(&vars::expand(one.location()?), Path::new("")).ok()?;
        let is_it = |one: &PypiRequirement| {
            one.name == name || (one.is_unnamed() && folder(one) == local::path_of(url))
        };
        self.requirements.iter().any(|one| one.editable && is_it(one))
    }

    pub fn is_empty(&self) -> bool {
        self.requirements.is_empty()
    }
}
