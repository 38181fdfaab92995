//! What a package is. A channel's index is believed about its own packages. A lock, or a URL with a hash, only
//! says where to fetch: the rest comes from the archive.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use rattler_conda_types::RepoDataRecord;
use url::Url;

use crate::cache::store::StoredPackage;
use crate::cache::{beneath, origins, package_info};
use crate::config::channels::{self, Channel};
use crate::request::Request;

/// The channels whose public address is known to be theirs. Anyone could register a private channel's name there.
const PUBLIC: [&str; 5] = ["conda-forge", "bioconda", "pkgs/main", "pkgs/r", "pkgs/msys2"];

/// The record that a channel's index gave, with what indexes leave out.
pub fn of_listed(mut record: RepoDataRecord, package: &Path) -> Result<RepoDataRecord> {
    let index = package_info::index(package).with_context(|| no_index(&record))?;
    let listed = &mut record.package_record;
    listed.noarch = index.noarch;
    if listed.timestamp.is_none() && listed.depends.is_empty() {
        listed.depends = index.depends;
    }
    listed.timestamp = listed.timestamp.or(index.timestamp);
    Ok(record)
}

/// The record of the archive in `package`, at the place that `claim` names.
pub fn of_archive(claim: &RepoDataRecord, package: &Path) -> Result<RepoDataRecord> {
    Ok(origins::identified(claim, package_info::index(package).with_context(|| no_index(claim))?))
}

/// The record to install for a `claim`. Fails if the archive is another package.
pub fn of_claimed(claim: &RepoDataRecord, package: &Path) -> Result<RepoDataRecord> {
    let mut record = of_archive(claim, package)?;
    let (real, claimed) = (&mut record.package_record, &claim.package_record);
    let (name, claimed_name) = (real.name.as_normalized(), claimed.name.as_normalized());
    ensure!(name == claimed_name, "{} holds the package {name}, not {claimed_name}", claim.url);

    // Channels correct these two in their indexes, and a lock passes that on. What a package needs of the
    // machine decides nothing about its files, and the archive has to have the folder.
    if !claimed.depends.is_empty() {
        let is_virtual = |spec: &&String| spec.starts_with("__");
        for (real, claimed) in
            [(&mut real.depends, &claimed.depends), (&mut real.constrains, &claimed.constrains)]
        {
            real.retain(|spec| !is_virtual(&spec));
            real.splice(..0, claimed.iter().filter(is_virtual).cloned());
        }
    }
    if real.python_site_packages_path.is_none() {
        real.python_site_packages_path = claimed.python_site_packages_path.clone().filter(|folder| {
            folder.ends_with("/site-packages")
                && beneath::resolve(package, folder).is_some_and(|real| real.is_dir())
        });
    }
    Ok(record)
}

/// The `mirrored` channels, and the request's public ones as mirrors of their public addresses.
pub fn with_public(mirrored: &[Channel], request: &Request) -> Vec<Channel> {
    let public = |channel: &Channel| {
        let name = channel.name.as_deref().filter(|name| PUBLIC.contains(name))?;
        let url = Url::parse(&channels::public_address(name)).ok()?.into();
        Some(Channel { name: None, url, mirrors: channel.all_urls().cloned().collect() })
    };
    mirrored.iter().cloned().chain(request.all_channels().filter_map(public)).collect()
}

/// Whether `stored` is known to be at the record's URL, or at the same place in another mirror of its channel.
pub fn is_from(stored: &StoredPackage, record: &RepoDataRecord, mirrored: &[Channel]) -> bool {
    let mut urls = vec![record.url.clone()];
    for (channel, path) in
        mirrored.iter().filter_map(|channel| Some((channel, channel.path_of(&record.url)?)))
    {
        urls.extend(
            channel.all_urls().flat_map(|base| Url::parse(&format!("{}/{path}", channels::trimmed(base)))),
        );
    }
    stored.origins().include_any(&urls)
}

fn no_index(record: &RepoDataRecord) -> String {
    format!("{} has no valid index.json", record.url)
}
