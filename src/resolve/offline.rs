//! What a solve has to choose from without the network: local indexes and the store.

use std::collections::HashSet;
use std::sync::Arc;

use rattler_conda_types::{PackageName, RepoDataRecord, Subdir};
use url::Url;

use super::repodata::Records;
use crate::cache::{Store, store};
use crate::config::channels::Channel;
use crate::secret::SafeUrl;

/// The solver avoids a record with a tracked feature, whatever its version.
const UNLISTED: &str = "conda-exec-unlisted";

/// The records of the stored packages. One that no index was seen to list is a last resort, so that a lock
/// cannot change what a solve picks by having it fetched.
pub fn stored(store: Store) -> Vec<RepoDataRecord> {
    let mut origins = store.available();
    origins
        .downloads
        .iter_mut()
        .for_each(|record| record.package_record.track_features.push(UNLISTED.into()));
    origins.listings.into_iter().chain(origins.downloads).collect()
}

/// Takes the mark of [`stored`] off a chosen record.
pub fn unmark(record: &mut RepoDataRecord) {
    record.package_record.track_features.retain(|feature| feature != UNLISTED);
}

/// The channel with only those of its sources that can be read now, if there are any.
pub fn local_part(channel: &Channel) -> Option<Channel> {
    // An unmounted share counts as unreachable, even if its mount point exists.
    let sign = if channel.sources().len() > 1 { "noarch/repodata.json" } else { "" };
    let is_here = |url: &&SafeUrl| local_path(url).is_some_and(|folder| folder.join(sign).exists());
    let mirrors: Vec<_> = channel.sources().iter().filter(is_here).cloned().collect();
    (!mirrors.is_empty()).then(|| Channel { mirrors, ..channel.clone() })
}

/// The dependencies of stored packages from unreachable channels, which a local index may have to supply.
pub fn dependencies(channels: &[Channel], stored: &[RepoDataRecord]) -> HashSet<PackageName> {
    let away = channels.iter().filter(|channel| !is_all_here(channel));
    let from_store = away.flat_map(|channel| stored.iter().filter(|record| channel.has(record)));
    let specs = from_store.flat_map(|record| &record.package_record.depends);
    specs.map(|spec| PackageName::from_matchspec_str_unchecked(spec)).collect()
}

/// For each channel, what its local index lists and what the store has from its other sources.
pub fn records(channels: &[Channel], subdir: Subdir, listed: &Records, stored: &[RepoDataRecord]) -> Records {
    let stored_ids: HashSet<_> = stored.iter().filter_map(store::id).collect();
    let is_stored = |record: &RepoDataRecord| match store::id(record) {
        Some(id) => stored_ids.contains(&id),
        None => stored.iter().any(|other| other.url == record.url),
    };
    let of_channel = |channel: &Channel| {
        let is_all_here = is_all_here(channel);
        let is_its = |record: &RepoDataRecord| {
            channel.has(record)
                && [subdir.as_str(), "noarch"].contains(&record.package_record.subdir.as_str())
        };
        // A partial mirror, or an index with a `base_url`, lists files that only a server has.
        let is_available = |record: &RepoDataRecord| {
            local_path(&record.url).is_some_and(|_| is_all_here || has_file(channel, record))
                || is_stored(record)
        };
        let listed = listed.iter().flatten().filter(|record| is_its(record) && is_available(record)).cloned();
        let from_store = stored.iter().filter(|record| !is_all_here && is_its(record)).cloned().map(Arc::new);
        let mut seen = HashSet::new();
        let mut records: Vec<_> =
            listed.chain(from_store).filter(|record| seen.insert(record.identifier.clone())).collect();
        // The solver would rank each mirror as a channel of its own.
        let name = records.first().and_then(|first| first.channel.clone());
        for record in records.iter_mut().filter(|record| record.channel != name) {
            Arc::make_mut(record).channel.clone_from(&name);
        }
        records
    };
    channels.iter().map(of_channel).collect()
}

fn is_all_here(channel: &Channel) -> bool {
    local_part(channel).is_some_and(|local| local.sources() == channel.sources())
}

fn has_file(channel: &Channel, record: &RepoDataRecord) -> bool {
    channel.addresses(record).iter().filter_map(local_path).any(|file| file.exists())
}

fn local_path(url: &Url) -> Option<std::path::PathBuf> {
    url.to_file_path().ok().filter(|_| url.scheme() == "file")
}
