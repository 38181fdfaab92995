//! What a script's block asks for.

use std::collections::BTreeMap;
use std::path::PathBuf;

use rattler_conda_types::Subdir;
use serde_json::json;
use toml::Table;

use super::requirement::Requirement;
use super::uv::UvSettings;
use crate::host::System;

#[derive(Clone, Default)]
pub struct ScriptSpec {
    /// As given, for messages.
    pub file: PathBuf,
    /// Whether an entrypoint runs the script, which then gets Python only if a PyPI requirement needs it.
    pub has_entrypoint: bool,
    /// `requires-python` as written, and as a conda requirement.
    pub requires_python: Option<(String, Requirement)>,
    pub requirements: Vec<Requirement>,
    pub uv: UvSettings,
    /// `[tool.pixi]`'s dependencies for every platform.
    pub pixi: PixiDependencies,
    /// Dependencies for some platforms, by selector. For each name the last match wins, as in pixi.
    pub pixi_targets: Vec<(String, PixiDependencies)>,
    pub system: System,
    /// Settings that we do not apply, and that are not known to be harmless.
    pub ignored: Vec<String>,
}

/// By normalized name.
#[derive(Clone, Default)]
pub struct PixiDependencies {
    pub conda: BTreeMap<String, Requirement>,
    /// Each with its source in uv's form, but with a URL for an index.
    pub pypi: BTreeMap<String, (Requirement, Table)>,
}

impl ScriptSpec {
    /// What all the tables together ask for on one platform.
    pub(super) fn on(&self, subdir: Subdir) -> (Vec<&Requirement>, UvSettings) {
        let targets = self.pixi_targets.iter().filter(|(selector, _)| selects(selector, subdir));
        let (mut conda, mut pypi) = (BTreeMap::new(), BTreeMap::new());
        for tables in [&self.pixi].into_iter().chain(targets.map(|(_, tables)| tables)) {
            conda.extend(&tables.conda);
            pypi.extend(&tables.pypi);
        }
        let mut requirements: Vec<_> = self.requirements.iter().chain(conda.into_values()).collect();
        let mut uv = self.uv.clone();
        for (name, (requirement, source)) in pypi {
            requirements.push(requirement);
            if source.is_empty() || uv.sources.contains_key(name) {
                continue;
            }
            let mut source = source.clone();
            // uv refers to an index by name.
            if let Some(index) = source.get_mut("index") {
                let url = std::mem::replace(index, format!("pixi-{name}").into());
                let fields = [("name", index.clone()), ("url", url), ("explicit", true.into())];
                uv.indexes.push(fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect());
            }
            uv.sources.insert(name.clone(), vec![source]);
        }
        (requirements, uv)
    }

    /// The normalized names of its PyPI requirements on any platform.
    pub fn pypi_names(&self) -> impl Iterator<Item = &str> {
        let tables = self.pixi_targets.iter().map(|(_, tables)| tables).chain([&self.pixi]);
        let own = self.requirements.iter().filter_map(Requirement::as_pypi).map(|pypi| &pypi.name);
        own.chain(tables.flat_map(|tables| tables.pypi.keys())).map(String::as_str)
    }

    /// `[tool.pixi]` as digests hash it, except for the conda requirements common to all platforms. Empty if
    /// there is nothing else. `text` gives a conda requirement's text.
    pub fn canonical_pixi(&self, text: impl Fn(&Requirement) -> String) -> String {
        if self.pixi.pypi.is_empty() && self.pixi_targets.is_empty() {
            return String::new();
        }
        let pypi = |tables: &PixiDependencies| {
            let written = tables.pypi.iter().map(|(name, (one, source))| (name, (&one.written, source)));
            json!(written.collect::<BTreeMap<_, _>>())
        };
        let targets = self.pixi_targets.iter().map(|(selector, tables)| {
            let conda: BTreeMap<_, _> = tables.conda.iter().map(|(name, one)| (name, text(one))).collect();
            json!([selector, {"conda": conda, "pypi": pypi(tables)}])
        });
        crate::text::sorted_json(&(pypi(&self.pixi), targets.collect::<Vec<_>>()))
    }
}

/// Whether a target's name, which is a subdir, a family or a pattern with one `*`, covers `subdir`.
pub fn selects(selector: &str, subdir: Subdir) -> bool {
    match (selector, selector.split_once('*')) {
        ("unix", _) => subdir.is_unix(),
        ("linux", _) => subdir.is_linux(),
        ("osx" | "macos", _) => subdir.is_osx(),
        ("win", _) => subdir.is_windows(),
        (_, Some((start, end))) => {
            subdir.as_str().strip_prefix(start).is_some_and(|rest| rest.ends_with(end))
        }
        (_, None) => subdir.as_str() == selector,
    }
}
