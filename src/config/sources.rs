//! Where settings come from, lowest first: conda's search path, variables, flags.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result, bail};

use super::settings::{self, Setting, Shape};
use super::{FlagSettings, unread};
use crate::error::Hint;
use crate::yaml::{self, Node, Value};
use crate::{os, text, vars};

const MAX_CONDARC_MB: u64 = 1;
const SECTIONS: [&str; 3] = ["plugins", "conda_build", "conda-build"];
pub const FLAGS_SOURCE: &str = "command line";

pub type Assignment = (&'static Setting, Node);

pub fn read(flags: &FlagSettings) -> Result<Vec<Assignment>> {
    let mut settings = Vec::new();
    for path in files()? {
        let read = || {
            let content = text::read_optional(&path, MAX_CONDARC_MB)?;
            content
                .map(|content| file_settings(&content, &path).hint("correct or remove that file"))
                .transpose()
        };
        settings.extend(flags.unless_skipped(read())?.flatten().into_iter().flatten());
    }
    settings.extend(variable_settings(std::env::vars_os()));
    settings.extend(variable_settings(flags.saved.iter().map(|(name, value)| (name.into(), value.into()))));
    if !flags.channels.is_empty() {
        settings
            .push((&settings::CHANNELS, Node::list(flags.channels.iter().map(String::as_str), FLAGS_SOURCE)));
    }
    if !flags.repodata_fns.is_empty() {
        // Unlike other lists, conda takes the flag's instead of the configured one.
        settings.retain(|(key, _)| !std::ptr::eq(*key, &settings::REPODATA_FNS));
        let files = flags.repodata_fns.iter().map(String::as_str);
        settings.push((&settings::REPODATA_FNS, Node::list(files, FLAGS_SOURCE)));
    }
    let scalar = |value: &String| Node::new(Value::Text(value.clone()), FLAGS_SOURCE);
    settings.extend(flags.scalars.iter().map(|(key, value)| (*key, scalar(value))));
    Ok(settings)
}

static ROOT_FROM_CONDA: OnceLock<PathBuf> = OnceLock::new();

pub fn set_conda_root(root: PathBuf) {
    ROOT_FROM_CONDA.get_or_init(|| root);
}

/// conda sets `CONDA_ROOT` only for itself, but its shell hook exports `CONDA_EXE`.
pub fn conda_root() -> Option<PathBuf> {
    let named = vars::CONDA_ROOT.path().or_else(|| ROOT_FROM_CONDA.get().cloned());
    named.or_else(|| Some(vars::CONDA_EXE.path()?.parent()?.parent()?.to_owned()))
}

pub fn system_folders() -> Vec<PathBuf> {
    let given = vars::CONDA_EXEC_SYSTEM_CONFIG.paths();
    given.unwrap_or_else(|| os::SYSTEM_CONFIG_FOLDERS.iter().map(PathBuf::from).collect())
}

fn files() -> Result<Vec<PathBuf>> {
    let home = std::env::home_dir();
    let in_home = |name: &str| home.as_ref().map(|home| home.join(name));
    let xdg = vars::XDG_CONFIG_HOME.path().map(|folder| folder.join("conda"));
    let user = [conda_root(), xdg, in_home(".config/conda"), in_home(".conda")];

    let mut files = Vec::new();
    for folder in system_folders().into_iter().chain(user.into_iter().flatten()) {
        add_folder(&folder, &mut files)?;
    }
    files.extend(in_home(".condarc"));
    if let Some(prefix) = vars::CONDA_PREFIX.path() {
        add_folder(&prefix, &mut files)?;
    }
    match vars::CONDARC.path() {
        Some(folder) if folder.is_dir() => files.extend(yaml_files(&folder)?),
        file => files.extend(file),
    }
    // Only a file's first occurrence counts: with conda's base active, the root is also the prefix.
    let mut unique = Vec::with_capacity(files.len());
    for file in files {
        if !unique.contains(&file) {
            unique.push(file);
        }
    }
    Ok(unique)
}

fn add_folder(folder: &Path, files: &mut Vec<PathBuf>) -> Result<()> {
    if folder.is_dir() {
        files.extend([folder.join(".condarc"), folder.join("condarc")]);
        let snippets = folder.join("condarc.d");
        if snippets.is_dir() {
            files.extend(yaml_files(&snippets)?);
        }
    }
    Ok(())
}

fn yaml_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().with_context(|| format!("cannot read {}", folder.display()))?;
    let paths = entries.flatten().map(|entry| entry.path());
    let mut files: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|end| end == "yml" || end == "yaml")).collect();
    files.sort();
    Ok(files)
}

