//! From specs to conda packages, by conda's rules.

mod choose;
mod index;
mod keep;
mod listed;
mod misnamed;
mod newer_system;
mod offline;
mod repodata;
mod unsolvable;

use std::sync::Arc;

use anyhow::{Result, anyhow};
use rattler_conda_types::{MatchSpec, PackageName, RepoDataRecord, Subdir};

use crate::cache::{Home, Store};
use crate::config::channels::{self, Channel};
use crate::config::policy::Listings;
use crate::config::{Config, settings};
use crate::error::Hint;
use crate::events;
use crate::fetch::Fetcher;
use crate::net::{Network, Revalidation};
use crate::plan::{self, Plan};
use crate::request::{Request, Spec};
use crate::secret::{SafeUrl, UrlKind};
use keep::Chooser;
pub use keep::Kept;
use repodata::{Found, OpenChannels, PIP, Pip, Query, Records, Repodata};
pub use unsolvable::{has_no_solution, if_solvable};

/// Keeps the indexes that it has opened, for the next solve.
pub struct Solver<'a> {
    config: &'a Config,
    home: &'a Home,
    network: Arc<Network>,
    fetcher: Fetcher<'a>,
    repodata: Repodata,
}

impl<'a> Solver<'a> {
    pub fn new(
        config: &'a Config,
        home: &'a Home,
        network: Arc<Network>,
        fetcher: Fetcher<'a>,
        revalidation: Revalidation,
    ) -> Result<Self> {
        let repodata = Repodata::new(config, home, &network, revalidation)?;
        Ok(Self { config, home, network, fetcher, repodata })
    }

    /// Those of a lock's `packages` that `channel` lists.
    pub fn listings(
        &self,
        channel: &Channel,
        subdir: Subdir,
        packages: &[&RepoDataRecord],
    ) -> Result<Listings> {
        let files = self.config.repodata_files()?;
        self.network.runtime.wait(listed::listings(&self.repodata, channel, subdir, &files, packages))
    }

    /// One address for each channel that can be read now, for a program that knows nothing of mirrors.
    pub fn addresses(&self, channels: &[Channel], subdir: Subdir) -> Result<Vec<SafeUrl>> {
        let in_reach = |channel: &Channel| match self.network.is_offline() {
            true => offline::local_part(channel),
            false => Some(channel.clone()),
        };
        let address = |channel: Channel| match channel.sources() {
            [only] => Ok(vec![only.clone()]),
            _ => {
                let file = settings::DEFAULT_REPODATA_FN;
                Ok(self.network.runtime.wait(self.repodata.open(&[channel], subdir, file))?.addresses())
            }
        };
        Ok(channels.iter().filter_map(in_reach).map(address).collect::<Result<Vec<_>>>()?.concat())
    }

    pub fn close_indexes(&self) {
        self.repodata.close();
    }

    /// Has later solves ask the servers about every index. False if that would change nothing.
    pub fn distrust_cached_indexes(&self) -> bool {
        self.repodata.distrust_cache()
    }

    pub fn solve(&self, request: &Request) -> Result<Plan> {
        self.solve_keeping(request, &Kept::default())
    }

    /// Where an ARM platform has no solution, the plan may be of the Intel platform that it emulates.
    pub fn solve_keeping(&self, request: &Request, kept: &Kept) -> Result<Plan> {
        let host = &request.rules.host;
        let has_own_files =
            !request.built.is_empty() || request.specs.iter().any(|spec| spec.archive.is_some());
        let Some(intel) = host.emulated().filter(|_| !has_own_files) else {
            return self.solve_for_subdir(request, kept);
        };
        let emulated = || if_solvable(self.solve_for_subdir(&request.on(intel.clone()), kept));
        // A tool that is locked to Intel's packages stays there until it moves.
        let stays = kept.was_emulated && kept.allowed_by(request).any(|old| keep::is_main(request, old));
        if stays && let Some(plan) = emulated()? {
            return Ok(plan);
        }
        match self.solve_for_subdir(request, kept) {
            Err(error) if has_no_solution(&error) => emulated()?.ok_or(error),
            outcome => outcome,
        }
    }

