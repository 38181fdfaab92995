//! How well a version of Python suits a request's PyPI packages. uv can tell that with any other Python.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use anyhow::Result;
use pep440_rs::Version;

use super::provided::Provided;
use super::requires_python::Limits;
use super::resolve::{self, BaseEnvironment, Outcome, Resolution};
use super::{ResolvedFor, TrialPrefix, Uv};
use crate::events;
use crate::plan::{Plan, PypiPackage};
use crate::request::Request;

pub struct Prober<'a> {
    uv: &'a Uv<'a>,
    prefix: &'a TrialPrefix<'a>,
    request: &'a Request,
    base: BaseEnvironment<'a>,
    limits: RefCell<Limits>,
    has_failed_build: Cell<bool>,
}

/// What one Python would get.
pub struct Trial {
    python: Version,
    packages: Vec<PypiPackage>,
    /// The packages of which uv has passed over a release, for want of a file for this Python.
    passed_over: BTreeSet<String>,
    /// How many packages would be built from an index's source archive.
    built: usize,
    /// How many of the main packages rule this Python out.
    refusals: usize,
}

impl Trial {
    /// Whether no other Python can do better.
    pub fn is_flawless(&self) -> bool {
        self.passed_over.is_empty() && self.built == 0 && self.refusals == 0
    }

    fn version(&self, name: &str) -> Option<Version> {
        self.packages.iter().find(|package| package.name == name)?.version.parse().ok()
    }
}

impl<'a> Prober<'a> {
    /// What `plan` provides stands in for what the plans with other Pythons do.
    pub fn new(
        uv: &'a Uv<'a>,
        prefix: &'a TrialPrefix<'a>,
        request: &'a Request,
        plan: &Plan,
        provided: &'a Provided,
        kept: &'a [PypiPackage],
    ) -> Self {
        let base = prefix.base(request, plan, provided, ResolvedFor::Run, kept);
        Self { uv, prefix, request, base, limits: RefCell::default(), has_failed_build: Cell::new(false) }
    }

    /// Whether there is a tool, and it comes from an index.
    pub fn has_releases(&self) -> bool {
        let pypi = &self.request.pypi;
        pypi.tool.is_some() && pypi.main_requirements().all(|one| one.location().is_none())
    }

    /// uv does not take an older release because a build fails, and nor do we.
    pub fn has_failed_build(&self) -> bool {
        self.has_failed_build.get()
    }

    /// `None` if the tool's newest release cannot be installed with that Python.
    pub fn with_newest_release(&self, python: &str) -> Result<Option<Trial>> {
        let mut alone = self.request.clone();
        alone.pypi.requirements = self.request.pypi.main_requirements().cloned().collect();
        alone.pypi.options.prefer_binary = false;
        let newest = self.resolve(&alone, python, false)?.filter(|found| found.passed_over.is_empty());
        let Some(newest) = newest else { return Ok(None) };
        let mut pinned = self.request.clone();
        let pins = newest.packages.iter().filter(|tool| !tool.version.is_empty());
        pinned.pypi.options.constraints.extend(pins.map(|tool| format!("{}=={}", tool.name, tool.version)));
        self.trial(&pinned, python)
    }

    /// `None` if the requirements cannot be met with that Python.
    pub fn with_any_release(&self, python: &str) -> Result<Option<Trial>> {
        self.trial(self.request, python)
    }

    /// A sort key among `all`, best first.
    pub fn rank(&self, trial: &Trial, all: &[&Trial]) -> impl Ord + use<> {
        let pypi = &self.request.pypi;
        let behind = |names: &mut dyn Iterator<Item = &String>, counts: &dyn Fn(&Trial) -> bool| {
            let is_behind = |name: &&String| {
                let own = trial.version(name);
                own.is_some() && all.iter().any(|other| counts(other) && other.version(name) > own)
            };
            names.filter(is_behind).count()
        };
        let mains = || pypi.main_requirements().map(|one| &one.name);
        // A newer release for an older Python means that wheels are missing. The reverse is only to be expected.
        let (any, older) = (|_: &Trial| true, |other: &Trial| other.python < trial.python);
        (
            behind(&mut pypi.tool.iter(), &any),
            trial.refusals,
            behind(&mut mains(), &older),
            trial.built,
            behind(&mut mains(), &any),
            behind(&mut trial.passed_over.iter(), &older),
        )
    }

    fn trial(&self, request: &Request, python: &str) -> Result<Option<Trial>> {
        let Some(Resolution { packages, passed_over, built, .. }) = self.resolve(request, python, true)?
        else {
            return Ok(None);
        };
        let (base, stamp) = (self.base.with_python(python), &self.prefix.stamp);
        let version = resolve::release_of(python);
        let refusals = self.limits.borrow_mut().refusals(self.uv, self.request, stamp, &base, &packages)?;
        Ok(Some(Trial { python: version, packages, passed_over, built: built.len(), refusals }))
    }

    fn resolve(
        &self,
        request: &Request,
        python: &str,
        with_dependencies: bool,
    ) -> Result<Option<Resolution>> {
        let base = BaseEnvironment { with_dependencies, ..self.base.with_python(python) };
        match resolve::attempt(self.uv, request, &self.prefix.stamp, &base)? {
            Outcome::Resolved(resolution) => Ok(Some(resolution)),
            Outcome::Failed { error, reason } => {
                events::detail(format_args!("Python {python} will not do: {error:#}"));
                self.has_failed_build.set(self.has_failed_build.get() || reason.is_none());
                Ok(None)
            }
        }
    }
}
