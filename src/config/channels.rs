//! A channel, and the URLs in it.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::RepoDataRecord;
use url::Url;

use super::settings;
use crate::secret::{self, SafeUrl, UrlKind};
use crate::vars;

pub const FALLBACK: &str = "conda-forge";
pub(super) const DEFAULT_ALIAS: &str = "https://conda.anaconda.org/";
pub(super) const ANACONDA_REPOSITORY: &str = "https://repo.anaconda.com/";
/// The channels that are there, and not under the alias.
pub(super) const ANACONDA_CHANNELS: [&str; 4] = ["pkgs/main", "pkgs/r", "pkgs/msys2", "pkgs/pro"];

/// A channel. Its URLs have no trailing slash.
#[derive(Clone, Debug)]
pub struct Channel {
    /// Its name, if that is what the settings have turned into `url`.
    pub name: Option<String>,
    /// The channel's own URL, regardless of mirrors.
    pub url: SafeUrl,
    /// The URLs to fetch from instead, in order.
    pub mirrors: Vec<SafeUrl>,
}

/// A channel is the same whether it was named or given by its URL.
impl PartialEq for Channel {
    fn eq(&self, other: &Self) -> bool {
        (&self.url, &self.mirrors) == (&other.url, &other.mirrors)
    }
}

impl Channel {
    pub fn sources(&self) -> &[SafeUrl] {
        if self.mirrors.is_empty() { std::slice::from_ref(&self.url) } else { &self.mirrors }
    }

    pub fn all_urls(&self) -> impl Iterator<Item = &SafeUrl> {
        std::iter::once(&self.url).chain(&self.mirrors)
    }

    /// Whether `url` is the channel's own or a mirror's.
    pub fn is_at(&self, url: &SafeUrl) -> bool {
        self.all_urls().any(|own| own == url)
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

fn public_base(name: &str) -> &'static str {
    if ANACONDA_CHANNELS.contains(&name) { ANACONDA_REPOSITORY } else { DEFAULT_ALIAS }
}

/// Where the channel of that name is for a user without settings.
pub fn public_address(name: &str) -> String {
    [public_base(name), name].concat()
}

/// The name that has this [`public_address`]. It cannot be taken for a path, and holds no token.
pub fn public_name(address: &str) -> Option<&str> {
    let is_plain = |part: &str| {
        part != "t"
            && part.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_')
            && part.bytes().all(|c| c.is_ascii_alphanumeric() || b"._-".contains(&c))
    };
    [DEFAULT_ALIAS, ANACONDA_REPOSITORY].into_iter().find_map(|base| {
        address.strip_prefix(base).filter(|name| public_base(name) == base && name.split('/').all(is_plain))
    })
}

/// Splits a package's address into its channel and `subdir/file`, if nothing in those two could be decoded
/// into a path outside the channel.
pub fn split_package(address: &str) -> Option<(&str, &str)> {
    let (folder, file) = address.rsplit_once('/')?;
    let (channel, subdir) = folder.rsplit_once('/')?;
    let is_in_channel = settings::known_subdir(subdir).is_some() && is_plain_file_name(file);
    is_in_channel.then(|| (channel, &address[channel.len() + 1..]))
}

pub fn is_plain_file_name(name: &str) -> bool {
    name.bytes().enumerate().all(|(at, byte)| match byte {
        // `+` and `!` are in versions, and may be escaped.
        b'%' => matches!(name.get(at + 1..at + 3), Some("2B" | "2b" | "21")),
        _ => matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'.' | b'_' | b'+' | b'-' | b'!' | b'=' | b'~'),
    })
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
    in_channel(as_channel(parse_url(text)?))
}

pub(super) fn as_channel(mut url: Url) -> Url {
    let path = url.path().trim_end_matches('/').to_owned();
    url.set_path(&path);
    url.set_fragment(None);
    url
}

pub fn parse_package_url(text: &str) -> Result<SafeUrl> {
    let url = parse_url(text)?;
    if package_url_kind(url.path()) == UrlKind::Channel { in_channel(url) } else { plain(url.into()) }
}

/// A package's URL is in a channel if its folder is a subdir.
pub fn package_url_kind(address: &str) -> UrlKind {
    let folder = address.split(['?', '#']).next().and_then(|path| path.rsplit('/').nth(1));
    if folder.and_then(settings::known_subdir).is_some() { UrlKind::Channel } else { UrlKind::Other }
}

/// Rejects a token that a server could decode into a path to another channel.
pub(super) fn in_channel(url: Url) -> Result<SafeUrl> {
    let url = SafeUrl::new(url, UrlKind::Channel);
    ensure!(!url.has_bad_token(), "bad URL `{url}`: the token after /t/ has to be one plain path segment");
    plain(url)
}

/// Rejects a path that is in one folder for us and in another for a server.
pub(super) fn plain(url: SafeUrl) -> Result<SafeUrl> {
    ensure!(!has_hidden_dots(&url), "bad URL `{url}`: its path has a `..` that only a server would follow");
    Ok(url)
}

/// Whether a `.` or `..` is left in the path, because it was encoded or has a `;` after it.
pub fn has_hidden_dots(url: &Url) -> bool {
    url.path().contains(['%', ';'])
        && lenient_segments(url).iter().any(|segment| matches!(segment.trim_end(), "." | ".."))
}

/// The path's segments for a server that decodes as often as it can, takes `\` for `/`, and ignores what
/// follows a `;`.
pub(super) fn lenient_segments(url: &Url) -> Vec<String> {
    let mut path = url.path().to_owned();
    // No chain of proxies decodes more often.
    for _ in 0..8 {
        path = percent_encoding::percent_decode_str(&path).decode_utf8_lossy().into_owned();
    }
    let segments = path.split(['/', '\\']).filter_map(|segment| segment.split(';').next());
    segments.filter(|segment| !segment.is_empty()).map(str::to_owned).collect()
}

fn parse_url(text: &str) -> Result<Url> {
    let url = Url::parse(&secret::escape_logins(text)?)
        .with_context(|| format!("bad URL `{}`", secret::redact_value(text)))?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_leads_out_of_a_channel() {
        let is_inside = |rest: &str| {
            split_package(&format!("https://h/forge{rest}"))
                .is_some_and(|(channel, _)| channel == "https://h/forge")
        };
        for inside in ["/noarch/a-1-0.conda", "/linux-64/a-1!2+x-h_0.tar.bz2", "/noarch/a-1%212%2Bx-0.conda"]
        {
            assert!(is_inside(inside), "{inside}");
        }
        for outside in [
            "-evil/noarch/a-1-0.conda",
            "/label/dev/noarch/a-1-0.conda",
            "/../a-1-0.conda",
            "/noarch/../../evil/noarch/a-1-0.conda",
            "/noarch/..%2F..%2Fevil%2Fnoarch%2Fa-1-0.conda",
            "/noarch/..\\..\\evil\\a-1-0.conda",
            "/noarch/x?to=a-1-0.conda",
            "@evil/noarch/a-1-0.conda",
        ] {
            assert!(!is_inside(outside), "{outside}");
        }
    }

    #[test]
    fn only_a_plain_name_has_a_public_address() {
        for name in ["conda-forge", "bioconda/label/dev", "pkgs/main"] {
            assert_eq!(public_name(&public_address(name)), Some(name));
        }
        for rest in ["", "/tmp/evil", "~/evil", "a/../b", "t/token/a", "a%2Fb", "pkgs/main"] {
            assert_eq!(public_name(&format!("{DEFAULT_ALIAS}{rest}")), None);
        }
    }
}
