//! `pyproject.toml`: a project's dependencies, its extras (PEP 621) and its dependency groups (PEP 735).

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use toml::{Table, Value};

use super::requirements::{RequirementsReader, logical_lines};
use super::{FileContents, folder_of};
use crate::error::Hint;
use crate::request::pep508::{self, PypiRequirement, normalize};
use crate::script::python;
use crate::script::reader::Reader;

const EXTRAS: &str = "project.optional-dependencies";
const DYNAMIC_EXTRAS: &str = "tool.setuptools.dynamic.optional-dependencies";
const GROUPS: &str = "dependency-groups";
const MAX_DEPTH: usize = 32;
const MAX_ITEMS: usize = 100_000;
const USE_BUILD: &str = "add the project itself, with --with '-e .' or --with '-e .[EXTRA]'";

/// Reads a file by its path from the project's folder. `None` if it may not be read yet.
type ReadFile<'a> = &'a mut dyn FnMut(&Path) -> Result<Option<String>>;

/// The file's path, and the `[NAME,…]` or `:GROUP` that follows a TOML file's.
pub fn split_selection(word: &str) -> (&str, &str) {
    let lower = word.to_ascii_lowercase();
    let end = lower.rfind(".toml").map_or(word.len(), |at| at + ".toml".len());
    let (file, rest) = word.split_at(end);
    if rest.starts_with(['[', ':']) && !rest.contains(['/', '\\']) { (file, rest) } else { (word, "") }
}

pub fn add(added: &mut FileContents, file: &Path, content: &str, selection: &str) -> Result<()> {
    let reader = Reader { text: content, first_line: 1 };
    let top = reader.root().and_then(|root| Ok(reader.value(&root)?.try_into::<Table>()?));
    let top = top.map_err(|error| anyhow!("{}, {error}", file.display()))?;
    add_table(added, folder_of(file), &top, selection).with_context(|| file.display().to_string())
}

fn add_table(added: &mut FileContents, folder: &Path, top: &Table, selection: &str) -> Result<()> {
    let mut read = |name: &Path| added.read_text(&folder.join(name));
    let mut collector = Collector::new(top, &mut read);
    collector.select(selection)?;
    for text in collector.found {
        // Hatch's and PDM's names for the project's folder.
        let text = text.replace("{root:uri}", ".").replace("file:///${PROJECT_ROOT}", ".");
        RequirementsReader::new(added, folder, None).add_wanted(&with_source(top, text)?)?;
    }
    if let Some(value) = get(top, "project.requires-python") {
        let spec = python::spec(value.as_str().context("requires-python has to be a string")?)?;
        added.requirements.push(added.parse(&spec)?);
    }
    Ok(())
}

/// What installing the project with these extras requires.
pub fn of_project(top: &Table, extras: &[String], read: ReadFile) -> Result<BTreeSet<String>> {
    let mut collector = Collector::new(top, read);
    collector.add_project(extras, None)?;
    Ok(collector.found)
}

pub fn get<'a>(top: &'a Table, path: &str) -> Option<&'a Value> {
    let mut keys = path.split('.');
    let first = top.get(keys.next()?)?;
    keys.try_fold(first, |value, key| value.get(key))
}

/// One list of requirements. Names are normalized.
#[derive(Clone, PartialEq)]
enum List {
    Dependencies,
    Extra(String),
    Group(String),
}

struct Collector<'a, 'r> {
    top: &'a Table,
    read: ReadFile<'r>,
    found: BTreeSet<String>,
    /// The lists being read, the outermost first.
    open: Vec<List>,
    items: usize,
}

impl<'a, 'r> Collector<'a, 'r> {
    fn new(top: &'a Table, read: ReadFile<'r>) -> Self {
        Self { top, read, found: BTreeSet::new(), open: Vec::new(), items: 0 }
    }

