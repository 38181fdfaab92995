//! A channel, and the URLs in it.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::RepoDataRecord;
use url::Url;

use super::settings;
use crate::error::Hint;
use crate::secret::{self, SafeUrl, UrlKind};
use crate::vars;

pub const FALLBACK: &str = "conda-forge";
pub(super) const DEFAULT_ALIAS: &str = "https://conda.anaconda.org/";

/// A channel. Its URLs have no trailing slash.
#[derive(Clone, Debug, PartialEq)]
pub struct Channel {
    /// The channel's own URL, regardless of mirrors.
    pub url: SafeUrl,
    /// The URLs to fetch from instead, in order.
    pub mirrors: Vec<SafeUrl>,
}

impl Channel {
    pub fn sources(&self) -> &[SafeUrl] {
        if self.mirrors.is_empty() { std::slice::from_ref(&self.url) } else { &self.mirrors }
    }

    pub fn all_urls(&self) -> impl Iterator<Item = &SafeUrl> {
        std::iter::once(&self.url).chain(&self.mirrors)
    }

    pub fn has(&self, record: &RepoDataRecord) -> bool {
        let from = record.channel.as_deref().unwrap_or_default().trim_end_matches('/');
        self.all_urls().any(|url| trimmed(url) == from)
    }

    /// Whether the record is from this channel, or its file lies in it.
    pub fn holds(&self, record: &RepoDataRecord) -> bool {
        self.has(record) || self.path_of(&record.url).is_some()
    }

    /// The part of `url` that is below this channel or one of its mirrors: `subdir/file`.
    pub fn path_of<'a>(&self, url: &'a Url) -> Option<&'a str> {
        let below = |base: &SafeUrl| url.as_str().strip_prefix(trimmed(base))?.strip_prefix('/');
        self.all_urls().filter_map(below).find(|path| path.matches('/').count() == 1)
    }

    /// The URLs to try for a package, in order. A URL outside the channel, given by its index, comes first.
    pub fn addresses(&self, record: &RepoDataRecord) -> Vec<Url> {
        let below = self.path_of(&record.url);
        let default_path = || format!("{}/{}", record.package_record.subdir, record.identifier);
        let path = below.map_or_else(default_path, str::to_owned);
        let at_sources =
            self.sources().iter().flat_map(|base| Url::parse(&format!("{}/{path}", trimmed(base))));
        below.is_none().then(|| record.url.clone()).into_iter().chain(at_sources).collect()
    }
}

pub fn trimmed(url: &Url) -> &str {
    url.as_str().trim_end_matches('/')
}

/// The channel's name if it is under the default alias, and otherwise its URL.
pub fn label(url: &str) -> &str {
    let url = url.trim_end_matches('/');
    url.strip_prefix(DEFAULT_ALIAS).filter(|name| *name != "defaults").unwrap_or(url)
}

/// Splits `conda-forge/linux-64` into the channel and the subdir.
pub fn split_subdir(name: &str) -> (&str, Option<&str>) {
    let name = if name.len() > 1 { name.trim_end_matches('/') } else { name };
    match name.rsplit_once(std::path::is_separator) {
        Some((channel, last)) if !channel.is_empty() && settings::known_subdir(last).is_some() => {
            (channel, Some(last))
        }
        _ => (name, None),
    }
}

/// The `file://` URL of a path that may be relative to `folder`.
pub fn file_url(path: &str, folder: &Path) -> Result<Url> {
    let absolute = std::path::absolute(folder.join(vars::expand_tilde(path)))?;
    let url = Url::from_file_path(&absolute).map_err(|()| anyhow!("bad path `{path}`"))?;
    // In a URL, `localhost` means no host at all, and `\\localhost\share` is not `\share`.
    if let Some(share) = url.as_str().strip_prefix("file://localhost/") {
        return Ok(Url::parse(&format!("file://127.0.0.1/{share}"))?);
    }
    // Parsing it again resolves `..`.
    Ok(Url::parse(url.as_str())?)
}

/// Parses a channel's URL, and takes the slash off its end.
pub fn parse_channel_url(text: &str) -> Result<SafeUrl> {
    with_token(as_channel(parse_url(text)?))
}

pub(super) fn as_channel(mut url: Url) -> Url {
    let path = url.path().trim_end_matches('/').to_owned();
    url.set_path(&path);
    url.set_fragment(None);
    url
}

pub fn parse_package_url(text: &str) -> Result<SafeUrl> {
    let url = parse_url(text)?;
    if package_url_kind(url.path()) == UrlKind::Channel { with_token(url) } else { Ok(url.into()) }
}

/// A package's URL is in a channel if its folder is a subdir.
pub fn package_url_kind(address: &str) -> UrlKind {
    let folder = address.split(['?', '#']).next().and_then(|path| path.rsplit('/').nth(1));
    if folder.and_then(settings::known_subdir).is_some() { UrlKind::Channel } else { UrlKind::Other }
}

/// Rejects a token that a server could decode into a path to another channel.
fn with_token(url: Url) -> Result<SafeUrl> {
    let url = SafeUrl::new(url, UrlKind::Channel);
    ensure!(!url.has_bad_token(), "bad URL `{url}`: the token after /t/ has to be one plain path segment");
    Ok(url)
}

fn parse_url(text: &str) -> Result<Url> {
    let url = Url::parse(text)
        .with_context(|| format!("bad URL `{}`", secret::redact_value(text)))
        .hint("special characters in a password need percent-encoding")?;
    let known = matches!(url.scheme(), "http" | "https" | "file");
    ensure!(known, "cannot read `{}`: only http, https and file URLs work", secret::redact_value(text));
    Ok(url)
}

pub fn extend_unique(channels: &mut Vec<Channel>, more: impl IntoIterator<Item = Channel>) {
    for channel in more {
        if !channels.contains(&channel) {
            channels.push(channel);
        }
    }
}

/// The channel that a package's own URL is in.
pub fn channel_of(package: &Url) -> Url {
    let folder = package.path().rsplit_once('/').map_or("", |(folder, _)| folder);
    let mut channel = package.clone();
    channel.set_path(split_subdir(folder).0);
    channel
}
