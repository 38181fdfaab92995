//! Which credentials go with a URL: its own, else a configured channel's, else pixi's and rattler's,
//! else `anaconda login`'s, else `.netrc`'s.

use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::sync::{Mutex, OnceLock};

use anyhow::{Context, Result, anyhow};
use base64::Engine;
use percent_encoding::percent_decode_str;
use reqwest::header::HeaderValue;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::config::Resolver;
use crate::config::{Config, settings};
use crate::secret::{self, SafeUrl};
use crate::{os, text, vars};

const MAX_FILE_MB: u64 = 1;

/// Serialized as in rattler's credentials file.
#[derive(Clone, Deserialize, Serialize)]
enum Login {
    BearerToken(String),
    CondaToken(String),
    BasicHTTP { username: String, password: String },
    OAuth { access_token: String },
}

enum Scope {
    /// `host`, `host:port` or `*.domain`.
    Host(String),
    Below(Url),
}

pub struct Credentials {
    /// The URLs in the settings that have credentials.
    configured: Vec<SafeUrl>,
    use_anaconda_tokens: bool,
    /// Loaded at the first request. The error text quotes nothing from the files.
    stored: OnceLock<Result<Vec<(Scope, Login)>, String>>,
    /// Unset variables that the user has been told of.
    reported: Mutex<HashSet<String>>,
}

impl Credentials {
    pub fn new(config: &Config) -> Self {
        Self {
            configured: Resolver::new(config).urls_with_credentials(),
            use_anaconda_tokens: config.flag(&settings::ADD_ANACONDA_TOKEN),
            stored: OnceLock::new(),
            reported: Mutex::default(),
        }
    }

    /// The address to request, which may have gained a token, and its `Authorization` header.
    pub fn apply(&self, url: &SafeUrl) -> Result<(Url, Option<HeaderValue>)> {
        let mut url = url.clone().completed_by(&self.configured);
        if let Some(name) = secret::unset_variable(url.expose().as_str()) {
            if crate::threads::lock_mutex(&self.reported).insert(name.clone()) {
                let site = url.origin().ascii_serialization();
                crate::events::warn(format!(
                    "the variable {name} is not set, and a channel's URL on {site} needs it"
                ));
            }
            url = Url::from(url).into();
        }
        let mut address = url.expose();
        // The user and password go in the header instead. This fails only for a URL that cannot have a user.
        let _ = (address.set_username(""), address.set_password(None));
        let header = match self.login(&url)? {
            Some(Login::BearerToken(token) | Login::OAuth { access_token: token }) => {
                format!("Bearer {token}")
            }
            Some(Login::BasicHTTP { username, password }) => {
                format!("Basic {}", base64::prelude::BASE64_STANDARD.encode(format!("{username}:{password}")))
            }
            Some(Login::CondaToken(token)) if url.token().is_none() => {
                let token = percent_encoding::utf8_percent_encode(&token, TOKEN_ESCAPES);
                address.set_path(&format!("/t/{token}{}", address.path()));
                return Ok((address, None));
            }
            _ => return Ok((address, None)),
        };
        let mut header = HeaderValue::try_from(header)
            .with_context(|| format!("the token for {url} has characters that no header can hold"))?;
        header.set_sensitive(true);
        Ok((address, Some(header)))
    }

    /// The URL's own login, or else the stored one for it.
    fn login(&self, url: &SafeUrl) -> Result<Option<Login>> {
        let written = url.expose();
        if written.username().is_empty() && written.password().is_none() {
            return Ok(self
                .stored()?
                .iter()
                .find(|(scope, _)| scope.covers(url))
                .map(|(_, login)| login.clone()));
        }
        let decoded = |part: &str| percent_decode_str(part).decode_utf8_lossy().into_owned();
        Ok(Some(Login::BasicHTTP {
            username: decoded(written.username()),
            password: decoded(written.password().unwrap_or_default()),
        }))
    }

    /// A credentials file for rattler-build: each host's first login among `channels`, plus the stored
    /// logins, which a recipe's sources may need.
    pub fn rattler_file(&self, channels: &[SafeUrl]) -> Result<Option<String>> {
        let mut logins = HashMap::new();
        for (url, host) in channels.iter().filter_map(|url| Some((url, url.host_str()?))) {
            let url = url.clone().completed_by(&self.configured);
            let token = url.token().map(|token| Login::CondaToken(token.into()));
            if let Some(login) = token.or(self.login(&url)?) {
                logins.entry(host).or_insert(login);
            }
        }
        if logins.is_empty() {
            return Ok(None);
        }
        for (scope, login) in self.stored()? {
            if let Scope::Host(host) = scope {
                logins.entry(host).or_insert_with(|| login.clone());
            }
        }
        for login in logins.values_mut() {
            // rattler needs more of an OAuth login than we keep.
            if let Login::OAuth { access_token } = login {
                *login = Login::BearerToken(access_token.clone());
            }
        }
        Ok(Some(serde_json::to_string(&logins)?))
    }

