//! The settings that we honour, with conda's aliases and defaults.

use anyhow::{Context, Result, bail};
use rattler_conda_types::Subdir;
use rattler_solve::ChannelPriority;

use super::{cutoff, unread};

pub const DEFAULT_REPODATA_FN: &str = "repodata.json";

pub struct Key {
    /// With a dot for a key inside a section.
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub shape: Shape,
    /// A scalar's default; empty for none.
    pub default: &'static str,
    /// Whether `${VAR}` is expanded in its values.
    pub expands: bool,
}

#[derive(Clone, Copy)]
pub enum Shape {
    Bool,
    Number,
    Text,
    /// Text that this function accepts.
    Checked(fn(&str) -> Result<()>),
    /// With the character that separates its items in a variable.
    List(char),
    Map,
    MapOfLists,
    /// Anything: we only say that it has no effect.
    Unread,
}

impl Key {
    pub(super) const fn new(name: &'static str, shape: Shape) -> Self {
        Self { name, aliases: &[], shape, default: "", expands: false }
    }

    pub(super) const fn or(self, default: &'static str) -> Self {
        Self { default, ..self }
    }

    pub(super) const fn also(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    const fn expanded(self) -> Self {
        Self { expands: true, ..self }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        ALL.iter().chain(unread::ALL).copied().find(|key| key.name == name || key.aliases.contains(&name))
    }
}

macro_rules! keys {
    ($($constant:ident = $key:expr;)*) => {
        $(pub static $constant: Key = $key;)*
        pub static ALL: &[&Key] = &[$(&$constant),*];
    };
}

use Shape::{Bool, Checked, List, Map, MapOfLists, Number, Text};

keys! {
    CHANNELS = Key::new("channels", List(',')).also(&["channel"]).expanded();
    CHANNEL_ALIAS = Key::new("channel_alias", Text).or("https://conda.anaconda.org").expanded();
    DEFAULT_CHANNELS = Key::new("default_channels", List(',')).expanded();
    CUSTOM_CHANNELS = Key::new("custom_channels", Map).expanded();
    CUSTOM_MULTICHANNELS = Key::new("custom_multichannels", MapOfLists).expanded();
    MIRRORED_CHANNELS = Key::new("mirrored_channels", MapOfLists).expanded();
    MIGRATED_CHANNEL_ALIASES = Key::new("migrated_channel_aliases", List(',')).expanded();
    MIGRATED_CUSTOM_CHANNELS = Key::new("migrated_custom_channels", Map).expanded();
    ALLOWLIST_CHANNELS = Key::new("allowlist_channels", List(',')).also(&["whitelist_channels"]).expanded();
    DENYLIST_CHANNELS = Key::new("denylist_channels", List(',')).expanded();
    OVERRIDE_CHANNELS_ENABLED = Key::new("override_channels_enabled", Bool).or("true");
    ALLOW_NON_CHANNEL_URLS = Key::new("allow_non_channel_urls", Bool).or("false");
    USE_LOCAL = Key::new("use_local", Bool).or("false");
    CROOT = Key::new("croot", Text).expanded();
    BLD_PATH = Key::new("bld_path", Text).expanded();
    BUILD_ROOT_DIR = Key::new("conda_build.root-dir", Text).also(&["conda-build.root-dir"]).expanded();

    SUBDIR = Key::new("subdir", Checked(|text| subdir(text).map(drop)));
    CHANNEL_PRIORITY = Key::new("channel_priority", Checked(|text| priority(text).map(drop))).or("flexible");
    PINNED_PACKAGES = Key::new("pinned_packages", List('&'));
    IGNORE_PINNED = Key::new("ignore_pinned", Bool).or("false");
    DISALLOWED_PACKAGES = Key::new("disallowed_packages", List('&')).also(&["disallow"]);
    ADD_PIP = Key::new("add_pip_as_python_dependency", Bool).or("true");
    EXCLUDE_NEWER = Key::new("exclude_newer", Checked(|text| cutoff::parse(text).map(drop))).also(&["cooldown"]);
    OVERRIDE_VIRTUAL_PACKAGES = Key::new("override_virtual_packages", Map).also(&["virtual_packages"]);

    OFFLINE = Key::new("offline", Bool).or("false");
    LOCAL_REPODATA_TTL = Key::new("local_repodata_ttl", Checked(|text| ttl(text).map(drop))).or("1");
    REPODATA_USE_SHARDS = Key::new("repodata_use_shards", Bool).or("true");
    REPODATA_USE_ZST = Key::new("repodata_use_zst", Bool).or("true");
    REPODATA_FNS = Key::new("repodata_fns", List(','));
    USE_ONLY_TAR_BZ2 = Key::new("use_only_tar_bz2", Bool).or("false");
    PROXY_SERVERS = Key::new("proxy_servers", Map).expanded();
    SSL_VERIFY = Key::new("ssl_verify", Text).or("true").also(&["verify_ssl"]).expanded();
    CLIENT_SSL_CERT = Key::new("client_ssl_cert", Text).also(&["client_cert"]).expanded();
    CLIENT_SSL_CERT_KEY = Key::new("client_ssl_cert_key", Text).also(&["client_cert_key"]).expanded();
    ADD_ANACONDA_TOKEN = Key::new("add_anaconda_token", Bool).or("true").also(&["add_binstar_token"]);
    CONNECT_TIMEOUT = Key::new("remote_connect_timeout_secs", Number).or("9.15");
    READ_TIMEOUT = Key::new("remote_read_timeout_secs", Number).or("60");
    MAX_RETRIES = Key::new("remote_max_retries", Number).or("3");
    BACKOFF_FACTOR = Key::new("remote_backoff_factor", Number).or("1");

    ALWAYS_YES = Key::new("always_yes", Bool).or("false").also(&["yes"]);
    DRY_RUN = Key::new("dry_run", Bool).or("false");
    AUTO_CLEAN = Key::new("plugins.conda_exec_auto_clean", Bool).or("true");
    CLEAN_AGE = Key::new("plugins.conda_exec_clean_age", Number).or("30");
    CLEAN_INTERVAL = Key::new("plugins.conda_exec_clean_interval", Number).or("50");
}

pub fn boolean(text: &str) -> Option<bool> {
    let among = |words: &[&str]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
    if among(&["true", "yes", "on", "y", "1"]) {
        Some(true)
    } else {
        among(&["false", "no", "off", "n", "0"]).then_some(false)
    }
}

pub fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number| (0.0..1e9).contains(number))
}

pub fn priority(text: &str) -> Result<ChannelPriority> {
    Ok(match (text.to_ascii_lowercase().as_str(), boolean(text)) {
        ("strict", _) => ChannelPriority::Strict,
        ("flexible", _) | (_, Some(true)) => ChannelPriority::Flexible,
        // conda still breaks ties between equal versions by channel.
        ("disabled", _) | (_, Some(false)) => ChannelPriority::VersionFirst,
        _ => bail!("expected strict, flexible or disabled"),
    })
}

pub fn subdir(text: &str) -> Result<Subdir> {
    known_subdir(text).context("expected a platform such as linux-64")
}

pub fn known_subdir(text: &str) -> Option<Subdir> {
    Subdir::all().find(|subdir| subdir.as_str() == text)
}

/// For how many seconds repodata stays fresh; `None` leaves that to the server.
pub fn ttl(text: &str) -> Result<Option<u64>> {
    Ok(match boolean(text) {
        Some(true) => None,
        Some(false) => Some(0),
        None => Some(text.parse().ok().context("expected true, false or a number of seconds")?),
    })
}
