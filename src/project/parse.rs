//! A project file's TOML.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use rattler_conda_types::Subdir;

use super::user_list::{self, InstallOptions};
use super::{Project, ProjectEntry, ProjectKind, table_path};
use crate::config::settings;
use crate::host::System;
use crate::request::{Activation, key, word};
use crate::script::reader::{Item, Reader};
use crate::script::system;

const PROJECT_KEYS: [&str; 4] = ["channels", "platforms", system::TABLE, "tools"];
const ENTRY_KEYS: [&str; 9] = [
    "version",
    "from",
    "with",
    "with-files",
    "channels",
    "platforms",
    "activate",
    "path-last",
    system::TABLE,
];

/// The project and its warnings, or `None` if the file has no conda-exec table.
pub fn project(file: &Path, text: &str) -> Result<Option<(Project, Vec<String>)>> {
    let is_users = file.parent().is_some_and(|folder| folder.ends_with("conda-exec"))
        && user_list::file().is_ok_and(|list| list == file);
    project_of_kind(file, text, if is_users { ProjectKind::User } else { ProjectKind::Shared })
}

/// Without the warnings. A file that has no table of ours gives an empty project.
pub fn quietly(file: &Path, text: &str) -> Result<Project> {
    Ok(project(file, text)?
        .map_or_else(|| Project { file: file.to_owned(), ..Project::default() }, |(project, _)| project))
}

pub fn project_of_kind(file: &Path, text: &str, kind: ProjectKind) -> Result<Option<(Project, Vec<String>)>> {
    let mut parser = Parser { reader: Reader { text, first_line: 1 }, kind, warnings: Vec::new() };
    let in_file = |problem: anyhow::Error| anyhow!("{}, {problem}", file.display());
    let project = parser.project(file).map_err(in_file)?;
    let warnings = parser.warnings.into_iter().map(|warning| in_file(warning).to_string());
    Ok(project.map(|project| (project, warnings.collect())))
}

/// Whether a file that does not parse can still be seen to list one of `names`.
pub fn lists_any(file: &Path, text: &str, names: &[&str]) -> bool {
    let lists = |text: &str| {
        let Ok(root) = text.parse::<toml::Table>() else { return false };
        let mut path = table_path(file).iter().chain(&["tools"]);
        let tools = path.try_fold(&root, |table, key| table.get(*key)?.as_table());
        let mut listed = tools.into_iter().flat_map(toml::Table::keys);
        listed.any(|listed| names.iter().any(|name| name.eq_ignore_ascii_case(listed)))
    };
    // Each line is read by itself, under the last header.
    let mut header = "";
    text.lines().any(|line| {
        if line.trim_start().starts_with('[') && line.parse::<toml::Table>().is_ok() {
            header = line;
            return lists(header);
        }
        let is_key = |(key, _)| lists(&format!("{header}\n{key} = 0"));
        line.split_once('=').is_some_and(is_key) || lists(&format!("{header}\n{line}"))
    })
}

/// Whether `text` is a project's file and nothing else, as opposed to any TOML or a file of comments.
pub fn is_project_file(file: &Path, text: &str) -> bool {
    let has_only_our_keys = |table: toml::Table| {
        !table.is_empty() && table.keys().all(|key| PROJECT_KEYS.contains(&key.as_str()))
    };
    matches!(project(file, text), Ok(Some(_)))
        && (!table_path(file).is_empty() || text.parse().is_ok_and(has_only_our_keys))
}

struct Parser<'a> {
    reader: Reader<'a>,
    kind: ProjectKind,
    warnings: Vec<anyhow::Error>,
}

