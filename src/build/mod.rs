//! A miss: planning, fetching, linking and finishing an environment.
//! Nothing outside this module is async or touches the network.

mod bytecode;
mod describe;
mod extract;
mod fetch;
mod helper;
mod index;
mod link;
mod misnamed;
mod net;
mod offline;
mod post_link;
mod preview;
mod pypi;
mod repodata;
mod runtime;
mod solve;
mod unpack;
mod unsolvable;
mod vouch;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use rattler_conda_types::{PrefixRecord, RepoDataRecord, Subdir};

use crate::cache::shield::{Shield, Writes};
use crate::cache::stamp::Manifest;
use crate::cache::{Environment, Home, Lookup, store};
use crate::config::channels::Channel;
use crate::config::policy::Vouchers;
use crate::config::{Config, keys};
use crate::error::Kind;
use crate::host::Need;
use crate::lock::Plan;
use crate::request::{Key, Request, Source};
use crate::{os, ui};
use net::Network;
pub use preview::Preview;
use repodata::Repodata;
use runtime::Runtime;

#[derive(Clone, Copy, PartialEq)]
pub enum Freshness {
    /// A finished environment will do.
    Cached,
    /// Solve again, and build only if the answer has changed.
    Latest,
    /// Solve and build again, checking the stored packages in full.
    Rebuild,
}

/// The runtime, client and repodata that one process's builds share.
pub struct Builder<'a> {
    config: &'a Config,
    home: &'a Home,
    network: Arc<Network>,
    repodata: Repodata,
    revalidates: bool,
    /// Whether this process goes on to become the tool that it builds.
    becomes_tool: bool,
    runtime: Runtime,
    /// Last, so that a signal cannot cut the clean-up short.
    _signals: os::Signals,
}

impl<'a> Builder<'a> {
    /// With `revalidate`, cached indexes are checked with their servers however fresh they are.
    pub fn new(config: &'a Config, home: &'a Home, revalidate: bool) -> Result<Self> {
        os::reserve_standard_streams();
        let _signals = os::Signals::catch();
        if let Some(channels) = config.node(&keys::CHANNELS).filter(|_| config.ignores_flag_channels()) {
            ui::warn(format!("-c is ignored, because the channels are final in {}", channels.origin));
        }
        for (name, origin) in config.unread() {
            ui::warn(format!("{origin}: {name} is unread, so conda may install something else"));
        }
        let network = Arc::new(Network::new(config)?);
        let repodata = Repodata::new(config, home, &network, revalidate)?;
        Ok(Self {
            config,
            home,
            network,
            repodata,
            revalidates: revalidate,
            becomes_tool: false,
            runtime: Runtime::new()?,
            _signals,
        })
    }

    pub fn becoming_tool(self, becomes_tool: bool) -> Self {
        Self { becomes_tool, ..self }
    }

    /// The request's environment, built if `freshness` calls for it.
    pub fn ensure(&self, request: &Request, freshness: Freshness) -> Result<Environment> {
        loop {
            let key = self.home.find_own(request)?.key().clone();
            let _lock = self.home.lock(key.as_str(), || {
                ui::status(format!("waiting for another process to build {}", key.tool()))
            })?;
            self.home.recover(&key);
            // Someone may have finished while we waited, perhaps for another kind of host.
            let (current, relinkable) = match self.home.find_own(request)? {
                lookup if *lookup.key() != key => continue,
                Lookup::Hit(environment) if freshness == Freshness::Cached => return Ok(*environment),
                Lookup::Hit(environment) => (Some(*environment), false),
                Lookup::Miss { relinkable, .. } => (None, relinkable && freshness == Freshness::Cached),
            };

            let started = Instant::now();
            let _store = self.home.lease_store();
            let prefix = self.home.prefix(&key);
            if let Some(plan) = relinkable.then(|| installed_plan(&prefix, request)).flatten() {
                match self.build(request, &key, &plan, Reason::Relink, started) {
                    Err(error) if Kind::MissingArchive.caused(&error) => {
                        ui::detail(format_args!("cannot relink: {error:#}"))
                    }
                    outcome => return outcome,
                }
            }
            let plan = self.plan(request)?;
            if let Some(current) =
                current.filter(|current| freshness == Freshness::Latest && holds(current, &plan))
            {
                return Ok(current);
            }
            let reason = if freshness == Freshness::Rebuild { Reason::Refresh } else { Reason::Miss };
            return match (self.build(request, &key, &plan, reason, started), &request.source) {
                (Err(error), Source::Lock(lock)) if Kind::MissingArchive.caused(&error) => {
                    Err(lock.unusable(error.root_cause()))
                }
                (outcome, _) => outcome,
            };
        }
    }

