//! The user's PyPI index settings: uv's own, and pip's where uv has none.
//!
//! uv never reads the user's files itself. It is passed only the settings that say where packages come from
//! and how to reach them.

mod options;
mod pip;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use toml::{Table, Value};
use url::Url;

use super::saved::{self, Saved};
use super::{channels, settings};
use crate::secret::{self, SafeUrl, UrlKind};
use crate::vars::{self, Var};
use crate::{os, text};
pub use options::PipOptions;
use pip::Pip;

const MAX_CONFIG_MB: u64 = 1;
const LOCATIONS: [&str; 4] = ["index", "index-url", "extra-index-url", "find-links"];
const ACCESS: [&str; 10] = [
    "no-index",
    "index-strategy",
    "keyring-provider",
    "allow-insecure-host",
    "native-tls",
    "system-certs",
    "http-proxy",
    "https-proxy",
    "no-proxy",
    "offline",
];
/// Not applied either, but reported in a warning, since users rely on them for safety.
const SAFEGUARDS: [&str; 4] = ["exclude-newer", "no-build", "only-binary", "require-hashes"];

/// uv's settings that have no bearing on which packages a new environment gets.
pub const HARMLESS_UV_SETTINGS: &[&str] = &[
    "add-bounds",
    "audit",
    "build-backend",
    "cache-dir",
    "cache-keys",
    "check-url",
    "compile-bytecode",
    "concurrent-builds",
    "concurrent-downloads",
    "concurrent-installs",
    "link-mode",
    "managed",
    "no-cache",
    "package",
    "publish-url",
    "pypy-install-mirror",
    "python-downloads",
    "python-downloads-json-url",
    "python-install-mirror",
    "python-preference",
    "reinstall",
    "reinstall-package",
    "required-version",
    "trusted-publishing",
    "upgrade",
    "upgrade-package",
];

/// The index settings to pass to uv. `variables` and `settings` may hold credentials.
#[derive(Clone, Default)]
pub struct IndexSettings {
    pub variables: Vec<(&'static str, String)>,
    /// In the form of a `uv.toml`, with absolute paths.
    pub settings: Table,
    /// `file: setting` for each safeguard that does not apply.
    pub ignored_safeguards: Vec<String>,
    /// The user's default index, unless that is PyPI itself.
    pub mirror: Option<SafeUrl>,
    /// The user's other indexes and `find-links`.
    pub others: Vec<String>,
    /// The parts of these settings that go into a key.
    inputs: Vec<String>,
}

impl IndexSettings {
    pub fn load(saved: &Saved) -> Result<Self> {
        let mut loaded = Self::default();
        let mut file_inputs = Vec::new();
        for path in uv_files()? {
            if let Some(content) = text::read_optional(&path, MAX_CONFIG_MB)? {
                let more = loaded.add_uv_file(&path, &content)?;
                file_inputs.push(content);
                file_inputs.extend(more);
            }
        }

        let indexes = [vars::UV_DEFAULT_INDEX, vars::UV_INDEX, vars::UV_INDEX_URL, vars::UV_EXTRA_INDEX_URL];
        for variable in indexes.into_iter().chain([vars::UV_FIND_LINKS]) {
            let locations = loaded.record_locations(variable, saved::text(saved, variable))?;
            loaded.variables.extend(locations.map(|list| (variable.0, list.join(separator(variable)))));
        }
        let uv_has_indexes =
            indexes.into_iter().any(|index| saved::text(saved, index).is_some()) || loaded.has_indexes();
        let no_index = !uv_has_indexes && loaded.add_pip(&Pip::load(saved)?)?;
        for variable in vars::UV_RESOLVER_SETTINGS {
            loaded.inputs.extend(variable.text().map(|value| format!("{}={value}", variable.0)));
            loaded.variables.extend(variable.text().map(|value| (variable.0, value)));
        }
        loaded.inputs.extend(no_index.then(|| "no-index".to_owned()));
        loaded.inputs.extend(file_inputs);
        loaded.list_indexes();
        Ok(loaded)
    }

