//! Commands on PATH: copies of this program, each with the call that it stands for at its end.
//!
//! A copy needs no shell and no second file, and outlives both the cache and the program that made it.

mod launcher;

use std::collections::BTreeMap;
use std::env::consts::EXE_SUFFIX;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};

use crate::config::{FlagSettings, settings};
use crate::error::Hint;
use crate::launch::Activation;
use crate::vars;
pub use launcher::{CHECK_ANSWER, CHECK_FLAG, Origin};

/// The names that this program goes by.
const OWN_NAMES: [&str; 2] = ["conda-exec", "ce"];

pub struct Installed {
    pub path: PathBuf,
    pub record: Record,
}

/// Users have these stored, and later releases take them over, so fields can only be added, with defaults.
#[derive(Clone, Deserialize, Serialize)]
pub struct Record {
    pub command: String,
    pub word: String,
    pub from: Option<String>,
    pub with: Vec<String>,
    pub channels: Vec<String>,
    pub override_channels: bool,
    /// What the other flags set, by conda's names.
    pub settings: BTreeMap<String, String>,
    pub repodata_fns: Vec<String>,
    pub activation: Activation,
    /// Where relative paths start.
    pub folder: PathBuf,
    pub origin: Origin,
}

impl Record {
    pub fn flag_settings(&self) -> FlagSettings {
        let set = |key: &&'static settings::Setting| Some((*key, self.settings.get(key.name)?.clone()));
        FlagSettings {
            scalars: settings::ALL.iter().filter_map(set).collect(),
            channels: self.channels.clone(),
            override_channels: self.override_channels,
            repodata_fns: self.repodata_fns.clone(),
            ..FlagSettings::default()
        }
    }

    /// As it was typed, more or less.
    pub fn spelled(&self) -> String {
        let flagged = |flag: &str, values: &[String]| -> String {
            values.iter().map(|value| format!(" {flag} {value}")).collect()
        };
        self.from.clone().unwrap_or_else(|| self.word.clone())
            + &flagged("--with", &self.with)
            + &flagged("-c", &self.channels)
    }
}

pub fn folder() -> Result<PathBuf> {
    let folder =
        vars::CONDA_EXEC_BIN_DIR.path().or_else(|| Some(vars::expand_tilde("~").join(".local").join("bin")));
    let folder =
        folder.filter(|folder| !folder.starts_with("~")).context("cannot tell where your home folder is");
    Ok(std::path::absolute(folder.hint("set CONDA_EXEC_BIN_DIR")?)?)
}

/// The installed command that this process is, given the name that it was started by.
pub fn own(started_as: &OsStr) -> Result<Option<Installed>> {
    if Path::new(started_as).file_stem().is_some_and(is_own_name) {
        return Ok(None);
    }
    launcher::own()
}

fn is_own_name(name: &OsStr) -> bool {
    OWN_NAMES.iter().any(|own| name.eq_ignore_ascii_case(own))
}

/// Those in the folder, by name.
pub fn all() -> Vec<Installed> {
    let entries = folder().ok().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
    let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut all: Vec<_> = visible.filter_map(|entry| Installed::at(entry.path())).collect();
    all.sort_by(|one, other| one.path.cmp(&other.path));
    all
}

impl Installed {
    /// A symlink to one of ours is somebody else's.
    fn at(path: PathBuf) -> Option<Self> {
        let is_file = path.symlink_metadata().is_ok_and(|file| file.is_file());
        let record = launcher::record_in(&is_file.then(|| std::fs::File::open(&path).ok())??).ok()??;
        Some(Self { path, record })
    }

    /// The place for `record`'s command, unless a file that is not ours has it.
    pub fn new(record: Record) -> Result<Self> {
        if is_own_name(record.command.as_ref()) {
            return Err(anyhow!("`{}` is conda-exec's own name", record.command));
        }
        let path = folder()?.join(format!("{}{EXE_SUFFIX}", record.command));
        if path.symlink_metadata().is_ok() && Self::at(path.clone()).is_none() {
            let error = anyhow!("{} is there already, and conda-exec did not install it", path.display());
            return Err(error.hint("remove it, or set CONDA_EXEC_BIN_DIR to another folder"));
        }
        Ok(Self { path, record })
    }

    /// Whether it goes by `name`, or is from the package of that name.
    pub fn is_selected_by(&self, name: &str) -> bool {
        let spec = self.record.from.as_ref().unwrap_or(&self.record.word);
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || "_.+-".contains(c);
        let package = spec.rsplit(':').next().and_then(|rest| rest.split(|c| !is_in_name(c)).next());
        [Some(&*self.record.command), package].into_iter().flatten().any(|own| own.eq_ignore_ascii_case(name))
    }
}
