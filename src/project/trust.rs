//! The user's consent to a project's sources, stored outside the cache so that it survives cleaning.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};

use super::Project;
use super::sources::{self, Sources};
use crate::config::{Config, settings};
use crate::error::Hint;
use crate::request::Request;
use crate::{os, text, vars};

#[derive(Deserialize, Serialize)]
struct Consent {
    /// Only for people who read the file.
    project: String,
    sources: Sources,
}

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
        let is_waived = vars::CONDA_EXEC_TRUST.text().and_then(|text| settings::boolean(&text)) == Some(true);
        let given = given(project);
        sources.retain(|source| !is_waived && !given.contains(source) && !project.agreed.contains(source));
    }
    sources
}

pub fn given(project: &Project) -> Sources {
    let read = || serde_json::from_slice::<Consent>(&std::fs::read(file(project).ok()?).ok()?).ok();
    read().map(|consent| consent.sources).unwrap_or_default()
}

/// Records consent to `sources`. Earlier consent stays, since another branch may need it.
pub fn give(project: &Project, mut sources: Sources) -> Result<()> {
    let file = file(project)?;
    sources.extend(given(project));
    let consent = Consent { project: project.folder().display().to_string(), sources };
    file.parent().map(fs_err::create_dir_all).transpose()?;
    text::replace(&file, &serde_json::to_vec_pretty(&consent)?)
}

pub fn file(project: &Project) -> Result<PathBuf> {
    let folder = os::data_folder().context("cannot tell where your home folder is");
    let name = text::short_hash(&hex::encode(project.folder().as_os_str().as_encoded_bytes()));
    Ok(folder.hint("set CONDA_EXEC_TRUST=1")?.join("trust-v1").join(name + ".json"))
}