    /// Fills in `mirror` and `others`.
    fn list_indexes(&mut self) {
        let variable = |name: Var| {
            let lists = self.variables.iter().filter(move |(set, _)| *set == name.0);
            // An index may be written `name=URL`.
            let without_name = |item: &str| match item.split_once('=') {
                Some((name, url)) if !name.contains([':', '/', '\\']) => url.to_owned(),
                _ => item.to_owned(),
            };
            lists.flat_map(move |(_, list)| list.split(separator(name))).map(without_name)
        };
        let items = |key| {
            let values = self.settings.get(key).into_iter();
            values.flat_map(|value| value.as_array().map_or(std::slice::from_ref(value), |items| items))
        };
        let url = |item: &Value| item.get("url").unwrap_or(item).as_str().map(str::to_owned);
        let is_default = |index: &&Value| index.get("default").and_then(Value::as_bool) == Some(true);

        // In the order in which uv prefers them.
        let mut defaults = variable(vars::UV_DEFAULT_INDEX)
            .chain(items("index").filter(is_default).filter_map(url))
            .chain(variable(vars::UV_INDEX_URL))
            .chain(items("index-url").filter_map(url));
        let has_index = items("no-index").all(|flag| flag.as_bool() != Some(true));
        let default = defaults.next().filter(|_| has_index);
        drop(defaults);
        let default =
            default.and_then(|text| Url::from_file_path(&text).or_else(|()| Url::parse(&text)).ok());

        let in_files = items("index").filter(|index| !is_default(index));
        let in_files = in_files.chain(items("extra-index-url")).chain(items("find-links")).filter_map(url);
        let in_variables =
            [vars::UV_INDEX, vars::UV_EXTRA_INDEX_URL, vars::UV_FIND_LINKS].into_iter().flat_map(variable);
        self.others = in_variables.chain(in_files).collect();
        self.mirror = default.filter(|url| url.host_str() != Some("pypi.org")).map(SafeUrl::from);
    }

    /// Applies a requirements file's options, whose paths must be absolute. They enter the key separately.
    pub fn add_options(&mut self, options: &PipOptions) {
        // Only this variable outranks every other way to name the default index.
        self.variables.extend(options.index_url.clone().map(|url| (vars::UV_DEFAULT_INDEX.0, url)));
        self.variables.extend(options.pre.then(|| ("UV_PRERELEASE", "allow".into())));
        for (key, list) in [
            ("extra-index-url", &options.extra_index_urls),
            ("find-links", &options.find_links),
            ("allow-insecure-host", &options.trusted_hosts),
        ] {
            if !list.is_empty() {
                add_below(&mut self.settings, key, list.clone().into());
            }
        }
        if options.no_index {
            self.settings.insert("no-index".into(), true.into());
        }
    }

    /// These settings for a key, without credentials. Empty for plain PyPI.
    pub fn fingerprint(&self) -> String {
        secret::strip(&self.inputs.join("\n"), UrlKind::Other)
    }

    /// These settings as text, credentials and all.
    pub fn locations(&self) -> String {
        let variables = self.variables.iter().map(|(_, value)| format!("{value}\n"));
        variables.collect::<String>() + &text::sorted_json(&self.settings)
    }