    fn select(&mut self, selection: &str) -> Result<()> {
        if let Some(groups) = selection.strip_prefix(':') {
            return groups
                .split(',')
                .try_for_each(|name| self.add(List::Group(normalize(name.trim())), None));
        }
        ensure!(selection.is_empty() || selection.ends_with(']'), "`{selection}` lacks its `]`");
        let names = selection.trim_matches(['[', ']']).split(',').map(|name| normalize(name.trim()));
        let names: Vec<_> = names.filter(|name| !name.is_empty()).collect();
        // A file may hold only groups.
        if names.is_empty() || self.top.contains_key("project") || get(self.top, "tool.poetry").is_some() {
            self.add(List::Dependencies, None)?;
        }
        for name in names {
            let is_group = self.named(GROUPS, &name).is_some();
            if !is_group || [EXTRAS, DYNAMIC_EXTRAS].iter().any(|table| self.named(table, &name).is_some()) {
                self.add(List::Extra(name.clone()), None)?;
            }
            if is_group {
                self.add(List::Group(name), None)?;
            }
        }
        Ok(())
    }

    fn add_project(&mut self, extras: &[String], marker: Option<&str>) -> Result<()> {
        self.add(List::Dependencies, marker)?;
        extras.iter().try_for_each(|extra| self.add(List::Extra(extra.clone()), marker))
    }

    /// Adds a list's requirements, each limited to where `marker` holds.
    fn add(&mut self, list: List, marker: Option<&str>) -> Result<()> {
        if self.open.contains(&list) {
            let List::Group(name) = list else { return Ok(()) };
            bail!("the group `{name}` includes itself");
        }
        ensure!(
            self.open.len() < MAX_DEPTH,
            "extras and groups include each other more than {MAX_DEPTH} deep"
        );
        let (items, is_group) = (self.items_of(&list)?, matches!(list, List::Group(_)));
        self.items += items.len();
        ensure!(self.items <= MAX_ITEMS, "it asks for more than {MAX_ITEMS} requirements");
        self.open.push(list);
        for item in &items {
            match (item.as_str(), item.get("include-group").and_then(Value::as_str)) {
                (Some(text), _) => self.add_requirement(text, marker)?,
                (_, Some(group)) if is_group => self.add(List::Group(normalize(group)), marker)?,
                _ => bail!("a requirement has to be a string, and one is of type {}", item.type_str()),
            }
        }
        self.open.pop();
        Ok(())
    }

    fn add_requirement(&mut self, text: &str, outer: Option<&str>) -> Result<()> {
        PypiRequirement::verbatim(text)?;
        let mut requirement = PypiRequirement::parse_unread(text.trim(), "see PEP 508")?;
        outer.iter().for_each(|marker| requirement.add_marker(marker));
        let own_name = get(self.top, "project.name").and_then(Value::as_str).map(normalize);
        if own_name.as_ref() == Some(&requirement.name) && requirement.location().is_none() {
            return self.add_project(&requirement.extras(), requirement.marker());
        }
        self.found.insert(requirement.text);
        Ok(())
    }

    fn items_of(&mut self, list: &List) -> Result<Vec<Value>> {
        let (field, written, in_files) = match list {
            List::Dependencies => (
                "dependencies",
                get(self.top, "project.dependencies"),
                get(self.top, "tool.setuptools.dynamic.dependencies"),
            ),
            List::Extra(name) => {
                ("optional-dependencies", self.named(EXTRAS, name), self.named(DYNAMIC_EXTRAS, name))
            }
            List::Group(name) => (GROUPS, self.named(GROUPS, name), None),
        };
        let dynamic = get(self.top, "project.dynamic").and_then(Value::as_array);
        let is_dynamic = dynamic.into_iter().flatten().any(|name| name.as_str() == Some(field));
        match (written, in_files.and_then(|table| table.get("file")), list) {
            (Some(written), ..) => {
                written.as_array().cloned().with_context(|| format!("{field} needs a list"))
            }
            (_, Some(files), _) if is_dynamic => self.lines_of(files),
            _ if is_dynamic => {
                Err(anyhow!("its {field} are dynamic, so only a build can tell them").hint(USE_BUILD))
            }
            (.., List::Dependencies) if self.top.contains_key("project") => Ok(Vec::new()),
            (.., List::Dependencies)
                if self.top.contains_key(GROUPS) && get(self.top, "tool.poetry").is_none() =>
            {
                Err(anyhow!("it has no [project] table").hint(self.choices()))
            }
            (.., List::Dependencies) => Err(anyhow!("it has no [project] table").hint(USE_BUILD)),
            (.., List::Extra(name)) => Err(anyhow!("it has no extra or group `{name}`").hint(self.choices())),
            (.., List::Group(name)) => Err(anyhow!("it has no group `{name}`").hint(self.choices())),
        }
    }

