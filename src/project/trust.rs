//! Whether the user has agreed to a project's sources.

use std::path::Path;

use anyhow::{Result, anyhow};

use super::sources::{self, Sources};
use super::{Project, ProjectKind};
use crate::config::{Config, FlagSettings};
use crate::consent;
use crate::error::Hint;
use crate::lockfile::sections::Sections;
use crate::request::Request;

/// Fails if the request uses a source that the user has not agreed to.
pub fn check(config: &Config, project: &Project, request: &Request) -> Result<()> {
    require(project, sources::foreign(config, request)?)
}

pub(super) fn require(project: &Project, sources: Sources) -> Result<()> {
    let mut lacking = missing(project, sources);
    if lacking.is_empty() {
        return Ok(());
    }
    // `--trust` agrees to every tool's sources, so the user has to see them all.
    let (config, sections) = settings_and_lock(project)?;
    lacking.extend(missing(project, sources::all(&config, project, &sections)?));
    let list = sources::list(&lacking);
    Err(anyhow!("{} or its lock takes packages from beyond your channels:{list}", project.file.display())
        .hint("to let them run code as you, run `conda-exec --trust` there; in CI, set CONDA_EXEC_TRUST=1"))
}

/// Whether the user has agreed to a file outside the project.
pub(super) fn may_read(project: &Project, file: &Path) -> bool {
    let source = sources::of_file(file);
    project.kind == ProjectKind::User
        || consent::is_waived()
        || project.agreed.contains(&source)
        || consent::read(project.folder()).0.contains(&source)
}

/// Those of `sources` that the user has not agreed to.
pub fn missing(project: &Project, mut sources: Sources) -> Sources {
    if sources.is_empty() || project.kind == ProjectKind::User || consent::is_waived() {
        return Sources::new();
    }
    let given = given(project);
    // Consent to a place with credentials covers the place without any.
    let covers = |agreed: &String, source: &String| agreed == source || sources::place(agreed) == source;
    sources.retain(|source| !given.iter().chain(&project.agreed).any(|agreed| covers(agreed, source)));
    sources
}

/// Consent of the first format covered any credentials, and every file on a PyPI server. At its first use it
/// becomes consent to those that the project has then.
fn given(project: &Project) -> Sources {
    let (mut given, is_first_format) = consent::read(project.folder());
    if is_first_format
        && let Ok((config, sections)) = settings_and_lock(project)
        && let Ok(found) = sources::in_project(&config, project, &sections)
    {
        let covered: Vec<_> = found.into_iter().filter(|found| given.contains(&found.former)).collect();
        given.extend(covered.into_iter().map(|found| found.source));
        // If it cannot be saved, the next run works it out again.
        let _ = consent::give(project.folder(), given.clone());
    }
    given
}

/// As a plain `--trust` sees them.
fn settings_and_lock(project: &Project) -> Result<(Config, Sections)> {
    Ok((Config::load(&FlagSettings::default())?, Sections::read(&project.lock_file())?))
}