    fn stored(&self) -> Result<&[(Scope, Login)]> {
        let stored = self.stored.get_or_init(|| self.load().map_err(|error| format!("{error:#}")));
        stored.as_deref().map_err(|message| anyhow!("{message}"))
    }

    fn load(&self) -> Result<Vec<(Scope, Login)>> {
        let in_home = |name: &str| Some(std::env::home_dir()?.join(name));
        let mut logins = Vec::new();
        for file in vars::RATTLER_AUTH_FILE.path().into_iter().chain(in_home(".rattler/credentials.json")) {
            logins.extend(rattler_logins(file)?);
        }
        if self.use_anaconda_tokens {
            logins.extend(anaconda_tokens()?);
        }
        let netrc = vars::NETRC.path().map_or_else(
            || [".netrc", "_netrc"].into_iter().filter_map(in_home).collect(),
            |file| vec![file],
        );
        for file in netrc {
            logins.extend(netrc_logins(file)?);
        }
        Ok(logins)
    }
}

const TOKEN_ESCAPES: &percent_encoding::AsciiSet = &percent_encoding::CONTROLS.add(b'/').add(b'\\');

impl Scope {
    fn covers(&self, url: &Url) -> bool {
        let host = url.host_str().unwrap_or_default();
        match self {
            Self::Below(base) => base.origin() == url.origin() && url.path().starts_with(base.path()),
            Self::Host(pattern) => match pattern.to_lowercase().strip_prefix("*.") {
                Some(domain) => {
                    host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
                }
                None => pattern.eq_ignore_ascii_case(host) || pattern.eq_ignore_ascii_case(url.authority()),
            },
        }
    }
}

fn rattler_logins(file: PathBuf) -> Result<Vec<(Scope, Login)>> {
    let content = text::read_optional(&file, MAX_FILE_MB)?.filter(|content| !content.trim().is_empty());
    let entries: HashMap<String, serde_json::Value> =
        serde_json::from_str(content.as_deref().unwrap_or("{}")).map_err(|error| {
            anyhow!("{}, line {}: not a valid credentials file", file.display(), error.line())
        })?;
    // Skip the kinds of login that we do not support, such as S3's.
    let mut known: Vec<(String, Login)> = entries
        .into_iter()
        .filter_map(|(host, login)| Some((host, serde_json::from_value(login).ok()?)))
        .collect();
    known.sort_by_key(|(host, _)| (host.starts_with('*'), std::cmp::Reverse(host.len())));
    Ok(known.into_iter().map(|(host, login)| (Scope::Host(host), login)).collect())
}

/// Each file is named after the percent-encoded URL of the site's API.
fn anaconda_tokens() -> Result<Vec<(Scope, Login)>> {
    let folder =
        vars::BINSTAR_CONFIG_DIR.path().map(|folder| folder.join("data")).or_else(os::anaconda_token_folder);
    let mut logins = Vec::new();
    for entry in folder.and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        let Some(api) = name.strip_suffix(".token") else { continue };
        let api = percent_decode_str(api).decode_utf8_lossy().trim_end_matches('/').to_owned() + "/";
        let token = text::read_optional(&entry.path(), MAX_FILE_MB)?.unwrap_or_default();
        let channels = ["/api.", ".api.", "/api/"]
            .iter()
            .find(|part| api.contains(**part))
            .map(|part| api.replacen(part, &part.replace("api", "conda"), 1));
        let sites = channels
            .iter()
            .chain([&api])
            .flat_map(|site| Url::parse(site))
            .filter(|_| !token.trim().is_empty());
        logins.extend(sites.map(|site| (Scope::Below(site), Login::CondaToken(token.trim().into()))));
    }
    Ok(logins)
}

/// A `default` entry is left out: it would go to every host.
fn netrc_logins(file: PathBuf) -> Result<Vec<(Scope, Login)>> {
    let content = text::read_optional(&file, MAX_FILE_MB)?.unwrap_or_default();
    let lines: Vec<_> = content.lines().filter(|line| !line.trim_start().starts_with('#')).collect();
    let Ok(netrc) = netrc_rs::Netrc::parse(lines.join("\n") + "\n", true) else {
        crate::events::warn(format!("{} is not a valid netrc file, and is ignored", file.display()));
        return Ok(Vec::new());
    };
    let unquoted = |word: String| {
        word.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).map_or(word.clone(), str::to_owned)
    };
    let login = |machine: netrc_rs::Machine| {
        let (username, password) = (unquoted(machine.login.unwrap_or_default()), unquoted(machine.password?));
        Some((Scope::Host(machine.name?), Login::BasicHTTP { username, password }))
    };
    Ok(netrc.machines.into_iter().filter_map(login).collect())
}
