//! A project's tools: `conda-exec.toml`, or `[tool.conda-exec]` in `pyproject.toml`.

mod commands;
pub mod edit;
mod find;
mod new_entry;
mod parse;
pub mod sources;
mod splice;
pub mod trust;
pub mod user_list;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;

use crate::host::System;
use crate::lockfile::LockLocation;
use crate::lockfile::sections::Section;
use crate::request::{Activation, CommandName, LockAddresses, Requirement, Subject, ToolOptions, ToolSpec};
use crate::script::Script;
use crate::vars;
use crate::with_file::{self, NamedBy};
pub use find::{find, find_in, find_listing, find_of_any_owner, find_quietly, reread};

pub const FILE: &str = "conda-exec.toml";
const PYPROJECT: &str = "pyproject.toml";
const LOCK: &str = "conda-exec.lock";
const MAX_FILE_MB: u64 = 1;

/// Whose tools a list holds, which decides what they are locked for.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum ProjectKind {
    /// A team's, locked for every platform.
    #[default]
    Shared,
    /// One user's, locked for this machine as it is. Other platforms' sections are left alone.
    User,
}

#[derive(Default)]
pub struct Project {
    pub kind: ProjectKind,
    /// Absolute.
    pub file: PathBuf,
    /// As written. They replace the user's channels.
    pub channels: Vec<String>,
    /// The platforms to lock for, besides that of the machine that writes the lock.
    pub platforms: Option<Vec<Subdir>>,
    /// `[system-requirements]`
    pub system: System,
    pub entries: Vec<ProjectEntry>,
    /// The sources that the user typed in this invocation, which need no further consent.
    pub agreed: sources::Sources,
    /// The start of its lock, which has the packages' commands.
    lock_head: OnceLock<String>,
}

/// One tool, as written.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProjectEntry {
    pub name: String,
    /// `None` for any.
    pub version: Option<String>,
    pub from: Option<String>,
    pub with: Vec<String>,
    pub with_files: Vec<String>,
    /// Searched before the project's.
    pub channels: Vec<String>,
    /// Empty for all.
    pub platforms: Vec<Subdir>,
    /// Replaces the project's, key by key.
    pub system: System,
    pub activation: Activation,
    pub path_last: bool,
    pub install: user_list::InstallOptions,
    pub line: usize,
}

impl Project {
    pub fn folder(&self) -> &Path {
        self.file.parent().unwrap_or(&self.file)
    }

    pub fn lock_file(&self) -> PathBuf {
        self.file.with_file_name(LOCK)
    }

    /// Package names ignore case, so `Ruff` must not be a way round the project's ruff.
    pub fn entry(&self, name: &str) -> Option<&ProjectEntry> {
        self.entries.iter().find(|entry| entry.name.eq_ignore_ascii_case(name))
    }

    /// Parses an entry. Entries are parsed on demand, so a run pays nothing for the others, and a mistake in
    /// one does not affect the rest.
    ///
    /// Making a request reads the files that a tool names, so those need consent here. Its other sources depend on
    /// the settings, and are left to [`trust::check`].
    pub fn tool(&self, entry: &ProjectEntry) -> Result<ToolSpec> {
        Ok(self.tool_and_script(entry)?.0)
    }

    /// Only an installed tool can be a script.
    pub fn tool_and_script(&self, entry: &ProjectEntry) -> Result<(ToolSpec, Option<Script>)> {
        if self.kind == ProjectKind::Shared {
            let unread = self.parse_unread(entry)?;
            let local = sources::local(&unread);
            if local.is_empty() {
                return Ok((unread, None));
            }
            trust::require(self, local)?;
        }
        self.parse(entry, NamedBy::Entry)
    }

    /// False for an entry that needs a recipe. This takes no consent.
    pub fn is_lockable(&self, entry: &ProjectEntry) -> bool {
        self.parse_unread(entry).ok().is_none_or(|tool| tool.is_lockable())
    }

    /// The tool as far as it can be known without consent.
    fn parse_unread(&self, entry: &ProjectEntry) -> Result<ToolSpec> {
        Ok(self.parse(entry, NamedBy::Stranger(&|file| trust::may_read(self, file)))?.0)
    }

    fn parse(&self, entry: &ProjectEntry, named_by: NamedBy) -> Result<(ToolSpec, Option<Script>)> {
        let parse =
            if let NamedBy::Stranger(_) = named_by { Requirement::parse_unread } else { Requirement::parse };
        let (origin, install) = (format!("{}, line {}", self.file.display(), entry.line), &entry.install);
        let path = |written: &String| self.folder().join(vars::expand_tilde(written));
        let folder = &install.folder.as_ref().map_or_else(|| self.folder().to_owned(), path);
        let parse = |text: &String| parse(text, folder).with_context(|| origin.clone());
        let options = ToolOptions {
            activation: entry.activation,
            path_last: entry.path_last,
            ..ToolOptions::default()
        };
        let (mut tool, script) = if let Some(script) = &install.script {
            let (script, tool) = Script::read(&path(script), options).with_context(|| origin.clone())?;
            (tool, Some(script))
        } else {
            let package = entry.from.as_deref().unwrap_or(entry.base_name());
            let package = entry
                .version
                .as_ref()
                .map_or_else(|| package.into(), |version| format!("{package}@{version}"));
            let (command, channels) = (CommandName::Listed(entry.base_name().into()), self.channels.clone());
            let tool = ToolSpec::new(Subject::Package(parse(&package)?), folder);
            (ToolSpec { command, channels, options, ..tool }, None)
        };
        let channels = if install.override_channels { &mut tool.channels } else { &mut tool.extra_channels };
        channels.clone_from(&entry.channels);
        tool.system.extend(self.system.clone().into_iter().chain(entry.system.clone()));
        tool.with = entry.with.iter().map(parse).collect::<Result<_>>()?;
        tool.files.written = entry.with_files.iter().map(vars::expand_tilde).collect();
        tool.files.folder.clone_from(folder);
        with_file::read(&mut tool, named_by).with_context(|| origin.clone())?;
        tool.addresses =
            if self.kind == ProjectKind::User { LockAddresses::Real } else { LockAddresses::Portable };
        Ok((
            ToolSpec {
                platforms: entry.platforms.clone(),
                origin: (entry.line > 0).then_some(origin),
                ..tool
            },
            script,
        ))
    }

    pub fn lock_location(&self, entry: &ProjectEntry) -> LockLocation {
        LockLocation::Project { file: self.lock_file(), tool: entry.name.clone() }
    }

    pub fn section(&self, entry: &ProjectEntry, subdir: Subdir) -> Section {
        Section { file: self.lock_file(), tool: entry.name.clone(), subdir }
    }
}

impl ProjectEntry {
    pub fn runs_on(&self, subdir: Subdir) -> bool {
        self.platforms.is_empty() || self.platforms.contains(&subdir)
    }
}

/// The keys that lead to our table in a file of this name.
fn table_path(file: &Path) -> &'static [&'static str] {
    if file.ends_with(PYPROJECT) { &["tool", "conda-exec"] } else { &[] }
}