    /// The conda packages for a request, and the PyPI ones where a lock has them.
    fn plan(&self, request: &Request) -> Result<Plan> {
        let host = &request.rules.host;
        match &request.source {
            Source::Solve => Ok(Plan { conda: self.solve(request)?, ..Plan::default() }),
            Source::Exact(records) => Ok(Plan { conda: records.clone(), ..Plan::default() }),
            Source::Lock(lock) => {
                let plan = lock.plan(host.subdir, &request.locals)?;
                if let Some(record) = plan.conda.iter().find(|record| store::id(record).is_none()) {
                    ui::warn(format!("{} has no hash to check {} against", lock.name, record.identifier));
                }
                let needs = Need::of(plan.conda.iter().map(|record| &record.package_record));
                match host.first_unmet(&needs.iter().collect::<Vec<_>>())? {
                    Some((need, instead)) => {
                        Err(lock.unusable(format!("it needs {}, and this machine has {instead}", need.spec)))
                    }
                    None => Ok(plan),
                }
            }
        }
    }

    /// Those of a lock's `packages` that `channel` lists.
    pub fn vouchers(
        &self,
        channel: &Channel,
        subdir: Subdir,
        packages: &[&RepoDataRecord],
    ) -> Result<Vouchers> {
        let files = self.config.repodata_files()?;
        self.runtime.wait(vouch::vouchers(&self.repodata, channel, subdir, &files, packages))
    }

    /// Solves for this machine and for `platforms`, down to each PyPI file.
    pub fn plan_for_lock(&self, request: &Request, platforms: &[Subdir]) -> Result<BTreeMap<Subdir, Plan>> {
        let _store = self.home.lease_store();
        let mut plans = BTreeMap::new();
        for subdir in std::iter::once(request.rules.host.subdir).chain(platforms.iter().copied()) {
            if plans.contains_key(&subdir) {
                continue;
            }
            let request = request.on_platform(self.config, subdir)?;
            let plan = self.solve(&request).and_then(|conda| self.with_hashes(conda));
            let conda = plan.with_context(|| format!("cannot lock for {subdir}"))?;
            plans.insert(subdir, Plan { conda, ..Plan::default() });
        }
        pypi::lock(self, request, &mut plans)?;
        Ok(plans)
    }

