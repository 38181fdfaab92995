//! `allowlist_channels` and `denylist_channels`.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow};
use url::Url;

use super::channels::{self, Channel, Resolver};
use super::{Config, keys};
use crate::error::Hint;

/// Packages' URLs, each with the URLs of a channel whose index lists it. With a `base_url`, a
/// channel keeps its packages somewhere else, and it is the channel that the lists are about.
pub type Vouchers = BTreeMap<Url, Vec<Url>>;

pub fn is_set(config: &Config) -> bool {
    !config.list(&keys::ALLOWLIST_CHANNELS).is_empty() || !config.list(&keys::DENYLIST_CHANNELS).is_empty()
}

pub fn check(config: &Config, channel: &Channel) -> Result<()> {
    for (key, must_be_listed, verdict) in
        [(&keys::DENYLIST_CHANNELS, false, "in"), (&keys::ALLOWLIST_CHANNELS, true, "not in")]
    {
        let Some(list) = config.node(key).filter(|list| !list.items().is_empty()) else { continue };
        let places: Vec<_> = channel.all_urls().map(place).collect();
        let mut listed = false;
        for name in list.texts() {
            let named = Resolver::new(config).resolve(name)?;
            listed |= named.iter().flat_map(Channel::all_urls).any(|url| places.contains(&place(url)));
        }
        if listed != must_be_listed {
            let error =
                anyhow!("channel {} is {verdict} {}", channels::label(channel.url.as_str()), key.name);
            return Err(error.hint(format!("that is set in {}", list.origin)));
        }
    }
    Ok(())
}

/// Checks the channel that a package's own URL is in.
pub fn check_package(config: &Config, package: &Url) -> Result<()> {
    check(config, &Channel { url: channel_of(package), mirrors: Vec::new() })
}

pub fn is_vouched_for(config: &Config, package: &Url, vouchers: &Vouchers) -> bool {
    let channel = vouchers.get(package).and_then(|urls| urls.split_first());
    channel.is_some_and(|(url, mirrors)| {
        check(config, &Channel { url: url.clone(), mirrors: mirrors.into() }).is_ok()
    })
}

/// The channels that the allowlist names and the denylist does not.
pub fn allowed_channels(config: &Config) -> impl Iterator<Item = Channel> {
    let names = config.list(&keys::ALLOWLIST_CHANNELS).into_iter();
    names.flat_map(|name| Resolver::new(config).resolve_all([name])).flatten()
}

pub fn channel_of(package: &Url) -> Url {
    let folder = package.path().rsplit_once('/').map_or("", |(folder, _)| folder);
    let mut channel = package.clone();
    channel.set_path(channels::split_subdir(folder).0);
    channel
}

/// Where a URL leads, however it is spelled.
fn place(url: &Url) -> String {
    if let Ok(path) = url.to_file_path()
        && url.scheme() == "file"
    {
        return path.canonicalize().unwrap_or(path).to_string_lossy().into_owned();
    }
    let path = percent_encoding::percent_decode_str(url.path()).decode_utf8_lossy().to_lowercase();
    let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).collect();
    format!("{}/{}", url.authority(), segments.join("/"))
}
