//! The user's PyPI index settings: uv's own, and pip's where uv has none.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use configparser::ini::Ini;

use super::keys;
use crate::vars::{self, Var};
use crate::{os, secret, text};

const MAX_CONFIG_MB: u64 = 1;

#[derive(Clone, Default)]
pub struct IndexSettings {
    /// Variables to give uv. They may hold credentials.
    pub variables: Vec<(&'static str, String)>,
    pub no_index: bool,
    /// The content of the files that uv will read by itself.
    uv_files: Vec<String>,
}

impl IndexSettings {
    pub fn load() -> Result<Self> {
        let mut settings = Self::default();
        let (system, user) = os::python_config_folders();
        let uv_files = match (vars::UV_CONFIG_FILE.path(), vars::UV_NO_CONFIG.text()) {
            (Some(file), _) => {
                let file = std::path::absolute(file)?;
                settings.variables.push((vars::UV_CONFIG_FILE.0, file.to_string_lossy().into_owned()));
                vec![file]
            }
            (None, Some(flag)) if keys::boolean(&flag) == Some(true) => Vec::new(),
            _ => user.iter().chain([&system]).map(|folder| folder.join("uv/uv.toml")).collect(),
        };
        for file in uv_files {
            settings.uv_files.extend(text::read_optional(&file, MAX_CONFIG_MB)?);
        }

        let indexes = [vars::UV_DEFAULT_INDEX, vars::UV_INDEX, vars::UV_INDEX_URL, vars::UV_EXTRA_INDEX_URL];
        for variable in indexes.into_iter().chain([vars::UV_FIND_LINKS]) {
            settings.set(variable, variable.text());
        }
        let names_index = |file: &String| {
            file.lines()
                .any(|line| !line.starts_with('#') && (line.contains("index") || line.contains("find-links")))
        };
        let uv_has_indexes = indexes.into_iter().any(|index| index.get().is_some())
            || settings.uv_files.iter().any(names_index);
        if !uv_has_indexes {
            let pip = Pip::load(&system, user.as_deref())?;
            settings.set(vars::UV_INDEX_URL, pip.get(vars::PIP_INDEX_URL, "index-url"));
            settings.set(vars::UV_EXTRA_INDEX_URL, pip.get(vars::PIP_EXTRA_INDEX_URL, "extra-index-url"));
            if vars::UV_FIND_LINKS.get().is_none() {
                // pip passes over a folder that is missing, whereas uv fails.
                let usable = |link: &&str| link.contains("://") || vars::expand_tilde(link).exists();
                let links = pip.get(vars::PIP_FIND_LINKS, "find-links").unwrap_or_default();
                settings.set(
                    vars::UV_FIND_LINKS,
                    Some(links.split_whitespace().filter(usable).collect::<Vec<_>>().join(",")),
                );
            }
            settings.no_index =
                pip.get(vars::PIP_NO_INDEX, "no-index").and_then(|flag| keys::boolean(&flag)) == Some(true);
        }
        let resolver = vars::UV_RESOLVER_SETTINGS.into_iter();
        settings.variables.extend(resolver.filter_map(|variable| Some((variable.0, variable.text()?))));
        Ok(settings)
    }

    /// Sets a list of locations. Paths become absolute, since uv does not run in the caller's folder.
    fn set(&mut self, variable: Var, locations: Option<String>) {
        let Some(locations) = locations.filter(|list| !list.is_empty()) else { return };
        let separator = if variable.0 == vars::UV_FIND_LINKS.0 { "," } else { " " };
        let absolute = |location: &str| {
            let path = std::path::absolute(vars::expand_tilde(location)).ok().filter(|path| path.exists());
            path.map_or_else(|| location.to_owned(), |path| path.to_string_lossy().into_owned())
        };
        let items =
            locations.split('\n').flat_map(|line| line.split(separator)).filter(|item| !item.is_empty());
        self.variables.push((variable.0, items.map(absolute).collect::<Vec<_>>().join(separator)));
    }

    /// These settings for a key, without credentials. Empty for plain PyPI.
    pub fn fingerprint(&self) -> String {
        let variables = self.variables.iter().filter(|(name, _)| *name != vars::UV_CONFIG_FILE.0);
        let mut parts: Vec<_> = variables.map(|(name, value)| format!("{name}={value}")).collect();
        parts.extend(self.no_index.then(|| "no-index".to_owned()));
        parts.extend(self.uv_files.iter().cloned());
        secret::strip(&parts.join("\n"))
    }
}

/// pip's configuration files, the highest first.
struct Pip(Vec<Ini>);

impl Pip {
    fn load(system: &Path, user: Option<&Path>) -> Result<Self> {
        let named = vars::PIP_CONFIG_FILE.path();
        let legacy = dirs::home_dir().map(|home| home.join(".pip"));
        let folders =
            [user.map(|user| user.join("pip")), legacy, Some(system.join("pip")), Some(system.to_owned())];
        let usual = folders.into_iter().flatten().map(|folder| folder.join(os::PIP_CONFIG_NAME));
        // This is pip's way of turning every file off.
        let off =
            named.as_ref().is_some_and(|path| path == Path::new("/dev/null") || path == Path::new("nul"));
        let paths: Vec<PathBuf> = if off { Vec::new() } else { named.into_iter().chain(usual).collect() };

        let mut files = Vec::new();
        for path in paths {
            if let Some(content) = text::read_optional(&path, MAX_CONFIG_MB)? {
                let mut file = Ini::new();
                file.set_multiline(true);
                file.set_inline_comment_symbols(Some(&[]));
                file.read(content).map_err(|error| anyhow!("{}: {error}", path.display()))?;
                files.push(file);
            }
        }
        Ok(Self(files))
    }

    fn get(&self, variable: Var, option: &str) -> Option<String> {
        let in_section = |section| {
            let spellings = [option.to_owned(), option.replace('-', "_")];
            self.0.iter().find_map(|file| spellings.iter().find_map(|option| file.get(section, option)))
        };
        variable.text().or_else(|| in_section("install")).or_else(|| in_section("global"))
    }
}