impl Parser<'_> {
    fn project(&mut self, file: &Path) -> Result<Option<Project>> {
        let document = self.reader.root()?;
        let root = match table_path(file) {
            [] => &document,
            path => match self.reader.get(&document, &path.join("."))? {
                Some(table) => self.reader.table(table, &path.join(".")).map(|_| table)?,
                None => return Ok(None),
            },
        };
        self.warn_of_unknown(root, &PROJECT_KEYS)?;
        let mut project = Project {
            file: file.to_owned(),
            kind: self.kind,
            channels: self.reader.parsed(root, "channels", check_word)?,
            platforms: self.platforms(root)?,
            system: self.system(root)?,
            ..Project::default()
        };
        let (mut line, mut counted) = (1, 0);
        let mut names = std::collections::BTreeSet::new();
        for (name, item) in self.reader.entries(root, "tools")? {
            let start = item.span().start.max(counted);
            line += memchr::memchr_iter(b'\n', &self.reader.text.as_bytes()[counted..start]).count();
            counted = start;
            if !names.insert(name.to_ascii_lowercase()) {
                return Err(self.reader.error(item.span(), format!("{name} is listed twice")));
            }
            project.entries.push(ProjectEntry { line, ..self.entry(name, item)? });
        }
        Ok(Some(project))
    }

    fn entry(&mut self, name: &str, item: &Item) -> Result<ProjectEntry> {
        if !key::is_tool_name(name) {
            let message =
                format!("`{}` cannot name a command; a package goes in `from`", name.escape_debug());
            return Err(self.reader.error(item.span(), message));
        }
        let entry = ProjectEntry { name: name.to_owned(), ..ProjectEntry::default() };
        if !item.get_ref().is_table() {
            return Ok(ProjectEntry { version: self.version(item)?, ..entry });
        }
        let is_installed = self.kind == ProjectKind::User;
        self.warn_of_unknown(
            item,
            &[&ENTRY_KEYS[..], if is_installed { &user_list::KEYS[..] } else { &[] }].concat(),
        )?;
        let system = self.system(item)?;
        let reader = &self.reader;
        let flag = |key| reader.get(item, key)?.map(|flag| reader.boolean(flag, key)).transpose();
        let activation = match flag("activate")? {
            Some(true) => Activation::Full,
            Some(false) => Activation::PathOnly,
            None => Activation::Packages,
        };
        let from = |from: &Item| reader.at(from, check_word(reader.string(from, "from")?));
        let platforms = self.platforms(item)?;
        if platforms.as_ref().is_some_and(Vec::is_empty) {
            return Err(reader.error(item.span(), format!("{name} is limited to no platform at all")));
        }
        Ok(ProjectEntry {
            version: reader.get(item, "version")?.map_or(Ok(None), |version| self.version(version))?,
            from: reader.get(item, "from")?.map(from).transpose()?,
            with: reader.parsed(item, "with", check_word)?,
            with_files: reader.parsed(item, "with-files", check_word)?,
            channels: reader.parsed(item, "channels", check_word)?,
            platforms: platforms.unwrap_or_default(),
            system,
            activation,
            path_last: flag("path-last")?.unwrap_or_default(),
            install: is_installed
                .then(|| InstallOptions::parse(reader, item))
                .transpose()?
                .unwrap_or_default(),
            ..entry
        })
    }

    fn version(&self, item: &Item) -> Result<Option<String>> {
        let error = |message: &str| self.reader.error(item.span(), message);
        let text = item
            .get_ref()
            .as_str()
            .ok_or_else(|| error("a version has to be a string, such as \"0.8.*\""))?;
        if !word::is_version(text) {
            return Err(error(&format!(
                "`{}` is not a version; a channel or file goes in `from`",
                text.escape_debug()
            )));
        }
        Ok(Some(text.trim()).filter(|text| !matches!(*text, "" | "*" | "latest")).map(str::to_owned))
    }

    fn platforms(&self, table: &Item) -> Result<Option<Vec<Subdir>>> {
        let platforms = self.reader.parsed(table, "platforms", settings::platform)?;
        Ok(self.reader.get(table, "platforms")?.map(|_| platforms))
    }

    fn system(&mut self, parent: &Item) -> Result<System> {
        let Some(table) = self.reader.get(parent, system::TABLE)? else { return Ok(System::new()) };
        let system = system::read(&self.reader, parent, system::TABLE)?;
        self.warn_of_unknown(table, &system::KEYS)?;
        Ok(system)
    }

    fn warn_of_unknown(&mut self, table: &Item, known: &[&str]) -> Result<()> {
        const MAX_WARNINGS: usize = 10;
        for (key, value) in self.reader.entries(table, "")? {
            if !known.contains(&key) && self.warnings.len() < MAX_WARNINGS {
                let start: String = key.chars().take(40).collect();
                let nearest = known.iter().min_by_key(|other| strsim::damerau_levenshtein(&start, other));
                let nearest = nearest.copied().unwrap_or_default();
                let message = format!("unknown key `{}`; the nearest is `{nearest}`", start.escape_debug());
                self.warnings.push(self.reader.error(value.span(), message));
            }
        }
        Ok(())
    }
}

/// Rejects control characters: these values are shown when asking for consent, and could redraw the terminal.
pub(super) fn check_word(text: &str) -> Result<String> {
    ensure!(!text.trim().is_empty(), "a value is empty");
    ensure!(!text.contains(char::is_control), "`{}` has a control character", text.escape_debug());
    Ok(text.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_parses_or_fails_with_its_path_and_line() {
        let pieces = [
            "[tools]\n",
            "[tools.a]\n",
            "a = ",
            "A = ",
            "'é' = ",
            "version = ",
            "from = ",
            "with = ",
            "channels = ",
            "platforms = ",
            "tools = ",
            "system-requirements.libc = ",
            "'1'\n",
            "'a::b'\n",
            "1\n",
            "[]\n",
            "['linux-64']\n",
            "{}\n",
            "{ from = 'b' }\n",
            "#é\n",
        ];
        let (mut random, mut entries) = (fastrand::Rng::with_seed(8), 0);
        for _ in 0..20_000 {
            let text: String = (0..random.usize(..7)).map(|_| random.choice(pieces).unwrap()).collect();
            match project(Path::new("conda-exec.toml"), &text) {
                Ok(parsed) => {
                    for entry in parsed.unwrap().0.entries {
                        entries += 1;
                        let line = text.lines().nth(entry.line - 1).unwrap();
                        assert!(line.contains(&entry.name), "{text:?}: {entry:?}");
                    }
                }
                Err(error) => assert!(error.to_string().starts_with("conda-exec.toml, line "), "{error}"),
            }
        }
        assert!(entries > 200, "{entries}");
    }
}
