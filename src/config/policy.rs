//! `allowlist_channels` and `denylist_channels`.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow};
use url::Url;

use super::channels::{self, Channel};
use super::{Config, Resolver, settings};
use crate::error::Hint;
use crate::secret::SafeUrl;

/// Maps a package's URL to the URLs of a channel whose index lists it. A channel with a `base_url` stores its
/// packages elsewhere, but the allowlist and denylist apply to the channel.
pub type Listings = BTreeMap<Url, Vec<SafeUrl>>;

/// The channels that a tool is solved from.
pub fn configured_channels(resolver: Resolver) -> Result<Vec<Channel>> {
    channels(resolver, resolver.configured_names()?)
}

/// Resolves names in order, without repeats, and refuses those that may not be used.
pub fn channels<'n>(resolver: Resolver, names: impl IntoIterator<Item = &'n str>) -> Result<Vec<Channel>> {
    let mut found = Vec::new();
    for name in names.into_iter().filter(|name| *name != "nodefaults") {
        channels::extend_unique(&mut found, resolver.resolve(name)?);
    }
    found.iter().try_for_each(|channel| check(resolver.config, channel))?;
    Ok(found)
}

pub fn is_set(config: &Config) -> bool {
    !config.list(&settings::ALLOWLIST_CHANNELS).is_empty()
        || !config.list(&settings::DENYLIST_CHANNELS).is_empty()
}

fn check(config: &Config, channel: &Channel) -> Result<()> {
    for (key, must_be_listed, verdict) in
        [(&settings::DENYLIST_CHANNELS, false, "in"), (&settings::ALLOWLIST_CHANNELS, true, "not in")]
    {
        let Some(list) = config.node(key).filter(|list| !list.items().is_empty()) else { continue };
        let locations: Vec<_> = channel.all_urls().map(|url| normalized(url)).collect();
        let mut listed = false;
        for name in list.texts() {
            let named = Resolver::new(config).resolve(name)?;
            listed |=
                named.iter().flat_map(Channel::all_urls).any(|url| locations.contains(&normalized(url)));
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
    check(config, &Channel { url: channels::channel_of(package).into(), mirrors: Vec::new() })
}

pub fn is_listed_by_allowed(config: &Config, package: &Url, listings: &Listings) -> bool {
    let channel = listings.get(package).and_then(|urls| urls.split_first());
    channel.is_some_and(|(url, mirrors)| {
        check(config, &Channel { url: url.clone(), mirrors: mirrors.into() }).is_ok()
    })
}

/// The channels that the allowlist names and the denylist does not.
pub fn allowed_channels(config: &Config) -> impl Iterator<Item = Channel> {
    let names = config.list(&settings::ALLOWLIST_CHANNELS).into_iter();
    names.flat_map(|name| channels(Resolver::new(config), [name])).flatten()
}

/// A form in which different spellings of one URL compare equal.
fn normalized(url: &Url) -> String {
    if let Ok(path) = url.to_file_path()
        && url.scheme() == "file"
    {
        return path.canonicalize().unwrap_or(path).to_string_lossy().into_owned();
    }
    let path = percent_encoding::percent_decode_str(url.path()).decode_utf8_lossy().to_lowercase();
    let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).collect();
    format!("{}/{}", url.authority(), segments.join("/"))
}
