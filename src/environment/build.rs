//! A miss: planning, linking, finishing and publishing an environment.

use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use rattler_conda_types::RepoDataRecord;

use super::context::InstallContext;
use super::helpers::find_uv;
use super::locked;
use crate::cache::hardlink_guard::Writes;
use crate::cache::log::Log;
use crate::cache::stamp::Manifest;
use crate::cache::store::{self, Check, Store};
use crate::cache::{BuildSlot, Environment, Lookup, lookup};
use crate::error::Kind;
use crate::install::{self, bytecode, describe, post_link};
use crate::net::Revalidation;
use crate::plan::Plan;
use crate::pypi::{self, NetworkUse};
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
        let (current, relinkable) = match lookup::find_own(home, request)? {
            lookup if *lookup.key() != slot.key => continue,
            Lookup::Hit(environment) if reuse == Reuse::Always => {
                if locked::confirm(context.config, home, request, &environment)? {
                    return Ok(*environment);
                }
                (None, false)
            }
            Lookup::Hit(environment) => (Some(*environment), false),
            Lookup::Miss { relinkable, .. } => (None, relinkable && reuse == Reuse::Always),
        };

        let started = Instant::now();
        let _store = Store(home).lock_shared();
        let build = |plan: &Plan, reason| build(context, request, &slot, plan, reason, started);
        if let Some(plan) = relinkable.then(|| installed_plan(&slot.prefix, request)).flatten() {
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
        let reason = if reuse == Reuse::Never { Reason::Refresh } else { Reason::Miss };
        return match (build(&plan, reason), &request.source) {
            (Err(error), Source::Lock(lock)) if Kind::MissingArchive.caused(&error) => {
                Err(lock.unusable(error.root_cause()))
            }
            (outcome, _) => outcome,
        };
    }
}

fn build(
    context: &InstallContext,
    request: &Request,
    slot: &BuildSlot,
    plan: &Plan,
    reason: Reason,
    started: Instant,
) -> Result<Environment> {
    let (prefix, fetcher) = (&slot.prefix, context.fetcher.authorized(request, &plan.urls));
    let fetcher = &if reason == Reason::Relink { fetcher.for_claims() } else { fetcher };
    let replaces = prefix.exists();
    let resolves_pypi =
        !request.pypi.is_empty() && matches!(request.source, Source::Solve) && reason != Reason::Relink;
    // Find uv before the previous environment is taken out of service, since that can be slow.
    let uv = (resolves_pypi || !plan.pypi.is_empty())
        .then(|| find_uv(context, request, &plan.installer))
        .transpose()?;

    // With `Revalidation::Always`, more solves follow, and each would contact the servers again.
    if context.revalidation == Revalidation::WhenStale {
        context.solver.close_indexes();
    }
    let staged = slot.stage()?;
    let check = if reason == Reason::Refresh { Check::EveryHash } else { Check::WhatLooksChanged };
    let mut records = install::link(fetcher, request, &plan.conda, staged.path(), prefix, check)?;
    locked::check_rules(request, records.iter().map(|record| &record.repodata_record))?;
    describe::write_history(staged.path(), request, &records)?;

    let environment = if uv.is_none() && !post_link::is_needed(staged.path(), &records) {
        bytecode::link_stored(staged.path(), request, &records);
        let description = describe::describe(request, staged.path(), prefix, &records, Vec::new())?;
        slot.publish(staged, description)?
    } else {
        slot.publish_and_finish(staged, || {
            // File times can lag the clock by a tick, or by two seconds on some file systems.
            let linked_at = SystemTime::now() - Duration::from_secs(2);
            let extract = |record: &_| fetcher.pristine(record);
            let stamp = describe::stamp(request, prefix, prefix, &records)?;
            if post_link::is_needed(prefix, &records) {
                let run_scripts = || post_link::run_all(&stamp, &records);
                let changed =
                    install::with_hardlink_guard(extract, prefix, &records, Writes::Likely, run_scripts)?;
                describe::accept_changes(prefix, &mut records, &changed)?;
            }
            let mut pypi = plan.pypi.clone();
            if let Some(uv) = &uv {
                if resolves_pypi {
                    pypi = pypi::resolve_in_place(uv, request, &stamp, &mut records)?;
                }
                let network_use =
                    if reason == Reason::Relink { NetworkUse::CacheFirst } else { NetworkUse::Network };
                let install = || pypi::install(uv, request, &stamp, &pypi, network_use);
                install::with_hardlink_guard(extract, prefix, &records, Writes::Unlikely, install)?;
                pypi::check_untouched(prefix, &records, linked_at)?;
            }
            bytecode::link_stored(prefix, request, &records);
            describe::describe(request, prefix, prefix, &records, pypi)
        })?
    };

    locked::remember(context.config, request, &environment);

    let (action, verb) = match (reason, replaces) {
        (Reason::Relink, _) => ("relinked", "relinked"),
        (_, true) => ("replaced", "installed"),
        (_, false) => ("built", "installed"),
    };
    Log(context.home).record(action, slot.key.as_str(), started);
    let (version, packages) = Manifest::read(prefix).map_or((String::new(), records.len()), |manifest| {
        (manifest.version, manifest.stored.len() + manifest.pypi.len())
    });
    let subject = format!("{} {version}", request.main_package());
    events::status(format!(
        "{verb} {} ({}, {:.1} s)",
        subject.trim_end(),
        text::count(packages, "package"),
        started.elapsed().as_secs_f32()
    ));
    Ok(environment)
}

#[derive(Clone, Copy, PartialEq)]
enum Reason {
    Miss,
    Refresh,
    /// The environment was moved or its command is missing. The same packages are linked again.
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
