//! Writing locks: a script's, a `--lock-file`, or a project's.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use rattler_conda_types::Subdir;

use super::context::LazyInstallContext;
use super::plans;
use super::relock;
pub use super::relock::{ProjectLock, Renew};
use crate::cache::{self, ExclusiveLock, Home};
use crate::lockfile::sections::Sections;
use crate::lockfile::{Destination, LockFiles};
use crate::project::{self, Project, trust};
use crate::request::{LockFile, Request};
use crate::ui::changes;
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

/// A lock that is solved, and not written yet.
pub enum PendingLock<'a> {
    Standalone { files: LockFiles<'a>, destination: Destination, lock: LockFile, platforms: Vec<Subdir> },
    Project(ProjectLock<'a>),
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
    match task {
        LockTask::Standalone(files, destination) => {
            files.check_destination(destination)?;
            let listed = if given.is_empty() { files.previous_platforms(destination) } else { given.into() };
            let hosts = relock::hosts(context.config, listed)?;
            let others = hosts[1..].iter().map(|host| Request::new(files.tool, context.config, host));
            let requests: Vec<_> =
                [Ok(files.request.clone())].into_iter().chain(others).collect::<Result<_>>()?;
            let plans = plans::for_lock(context.open()?, &requests)?;
            let lock = files.compose(destination, &plans)?;
            Ok(PendingLock::Standalone { files, destination, lock, platforms: plans.into_keys().collect() })
        }
        LockTask::Project(project, renew) => {
            Sections::check_destination(&project.lock_file())?;
            let mut lock = ProjectLock::read(context.config, project, given)?;
            project.entries.iter().try_for_each(|entry| lock.lock_entry(context, entry, renew))?;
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