    /// The requirements in the files that setuptools reads for a dynamic field.
    fn lines_of(&mut self, files: &Value) -> Result<Vec<Value>> {
        let mut lines = Vec::new();
        for file in files.as_array().map_or(std::slice::from_ref(files), |list| list) {
            let content = (self.read)(file.as_str().context("a file's name has to be a string")?.as_ref())?;
            lines
                .extend(logical_lines(&content.unwrap_or_default()).into_iter().map(|(_, line)| line.into()));
        }
        Ok(lines)
    }

    fn named(&self, table: &str, name: &str) -> Option<&'a Value> {
        let mut entries = get(self.top, table)?.as_table()?.iter();
        entries.find(|(key, _)| normalize(key) == name).map(|(_, value)| value)
    }

    fn choices(&self) -> String {
        let listed = |tables: &[&str]| {
            let tables = tables.iter().filter_map(|table| get(self.top, table)?.as_table());
            let names: Vec<_> = tables.flat_map(Table::keys).map(String::as_str).collect();
            if names.is_empty() { "none".to_owned() } else { names.join(", ") }
        };
        let (extras, groups) = (listed(&[EXTRAS, DYNAMIC_EXTRAS]), listed(&[GROUPS]));
        format!("write pyproject.toml[NAME] or pyproject.toml:GROUP; extras: {extras}; groups: {groups}")
    }
}

/// The requirement at the place that `[tool.uv.sources]` gives it. PyPI may have a stranger's package of that name.
fn with_source(top: &Table, text: String) -> Result<String> {
    let requirement = PypiRequirement::verbatim(&text)?;
    let mut sources = get(top, "tool.uv.sources").and_then(Value::as_table).into_iter().flatten();
    let Some((name, source)) = sources.find(|(name, _)| normalize(name) == requirement.name) else {
        return Ok(text);
    };
    let field = |key| source.get(key).and_then(Value::as_str);
    let place = match (field("path"), field("git"), field("url"), field("marker")) {
        (Some(path), .., None) if pep508::is_bare_location(path) => path.to_owned(),
        (Some(path), .., None) => format!("./{path}"),
        (_, Some(git), _, None) => {
            let revision = field("rev").or(field("tag")).or(field("branch")).map(|name| format!("@{name}"));
            format!("git+{}{}", git.trim_start_matches("git+"), revision.unwrap_or_default())
        }
        (_, _, Some(url), None) => url.to_owned(),
        _ => {
            let error = anyhow!("the source of {name} in [tool.uv.sources] is not one path, git or url");
            return Err(error.hint(USE_BUILD));
        }
    };
    let flag = if source.get("editable").and_then(Value::as_bool) == Some(true) { "-e " } else { "" };
    let inner = field("subdirectory").map(|folder| format!("#subdirectory={folder}")).unwrap_or_default();
    let extras =
        Some(requirement.extras()).filter(|all| !all.is_empty()).map(|all| format!("[{}]", all.join(",")));
    let marker = requirement.marker().map(|marker| format!(" ; {marker}")).unwrap_or_default();
    Ok(format!("{flag}{name}{} @ {place}{inner}{marker}", extras.unwrap_or_default()))
}
