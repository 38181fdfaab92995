//! Reading channels' repodata through rattler's gateway.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use rattler_conda_types::{MatchSpec, PackageName, RepoDataRecord, Subdir};
use rattler_repodata_gateway::{
    CacheClearMode, ChannelConfig, ChannelRelationsMode, Gateway, GatewayError, SourceConfig, SubdirSelection,
};
use url::Url;

use super::net::{Network, RepodataClient};
use super::runtime::staying_awake;
use crate::cache::{Home, Scratch, can_lock_in};
use crate::config::channels::{self, Channel};
use crate::config::{Config, keys};
use crate::error::{self, Hint, Kind};
use crate::ui;

/// One subdir's records, in the order of the channels.
pub type Records = Vec<Vec<Arc<RepoDataRecord>>>;

pub struct Repodata {
    gateway: Gateway,
    client: Arc<RepodataClient>,
    /// Stands in where the home is read-only or has no locks.
    _temporary_cache: Option<Scratch>,
}

/// A request's channels, each at the mirror that answered.
pub struct OpenChannels {
    sources: Vec<rattler_conda_types::Channel>,
    subdirs: [Subdir; 2],
}

impl Repodata {
    pub fn new(config: &Config, home: &Home, network: &Arc<Network>, revalidate: bool) -> Result<Self> {
        let (folder, temporary) = match home.repodata_folder() {
            Some(folder) => (folder, None),
            None => Scratch::temporary().map(|scratch| (scratch.path().to_owned(), Some(scratch)))?,
        };
        let ttl = if revalidate {
            Some(0)
        } else {
            keys::ttl(config.text(&keys::LOCAL_REPODATA_TTL).unwrap_or_default())?
        };
        let client = Arc::new(RepodataClient::new(network.clone(), &folder, ttl));
        let default = SourceConfig {
            // rattler cannot read shards without a file lock.
            sharded_enabled: config.flag(&keys::REPODATA_USE_SHARDS)
                && (temporary.is_none() || can_lock_in(&folder)),
            zstd_enabled: config.flag(&keys::REPODATA_USE_ZST),
            ..SourceConfig::default()
        };
        let gateway = Gateway::builder()
            .with_client(client.clone().into_rattler_client()?)
            .with_cache_dir(folder)
            .with_channel_config(ChannelConfig { default, ..ChannelConfig::default() })
            .with_max_concurrent_requests(50)
            .finish();
        Ok(Self { gateway, client, _temporary_cache: temporary })
    }

    /// Fetches every channel's index side by side, with the records of `first` to start on.
    pub async fn open(
        &self,
        channels: &[Channel],
        subdir: Subdir,
        first: &[MatchSpec],
    ) -> Result<OpenChannels> {
        let subdirs = [subdir, Subdir::NoArch];
        let _bar = self.client.show_progress();
        let opened = channels.iter().map(|channel| self.open_one(channel, subdirs, first));
        Ok(OpenChannels { sources: staying_awake(futures::future::try_join_all(opened)).await?, subdirs })
    }

    async fn open_one(
        &self,
        channel: &Channel,
        subdirs: [Subdir; 2],
        first: &[MatchSpec],
    ) -> Result<rattler_conda_types::Channel> {
        let mut failure: Option<anyhow::Error> = None;
        for url in channel.sources() {
            failure
                .iter()
                .for_each(|error| ui::detail(format_args!("trying the next mirror: {}", error.root_cause())));
            ui::detail(format_args!("reading {url}"));
            let source = rattler_conda_types::Channel::from_url(url.clone());
            let query = || {
                self.gateway
                    .query([source.clone()], subdirs, first.to_vec())
                    .channel_relations(ChannelRelationsMode::Disabled)
            };
            let Err(error) = self.client.retrying(Some(url), || query().execute()).await else {
                return Ok(source);
            };
            if !Kind::Connection.caused(&error) {
                // What could not be read must not be served from the cache next time.
                let _ = self.gateway.clear_repodata_cache(
                    &source,
                    SubdirSelection::All,
                    CacheClearMode::InMemoryAndDisk,
                );
                self.client.forget(url);
            }
            failure = Some(explain(error, url));
        }
        Err(failure.unwrap_or_else(|| anyhow!("a channel has no URL")))
    }

    /// The records of `specs`' packages and of everything that they can depend on.
    pub async fn records(&self, open: &OpenChannels, specs: &[MatchSpec]) -> Result<Records> {
        let _bar = self.client.show_progress();
        // A channel's relations would bring in channels that the user's settings never allowed.
        let query = || {
            self.gateway
                .query(open.sources.clone(), open.subdirs, specs.to_vec())
                .channel_relations(ChannelRelationsMode::Disabled)
        };
        let found = self.client.retrying(None, || query().recursive(true).execute()).await;
        let found = found.map_err(|error| error.context("cannot read the channels' repodata"))?;
        Ok(found.repodata.iter().map(|subdir| subdir.iter_arc().cloned().collect()).collect())
    }

    pub async fn names(&self, open: &OpenChannels) -> BTreeSet<String> {
        let query = self
            .gateway
            .names(open.sources.clone(), open.subdirs)
            .channel_relations(ChannelRelationsMode::Disabled);
        let names = query.execute().await.map(|found| found.names).unwrap_or_default();
        names.iter().map(PackageName::as_normalized).map(str::to_owned).collect()
    }
}

impl Drop for Repodata {
    /// Freeing a large index takes long enough to delay the tool, so that is left to `exec` or the exit.
    fn drop(&mut self) {
        std::mem::forget(self.gateway.clone());
    }
}

fn explain(error: anyhow::Error, url: &Url) -> anyhow::Error {
    let label = channels::label(url.as_str());
    let is_absent = matches!(error.downcast_ref(), Some(GatewayError::SubdirNotFoundError(_)))
        && !error::is_disk_full(&error);
    let error = if is_absent {
        anyhow!("channel {label} does not exist: there is no {}/noarch/repodata.json", channels::trimmed(url))
    } else {
        error.context(format!("cannot read channel {label}"))
    };
    if !label.contains("://") && std::path::Path::new(label).is_dir() {
        error.hint(format!("for the folder of that name, write ./{label}"))
    } else if !is_absent {
        error
    } else if url.scheme() == "file" {
        error.hint("check its path; a folder of packages needs an index to be a channel")
    } else {
        error.hint("check its name; a private channel may also look like this without credentials")
    }
}
