//! The settings that an installed tool keeps for its upgrades, by the names of their variables.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use super::{FlagSettings, pypi, sources};
use crate::secret::{self, UrlKind};
use crate::vars::{self, Var};

pub type Saved = BTreeMap<String, String>;

/// They say where PyPI packages come from. Without them, an upgrade would take a public package of the same name.
const INDEX_VARIABLES: [Var; 9] = [
    vars::UV_DEFAULT_INDEX,
    vars::UV_EXTRA_INDEX_URL,
    vars::UV_FIND_LINKS,
    vars::UV_INDEX,
    vars::UV_INDEX_URL,
    Var("PIP_EXTRA_INDEX_URL"),
    Var("PIP_FIND_LINKS"),
    Var("PIP_INDEX_URL"),
    Var("PIP_NO_INDEX"),
];

/// The flags of this call that change what is installed, and the index variables if the tool `uses_pypi`.
pub fn of_call(flags: &FlagSettings, uses_pypi: bool) -> Saved {
    let lasting = flags.scalars.iter().filter(|(key, _)| !key.is_per_call());
    let mut saved: Saved =
        lasting.map(|(key, value)| (format!("CONDA_{}", key.name.to_uppercase()), value.clone())).collect();
    if !flags.repodata_fns.is_empty() {
        saved.insert("CONDA_REPODATA_FNS".into(), flags.repodata_fns.join(","));
    }
    for variable in INDEX_VARIABLES.into_iter().filter(|_| uses_pypi) {
        let stored = |list: String| {
            let stored = |item: &str| secret::strip_for_storage(&pypi::absolute(item), UrlKind::Other);
            let items = list.lines().flat_map(|line| line.split(pypi::separator(variable)));
            items
                .filter(|item| !item.is_empty())
                .map(stored)
                .collect::<Vec<_>>()
                .join(pypi::separator(variable))
        };
        saved.extend(variable.text().map(|list| (variable.0.to_owned(), stored(list))));
    }
    saved
}

pub fn check_name(name: &str) -> Result<()> {
    let is_known = INDEX_VARIABLES.iter().any(|variable| variable.0 == name)
        || !sources::variable_settings([(name.into(), "x".into())]).is_empty();
    ensure!(is_known, "`{}` is not the variable of a setting that we read", name.escape_debug());
    Ok(())
}

/// A variable's value. The saved index variables count only if the caller sets none, since the caller's may
/// have the credentials that were left out.
pub(super) fn text(saved: &Saved, variable: Var) -> Option<String> {
    let has_own = || INDEX_VARIABLES.iter().any(|variable| variable.get().is_some());
    variable.text().or_else(|| saved.get(variable.0).filter(|_| !has_own()).cloned())
}
