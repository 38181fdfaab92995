//! Holding a lock to the settings that forbid channels and packages.

use anyhow::Result;

use super::workshop::LazyWorkshop;
use crate::cache::vouchers;
use crate::config::channels::{self, Channel};
use crate::config::{Config, policy};
use crate::error::{self, Hint};
use crate::lockfile;
use crate::plan::Plan;
use crate::request::{LockFile, Request, Source};

pub fn check(workshop: &LazyWorkshop, request: &Request) -> Result<()> {
    let Source::Lock(lock) = &request.source else { return Ok(()) };
    let config = workshop.config;
    if !policy::is_set(config) && request.rules.disallowed.is_empty() {
        return Ok(());
    }
    let plan = lockfile::plan(lock, request)?;
    check_channels(workshop, request, lock, &plan)?;
    request.check_allowed(&plan)
}

/// Each package has to lie in a channel that may be used, or be listed by one.
fn check_channels(workshop: &LazyWorkshop, request: &Request, lock: &LockFile, plan: &Plan) -> Result<()> {
    let (config, home) = (workshop.config, workshop.home);
    let packages = plan.conda.iter().chain(&plan.installer);
    let mut outside: Vec<_> =
        packages.filter(|record| policy::check_package(config, &record.url).is_err()).collect();
    if outside.is_empty() {
        return Ok(());
    }
    let mut vouchers = vouchers::read(home, &request.key);
    let (mut witnesses, mut trouble) = (witnesses(config, request, lock).into_iter(), None);
    loop {
        outside.retain(|record| !policy::is_vouched_for(config, &record.url, &vouchers));
        let Some(first) = outside.first() else { return Ok(()) };
        let Some(channel) = witnesses.next() else {
            return trouble.into_iter().fold(policy::check_package(config, &first.url), Hint::hint);
        };
        match workshop.open()?.solver.vouchers(&channel, request.rules.host.subdir, &outside) {
            Ok(found) if found.is_empty() => {}
            Ok(found) => {
                vouchers.extend(found);
                vouchers::keep(home, &request.key, &vouchers);
            }
            Err(error) => {
                trouble = Some(format!("an allowed channel may list it, but {}", error.root_cause()))
            }
        }
        error::check_interrupt()?;
    }
}

/// The allowed channels that are worth asking. The lock's word is good for that much.
fn witnesses(config: &Config, request: &Request, lock: &LockFile) -> Vec<Channel> {
    let is_in_lock = |channel: &Channel| {
        channel.all_urls().any(|url| lock.text.contains(&format!("url: {}", channels::trimmed(url))))
    };
    let mut witnesses: Vec<_> = request.specs.iter().flat_map(|spec| spec.channels.clone()).collect();
    let others = request.channels.iter().cloned().chain(policy::allowed_channels(config));
    channels::extend_unique(&mut witnesses, others.filter(is_in_lock));
    witnesses
}
