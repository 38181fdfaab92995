//! Checking whether an allowed channel lists a locked package whose URL is outside it (CEP 15).

use anyhow::Result;
use rattler_conda_types::{MatchSpec, RepoDataRecord, Subdir};
use url::Url;

use super::repodata::{Query, Repodata};
use crate::config::channels::Channel;
use crate::config::policy::Listings;
use crate::secret::{SafeUrl, UrlKind};

/// Those of `packages` that `channel` lists, at the very same URL.
pub async fn listings(
    repodata: &Repodata,
    channel: &Channel,
    subdir: Subdir,
    files: &[&str],
    packages: &[&RepoDataRecord],
) -> Result<Listings> {
    let names: Vec<_> =
        packages.iter().map(|record| MatchSpec::from(record.package_record.name.clone())).collect();
    let mut listings = Listings::new();
    for file in files {
        let mut open = repodata.open(std::slice::from_ref(channel), subdir, file).await?;
        let listed = repodata.records(&mut open, Query { roots: &names, ..Query::default() }).await?.records;
        let urls = listed.iter().flatten().map(|record| SafeUrl::new(record.url.clone(), UrlKind::Channel));
        let locked = urls.map(Url::from).filter(|url| packages.iter().any(|record| record.url == *url));
        listings.extend(locked.map(|url| (url, channel.all_urls().cloned().collect())));
    }
    Ok(listings)
}
