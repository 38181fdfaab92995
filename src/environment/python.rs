//! Solving for the conda packages that PyPI packages go on top of: a Python that those have wheels for, and
//! the versions that they ask for of conda's own.

use std::collections::BTreeSet;

use anyhow::Result;
use rattler_conda_types::RepoDataRecord;

use super::context::InstallContext;
use super::helpers;
use crate::cache::{Store, uv_cache};
use crate::plan::{Plan, dependencies};
use crate::pypi::{Prober, Trial, TrialPrefix, Uv};
use crate::request::{Request, Requirement, Spec, pep508};
use crate::resolve::{Kept, if_solvable};
use crate::script::python::conda_spec;
use crate::{error, events};

/// The oldest that uv supports.
const OLDEST_PYTHON: &str = ">=3.8";

/// A request and its plan for this machine, whose Python lets uv resolve for another platform.
pub type Runnable<'a> = (&'a Request, &'a Plan);

/// The request's conda packages. `runnable` is `None` where the request is for this machine's platform.
pub fn solve(
    context: &InstallContext,
    request: &Request,
    kept: &Kept,
    runnable: Option<Runnable>,
) -> Result<Plan> {
    let plan = context.solver.solve_keeping(request, kept)?;
    if request.pypi.is_empty() {
        return Ok(plan);
    }
    let main = |plan: &Plan| plan.versions().remove(request.main_package()).map(|release| release.version);
    let newest = main(&plan).filter(|_| request.pypi.tool.is_none() && !request.is_script);
    let mut search = Search { context, request: request.clone(), kept, plans: vec![plan], has_all: false };
    let plan = search.choose(runnable)?;
    if let Some((newest, chosen)) = newest.zip(main(&plan)).filter(|(newest, chosen)| newest != chosen) {
        let name = request.main_package();
        events::warn(format!(
            "{name} {chosen} is used, since {newest} does not go with the PyPI requirements"
        ));
    }
    Ok(plan)
}

struct Search<'a> {
    context: &'a InstallContext<'a>,
    /// With the pins that the PyPI requirements have led to.
    request: Request,
    kept: &'a Kept,
    /// One for each minor version of Python so far, in the solver's order of preference.
    plans: Vec<Plan>,
    has_all: bool,
}

