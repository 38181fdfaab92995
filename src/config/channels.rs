//! From the ways of naming a channel to URLs, by conda's rules.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rattler_conda_types::RepoDataRecord;
use url::Url;

use super::{Config, keys, policy, sources};
use crate::error::Hint;
use crate::{secret, vars};

pub const FALLBACK: &str = "conda-forge";
const STOCK_ALIAS: &str = "https://conda.anaconda.org/";
const STOCK_DEFAULTS: [&str; 3] = [
    "https://repo.anaconda.com/pkgs/main",
    "https://repo.anaconda.com/pkgs/r",
    "https://repo.anaconda.com/pkgs/msys2",
];

/// A channel. Its URLs have no credentials and no trailing slash.
#[derive(Clone, Debug, PartialEq)]
pub struct Channel {
    /// Where the channel is when no mirror stands in for it.
    pub url: Url,
    /// Where to read it instead, in order.
    pub mirrors: Vec<Url>,
}

impl Channel {
    pub fn sources(&self) -> &[Url] {
        if self.mirrors.is_empty() { std::slice::from_ref(&self.url) } else { &self.mirrors }
    }

    pub fn all_urls(&self) -> impl Iterator<Item = &Url> {
        std::iter::once(&self.url).chain(&self.mirrors)
    }

    pub fn has(&self, record: &RepoDataRecord) -> bool {
        let from = record.channel.as_deref().unwrap_or_default().trim_end_matches('/');
        self.all_urls().any(|url| trimmed(url) == from)
    }

    /// The part of `url` that is below this channel or one of its mirrors: `subdir/file`.
    pub fn path_of<'a>(&self, url: &'a Url) -> Option<&'a str> {
        let below = |base: &Url| url.as_str().strip_prefix(trimmed(base))?.strip_prefix('/');
        self.all_urls().filter_map(below).find(|path| path.matches('/').count() == 1)
    }

    /// Where to try for a package, in order. One that an index puts elsewhere is looked for there first.
    pub fn addresses(&self, record: &RepoDataRecord) -> Vec<Url> {
        let below = self.path_of(&record.url);
        let usual = || format!("{}/{}", record.package_record.subdir, record.identifier);
        let path = below.map_or_else(usual, str::to_owned);
        let at_sources =
            self.sources().iter().flat_map(|base| Url::parse(&format!("{}/{path}", trimmed(base))));
        below.is_none().then(|| record.url.clone()).into_iter().chain(at_sources).collect()
    }
}

pub fn trimmed(url: &Url) -> &str {
    url.as_str().trim_end_matches('/')
}

/// A channel's name where it is at its stock URL, and otherwise the URL.
pub fn label(url: &str) -> &str {
    let url = url.trim_end_matches('/');
    url.strip_prefix(STOCK_ALIAS).filter(|name| *name != "defaults").unwrap_or(url)
}

/// Splits `conda-forge/linux-64` into the channel and the subdir.
pub fn split_subdir(name: &str) -> (&str, Option<&str>) {
    let name = if name.len() > 1 { name.trim_end_matches('/') } else { name };
    match name.rsplit_once('/') {
        Some((channel, last)) if !channel.is_empty() && keys::known_subdir(last).is_some() => {
            (channel, Some(last))
        }
        _ => (name, None),
    }
}

/// The `file://` URL of a path that may be relative to `folder`.
pub fn file_url(path: &str, folder: &Path) -> Result<Url> {
    let absolute = std::path::absolute(folder.join(vars::expand_tilde(path)))?;
    let url = Url::from_file_path(&absolute).map_err(|()| anyhow!("bad path `{path}`"))?;
    // Parsing it again resolves `..`.
    Ok(Url::parse(url.as_str())?)
}

/// Parses a URL that we can read from, and takes its credentials.
pub fn parse_url(text: &str) -> Result<Url> {
    let url = Url::parse(text)
        .with_context(|| format!("bad URL `{}`", secret::redact_value(text)))
        .hint("special characters in a password need percent-encoding")?;
    let known = matches!(url.scheme(), "http" | "https" | "file");
    ensure!(known, "cannot read `{}`: only http, https and file URLs work", secret::redact_value(text));
    Ok(secret::take(url))
}

/// Resolves channel names, with relative paths taken from `folder`.
#[derive(Clone, Copy)]
pub struct Resolver<'a> {
    pub config: &'a Config,
    pub folder: &'a Path,
}

impl<'a> Resolver<'a> {
    pub fn new(config: &'a Config) -> Self {
        Self { config, folder: Path::new("") }
    }

