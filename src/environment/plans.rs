//! Complete plans, down to each PyPI file, without building an environment.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::{RepoDataRecord, Subdir};

use super::context::InstallContext;
use super::helpers;
use crate::cache::Store;
use crate::error::{self, Hint};
use crate::events;
use crate::plan::Plan;
use crate::pypi::{ResolvedFor, TrialPrefix};
use crate::request::Request;

/// What solving gives today, PyPI packages included.
pub fn newest_plan(context: &InstallContext, request: &Request) -> Result<Plan> {
    let mut plan = context.plan(request)?;
    ensure!(request.pypi.is_empty() || add_pypi(context, request, &mut plan)?, "cannot ask PyPI without uv");
    Ok(plan)
}

/// Adds to a plan the PyPI packages that a run would install. Returns false where no uv can run here.
pub(super) fn add_pypi(context: &InstallContext, request: &Request, plan: &mut Plan) -> Result<bool> {
    let uv = match request.rules.host.is_native() {
        true => helpers::find_uv(context, request, &[]),
        false => Err(anyhow!("{} is another platform", request.rules.host.subdir)),
    };
    error::check_interrupt()?;
    let warn = |error: &anyhow::Error| {
        events::warn(format!("the PyPI requirements are not resolved: {}", error.root_cause()))
    };
    let Ok(uv) = uv.inspect_err(warn) else { return Ok(false) };
    let _store = Store(context.home).lock_shared();
    TrialPrefix::link(context.home, &context.fetcher, request, plan)?.resolve(
        &uv,
        request,
        plan,
        ResolvedFor::Run,
    )?;
    Ok(true)
}

/// Solves one tool's `requests` for a lock. If uv is needed, the first request must be for this machine.
pub(super) fn for_lock(context: &InstallContext, requests: &[Request]) -> Result<BTreeMap<Subdir, Plan>> {
    if let Some(recipe) = requests.iter().flat_map(Request::recipes).next() {
        let error =
            anyhow!("{} cannot be locked: its packages exist only in this cache", recipe.path.display());
        return Err(error.hint("build it with rattler-build, and lock the package from a channel"));
    }
    let _store = Store(context.home).lock_shared();
    let mut plans = BTreeMap::new();
    for request in requests {
        let subdir = request.rules.host.subdir;
        let plan =
            solve_with_hashes(context, request).with_context(|| format!("cannot lock for {subdir}"))?;
        plans.insert(subdir, plan);
    }
    let Some(own) = requests.first().filter(|_| requests.iter().any(|request| !request.pypi.is_empty()))
    else {
        return Ok(plans);
    };
    let uv = helpers::find_uv(context, own, &[])?;
    let trial = TrialPrefix::link(context.home, &context.fetcher, own, &plans[&own.rules.host.subdir])?;
    for request in requests.iter().filter(|request| !request.pypi.is_empty()) {
        let subdir = request.rules.host.subdir;
        let plan = plans.entry(subdir).or_default();
        trial
            .resolve(&uv, request, plan, ResolvedFor::Lock)
            .with_context(|| format!("cannot lock for {subdir}"))?;
        if !plan.pypi.is_empty() {
            plan.installer = installer(context, request)?;
        }
    }
    Ok(plans)
}

/// The packages of uv for the request's platform. If empty, the lock is installed with the uv on PATH.
fn installer(context: &InstallContext, request: &Request) -> Result<Vec<RepoDataRecord>> {
    match helpers::UV.request(context.config, request, |uv| Ok((context.solver.solve(uv)?, uv.clone()))) {
        Ok((plan, uv)) => context.fetcher.authorized(&uv, &plan.urls).with_hashes(plan.conda),
        Err(_) => error::check_interrupt().map(|()| Vec::new()),
    }
}

fn solve_with_hashes(context: &InstallContext, request: &Request) -> Result<Plan> {
    let plan = context.solver.solve(request)?;
    Ok(Plan { conda: context.fetcher.authorized(request, &plan.urls).with_hashes(plan.conda)?, ..plan })
}
