//! Solving for a new lock file.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use rattler_conda_types::{RepoDataRecord, Subdir};

use super::build;
use super::workshop::Workshop;
use crate::cache::Store;
use crate::error::{self, Hint};
use crate::plan::Plan;
use crate::pypi::{self, Purpose, Trial};
use crate::request::Request;

/// The plans of `requests`, down to each PyPI file. The first request is this machine's.
pub fn plans(workshop: &Workshop, requests: &[Request]) -> Result<BTreeMap<Subdir, Plan>> {
    if let Some(recipe) = requests.iter().flat_map(Request::recipes).next() {
        let error =
            anyhow!("{} cannot be locked: its packages exist only in this cache", recipe.path.display());
        return Err(error.hint("build it with rattler-build, and lock the package from a channel"));
    }
    let _store = Store(workshop.home).lease();
    let mut plans = BTreeMap::new();
    for request in requests {
        let subdir = request.rules.host.subdir;
        let conda = workshop.solver.solve(request).and_then(|conda| workshop.fetcher.with_hashes(conda));
        let conda = conda.with_context(|| format!("cannot lock for {subdir}"))?;
        plans.insert(subdir, Plan { conda, ..Plan::default() });
    }
    let Some(own) = requests.first().filter(|_| requests.iter().any(|request| !request.pypi.is_empty()))
    else {
        return Ok(plans);
    };
    let uv = build::find_uv(workshop, own, &[])?;
    let trial = Trial::link(workshop.home, &workshop.fetcher, own, &plans[&own.rules.host.subdir].conda)?;
    for request in requests.iter().filter(|request| !request.pypi.is_empty()) {
        let subdir = request.rules.host.subdir;
        let plan = plans.entry(subdir).or_default();
        trial
            .resolve(&uv, request, plan, Purpose::Lock)
            .with_context(|| format!("cannot lock for {subdir}"))?;
        if !plan.pypi.is_empty() {
            plan.installer = installer(workshop, request)?;
        }
    }
    Ok(plans)
}

/// The uv for the platform of `script`. Without one in the lock, the uv on PATH serves.
fn installer(workshop: &Workshop, script: &Request) -> Result<Vec<RepoDataRecord>> {
    let solve = |mut request: Request| {
        request.rules.host.subdir = script.rules.host.subdir;
        workshop.solver.solve(&request)
    };
    match pypi::from_channels(workshop.config, script, solve) {
        Ok(records) => workshop.fetcher.with_hashes(records),
        Err(_) => error::check_interrupt().map(|()| Vec::new()),
    }
}
