//! `--outdated`

use std::sync::Arc;

use anyhow::Result;

use super::ToolSelection;
use crate::cache::{Home, lookup};
use crate::commands::installed::Installed;
use crate::commands::tool::Tool;
use crate::commands::{Command, report_failures};
use crate::config::{Config, FlagSettings};
use crate::environment::{LazyInstallContext, cached, locked_channels, newest_plan};
use crate::lockfile::LockfileMode;
use crate::lockfile::sections::Sections;
use crate::net::Revalidation;
use crate::plan::Versions;
use crate::project::{Project, ProjectEntry};
use crate::request::{Pypi, Request, Source};
use crate::resolve::if_solvable;
use crate::ui::Format;
use crate::ui::changes::{self, VersionCheck};
use crate::{error, lockfile};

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
    let mut baseline = request.on(host.baseline_for(host.subdir, &tool.spec.system));
    locked_channels::for_stock_user(config, project, &Sections::read(&project.lock_file())?, &mut baseline);
    let check = tool.spec.locate_error(check(context, &baseline, in_use))?;
    Ok(Some(VersionCheck { tool: entry.name.clone(), ..check }))
}

/// Checks an installed tool. Returns `None` for a recipe, a script or a local folder, which have no releases to compare.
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
    if request.pypi.locals.paths.iter().any(|local| local.is_folder_of(request.main_package())) {
        return Ok(None);
    }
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
