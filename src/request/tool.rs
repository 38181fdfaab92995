//! The one description of a tool. The command line, a project's entry, a script's block, a launcher of
//! format 1 and a cached environment's manifest each have a parser that produces it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_conda_types::Subdir;
use serde::{Deserialize, Serialize};

use super::requirement::{Requirement, RequirementKind};
use super::script::ScriptSpec;
use crate::config::FlagSettings;
use crate::config::pypi::PipOptions;
use crate::host::System;

/// A tool or script, independent of platform and settings. With those it becomes a [`Request`](super::Request).
#[derive(Clone)]
pub struct ToolSpec {
    pub subject: Subject,
    /// Additional packages to install.
    pub with: Vec<Requirement>,
    pub files: WithFiles,
    pub command: CommandName,
    /// As written. They replace the user's configured channels.
    pub channels: Vec<String>,
    /// As written. They are searched before all others.
    pub extra_channels: Vec<String>,
    /// The base of relative paths in the channels and in a lock. Empty for the working folder.
    pub folder: PathBuf,
    /// The platforms that it is for. Empty for all.
    pub platforms: Vec<Subdir>,
    /// `[system-requirements]`, which its lock is solved for.
    pub system: System,
    pub addresses: LockAddresses,
    /// The file and line to put in front of errors.
    pub origin: Option<String>,
    pub options: ToolOptions,
}

/// The files of `--with-file` or `with-files`. Once they are read, their packages and channels are among the
/// tool's, and the rest is here.
#[derive(Clone, Default)]
pub struct WithFiles {
    /// As written, with any extras or groups.
    pub written: Vec<PathBuf>,
    /// Where their paths start, and those in `pip`. Empty for the working folder.
    pub folder: PathBuf,
    pub pip: PipOptions,
    /// Environment variables for the program.
    pub variables: Vec<(String, String)>,
    /// For each local project that is followed, a hash of what it requires.
    pub projects_require: BTreeSet<String>,
    /// Whether the files that they name are left unread.
    pub is_unread: bool,
    /// For consent: those that are outside the project.
    pub outside: Vec<PathBuf>,
    /// For consent: `pip`'s indexes and trusted hosts with the names of variables, whose values may be secret.
    pub written_indexes: Vec<String>,
    pub written_hosts: Vec<String>,
}

/// What an environment is built for.
#[derive(Clone)]
#[allow(clippy::large_enum_variant, reason = "a box would cost every hit an allocation")]
pub enum Subject {
    Package(Requirement),
    Script(Box<ScriptSpec>),
}

#[derive(Clone)]
pub enum CommandName {
    /// The command named like the package, or else the package's only command.
    Default,
    Exact(String),
    /// Like `Exact`, but it has to be the package's own and not a dependency's.
    Own(String),
    /// A project entry's name: `Default` if the package has this name, and otherwise `Exact`.
    Listed(String),
}

/// What the addresses in a tool's lock mean.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum LockAddresses {
    /// They name channels and PyPI, and each reader's settings say where those are.
    #[default]
    Portable,
    /// They are where the writer got the packages, and are read as they stand.
    Real,
}

/// What a caller can add to any tool or script.
#[derive(Clone, Default)]
pub struct ToolOptions {
    /// The highest layer of conda's settings, `-c` included.
    pub settings: FlagSettings,
    pub activation: Activation,
    /// Whether the caller's PATH stays ahead of the environment's, for the tool's children.
    pub path_last: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub enum Activation {
    PathOnly,
    /// Runs the packages' activation, then restores the caller's `CONDA_PREFIX`: uv and type checkers read it
    /// to find the user's project.
    #[default]
    Packages,
    Full,
}

impl ToolSpec {
    pub fn new(subject: Subject, folder: &Path) -> Self {
        Self {
            subject,
            with: Vec::new(),
            files: WithFiles::default(),
            command: CommandName::Default,
            channels: Vec::new(),
            extra_channels: Vec::new(),
            folder: folder.to_owned(),
            platforms: Vec::new(),
            system: System::new(),
            addresses: LockAddresses::default(),
            origin: None,
            options: ToolOptions::default(),
        }
    }

    /// `WORD`, or `--from PACKAGE WORD`, where the word names a command.
    pub fn of_word(word: &str, from: Option<&str>, folder: &Path) -> Result<Self> {
        let package = Subject::Package(Requirement::parse(from.unwrap_or(word), folder)?);
        let command = from.map_or(CommandName::Default, |_| CommandName::Exact(word.to_owned()));
        Ok(Self { command, ..Self::new(package, folder) })
    }

    /// Puts the tool's origin in front of an error.
    pub fn locate_error<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| self.origin.iter().cloned().fold(error, anyhow::Error::context))
    }

    pub fn package(&self) -> Option<&Requirement> {
        if let Subject::Package(package) = &self.subject { Some(package) } else { None }
    }

    pub fn script(&self) -> Option<&ScriptSpec> {
        if let Subject::Script(script) = &self.subject { Some(script) } else { None }
    }

    pub fn command_name(&self) -> Option<&str> {
        match &self.command {
            CommandName::Default => None,
            CommandName::Exact(name) | CommandName::Own(name) | CommandName::Listed(name) => Some(name),
        }
    }

    /// Whether the caller has added packages or channels.
    pub fn has_additions(&self) -> bool {
        !self.with.is_empty() || !self.options.settings.channels.is_empty()
    }

    /// False if the package, or one beside it, is a recipe, whose packages exist only in this cache.
    pub fn is_lockable(&self) -> bool {
        let is_recipe = |one: &Requirement| matches!(one.kind, RequirementKind::Recipe { .. });
        !self.package().into_iter().chain(&self.with).any(is_recipe)
    }
}
