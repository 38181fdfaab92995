//! Complete plans, down to each PyPI file, without building an environment.

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::RepoDataRecord;

use super::context::InstallContext;
use super::helpers;
use super::python::{self, Runnable};
use crate::cache::Store;
use crate::error::{self, Hint};
use crate::events;
use crate::plan::Plan;
use crate::pypi::{ResolvedFor, TrialPrefix};
use crate::request::{Request, ToolSpec};
use crate::resolve::{Kept, has_no_solution};

/// What solving gives today, PyPI packages included.
pub fn newest_plan(context: &InstallContext, request: &Request) -> Result<Plan> {
    let mut plan = context.plan(request)?;
    ensure!(request.pypi.is_empty() || add_pypi(context, request, &mut plan)?, "cannot ask PyPI without uv");
    Ok(plan)
}

/// Adds to a plan the PyPI packages that a run would install. Returns false where no uv can run here.
pub(super) fn add_pypi(context: &InstallContext, request: &Request, plan: &mut Plan) -> Result<bool> {
    let uv = match request.rules.host.is_native() {
        true => helpers::find_uv(context, &request.on(context.config.host()?), &[]),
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
        &[],
    )?;
    Ok(true)
}

/// Solves one platform's `request` for a lock. `own_plan` is the tool's plan for this machine, if there is one.
pub(super) fn for_lock(
    context: &InstallContext,
    tool: &ToolSpec,
    request: &Request,
    kept: &Kept,
    own_plan: Option<&Plan>,
) -> Result<Plan> {
    if let Some(recipe) = request.recipes().next() {
        let error =
            anyhow!("{} cannot be locked: its packages exist only in this cache", recipe.path.display());
        return Err(error.hint("build it with rattler-build, and lock the package from a channel"));
    }
    let _store = Store(context.home).lock_shared();
    let subdir = request.rules.host.subdir;
    let solve = || {
        if request.pypi.is_empty() {
            return solve_with_hashes(context, request, kept, None);
        }
        // uv resolves for any platform with a Python that runs here.
        let own = Request::new(tool, context.config, &context.config.host()?)?;
        let runnable = match own_plan {
            _ if subdir == own.rules.host.subdir => None,
            Some(own_plan) => Some(own_plan.clone()),
            None => Some(context.solver.solve(&own)?),
        };
        let mut plan = solve_with_hashes(context, request, kept, runnable.as_ref().map(|plan| (&own, plan)))?;
        let uv = helpers::find_uv(context, &own, &[])?;
        let trial =
            TrialPrefix::link(context.home, &context.fetcher, &own, runnable.as_ref().unwrap_or(&plan))?;
        trial.resolve(&uv, request, &mut plan, ResolvedFor::Lock, &kept.pypi)?;
        if !plan.pypi.is_empty() {
            plan.installer = installer(context, request, kept)?;
        }
        anyhow::Ok(plan)
    };
    solve().with_context(|| format!("cannot lock for {subdir}"))
}

/// The packages of uv for the request's platform. If empty, the lock is installed with the uv on PATH.
fn installer(context: &InstallContext, request: &Request, kept: &Kept) -> Result<Vec<RepoDataRecord>> {
    let kept = Kept { conda: kept.installer.clone(), gone: kept.gone.clone(), ..Kept::default() };
    let solve = |uv: &Request| Ok((context.solver.solve_keeping(uv, &kept)?, uv.clone()));
    match helpers::UV.request(context.config, request, solve) {
        Ok((plan, uv)) => context.fetcher.authorized(&uv, &plan.urls).with_hashes(plan.conda),
        // A lock does not lose its uv because a channel is down.
        Err(error) if !kept.conda.is_empty() && !has_no_solution(&error) => Err(error),
        Err(_) => error::check_interrupt().map(|()| Vec::new()),
    }
}

fn solve_with_hashes(
    context: &InstallContext,
    request: &Request,
    kept: &Kept,
    runnable: Option<Runnable>,
) -> Result<Plan> {
    let plan = python::solve(context, request, kept, runnable)?;
    Ok(Plan { conda: context.fetcher.authorized(request, &plan.urls).with_hashes(plan.conda)?, ..plan })
}
