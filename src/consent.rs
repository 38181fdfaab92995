//! What the user has agreed to for a folder. It is stored outside the cache, so that it survives cleaning.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::config::settings;
use crate::error::Hint;
use crate::{events, os, text, user_file, vars};

/// The consent to use a folder's project file and locks, whoever owns them.
pub const OTHER_OWNERS: &str = "files there that belong to other users";

const FORMAT: u32 = 2;

#[derive(Deserialize, Serialize)]
struct Consent {
    /// Missing in the first format.
    #[serde(default)]
    format: u32,
    /// Only for people who read the file.
    project: String,
    sources: BTreeSet<String>,
}

/// Whether the user agrees to everything in this call.
pub fn is_waived() -> bool {
    settings::is_switched_on(vars::CONDA_EXEC_TRUST)
}

fn given(folder: &Path) -> BTreeSet<String> {
    read(folder).0
}

/// What the user has agreed to, and whether that was stored in the first format.
pub fn read(folder: &Path) -> (BTreeSet<String>, bool) {
    let read = || serde_json::from_slice::<Consent>(&std::fs::read(file(folder).ok()?).ok()?).ok();
    read().map(|consent| (consent.sources, consent.format < FORMAT)).unwrap_or_default()
}

/// Records consent to `sources`. Earlier consent stays, since another branch may need it.
pub fn give(folder: &Path, mut sources: BTreeSet<String>) -> Result<()> {
    let file = file(folder)?;
    sources.extend(given(folder));
    let consent = Consent { format: FORMAT, project: folder.display().to_string(), sources };
    file.parent().map(fs_err::create_dir_all).transpose()?;
    user_file::replace(&file, &serde_json::to_vec_pretty(&consent)?)
}

pub fn file(folder: &Path) -> Result<PathBuf> {
    let data = os::data_folder().context("cannot tell where your home folder is");
    let name = text::short_hash(&hex::encode(folder.as_os_str().as_encoded_bytes()));
    Ok(data.hint("set CONDA_EXEC_TRUST=1")?.join("trust-v1").join(name + ".json"))
}

/// Whether a project's file or a lock is the user's or root's, or is in a folder that the user trusts.
pub fn accepts_owner(file: &Path) -> bool {
    let is_trusted = |folder: &Path| given(folder).contains(OTHER_OWNERS);
    let is_in_trusted_folder = || {
        let Some(folder) = std::path::absolute(file).ok().and_then(|file| Some(file.parent()?.to_owned()))
        else {
            return false;
        };
        is_trusted(&folder) || dunce::canonicalize(folder).is_ok_and(|real| is_trusted(&real))
    };
    os::is_owned_by_user_or_root(file) || is_waived() || is_in_trusted_folder()
}

/// Like [`accepts_owner`], with a warning if the file is to be ignored.
pub fn accepts_owner_or_warns(file: &Path) -> bool {
    let is_accepted = accepts_owner(file);
    if !is_accepted {
        events::warn(format!("{} belongs to another user, so it is ignored; {ADVICE}", file.display()));
    }
    is_accepted
}

/// Fails if `file` exists and is one that we ignore, since writing it would lose what it holds.
pub fn check_owner(file: &Path) -> Result<()> {
    if file.exists() && !accepts_owner(file) {
        return Err(anyhow::anyhow!("{} belongs to another user", file.display()).hint(ADVICE));
    }
    Ok(())
}

const ADVICE: &str = "to use it, run `conda-exec --trust` in its folder, or set CONDA_EXEC_TRUST=1";