fn file_settings(content: &str, path: &Path) -> Result<Vec<Assignment>> {
    let mut document = yaml::parse(content, &path.to_string_lossy())?;
    normalize(&mut document);
    let entries = match document.value {
        Value::Null => Vec::new(),
        Value::Map(entries) => entries,
        _ => bail!("{}: expected `key: value` lines", document.origin),
    };
    let mut settings: Vec<Assignment> = Vec::new();
    let mut add = |name: &str, node: Node| {
        let Some(key) = named(name) else { return Ok(()) };
        if settings.iter().any(|(earlier, _)| earlier.name == key.name) {
            bail!("{}: {} is set twice", node.origin, key.name);
        }
        settings.push((key, node));
        Ok(())
    };
    for (name, node) in entries {
        if SECTIONS.contains(&name.as_str()) {
            node.entries()
                .iter()
                .try_for_each(|(inner, node)| add(&format!("{name}.{inner}"), node.clone()))?;
        } else {
            add(&name, node)?;
        }
    }
    Ok(settings)
}

fn named(name: &str) -> Option<&'static Setting> {
    let mut known = settings::ALL.iter().chain(unread::ALL).copied();
    known.find(|setting| setting.name == name || setting.aliases.contains(&name))
}

/// Trims values, and turns an empty one or Python's `None` into null, as conda does.
fn normalize(node: &mut Node) {
    match &mut node.value {
        Value::Text(text) if text.trim().is_empty() || (text == "None" && !node.is_quoted) => {
            node.value = Value::Null
        }
        Value::Text(text) if text.trim().len() < text.len() => *text = text.trim().to_owned(),
        Value::List(items) => items.iter_mut().for_each(normalize),
        Value::Map(entries) => entries.iter_mut().for_each(|(_, value)| normalize(value)),
        _ => {}
    }
}

/// Reads `CONDA_<KEY>`, `CONDA_EXEC_<KEY>` for conda-exec's own settings, and `CONDA_OVERRIDE_<NAME>`.
pub(super) fn variable_settings(
    variables: impl IntoIterator<Item = (OsString, OsString)>,
) -> Vec<Assignment> {
    let mut settings = Vec::new();
    for (variable, value) in variables {
        // Windows finds a variable in any case.
        let variable = if cfg!(windows) { variable.to_ascii_uppercase() } else { variable };
        let Some(name) = variable.to_str().and_then(|name| name.strip_prefix("CONDA_")) else { continue };
        let (name, source, value) =
            (name.to_ascii_lowercase(), variable.to_string_lossy(), value.to_string_lossy());
        let text = Node::new(Value::Text(value.trim().to_owned()), &source);
        let ours = name.strip_prefix("plugins_conda_").unwrap_or(&name);
        match named(&name).or_else(|| named(&format!("plugins.conda_{ours}"))) {
            Some(_) if value.trim().is_empty() => {}
            Some(Setting { shape: Shape::Map | Shape::MapOfLists, .. }) => {}
            Some(key @ Setting { shape: Shape::List(separator), .. }) => {
                let items =
                    split_list(&value, *separator).into_iter().map(str::trim).filter(|item| !item.is_empty());
                settings.push((key, Node::list(items, &source)));
            }
            Some(key) => settings.push((key, text)),
            None => {
                if let Some(package) = name.strip_prefix("override_") {
                    let entry = Value::Map(vec![(package.to_owned(), text)]);
                    settings.push((&settings::OVERRIDE_VIRTUAL_PACKAGES, Node::new(entry, &source)));
                }
            }
        }
    }
    settings
}

/// A separator inside a URL's password does not count: the halves would not be known as secrets.
fn split_list(mut rest: &str, separator: char) -> Vec<&str> {
    let mut items = Vec::new();
    loop {
        let login_end = rest.split_once("://").filter(|(scheme, _)| !scheme.contains(separator)).and_then(
            |(scheme, address)| {
                let (login, _) = address.split('/').next()?.rsplit_once('@')?;
                login.contains(':').then_some(scheme.len() + "://".len() + login.len())
            },
        );
        let from = login_end.unwrap_or(0);
        let Some(end) = rest[from..].find(separator).map(|end| from + end) else { break };
        items.push(&rest[..end]);
        rest = &rest[end + separator.len_utf8()..];
    }
    items.push(rest);
    items
}
