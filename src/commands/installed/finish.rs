//! The last step of a change to the installed tools: PATH, and telling the user what has happened there.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;

use super::installer::{Built, Installer, Occasion};
use super::{Installed, keep_environment, known_as};
use crate::cache::stamp::Manifest;
use crate::cache::{Home, gc_roots};
use crate::environment::{cached, user_files};
use crate::installed::shell_files::{self, Source};
use crate::installed::sync::{self, Changes, Outcome};
use crate::installed::{self, Launcher, ToolRecord};
use crate::request::Key;
use crate::{events, os, vars};

impl Installer {
    /// Gives the tools their launchers, manual pages and completions. Those that `removes` picks go, unless the
    /// list has their commands. Returns the environments that have lost a command.
    pub fn finish(self, removes: &dyn Fn(&Launcher) -> bool) -> Result<BTreeSet<Key>> {
        let Installed { list, folder, launchers } = &self.installed;
        if self.built.is_empty() && self.edited.is_empty() && !launchers.iter().any(removes) {
            return Ok(BTreeSet::new());
        }
        let tools: Vec<_> =
            self.built.iter().map(|built| &built.record).chain(&self.edited).cloned().collect();
        let restores = |tool: &ToolRecord| {
            self.built.iter().any(|built| built.record == *tool && built.occasion != Occasion::Upgrade)
        };
        let changes = Changes { tools: &tools, restores: &restores, removes, origin: self.origin.clone() };
        let outcome = sync::run(folder, &list.file, changes)?;

        let mut released = BTreeSet::new();
        for launcher in launchers {
            let tool = launcher.tool_in(&list.file);
            let is_taken_over = |placed: &sync::Placed| {
                placed.path == launcher.path && tool.is_some_and(|tool| tool.name != placed.tool)
            };
            if outcome.removed.contains(&launcher.path) || outcome.placed.iter().any(is_taken_over) {
                let home = tool.map_or_else(Home::locate, |tool| Home::at(&tool.home))?;
                let key = gc_roots::remove(&home, &known_as(&launcher.path));
                // A tool whose commands all have new names still has its files carried over.
                let is_carried =
                    |key: &&Key| self.built.iter().any(|built| built.previous.as_ref() == Some(key));
                key.iter().filter(|key| !is_carried(key)).for_each(|key| user_files::keep(&home, key));
                released.extend(key);
            }
        }
        self.built.iter().for_each(|built| built.take_over(&outcome));
        self.report(&outcome);
        let sources: Vec<_> = self.built.iter().map(|built| built.shell_files(&outcome)).collect();
        let is_wanted = |tool: &str, command: Option<&str>| match command {
            Some(command) => {
                installed::owner(&outcome.tools, command).is_some_and(|owner| owner.name == tool)
            }
            None => outcome.tools.iter().any(|listed| listed.name == tool),
        };
        shell_files::update(folder, &sources, is_wanted)?;
        Ok(released)
    }

    fn report(&self, outcome: &Outcome) {
        let folder = &self.installed.folder;
        for built in &self.built {
            let (name, commands) = (&built.record.name, built.placed(outcome));
            let before = self.installed.record(&built.entry).map(|before| &before.commands);
            if built.occasion != Occasion::Upgrade && !commands.is_empty() {
                events::status(match &commands[..] {
                    [only] => {
                        format!("{} now runs {}", installed::path_in(folder, only).display(), built.subject())
                    }
                    all => {
                        format!("{} now runs as {}, in {}", built.subject(), all.join(", "), folder.display())
                    }
                });
            } else if let Some(before) = before {
                let now = &built.record.commands;
                for command in now.iter().filter(|command| !before.contains(command)) {
                    events::status(format!("{name} has a new command, {command}"));
                }
                for command in before.iter().filter(|command| !now.contains(command)) {
                    events::status(format!("{name} no longer has the command {command}"));
                }
            }
        }
        for sync::Placed { command, tool, previous, .. } in &outcome.placed {
            let is_same = |previous: &&String| {
                *previous == tool
                    || self
                        .built
                        .iter()
                        .any(|built| built.entry.name == *tool && built.entry.package_name() == *previous)
            };
            if let Some(previous) = previous.as_ref().filter(|previous| !is_same(previous)) {
                events::warn(format!("`{command}` now comes from {tool}, and no longer from {previous}"));
            }
        }
        outcome.removed.iter().for_each(|path| events::status(format!("removed {}", path.display())));
        outcome.obstacles.iter().for_each(|obstacle| events::warn(format!("{obstacle}; it is left alone")));
        let asked_for = self.built.iter().filter(|built| built.occasion != Occasion::Upgrade);
        warn_unless_found(folder, &asked_for.flat_map(|built| built.placed(outcome)).collect::<Vec<_>>());
    }
}

impl Built {
    fn placed<'a>(&self, outcome: &'a Outcome) -> Vec<&'a str> {
        let own = outcome.placed.iter().filter(|placed| placed.tool == self.record.name);
        let mut commands: Vec<_> = own.map(|placed| placed.command.as_str()).collect();
        commands.sort_unstable();
        commands
    }

    fn subject(&self) -> String {
        let version = || Manifest::read(self.environment.prefix()).map(|manifest| manifest.version);
        let package = || format!("{} {}", self.request.main_package(), version().unwrap_or_default());
        self.entry.install.script.clone().unwrap_or_else(package)
    }

    /// Has its launchers keep the new environment, and brings the user's files along from the previous one.
    fn take_over(&self, outcome: &Outcome) {
        let own = outcome.placed.iter().filter(|placed| placed.tool == self.record.name);
        let paths: Vec<_> = own.map(|placed| known_as(&placed.path)).collect();
        keep_environment(&self.home, &paths, self.previous.clone(), &self.environment.key);
    }

    fn shell_files<'a>(&'a self, outcome: &'a Outcome) -> Source<'a> {
        let stamp = &self.environment.stamp;
        Source {
            tool: &self.record.name,
            prefix: &stamp.prefix,
            files: cached::files_of_main_package(stamp, &self.request),
            own_commands: &stamp.own_commands,
            placed: self.placed(outcome),
            is_whole_package: self.request.command.is_none() && self.entry.install.commands.is_empty(),
            suffix: &self.entry.install.suffix,
        }
    }
}

fn warn_unless_found(folder: &Path, commands: &[&str]) {
    let Some(first) = commands.first() else { return };
    let is_ours = |other: &Path| other.canonicalize().ok() == folder.canonicalize().ok();
    if !vars::PATH.paths().unwrap_or_default().iter().any(|entry| is_ours(entry)) {
        return events::warn(format!(
            "{} is not on PATH; add it there to run `{first}` by name",
            folder.display()
        ));
    }
    let found = commands.iter().filter_map(|command| os::find_on_path(command));
    let ahead: Vec<_> = found.filter(|found| !found.parent().is_some_and(is_ours)).collect();
    match &ahead[..] {
        [] => {}
        [only] => events::warn(format!("{} comes first on PATH", only.display())),
        [first, rest @ ..] => {
            events::warn(format!("{} comes first on PATH, and so do {} more", first.display(), rest.len()))
        }
    }
}
