//! Writing locks: a script's, a `--lock-file`, or a project's.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use rattler_conda_types::Subdir;

use super::context::LazyInstallContext;
pub use super::relock::{ProjectLock, Renew, SingleLock};
use crate::lockfile::{Destination, LockFiles};
use crate::project::edit::Edit;
use crate::project::{Project, trust};
use crate::request::LockFile;
use crate::ui::changes::{self, Change};
use crate::user_file::UserFile;
use crate::{consent, events};

/// What to lock.
#[derive(Clone, Copy)]
pub enum LockTask<'a> {
    /// A tool or script with its own lock file. The given platforms replace those of the previous lock.
    Standalone { files: LockFiles<'a>, destination: Destination, is_refresh: bool },
    /// A project, changing as little as possible. The given platforms are added to the project's.
    Project(&'a Edit, &'a Project, Renew<'a>),
}

/// A lock that is solved, and not written yet.
pub enum PendingLock<'a> {
    Standalone {
        files: LockFiles<'a>,
        file: Option<UserFile>,
        lock: LockFile,
        platforms: Vec<Subdir>,
        changes: Vec<Change>,
    },
    Project(&'a Edit, ProjectLock<'a>),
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
    let edit = Edit::begin(file)?;
    let project = edit.project()?;
    let pending = solve(context, LockTask::Project(&edit, &project, renew), platforms)?;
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
        LockTask::Standalone { files, destination, is_refresh } => {
            let file = files.open_to_write(destination)?;
            let mut single = SingleLock::read(context.config, files, given)?;
            let (lock, changes) = single.solve(context, destination, is_refresh)?;
            Ok(PendingLock::Standalone { files, file, lock, platforms: single.platforms(), changes })
        }
        LockTask::Project(edit, project, renew) => {
            let mut lock = ProjectLock::read(context.config, project, given)?;
            project.entries.iter().try_for_each(|entry| lock.lock_entry(context, entry, renew))?;
            project.entries.iter().try_for_each(|entry| lock.record_commands(context, entry, renew))?;
            Ok(PendingLock::Project(edit, lock))
        }
    }
}

impl PendingLock<'_> {
    /// Says which versions would change.
    pub fn show(&self) {
        match self {
            Self::Standalone { changes, .. } | Self::Project(_, ProjectLock { changes, .. }) => {
                changes::show(changes)
            }
        }
    }

    pub fn write(&self) -> Result<()> {
        let (name, was_written, platforms) = match self {
            Self::Standalone { files, file, lock, platforms, .. } => {
                files.write(file.as_ref(), lock)?;
                (lock.name.clone(), true, platforms.clone())
            }
            Self::Project(edit, ProjectLock { project, sections, sources, .. }) => {
                let mut sources = trust::missing(project, sources.clone());
                sources.extend(project.agreed.iter().cloned());
                if !sources.is_empty() {
                    consent::give(project.folder(), sources)?;
                }
                (
                    project.lock_file().display().to_string(),
                    edit.commit(sections)?,
                    sections.platforms().collect(),
                )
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