impl Search<'_> {
    fn choose(&mut self, runnable: Option<Runnable>) -> Result<Plan> {
        // Most packages have one name in both places, which tells before anything is downloaded.
        self.follow_requirements(named_alike(&self.request, &self.plans[0]))?;
        let first = self.plans[0].clone();
        let has_libraries = !named_alike(&self.request, &first).is_empty();
        let may_conflict =
            has_libraries && self.request.pypi.requirements.iter().any(|one| one.specifiers().is_some());
        if python_of(&first).is_none() || (!may_conflict && self.python(1)?.is_none()) {
            return Ok(first);
        }

        let Self { context, .. } = *self;
        let here = self.request.on(context.config.host()?);
        let (own, own_plan) = runnable.unwrap_or((&here, &first));
        // The step that needs uv says why there is none.
        let Ok(uv) = helpers::find_uv(context, own, &[]) else {
            return error::check_interrupt().map(|()| first);
        };
        let _store = Store(context.home).lock_shared();
        let prefix = TrialPrefix::link(context.home, &context.fetcher, own, own_plan)?;
        let request = self.request.clone();
        let provided = prefix.provided(&request, &first)?;
        if self.follow_requirements(provided.overridden())? {
            drop(prefix);
            return self.choose(runnable);
        }
        if self.python(1)?.is_none() {
            return Ok(first);
        }
        let kept = &self.kept.pypi;
        let mut best = |uv: &Uv| self.best(&Prober::new(uv, &prefix, &request, &first, &provided, kept));
        let best = match best(&uv) {
            // uv's cache may be damaged, which the build that follows repairs.
            Err(_) if !uv.is_offline && error::check_interrupt().is_ok() => {
                let spare = uv_cache::spare(context.home)?;
                best(&Uv { cache: spare.path().to_owned(), ..uv })?
            }
            outcome => outcome?,
        };
        Ok(self.plans.swap_remove(best.unwrap_or(0)))
    }

    /// The position of the plan whose Python suits the PyPI packages best. `None` if none suits them.
    fn best(&mut self, prober: &Prober) -> Result<Option<usize>> {
        if let Some(python) = self.python(0)?.filter(|_| self.is_locked())
            && prober.with_any_release(&python)?.is_some()
        {
            return Ok(Some(0));
        }
        // Older releases come last, since uv may go through all of them for one dependency that has no wheel.
        let passes = [Prober::with_newest_release, Prober::with_any_release];
        for probe in passes.into_iter().skip(usize::from(!prober.has_releases())) {
            let mut trials: Vec<(usize, Trial)> = Vec::new();
            for position in 0.. {
                let Some(python) = self.python(position)? else { break };
                match probe(prober, &python)? {
                    Some(trial) if trial.is_flawless() => return Ok(Some(position)),
                    trial => trials.extend(trial.map(|trial| (position, trial))),
                }
            }
            let all: Vec<_> = trials.iter().map(|(_, trial)| trial).collect();
            let best = trials.iter().min_by_key(|(_, trial)| prober.rank(trial, &all));
            if best.is_some() || prober.has_failed_build() {
                return Ok(best.map(|(position, _)| *position));
            }
        }
        Ok(None)
    }

    /// Whether the first plan has the Python of this platform's previous lock, and not just another platform's.
    fn is_locked(&self) -> bool {
        let is_it = |old: &RepoDataRecord, new: &RepoDataRecord| {
            let (old, new) = (&old.package_record, &new.package_record);
            (&old.name, &old.subdir, old.version.as_major_minor())
                == (&new.name, &new.subdir, new.version.as_major_minor())
        };
        python_of(&self.plans[0]).is_some_and(|new| self.kept.conda.iter().any(|old| is_it(old, new)))
    }

    /// The version of Python in the plan at `position`, which is solved when it is first asked for.
    fn python(&mut self, position: usize) -> Result<Option<String>> {
        while self.plans.len() <= position && !self.has_all {
            let plan = self.with_other_python()?;
            self.has_all = plan.is_none();
            self.plans.extend(plan);
        }
        let python = self.plans.get(position).and_then(python_of);
        Ok(python.map(|python| python.package_record.version.to_string()))
    }

    fn with_other_python(&self) -> Result<Option<Plan>> {
        let (mut request, first) = (self.request.clone(), &self.plans[0]);
        let minors =
            self.plans.iter().filter_map(|plan| python_of(plan)?.package_record.version.as_major_minor());
        let others: String = minors.map(|(major, minor)| format!(",!={major}.{minor}.*")).collect();
        request.rules.pins.extend(self.spec(&format!("python {OLDEST_PYTHON}{others}"))?);
        // A tool from conda is not held back for the sake of what goes with it.
        let is_tool = |record: &&RepoDataRecord| {
            let name = record.package_record.name.as_normalized();
            request.pypi.tool.is_none() && name != "python" && name == request.main_package()
        };
        let tool = first.conda.iter().find(is_tool).filter(|_| !request.is_script);
        request.rules.pins.extend(tool.map(|tool| Spec::version_of(&tool.package_record)));
        let is_like_first = |plan: &Plan| {
            let subdir = |plan| python_of(plan).map(|python| &python.package_record.subdir);
            let minor =
                |plan| python_of(plan).and_then(|python| python.package_record.version.as_major_minor());
            subdir(plan) == subdir(first) && self.plans.iter().all(|other| minor(other) != minor(plan))
        };
        Ok(if_solvable(self.context.solver.solve_keeping(&request, self.kept))?.filter(is_like_first))
    }

    /// Has conda pick the versions that the PyPI requirements ask for, as far as it has them. Returns whether
    /// that changes the plan.
    fn follow_requirements(&mut self, provided: Vec<Library>) -> Result<bool> {
        let mut has_changed = false;
        for (name, version, package) in provided {
            let requirements = self.request.pypi.overriding(&name, &version);
            // We do not evaluate markers, so such a requirement may not apply at all.
            let certain = requirements.iter().filter(|one| one.marker().is_none());
            let specifiers = Vec::from_iter(certain.filter_map(|one| one.specifiers())).join(",");
            let Ok(text) = conda_spec(&package, &specifiers) else { continue };
            let is_new =
                |pin: &Spec| self.request.rules.pins.iter().all(|other| other.canonical != pin.canonical);
            let Some(pin) = self.spec(&text)?.filter(|pin| !specifiers.is_empty() && is_new(pin)) else {
                continue;
            };
            let mut pinned = self.request.clone();
            pinned.rules.pins.push(pin);
            // A pin can also be met by some ancient release that does without the package.
            let plan = if_solvable(self.context.solver.solve_keeping(&pinned, self.kept))?;
            if let Some(plan) = plan.filter(|plan| plan.versions().contains_key(&package)) {
                (self.request, self.plans, self.has_all, has_changed) = (pinned, vec![plan], false, true);
            }
        }
        Ok(has_changed)
    }

    fn spec(&self, text: &str) -> Result<Option<Spec>> {
        Spec::resolve(
            &Requirement::conda(text, "".as_ref())?,
            self.context.config,
            self.request.rules.host.subdir,
        )
    }
}

/// A Python distribution's name and version, and the conda package that has it.
type Library = (String, String, String);

/// The Python packages that only come along with those that were asked for, as if PyPI knew them by the same names.
fn named_alike(request: &Request, plan: &Plan) -> Vec<Library> {
    let packages: Vec<_> = plan.conda.iter().map(|record| &record.package_record).collect();
    let asked: Vec<_> = request.specs.iter().map(|spec| spec.name.clone()).collect();
    let needed = BTreeSet::from_iter(dependencies::transitive(asked.clone(), &packages));
    let libraries = packages.into_iter().filter(|package| {
        needed.contains(&package.name)
            && !asked.contains(&package.name)
            && dependencies::direct(package).any(|name| name.as_normalized() == "python")
    });
    libraries
        .map(|package| (package.name.as_normalized(), package.version.to_string()))
        .map(|(name, version)| (pep508::normalize(name), version, name.to_owned()))
        .collect()
}

fn python_of(plan: &Plan) -> Option<&RepoDataRecord> {
    plan.conda.iter().find(|record| record.package_record.name.as_normalized() == "python")
}
