//! From specs to conda packages, by conda's rules.

mod choose;
mod index;
mod listed;
mod misnamed;
mod offline;
mod repodata;
mod unsolvable;

use std::sync::Arc;

use anyhow::Result;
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
use repodata::{Found, PIP, Pip, Query, Records, Repodata};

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

    pub fn solve(&self, request: &Request) -> Result<Plan> {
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
        let subdir = request.rules.host.subdir;

        // Old versions of a tool can depend on far more, and each level of dependencies is a round trip. The
        // solver prefers a lone tool's newest version, so first try with only that version.
        let is_alone = request.specs.len() == 1 && archives.is_empty() && request.main_package() != "python";
        let may_be_newest = is_alone && !is_offline && request.rules.cutoff.is_none();
        let mut newest_of = request.specs.first().map(|tool| &tool.matcher).filter(|_| may_be_newest);

        // As in conda, each index file is tried until one has a solution.
        let mut files = self.config.repodata_files()?.into_iter().peekable();
        loop {
            let file = files.peek().copied().unwrap_or(settings::DEFAULT_REPODATA_FN);
            let mut open = self.network.runtime.wait(self.repodata.open(&reachable, subdir, file))?;
            let query = Query { roots: &roots, pip, newest_of };
            let Found { mut records, passed_over, is_partial } =
                self.network.runtime.wait(self.repodata.records(&mut open, query))?;
            if is_offline {
                records = offline::records(&channels, subdir, &records, &stored);
            }
            let failure = if let Some(unknown) = first_unknown(request, &records) {
                let mut names = Repodata::names(&open);
                names.extend(
                    stored.iter().map(|record| record.package_record.name.as_normalized().to_owned()),
                );
                unsolvable::unknown_package(self.config, self.home, request, unknown, &channels, &names)
            } else {
                remove_ruled_out(request, &mut records);
                records.insert(0, archives.clone());
                match self.network.runtime.wait(choose::in_background(request.clone(), records.clone()))? {
                    Ok(solution) => {
                        let offered = records.iter().flatten().map(Arc::as_ref);
                        index::warn_of_better(request, &channels, &solution, &passed_over, offered);
                        return Ok(into_plan(request, solution));
                    }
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
                let failure = index::explain_failure(failure, request, &passed_over);
                let hint = only_tar_bz2.then_some("use_only_tar_bz2 leaves out all .conda files");
                return Err(hint.into_iter().fold(failure, Hint::hint));
            }
            events::detail(format_args!("no solution with {file}"));
        }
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
