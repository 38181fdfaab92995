//! From specs to conda packages, by conda's rules.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use anyhow::Result;
use jiff::Timestamp;
use rattler_conda_types::{MatchSpec, PackageName, RepoDataRecord, referenced_virtual_packages};
use rattler_solve::{ExcludeNewer, SolverImpl, SolverTask, TimestampPolicy, resolvo};

use super::repodata::{Found, OpenChannels, Records, Repodata};
use super::unsolvable::conflict;
use super::{Builder, index, offline};
use crate::config::{channels, keys};
use crate::error::Hint;
use crate::request::{Request, Spec};
use crate::ui::{self, progress::Bar};

const PIP: &str = "pip";

impl Builder<'_> {
    pub(super) fn solve(&self, request: &Request) -> Result<Vec<RepoDataRecord>> {
        let mut channels = request.channels.clone();
        channels::extend_unique(&mut channels, request.specs.iter().flat_map(|spec| spec.channels.clone()));
        let archives = request.specs.iter().filter(|spec| spec.archive.is_some());
        let archives: Vec<_> =
            archives.map(|spec| self.archive_record(spec).map(Arc::new)).collect::<Result<_>>()?;

        let mut roots = roots(request, &archives);

        let is_offline = self.network.is_offline();
        let only_tar_bz2 = self.config.flag(&keys::USE_ONLY_TAR_BZ2);
        let mut stored = if is_offline { self.home.available_records() } else { Vec::new() };
        stored.retain(|record| !only_tar_bz2 || record.url.path().ends_with(".tar.bz2"));
        if is_offline {
            roots.extend(offline::dependencies(&channels, &stored).into_iter().map(MatchSpec::from));
        }
        let reachable: Vec<_> = match (roots.is_empty(), is_offline) {
            (true, _) => Vec::new(),
            (_, true) => channels.iter().filter_map(offline::local_part).collect(),
            _ => channels.clone(),
        };
        let (subdir, cutoff) = (request.rules.host.subdir, self.config.exclude_newer()?);

        // As in conda, each index file is tried until one has a solution.
        let mut files = self.config.repodata_files()?.into_iter().peekable();
        loop {
            let file = files.next().unwrap_or(keys::DEFAULT_REPODATA_FN);
            let mut open = self.runtime.wait(self.repodata.open(&reachable, subdir, file))?;
            let Found { mut records, passed_over } =
                self.runtime.wait(candidates(&self.repodata, &mut open, request, &roots, &stored))?;
            if is_offline {
                records = offline::records(&channels, subdir, &records, &stored);
            }
            let failure = if let Some(unknown) = first_unknown(request, &records) {
                self.unknown_package(request, unknown, &channels, &open)
            } else {
                remove_ruled_out(request, &mut records);
                records.insert(0, archives.clone());
                match self.runtime.wait(in_background(request.clone(), records.clone(), cutoff))? {
                    Ok(solution) => {
                        let offered = records.iter().flatten().map(Arc::as_ref);
                        index::warn_of_better(request, &channels, &solution, &passed_over, offered);
                        return Ok(solution);
                    }
                    Err(error) if is_offline => {
                        error.hint("offline, only packages that are already here can be used")
                    }
                    Err(error) => error,
                }
            };
            if files.peek().is_none() {
                let failure = index::explain_failure(failure, request, &passed_over);
                let hint = only_tar_bz2.then_some("use_only_tar_bz2 leaves out all .conda files");
                return Err(hint.into_iter().fold(failure, Hint::hint));
            }
            ui::detail(format_args!("no solution with {file}"));
        }
    }
}

/// The packages to look up first: by name alone, so that the solver can say which versions there are.
fn roots(request: &Request, archives: &[Arc<RepoDataRecord>]) -> Vec<MatchSpec> {
    let named = request.specs.iter().filter(|spec| spec.archive.is_none());
    let by_name =
        named.map(|spec| MatchSpec { extras: spec.matcher.extras.clone(), ..spec.name.clone().into() });
    let dependencies = archives.iter().flat_map(|record| &record.package_record.depends);
    let dependencies =
        dependencies.filter_map(|spec| PackageName::from_matchspec_str(spec).ok()).map(MatchSpec::from);
    by_name.chain(dependencies).collect()
}

/// The records that the channels have for `roots`, and for pip if Python is to bring it.
async fn candidates(
    repodata: &Repodata,
    open: &mut OpenChannels,
    request: &Request,
    roots: &[MatchSpec],
    stored: &[RepoDataRecord],
) -> Result<Found> {
    let found = repodata.records(open, roots).await?;
    let is_python = |record: &RepoDataRecord| record.package_record.name.as_normalized() == "python";
    if request.rules.add_pip && found.records.iter().flatten().map(Arc::as_ref).chain(stored).any(is_python) {
        let roots = [roots, &[PackageName::new_unchecked(PIP).into()]].concat();
        return repodata.records(open, &roots).await;
    }
    Ok(found)
}

fn first_unknown<'a>(request: &'a Request, records: &Records) -> Option<&'a Spec> {
    let offered =
        |name: &PackageName| records.iter().flatten().any(|record| record.package_record.name == *name);
    request
        .specs
        .iter()
        .find(|spec| spec.archive.is_none() && !spec.matcher.is_virtual() && !offered(&spec.name))
}

fn remove_ruled_out(request: &Request, records: &mut Records) {
    let is_ruled_out = |spec: &Spec, record: &RepoDataRecord| {
        spec.name == record.package_record.name && (spec.archive.is_some() || !spec.accepts_origin(record))
    };
    for subdir in records {
        subdir.retain(|record| {
            !request.specs.iter().chain(&request.rules.pins).any(|spec| is_ruled_out(spec, record))
        });
    }
}

/// Solves on another thread, so that an interruption need not wait for it. The inner error is a conflict.
async fn in_background(
    request: Request,
    records: Records,
    cutoff: Option<Timestamp>,
) -> Result<Result<Vec<RepoDataRecord>>> {
    let _bar = Bar::spinner("Solving");
    // conda keeps a package that has no date.
    let exclude_newer =
        cutoff.map(|cutoff| ExcludeNewer::from(cutoff).with_timestamp_policy(TimestampPolicy::AllowMissing));
    Ok(tokio::task::spawn_blocking(move || run_solver(&request, records, exclude_newer)).await?)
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