    fn solve_for_subdir(&self, request: &Request, kept: &Kept) -> Result<Plan> {
        let mut channels = request.channels.clone();
        channels::extend_unique(&mut channels, request.specs.iter().flat_map(|spec| spec.channels.clone()));
        for channel in &mut channels {
            channel.url = channel.url.clone().completed_by(request.urls());
        }
        let fetcher = self.fetcher.authorized(request, &[]);
        let archives = request.specs.iter().filter(|spec| spec.archive.is_some());
        let mut archives: Vec<_> =
            archives.map(|spec| fetcher.archive_record(spec).map(Arc::new)).collect::<Result<_>>()?;
        archives.extend(request.built.iter().cloned().map(|mut record| {
            // `exclude_newer` is about releases, and would rule out what has just been built.
            record.package_record.timestamp = None;
            Arc::new(record)
        }));

        let mut roots = roots(request, &archives);

        let is_offline = self.network.is_offline();
        let only_tar_bz2 = self.config.flag(&settings::USE_ONLY_TAR_BZ2);
        let mut stored = if is_offline { offline::stored(Store(self.home)) } else { Vec::new() };
        stored.retain(|record| !only_tar_bz2 || record.url.path().ends_with(".tar.bz2"));
        if is_offline {
            roots.extend(offline::dependencies(&channels, &stored).into_iter().map(MatchSpec::from));
        }
        let pip = if request.rules.add_pip { Pip::ComesWithPython } else { Pip::IfAskedFor };
        let is_python = |record: &RepoDataRecord| record.package_record.name.as_normalized() == "python";
        if pip == Pip::ComesWithPython && stored.iter().any(is_python) {
            roots.push(PackageName::new_unchecked(PIP).into());
        }
        let reachable: Vec<_> = match (roots.is_empty(), is_offline) {
            (true, _) => Vec::new(),
            (_, true) => channels.iter().filter_map(offline::local_part).collect(),
            _ => channels.clone(),
        };
        let (subdir, is_afresh) = (request.rules.host.subdir, kept.conda.is_empty());

        // Old versions of a tool can depend on far more, and each level of dependencies is a round trip. The
        // solver prefers a lone tool's newest version, so first try with only that version.
        let is_alone = request.specs.len() == 1 && archives.is_empty() && request.main_package() != "python";
        let may_be_newest = is_alone && !is_offline && request.rules.cutoff.is_none() && is_afresh;
        let mut newest_of = request.specs.first().map(|tool| &tool.matcher).filter(|_| may_be_newest);

        // As in conda, each index file is tried until one has a solution. Only the last has the old versions.
        let files = self.config.repodata_files()?;
        let skipped = if is_afresh { 0 } else { files.len().saturating_sub(1) };
        let mut files = files.into_iter().skip(skipped).peekable();
        loop {
            let file = files.peek().copied().unwrap_or(settings::DEFAULT_REPODATA_FN);
            let mut open = self.network.runtime.wait(self.repodata.open(&reachable, subdir, file))?;
            let query = Query { roots: &roots, pip, newest_of };
            let Found { mut records, passed_over, is_partial } =
                self.network.runtime.wait(self.repodata.records(&mut open, query))?;
            if is_offline {
                records = offline::records(&channels, subdir, &records, &stored);
            }
            let check_kept = |records: &Records, solution: Option<&[RepoDataRecord]>| {
                let mut lost = kept.lost(request, records, solution).into_iter();
                lost.try_for_each(|old| self.check_is_withdrawn(old, &reachable, &open))
            };
            let failure = if let Some(unknown) = first_unknown(request, &records) {
                let mut names = Repodata::names(&open);
                names.extend(
                    stored.iter().map(|record| record.package_record.name.as_normalized().to_owned()),
                );
                unsolvable::unknown_package(self.config, self.home, request, unknown, &channels, &names)
            } else {
                remove_ruled_out(request, &mut records);
                records.insert(0, archives.clone());
                remove_gone(&kept.gone, &channels, &mut records);
                let chooser = Chooser::new(&self.network.runtime, request, &records, kept);
                let has_all = !is_partial && files.len() <= 1;
                match if has_all { chooser.best(request) } else { chooser.solve(request) } {
                    Ok(solution) => {
                        check_kept(&records, Some(&solution))?;
                        let offered = records.iter().flatten().map(Arc::as_ref);
                        index::warn_of_better(request, &channels, &solution, &passed_over, offered);
                        return Ok(into_plan(request, solution));
                    }
                    Err(error) if !has_no_solution(&error) => return Err(error),
                    Err(error) if is_offline => {
                        error.hint("offline, only packages that are already here can be used")
                    }
                    Err(error) => error,
                }
            };
            if is_partial {
                newest_of = None;
                continue;
            }
            files.next();
            if files.peek().is_none() {
                check_kept(&records, None)?;
                let failure = index::explain_failure(failure, request, &passed_over);
                let hint = only_tar_bz2.then_some("use_only_tar_bz2 leaves out all .conda files");
                return Err(hint.into_iter().fold(failure, Hint::hint));
            }
            events::detail(format_args!("no solution with {file}"));
        }
    }

