//! conda's `environment.yml` (CEP 24).

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::requirements::RequirementsReader;
use super::selector::Selector;
use super::{FileContents, folder_of, from_folder};
use crate::error::Hint;
use crate::request::{requirement, word};
use crate::yaml::{self, Node, Value};
use crate::{events, secret, vars};

/// Keys that are silently ignored: they say where an environment goes, or what else to solve for.
const IGNORED: [&str; 4] = ["name", "prefix", "platforms", "category"];

pub fn add(added: &mut FileContents, file: &Path, content: &str) -> Result<()> {
    let top = yaml::parse(content, &file.to_string_lossy())?;
    let has_dependencies = top.entries().iter().any(|(key, _)| key == "dependencies");
    ensure!(has_dependencies, "{} has no list of `dependencies`", file.display());
    let mut environment =
        EnvironmentReader { added, folder: folder_of(file), lines: content.lines().collect() };
    for (key, value) in top.entries() {
        match key.as_str() {
            "channels" => list(value, key)?.iter().try_for_each(|item| environment.add_channel(item))?,
            "dependencies" => {
                list(value, key)?.iter().try_for_each(|item| environment.add_dependency(item))?
            }
            "variables" => environment.add_variables(value)?,
            _ if IGNORED.contains(&key.as_str()) || environment.added.is_unread() => {}
            _ => events::warn(format!("{}: `{}` is ignored", file.display(), key.escape_debug())),
        }
    }
    Ok(())
}

struct EnvironmentReader<'a, 'f> {
    added: &'a mut FileContents<'f>,
    folder: &'a Path,
    lines: Vec<&'a str>,
}

impl EnvironmentReader<'_, '_> {
    fn add_channel(&mut self, item: &Node) -> Result<()> {
        let name = text(item)?;
        self.refuse_selector(item)?;
        match name {
            "nodefaults" => self.added.no_defaults = true,
            _ if name.starts_with('.') => self.added.channels.push(from_folder(self.folder, name)),
            _ => self.added.channels.push(name.to_owned()),
        }
        Ok(())
    }

    fn add_dependency(&mut self, item: &Node) -> Result<()> {
        if !matches!(item.value, Value::Map(_)) {
            return self.add_spec(item, self.selector(item)?);
        }
        for (key, value) in item.entries() {
            if let Some(expression) = key.strip_prefix("sel(").and_then(|rest| rest.strip_suffix(')')) {
                self.add_spec(value, Some(Selector::parse(expression).context(item.origin.to_string())?))?;
            } else if key == "pip" {
                if item.origin.line != value.items().first().and_then(|first| first.origin.line) {
                    self.refuse_selector(item)?;
                }
                list(value, key)?.iter().try_for_each(|line| self.add_pip_line(line))?;
            } else {
                bail!(
                    "{}: `{}:` is not supported among dependencies; `pip:` is",
                    item.origin,
                    secret::redact(key)
                );
            }
        }
        Ok(())
    }

    fn add_spec(&mut self, item: &Node, selector: Option<Selector>) -> Result<()> {
        let written = text(item)?;
        let text = if requirement::is_archive(written) {
            ensure!(selector.is_none(), "{}: a package file cannot have a selector", item.origin);
            if written.contains("://") { written.to_owned() } else { from_folder(self.folder, written) }
        } else {
            selector.as_ref().map_or_else(|| written.to_owned(), |selector| selector.on_spec(written))
        };
        let mut requirement = self.added.parse(&text).with_context(|| item.origin.to_string())?;
        selector
            .and_then(|selector| selector.subdirs())
            .into_iter()
            .for_each(|all| requirement.limit_to(all));
        self.added.requirements.push(requirement);
        Ok(())
    }

    /// conda writes `pip:` lines to a requirements file next to `environment.yml`, and runs pip there.
    fn add_pip_line(&mut self, item: &Node) -> Result<()> {
        let (line, selector) = (text(item)?, self.selector(item)?);
        if line.starts_with('-') && word::after_editable(line).is_none() {
            self.refuse_selector(item)?;
        }
        RequirementsReader::new(self.added, self.folder, selector).add_lines(line, &item.origin)
    }

    fn add_variables(&mut self, table: &Node) -> Result<()> {
        ensure!(
            matches!(table.value, Value::Map(_) | Value::Null),
            "{}: `variables` is not a map",
            table.origin
        );
        for (name, value) in table.entries() {
            self.refuse_selector(value)?;
            let text = value.text().or(matches!(value.value, Value::Null).then_some(""));
            let is_name =
                !name.is_empty() && !name.contains(['=', '\0']) && !name.eq_ignore_ascii_case(vars::PATH.0);
            let text = text.filter(|text| is_name && !text.contains('\0'));
            let text = text
                .with_context(|| {
                    format!("{}: the variable `{}` cannot be set", value.origin, name.escape_debug())
                })
                .hint("a variable has one value, and is not PATH")?;
            self.added.files.variables.push((name.clone(), text.to_owned()));
        }
        Ok(())
    }

    fn selector(&self, item: &Node) -> Result<Option<Selector>> {
        let line = item.origin.line.and_then(|number| self.lines.get(number.checked_sub(1)?));
        Selector::in_comment(line.unwrap_or(&"")).with_context(|| item.origin.to_string())
    }

    fn refuse_selector(&self, item: &Node) -> Result<()> {
        ensure!(self.selector(item)?.is_none(), "{}: only a package can have a selector", item.origin);
        Ok(())
    }
}

fn list<'a>(node: &'a Node, key: &str) -> Result<&'a [Node]> {
    ensure!(matches!(node.value, Value::List(_) | Value::Null), "{}: `{key}` is not a list", node.origin);
    Ok(node.items())
}

fn text(node: &Node) -> Result<&str> {
    let text = node.text().map(str::trim).filter(|text| !text.is_empty());
    text.with_context(|| format!("{}: a line of text is expected here", node.origin))
}
