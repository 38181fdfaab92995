//! A script's `[tool.pixi]`, put in conda's and uv's terms.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use rattler_conda_types::Subdir;
use toml::Table;
use toml::de::DeValue;

use super::reader::{Item, Reader};
use super::{system, uv};
use crate::request::requirement::{self, Requirement};
use crate::request::script::{PixiDependencies, ScriptSpec, selects};

/// The keys that are applied, or that do not affect the packages.
const KNOWN: [&str; 6] = ["dependencies", "pypi-dependencies", system::TABLE, "tasks", "target", "workspace"];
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

pub(super) fn channels(reader: &Reader, root: &Item) -> Result<Vec<String>> {
    let name = |item: &Item| {
        Ok(reader.string(item.get_ref().get("channel").unwrap_or(item), "a pixi channel")?.to_owned())
    };
    reader.list(root, "tool.pixi.workspace.channels", "strings")?.iter().map(name).collect()
}

/// Adds the dependencies to `script`. A source dependency that is also in `from_channels` is ignored, so that
/// the channel's package is used.
pub(super) fn read(
    reader: &Reader,
    root: &Item,
    folder: &Path,
    from_channels: &BTreeSet<String>,
    script: &mut ScriptSpec,
) -> Result<()> {
    let Some(pixi) = reader.get(root, "tool.pixi")? else { return Ok(()) };
    let (ignored, system_table) = (&mut script.ignored, format!("tool.pixi.{}", system::TABLE));
    script.system = system::read(reader, root, &system_table)?;
    ignored.extend(reader.others(root, &system_table, &system::KEYS)?);
    ignored.extend(reader.others(root, "tool.pixi", &KNOWN)?);
    ignored.extend(reader.others(root, "tool.pixi.workspace", &KNOWN_IN_WORKSPACE)?);
    let channels = reader.list(root, "tool.pixi.workspace.channels", "strings")?;
    for channel in channels.iter().filter(|channel| channel.get_ref().is_table()) {
        let others = reader.others(channel, "", &["channel"])?;
        ignored.extend(others.iter().map(|key| format!("tool.pixi.workspace.channels.{key}")));
    }

    for (selector, item) in reader.entries(root, "tool.pixi.target")? {
        let path = format!("tool.pixi.target.{selector}");
        reader.table(item, &path)?;
        if !Subdir::all().any(|subdir| selects(selector, subdir)) {
            ignored.push(path);
            continue;
        }
        ignored.extend(reader.others(item, "", &KNOWN_IN_TARGET)?.iter().map(|key| format!("{path}.{key}")));
        let tables = dependencies(reader, item, folder, from_channels, ignored)?;
        if !tables.conda.is_empty() || !tables.pypi.is_empty() {
            script.pixi_targets.push((selector.to_owned(), tables));
        }
    }
    script.pixi = dependencies(reader, pixi, folder, from_channels, ignored)?;
    Ok(())
}

fn dependencies(
    reader: &Reader,
    parent: &Item,
    folder: &Path,
    from_channels: &BTreeSet<String>,
    ignored: &mut Vec<String>,
) -> Result<PixiDependencies> {
    let mut tables = PixiDependencies::default();
    for (name, item) in reader.entries(parent, "dependencies")? {
        if from_channels.contains(&name.to_lowercase()) && is_source(item) {
            ignored.push(format!("tool.pixi.dependencies.{name}"));
            continue;
        }
        let requirement = reader.at(item, Requirement::conda(&conda_spec(reader, name, item)?, folder))?;
        if tables.conda.insert(name.to_lowercase(), requirement).is_some() {
            return Err(reader.error(item.span(), format!("{name} is in dependencies twice")));
        }
    }
    for (name, item) in reader.entries(parent, "pypi-dependencies")? {
        let (text, source) = pypi_requirement(reader, name, item)?;
        let requirement = reader.at(item, Requirement::pep508(&text, folder))?;
        if tables.pypi.insert(requirement.name().unwrap_or(name).into(), (requirement, source)).is_some() {
            return Err(reader.error(item.span(), format!("{name} is in pypi-dependencies twice")));
        }
    }
    Ok(tables)
}

fn is_source(dependency: &Item) -> bool {
    let place = ["git", "path", "url"].into_iter().find_map(|key| dependency.get_ref().get(key));
    place.and_then(|place| place.get_ref().as_str()).is_some_and(|place| !requirement::is_archive(place))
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
            "url" | "path" if requirement::is_archive(text()?) => return Ok(text()?.to_owned()),
            "channel" => head = format!("{}::{name}", text()?),
            "file-name" => fields.push(format!("fn='{}'", text()?)),
            "when" => {
                fields.insert(0, format!("when=\"{}\"", condition(reader, value)?.replace('"', "\\\"")))
            }
            key @ ("extras" | "flags") => {
                let items = reader.strings(item, key)?;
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
            "extras" => extras = format!("[{}]", reader.strings(item, key)?.join(",")),
            "env-markers" => marker = format!(" ; {}", reader.string(value, key)?),
            _ => _ = source.insert(key.to_owned(), uv::source_field(reader, key, value)?),
        }
    }
    if !source.is_empty() {
        uv::check_source(reader, name, item, &source)?;
    }
    Ok((format!("{name}{extras}{version}{marker}"), source))
}
