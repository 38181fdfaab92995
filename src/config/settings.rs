//! The settings that we honour, with conda's aliases and defaults.

use anyhow::{Context, Result, bail};
use rattler_conda_types::Subdir;
use rattler_solve::ChannelPriority;

use super::cutoff;

pub const DEFAULT_REPODATA_FN: &str = "repodata.json";

pub struct Setting {
    /// With a dot for a key inside a section.
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub shape: Shape,
    /// A scalar's default; empty for none.
    pub default: &'static str,
    /// Whether `${VAR}` is expanded in its values.
    pub expands: bool,
}

/// The type of a setting's value.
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
    /// Any value. The setting is not applied, and only causes a warning.
    Unread,
}

impl Setting {
    pub(super) const fn new(name: &'static str, shape: Shape) -> Self {
        Self { name, aliases: &[], shape, default: "", expands: false }
    }

    pub(super) const fn or(self, default: &'static str) -> Self {
        Self { default, ..self }
    }

    pub(super) const fn also(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    /// Whether the setting affects only one invocation, and not what is installed.
    pub fn is_per_call(&self) -> bool {
        [&OFFLINE, &ALWAYS_YES, &DRY_RUN].iter().any(|other| other.name == self.name)
    }

    const fn expanded(self) -> Self {
        Self { expands: true, ..self }
    }
}

macro_rules! settings {
    ($($constant:ident = $setting:expr;)*) => {
        $(pub static $constant: Setting = $setting;)*
        pub static ALL: &[&Setting] = &[$(&$constant),*];
    };
}

use Shape::{Bool, Checked, List, Map, MapOfLists, Number, Text};

settings! {
    CHANNELS = Setting::new("channels", List(',')).also(&["channel"]).expanded();
    CHANNEL_ALIAS = Setting::new("channel_alias", Text).or("https://conda.anaconda.org").expanded();
    DEFAULT_CHANNELS = Setting::new("default_channels", List(',')).expanded();
    CUSTOM_CHANNELS = Setting::new("custom_channels", Map).expanded();
    CUSTOM_MULTICHANNELS = Setting::new("custom_multichannels", MapOfLists).expanded();
    MIRRORED_CHANNELS = Setting::new("mirrored_channels", MapOfLists).expanded();
    MIGRATED_CHANNEL_ALIASES = Setting::new("migrated_channel_aliases", List(',')).expanded();
    MIGRATED_CUSTOM_CHANNELS = Setting::new("migrated_custom_channels", Map).expanded();
    ALLOWLIST_CHANNELS = Setting::new("allowlist_channels", List(',')).also(&["whitelist_channels"]).expanded();
    DENYLIST_CHANNELS = Setting::new("denylist_channels", List(',')).expanded();
    OVERRIDE_CHANNELS_ENABLED = Setting::new("override_channels_enabled", Bool).or("true");
    ALLOW_NON_CHANNEL_URLS = Setting::new("allow_non_channel_urls", Bool).or("false");
    USE_LOCAL = Setting::new("use_local", Bool).or("false");
    CROOT = Setting::new("croot", Text).expanded();
    BLD_PATH = Setting::new("bld_path", Text).expanded();
    BUILD_ROOT_DIR = Setting::new("conda_build.root-dir", Text).also(&["conda-build.root-dir"]).expanded();

    SUBDIR = Setting::new("subdir", Checked(|text| subdir(text).map(drop)));
    CHANNEL_PRIORITY = Setting::new("channel_priority", Checked(|text| priority(text).map(drop))).or("flexible");
    PINNED_PACKAGES = Setting::new("pinned_packages", List('&'));
    IGNORE_PINNED = Setting::new("ignore_pinned", Bool).or("false");
    DISALLOWED_PACKAGES = Setting::new("disallowed_packages", List('&')).also(&["disallow"]);
    ADD_PIP = Setting::new("add_pip_as_python_dependency", Bool).or("true");
    EXCLUDE_NEWER = Setting::new("exclude_newer", Checked(|text| cutoff::parse(text).map(drop))).also(&["cooldown"]);
    OVERRIDE_VIRTUAL_PACKAGES = Setting::new("override_virtual_packages", Map).also(&["virtual_packages"]);

    OFFLINE = Setting::new("offline", Bool).or("false");
    LOCAL_REPODATA_TTL = Setting::new("local_repodata_ttl", Checked(|text| ttl(text).map(drop))).or("1");
    REPODATA_USE_SHARDS = Setting::new("repodata_use_shards", Bool).or("true");
    REPODATA_USE_ZST = Setting::new("repodata_use_zst", Bool).or("true");
    REPODATA_FNS = Setting::new("repodata_fns", List(','));
    USE_ONLY_TAR_BZ2 = Setting::new("use_only_tar_bz2", Bool).or("false");
    PROXY_SERVERS = Setting::new("proxy_servers", Map).expanded();
    SSL_VERIFY = Setting::new("ssl_verify", Text).or("true").also(&["verify_ssl"]).expanded();
    CLIENT_SSL_CERT = Setting::new("client_ssl_cert", Text).also(&["client_cert"]).expanded();
    CLIENT_SSL_CERT_KEY = Setting::new("client_ssl_cert_key", Text).also(&["client_cert_key"]).expanded();
    ADD_ANACONDA_TOKEN = Setting::new("add_anaconda_token", Bool).or("true").also(&["add_binstar_token"]);
    CONNECT_TIMEOUT = Setting::new("remote_connect_timeout_secs", Number).or("9.15");
    READ_TIMEOUT = Setting::new("remote_read_timeout_secs", Number).or("60");
    MAX_RETRIES = Setting::new("remote_max_retries", Number).or("3");
    BACKOFF_FACTOR = Setting::new("remote_backoff_factor", Number).or("1");

    ALWAYS_YES = Setting::new("always_yes", Bool).or("false").also(&["yes"]);
    DRY_RUN = Setting::new("dry_run", Bool).or("false");
    AUTO_CLEAN = Setting::new("plugins.conda_exec_auto_clean", Bool).or("true");
    CLEAN_AGE = Setting::new("plugins.conda_exec_clean_age", Number).or("30");
    CLEAN_INTERVAL = Setting::new("plugins.conda_exec_clean_interval", Number).or("50");
}

pub fn boolean(text: &str) -> Option<bool> {
    let among = |words: &[&str]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
    if among(&["true", "yes", "on", "y", "1"]) {
        Some(true)
    } else {
        among(&["false", "no", "off", "n", "0"]).then_some(false)
    }
}

/// Whether one of our own variables is set to a word for true.
pub fn is_switched_on(variable: crate::vars::Var) -> bool {
    variable.text().and_then(|text| boolean(&text)) == Some(true)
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

/// A platform that a lock can be for.
pub fn platform(name: &str) -> Result<Subdir> {
    let known = known_subdir(name).filter(|subdir| *subdir != Subdir::NoArch);
    known.with_context(|| format!("unknown platform `{}`", name.escape_debug()))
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
