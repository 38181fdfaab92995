//! The TOML of a `# /// script` block.

use std::ops::Range;

use anyhow::{Result, anyhow};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::block::Block;
use super::{python, requirement};
use crate::request::spec;

/// Keys of other tools that would change what is installed.
const IGNORED: [(&str, &[&str]); 2] = [
    (
        "uv",
        &[
            "sources",
            "index",
            "index-url",
            "extra-index-url",
            "find-links",
            "no-index",
            "exclude-newer",
            "exclude-newer-package",
            "override-dependencies",
            "constraint-dependencies",
            "exclude-dependencies",
            "prerelease",
            "resolution",
            "index-strategy",
        ],
    ),
    (
        "pixi",
        &["pypi-dependencies", "pypi-options", "target", "system-requirements", "activation", "constraints"],
    ),
];

/// Every key of the tables that are ours to read. Any other there is a slip of the pen.
const KNOWN: [(&str, &[&str]); 2] =
    [("", &["requires-python", "dependencies", "tool"]), ("tool.conda", &["dependencies", "channels"])];

type Item<'a> = Spanned<DeValue<'a>>;

/// Texts are as written, because a lock's digest is taken over them.
#[derive(Clone, Debug, Default)]
pub struct Metadata {
    pub requires_python: Option<String>,
    pub pypi: Vec<String>,
    pub conda: Vec<String>,
    pub channels: Vec<String>,
    /// Settings that we do not apply, such as `tool.uv.sources`.
    pub ignored: Vec<String>,
}

impl Metadata {
    /// Errors start with the line's number in the script.
    pub fn parse(block: &Block) -> Result<Self> {
        let reader = Reader(block);
        let root = DeTable::parse(&block.content).map_err(|error| {
            reader.error(error.span().unwrap_or_default(), format!("bad TOML: {}", error.message()))
        })?;
        let root = Spanned::new(root.span(), DeValue::Table(root.into_inner()));
        let mut metadata = Self::default();

        if let Some(item) = reader.get(&root, "requires-python")? {
            let text = reader.string(item, "requires-python")?;
            python::spec(text).map_err(|error| reader.error(item.span(), error))?;
            metadata.requires_python = Some(text.to_owned());
        }
        metadata.pypi = reader.strings(&root, "dependencies", requirement::check)?;
        metadata.conda = reader.strings(&root, "tool.conda.dependencies", check_spec)?;
        metadata.channels = reader.strings(&root, "tool.conda.channels", |_| Ok(()))?;
        reader.add_pixi(&root, &mut metadata)?;

        for (tool, keys) in IGNORED {
            if let Some(table) =
                reader.get(&root, &format!("tool.{tool}"))?.and_then(|item| item.get_ref().as_table())
            {
                let present = keys.iter().filter(|key| table.contains_key(**key));
                metadata.ignored.extend(present.map(|key| format!("tool.{tool}.{key}")));
            }
        }
        for (path, keys) in KNOWN {
            let item = if path.is_empty() { Some(&root) } else { reader.get(&root, path)? };
            let present =
                item.and_then(|item| item.get_ref().as_table()).into_iter().flat_map(|table| table.keys());
            let unknown = present.map(Spanned::get_ref).filter(|key| !keys.contains(&key.as_ref()));
            metadata
                .ignored
                .extend(unknown.map(|key| format!("{path}.{key}").trim_start_matches('.').to_owned()));
        }
        Ok(metadata)
    }

    pub fn python_spec(&self) -> Result<String> {
        python::spec(self.requires_python.as_deref().unwrap_or_default())
    }
}

/// Channels and archives need the configuration, and are checked when the request is made.
fn check_spec(text: &str) -> Result<()> {
    if !text.contains("::") && !text.contains('@') && !spec::is_archive(text) {
        spec::parse_matcher(text).map_err(|error| anyhow!("bad package spec `{text}`: {error}"))?;
    }
    Ok(())
}

struct Reader<'a>(&'a Block);

impl Reader<'_> {
    fn error(&self, span: Range<usize>, message: impl std::fmt::Display) -> anyhow::Error {
        let above = self.0.content.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        anyhow!("line {}: {message}", self.0.line + 1 + above)
    }

    fn table<'t, 'i>(&self, item: &'t Item<'i>, name: &str) -> Result<&'t DeTable<'i>> {
        item.get_ref().as_table().ok_or_else(|| self.error(item.span(), format!("{name} has to be a table")))
    }

    fn string<'t>(&self, item: &'t Item, name: &str) -> Result<&'t str> {
        item.get_ref().as_str().ok_or_else(|| self.error(item.span(), format!("{name} has to be a string")))
    }

    fn get<'t, 'i>(&self, root: &'t Item<'i>, path: &str) -> Result<Option<&'t Item<'i>>> {
        let Some((parent, key)) = path.rsplit_once('.') else { return Ok(self.table(root, path)?.get(path)) };
        self.get(root, parent)?.map_or(Ok(None), |table| Ok(self.table(table, parent)?.get(key)))
    }

    fn list<'t, 'i>(&self, root: &'t Item<'i>, path: &str) -> Result<&'t [Item<'i>]> {
        let Some(item) = self.get(root, path)? else { return Ok(&[]) };
        let list = item
            .get_ref()
            .as_array()
            .ok_or_else(|| self.error(item.span(), format!("{path} has to be a list of strings")))?;
        Ok(list)
    }

    fn strings(&self, root: &Item, path: &str, check: fn(&str) -> Result<()>) -> Result<Vec<String>> {
        let checked = |item: &Item| {
            let text = self.string(item, &format!("each item of {path}"))?;
            check(text).map_err(|error| self.error(item.span(), error))?;
            Ok(text.to_owned())
        };
        self.list(root, path)?.iter().map(checked).collect()
    }

    fn add_pixi(&self, root: &Item, metadata: &mut Metadata) -> Result<()> {
        for item in self.list(root, "tool.pixi.workspace.channels")? {
            let name = item.get_ref().get("channel").unwrap_or(item);
            metadata.channels.push(self.string(name, "a pixi channel")?.to_owned());
        }
        if let Some(dependencies) = self.get(root, "tool.pixi.dependencies")? {
            for (name, item) in self.table(dependencies, "tool.pixi.dependencies")? {
                let spec = self.pixi_spec(name.get_ref(), item)?;
                check_spec(&spec).map_err(|error| self.error(item.span(), error))?;
                metadata.conda.push(spec);
            }
        }
        Ok(())
    }

    /// `name = "version"` or `name = { version, build, channel, ... }` as a match spec.
    fn pixi_spec(&self, name: &str, item: &Item) -> Result<String> {
        let Some(table) = item.get_ref().as_table() else {
            return Ok(format!("{name} {}", self.string(item, &format!("the version of {name}"))?));
        };
        let (mut head, mut fields) = (name.to_owned(), Vec::new());
        for (key, value) in table {
            let text = self.string(value, key.get_ref())?;
            match key.get_ref().as_ref() {
                "url" | "path" if spec::is_archive(text) => return Ok(text.to_owned()),
                "channel" => head = format!("{text}::{name}"),
                "file-name" => fields.push(format!("fn='{text}'")),
                key @ ("version" | "build" | "build-number" | "subdir" | "license" | "md5" | "sha256") => {
                    fields.push(format!("{}='{text}'", key.replace('-', "_")));
                }
                other => {
                    return Err(
                        self.error(key.span(), format!("`{other}` is not supported in a pixi dependency"))
                    );
                }
            }
        }
        Ok(if fields.is_empty() { head } else { format!("{head}[{}]", fields.join(",")) })
    }
}
