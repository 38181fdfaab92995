//! Writing locks: a script's, a `--lock-file`, or a project's.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;

use super::context::LazyInstallContext;
use super::plans;
use crate::cache::{self, ExclusiveLock, Home};
use crate::error::{self, Kind};
use crate::host::Host;
use crate::lockfile::sections::Sections;
use crate::lockfile::{self, Destination, LockFiles};
use crate::plan::{Plan, Versions};
use crate::project::sources::{self, Sources};
use crate::project::{self, Project, ProjectEntry, trust};
use crate::request::{LockFile, Request, Source, ToolSpec};
use crate::ui::changes::{self, Change};
use crate::{events, text};

/// What to lock.
#[derive(Clone, Copy)]
pub enum LockTask<'a> {
    /// A tool or script with its own lock file. It is solved afresh for this machine and the given platforms,
    /// which default to those of the previous lock.
    Standalone(LockFiles<'a>, Destination),
    /// A project, changing as little as possible. The given platforms are added to the project's.
    Project(&'a Project, Renew<'a>),
}

/// The tools to solve again even though their sections of the lock are up to date.
#[derive(Clone, Copy)]
pub enum Renew<'a> {
    Nothing,
    Tool(&'a str),
    Everything,
}

/// A lock that is solved, and not written yet.
pub enum PendingLock<'a> {
    Standalone { files: LockFiles<'a>, destination: Destination, lock: LockFile, platforms: Vec<Subdir> },
    Project(ProjectLock<'a>),
}

/// A project's new lock, and how it differs from the previous one.
pub struct ProjectLock<'a> {
    project: &'a Project,
    sections: Sections,
    changes: Vec<Change>,
    /// Other locations at which the trusted sources store their files. They are trusted too.
    sources: Sources,
}

/// Locks the project against concurrent edits, and reads its file again under that lock.
pub fn begin_edit(home: &Home, file: &Path) -> Result<(ExclusiveLock, Project)> {
    let subject = format!("project-{}", text::short_hash(&file.to_string_lossy()));
    let lock = cache::lock_exclusive(home, &subject, || {
        events::status("waiting for another change to this project")
    })?;
    Ok((lock, project::reread(file)?))
}

/// Brings the lock of the project in `file` up to date, or only says what that would change. Returns the
/// project as it was locked.
pub fn update_project(
    context: &LazyInstallContext,
    file: &Path,
    renew: Renew,
    platforms: &[Subdir],
    is_dry: bool,
) -> Result<Project> {
    let (_editing, project) = begin_edit(context.home, file)?;
    let pending = solve(context, LockTask::Project(&project, renew), platforms)?;
    if is_dry {
        pending.show()
    } else {
        pending.write()?
    }
    Ok(project)
}

pub fn solve<'a>(
    context: &LazyInstallContext,
    task: LockTask<'a>,
    given: &[Subdir],
) -> Result<PendingLock<'a>> {
    let own = context.config.host()?;
    let hosts = |listed: Vec<Subdir>| -> Vec<Host> {
        let others: BTreeSet<_> =
            listed.iter().chain(given).filter(|subdir| **subdir != own.subdir).collect();
        [&own.subdir].into_iter().chain(others).map(|&subdir| Host { subdir, ..own.clone() }).collect()
    };
    match task {
        LockTask::Standalone(files, destination) => {
            files.check_destination(destination)?;
            let hosts =
                hosts(if given.is_empty() { files.previous_platforms(destination) } else { Vec::new() });
            let others = hosts[1..].iter().map(|host| Request::new(files.tool, context.config, host));
            let requests: Vec<_> =
                [Ok(files.request.clone())].into_iter().chain(others).collect::<Result<_>>()?;
            let plans = plans::for_lock(context.open()?, &requests)?;
            let lock = files.compose(destination, &plans)?;
            Ok(PendingLock::Standalone { files, destination, lock, platforms: plans.into_keys().collect() })
        }
        LockTask::Project(project, renew) => {
            Sections::check_destination(&project.lock_file())?;
            let before = Sections::read(&project.lock_file())?;
            let hosts = hosts(project.platforms.clone().unwrap_or_else(|| before.platforms().collect()));
            let mut lock = ProjectLock {
                project,
                sections: Sections::default(),
                changes: Vec::new(),
                sources: Sources::new(),
            };
            for entry in &project.entries {
                let is_renewed = match renew {
                    Renew::Nothing => false,
                    Renew::Tool(name) => entry.name.eq_ignore_ascii_case(name),
                    Renew::Everything => true,
                };
                let hosts: Vec<_> = hosts.iter().filter(|host| entry.runs_on(host.subdir)).collect();
                if !hosts.is_empty() {
                    lock.add(context, entry, &hosts, &before, is_renewed)?;
                }
            }
            Ok(PendingLock::Project(lock))
        }
    }
}

impl PendingLock<'_> {
    /// Says which versions would change.
    pub fn show(&self) {
        if let Self::Project(lock) = self {
            changes::show(&lock.changes);
        }
    }

    pub fn write(&self) -> Result<()> {
        let (name, was_written, platforms) = match self {
            Self::Standalone { files, destination, lock, platforms } => {
                files.write(*destination, lock)?;
                (lock.name.clone(), true, platforms.clone())
            }
            Self::Project(ProjectLock { project, sections, sources, .. }) => {
                let mut sources = trust::missing(project, sources.clone());
                sources.extend(project.agreed.iter().cloned());
                if !sources.is_empty() {
                    trust::give(project, sources)?;
                }
                let file = project.lock_file();
                (file.display().to_string(), sections.write(&file)?, sections.platforms().collect())
            }
        };
        self.show();
        let platforms: BTreeSet<_> = platforms.iter().map(|subdir| subdir.as_str()).collect();
        events::status(match (was_written, Vec::from_iter(platforms).join(", ")) {
            (false, _) => format!("{name} is up to date"),
            (true, platforms) if platforms.is_empty() => format!("wrote {name}"),
            (true, platforms) => format!("wrote {name} for {platforms}"),
        });
        Ok(())
    }
}

impl ProjectLock<'_> {
    /// Locks one entry: reuses its up-to-date sections in `before`, and solves for the other hosts.
    fn add(
        &mut self,
        context: &LazyInstallContext,
        entry: &ProjectEntry,
        hosts: &[&Host],
        before: &Sections,
        is_renewed: bool,
    ) -> Result<()> {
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
            let lock = before.get(&section);
            let previous =
                lock.as_ref().and_then(|lock| Some(lockfile::plan(lock, &request).ok()?.versions()));
            let version =
                previous.as_ref().and_then(|versions| version_in(&request, versions)).filter(|_| !is_renewed);
            let files = LockFiles { location, tool, request: &request };
            if let Some(lock) = lock.filter(|lock| !is_renewed && previous.is_some() && files.matches(lock)) {
                self.sections.insert(&section, lock);
                locked_version = locked_version.or(version);
            } else {
                stale_version = stale_version.or(version);
                unsolved.push((request, previous));
            }
        }

        // Prefer a version that another platform already has, so that the whole team runs the same one.
        let (mut version, mut first_solved) = (locked_version.or(stale_version), None);
        let solve_one = |(request, before): (Request, Option<Versions>)| -> Result<()> {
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
            self.sources.extend(&locked - &sources::foreign(config, &request)?);
            self.sections.insert(&project.section(entry, subdir), lock);
            let package = request.main_package().to_owned();
            self.changes.push(Change {
                tool: entry.name.clone(),
                package,
                platform: Some(subdir),
                before,
                after,
            });
            Ok(())
        };
        tool.locate_error(unsolved.into_iter().try_for_each(solve_one))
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