    /// The channels that a tool is solved from.
    pub fn configured(self) -> Result<Vec<Channel>> {
        let config = self.config;
        let mut names = config.list(&keys::CHANNELS);
        if config.override_channels {
            ensure!(
                config.flag(&keys::OVERRIDE_CHANNELS_ENABLED),
                "override_channels_enabled forbids --override-channels"
            );
            names = config.flag_channels.iter().map(String::as_str).collect();
        }
        if names.contains(&"nodefaults") {
            names.retain(|name| *name != "defaults" || config.flag_channels.iter().any(|flag| flag == name));
            names.retain(|name| *name != "nodefaults");
        }
        if names.is_empty() {
            names.push(FALLBACK);
        }
        if config.flag(&keys::USE_LOCAL) {
            names.insert(0, "local");
        }
        self.resolve_all(names)
    }

    /// Resolves names in order, without repeats, and applies the allowlist and denylist.
    pub fn resolve_all<'n>(self, names: impl IntoIterator<Item = &'n str>) -> Result<Vec<Channel>> {
        let mut channels = Vec::new();
        for name in names.into_iter().filter(|name| *name != "nodefaults") {
            extend_unique(&mut channels, self.resolve(name)?);
        }
        channels.iter().try_for_each(|channel| policy::check(self.config, channel))?;
        Ok(channels)
    }

    pub(super) fn resolve(self, name: &str) -> Result<Vec<Channel>> {
        let name = split_subdir(name.trim()).0;
        let urls = match self.members(name)? {
            Some(members) => members.iter().map(|member| self.locate(member)).collect::<Result<_>>()?,
            None => vec![self.migrated(self.locate(name)?, name)?],
        };
        let mirrored = self.mirrored()?;
        let with_mirrors = |url| {
            mirrored
                .iter()
                .find(|channel| channel.url == url)
                .cloned()
                .unwrap_or(Channel { url, mirrors: Vec::new() })
        };
        Ok(urls.into_iter().map(with_mirrors).collect())
    }

    /// Where a channel that was `written` as its former URL is now.
    fn migrated(self, url: Url, written: &str) -> Result<Url> {
        if !written.contains("://") {
            return Ok(url);
        }
        // As in conda, the scheme does not count.
        let place = |url: &Url| format!("{}{}", url.authority(), url.path().trim_end_matches('/'));
        let name_below = |former: &str| {
            let former = if former.contains("://") { former.into() } else { format!("https://{former}") };
            Some(place(&url).strip_prefix(&place(&parse_url(&former).ok()?))?.strip_prefix('/')?.to_owned())
        };
        for (custom, former) in self.config.map(&keys::MIGRATED_CUSTOM_CHANNELS) {
            if let Some(name) = former.text().and_then(name_below).filter(|name| is_within(name, custom)) {
                return self.locate(&name);
            }
        }
        match self.config.list(&keys::MIGRATED_CHANNEL_ALIASES).into_iter().find_map(name_below) {
            Some(name) => self.under(self.config.text(&keys::CHANNEL_ALIAS).unwrap_or(STOCK_ALIAS), &name),
            None => Ok(url),
        }
    }

    pub fn mirrored(self) -> Result<Vec<Channel>> {
        let channel = |(name, mirrors): &(String, super::Node)| {
            let mirrors = mirrors.texts().map(|mirror| self.locate(mirror)).collect::<Result<_>>()?;
            Ok(Channel { url: self.locate(name)?, mirrors })
        };
        self.config.map(&keys::MIRRORED_CHANNELS).iter().map(channel).collect()
    }

    /// The channels behind a name that stands for several.
    pub fn members(self, name: &str) -> Result<Option<Vec<String>>> {
        let custom = self.config.map(&keys::CUSTOM_MULTICHANNELS).iter().find(|(custom, _)| custom == name);
        let members: Vec<&str> = match (name, custom) {
            ("local", _) => return Ok(Some(self.build_folders())),
            ("defaults", _) if self.config.node(&keys::DEFAULT_CHANNELS).is_some() => {
                self.config.list(&keys::DEFAULT_CHANNELS)
            }
            (_, Some((_, members))) => members.texts().collect(),
            ("defaults", None) => self.stock_defaults()?.to_vec(),
            _ => return Ok(None),
        };
        Ok(Some(members.into_iter().map(str::to_owned).collect()))
    }

    fn stock_defaults(self) -> Result<&'static [&'static str]> {
        Ok(&STOCK_DEFAULTS[..if self.config.host()?.subdir.is_windows() { 3 } else { 2 }])
    }

    /// Where conda-build puts its packages.
    fn build_folders(self) -> Vec<String> {
        let set = [&keys::CROOT, &keys::BLD_PATH, &keys::BUILD_ROOT_DIR]
            .map(|key| self.config.text(key).map(vars::expand_tilde));
        let usual = [sources::conda_root(), dirs::home_dir()].map(|folder| Some(folder?.join("conda-bld")));
        let existing = set
            .into_iter()
            .chain(usual)
            .flatten()
            .filter(|folder| folder.join("noarch/repodata.json").exists());
        existing.filter_map(|folder| std::path::absolute(folder).ok()?.to_str().map(str::to_owned)).collect()
    }

    /// The URL of a single channel.
    fn locate(self, name: &str) -> Result<Url> {
        let name = split_subdir(name).0;
        if let Some(url) = self.as_url(name)? {
            return Ok(url);
        }
        if name.is_empty() || name.contains(|c: char| c.is_whitespace() || "@:|?#".contains(c)) {
            bail!(
                "bad channel `{}`: expected a name, a URL, or a path that starts with ./",
                secret::redact_value(name)
            );
        }
        let custom =
            self.config.map(&keys::CUSTOM_CHANNELS).iter().filter(|(custom, _)| is_within(name, custom));
        let base = match custom.max_by_key(|(custom, _)| custom.len()).and_then(|(_, base)| base.text()) {
            Some(base) => base,
            None => {
                if let Some(member) = self.member_at(name) {
                    return Ok(member);
                }
                match name {
                    "pkgs/main" | "pkgs/r" | "pkgs/msys2" | "pkgs/pro" => "https://repo.anaconda.com",
                    _ => self.config.text(&keys::CHANNEL_ALIAS).unwrap_or(STOCK_ALIAS),
                }
            }
        };
        self.under(base, name)
    }

    fn under(self, base: &str, name: &str) -> Result<Url> {
        let base = self.as_url(base)?.with_context(|| {
            format!(
                "channel `{name}` is configured to be under `{}`, which is not a URL",
                secret::redact_value(base)
            )
        })?;
        Ok(Url::parse(&format!("{}/{name}", trimmed(&base)))?)
    }

    /// conda lets the path of a multichannel's member serve as its name.
    fn member_at(self, name: &str) -> Option<Url> {
        let custom =
            self.config.map(&keys::CUSTOM_MULTICHANNELS).iter().flat_map(|(_, members)| members.texts());
        let members =
            custom.chain(self.config.list(&keys::DEFAULT_CHANNELS)).filter(|member| member.contains(name));
        members
            .filter_map(|member| self.as_url(member).ok()?)
            .find(|url| url.path().trim_matches('/') == name)
    }

    /// The URL, unless `text` is a name.
    fn as_url(self, text: &str) -> Result<Option<Url>> {
        let is_path = text.starts_with(['/', '~', '\\'])
            || matches!(text.split(['/', '\\']).next(), Some("." | ".."))
            || PathBuf::from(text).is_absolute();
        let mut url = match (is_path, text.contains("://")) {
            (true, _) => file_url(text, self.folder)?,
            (_, true) => parse_url(text)?,
            _ => return Ok(None),
        };
        let path = url.path().trim_end_matches('/').to_owned();
        url.set_path(&path);
        url.set_fragment(None);
        Ok(Some(url))
    }

    /// Takes the credentials of every configured URL, for packages that a lock names directly.
    pub fn take_credentials(self) {
        let config = self.config;
        let lists = [&keys::CHANNELS, &keys::DEFAULT_CHANNELS].into_iter().flat_map(|key| config.list(key));
        let maps =
            [&keys::CUSTOM_CHANNELS, &keys::CUSTOM_MULTICHANNELS, &keys::MIRRORED_CHANNELS].into_iter();
        let values =
            maps.flat_map(|key| config.map(key)).flat_map(|(_, node)| node.texts().chain(node.text()));
        for text in lists.chain(values).chain(config.text(&keys::CHANNEL_ALIAS)) {
            // A bad URL is reported where a request uses it.
            let _ = self.as_url(text);
        }
    }

    /// How keys and messages write these channels, in order.
    pub fn labels(self, channels: &[Channel]) -> Result<Vec<String>> {
        let defaults = self.stock_defaults()?;
        let one = |channel: &Channel| {
            channel.sources().iter().map(|url| label(url.as_str())).collect::<Vec<_>>().join(" or ")
        };
        let mut labels: Vec<String> = channels.iter().map(one).collect();
        if let Some(start) = labels.windows(defaults.len()).position(|run| run == defaults) {
            labels.splice(start..start + defaults.len(), ["defaults".to_owned()]);
        }
        Ok(labels)
    }
}

/// Whether `name` is the channel `outer` or one of its labels.
fn is_within(name: &str, outer: &str) -> bool {
    name.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

pub fn extend_unique(channels: &mut Vec<Channel>, more: impl IntoIterator<Item = Channel>) {
    for channel in more {
        if !channels.contains(&channel) {
            channels.push(channel);
        }
    }
}
