//! Choosing among the candidates: rattler's solver, under conda's rules.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use anyhow::Result;
use rattler_conda_types::{MatchSpec, PackageName, RepoDataRecord, referenced_virtual_packages};
use rattler_solve::{ChannelPriority, ExcludeNewer, SolverImpl, SolverTask, TimestampPolicy, resolvo};
use url::Url;

use super::repodata::{PIP, Records};
use super::unsolvable::conflict;
use crate::events::{ProgressUnit, Task};
use crate::request::{Request, Spec};

/// Solves on another thread, so that an interruption need not wait for it. The `favored` are tried first.
pub async fn in_background(
    request: Request,
    records: Records,
    favored: Vec<Url>,
) -> Result<Vec<RepoDataRecord>> {
    let _task = Task::start("Solving", ProgressUnit::Unknown);
    // conda keeps a package that has no date.
    let exclude_newer = request
        .rules
        .cutoff
        .map(|cutoff| ExcludeNewer::from(cutoff).with_timestamp_policy(TimestampPolicy::AllowMissing));
    tokio::task::spawn_blocking(move || run_solver(&request, records, &favored, exclude_newer)).await?
}

fn run_solver(
    request: &Request,
    mut records: Records,
    favored: &[Url],
    exclude_newer: Option<ExcludeNewer>,
) -> Result<Vec<RepoDataRecord>> {
    let rules = &request.rules;
    let reason: Arc<str> = "it is in disallowed_packages".into();
    let disallowed =
        records.iter().flatten().filter(|record| rules.disallowed.iter().any(|spec| spec.matches(record)));
    let excluded_candidates: HashMap<_, _> =
        disallowed.map(|record| (record.url.clone(), reason.clone())).collect();

    let is_usable_pip = |record: &Arc<RepoDataRecord>| {
        record.package_record.name.as_normalized() == PIP
            && !excluded_candidates.contains_key(&record.url)
            && !exclude_newer.as_ref().is_some_and(|cutoff| cutoff.is_excluded(record))
    };
    let mut given_pip = HashSet::new();
    if rules.add_pip && records.iter().flatten().any(is_usable_pip) {
        for python in records
            .iter_mut()
            .flatten()
            .filter(|record| record.package_record.name.as_normalized() == "python")
        {
            given_pip.insert(python.url.clone());
            Arc::make_mut(python).package_record.depends.push(PIP.into());
        }
    }

    // Detect only the virtual packages in use: probing a GPU driver can take longer than
    // the rest of a first run.
    let mut referenced =
        referenced_virtual_packages(records.iter().flatten().map(|record| &record.package_record));
    referenced.extend(request.specs.iter().map(|spec| spec.name.clone()));
    let conditions = request.specs.iter().filter_map(|spec| spec.matcher.condition.as_ref());
    let conditions: String = conditions.map(ToString::to_string).collect();
    let is_referenced = |name: &str| {
        let name = format!("__{name}");
        conditions.contains(&name) || referenced.contains(&PackageName::new_unchecked(name))
    };
    let matchers = |specs: &[Spec]| {
        specs.iter().map(|spec| MatchSpec { file_name: None, ..spec.matcher.clone() }).collect()
    };
    // The solver takes a favored record without applying these two rules to it.
    let all = || records.iter().flatten().map(Arc::as_ref);
    let is_allowed = |record: &&RepoDataRecord| {
        let first = all().find(|other| other.package_record.name == record.package_record.name);
        (rules.priority != ChannelPriority::Strict
            || first.is_some_and(|first| first.channel == record.channel))
            && !exclude_newer.as_ref().is_some_and(|cutoff| cutoff.is_excluded(record))
    };
    let task = SolverTask {
        locked_packages: all().filter(|record| favored.contains(&record.url)).filter(is_allowed).collect(),
        specs: matchers(&request.specs),
        constraints: matchers(&rules.pins),
        virtual_packages: rules.host.virtual_packages(is_referenced)?,
        channel_priority: rules.priority,
        exclude_newer,
        excluded_candidates,
        ..records.iter().map(|subdir| subdir.iter().map(Arc::as_ref)).collect::<SolverTask<_>>()
    };
    let mut solution =
        resolvo::Solver.solve(task).map_err(|error| conflict(request, &records, error))?.records;
    for record in &mut solution {
        if given_pip.contains(&record.url) {
            record.package_record.depends.pop();
        }
    }
    Ok(solution)
}