    fn build(
        &self,
        request: &Request,
        key: &Key,
        plan: &Plan,
        reason: Reason,
        started: Instant,
    ) -> Result<Environment> {
        let prefix = self.home.prefix(key);
        let replaces = prefix.exists();
        let resolves_pypi =
            !request.pypi.is_empty() && matches!(request.source, Source::Solve) && reason != Reason::Relink;
        // Before the previous environment is taken out of service, since this can take a while.
        let uv = (resolves_pypi || !plan.pypi.is_empty())
            .then(|| pypi::find_uv(self, request, &plan.installer))
            .transpose()?;

        let staged = self.home.stage(key)?;
        let mut records =
            self.link(request, &plan.conda, staged.path(), &prefix, reason == Reason::Refresh)?;
        describe::write_history(staged.path(), request, &records)?;

        let environment = if uv.is_none() && !post_link::is_needed(staged.path(), &records) {
            let description = describe::describe(request, staged.path(), &prefix, &records, Vec::new())?;
            self.home.publish(key, staged, description)?
        } else {
            self.home.publish_and_finish(key, staged, || {
                // File times can lag the clock by a tick, or by two seconds on some file systems.
                let linked_at = SystemTime::now() - Duration::from_secs(2);
                let stamp = describe::stamp(request, &prefix, &prefix, &records)?;
                if post_link::is_needed(&prefix, &records) {
                    let run_scripts = || post_link::run_all(&stamp, &records);
                    let changed = self.shielded(&prefix, &records, Writes::Likely, run_scripts)?;
                    describe::accept_changes(&prefix, &mut records, &changed)?;
                }
                let mut pypi = plan.pypi.clone();
                if let Some(uv) = &uv {
                    if resolves_pypi {
                        pypi = pypi::resolve_in_place(uv, request, &stamp, &mut records)?;
                    }
                    let install = || uv.install(request, &stamp, &pypi, reason == Reason::Relink);
                    self.shielded(&prefix, &records, Writes::Unlikely, install)?;
                    pypi::check_untouched(&prefix, &records, linked_at)?;
                }
                describe::describe(request, &prefix, &prefix, &records, pypi)
            })?
        };

        if self.becomes_tool
            && let Err(error) = bytecode::compile_beside_tool(request, &environment.stamp, &records)
        {
            ui::detail(format_args!("cannot compile Python's bytecode: {error:#}"));
        }

        let (action, verb) = match (reason, replaces) {
            (Reason::Relink, _) => ("relinked", "relinked"),
            (_, true) => ("replaced", "installed"),
            (_, false) => ("built", "installed"),
        };
        self.home.log(action, key.as_str(), started);
        let (name, version) = (request.main_package(), describe::version(request, &records));
        let packages = Manifest::read(&prefix)
            .map_or(records.len(), |manifest| manifest.stored.len() + manifest.pypi.len());
        ui::status(format!(
            "{verb} {name} {version} ({}, {:.1} s)",
            ui::count(packages, "package"),
            started.elapsed().as_secs_f32()
        ));
        Ok(environment)
    }

    /// Runs a step that can write to the packages' files, and returns those that it changed.
    fn shielded(
        &self,
        prefix: &Path,
        records: &[PrefixRecord],
        writes: Writes,
        step: impl FnOnce() -> Result<()>,
    ) -> Result<Vec<PathBuf>> {
        let shield = Shield::raise(prefix, records, writes)?;
        let outcome = step();
        let changed = shield.lower(|record| self.pristine(record))?;
        outcome.map(|()| changed)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Reason {
    Miss,
    Refresh,
    /// The environment was moved or has lost its command, and keeps its packages.
    Relink,
}

/// The packages that are recorded in a prefix.
fn installed_plan(prefix: &Path, request: &Request) -> Option<Plan> {
    let manifest = Manifest::read(prefix)?;
    let conda = manifest.records(prefix)?.into_iter().map(|record| record.repodata_record).collect();
    let installer = match &request.source {
        Source::Lock(lock) => lock.plan(request.rules.host.subdir, &request.locals).ok()?.installer,
        _ => Vec::new(),
    };
    Some(Plan { conda, pypi: manifest.pypi, installer })
}

/// Whether an environment has exactly the plan's conda packages.
fn holds(environment: &Environment, plan: &Plan) -> bool {
    let matches = |stored: &[String], record: &RepoDataRecord| {
        let id = store::id(record).unwrap_or_else(|| store::stem(record) + "-");
        stored.iter().any(|name| name.starts_with(&id))
    };
    Manifest::read(environment.prefix()).is_some_and(|manifest| {
        manifest.stored.len() == plan.conda.len()
            && plan.conda.iter().all(|record| matches(&manifest.stored, record))
    })
}
