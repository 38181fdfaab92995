//! Solving a project's tool again from the channels that its lock was made from.
//!
//! Without `channels` in its file, each colleague would otherwise move it to their own first channel.

use crate::config::channels::{self, Channel};
use crate::config::{Config, Resolver, policy};
use crate::lockfile::sections::Sections;
use crate::lockfile::{self, Listed};
use crate::plan::Plan;
use crate::project::{Project, ProjectEntry, ProjectKind};
use crate::request::Request;

/// For a user who has chosen no channel, conda-forge takes the place of Miniconda's if the project is on it.
pub fn for_stock_user(config: &Config, project: &Project, sections: &Sections, request: &mut Request) {
    let resolver = Resolver::new(config);
    if request.has_own_channels || project.kind == ProjectKind::User || !resolver.has_stock_channels() {
        return;
    }
    let public = channels::public_address(channels::FALLBACK) + "/";
    let is_on_it = |entry: &ProjectEntry| {
        let mut locks =
            sections.platforms().filter_map(|subdir| sections.get(&project.section(entry, subdir)));
        locks.any(|lock| {
            lockfile::listed(&lock).all(|Listed { kind, address, .. }| {
                kind == lockfile::PackageKind::Pypi || address.starts_with(&public)
            })
        })
    };
    let has_no_channel = |entry: &&ProjectEntry| {
        entry.channels.is_empty() && entry.from.iter().all(|from| !from.contains("::"))
    };
    if project.entries.iter().filter(has_no_channel).any(is_on_it)
        && let (Ok(stock), Ok(forge)) =
            (policy::configured_channels(resolver), policy::channels(resolver, [channels::FALLBACK]))
    {
        request.channels.retain(|channel| !stock.contains(channel));
        channels::extend_unique(&mut request.channels, forge);
        request.channel_labels = resolver.labels(&request.channels).unwrap_or_default();
    }
}

/// Puts those of the user's channels first that `previous` has packages from.
pub fn prefer(config: &Config, previous: &Plan, request: &mut Request) {
    let configured = policy::configured_channels(Resolver::new(config)).unwrap_or_default();
    let is_unused = |channel: &Channel| {
        configured.contains(channel) && !previous.conda.iter().any(|record| channel.has(record))
    };
    if !request.has_own_channels {
        request.channels.sort_by_key(is_unused);
    }
}
