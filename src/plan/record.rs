//! A package's record, where all that we have is its URL.

use anyhow::{Context, Result};
use rattler_conda_types::package::{BuildString, DistArchiveIdentifier};
use rattler_conda_types::{PackageRecord, RepoDataRecord, VersionWithSource};
use url::Url;

use crate::config::{channels, settings};

pub fn file_name(url: &Url) -> String {
    let encoded = url.path().rsplit('/').next().unwrap_or_default();
    percent_encoding::percent_decode_str(encoded).decode_utf8_lossy().into_owned()
}

/// A record of what a package's URL implies: name, version, build, subdir and channel.
pub fn from_url(url: Url) -> Result<RepoDataRecord> {
    let file_name = file_name(&url);
    named(url, &file_name)
}

pub fn named(url: Url, file_name: &str) -> Result<RepoDataRecord> {
    let identifier = DistArchiveIdentifier::try_from_filename(file_name)
        .with_context(|| format!("{url} is not named like a conda package"))?;
    let parts = &identifier.identifier;
    let version: VersionWithSource = parts.version.parse()?;
    let mut package_record = PackageRecord::new(
        parts.name.parse()?,
        version,
        BuildString::new_unchecked(parts.build_string.to_string()),
    );
    let folder = url.path().rsplit('/').nth(1).filter(|folder| settings::known_subdir(folder).is_some());
    package_record.subdir = folder.unwrap_or("noarch").to_owned();
    let channel = Some(format!("{}/", channels::trimmed(&channels::channel_of(&url))));
    Ok(RepoDataRecord { package_record, identifier, url, channel })
}
