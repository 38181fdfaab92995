//! `--outdated` and `--upgrade`: on a project's lock, or else on the cached and installed tools.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};

use super::steps::build::{self, Reuse};
use super::steps::project_lock::{self, Renew};
use super::steps::workshop::LazyWorkshop;
use super::steps::{cached, dry_run};
use super::target::Target;
use super::target::project::ProjectTool;
use super::{Command, conclude, install};
use crate::cache::{Home, lookup};
use crate::config::{Config, FlagSettings, settings};
use crate::error::{self, Hint};
use crate::lockfile::decision::Wish;
use crate::net::Revalidation;
use crate::plan::Versions;
use crate::project::{self, Project};
use crate::request::{Pypi, Request, SCRIPT_TOOL, Source};
use crate::ui::Format;
use crate::ui::changes::{self, Change, Currency};
use crate::{events, installed, lockfile, text};

pub struct Selection {
    /// A tool's name, an installed command's, or a key.
    pub tool: Option<String>,
    pub scope: Scope,
    pub settings: FlagSettings,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    ProjectIfAny,
    Cache,
}

pub struct Outdated(pub Selection, pub Format);

impl Command for Outdated {
    fn execute(&self) -> Result<i32> {
        let Self(selection, format) = self;
        let (config, home) = (Config::load(&selection.settings)?, Home::locate()?);
        let workshop = LazyWorkshop::new(&config, &home, Revalidation::Always);
        let outcomes = match selection.project()? {
            Some(project) => {
                let subdir = config.host()?.subdir;
                let is_selected =
                    |name: &str| selection.tool.as_ref().is_none_or(|tool| tool.eq_ignore_ascii_case(name));
                let tools = ProjectTool::all(&project)
                    .filter(|tool| tool.entry.runs_on(subdir) && is_selected(&tool.entry.name));
                tools.filter_map(|tool| in_project(&workshop, &tool).transpose()).collect()
            }
            None => selection.for_each_cached(&workshop, |workshop, request| {
                let key = lookup::find_own(&home, request)?.key().to_string();
                Ok(Currency {
                    key: Some(key),
                    ..currency(workshop, request, cached::versions(&home, request)?)?
                })
            })?,
        };
        error::check_interrupt()?;
        changes::currency(&outcomes.iter().flatten().collect::<Vec<_>>(), *format)?;
        conclude(outcomes, "checked")
    }
}

/// `None` for a recipe, whose version is whatever its sources say.
fn in_project(workshop: &LazyWorkshop, tool: &ProjectTool) -> Result<Option<Currency>> {
    let request = tool.request(workshop.config, workshop.config.host()?.subdir)?;
    if request.needs_building() {
        return Ok(None);
    }
    tool.check_consent(workshop.config, &request)?;
    let in_use =
        tool.lock_files(&request).apply(Wish::Prefer, &request, |request| match &request.source {
            Source::Lock(lock) => Ok(Some(lockfile::plan(lock, request)?.versions())),
            _ => cached::versions(workshop.home, request),
        })?;
    let currency = currency(workshop, &request, in_use).with_context(|| tool.project.origin(&tool.entry))?;
    Ok(Some(Currency { tool: tool.entry.name.clone(), ..currency }))
}

fn currency(workshop: &LazyWorkshop, request: &Request, in_use: Option<Versions>) -> Result<Currency> {
    // Resolving PyPI packages downloads Python, which a conda package's version does not depend on.
    let pypi = if request.pypi.tool.is_some() { request.pypi.clone() } else { Pypi::default() };
    let newest = dry_run::plan(workshop.open()?, &Request { pypi, ..request.clone() })?.versions();
    let version =
        |versions: &Versions| versions.get(request.main_package()).map(|release| release.version.clone());
    let (current, newest) = (in_use.as_ref().and_then(version), version(&newest));
    Ok(Currency {
        tool: request.main_package().to_owned(),
        outdated: current.is_some() && current != newest,
        current,
        newest,
        specs: request.asked(),
        key: None,
    })
}

pub struct Upgrade(pub Selection);