    /// Reads a `uv.toml`. Returns the key's inputs other than the file's text.
    fn add_uv_file(&mut self, path: &Path, content: &str) -> Result<Vec<String>> {
        let mut top: Table = content.parse().map_err(|error: toml::de::Error| {
            let above = content.bytes().take(error.span().unwrap_or_default().start);
            let line = 1 + above.filter(|&byte| byte == b'\n').count();
            anyhow!("{}, line {line}: bad TOML: {}", path.display(), error.message())
        })?;
        let folder = path.parent().unwrap_or(path);
        let pip = top.remove("pip").and_then(|pip| pip.as_table().cloned()).unwrap_or_default();
        let mut inputs = Vec::new();
        for (key, mut value) in pip.into_iter().chain(top) {
            if LOCATIONS.contains(&key.as_str()) {
                // UV_CONFIG_FILE can name the same text in any folder, so the key needs the folder too.
                let is_relative = absolutize(&mut value, folder)?;
                if is_relative && vars::UV_CONFIG_FILE.get().is_some() {
                    inputs.push(format!("in {}", folder.display()));
                }
            } else if !ACCESS.contains(&key.as_str()) {
                if SAFEGUARDS.contains(&key.as_str()) && value.as_bool() != Some(false) {
                    self.ignored_safeguards.push(format!("{}: {key}", path.display()));
                }
                // Release 1.0 applied this setting, so the environments that it built must not be reused.
                inputs.extend(
                    (!HARMLESS_UV_SETTINGS.contains(&key.as_str())).then(|| format!("without {key}")),
                );
                continue;
            }
            add_below(&mut self.settings, &key, value);
        }
        Ok(inputs)
    }

    /// Whether uv's files configure an index for packages that have no explicit source.
    fn has_indexes(&self) -> bool {
        let is_set = |table: &Value, key| table.get(key).and_then(Value::as_bool) == Some(true);
        self.settings.iter().any(|(key, value)| match (key.as_str(), value) {
            ("index", Value::Array(all)) => {
                all.iter().any(|one| !is_set(one, "explicit") || is_set(one, "default"))
            }
            ("no-index", flag) => flag.as_bool() == Some(true),
            (key, _) => LOCATIONS.contains(&key),
        })
    }

    /// Adds pip's options as settings, not variables, so that a script's indexes win. Returns `no-index`.
    fn add_pip(&mut self, pip: &Pip) -> Result<bool> {
        if let Some([first, ..]) = self.record_locations(vars::UV_INDEX_URL, pip.get("index-url"))?.as_deref()
        {
            add_below(&mut self.settings, "index-url", first.as_str().into());
        }
        if let Some(extra) = self.record_locations(vars::UV_EXTRA_INDEX_URL, pip.get("extra-index-url"))? {
            add_below(&mut self.settings, "extra-index-url", extra.into());
        }
        // pip skips a missing folder, whereas uv fails.
        let usable = |link: &&str| link.contains("://") || vars::expand_tilde(link).exists();
        let links = pip.get("find-links").filter(|_| vars::UV_FIND_LINKS.get().is_none());
        let links = links.as_deref().map(secret::escape_logins).transpose()?;
        let links = links.map(|links| links.split_whitespace().filter(usable).collect::<Vec<_>>().join(","));
        if let Some(links) = self.record_locations(vars::UV_FIND_LINKS, links)? {
            add_below(&mut self.settings, "find-links", links.into());
        }

        if let Some(hosts) = pip.get("trusted-host") {
            add_below(
                &mut self.settings,
                "allow-insecure-host",
                hosts.split_whitespace().collect::<Vec<_>>().into(),
            );
        }
        for (option, variable) in [("cert", vars::SSL_CERT_FILE), ("client-cert", vars::SSL_CLIENT_CERT)] {
            let file = pip.get(option).filter(|file| !file.is_empty() && variable.get().is_none());
            self.variables.extend(file.map(|file| (variable.0, absolute(&file))));
        }
        if let Some(proxy) = pip.get("proxy").filter(|proxy| !proxy.is_empty()) {
            self.variables.extend(vars::PROXIES.map(|(_, [name, _])| (name.0, proxy.clone())));
        }

        let no_index = pip.get("no-index").and_then(|flag| settings::boolean(&flag)) == Some(true);
        if no_index {
            self.settings.insert("no-index".into(), true.into());
        }
        Ok(no_index)
    }

