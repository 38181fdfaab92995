//! The channel and subdir that an index is for.

use anyhow::Result;
use rattler_conda_types::package::DistArchiveIdentifier;
use rattler_conda_types::{PackageRecord, RepoDataRecord, Subdir};
use url::Url;

use crate::secret::SafeUrl;

#[derive(Clone)]
pub struct IndexLocation {
    pub channel: rattler_conda_types::Channel,
    /// The same URL with its credentials.
    pub base: SafeUrl,
    pub subdir: Subdir,
}

impl IndexLocation {
    pub fn url(&self) -> Url {
        self.channel.platform_url(self.subdir)
    }

    /// A folder that an index names, such as its `base_url`.
    pub fn folder(&self, address: &str) -> Result<Url> {
        let mut url = self.url().join(address)?;
        if !url.path().ends_with('/') {
            url.set_path(&format!("{}/", url.path()));
        }
        Ok(url)
    }

    pub fn record(
        &self,
        url: Url,
        identifier: DistArchiveIdentifier,
        mut package: PackageRecord,
    ) -> RepoDataRecord {
        if package.subdir.is_empty() {
            package.subdir = self.subdir.to_string();
        }
        let channel = Some(self.channel.base_url.url().to_string());
        RepoDataRecord { package_record: package, identifier, url, channel }
    }
}
