//! Locking one tool or script on each of its platforms, keeping what its previous lock has.

use anyhow::Result;
use rattler_conda_types::{RepoDataRecord, Subdir};

use super::baseline;
use super::context::LazyInstallContext;
use super::gone::Probe;
use crate::events;
use crate::lockfile::Previous;
use crate::plan::Plan;
use crate::request::{Request, ToolSpec};
use crate::resolve::{Kept, if_solvable};
use crate::ui::changes::Change;

/// A tool on one platform.
pub struct Target {
    pub request: Request,
    pub previous: Previous,
    /// Whether it has to be solved.
    pub is_due: bool,
    /// The previous lock's archives that are no longer there.
    gone: Vec<RepoDataRecord>,
    /// Whether it is due only because this machine cannot run it.
    is_only_unfit: bool,
}

impl Target {
    pub fn new(request: Request, previous: Previous) -> Self {
        Self { request, is_due: previous.fitting.is_none(), previous, gone: Vec::new(), is_only_unfit: false }
    }

    pub fn subdir(&self) -> Subdir {
        self.request.rules.host.subdir
    }

    /// Makes it due if it fits its inputs and still cannot be installed: on this machine, or on any.
    pub fn check_usable(&mut self, context: &LazyInstallContext, name: &str, probe: &Probe) -> Result<()> {
        let (Some(plan), subdir) = (&self.previous.plan, self.request.rules.host.subdir) else {
            return Ok(());
        };
        let gone = probe.gone(context.open()?, &self.request, plan)?;
        let machine = Some(context.config.host()?).filter(|machine| machine.subdir == subdir);
        if let Some(first) = gone.names().next() {
            events::status(format!("{name} ({subdir}) has {first}, which is gone"));
            self.is_due = true;
        } else if let Some(record) =
            plan.conda.iter().find(|one| self.request.rules.disallowed.iter().any(|spec| spec.matches(one)))
        {
            events::status(format!(
                "{name} ({subdir}) has {}, which is in disallowed_packages",
                record.identifier
            ));
            self.is_due = true;
        } else if let Some(misfit) = machine.map(|machine| plan.misfit(&machine)).transpose()?.flatten() {
            events::status(format!("{name} ({subdir}) {misfit}"));
            (self.is_only_unfit, self.is_due) = (!self.is_due, true);
        }
        self.gone = gone.conda;
        Ok(())
    }

    /// Whether it was due only for this machine's sake, and `plan` is what it had.
    pub fn is_unchanged_by(&self, plan: &Plan) -> bool {
        self.is_only_unfit
            && self
                .previous
                .plan
                .as_ref()
                .is_some_and(|old| old.versions() == plan.versions() && old.needs() == plan.needs())
    }

    pub fn change(&self, name: &str, plan: &Plan) -> Change {
        Change {
            tool: name.to_owned(),
            package: self.request.main_package().to_owned(),
            platform: Some(self.subdir()),
            before: self.previous.plan.as_ref().map(Plan::versions),
            after: plan.versions(),
        }
    }

    /// Its own previous packages.
    fn kept(&self) -> Result<Kept> {
        let (Previous { all, plan, is_for_same_system, .. }, host) =
            (&self.previous, &self.request.rules.host);
        let mut kept = Kept {
            conda: all.conda.clone(),
            pypi: all.pypi.clone(),
            installer: all.installer.clone(),
            gone: self.gone.clone(),
            is_for_other_system: !is_for_same_system,
            ..Kept::default()
        };
        if let Some(plan) = plan {
            kept.may_exceed_baseline = *is_for_same_system && !baseline::excess(plan, host)?.is_empty();
            kept.was_emulated = plan.emulated(host).is_some();
        }
        Ok(kept)
    }
}

/// A plan for each of the `targets` that is due. With `is_afresh`, their previous locks count for nothing.
pub fn solve<'a>(
    context: &LazyInstallContext,
    name: &str,
    tool: &ToolSpec,
    targets: &'a [Target],
    is_afresh: bool,
) -> Result<Vec<(&'a Target, Plan)>> {
    let machine = context.config.host()?;
    let has_previous = !is_afresh && targets.iter().any(|target| target.previous.plan.is_some());
    let mut solved: Vec<(&Target, Plan)> = Vec::new();
    for target in targets.iter().filter(|target| target.is_due || is_afresh) {
        let (request, host) = (&target.request, &target.request.rules.host);
        let previous = |is_due| {
            let others = targets.iter().filter(move |other| !is_afresh && other.is_due == is_due);
            others.filter_map(|other| Some((other, other.previous.plan.as_ref()?)))
        };
        let settled: Vec<_> =
            previous(false).chain(solved.iter().map(|(other, plan)| (*other, plan))).collect();

        // What it has no version of yet, it takes from the other platforms, so that the whole team runs the same.
        // A script's first lock has the newest for each platform.
        let mut kept = if is_afresh { Kept::default() } else { target.kept()? };
        let others = settled.iter().copied().chain(previous(true));
        for (_, plan) in others.filter(|_| !request.is_script || has_previous) {
            let mut plan = plan.clone();
            plan.conda
                .retain(|record| request.specs.iter().any(|spec| spec.name == record.package_record.name));
            plan.pypi.retain(|package| request.pypi.requirements.iter().any(|one| one.name == package.name));
            kept.conda.extend(plan.conda);
            kept.pypi.extend(plan.pypi);
        }
        let own_plan =
            settled.iter().find(|(other, _)| other.subdir() == machine.subdir).map(|(_, plan)| *plan);
        let outcome = baseline::solve(context.open()?, tool, request, &kept, own_plan);

        let unfit = target.previous.plan.as_ref().filter(|_| target.is_only_unfit && !is_afresh);
        let plan = match unfit {
            // A change that does not help this machine is not worth making.
            Some(old) => match if_solvable(outcome)? {
                Some(new) if new.misfit(&machine)?.is_none() => new,
                _ => old.clone(),
            },
            None => outcome?,
        };
        baseline::warn_of_needs(name, &plan, host)?;
        if host.subdir == machine.subdir
            && let Some(misfit) = plan.misfit(&machine)?
        {
            let reason = match tool.system.is_empty() {
                true => "no version that is allowed does without",
                false => "lower [system-requirements] if a version does without",
            };
            events::warn(format!("{name} will not run here: it {misfit}; {reason}"));
        }
        if let Some((other, other_plan)) = settled.first().filter(|_| !request.is_script) {
            let version = |plan: &Plan| plan.versions().remove(request.main_package()).map(|one| one.version);
            if let Some((theirs, own)) =
                version(other_plan).zip(version(&plan)).filter(|(one, other)| one != other)
            {
                let (first, second) = (other.subdir(), host.subdir);
                events::warn(format!("{name} is locked at {theirs} for {first}, but at {own} for {second}"));
            }
        }
        solved.push((target, plan));
    }
    Ok(solved)
}