    /// Splits a list of locations. Paths become absolute, since uv does not run in the caller's folder.
    fn record_locations(&mut self, variable: Var, locations: Option<String>) -> Result<Option<Vec<String>>> {
        let Some(locations) = locations.filter(|list| !list.is_empty()) else { return Ok(None) };
        let locations = secret::escape_logins(&locations)?;
        let items = locations.split('\n').flat_map(|line| line.split(separator(variable)));
        let items: Vec<_> = items.filter(|item| !item.is_empty()).map(absolute).collect();
        self.inputs.push(format!("{}={}", variable.0, items.join(separator(variable))));
        Ok(Some(items))
    }
}

/// uv's configuration files, highest priority first.
fn uv_files() -> Result<Vec<PathBuf>> {
    let is_on = |variable: Var| variable.text().and_then(|flag| settings::boolean(&flag)) == Some(true);
    if let Some(file) = vars::UV_CONFIG_FILE.path() {
        anyhow::ensure!(file.exists(), "UV_CONFIG_FILE names {}, which does not exist", file.display());
        return Ok(vec![std::path::absolute(file)?]);
    }
    if is_on(vars::UV_NO_CONFIG) {
        return Ok(Vec::new());
    }
    let (system, user) = os::python_config_folders();
    let file = |folder: PathBuf| folder.join("uv").join("uv.toml");
    let system = system.into_iter().map(file).find(|file| file.is_file());
    Ok(user.map(file).into_iter().chain(system.filter(|_| !is_on(vars::UV_NO_SYSTEM_CONFIG))).collect())
}

/// Adds a setting that ranks below those in `settings`. Lists are joined, as uv joins them.
pub fn add_below(settings: &mut Table, key: &str, value: Value) {
    let is_default = |index: &Value| index.get("default").and_then(Value::as_bool) == Some(true);
    let hides = |one: &Value, other: &Value| {
        (is_default(one) && is_default(other))
            || one.get("name").is_some_and(|name| other.get("name") == Some(name))
    };
    match (settings.get_mut(key), value) {
        (Some(Value::Array(above)), Value::Array(mut below)) => {
            below.retain(|other| !above.iter().any(|one| hides(one, other)));
            above.extend(below);
        }
        (Some(_), _) => {}
        (None, value) => _ = settings.insert(key.to_owned(), value),
    }
}

/// Makes the paths in a setting absolute, and escapes its logins. Returns whether any path was relative.
fn absolutize(value: &mut Value, folder: &Path) -> Result<bool> {
    match value {
        Value::Array(items) => {
            items.iter_mut().try_fold(false, |any, item| Ok(absolutize(item, folder)? || any))
        }
        Value::Table(index) => index.get_mut("url").map_or(Ok(false), |url| absolutize(url, folder)),
        Value::String(location) if relative_part(location).is_some() => {
            if let Some(path) = local_path(location, folder)? {
                *location = path.to_string_lossy().into_owned();
            }
            Ok(true)
        }
        Value::String(url) => {
            *url = secret::escape_logins(url)?;
            Ok(false)
        }
        _ => Ok(false),
    }
}

/// The path in a relative location: `lib`, `./lib`, `file:lib` or `file://./lib`.
pub fn relative_part(location: &str) -> Option<&str> {
    let path = match location.strip_prefix("file:") {
        Some(rest) => rest.strip_prefix("//").filter(|path| path.starts_with('.')).unwrap_or(rest),
        None => location,
    };
    (path.starts_with('.') || !(path.contains(':') || path.starts_with(['/', '\\', '$']))).then_some(path)
}

/// The absolute path that a location means, unless it is on a server.
pub fn local_path(location: &str, folder: &Path) -> Result<Option<PathBuf>> {
    let url = match relative_part(location) {
        Some(path) => channels::file_url(path, folder)?,
        None if Path::new(location).has_root() => channels::file_url(location, folder)?,
        None => match Url::parse(location) {
            Ok(url) if url.scheme() == "file" => url,
            _ => return Ok(None),
        },
    };
    Ok(url.to_file_path().ok())
}

pub(super) fn separator(variable: Var) -> &'static str {
    if variable.0 == vars::UV_FIND_LINKS.0 { "," } else { " " }
}

pub(super) fn absolute(location: &str) -> String {
    let path = std::path::absolute(vars::expand_tilde(location)).ok().filter(|path| path.exists());
    path.map_or_else(|| location.to_owned(), |path| path.to_string_lossy().into_owned())
}
