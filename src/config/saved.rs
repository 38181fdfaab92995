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
        let value = variable.text().map(|list| stored(variable, &list, secret::strip_for_storage));
        saved.extend(value.map(|value| (variable.0.to_owned(), value)));
    }
    saved
}

pub fn check_name(name: &str) -> Result<()> {
    let is_known =
        is_index_variable(name) || !sources::variable_settings([(name.into(), "x".into())]).is_empty();
    ensure!(is_known, "`{}` is not the variable of a setting that we read", name.escape_debug());
    Ok(())
}

/// A variable's value. If any index variable is saved, the caller's count only where they say the same: they may
/// have the credentials that were left out.
pub(super) fn text(saved: &Saved, variable: Var) -> Option<String> {
    if !is_index_variable(variable.0) || !saved.keys().any(|name| is_index_variable(name)) {
        return variable.text();
    }
    let own = saved.get(variable.0)?;
    variable
        .text()
        .filter(|callers| stored(variable, callers, secret::strip) == *own)
        .or_else(|| Some(own.clone()))
}

pub fn is_index_variable(name: &str) -> bool {
    INDEX_VARIABLES.iter().any(|variable| variable.0 == name)
}

fn stored(variable: Var, list: &str, strip: fn(&str, UrlKind) -> String) -> String {
    let items =
        list.lines().flat_map(|line| line.split(pypi::separator(variable))).filter(|item| !item.is_empty());
    items
        .map(|item| strip(&pypi::absolute(item), UrlKind::Other))
        .collect::<Vec<_>>()
        .join(pypi::separator(variable))
}
