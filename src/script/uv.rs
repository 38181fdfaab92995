//! A script's `[tool.uv]`. Sources and indexes keep uv's own form, since uv is what applies them.

use anyhow::Result;
use toml::{Table, Value};

use super::reader::{Item, Reader};
use crate::config::{cutoff, pypi};
use crate::request::{UvSettings, pep508};

const APPLIED: [&str; 4] = ["sources", "index", "exclude-newer", "no-build"];
/// `uv run` does not read `pip`, and the system's certificates are trusted anyway.
const IGNORED: [&str; 3] = ["pip", "native-tls", "system-certs"];
const SOURCE_KINDS: [&str; 4] = ["path", "git", "url", "index"];
const SOURCE_DETAILS: [&str; 5] = ["branch", "tag", "rev", "subdirectory", "marker"];
const INDEX_KEYS: [&str; 11] = [
    "name",
    "url",
    "default",
    "explicit",
    "format",
    "authenticate",
    "ignore-error-codes",
    "cache-control",
    "exclude-newer",
    "hash-algorithm",
    "publish-url",
];

/// The settings that bear on the requirements with these `names`.
pub(super) fn read(
    reader: &Reader,
    root: &Item,
    names: &[String],
    ignored: &mut Vec<String>,
) -> Result<UvSettings> {
    let mut settings = UvSettings::default();
    if reader.get(root, "tool.uv")?.is_none() {
        return Ok(settings);
    }
    let known = [&APPLIED[..], &IGNORED, pypi::HARMLESS_UV_SETTINGS].concat();
    ignored.extend(reader.others(root, "tool.uv", &known)?);

    for item in reader.list(root, "tool.uv.index", "tables")? {
        settings.indexes.push(read_index(reader, item, ignored)?);
    }
    for (name, item) in reader.entries(root, "tool.uv.sources")? {
        let normalized = pep508::normalize(name);
        // As in uv, a source applies only to direct dependencies.
        if !names.contains(&normalized) {
            ignored.push(format!("tool.uv.sources.{name}"));
            continue;
        }
        let items = item.get_ref().as_array().map_or(std::slice::from_ref(item), |items| items);
        let sources = items.iter().map(|item| read_source(reader, name, item, &settings.indexes));
        if settings.sources.insert(normalized, sources.collect::<Result<_>>()?).is_some() {
            return Err(reader.error(item.span(), format!("{name} is in tool.uv.sources twice")));
        }
    }
    if let Some(item) = reader.get(root, "tool.uv.exclude-newer")?
        && item.get_ref().as_bool() != Some(false)
    {
        let text = reader.string(item, "tool.uv.exclude-newer")?;
        let bad = |error| reader.error(item.span(), format!("bad exclude-newer `{text}`: {error}"));
        settings.exclude_newer = cutoff::parse(text).map_err(bad)?.map(|_| text.to_owned());
    }
    if let Some(item) = reader.get(root, "tool.uv.no-build")? {
        settings.no_build = reader.boolean(item, "tool.uv.no-build")?;
    }
    Ok(settings)
}

fn read_index(reader: &Reader, item: &Item, ignored: &mut Vec<String>) -> Result<Table> {
    reader.table(item, "each item of tool.uv.index")?;
    let mut index = Table::new();
    for (key, value) in reader.entries(item, "")? {
        let value = match key {
            "name" | "url" => reader.string(value, &format!("an index's {key}"))?.into(),
            "default" | "explicit" => reader.boolean(value, key)?.into(),
            _ if INDEX_KEYS.contains(&key) => reader.value(value)?,
            _ => {
                ignored.push(format!("tool.uv.index.{key}"));
                continue;
            }
        };
        index.insert(key.to_owned(), value);
    }
    if index.contains_key("url") { Ok(index) } else { Err(reader.error(item.span(), "an index needs a url")) }
}

fn read_source(reader: &Reader, name: &str, item: &Item, indexes: &[Table]) -> Result<Table> {
    reader.table(item, &format!("the source of {name}"))?;
    let mut source = Table::new();
    for (key, value) in reader.entries(item, "")? {
        source.insert(key.to_owned(), source_field(reader, key, value)?);
    }
    check_source(reader, name, item, &source)?;
    match source.get("index") {
        Some(index) if !indexes.iter().any(|other| other.get("name") == Some(index)) => {
            Err(reader.error(item.span(), format!("no [[tool.uv.index]] has the name {index}")))
        }
        _ => Ok(source),
    }
}

pub(super) fn source_field(reader: &Reader, key: &str, value: &Item) -> Result<Value> {
    if key == "editable" {
        Ok(reader.boolean(value, key)?.into())
    } else if SOURCE_KINDS.contains(&key) || SOURCE_DETAILS.contains(&key) {
        Ok(reader.string(value, key)?.into())
    } else {
        Err(reader.error(value.span(), format!("`{key}` is not supported in a PyPI package's source")))
    }
}

pub(super) fn check_source(reader: &Reader, name: &str, item: &Item, source: &Table) -> Result<()> {
    let count = |keys: &[&str]| keys.iter().filter(|key| source.contains_key(**key)).count();
    let problem = if count(&SOURCE_KINDS) != 1 {
        "needs exactly one of path, git, url and index"
    } else if count(&["branch", "tag", "rev"]) > count(&["git"]) {
        "can have one of branch, tag and rev, and only with git"
    } else if count(&["editable"]) > count(&["path"]) {
        "can be editable only with a path"
    } else if count(&["subdirectory"]) > count(&["git", "url"]) {
        "can have a subdirectory only with git or url"
    } else {
        return Ok(());
    };
    Err(reader.error(item.span(), format!("the source of {name} {problem}")))
}
