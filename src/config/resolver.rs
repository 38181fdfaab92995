//! From the ways of naming a channel to URLs, by conda's rules. `policy` says which may be used.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use url::Url;

use super::channels::{
    ANACONDA_CHANNELS, ANACONDA_REPOSITORY, Channel, DEFAULT_ALIAS, FALLBACK, as_channel, file_url,
    in_channel, label, parse_channel_url, plain, split_subdir, trimmed,
};
use super::{Config, settings, sources};
use crate::secret::{self, SafeUrl, UrlKind};
use crate::vars;
use crate::yaml::{Mark, Node};

const BUILTIN_DEFAULTS: [&str; 3] = [
    "https://repo.anaconda.com/pkgs/main",
    "https://repo.anaconda.com/pkgs/r",
    "https://repo.anaconda.com/pkgs/msys2",
];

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

    pub(super) fn configured_names(self) -> Result<Vec<&'a str>> {
        let config = self.config;
        let mut names = config.list(&settings::CHANNELS);
        if config.override_channels {
            ensure!(
                config.flag(&settings::OVERRIDE_CHANNELS_ENABLED),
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
        if config.flag(&settings::USE_LOCAL) {
            names.insert(0, "local");
        }
        Ok(names)
    }

    pub(super) fn resolve(self, name: &str) -> Result<Vec<Channel>> {
        let name = split_subdir(name.trim()).0;
        let located = match self.members(name)? {
            Some(members) => {
                let locate = |member: &String| {
                    let url = self.locate(member)?;
                    Ok((as_name(member).or_else(|| member_name(name, &url, members.len())), url))
                };
                members.iter().map(locate).collect::<Result<_>>()?
            }
            None => vec![(as_name(name), self.migrated(self.locate(name)?, name)?)],
        };
        let mirrored = self.mirrored()?;
        let with_mirrors = |(name, url)| {
            let listed = mirrored.iter().find(|channel| channel.url == url);
            Channel { name, mirrors: listed.map(|channel| channel.mirrors.clone()).unwrap_or_default(), url }
        };
        Ok(located.into_iter().map(with_mirrors).collect())
    }

    /// The one channel that has this name, which may be a member of `defaults`.
    pub fn by_name(self, name: &str) -> Option<Channel> {
        let mut channels = ["defaults", name].into_iter().flat_map(|name| self.resolve(name)).flatten();
        channels.find(|channel| channel.name.as_deref() == Some(name))
    }

    /// Whether the channels are those that Anaconda's installers set, so that the user has chosen none.
    pub fn has_stock_channels(self) -> bool {
        let Some(list) = self.config.node(&settings::CHANNELS) else { return false };
        let is_stock = |item: &Node| {
            let file = Path::new(&*item.origin.source);
            item.text().is_some_and(|name| name == "defaults" || BUILTIN_DEFAULTS.contains(&name))
                && file.ends_with(".condarc")
                && !sources::system_folders().iter().any(|folder| file.starts_with(folder))
        };
        list.mark != Mark::Final
            && list.items().iter().all(is_stock)
            && self.config.node(&settings::DEFAULT_CHANNELS).is_none()
    }

    /// The current URL of a channel that was `written` as its URL from before a migration.
    fn migrated(self, url: SafeUrl, written: &str) -> Result<SafeUrl> {
        if !written.contains("://") {
            return Ok(url);
        }
        // As in conda, the scheme does not count.
        let place = |url: &Url| format!("{}{}", url.authority(), url.path().trim_end_matches('/'));
        let name_below = |former: &str| {
            let former = if former.contains("://") { former.into() } else { format!("https://{former}") };
            Some(
                place(&url)
                    .strip_prefix(&place(&*parse_channel_url(&former).ok()?))?
                    .strip_prefix('/')?
                    .to_owned(),
            )
        };
        for (custom, former) in self.config.map(&settings::MIGRATED_CUSTOM_CHANNELS) {
            if let Some(name) = former.text().and_then(name_below).filter(|name| is_within(name, custom)) {
                return self.locate(&name);
            }
        }
        match self.config.list(&settings::MIGRATED_CHANNEL_ALIASES).into_iter().find_map(name_below) {
            Some(name) => {
                self.under(self.config.text(&settings::CHANNEL_ALIAS).unwrap_or(DEFAULT_ALIAS), &name)
            }
            None => Ok(url),
        }
    }

    pub fn mirrored(self) -> Result<Vec<Channel>> {
        let channel = |(name, mirrors): &(String, Node)| {
            let mirrors = mirrors.texts().map(|mirror| self.locate(mirror)).collect::<Result<_>>()?;
            Ok(Channel { name: as_name(name), url: self.locate(name)?, mirrors })
        };
        self.config.map(&settings::MIRRORED_CHANNELS).iter().map(channel).collect()
    }

    /// The members of a multichannel, or `None` if `name` is a single channel.
    pub fn members(self, name: &str) -> Result<Option<Vec<String>>> {
        let custom =
            self.config.map(&settings::CUSTOM_MULTICHANNELS).iter().find(|(custom, _)| custom == name);
        let members: Vec<&str> = match (name, custom) {
            ("local", _) => return Ok(Some(self.build_folders())),
            ("defaults", _) if self.config.node(&settings::DEFAULT_CHANNELS).is_some() => {
                self.config.list(&settings::DEFAULT_CHANNELS)
            }
            (_, Some((_, members))) => members.texts().collect(),
            ("defaults", None) => self.builtin_defaults()?.to_vec(),
            _ => return Ok(None),
        };
        Ok(Some(members.into_iter().map(str::to_owned).collect()))
    }

    fn builtin_defaults(self) -> Result<&'static [&'static str]> {
        Ok(&BUILTIN_DEFAULTS[..if self.config.host()?.subdir.is_windows() { 3 } else { 2 }])
    }

    /// Where conda-build puts its packages.
    fn build_folders(self) -> Vec<String> {
        let set = [&settings::CROOT, &settings::BLD_PATH, &settings::BUILD_ROOT_DIR]
            .map(|key| self.config.text(key).map(vars::expand_tilde));
        let defaults =
            [sources::conda_root(), std::env::home_dir()].map(|folder| Some(folder?.join("conda-bld")));
        let existing = set
            .into_iter()
            .chain(defaults)
            .flatten()
            .filter(|folder| folder.join("noarch/repodata.json").exists());
        existing.filter_map(|folder| std::path::absolute(folder).ok()?.to_str().map(str::to_owned)).collect()
    }

    /// The URL of a single channel.
    fn locate(self, name: &str) -> Result<SafeUrl> {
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
            self.config.map(&settings::CUSTOM_CHANNELS).iter().filter(|(custom, _)| is_within(name, custom));
        let base = match custom.max_by_key(|(custom, _)| custom.len()).and_then(|(_, base)| base.text()) {
            Some(base) => base,
            None => {
                if let Some(member) = self.member_at(name) {
                    return Ok(member);
                }
                let alias = self.config.text(&settings::CHANNEL_ALIAS).unwrap_or(DEFAULT_ALIAS);
                if ANACONDA_CHANNELS.contains(&name) { ANACONDA_REPOSITORY } else { alias }
            }
        };
        self.under(base, name)
    }

    fn under(self, base: &str, name: &str) -> Result<SafeUrl> {
        let base = self.as_url(base)?.with_context(|| {
            format!(
                "channel `{name}` is configured to be under `{}`, which is not a URL",
                secret::redact_value(base)
            )
        })?;
        let url = Url::parse(&format!("{}/{name}", trimmed(&base)))?;
        // A name may bring a token of its own, as in `t/TOKEN/channel`.
        let has_token = name.starts_with("t/") || name.contains("/t/");
        Ok(if has_token { in_channel(url) } else { plain(url.into()) }?.completed_by([&base]))
    }

    /// conda lets the path of a multichannel's member serve as its name.
    fn member_at(self, name: &str) -> Option<SafeUrl> {
        let custom =
            self.config.map(&settings::CUSTOM_MULTICHANNELS).iter().flat_map(|(_, members)| members.texts());
        let members = custom
            .chain(self.config.list(&settings::DEFAULT_CHANNELS))
            .filter(|member| member.contains(name));
        members
            .filter_map(|member| self.as_url(member).ok()?)
            .find(|url| url.path().trim_matches('/') == name)
    }

    /// Parses a URL or a path. Returns `None` for a channel's name.
    fn as_url(self, text: &str) -> Result<Option<SafeUrl>> {
        match (is_path(text), text.contains("://")) {
            (true, _) => Ok(Some(as_channel(file_url(text, self.folder)?).into())),
            (_, true) => parse_channel_url(text).map(Some),
            _ => Ok(None),
        }
    }

    /// The configured URLs that have credentials, for URLs below them that a lock or script names without any.
    pub fn urls_with_credentials(self) -> Vec<SafeUrl> {
        let config = self.config;
        let lists = [&settings::CHANNELS, &settings::DEFAULT_CHANNELS, &settings::ALLOWLIST_CHANNELS]
            .into_iter()
            .flat_map(|key| config.list(key));
        let maps =
            [&settings::CUSTOM_CHANNELS, &settings::CUSTOM_MULTICHANNELS, &settings::MIRRORED_CHANNELS]
                .into_iter();
        let values =
            maps.flat_map(|key| config.map(key)).flat_map(|(_, node)| node.texts().chain(node.text()));
        let texts = lists.chain(values).chain(config.text(&settings::CHANNEL_ALIAS));
        // A bad URL is reported where a request uses it.
        let urls = texts.filter_map(|text| self.as_url(text).ok()?);
        config.typed_urls.iter().cloned().chain(urls).filter(SafeUrl::has_credentials).collect()
    }

    /// Whether `url` has other credentials than the user's settings would give it.
    pub fn has_foreign_credentials(self, url: &SafeUrl) -> bool {
        let is_from = |own: &SafeUrl| own.at(Url::clone(url)).expose() == url.expose();
        url.has_credentials() && !self.urls_with_credentials().iter().any(is_from)
    }

    /// How keys and messages write these channels, in order.
    pub fn labels(self, channels: &[Channel]) -> Result<Vec<String>> {
        let defaults = self.builtin_defaults()?;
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

fn is_path(text: &str) -> bool {
    text.starts_with(['/', '~', '\\'])
        || matches!(text.split(['/', '\\']).next(), Some("." | ".."))
        || Path::new(text).is_absolute()
}

/// A channel's name without any token. `None` for a URL or a path.
fn as_name(text: &str) -> Option<String> {
    let name = (!text.contains("://") && !is_path(text)).then_some(text)?;
    let has_folders = name.contains('/');
    Some(if has_folders { secret::strip_value(split_subdir(name).0, UrlKind::Channel) } else { name.into() })
}

/// The name of a member that a multichannel gives as a URL: Anaconda's for a copy of its channel in `defaults`,
/// and the multichannel's own if it has no other member.
fn member_name(multichannel: &str, url: &Url, members: usize) -> Option<String> {
    match multichannel {
        "defaults" => {
            let name = format!("pkgs/{}", url.path().rsplit('/').next()?);
            ANACONDA_CHANNELS.contains(&&*name).then_some(name)
        }
        "local" => None,
        _ => (members == 1).then(|| multichannel.to_owned()),
    }
}

/// Whether `name` is the channel `outer` or one of its labels.
fn is_within(name: &str, outer: &str) -> bool {
    name.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}
