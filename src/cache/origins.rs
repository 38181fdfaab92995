//! Where a stored package is known to be from. Nothing here comes from a lock.

use std::path::Path;

use rattler_conda_types::package::ArchiveIdentifier;
use rattler_conda_types::{PackageRecord, RepoDataRecord};
use serde::{Deserialize, Serialize};
use url::Url;

use super::{beneath, package_info};
use crate::config::channels;
use crate::plan::record::file_name;

#[derive(Clone, Default, Deserialize, PartialEq, Serialize)]
pub struct Origins {
    /// What channels' indexes say of an archive with this hash.
    pub listings: Vec<RepoDataRecord>,
    /// What the archive says of itself, once for each URL that it was fetched from.
    pub downloads: Vec<RepoDataRecord>,
}

impl Origins {
    /// What can be believed of the record that an earlier release left in the package.
    ///
    /// That release wrote it over the archive's own, with the URL and the hash of its download. The rest may be a
    /// lock's words. Its other notes of origins are ignored: an archive could ship them, and a lock add to them.
    pub(super) fn of_old_package(package: &Path) -> Option<Self> {
        let record: RepoDataRecord =
            serde_json::from_slice(&beneath::read(package, package_info::OLD_RECORD)?).ok()?;
        let mut origins = Self::default();
        origins.add_download(identified(&record, package_info::index(package).ok()?), &record.url);
        // A lock has none of these fields, and no channel but that of the URL.
        let PackageRecord { license_family, arch, platform, .. } = &record.package_record;
        let is_listing = [license_family, arch, platform].iter().any(|field| field.is_some())
            || !is_in(&record, &channels::channel_of(&record.url));
        origins.listings.extend(is_listing.then_some(record));
        Some(origins)
    }

    pub fn records(&self) -> impl Iterator<Item = &RepoDataRecord> {
        self.downloads.iter().chain(&self.listings)
    }

    /// Whether the archive was fetched from one of `urls`, or is listed by the channel that has it there.
    pub fn include_any(&self, urls: &[Url]) -> bool {
        urls.iter().any(|url| {
            let is_its_file = |record: &RepoDataRecord| {
                channel_of(url).is_some_and(|channel| is_in(record, &channel))
                    && file_name(&record.url) == file_name(url)
            };
            self.downloads.iter().any(|record| record.url == *url) || self.records().any(is_its_file)
        })
    }

    /// `record` has to be [`identified`].
    pub fn add_download(&mut self, mut record: RepoDataRecord, url: &Url) {
        record.channel = channel_of(url).map(|channel| format!("{}/", channels::trimmed(&channel)));
        record.url = url.clone();
        let package = &mut record.package_record;
        // Only one hash has been checked.
        package.md5 = package.md5.filter(|_| package.sha256.is_none());
        self.merge(Self { downloads: vec![record], listings: Vec::new() });
    }

    pub fn add_listing(&mut self, record: RepoDataRecord) {
        self.merge(Self { listings: vec![record], downloads: Vec::new() });
    }

    pub(super) fn merge(&mut self, newer: Self) {
        for (known, new) in [(&mut self.listings, newer.listings), (&mut self.downloads, newer.downloads)] {
            for record in new {
                match known.iter_mut().find(|old| (&old.url, &old.channel) == (&record.url, &record.channel))
                {
                    Some(old) => *old = record,
                    None => known.push(record),
                }
            }
        }
    }
}

/// The archive's own record, `index`, with the place and the hash that `claim` gives.
pub fn identified(claim: &RepoDataRecord, index: PackageRecord) -> RepoDataRecord {
    let PackageRecord { sha256, md5, size, .. } = claim.package_record;
    let folder = claim.url.path().rsplit_once('/').map_or("", |(folder, _)| folder);
    let own = Some(&*index.subdir).filter(|subdir| !subdir.is_empty());
    let subdir = channels::split_subdir(folder).1.or(own).unwrap_or(&claim.package_record.subdir).to_owned();
    let mut identifier = claim.identifier.clone();
    identifier.identifier = ArchiveIdentifier {
        name: index.name.as_normalized().into(),
        version: index.version.to_string(),
        build_string: index.build.to_string(),
    };
    let package_record = PackageRecord { sha256, md5, size, subdir, ..index };
    RepoDataRecord { package_record, identifier, url: claim.url.clone(), channel: claim.channel.clone() }
}

/// The channel that `url` is in, unless a server could read it as a path to somewhere else.
fn channel_of(url: &Url) -> Option<Url> {
    let is_plain = url.query().is_none() && !file_name(url).contains(['/', '\\', '%']);
    is_plain.then(|| channels::channel_of(url))
}

fn is_in(record: &RepoDataRecord, channel: &Url) -> bool {
    record.channel.as_deref().map(|own| own.trim_end_matches('/')) == Some(channels::trimmed(channel))
}
