//! Whether the user has agreed to a project's sources.

use anyhow::{Result, anyhow};

use super::Project;
use super::sources::{self, Sources};
use crate::config::Config;
use crate::consent;
use crate::error::Hint;
use crate::request::Request;

/// Fails if the request uses a source that the user has not agreed to.
pub fn check(config: &Config, project: &Project, request: &Request) -> Result<()> {
    let mut lacking = missing(project, sources::foreign(config, request)?);
    if lacking.is_empty() {
        return Ok(());
    }
    // `--trust` agrees to every tool's sources, so the user has to see them all.
    lacking.extend(missing(project, sources::all(config, project)?));
    let list: String = lacking.iter().map(|source| format!("\n    {source}")).collect();
    Err(anyhow!("{} or its lock takes packages from beyond your channels:{list}", project.file.display())
        .hint("to let them run code as you, run `conda-exec --trust` there; in CI, set CONDA_EXEC_TRUST=1"))
}

/// Those of `sources` that the user has not agreed to.
pub fn missing(project: &Project, mut sources: Sources) -> Sources {
    if !sources.is_empty() {
        let (is_waived, given) = (consent::is_waived(), consent::given(project.folder()));
        sources.retain(|source| !is_waived && !given.contains(source) && !project.agreed.contains(source));
    }
    sources
}
