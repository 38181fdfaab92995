//! `--outdated` and `--upgrade`: on a project's lock, or else on the cached and installed tools.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};

use super::tool::Tool;
use super::{Command, report_failures};
use crate::cache::{Home, lookup};
use crate::config::{Config, FlagSettings, settings};
use crate::environment::build::{self, Reuse};
use crate::environment::lock::{self, Renew};
use crate::environment::{LazyInstallContext, cached, newest_plan};
use crate::error::{self, Hint};
use crate::installed::Installed;
use crate::lockfile::LockfileMode;
use crate::net::Revalidation;
use crate::plan::Versions;
use crate::project::{self, Project, ProjectEntry};
use crate::request::{Key, Pypi, Request, Source};
use crate::ui::Format;
use crate::ui::changes::{self, Change, VersionCheck};
use crate::{events, installed, lockfile, text};

/// The tools that `--outdated` or `--upgrade` works on.
pub struct ToolSelection {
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

pub struct Outdated(pub ToolSelection, pub Format);

impl Command for Outdated {
    fn execute(&self) -> Result<i32> {
        let Self(selection, format) = self;
        let (config, home) = (Config::load(&selection.settings)?, Home::locate()?);
        let context = LazyInstallContext::new(&config, &home, Revalidation::Always);
        let outcomes = match selection.project()? {
            Some(project) => {
                let subdir = config.host()?.subdir;
                let is_selected =
                    |name: &str| selection.tool.as_ref().is_none_or(|tool| tool.eq_ignore_ascii_case(name));
                let entries =
                    project.entries.iter().filter(|entry| entry.runs_on(subdir) && is_selected(&entry.name));
                entries.filter_map(|entry| in_project(&context, &project, entry).transpose()).collect()
            }
            None => selection.for_each_cached(&context, |context, request| {
                let key = lookup::find_own(&home, request)?.key().to_string();
                Ok(VersionCheck {
                    key: Some(key),
                    ..check(context, request, cached::versions(&home, request)?)?
                })
            })?,
        };
        error::check_interrupt()?;
        changes::print_checks(&outcomes.iter().flatten().collect::<Vec<_>>(), *format)?;
        report_failures(outcomes, "checked")
    }
}

/// Checks one tool of a project. Returns `None` for a recipe, which has no releases to compare.
fn in_project(
    context: &LazyInstallContext,
    project: &Arc<Project>,
    entry: &ProjectEntry,
) -> Result<Option<VersionCheck>> {
    let (config, tool) = (context.config, Tool::listed(project, entry)?);
    if !tool.spec.is_lockable() {
        return Ok(None);
    }
    let request = tool.request(config, &config.host()?)?;
    tool.check_consent(config, &request)?;
    let in_use = tool.with_lock(LockfileMode::Prefer, &request, |request| match &request.source {
        Source::Lock(lock) => Ok(Some(lockfile::plan(lock, request)?.versions())),
        _ => cached::versions(context.home, request),
    })?;
    let check = tool.spec.locate_error(check(context, &request, in_use))?;
    Ok(Some(VersionCheck { tool: entry.name.clone(), ..check }))
}

fn check(context: &LazyInstallContext, request: &Request, in_use: Option<Versions>) -> Result<VersionCheck> {
    // Resolving PyPI packages downloads Python, which a conda package's version does not depend on.
    let pypi = if request.pypi.tool.is_some() { request.pypi.clone() } else { Pypi::default() };
    let newest = newest_plan(context.open()?, &Request { pypi, ..request.clone() })?.versions();
    let version =
        |versions: &Versions| versions.get(request.main_package()).map(|release| release.version.clone());
    let (current, newest) = (in_use.as_ref().and_then(version), version(&newest));
    Ok(VersionCheck {
        tool: request.main_package().to_owned(),
        outdated: current.is_some() && current != newest,
        current,
        newest,
        specs: request.asked(),
        key: None,
    })
}

pub struct Upgrade(pub ToolSelection);

impl Command for Upgrade {
    fn execute(&self) -> Result<i32> {
        let Self(selection) = self;
        let (config, home) = (Config::load(&selection.settings)?, Home::locate()?);
        let (context, is_dry) =
            (LazyInstallContext::new(&config, &home, Revalidation::Always), config.flag(&settings::DRY_RUN));
        if let Some(project) = selection.project()? {
            let name = selection.tool.as_deref();
            let renew = if name.is_some() { Renew::Tools(name.as_slice()) } else { Renew::Everything };
            return lock::update_project(&context, &project.file, renew, &[], is_dry).map(|_| 0);
        }
        let outcomes = selection.for_each_cached(&context, |context, request| {
            let before = cached::versions(&home, request)?;
            let after = if is_dry {
                newest_plan(context.open()?, request)?.versions()
            } else {
                let mut latest = request.clone();
                latest.pypi.latest = !request.pypi.is_empty();
                build::ensure(context.open()?, &latest, Reuse::IfLatest)?;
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
        report_failures(outcomes, "upgraded")
    }
}

impl ToolSelection {
    /// The project, unless a tool was named that it does not list.
    fn project(&self) -> Result<Option<Arc<Project>>> {
        let project = if self.scope == Scope::Cache { None } else { project::find()? };
        Ok(project
            .filter(|project| self.tool.as_ref().is_none_or(|tool| project.entry(tool).is_some()))
            .map(Arc::new))
    }

    /// The settings, request and key of an installed command outside any project. `None` for a recipe.
    fn installed_request(&self, command: &Installed, home: &Home) -> Result<Option<(Config, Request, Key)>> {
        let mut tool = command.record.tool()?;
        tool.options.settings.scalars.extend(self.settings.scalars.iter().cloned());
        let config = Config::load(&tool.options.settings)?;
        let request = Request::new(&tool, &config, &config.host()?)?;
        let key = lookup::find_own(home, &request)?.key().clone();
        Ok(tool.is_lockable().then_some((config, request, key)))
    }

    /// Calls `work` once for each environment, with the settings that its request was made under.
    fn for_each_cached<T>(
        &self,
        context: &LazyInstallContext,
        work: impl Fn(&LazyInstallContext, &Request) -> Result<T>,
    ) -> Result<Vec<Result<T>>> {
        let (LazyInstallContext { config, home, .. }, tool) = (context, self.tool.as_deref());
        let work = |context: &LazyInstallContext, request: &Request| {
            work(context, request).with_context(|| request.asked().join(" "))
        };
        let is_selected = |key: &Key| {
            tool.is_none_or(|tool| tool == key.tool() || tool == key.as_str())
                && !cached::is_script(home, key)
        };
        let mut keys: Vec<_> = home.keys().filter(is_selected).collect();
        keys.sort();
        let (mut outcomes, mut done) = (Vec::new(), Vec::new());
        for key in &keys {
            if let Some(request) = cached::request(config, home, key) {
                outcomes.push(work(context, &request));
                done.push(key.clone());
            }
            error::check_interrupt()?;
        }
        // With flags that change the key, the request would not be for the command's own environment.
        let are_flags_per_call = self.settings.scalars.iter().all(|(key, _)| key.is_per_call());
        let commands = if are_flags_per_call { installed::all() } else { Vec::new() };
        for command in commands.iter().filter(|command| tool.is_none_or(|tool| command.is_selected_by(tool)))
        {
            match self.installed_request(command, home) {
                Ok(Some((config, request, key))) if !done.contains(&key) => {
                    outcomes
                        .push(work(&LazyInstallContext::new(&config, home, Revalidation::Always), &request));
                    done.push(key);
                }
                Ok(_) => {}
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
