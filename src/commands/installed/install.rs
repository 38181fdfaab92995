//! `--install`

use anyhow::Result;

use super::{Goal, Installed, Installer, Occasion, migrate};
use crate::commands::{Command, report_failures};
use crate::config::{Config, FlagSettings, settings};
use crate::error::{self, Hint, Kind};
use crate::events;
use crate::project::ProjectEntry;
use crate::request::{Request, ToolSpec, word};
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
                Ok(tool) => self.install(&mut installer, &config, tool),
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
        let is_kept = |old: &&String| entry.with.iter().any(|new| word::name(new) == word::name(old));
        for dropped in before.iter().flat_map(|before| &before.with).filter(|old| !is_kept(old)) {
            events::warn(format!(
                "{} no longer has --with {dropped}; repeat that flag to keep it",
                entry.name
            ));
        }
        Ok(has_moved)
    }
}
