//! `--install`

use anyhow::Result;

use super::{Goal, Installed, Installer, Occasion, migrate};
use crate::commands::{Command, report_failures};
use crate::config::{Config, FlagSettings, saved, settings};
use crate::error::{self, Hint, Kind};
use crate::events;
use crate::project::ProjectEntry;
use crate::request::{Activation, Request, ToolSpec, word};
use crate::with_file::{self, NamedBy};

pub struct Install {
    /// Empty for all that the list has. One that is misspelled does not stop the others.
    pub tools: Vec<Result<ToolSpec>>,
    pub suffix: String,
    pub refresh: bool,
    pub settings: FlagSettings,
}

impl Command for Install {
    fn execute(&self) -> Result<i32> {
        let config = Config::load(&self.settings)?;
        if config.flag(&settings::DRY_RUN) {
            events::status("dry_run is set, so nothing is installed");
            return Ok(0);
        }
        let is_bare = self.tools.is_empty();
        // The flags that change what is installed go into the entries.
        let mut installer = Installer::new(migrate::all(is_bare)?, self.settings.per_call());
        let mut outcomes = Vec::new();
        if is_bare {
            let list = &installer.installed.list;
            if !list.file.exists() {
                let error = Kind::Usage
                    .error(format!("--install needs a TOOL, or a list in {}", list.file.display()));
                return Err(error.hint("`conda-exec --install ruff` starts one"));
            }
            let subdir = config.host()?.subdir;
            let names =
                list.entries.iter().filter(|entry| entry.runs_on(subdir)).map(|entry| entry.name.clone());
            for name in Vec::from_iter(names).iter().take_while(|_| error::check_interrupt().is_ok()) {
                let goal = if self.refresh { Goal::Refresh } else { Goal::Keep };
                outcomes.push(
                    installer
                        .begin_edit()
                        .and_then(|edit| installer.update(edit, name, goal, Occasion::Restore)),
                );
            }
        }
        for tool in self.tools.iter().take_while(|_| error::check_interrupt().is_ok()) {
            outcomes.push(match tool {
                Ok(tool) => self
                    .install(&mut installer, &config, tool)
                    .map_err(|error| error::in_mode("--install", error)),
                Err(error) => Err(error::prefixed("", error)),
            });
        }
        let list = installer.installed.list.file.clone();
        let listed = Installed::read()?.list;
        let is_unlisted = |name: &str| listed.entry(name).is_none();
        installer.finish(&|launcher| {
            is_bare && launcher.tool_in(&list).is_some_and(|tool| is_unlisted(&tool.name))
        })?;
        error::check_interrupt()?;
        report_failures(outcomes, "installed")
    }
}

impl Install {
    fn install(&self, installer: &mut Installer, config: &Config, tool: &ToolSpec) -> Result<bool> {
        let (host, mut edit) = (config.host()?, installer.begin_edit()?);
        let mut whole = tool.clone();
        with_file::read(&mut whole, NamedBy::Entry)?;
        let (request, list) = (Request::new(&whole, config, &host)?, edit.project()?);
        let tool = &ToolSpec { subject: whole.subject, ..tool.clone() };
        let mut entry = ProjectEntry::to_install(tool, &request, config, &list.file, &self.suffix)?;
        let before = list.entry(&entry.name);
        entry.name = before.map_or(entry.name, |before| before.name.clone());
        // Without the index that it came from, it would be a public package of the same name.
        let indexes = before
            .filter(|before| before.from == entry.from && !request.pypi.is_empty())
            .map(|before| &before.install.settings);
        for (name, value) in indexes.into_iter().flatten().filter(|(name, _)| saved::is_index_variable(name))
        {
            entry.install.settings.entry(name.clone()).or_insert_with(|| value.clone());
        }
        edit.replace(&entry)?;

        // Other packages beside it, or other commands of it, are no reason for another version.
        let is_same_release = |before: &ProjectEntry| {
            let source = |entry: &ProjectEntry| {
                let ProjectEntry { version, from, channels, install, .. } = entry.clone();
                (version, from, channels, install.settings, install.override_channels, install.folder)
            };
            source(before) == source(&entry) && request.specs.iter().all(|spec| spec.archive.is_none())
        };
        let is_local = request.pypi.locals.paths.iter().any(|local| local.sha256.is_some())
            || request.pypi.locals.has_folder();
        let goal = match before {
            _ if self.refresh => Goal::Refresh,
            Some(before) if is_same_release(before) && !request.wants_latest() && !is_local => Goal::Keep,
            _ => Goal::Renew,
        };
        installer.typed_urls = request.urls().cloned().collect();
        installer.flags.host = Some(host);
        let has_moved = installer.update(edit, &entry.name, goal, Occasion::Install)?;
        for dropped in before.iter().flat_map(|before| dropped_flags(before, &entry)) {
            events::warn(format!("{} no longer has {dropped}; install it with that to keep it", entry.name));
        }
        Ok(has_moved)
    }
}

/// What the earlier `--install` was given, and this one is not.
fn dropped_flags(before: &ProjectEntry, now: &ProjectEntry) -> Vec<String> {
    let lacks = |old: &&String| now.with.iter().all(|new| word::name(new) != word::name(old));
    let mut flags: Vec<_> = before.with.iter().filter(lacks).map(|old| format!("--with {old}")).collect();
    flags.extend(
        before.channels.iter().filter(|old| !now.channels.contains(old)).map(|old| format!("-c {old}")),
    );
    let files = before.with_files.iter().filter(|old| !now.with_files.contains(old));
    flags.extend(files.map(|old| format!("--with-file {old}")));
    let settings =
        before.install.settings.iter().filter(|(name, _)| !now.install.settings.contains_key(*name));
    flags.extend(settings.map(|(name, value)| format!("{name}={value}")));
    let switches = |entry: &ProjectEntry| {
        [
            ("--override-channels", entry.install.override_channels),
            ("--path-last", entry.path_last),
            ("--activate", entry.activation == Activation::Full),
            ("--no-activate", entry.activation == Activation::PathOnly),
        ]
    };
    let dropped = switches(before).into_iter().filter(|switch| switch.1 && !switches(now).contains(switch));
    flags.extend(dropped.map(|(flag, _)| flag.to_owned()));
    flags
}
