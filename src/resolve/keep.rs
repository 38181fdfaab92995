//! Solving again with as little change as possible.
//!
//! All of it works on records that have been read already, so a server's failure cannot pass for a conflict.

use anyhow::Result;
use rattler_conda_types::{Matches, PackageRecord, RepoDataRecord};
use url::Url;

use super::repodata::Records;
use super::unsolvable::{has_no_solution, if_solvable};
use super::{choose, newer_system};
use crate::net::Runtime;
use crate::plan::PypiPackage;
use crate::request::{Request, Spec};

type Solution = Vec<RepoDataRecord>;

/// What a solve keeps of earlier ones, as far as it still fits.
#[derive(Clone, Default)]
pub struct Kept {
    /// Of several with one name, the first that fits.
    pub conda: Vec<RepoDataRecord>,
    pub pypi: Vec<PypiPackage>,
    /// The packages of the uv that installs `pypi`.
    pub installer: Vec<RepoDataRecord>,
    /// Archives that are no longer there, whatever an index says.
    pub gone: Vec<RepoDataRecord>,
    /// Whether only versions are kept, and builds are chosen again.
    pub is_for_other_system: bool,
    /// Whether the main package keeps its version even if that takes more than the baseline.
    pub may_exceed_baseline: bool,
    /// Whether an ARM platform had the packages of an Intel one.
    pub was_emulated: bool,
}

impl Kept {
    /// The conda packages that the request does not rule out by their versions.
    pub(super) fn allowed_by(&self, request: &Request) -> impl Iterator<Item = &RepoDataRecord> {
        self.conda.iter().filter(|record| {
            let PackageRecord { name, version, .. } = &record.package_record;
            let specs =
                request.specs.iter().filter(|spec| spec.name == *name && spec.matcher.condition.is_none());
            specs.flat_map(|spec| &spec.matcher.version).all(|allowed| allowed.matches(version))
        })
    }

    /// This platform's packages that `records` do not offer, and that the solution, if any, has replaced.
    pub(super) fn lost(
        &self,
        request: &Request,
        records: &Records,
        solution: Option<&[RepoDataRecord]>,
    ) -> Vec<&RepoDataRecord> {
        let is_lost = |old: &&RepoDataRecord| {
            [request.rules.host.subdir.as_str(), "noarch"].contains(&old.package_record.subdir.as_str())
                && solution.is_none_or(|solution| solution.iter().any(|record| is_same_name(old, record)))
                && !records
                    .iter()
                    .flatten()
                    .map(AsRef::as_ref)
                    .chain(&self.gone)
                    .any(|record| is_same_build(old, record))
        };
        self.allowed_by(request).filter(is_lost).collect()
    }
}

fn is_same_build(one: &RepoDataRecord, other: &RepoDataRecord) -> bool {
    is_same_version(one, other) && one.package_record.build == other.package_record.build
}

fn is_same_version(one: &RepoDataRecord, other: &RepoDataRecord) -> bool {
    is_same_name(one, other) && one.package_record.version == other.package_record.version
}

fn is_same_name(one: &RepoDataRecord, other: &RepoDataRecord) -> bool {
    one.package_record.name == other.package_record.name
}

pub(super) struct Chooser<'a> {
    runtime: &'a Runtime,
    records: &'a Records,
    kept: &'a Kept,
    /// The kept packages whose versions are on offer.
    offered: Vec<&'a RepoDataRecord>,
    /// For each of their names, the very build, which the solver tries first.
    favored: Vec<Url>,
}

impl<'a> Chooser<'a> {
    pub fn new(runtime: &'a Runtime, request: &'a Request, records: &'a Records, kept: &'a Kept) -> Self {
        let all = || records.iter().flatten();
        let offered: Vec<_> =
            kept.allowed_by(request).filter(|old| all().any(|record| is_same_version(old, record))).collect();
        let mut favored = Vec::new();
        for (position, old) in offered.iter().enumerate().filter(|_| !kept.is_for_other_system) {
            if !offered[..position].iter().any(|earlier| is_same_name(earlier, old)) {
                let builds = all().filter(|record| is_same_build(old, record));
                let best =
                    builds.min_by_key(|record| record.package_record.sha256 != old.package_record.sha256);
                favored.extend(best.map(|record| record.url.clone()));
            }
        }
        Self { runtime, records, kept, offered, favored }
    }

    /// The solution that keeps the most. Where the baseline has none, it is one for a newer system.
    pub fn best(&self, request: &Request) -> Result<Solution> {
        let on_newer_system =
            |request| newer_system::least(request, self.records, |raised| self.solve(raised));
        for main in self.offered.iter().filter(|old| is_main(request, old)) {
            let pinned = with_pins(request, [*main]);
            if let Some(solution) = if_solvable(self.solve(&pinned))? {
                return self.restore(request, solution);
            }
            if self.kept.may_exceed_baseline
                && let Some((raised, solution)) = on_newer_system(pinned)?
            {
                return self.restore(&raised, solution);
            }
        }
        match self.solve(request) {
            Err(conflict) if has_no_solution(&conflict) => {
                let (raised, solution) = on_newer_system(request.clone())?.ok_or(conflict)?;
                self.restore(&raised, solution)
            }
            outcome => self.restore(request, outcome?),
        }
    }

    pub fn solve(&self, request: &Request) -> Result<Solution> {
        self.runtime.wait(choose::in_background(request.clone(), self.records.clone(), self.favored.clone()))
    }

    /// Takes back each change of version that the solution can do without: all at once, or else one by one.
    fn restore(&self, request: &Request, mut solution: Solution) -> Result<Solution> {
        let is_kept = |record: &RepoDataRecord| self.offered.iter().any(|old| is_same_version(old, record));
        let has_moved = |solution: &Solution, old: &RepoDataRecord| {
            solution.iter().any(|record| is_same_name(old, record) && !is_kept(record))
        };
        // What the user has moved on must not be held back for the sake of its dependencies.
        let is_moved_on = |record: &RepoDataRecord| {
            let is_ruled_out = |spec: &Spec| {
                spec.name == record.package_record.name
                    && self
                        .kept
                        .conda
                        .iter()
                        .any(|old| is_same_name(old, record) && !spec.matcher.matches(old))
            };
            is_main(request, record) || request.specs.iter().any(is_ruled_out)
        };
        let moved: Vec<_> = self.offered.iter().copied().filter(|old| has_moved(&solution, old)).collect();
        for back in (moved.len() > 1).then_some(&moved[..]).into_iter().chain(moved.chunks(1)) {
            if back.iter().all(|old| has_moved(&solution, old)) {
                let settled = solution.iter().filter(|record| is_kept(record) || is_moved_on(record));
                let pinned = with_pins(request, settled.chain(back.iter().copied()));
                solution = if_solvable(self.solve(&pinned))?.unwrap_or(solution);
            }
        }
        Ok(solution)
    }
}

pub(super) fn is_main(request: &Request, record: &RepoDataRecord) -> bool {
    request.specs.first().is_some_and(|main| main.name == record.package_record.name)
}

fn with_pins<'a>(request: &Request, records: impl IntoIterator<Item = &'a RepoDataRecord>) -> Request {
    let mut pinned = request.clone();
    pinned.rules.pins.extend(records.into_iter().map(|record| Spec::version_of(&record.package_record)));
    pinned
}
