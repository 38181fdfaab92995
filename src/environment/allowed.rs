//! Checking a lock against the settings that forbid channels and packages.

use anyhow::Result;

use super::context::LazyInstallContext;
use crate::cache::listings;
use crate::config::channels::{self, Channel};
use crate::config::{Config, policy};
use crate::error::{self, Hint};
use crate::lockfile;
use crate::plan::Plan;
use crate::request::{LockFile, Request, Source};

pub fn check(context: &LazyInstallContext, request: &Request) -> Result<()> {
    let Source::Lock(lock) = &request.source else { return Ok(()) };
    let config = context.config;
    if !policy::is_set(config) && request.rules.disallowed.is_empty() {
        return Ok(());
    }
    let plan = lockfile::plan(lock, request)?;
    check_channels(context, request, lock, &plan)?;
    request.check_allowed(&plan)
}

/// Each package has to lie in a channel that may be used, or be listed by one.
fn check_channels(
    context: &LazyInstallContext,
    request: &Request,
    lock: &LockFile,
    plan: &Plan,
) -> Result<()> {
    let (config, home) = (context.config, context.home);
    let packages = plan.conda.iter().chain(&plan.installer);
    let mut outside: Vec<_> =
        packages.filter(|record| policy::check_package(config, &record.url).is_err()).collect();
    if outside.is_empty() {
        return Ok(());
    }
    let mut known = listings::read(home, &request.key);
    let (mut to_ask, mut failure) = (channels_to_ask(config, request, lock).into_iter(), None);
    loop {
        outside.retain(|record| !policy::is_listed_by_allowed(config, &record.url, &known));
        let Some(first) = outside.first() else { return Ok(()) };
        let Some(channel) = to_ask.next() else {
            return failure.into_iter().fold(policy::check_package(config, &first.url), Hint::hint);
        };
        match context.open()?.solver.listings(&channel, request.rules.host.subdir, &outside) {
            Ok(found) if found.is_empty() => {}
            Ok(found) => {
                known.extend(found);
                listings::write(home, &request.key, &known);
            }
            Err(error) => {
                failure = Some(format!("an allowed channel may list it, but {}", error.root_cause()))
            }
        }
        error::check_interrupt()?;
    }
}

/// The allowed channels that may list the lock's packages. The untrusted lock only narrows the choice.
fn channels_to_ask(config: &Config, request: &Request, lock: &LockFile) -> Vec<Channel> {
    let is_in_lock = |channel: &Channel| {
        let public = channel.name.as_deref().map(channels::public_address);
        let mut urls = channel.all_urls().map(|url| channels::trimmed(url)).chain(public.as_deref());
        urls.any(|url| lock.text.contains(&format!("url: {url}")))
    };
    let mut to_ask: Vec<_> = request.specs.iter().flat_map(|spec| spec.channels.clone()).collect();
    let others = request.channels.iter().cloned().chain(policy::allowed_channels(config));
    channels::extend_unique(&mut to_ask, others.filter(is_in_lock));
    to_ask
}
