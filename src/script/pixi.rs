//! A script's `[tool.pixi]`, put in conda's and uv's terms.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use rattler_conda_types::Subdir;
use serde::Serialize;
use toml::Table;
use toml::de::DeValue;

use super::dependencies::{Dependencies, check_spec};
use super::reader::{Item, Reader};
use super::uv;
use crate::request::{requirement, spec};

/// What we read, and what has no bearing on the packages.
const KNOWN: [&str; 5] = ["dependencies", "pypi-dependencies", "tasks", "target", "workspace"];
const KNOWN_IN_TARGET: [&str; 3] = ["dependencies", "pypi-dependencies", "tasks"];
const KNOWN_IN_WORKSPACE: [&str; 9] = [
    "channels",
    "platforms",
    "requires-pixi",
    "preview",
    "name",
    "version",
    "description",
    "authors",
    "license",
];

#[derive(Clone, Debug, Default)]
pub struct Pixi {
    everywhere: Tables,
    /// By platform. For each name, the last that matches wins, as in pixi.
    targets: Vec<(String, Tables)>,
}

/// Dependencies by normalized name.
#[derive(Clone, Debug, Default, Serialize)]
struct Tables {
    conda: BTreeMap<String, String>,
    /// A requirement, and its source in uv's form, but with a URL for an index.
    pypi: BTreeMap<String, (String, Table)>,
}

impl Pixi {
    pub(super) fn channels(reader: &Reader, root: &Item) -> Result<Vec<String>> {
        let name = |item: &Item| {
            Ok(reader.string(item.get_ref().get("channel").unwrap_or(item), "a pixi channel")?.to_owned())
        };
        reader.list(root, "tool.pixi.workspace.channels", "strings")?.iter().map(name).collect()
    }

    /// pixi can build a package from source. One that is also in `from_channels` is taken from there.
    pub(super) fn read(
        reader: &Reader,
        root: &Item,
        from_channels: &BTreeSet<String>,
        ignored: &mut Vec<String>,
    ) -> Result<Self> {
        let Some(pixi) = reader.get(root, "tool.pixi")? else { return Ok(Self::default()) };
        ignored.extend(reader.others(root, "tool.pixi", &KNOWN)?);
        ignored.extend(reader.others(root, "tool.pixi.workspace", &KNOWN_IN_WORKSPACE)?);
        let channels = reader.list(root, "tool.pixi.workspace.channels", "strings")?;
        for channel in channels.iter().filter(|channel| channel.get_ref().is_table()) {
            let others = reader.others(channel, "", &["channel"])?;
            ignored.extend(others.iter().map(|key| format!("tool.pixi.workspace.channels.{key}")));
        }

        let mut targets = Vec::new();
        for (selector, item) in reader.entries(root, "tool.pixi.target")? {
            let path = format!("tool.pixi.target.{selector}");
            reader.table(item, &path)?;
            if !Subdir::all().any(|subdir| selects(selector, subdir)) {
                ignored.push(path);
                continue;
            }
            ignored
                .extend(reader.others(item, "", &KNOWN_IN_TARGET)?.iter().map(|key| format!("{path}.{key}")));
            let tables = Tables::read(reader, item, from_channels, ignored)?;
            if !tables.conda.is_empty() || !tables.pypi.is_empty() {
                targets.push((selector.to_owned(), tables));
            }
        }
        Ok(Self { everywhere: Tables::read(reader, pixi, from_channels, ignored)?, targets })
    }

    /// The conda specs outside any target.
    pub fn common_specs(&self) -> impl Iterator<Item = &String> {
        self.everywhere.conda.values()
    }

    /// One spelling of all the rest for digests, credentials and all. Empty where there is none.
    pub fn spelled(&self) -> String {
        let is_empty = self.everywhere.pypi.is_empty() && self.targets.is_empty();
        if is_empty {
            String::new()
        } else {
            crate::text::sorted_json(&(&self.everywhere.pypi, &self.targets))
        }
    }

    /// The PyPI requirements of every platform.
    pub(super) fn requirements(&self) -> impl Iterator<Item = &str> {
        let tables = self.targets.iter().map(|(_, tables)| tables).chain([&self.everywhere]);
        tables.flat_map(|tables| tables.pypi.values()).map(|(requirement, _)| requirement.as_str())
    }

    pub(super) fn add_to(&self, all: &mut Dependencies, subdir: Subdir) {
        let mut merged = self.everywhere.clone();
        for (_, tables) in self.targets.iter().filter(|(selector, _)| selects(selector, subdir)) {
            merged.conda.extend(tables.conda.clone());
            merged.pypi.extend(tables.pypi.clone());
        }
        all.conda.extend(merged.conda.into_values());
        for (name, (requirement, mut source)) in merged.pypi {
            all.pypi.push(requirement);
            if source.is_empty() || all.uv.sources.contains_key(&name) {
                continue;
            }
            // uv refers to an index by name.
            if let Some(index) = source.get_mut("index") {
                let url = std::mem::replace(index, format!("pixi-{name}").into());
                let fields = [("name", index.clone()), ("url", url), ("explicit", true.into())];
                all.uv.indexes.push(fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect());
            }
            all.uv.sources.insert(name, vec![source]);
        }
    }
}

/// Whether a target's name, which is a subdir, a family or a pattern with one `*`, covers `subdir`.
pub(super) fn selects(selector: &str, subdir: Subdir) -> bool {
    match (selector, selector.split_once('*')) {
        ("unix", _) => subdir.is_unix(),
        ("linux", _) => subdir.is_linux(),
        ("osx" | "macos", _) => subdir.is_osx(),
        ("win", _) => subdir.is_windows(),
        (_, Some((start, end))) => {
            subdir.as_str().strip_prefix(start).is_some_and(|rest| rest.ends_with(end))
        }
        (_, None) => subdir.as_str() == selector,
    }
}

