//! Commands on PATH: copies of this program, each with a [`Record`] of its tool appended.
//!
//! A copy needs no shell and no second file, and outlives both the cache and the program that made it.

mod launcher;

use std::collections::BTreeMap;
use std::env::consts::EXE_SUFFIX;
use std::ffi::OsStr;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};

use crate::config::{FlagSettings, settings};
use crate::error::Hint;
use crate::request::{Activation, Requirement, ToolOptions, ToolSpec, word};
use crate::secret::{self, UrlKind};
use crate::vars;
pub use launcher::{CHECK_ANSWER, CHECK_FLAG, Origin};

/// The names that this program goes by.
const OWN_NAMES: [&str; 2] = ["conda-exec", "ce"];

/// A command that `--install` has put on PATH.
pub struct Installed {
    pub path: PathBuf,
    pub record: Record,
}

/// The arguments of `--install`. Later releases read stored records, so fields can only be added, with defaults.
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
    /// The record for `tool`, whose command is called `command`.
    pub fn new(tool: &ToolSpec, command: &str) -> Result<Self> {
        // Drop `@latest`, or each run would contact the channels.
        let stored =
            |one: &Requirement| secret::strip_for_storage(word::without_latest(&one.written), one.url_kind());
        let channel = |text: &String| match text.split(['/', '\\']).next() {
            Some("." | "..") => Ok(std::path::absolute(text)?.to_string_lossy().into_owned()),
            _ => Ok(secret::strip_for_storage(text, UrlKind::Channel)),
        };
        let package = stored(tool.package().context("a script cannot be installed")?);
        let flags = &tool.options.settings;
        let lasting = flags.scalars.iter().filter(|(key, _)| !key.is_per_call());
        Ok(Self {
            command: command.to_owned(),
            word: tool.command_name().unwrap_or(&package).to_owned(),
            from: tool.command_name().map(|_| package),
            with: tool.with.iter().map(stored).collect(),
            channels: flags.channels.iter().map(channel).collect::<Result<_>>()?,
            override_channels: flags.override_channels,
            settings: lasting.map(|(key, value)| (key.name.to_owned(), value.clone())).collect(),
            repodata_fns: flags.repodata_fns.clone(),
            activation: tool.options.activation,
            folder: std::env::current_dir()?,
            origin: Origin::this_program()?,
        })
    }

    pub fn tool(&self) -> Result<ToolSpec> {
        let set = |key: &&'static settings::Setting| Some((*key, self.settings.get(key.name)?.clone()));
        let settings = FlagSettings {
            scalars: settings::ALL.iter().filter_map(set).collect(),
            channels: self.channels.clone(),
            override_channels: self.override_channels,
            repodata_fns: self.repodata_fns.clone(),
        };
        Ok(ToolSpec {
            with: Requirement::parse_all(&self.with, &self.folder)?,
            options: ToolOptions { settings, activation: self.activation, ..ToolOptions::default() },
            ..ToolSpec::of_word(&self.word, self.from.as_deref(), &self.folder)?
        })
    }

    /// `rg`, installed as `ripgrep@14`, follows a project that lists either name.
    pub fn names_in_project(&self) -> [&str; 2] {
        [&self.command, word::split_version(&self.word).0]
    }
}

/// Approximately the arguments that were typed.
impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.from.as_ref().unwrap_or(&self.word))?;
        self.with.iter().try_for_each(|word| write!(f, " --with {word}"))?;
        self.channels.iter().try_for_each(|channel| write!(f, " -c {channel}"))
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

/// The installed commands, sorted by path.
pub fn all() -> Vec<Installed> {
    let entries = folder().ok().and_then(|folder| folder.read_dir().ok()).into_iter().flatten().flatten();
    let visible = entries.filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut all: Vec<_> = visible.filter_map(|entry| Installed::at(entry.path())).collect();
    all.sort_by(|one, other| one.path.cmp(&other.path));
    all
}

impl Installed {
    /// Reads the command at `path`. A symlink to a command does not count, since `--install` did not make it.
    fn at(path: PathBuf) -> Option<Self> {
        let is_file = path.symlink_metadata().is_ok_and(|file| file.is_file());
        let record = launcher::record_in(&is_file.then(|| std::fs::File::open(&path).ok())??).ok()??;
        Some(Self { path, record })
    }

    /// Chooses the path for `record`'s command. Fails if an unrelated file is there.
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

    /// Whether `name` is the command's name or its package's.
    pub fn is_selected_by(&self, name: &str) -> bool {
        let package = word::name(self.record.from.as_ref().unwrap_or(&self.record.word));
        [&self.record.command, package].iter().any(|own| own.eq_ignore_ascii_case(name))
    }
}
