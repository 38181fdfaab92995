//! A miss: planning, linking, finishing and publishing an environment.

use std::cell::Cell;
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, ensure};
use rattler_conda_types::{PrefixRecord, RepoDataRecord};

use super::context::InstallContext;
use super::helpers::find_uv;
use super::{locked, user_files};
use crate::cache::carry::{self, Carried};
use crate::cache::hardlink_guard::Writes;
use crate::cache::log::Log;
use crate::cache::lookup::Fault;
use crate::cache::stamp::{Manifest, Stamp};
use crate::cache::store::{self, Check, Store};
use crate::cache::user_files::note_built;
use crate::cache::uv_cache::{self, UvCache};
use crate::cache::verify::{self, Damage, Depth};
use crate::cache::{BuildSlot, Environment, Lookup, MustStay, flush, lookup, repair};
use crate::error::{self, Kind};
use crate::fetch::Fetcher;
use crate::install::{self, bytecode, describe, post_link};
use crate::net::Revalidation;
use crate::plan::{Plan, PypiPackage};
use crate::pypi::{self, NetworkUse, Uv};
use crate::request::{Request, Source};
use crate::{events, lockfile, text};

/// When an existing environment may be reused.
#[derive(Clone, Copy, PartialEq)]
pub enum Reuse {
    Always,
    /// If solving again gives the same answer.
    IfLatest,
    /// Always rebuild, and verify every hash of the stored packages.
    Never,
}

/// The request's environment, built unless one can be reused.
pub fn ensure(context: &InstallContext, request: &Request, reuse: Reuse) -> Result<Environment> {
    let home = context.home;
    loop {
        // A separate lookup, so that its shared lock is released before waiting for the build slot.
        let key = lookup::find_own(home, request)?.key().clone();
        let slot = BuildSlot::take(home, &key)?;
        // Another process may have built it meanwhile, perhaps for another kind of host.
        let (current, fault) = match lookup::find_own(home, request)? {
            lookup if *lookup.key() != slot.key => continue,
            Lookup::Hit(environment) if reuse == Reuse::Always => {
                if locked::confirm(context.config, home, request, &environment)? {
                    return Ok(*environment);
                }
                (None, None)
            }
            Lookup::Hit(environment) => (Some(*environment), None),
            Lookup::Miss { fault, .. } => (None, fault),
        };

        let started = Instant::now();
        let _store = Store(home).lock_shared();
        flush::schedule(home);
        if let Some(Fault::Damaged(sign)) = &fault {
            events::status(format!("repairing {key}: {sign}"));
        }
        let is_thorough = reuse == Reuse::Never || matches!(fault, Some(Fault::Damaged(_)));
        let check = if is_thorough { Check::EveryHash } else { Check::WhatLooksChanged };
        let build = |plan: &Plan, reason| {
            Build { context, request, plan, reason, check, started, spare_uv_cache: None }
                .with_sound_uv_cache(&slot)
        };
        let is_relinkable = fault.is_some() && reuse == Reuse::Always;
        if let Some(plan) = is_relinkable.then(|| installed_plan(&slot.prefix, request)).flatten() {
            match build(&plan, Reason::Relink) {
                Err(error) if Kind::MissingArchive.caused(&error) => {
                    events::detail(format_args!("cannot relink: {error:#}"))
                }
                outcome => return outcome,
            }
        }
        let plan = context.plan(request)?;
        if let Some(current) =
            current.filter(|current| reuse == Reuse::IfLatest && matches_plan(current, &plan))
            && (!request.pypi.latest
                || pypi::is_latest(&find_uv(context, request, &[])?, request, &current.stamp)?)
        {
            return Ok(current);
        }
        return match (build(&plan, Reason::Solved), &request.source) {
            (Err(error), Source::Solve)
                if [Kind::MissingArchive, Kind::WrongArchive].iter().any(|kind| kind.caused(&error))
                    && context.solver.distrust_cached_indexes() =>
            {
                events::status(format!("reading the index again: {}", error.root_cause()));
                continue;
            }
            (Err(error), Source::Lock(lock)) if Kind::MissingArchive.caused(&error) => {
                Err(lock.unusable(error.root_cause()))
            }
            (outcome, _) => outcome,
        };
    }
}

#[derive(Clone, Copy)]
struct Build<'a> {
    context: &'a InstallContext<'a>,
    request: &'a Request,
    plan: &'a Plan,
    reason: Reason,
    check: Check,
    started: Instant,
    /// In place of uv's usual cache.
    spare_uv_cache: Option<&'a Path>,
}