impl Tables {
    fn read(
        reader: &Reader,
        parent: &Item,
        from_channels: &BTreeSet<String>,
        ignored: &mut Vec<String>,
    ) -> Result<Self> {
        let mut tables = Self::default();
        for (name, item) in reader.entries(parent, "dependencies")? {
            if from_channels.contains(&name.to_lowercase()) && is_source(item) {
                ignored.push(format!("tool.pixi.dependencies.{name}"));
                continue;
            }
            let spec = conda_spec(reader, name, item)?;
            check_spec(&spec).map_err(|error| reader.error(item.span(), error))?;
            if tables.conda.insert(name.to_lowercase(), spec).is_some() {
                return Err(reader.error(item.span(), format!("{name} is in dependencies twice")));
            }
        }
        for (name, item) in reader.entries(parent, "pypi-dependencies")? {
            let (text, source) = pypi_requirement(reader, name, item)?;
            requirement::check(&text).map_err(|error| reader.error(item.span(), error))?;
            if tables.pypi.insert(requirement::name(&text), (text, source)).is_some() {
                return Err(reader.error(item.span(), format!("{name} is in pypi-dependencies twice")));
            }
        }
        Ok(tables)
    }
}

fn is_source(dependency: &Item) -> bool {
    let place = ["git", "path", "url"].into_iter().find_map(|key| dependency.get_ref().get(key));
    place.and_then(|place| place.get_ref().as_str()).is_some_and(|place| !spec::is_archive(place))
}

/// `name = "version"` or `name = { version, build, channel, ... }` as a match spec.
pub(super) fn conda_spec(reader: &Reader, name: &str, item: &Item) -> Result<String> {
    let Some(table) = item.get_ref().as_table() else {
        return Ok(format!("{name} {}", reader.string(item, &format!("the version of {name}"))?));
    };
    let (mut head, mut fields) = (name.to_owned(), Vec::new());
    for (key, value) in table {
        let text = || reader.string(value, key.get_ref());
        match key.get_ref().as_ref() {
            "url" | "path" if spec::is_archive(text()?) => return Ok(text()?.to_owned()),
            "channel" => head = format!("{}::{name}", text()?),
            "file-name" => fields.push(format!("fn='{}'", text()?)),
            "when" => {
                fields.insert(0, format!("when=\"{}\"", condition(reader, value)?.replace('"', "\\\"")))
            }
            key @ ("extras" | "flags") => {
                let items = reader.strings(item, key, |_| Ok(()))?;
                fields.extend((!items.is_empty()).then(|| format!("{key}=[{}]", items.join(","))));
            }
            key @ ("version" | "build" | "build-number" | "subdir" | "license" | "md5" | "sha256") => {
                fields.push(format!("{}='{}'", key.replace('-', "_"), text()?));
            }
            other => {
                return Err(
                    reader.error(key.span(), format!("`{other}` is not supported in a pixi dependency"))
                );
            }
        }
    }
    Ok(if fields.is_empty() { head } else { format!("{head}[{}]", fields.join(",")) })
}

/// A `when`: a spec, `{ package, version, build }`, `{ all = [...] }` or `{ any = [...] }`.
fn condition(reader: &Reader, item: &Item) -> Result<String> {
    if let Some(text) = item.get_ref().as_str() {
        return Ok(text.to_owned());
    }
    reader.table(item, "a `when` that is no string")?;
    if let [(key @ ("all" | "any"), _)] = reader.entries(item, "")?[..] {
        let parts = reader.list(item, key, "conditions")?.iter().map(|part| condition(reader, part));
        let parts = parts.collect::<Result<Vec<_>>>()?;
        return Ok(format!("({})", parts.join(if key == "all" { " and " } else { " or " })));
    }
    let mut fields = reader.table(item, "when")?.clone();
    let package = fields.remove("package");
    let package =
        package.ok_or_else(|| reader.error(item.span(), "`when` needs `package`, `all` or `any`"))?;
    conda_spec(reader, reader.string(&package, "package")?, &Item::new(item.span(), DeValue::Table(fields)))
}

/// `name = "specifier"` or `name = { version, extras, path, git, ... }` as a requirement and its source.
fn pypi_requirement(reader: &Reader, name: &str, item: &Item) -> Result<(String, Table)> {
    let specifier = |item: &Item| match reader.string(item, &format!("the version of {name}"))?.trim() {
        "*" => Ok(String::new()),
        text if text.parse::<pep440_rs::VersionSpecifiers>().is_ok() => Ok(text.to_owned()),
        _ => {
            Err(reader.error(item.span(), format!("the version of {name} has to be like \"==1.2\" or \"*\"")))
        }
    };
    let mut source = Table::new();
    if !item.get_ref().is_table() {
        return Ok((name.to_owned() + &specifier(item)?, source));
    }
    let [mut extras, mut version, mut marker] = [const { String::new() }; 3];
    for (key, value) in reader.entries(item, "")? {
        match key {
            "version" => version = specifier(value)?,
            "extras" => extras = format!("[{}]", reader.strings(item, key, |_| Ok(()))?.join(",")),
            "env-markers" => marker = format!(" ; {}", reader.string(value, key)?),
            _ => _ = source.insert(key.to_owned(), uv::source_field(reader, key, value)?),
        }
    }
    if !source.is_empty() {
        uv::check_source(reader, name, item, &source)?;
    }
    Ok((format!("{name}{extras}{version}{marker}"), source))
}
