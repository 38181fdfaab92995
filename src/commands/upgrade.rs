//! `--outdated` and `--upgrade`: on a project's lock, or else on the installed and cached tools.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};

use super::installed::{Goal, Installed, Installer, Occasion, migrate};
use super::project::shell;
use super::tool::Tool;
use super::{Command, report_failures};
use crate::cache::{Home, lookup};
use crate::config::{Config, FlagSettings, settings};
use crate::environment::build::{self, Reuse};
use crate::environment::lock::{self, LockTask, Renew};
use crate::environment::{LazyInstallContext, cached, newest_plan};
use crate::error::{self, Hint};
use crate::installed::Record;
use crate::lockfile::LockfileMode;
use crate::net::Revalidation;
use crate::plan::Versions;
use crate::project::edit::Edit;
use crate::project::{self, Project, ProjectEntry, ProjectKind};
use crate::request::{Key, Pypi, Request, Source};
use crate::resolve::if_solvable;
use crate::ui::Format;
use crate::ui::changes::{self, Change, VersionCheck};
use crate::{events, lockfile, text};

/// The tools that `--outdated` or `--upgrade` works on.
#[derive(Clone)]
pub struct ToolSelection {
    /// Tools' names, installed commands', or keys. Empty for all.
    pub tools: Vec<String>,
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
        let (listed, others) = selection.split()?;
        let mut outcomes = Vec::new();
        if let Some((project, selection)) = listed {
            let subdir = config.host()?.subdir;
            let is_selected =
                |entry: &&ProjectEntry| selection.has(|name| entry.name.eq_ignore_ascii_case(name));
            let entries = project.entries.iter().filter(|entry| entry.runs_on(subdir)).filter(is_selected);
            outcomes.extend(entries.filter_map(|entry| in_project(&context, &project, entry).transpose()));
        }
        if let Some(selection) = others {
            let installed = Installed::read()?;
            let entries = selection.entries(&installed)?;
            let check_installed =
                |entry: &ProjectEntry| of_installed(&installed, entry, &selection.settings).transpose();
            outcomes.extend(entries.iter().filter_map(check_installed));
            outcomes.extend(selection.for_each_cached(&context, &installed, |context, request| {
                let key = Some(lookup::find_own(&home, request)?.key().to_string());
                Ok(VersionCheck { key, ..check(context, request, cached::versions(&home, request)?)? })
            })?);
        }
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
    // The newest is what `--upgrade` would lock.
    let host = &request.rules.host;
    let baseline = request.on(host.baseline_for(host.subdir, &tool.spec.system));
    let check = tool.spec.locate_error(check(context, &baseline, in_use))?;
    Ok(Some(VersionCheck { tool: entry.name.clone(), ..check }))
}

/// Checks an installed tool. Returns `None` for a recipe or a script, which have no releases to compare.
fn of_installed(
    installed: &Installed,
    entry: &ProjectEntry,
    flags: &FlagSettings,
) -> Result<Option<VersionCheck>> {
    let ((config, home), tool) = (installed.context_for(entry, flags)?, installed.list.tool(entry)?);
    if !tool.is_lockable() || tool.script().is_some() {
        return Ok(None);
    }
    let request = Request::new(&tool, &config, &config.host()?)?;
    let (locked, in_use) = installed.locked(entry, &request)?.unzip();
    let context = LazyInstallContext::new(&config, &home, Revalidation::Always);
    let check = tool.locate_error(check(&context, &request, in_use))?;
    Ok(Some(VersionCheck {
        tool: entry.name.clone(),
        key: locked.map(|locked| locked.key.to_string()),
        ..check
    }))
}

fn check(context: &LazyInstallContext, request: &Request, in_use: Option<Versions>) -> Result<VersionCheck> {
    // Resolving PyPI packages downloads Python, which a conda package's version does not depend on.
    let pypi = if request.pypi.tool.is_some() { request.pypi.clone() } else { Pypi::default() };
    let newest = newest_plan(context.open()?, &Request { pypi, ..request.clone() })?.versions();
    let version =
        |versions: &Versions| versions.get(request.main_package()).map(|release| release.version.clone());
    let (current, newest) = (in_use.as_ref().and_then(version), version(&newest));
    let latest = match request.without_version()? {
        Some(any) => {
            if_solvable(newest_plan(context.open()?, &any))?.and_then(|plan| version(&plan.versions()))
        }
        None => newest.clone(),
    };
    Ok(VersionCheck {
        tool: request.main_package().to_owned(),
        outdated: current.is_some() && current != newest,
        current,
        newest,
        latest,
        specs: request.asked(),
        key: None,
    })
}