    /// Fails unless the indexes that lack a locked package are the last word on it.
    fn check_is_withdrawn(
        &self,
        old: &RepoDataRecord,
        channels: &[Channel],
        open: &OpenChannels,
    ) -> Result<()> {
        let is_out_of_reach = self.network.is_offline() && old.url.scheme() != "file";
        let offline = is_out_of_reach.then(|| "it is not available offline".into());
        let Some(doubt) = offline.or_else(|| open.doubt_about(channels, old)) else { return Ok(()) };
        let error = anyhow!("cannot tell whether {} can stay in the lock: {doubt}", old.identifier);
        Err(error.hint(
            "try again when its channel can be read; --lock --refresh does without the locked versions",
        ))
    }
}

/// Moves credentials out of the records: a server may write some, such as our token, into its packages' URLs.
fn into_plan(request: &Request, mut conda: Vec<RepoDataRecord>) -> Plan {
    conda.iter_mut().for_each(offline::unmark);
    let mut urls = Vec::new();
    let is_archive = |record: &RepoDataRecord| {
        request.specs.iter().any(|spec| spec.archive.as_deref() == Some(&record.url))
    };
    for record in conda.iter_mut().filter(|record| !is_archive(record)) {
        record.url = plan::record_url(SafeUrl::new(record.url.clone(), UrlKind::Channel), &mut urls);
    }
    Plan { conda, urls, ..Plan::default() }
}

/// The packages to look up first: by name alone, so that the solver can say which versions there are.
fn roots(request: &Request, archives: &[Arc<RepoDataRecord>]) -> Vec<MatchSpec> {
    let named = request.specs.iter().filter(|spec| spec.archive.is_none() && !request.is_built(&spec.name));
    let by_name =
        named.map(|spec| MatchSpec { extras: spec.matcher.extras.clone(), ..spec.name.clone().into() });
    let dependencies = archives.iter().flat_map(|record| &record.package_record.depends);
    let dependencies =
        dependencies.filter_map(|spec| PackageName::from_matchspec_str(spec).ok()).map(MatchSpec::from);
    by_name.chain(dependencies).collect()
}

fn first_unknown<'a>(request: &'a Request, records: &Records) -> Option<&'a Spec> {
    let offered = |name: &PackageName| {
        request.is_built(name) || records.iter().flatten().any(|record| record.package_record.name == *name)
    };
    // A conditional spec may be for another platform.
    let mut certain = request.specs.iter().filter(|spec| spec.matcher.condition.is_none());
    certain.find(|spec| spec.archive.is_none() && !spec.matcher.is_virtual() && !offered(&spec.name))
}

fn remove_gone(gone: &[RepoDataRecord], channels: &[Channel], records: &mut Records) {
    for old in gone {
        let channel = channels.iter().find(|channel| channel.holds(old));
        let is_it = |record: &RepoDataRecord| {
            record.url == old.url
                || (record.identifier == old.identifier && channel.is_some_and(|one| one.has(record)))
        };
        records.iter_mut().for_each(|subdir| subdir.retain(|record| !is_it(record)));
    }
}

fn remove_ruled_out(request: &Request, records: &mut Records) {
    let is_ruled_out = |spec: &Spec, record: &RepoDataRecord| {
        spec.name == record.package_record.name && (spec.archive.is_some() || !spec.accepts_origin(record))
    };
    for subdir in records {
        subdir.retain(|record| {
            !request.is_built(&record.package_record.name)
                && !request.specs.iter().chain(&request.rules.pins).any(|spec| is_ruled_out(spec, record))
        });
    }
}
