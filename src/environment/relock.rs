//! Bringing a project's lock up to date, one entry at a time.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;

use super::context::LazyInstallContext;
use super::plans;
use crate::config::Config;
use crate::error::{self, Kind};
use crate::events;
use crate::host::Host;
use crate::lockfile::sections::Sections;
use crate::lockfile::{self, Destination, LockFiles};
use crate::plan::{Plan, Versions};
use crate::project::sources::{self, Sources};
use crate::project::{Project, ProjectEntry, ProjectKind, trust};
use crate::request::{Request, Source, ToolSpec};
use crate::ui::changes::Change;

/// The tools to solve again even though their sections of the lock are up to date.
#[derive(Clone, Copy)]
pub enum Renew<'a> {
    Nothing,
    Tools(&'a [&'a str]),
    Everything,
}

/// A project's new lock, and how it differs from the previous one.
pub struct ProjectLock<'a> {
    pub project: &'a Project,
    pub sections: Sections,
    pub changes: Vec<Change>,
    /// Other locations at which the trusted sources store their files. They are trusted too.
    pub sources: Sources,
    hosts: Vec<Host>,
}

/// This machine, and then the other platforms among `listed`.
pub(super) fn hosts(config: &Config, listed: Vec<Subdir>) -> Result<Vec<Host>> {
    let own = config.host()?;
    let others: BTreeSet<_> = listed.into_iter().filter(|subdir| *subdir != own.subdir).collect();
    Ok([own.subdir].into_iter().chain(others).map(|subdir| Host { subdir, ..own.clone() }).collect())
}

impl<'a> ProjectLock<'a> {
    /// The lock as it is, less the sections that the project has no use for. `given` adds platforms.
    pub fn read(config: &Config, project: &'a Project, given: &[Subdir]) -> Result<Self> {
        let mut sections = Sections::read(&project.lock_file())?;
        let mut listed = project.platforms.clone().unwrap_or_else(|| sections.platforms().collect());
        listed.extend(given);
        let is_shared = project.kind == ProjectKind::Shared;
        let hosts = hosts(config, if is_shared { listed } else { Vec::new() })?;
        sections.retain(|tool, subdir| {
            let is_covered = !is_shared || hosts.iter().any(|host| host.subdir == subdir);
            let is_wanted = |entry: &ProjectEntry| {
                entry.runs_on(subdir) && project.tool(entry).ok().is_none_or(|tool| tool.is_lockable())
            };
            is_covered && project.entry(tool).is_some_and(is_wanted)
        });
        Ok(Self { project, sections, changes: Vec::new(), sources: Sources::new(), hosts })
    }

    /// Solves those of an entry's sections that need it. If that fails, they all stay as they were.
    pub fn lock_entry(
        &mut self,
        context: &LazyInstallContext,
        entry: &ProjectEntry,
        renew: Renew,
    ) -> Result<()> {
        let is_renewed = match renew {
            Renew::Nothing => false,
            Renew::Tools(names) => names.iter().any(|name| entry.name.eq_ignore_ascii_case(name)),
            Renew::Everything => true,
        };
        let hosts: Vec<_> = self.hosts.iter().filter(|host| entry.runs_on(host.subdir)).collect();
        if hosts.is_empty() {
            return Ok(());
        }
        let (project, config) = (self.project, context.config);
        let (tool, location) = (&project.tool(entry)?, &project.lock_location(entry));
        if !tool.is_lockable() {
            events::warn(format!("{} needs a recipe, and is left out of the lock", entry.name));
            return Ok(());
        }
        let version_in = |request: &Request, versions: &Versions| {
            Some(versions.get(request.main_package())?.version.clone())
        };
        let (mut unsolved, mut locked_version, mut stale_version) = (Vec::new(), None, None);
        for host in hosts {
            let (request, section) = (Request::new(tool, config, host)?, project.section(entry, host.subdir));
            let lock = self.sections.get(&section);
            let previous =
                lock.as_ref().and_then(|lock| Some(lockfile::plan(lock, &request).ok()?.versions()));
            let version =
                previous.as_ref().and_then(|versions| version_in(&request, versions)).filter(|_| !is_renewed);
            let files = LockFiles { location, tool, request: &request };
            if lock.is_some_and(|lock| !is_renewed && previous.is_some() && files.matches(&lock)) {
                locked_version = locked_version.or(version);
            } else {
                stale_version = stale_version.or(version);
                unsolved.push((request, previous));
            }
        }

        // Prefer a version that another platform already has, so that the whole team runs the same one.
        let (mut version, mut first_solved) = (locked_version.or(stale_version), None);
        let solve_one = |(request, before): (Request, Option<Versions>)| {
            let subdir = request.rules.host.subdir;
            trust::check(config, project, &request)?;
            let plan = solve_preferring(context, tool, &request, version.as_deref())?;
            let after = plan.versions();
            version = version_in(&request, &after);
            let got = version.clone().unwrap_or_default();
            let (first, on) = first_solved.get_or_insert((got.clone(), subdir));
            if *first != got {
                events::warn(format!(
                    "{} is locked at {first} for {on}, but at {got} for {subdir}",
                    entry.name
                ));
            }

            let files = LockFiles { location, tool, request: &request };
            let lock = files.compose(Destination::File, &BTreeMap::from([(subdir, plan)]))?;
            let locked = sources::foreign(config, &request.with_source(Source::Lock(lock.clone()))?)?;
            let sources = &locked - &sources::foreign(config, &request)?;
            let package = request.main_package().to_owned();
            let change = Change { tool: entry.name.clone(), package, platform: Some(subdir), before, after };
            Ok((project.section(entry, subdir), lock, sources, change))
        };
        let solved: Result<Vec<_>> = unsolved.into_iter().map(solve_one).collect();
        for (section, lock, sources, change) in tool.locate_error(solved)? {
            self.sections.insert(&section, lock);
            self.sources.extend(sources);
            self.changes.push(change);
        }
        Ok(())
    }
}

/// Solves with the tool at `version` if possible, and otherwise at the newest version.
fn solve_preferring(
    context: &LazyInstallContext,
    tool: &ToolSpec,
    request: &Request,
    version: Option<&str>,
) -> Result<Plan> {
    let (own, subdir) = (context.config.host()?, request.rules.host.subdir);
    let solve = |request: Request| {
        // uv resolves for another platform with a Python that runs here.
        let needs_own = !request.pypi.is_empty() && subdir != own.subdir;
        let own = needs_own.then(|| Request::new(tool, context.config, &own)).transpose()?;
        let requests: Vec<_> = own.into_iter().chain([request]).collect();
        plans::for_lock(context.open()?, &requests)?.remove(&subdir).context("there is no plan")
    };
    match version.map(|version| request.at_version(version).and_then(solve)) {
        Some(Err(error)) if !Kind::Connection.caused(&error) => error::check_interrupt()?,
        Some(outcome) => return outcome,
        None => {}
    }
    solve(request.clone())
}