pub struct Upgrade {
    pub selection: ToolSelection,
    /// The tools that are to get another spec, with its version.
    pub versions: Vec<(String, String)>,
}

impl Command for Upgrade {
    fn execute(&self) -> Result<i32> {
        let Self { selection, versions } = self;
        let (config, home) = (Config::load(&selection.settings)?, Home::locate()?);
        let (context, is_dry) =
            (LazyInstallContext::new(&config, &home, Revalidation::Always), config.flag(&settings::DRY_RUN));
        let (listed, others) = selection.split()?;
        // Each outcome says whether something has moved.
        let mut outcomes = Vec::new();
        if let Some((project, selection)) = listed {
            let upgrade = || {
                let mut edit = Edit::begin(&project.file)?;
                for (name, version) in versions {
                    project
                        .provider(name)?
                        .iter()
                        .try_for_each(|entry| edit.set_version(&entry.name, version))?;
                }
                let (changed, names): (_, Vec<_>) =
                    (edit.project()?, selection.tools.iter().map(String::as_str).collect());
                let renew = if names.is_empty() { Renew::Everything } else { Renew::Tools(&names) };
                let pending = lock::solve(&context, LockTask::Project(&edit, &changed, renew), &[])?;
                if is_dry {
                    pending.show();
                    return Ok(true);
                }
                pending.write()?;
                shell::refresh(&config, &project.file);
                Ok(true)
            };
            outcomes.push(upgrade());
        }
        if let Some(selection) = others {
            let installed = if is_dry { Installed::read()? } else { migrate::all(true)? };
            let entries = selection.entries(&installed)?;
            let named = |name: &String| {
                Vec::from_iter(
                    installed
                        .list
                        .entries
                        .iter()
                        .filter(|entry| installed.is_named(entry, name))
                        .map(ProjectEntry::as_typed),
                )
            };
            let versions: Vec<_> = versions
                .iter()
                .filter(|(name, _)| selection.tools.contains(name))
                .map(|(name, version)| (name, named(name), version))
                .collect();
            for (name, _, version) in versions.iter().filter(|(_, specs, _)| specs.is_empty()) {
                let error =
                    anyhow!("`{name}` is neither in a project nor installed, so it has no spec to change");
                outcomes.push(Err(error.hint(format!("`conda-exec '{name}@{version}'` runs that version"))));
            }
            // A cached environment belongs to its spec, so a new spec is no upgrade of it.
            let mut cached = selection.clone();
            cached.tools.retain(|tool| versions.iter().all(|(name, ..)| *name != tool));
            if versions.is_empty() || !cached.tools.is_empty() {
                let upgrade = |context: &LazyInstallContext, request: &Request| {
                    upgrade_cached(context, request, is_dry)
                };
                outcomes.extend(cached.for_each_cached(&context, &installed, upgrade)?);
            }
            let mut installer = Installer::new(installed, selection.settings.clone());
            for entry in entries.iter().take_while(|_| error::check_interrupt().is_ok()) {
                outcomes.push(installer.begin_edit().and_then(|mut edit| {
                    let mut own = versions.iter().filter(|(_, specs, _)| specs.contains(&entry.as_typed()));
                    own.try_for_each(|(.., version)| edit.set_version(&entry.name, version))?;
                    installer.update(edit, &entry.name, Goal::Renew, Occasion::Upgrade)
                }));
            }
            installer.finish(&|_| false)?;
        }
        error::check_interrupt()?;
        if outcomes.iter().all(|has_moved| matches!(has_moved, Ok(false))) {
            events::status("nothing to upgrade");
        }
        report_failures(outcomes, "upgraded")
    }
}

fn upgrade_cached(context: &LazyInstallContext, request: &Request, is_dry: bool) -> Result<bool> {
    let before = cached::versions(context.home, request)?;
    let after = if is_dry {
        newest_plan(context.open()?, request)?.versions()
    } else {
        let mut latest = request.clone();
        latest.pypi.latest = !request.pypi.is_empty();
        let reuse = if request.pypi.locals.has_folder() { Reuse::Never } else { Reuse::IfLatest };
        build::ensure(context.open()?, &latest, reuse)?;
        cached::versions(context.home, request)?.unwrap_or_default()
    };
    let package = request.main_package().to_owned();
    let change = Change { tool: package.clone(), package, platform: None, before, after };
    changes::show(std::slice::from_ref(&change));
    Ok(!change.is_empty())
}

/// A project, and the part of a selection that it lists.
type InProject = (Arc<Project>, ToolSelection);

impl ToolSelection {
    fn has(&self, is_named: impl Fn(&str) -> bool) -> bool {
        self.tools.is_empty() || self.tools.iter().any(|name| is_named(name))
    }

