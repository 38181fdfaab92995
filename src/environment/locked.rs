//! Holding a locked environment against what its packages really are, and where they are from.
//!
//! Its key is the lock's text. That does not show who built it: an earlier release that believed the lock, or
//! another project, where the same relative paths lead elsewhere. So it is checked once for each such reading.

use anyhow::{Result, anyhow};
use rattler_conda_types::RepoDataRecord;

use crate::cache::stamp::Manifest;
use crate::cache::{Environment, Home, Store, lookup};
use crate::config::{Config, Resolver, settings};
use crate::error::Hint;
use crate::events;
use crate::fetch::identity;
use crate::lockfile::{self, Listed, PackageKind};
use crate::request::{Request, Source};

const MARKER: &str = "confirmed";

/// The request's environment, if the cache has one that may be used.
pub fn find(config: &Config, home: &Home, request: &Request) -> Result<Option<Environment>> {
    let Some(environment) = lookup::find(home, request)?.hit() else { return Ok(None) };
    Ok(confirm(config, home, request, &environment)?.then_some(environment))
}

/// Whether the environment has the packages that a build would fetch. Fails if the user's rules forbid them.
pub(super) fn confirm(
    config: &Config,
    home: &Home,
    request: &Request,
    environment: &Environment,
) -> Result<bool> {
    let Some(reading) = reading(config, request) else { return Ok(true) };
    if environment.has_marker(MARKER, &reading) {
        return Ok(true);
    }
    let claims = match &request.source {
        Source::Lock(lock) => lockfile::plan(lock, request)?.conda,
        Source::Exact(records) => records.clone(),
        Source::Solve => Vec::new(),
    };
    let Some(manifest) = Manifest::read(environment.prefix()) else { return Ok(false) };
    let (store, mirrored) = (Store(home), identity::with_public(&Resolver::new(config).mirrored()?, request));
    let installed = std::cell::LazyCell::new(|| manifest.records(environment.prefix()).unwrap_or_default());
    let real = |claim: &RepoDataRecord| {
        let mut linked =
            store.candidates(claim).filter(|stored| manifest.stored.contains(&stored.id)).peekable();
        if linked.peek().is_none() {
            // An image may keep environments without their store.
            let records = installed.iter().map(|record| &record.repodata_record);
            return records.into_iter().find(|record| record.url == claim.url).cloned();
        }
        identity::of_claimed(claim, &linked.find(|stored| identity::is_from(stored, claim, &mirrored))?.path)
            .ok()
    };
    let Some(records) = claims.iter().map(real).collect::<Option<Vec<_>>>() else { return Ok(false) };
    check_rules(request, &records)?;
    environment.set_marker(MARKER, &reading);
    Ok(true)
}

/// Spares later runs the check of an environment that was just built.
pub(super) fn remember(config: &Config, request: &Request, environment: &Environment) {
    reading(config, request).iter().for_each(|reading| environment.set_marker(MARKER, reading));
}

/// What the check depends on, beside the key. `None` without a lock.
fn reading(config: &Config, request: &Request) -> Option<String> {
    let mut text = String::new();
    match &request.source {
        Source::Solve => return None,
        Source::Exact(_) => {}
        Source::Lock(lock) => {
            let is_relative = |listed: Listed| {
                listed.kind == PackageKind::Conda && lock.absolute(listed.address) != listed.address
            };
            text.extend(
                lock.folder
                    .as_ref()
                    .filter(|_| lockfile::listed(lock).any(is_relative))
                    .map(url::Url::as_str),
            );
            // A relative channel decides which of the lock's addresses are taken as they stand.
            let local = request
                .all_channels()
                .filter(|channel| channel.name.is_none() && channel.url.scheme() == "file");
            text.extend(local.filter(|_| request.has_own_channels).map(|channel| channel.url.as_str()));
        }
    }
    for specs in [&request.rules.disallowed, &request.rules.pins] {
        text.push('\n');
        text.extend(specs.iter().flat_map(|spec| [&spec.canonical, "|"]));
    }
    Some(text + config.text(&settings::EXCLUDE_NEWER).unwrap_or_default())
}

/// Refuses locked packages that are in `disallowed_packages`, and warns of those that a solve would not pick.
pub(super) fn check_rules<'a>(
    request: &Request,
    records: impl IntoIterator<Item = &'a RepoDataRecord>,
) -> Result<()> {
    let (rules, mut too_new) = (&request.rules, Vec::new());
    let lock = match &request.source {
        Source::Solve => return Ok(()),
        Source::Lock(lock) => &lock.name,
        Source::Exact(_) => "the lock",
    };
    for record in records {
        let (package, name) = (&record.package_record, &record.identifier.identifier);
        let is_allowed = !rules.disallowed.iter().any(|spec| spec.matches(record));
        if !is_allowed {
            return Err(anyhow!("{lock} has {name}, which is in disallowed_packages")
                .hint("--lock looks for a solution without it"));
        }
        // The other rules are about the tool, not the uv that installs it.
        if matches!(request.source, Source::Exact(_)) {
            continue;
        }
        for pin in rules.pins.iter().filter(|pin| pin.name == package.name && !pin.matches(record)) {
            events::warn(format!("{lock} has {name}, which goes against the pin {}", pin.canonical));
        }
        if package
            .timestamp
            .zip(rules.cutoff)
            .is_some_and(|(time, cutoff)| time.timestamp_millis() > cutoff.as_millisecond())
        {
            too_new.push(name.to_string());
        }
    }
    if !too_new.is_empty() {
        events::warn(format!(
            "{lock} has packages that are newer than exclude_newer: {}",
            too_new.join(", ")
        ));
    }
    Ok(())
}
