//! `--uninstall`

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, anyhow};

use super::{Goal, Installer, Occasion, migrate};
use crate::commands::Command;
use crate::config::{Config, FlagSettings, settings};
use crate::error::{self, Hint};
use crate::installed::{Launcher, Record};
use crate::lockfile::sections::Sections;
use crate::project::ProjectEntry;
use crate::request::word;
use crate::{events, script};

pub struct Uninstall {
    /// Tools, packages or single commands.
    pub names: Vec<String>,
    pub settings: FlagSettings,
}

impl Command for Uninstall {
    fn execute(&self) -> Result<i32> {
        if Config::load(&self.settings)?.flag(&settings::DRY_RUN) {
            events::status("dry_run is set, so nothing is uninstalled");
            return Ok(0);
        }
        let mut installer = Installer::new(migrate::all(false)?, self.settings.clone());
        let mut edit = installer.begin_edit()?;
        let (installed, mut paths) = (&installer.installed, BTreeSet::new());
        for typed in &self.names {
            let (list, name) = (edit.project()?, word::split_version(typed).0);
            let stem = Path::new(typed)
                .file_stem()
                .and_then(|stem| stem.to_str())
                .filter(|_| script::is_script(typed));
            let name = stem.or(word::after_pypi(name)).unwrap_or(name);
            let is_it = |own: &str| own.eq_ignore_ascii_case(name);
            let is_typed = |entry: &&ProjectEntry| {
                [&entry.from, &entry.install.script].iter().any(|own| own.as_ref() == Some(typed))
            };
            let is_package =
                |entry: &&ProjectEntry| is_it(entry.package_name()) && entry.install.suffix.is_empty();
            let mut entries: Vec<_> = list.entries.iter().filter(|entry| is_it(&entry.name)).collect();
            let command = installed.launchers.iter().find(|launcher| launcher.command == name);
            let command =
                command.or_else(|| installed.launchers.iter().find(|launcher| is_it(&launcher.command)));
            if command.is_none() || entries.iter().any(is_package) {
                entries.extend(list.entries.iter().filter(|entry| is_package(entry) || is_typed(entry)));
            }

            if let (Some(command), []) = (command, &entries[..]) {
                paths.insert(command.path.clone());
                let Some(record) = command.tool_in(&list.file) else { continue };
                let Some(mut entry) = list.entry(&record.name).cloned() else { continue };
                let earlier = installer.edited.iter().position(|edited| edited.name == record.name);
                let mut record = earlier.map_or_else(|| record.clone(), |at| installer.edited.remove(at));
                record.commands.retain(|other| *other != command.command);
                let base =
                    |name: &String| name.strip_suffix(&entry.install.suffix).unwrap_or(name).to_owned();
                entry.install.commands = record.commands.iter().map(base).collect();
                if record.commands.is_empty() {
                    edit.remove(&entry.name)?
                } else {
                    edit.replace(&entry)?
                }
                installer.edited.push(record);
                continue;
            }
            let is_named = |launcher: &&Launcher| match &launcher.record {
                Record::Legacy(call) => is_it(call.package()) || call.word == *typed,
                _ => {
                    is_it(launcher.tool_name())
                        || entries.iter().any(|entry| entry.name == launcher.tool_name())
                }
            };
            let named: Vec<_> = installed.launchers.iter().filter(is_named).collect();
            if entries.is_empty() && named.is_empty() {
                let error =
                    anyhow!("conda-exec has installed no `{typed}` in {}", installed.folder.display());
                return Err(error.hint("`conda-exec --list` shows the installed commands"));
            }
            if named.is_empty() {
                let folder = installed.folder.display();
                events::warn(format!(
                    "{typed} has no command in {folder}; to remove one elsewhere, set CONDA_EXEC_BIN_DIR"
                ));
            }
            paths.extend(named.into_iter().map(|launcher| launcher.path.clone()));
            entries.iter().try_for_each(|entry| edit.remove(&entry.name))?;
        }
        let list = edit.project()?;
        let mut sections = Sections::read(&list.lock_file())?;
        sections.retain(|tool, _| list.entry(tool).is_some());
        if edit.has_changes() {
            edit.commit(&sections)?;
        }
        drop(edit);
        // A command goes back to the tool that it was taken from, with its manual page.
        let removed: Vec<_> = installed
            .launchers
            .iter()
            .filter(|one| paths.contains(&one.path))
            .map(|one| &one.command)
            .collect();
        let regains = |entry: &&ProjectEntry| {
            installer.edited.iter().all(|edited| edited.name != entry.name)
                && installed
                    .record(entry)
                    .is_some_and(|tool| tool.commands.iter().any(|own| removed.contains(&own)))
        };
        for entry in Vec::from_iter(list.entries.iter().filter(regains)) {
            let edit = installer.begin_edit()?;
            if let Err(error) = installer.update(edit, &entry.name, Goal::Keep, Occasion::Upgrade) {
                events::warn(error::without_hints(&error));
            }
        }
        for key in installer.finish(&|launcher| paths.contains(&launcher.path))? {
            events::status(format!(
                "its environment stays in the cache; `conda-exec --clean --all {key}` frees that disk"
            ));
        }
        Ok(0)
    }
}