impl Command for Upgrade {
    fn execute(&self) -> Result<i32> {
        let Self(selection) = self;
        let (config, home) = (Config::load(&selection.settings)?, Home::locate()?);
        let (workshop, is_dry) =
            (LazyWorkshop::new(&config, &home, Revalidation::Always), config.flag(&settings::DRY_RUN));
        if let Some(project) = selection.project()? {
            let (_turn, project) = project_lock::take_turn(&home, &project.file)?;
            let renew = selection.tool.as_deref().map_or(Renew::Everything, Renew::Tool);
            let update = project_lock::solve(&workshop, &project, renew, &[])?;
            match is_dry {
                true => update.show(),
                false => update.write()?,
            }
            return Ok(0);
        }
        let outcomes = selection.for_each_cached(&workshop, |workshop, request| {
            let before = cached::versions(&home, request)?;
            let after = if is_dry {
                dry_run::plan(workshop.open()?, request)?.versions()
            } else {
                let mut latest = request.clone();
                latest.pypi.latest = !request.pypi.is_empty();
                build::ensure(workshop.open()?, &latest, Reuse::IfLatest)?;
                cached::versions(&home, request)?.unwrap_or_default()
            };
            let package = request.main_package().to_owned();
            let change = Change { tool: package.clone(), package, platform: None, before, after };
            changes::show(std::slice::from_ref(&change));
            Ok(change)
        })?;
        if outcomes.iter().all(|outcome| outcome.as_ref().is_ok_and(Change::is_empty)) {
            events::status("nothing to upgrade");
        }
        conclude(outcomes, "upgraded")
    }
}

impl Selection {
    /// The project, unless a tool was named that it does not list.
    fn project(&self) -> Result<Option<Arc<Project>>> {
        let project = if self.scope == Scope::Cache { None } else { project::find()? };
        Ok(project
            .filter(|project| self.tool.as_ref().is_none_or(|tool| project.entry(tool).is_some()))
            .map(Arc::new))
    }

    /// Calls `work` once for each environment, with the settings that its request was made under.
    fn for_each_cached<T>(
        &self,
        workshop: &LazyWorkshop,
        work: impl Fn(&LazyWorkshop, &Request) -> Result<T>,
    ) -> Result<Vec<Result<T>>> {
        let (LazyWorkshop { config, home, .. }, tool) = (workshop, self.tool.as_deref());
        let work = |workshop: &LazyWorkshop, request: &Request| {
            work(workshop, request).with_context(|| request.asked().join(" "))
        };
        let is_selected = |key: &crate::request::Key| {
            key.tool() != SCRIPT_TOOL && tool.is_none_or(|tool| tool == key.tool() || tool == key.as_str())
        };
        let mut keys: Vec<_> = home.keys().filter(is_selected).collect();
        keys.sort();
        let (mut outcomes, mut done) = (Vec::new(), Vec::new());
        for key in &keys {
            if let Some(request) = cached::request(config, home, key) {
                outcomes.push(work(workshop, &request));
                done.push(key.clone());
            }
            error::check_interrupt()?;
        }
        // Other flags would ask for another environment than the one that the command runs.
        let are_flags_passing = self.settings.scalars.iter().all(|(key, _)| install::is_passing(key));
        let commands = if are_flags_passing { installed::all() } else { Vec::new() };
        for command in commands.iter().filter(|command| tool.is_none_or(|tool| command.is_selected_by(tool)))
        {
            let mut flags = command.record.flag_settings();
            flags.scalars.extend(self.settings.scalars.iter().cloned());
            let (config, mut call) = (Config::load(&flags)?, install::call_of(&command.record));
            call.names_in_project.clear();
            let request = call.open().and_then(|target| target.request(&config, config.host()?.subdir));
            match request.and_then(|request| Ok((lookup::find_own(home, &request)?.key().clone(), request))) {
                Ok((key, request)) if done.contains(&key) || request.needs_building() => {}
                Ok((key, request)) => {
                    outcomes.push(work(&LazyWorkshop::new(&config, home, Revalidation::Always), &request));
                    done.push(key);
                }
                Err(error) => outcomes.push(Err(error.context(command.path.display().to_string()))),
            }
            error::check_interrupt()?;
        }
        match (keys.iter().filter(|key| !done.contains(key)).count(), tool) {
            (0, Some(tool)) if outcomes.is_empty() => {
                Err(anyhow!("`{tool}` is neither cached nor installed")
                    .hint("`conda-exec --list` shows what is"))
            }
            (0, _) => Ok(outcomes),
            (others, _) => {
                let others = text::count(others, "environment");
                events::status(format!(
                    "leaving out {others} from a lock, a recipe, a file or other settings"
                ));
                Ok(outcomes)
            }
        }
    }
}
