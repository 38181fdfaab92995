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

/// The channels that a project may use without consent. Whoever has chosen none has conda-forge.
pub fn own_channels(config: &Config) -> Vec<Channel> {
    let resolver = Resolver::new(config);
    let fallback = resolver.has_stock_channels().then(|| channels(resolver, [channels::FALLBACK]));
    // Channels that the settings forbid are nobody's own.
    [configured_channels(resolver)].into_iter().chain(fallback).flatten().flatten().collect()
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

/// Whether a list has to name a channel or must not, which decides how freely URLs are compared.
#[derive(Clone, Copy, PartialEq)]
enum List {
    /// Only the spellings that every server takes for the listed place.
    Allowed,
    /// Every spelling that some server may take for it.
    Denied,
}

fn check(config: &Config, channel: &Channel) -> Result<()> {
    check_places(config, &channel.url, |list| channel.all_urls().map(|url| normalized(url, list)).collect())
}

/// Checks the channel that a package's own URL is in.
pub fn check_package(config: &Config, package: &Url) -> Result<()> {
    let channel = channels::channel_of(package);
    check_places(config, &channel, |list| {
        let mut places = vec![normalized(&channel, list)];
        // The slashes before the file's name may be encoded too.
        if list == List::Denied {
            let mut decoded = package.clone();
            decoded.set_path(&channels::lenient_segments(package).join("/").to_lowercase());
            places.push(normalized(&channels::channel_of(&decoded), list));
        }
        places
    })
}

fn check_places(config: &Config, channel: &Url, places: impl Fn(List) -> Vec<String>) -> Result<()> {
    for (key, kind, verdict) in [
        (&settings::DENYLIST_CHANNELS, List::Denied, "in"),
        (&settings::ALLOWLIST_CHANNELS, List::Allowed, "not in"),
    ] {
        let Some(list) = config.node(key).filter(|list| !list.items().is_empty()) else { continue };
        let (places, mut listed) = (places(kind), false);
        for name in list.texts() {
            let named = Resolver::new(config).resolve(name)?;
            listed |=
                named.iter().flat_map(Channel::all_urls).any(|url| places.contains(&normalized(url, kind)));
        }
        if listed != (kind == List::Allowed) {
            let error = anyhow!("channel {} is {verdict} {}", channels::label(channel.as_str()), key.name);
            return Err(error.hint(format!("that is set in {}", list.origin)));
        }
    }
    Ok(())
}

pub fn is_listed_by_allowed(config: &Config, package: &Url, listings: &Listings) -> bool {
    let channel = listings.get(package).and_then(|urls| urls.split_first());
    channel.is_some_and(|(url, mirrors)| {
        check(config, &Channel { name: None, url: url.clone(), mirrors: mirrors.into() }).is_ok()
    })
}

/// The channels that the allowlist names and the denylist does not.
pub fn allowed_channels(config: &Config) -> impl Iterator<Item = Channel> {
    let names = config.list(&settings::ALLOWLIST_CHANNELS).into_iter();
    names.flat_map(|name| channels(Resolver::new(config), [name])).flatten()
}

/// A form in which different spellings of one URL compare equal.
fn normalized(url: &Url, list: List) -> String {
    if let Ok(path) = url.to_file_path()
        && url.scheme() == "file"
    {
        return path.canonicalize().unwrap_or(path).to_string_lossy().into_owned();
    }
    if list == List::Denied {
        let host = url.host_str().unwrap_or_default().trim_end_matches('.');
        return format!(
            "{host} {:?} {}",
            url.port(),
            channels::lenient_segments(url).join("/").to_lowercase()
        );
    }
    let segments = url.path().split('/').filter(|segment| !segment.is_empty());
    let segments: Vec<_> =
        segments.map(|one| percent_encoding::percent_decode_str(one).decode_utf8_lossy()).collect();
    let place = format!("{} {segments:?}", url.origin().ascii_serialization());
    // anaconda.org ignores the case of a channel's name.
    if url.as_str().starts_with(channels::DEFAULT_ALIAS) { place.to_lowercase() } else { place }
}