    /// What concerns the project, and what is left for the installed and cached tools.
    fn split(&self) -> Result<(Option<InProject>, Option<Self>)> {
        let project = if self.scope == Scope::Cache { None } else { project::find()? };
        let Some(project) = project.filter(|project| project.kind == ProjectKind::Shared) else {
            return Ok((None, Some(self.clone())));
        };
        let (mut listed, mut others) = (Vec::new(), Vec::new());
        for name in &self.tools {
            match project.provider(name)? {
                Some(entry) => listed.push(entry.name.clone()),
                None => others.push(name.clone()),
            }
        }
        let part = |tools: Vec<String>| Self { tools, ..self.clone() };
        let in_project = (others.is_empty() || !listed.is_empty()).then(|| (Arc::new(project), part(listed)));
        Ok((in_project, (!others.is_empty()).then(|| part(others))))
    }

    /// The selected installed tools. Commands that were picked from one package stay at one version.
    fn entries(&self, installed: &Installed) -> Result<Vec<ProjectEntry>> {
        let (all, subdir) = (&installed.list.entries, Config::load(&self.settings)?.host()?.subdir);
        let is_named = |entry: &&ProjectEntry| {
            self.has(|name| {
                installed.is_named(entry, name)
                    || installed.key_of(entry).is_some_and(|key| key.as_str() == name)
            })
        };
        let named: Vec<_> = all.iter().filter(is_named).map(ProjectEntry::as_typed).collect();
        Ok(all
            .iter()
            .filter(|entry| entry.runs_on(subdir) && named.contains(&entry.as_typed()))
            .cloned()
            .collect())
    }

    /// Calls `work` once for each cached environment that is no lock's, with the settings that its request was
    /// made under. Adds an error for each name that selects nothing at all.
    fn for_each_cached<T>(
        &self,
        context: &LazyInstallContext,
        installed: &Installed,
        work: impl Fn(&LazyInstallContext, &Request) -> Result<T>,
    ) -> Result<Vec<Result<T>>> {
        let LazyInstallContext { config, home, .. } = context;
        let work = |context: &LazyInstallContext, request: &Request| {
            work(context, request).with_context(|| request.asked().join(" "))
        };
        let is_called = |key: &Key, name: &str| name == key.tool() || name == key.as_str();
        let mut keys: Vec<_> = home
            .keys()
            .filter(|key| self.has(|name| is_called(key, name)) && !cached::is_script(home, key))
            .collect();
        keys.sort();
        let (mut outcomes, mut done) = (Vec::new(), Vec::new());
        for key in &keys {
            if let Some(request) = cached::request(config, home, key) {
                outcomes.push(work(context, &request));
                done.push(key.clone());
            }
            error::check_interrupt()?;
        }
        // Launchers of format 1 that have not joined the list.
        let names: Vec<_> = self.tools.iter().map(|name| Some(name.as_str())).collect();
        for launcher in
            names.iter().chain(names.is_empty().then_some(&None)).flat_map(|name| installed.unlisted(*name))
        {
            let Record::Legacy(call) = &launcher.record else { continue };
            let mut attempt = || {
                let mut tool = call.tool()?;
                tool.options.settings.scalars.extend(self.settings.per_call().scalars);
                let config = Config::load(&tool.options.settings)?;
                let request = Request::new(&tool, &config, &config.host()?)?;
                let key = lookup::find_own(home, &request)?.key().clone();
                let is_due = tool.is_lockable() && !done.contains(&key);
                done.push(key);
                is_due
                    .then(|| work(&LazyInstallContext::new(&config, home, Revalidation::Always), &request))
                    .transpose()
            };
            outcomes.extend(attempt().transpose());
            error::check_interrupt()?;
        }
        for name in &self.tools {
            let is_known = keys.iter().any(|key| is_called(key, name))
                || installed.list.entries.iter().any(|entry| installed.is_named(entry, name))
                || installed.unlisted(Some(name)).next().is_some();
            if !is_known {
                let error = anyhow!("`{name}` is neither cached nor installed");
                outcomes.push(Err(error.hint("`conda-exec --list` shows what is")));
            }
        }
        // An installed tool's earlier versions are among those of its name.
        let installed: Vec<_> =
            installed.list.entries.iter().filter_map(|entry| installed.key_of(entry)).collect();
        let is_left_out =
            |key: &&Key| !done.contains(key) && installed.iter().all(|own| own.tool() != key.tool());
        match keys.iter().filter(is_left_out).count() {
            0 => {}
            others => events::status(format!(
                "leaving out {} from a lock, a recipe, a file or other settings",
                text::count(others, "environment")
            )),
        }
        Ok(outcomes)
    }
}
