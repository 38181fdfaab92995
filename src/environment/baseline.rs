//! Solving for a lock: for the oldest system that it should serve, and not for the machine that writes it.

use std::collections::BTreeSet;

use anyhow::Result;
use rattler_conda_types::Subdir;

use super::context::InstallContext;
use super::plans;
use crate::config::Config;
use crate::events;
use crate::host::{Host, Need};
use crate::plan::Plan;
use crate::request::{Request, ToolSpec};
use crate::resolve::{Kept, if_solvable};

/// This machine's platform, and then the others among `listed`.
pub fn platforms(config: &Config, listed: impl IntoIterator<Item = Subdir>) -> Result<Vec<Subdir>> {
    let own = config.host()?.subdir;
    let others: BTreeSet<_> = listed.into_iter().filter(|subdir| *subdir != own).collect();
    Ok([own].into_iter().chain(others).collect())
}

/// The request for the tool on a platform's baseline.
pub fn request(config: &Config, tool: &ToolSpec, subdir: Subdir) -> Result<Request> {
    Request::new(tool, config, &config.host()?.baseline_for(subdir, &tool.system))
}

/// Solves for the request's host, and again for this machine if that is too old for the result.
pub fn solve(
    context: &InstallContext,
    tool: &ToolSpec,
    request: &Request,
    kept: &Kept,
    own_plan: Option<&Plan>,
) -> Result<Plan> {
    let (machine, host) = (context.config.host()?, &request.rules.host);
    let plan = plans::for_lock(context, tool, request, kept, own_plan)?;
    if host.subdir != machine.subdir || plan.misfit(&machine)?.is_none() {
        return Ok(plan);
    }
    let lowered = host.lowered_to(&machine, &tool.system)?;
    if lowered.is_none() && !kept.may_exceed_baseline {
        return Ok(plan);
    }
    let request = request.on(lowered.unwrap_or_else(|| host.clone()));
    let kept = Kept { may_exceed_baseline: false, ..kept.clone() };
    match if_solvable(plans::for_lock(context, tool, &request, &kept, None))? {
        Some(older) if older.misfit(&machine)?.is_none() => Ok(older),
        _ => Ok(plan),
    }
}

/// What a plan needs beyond the host's baseline: for each virtual package, the strictest demand.
pub fn excess(plan: &Plan, host: &Host) -> Result<Vec<Need>> {
    let mut excess: Vec<Need> = Vec::new();
    let mut needs = plan.needs();
    let numbers = |need: &Need| -> Vec<u64> {
        need.spec.split(|c: char| !c.is_ascii_digit()).filter_map(|number| number.parse().ok()).collect()
    };
    needs.sort_by_key(|need| std::cmp::Reverse(numbers(need)));
    for need in needs.into_iter().filter(|_| host.baseline.is_some()) {
        if excess.iter().all(|other| other.name() != need.name()) && host.first_unmet(&[&need])?.is_some() {
            excess.push(need);
        }
    }
    Ok(excess)
}

/// Says on which machines a new plan will not run.
pub fn warn_of_needs(name: &str, plan: &Plan, host: &Host) -> Result<()> {
    let excess = excess(plan, host)?;
    if !excess.is_empty() {
        let needs = Vec::from_iter(excess.iter().map(|need| need.spec.as_str())).join(" and ");
        events::warn(format!(
            "{name} is locked for a newer system than the baseline: on {} it needs {needs}",
            host.subdir
        ));
    }
    Ok(())
}
