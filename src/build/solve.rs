//! From specs to conda packages, by conda's rules.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use anyhow::Result;
use rattler_conda_types::{MatchSpec, PackageName, RepoDataRecord, referenced_virtual_packages};
use rattler_solve::{ExcludeNewer, SolverImpl, SolverTask, TimestampPolicy, resolvo};
use url::Url;

use super::Builder;
use super::repodata::Records;
use super::unsolvable::conflict;
use crate::config::channels::{self, Channel};
use crate::error::Hint;
use crate::request::{Request, Spec};
use crate::ui::progress::Bar;

const PIP: &str = "pip";

impl Builder<'_> {
    pub(super) fn solve(&self, request: &Request) -> Result<Vec<RepoDataRecord>> {
        let mut channels = request.channels.clone();
        channels::extend_unique(&mut channels, request.specs.iter().flat_map(|spec| spec.channels.clone()));
        let archives = request.specs.iter().filter(|spec| spec.archive.is_some());
        let archives: Vec<_> =
            archives.map(|spec| self.archive_record(spec).map(Arc::new)).collect::<Result<_>>()?;

        // By name alone, so that the solver can say which versions there are.
        let named = request.specs.iter().filter(|spec| spec.archive.is_none());
        let by_name =
            named.map(|spec| MatchSpec { extras: spec.matcher.extras.clone(), ..spec.name.clone().into() });
        let dependencies = archives.iter().flat_map(|record| &record.package_record.depends);
        let dependencies =
            dependencies.filter_map(|spec| PackageName::from_matchspec_str(spec).ok()).map(MatchSpec::from);
        let mut roots: Vec<_> = by_name.chain(dependencies).collect();

        let is_unreachable = |channel: &Channel| self.network.is_offline() && !is_on_disk(channel);
        let reachable: Vec<_> = channels
            .iter()
            .filter(|channel| !roots.is_empty() && !is_unreachable(channel))
            .cloned()
            .collect();
        let open = self.runtime.wait(self.repodata.open(&reachable, request.rules.host.subdir, &roots))?;
        let mut records = self.runtime.wait(self.repodata.records(&open, &roots))?;
        let stored = if self.network.is_offline() { self.home.available_records() } else { Vec::new() };
        let is_python = |record: &RepoDataRecord| record.package_record.name.as_normalized() == "python";
        if request.rules.add_pip && records.iter().flatten().map(Arc::as_ref).chain(&stored).any(is_python) {
            roots.push(PackageName::new_unchecked(PIP).into());
            records = self.runtime.wait(self.repodata.records(&open, &roots))?;
        }
        if self.network.is_offline() {
            records = offline_records(request, &channels, records, &stored);
        }

        let offered =
            |name: &PackageName| records.iter().flatten().any(|record| record.package_record.name == *name);
        let is_unknown =
            |spec: &&Spec| spec.archive.is_none() && !spec.matcher.is_virtual() && !offered(&spec.name);
        if let Some(unknown) = request.specs.iter().find(is_unknown) {
            return Err(self.unknown_package(request, unknown, &channels, &open));
        }
        for subdir in &mut records {
            let is_ruled_out = |spec: &Spec, record: &RepoDataRecord| {
                spec.name == record.package_record.name
                    && (spec.archive.is_some() || !spec.accepts_origin(record))
            };
            subdir.retain(|record| {
                !request.specs.iter().chain(&request.rules.pins).any(|spec| is_ruled_out(spec, record))
            });
        }
        records.insert(0, archives);

        let _bar = Bar::spinner("Solving");
        let cutoff = self.config.exclude_newer()?;
        // conda keeps a package that has no date.
        let exclude_newer = cutoff
            .map(|cutoff| ExcludeNewer::from(cutoff).with_timestamp_policy(TimestampPolicy::AllowMissing));
        let owned = request.clone();
        let solved = self.runtime.wait(async {
            tokio::task::spawn_blocking(move || run_solver(&owned, records, exclude_newer)).await?
        });
        match solved {
            Err(_) if self.network.is_offline() => {
                solved.hint("offline, only packages that are already here can be used")
            }
            solved => solved,
        }
    }
}

/// A folder on a share that is not mounted is as far away as a server.
fn is_on_disk(channel: &Channel) -> bool {
    let folders = channel.sources().iter().filter(|url| url.scheme() == "file");
    folders.flat_map(Url::to_file_path).any(|folder| folder.exists())
}

/// Puts the stored packages of remote channels among the records of the local ones, in order.
fn offline_records(
    request: &Request,
    channels: &[Channel],
    local: Records,
    stored: &[RepoDataRecord],
) -> Records {
    let subdirs = [request.rules.host.subdir.as_str(), "noarch"];
    let of_channel = |channel: &Channel| {
        let is_its = |record: &RepoDataRecord| {
            channel.has(record) && subdirs.contains(&record.package_record.subdir.as_str())
        };
        let listed = local.iter().flatten().filter(|record| is_its(record)).cloned();
        let is_remote = !is_on_disk(channel);
        let kept = stored.iter().filter(|record| is_remote && is_its(record)).cloned().map(Arc::new);
        let mut seen = HashSet::new();
        listed.chain(kept).filter(|record| seen.insert(record.identifier.clone())).collect()
    };
    channels.iter().map(of_channel).collect()
}

fn run_solver(
    request: &Request,
    mut records: Records,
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

    // Probing a graphics driver can take longer than the rest of a first run.
    let mut referenced =
        referenced_virtual_packages(records.iter().flatten().map(|record| &record.package_record));
    referenced.extend(request.specs.iter().map(|spec| spec.name.clone()));
    let is_referenced = |name: &str| referenced.contains(&PackageName::new_unchecked(format!("__{name}")));
    let matchers = |specs: &[Spec]| {
        specs.iter().map(|spec| MatchSpec { file_name: None, ..spec.matcher.clone() }).collect()
    };
    let task = SolverTask {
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
        // A server may write the token that it was asked with into its packages' URLs.
        record.url = crate::secret::take(record.url.clone());
    }
    Ok(solution)
}