impl Build<'_> {
    /// If uv's cache may have spoiled the build, tries again with an empty one. That is kept if it does better.
    fn with_sound_uv_cache(&self, slot: &BuildSlot) -> Result<Environment> {
        let (home, doubts_uv) = (self.context.home, Cell::new(false));
        let outcome = self.replace(slot, &doubts_uv);
        if outcome.is_ok() || !doubts_uv.take() || self.context.network.is_offline() {
            return outcome;
        }
        error::check_interrupt()?;
        events::status("trying again without uv's cache, which may be damaged");
        let spare = uv_cache::spare(home)?;
        let environment = Build { spare_uv_cache: Some(spare.path()), ..*self }.replace(slot, &doubts_uv)?;
        if !doubts_uv.get() {
            uv_cache::replace(home, spare);
        }
        Ok(environment)
    }

    /// Builds the slot's environment: at its path, or beside it if the one that is there has to stay.
    fn replace(&self, slot: &BuildSlot, doubts_uv: &Cell<bool>) -> Result<Environment> {
        let replaces = slot.prefix.exists();
        if replaces && self.check == Check::EveryHash {
            let fetcher = self.context.fetcher.authorized(self.request, &self.plan.urls);
            repair::shared_files(&slot.prefix, &self.plan.conda, |record| fetcher.pristine(record));
        }
        if !slot.sees_running_tools() && Stamp::read(&slot.prefix).is_some() {
            events::warn(format!(
                "the cache's file system has no locks, so if {} is running, its files change under it",
                slot.key.tool()
            ));
        }
        let in_place = (!slot.must_stay()).then(|| self.run(slot, None, doubts_uv));
        let (environment, carried) = match in_place {
            Some(outcome) if !outcome.as_ref().is_err_and(anyhow::Error::is::<MustStay>) => outcome?,
            _ => {
                let successor = slot.successor()?;
                let (environment, carried) = self.run(&successor, Some(&slot.prefix), doubts_uv)?;
                carried.note(&slot.prefix)?;
                slot.hand_over(&successor.key)?;
                (environment, carried)
            }
        };
        locked::remember(self.context.config, self.request, &environment);
        self.report(&environment, replaces);
        user_files::report(&carried, &slot.prefix);
        Ok(environment)
    }

    /// Builds in `slot`, with the user's files from the `predecessor`, or else from what was there.
    fn run(
        &self,
        slot: &BuildSlot,
        predecessor: Option<&Path>,
        doubts_uv: &Cell<bool>,
    ) -> Result<(Environment, Carried)> {
        let Self { context, request, plan, reason, check, .. } = *self;
        let (prefix, fetcher) = (&slot.prefix, context.fetcher.authorized(request, &plan.urls));
        let fetcher = &if reason == Reason::Relink { fetcher.for_claims() } else { fetcher };
        // Find uv before the previous environment is taken out of service, since that can be slow.
        let mut uv = (self.resolves_pypi() || !plan.pypi.is_empty())
            .then(|| find_uv(context, request, &plan.installer))
            .transpose()?;
        if let Some((uv, spare)) = uv.as_mut().zip(self.spare_uv_cache) {
            uv.cache = spare.to_owned();
        }

        // With `Revalidation::Always`, more solves follow, and each would contact the servers again.
        if context.revalidation == Revalidation::WhenStale {
            context.solver.close_indexes();
        }
        let staged = slot.stage()?;
        let mut records = install::link(fetcher, request, &plan.conda, staged.path(), prefix, check)?;
        locked::check_rules(request, records.iter().map(|record| &record.repodata_record))?;
        describe::write_history(staged.path(), request, &records)?;

        let complete = |folder: &Path, records: &[PrefixRecord], pypi| {
            bytecode::link_stored(folder, request, records);
            describe::describe(request, folder, prefix, records, pypi)
        };
        // What needs no real path is done while the previous environment still serves.
        let is_plain = uv.is_none() && !post_link::is_needed(staged.path(), &records);
        let early = is_plain.then(|| complete(staged.path(), &records, Vec::new())).transpose()?;
        let mut carried = Carried::default();
        let environment = slot.publish(staged, |previous| {
            let description = match early {
                Some(description) => description,
                None => {
                    let pypi = self.finish(fetcher, uv.as_ref(), prefix, &mut records, doubts_uv)?;
                    complete(prefix, &records, pypi)?
                }
            };
            note_built(prefix, (!is_plain).then_some(&records))?;
            if let Some(earlier) = predecessor.or(previous) {
                carried = carry::carry(earlier, prefix)?;
                ensure!(predecessor.is_some() || carried.left.is_empty(), MustStay);
            }
            Ok(description)
        })?;
        Ok((environment, carried))
    }

    fn resolves_pypi(&self) -> bool {
        !self.request.pypi.is_empty()
            && matches!(self.request.source, Source::Solve)
            && self.reason != Reason::Relink
    }

    /// Runs the post-link scripts and then uv. Returns the PyPI packages. Sets `doubts_uv` if uv's cache may be at
    /// fault for a failure, or if even an empty one gives files that differ from their records.
    fn finish(
        &self,
        fetcher: &Fetcher,
        uv: Option<&Uv>,
        prefix: &Path,
        records: &mut Vec<PrefixRecord>,
        doubts_uv: &Cell<bool>,
    ) -> Result<Vec<PypiPackage>> {
        // File times can lag the clock by a tick, or by two seconds on some file systems.
        let linked_at = SystemTime::now() - Duration::from_secs(2);
        let (request, extract) = (self.request, |record: &_| fetcher.pristine(record));
        let stamp = describe::stamp(request, prefix, prefix, records)?;
        if post_link::is_needed(prefix, records) {
            let run_scripts = || post_link::run_all(&stamp, records);
            let changed =
                install::with_hardlink_guard(extract, prefix, records, Writes::Likely, run_scripts)?;
            describe::accept_changes(prefix, records, &changed)?;
        }
        let mut pypi = self.plan.pypi.clone();
        if let Some(uv) = uv {
            let cache = UvCache::open(&uv.cache);
            let is_thorough = cache.is_suspect || self.check == Check::EveryHash;
            doubts_uv.set(is_thorough);
            if self.resolves_pypi() {
                pypi = pypi::resolve_in_place(uv, request, &stamp, records)?;
            }
            let network_use =
                if self.reason == Reason::Relink { NetworkUse::CacheFirst } else { NetworkUse::Network };
            let install = || pypi::install(uv, request, &stamp, &pypi, network_use);
            install::with_hardlink_guard(extract, prefix, records, Writes::Unlikely, install)?;
            doubts_uv.set(false);
            pypi::warn_if_ruled_out(request, &stamp, records);
            pypi::check_untouched(prefix, records, linked_at)?;
            let depth = if is_thorough { Depth::Full } else { Depth::Sizes };
            // Some wheels have a wrong `RECORD`. So a new download is taken as it is, and offline, where there is
            // none to compare with, only an emptied file counts.
            let counts = |damage: &Damage| {
                !uv.is_offline || prefix.join(&damage.path).metadata().is_ok_and(|file| file.len() == 0)
            };
            if let Some(damage) = verify::wheel_damage(prefix, &stamp, &pypi, depth).into_iter().find(counts)
            {
                doubts_uv.set(true);
                ensure!(self.spare_uv_cache.is_some(), "uv's cache has a damaged {}", damage.path.display());
            }
        }
        Ok(pypi)
    }

    fn report(&self, environment: &Environment, replaces: bool) {
        let (action, verb) = match (self.reason, replaces) {
            (Reason::Relink, _) => ("relinked", "relinked"),
            (_, true) => ("replaced", "installed"),
            (_, false) => ("built", "installed"),
        };
        Log(self.context.home).record(action, environment.key.as_str(), self.started);
        let (version, packages) = Manifest::read(environment.prefix())
            .map_or((String::new(), self.plan.conda.len()), |manifest| {
                (manifest.version, manifest.stored.len() + manifest.pypi.len())
            });
        let subject = format!("{} {version}", self.request.main_package());
        events::status(format!(
            "{verb} {} ({}, {:.1} s)",
            subject.trim_end(),
            text::count(packages, "package"),
            self.started.elapsed().as_secs_f32()
        ));
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Reason {
    Solved,
    /// The environment was moved or is damaged. The same packages are linked again.
    Relink,
}

/// The packages that are recorded in a prefix.
fn installed_plan(prefix: &Path, request: &Request) -> Option<Plan> {
    let manifest = Manifest::read(prefix)?;
    let conda = manifest.records(prefix)?.into_iter().map(|record| record.repodata_record).collect();
    let installer = match &request.source {
        Source::Lock(lock) => lockfile::plan(lock, request).ok()?.installer,
        _ => Vec::new(),
    };
    Some(Plan { conda, pypi: manifest.pypi, installer, urls: Vec::new() })
}

/// Whether an environment has exactly the plan's conda packages.
fn matches_plan(environment: &Environment, plan: &Plan) -> bool {
    let matches = |stored: &[String], record: &RepoDataRecord| {
        let id = store::id(record).unwrap_or_else(|| store::stem(record) + "-");
        stored.iter().any(|name| name.starts_with(&id))
    };
    Manifest::read(environment.prefix()).is_some_and(|manifest| {
        manifest.stored.len() == plan.conda.len()
            && plan.conda.iter().all(|record| matches(&manifest.stored, record))
    })
}
