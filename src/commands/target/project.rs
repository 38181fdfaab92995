//! A tool that the project around the working folder lists.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use rattler_conda_types::Subdir;

use super::{Call, Target, tool};
use crate::config::channels::{self, Channel};
use crate::config::{Config, Resolver, policy};
use crate::error::Hint;
use crate::lockfile::LockFiles;
use crate::lockfile::sections::{Section, Sections};
use crate::project::sources::{self, Sources};
use crate::project::{self, Entry, Project, trust};
use crate::request::{Request, Source};
use crate::script::Metadata;

#[derive(Clone)]
pub struct ProjectTool {
    pub project: Arc<Project>,
    pub entry: Entry,
}

pub fn open(call: &Call) -> Result<Option<Box<dyn Target + '_>>> {
    if call.names_in_project.is_empty() {
        return Ok(None);
    }
    let Some(project) = project::find()? else { return Ok(None) };
    let entry = call.names_in_project.iter().find_map(|name| project.entry(name)).cloned();
    Ok(entry.map(|entry| Box::new(ProjectTool { project: Arc::new(project), entry }) as Box<dyn Target>))
}

impl ProjectTool {
    pub fn all(project: &Arc<Project>) -> impl Iterator<Item = Self> {
        project.entries.iter().map(|entry| Self { project: project.clone(), entry: entry.clone() })
    }

    /// What it asks for on a platform, whether or not the user has agreed to that.
    pub fn wanted(&self, config: &Config, subdir: Subdir) -> Result<Request> {
        self.request_on(config, subdir).with_context(|| self.project.origin(&self.entry))
    }

    pub fn request_on(&self, config: &Config, subdir: Subdir) -> Result<Request> {
        let (entry, resolver) = (&self.entry, Resolver { config, folder: self.project.folder() });
        let (spec, channels) = (entry.spec(), self.channels(resolver)?);
        let mut request = tool::request(resolver, &entry.name, Some(&spec), &entry.with, channels)?;
        // Only the package that the user has named may stand in with a command of another name.
        if request.main_package().eq_ignore_ascii_case(&entry.name) {
            request.command = None;
        }
        request.rules.host.subdir = subdir;
        Ok(request)
    }

    fn channels(&self, resolver: Resolver) -> Result<Vec<Channel>> {
        let names = self.entry.channels.iter().chain(&self.project.channels);
        let mut found = policy::channels(resolver, names.map(String::as_str))?;
        if self.project.channels.is_empty() {
            channels::extend_unique(&mut found, policy::configured_channels(Resolver::new(resolver.config))?);
        }
        Ok(found)
    }

    pub fn section(&self, subdir: Subdir) -> Section {
        Section { file: self.project.lock_file(), tool: self.entry.name.clone(), subdir }
    }
}

impl Target for ProjectTool {
    fn request(&self, config: &Config, subdir: Subdir) -> Result<Request> {
        if !self.entry.runs_on(subdir) {
            let platforms: Vec<_> = self.entry.platforms.iter().map(|subdir| subdir.as_str()).collect();
            let (origin, name) = (self.project.origin(&self.entry), &self.entry.name);
            let error = anyhow!("{origin}: {name} is only for {}", platforms.join(", "));
            return Err(error.hint("--no-project runs it as if it were not listed"));
        }
        self.wanted(config, subdir)
    }

    /// The digest is over what is written, so that it is the same in every checkout.
    fn lock_files(&self, request: &Request) -> LockFiles<'_> {
        let contents = request.specs.iter().filter(|spec| spec.archive.is_some());
        let contents = contents.filter_map(|spec| spec.matcher.sha256.map(hex::encode));
        let metadata = Metadata {
            conda: contents.chain([self.entry.spec()]).collect(),
            channels: self.project.channels.clone(),
            ..Metadata::default()
        };
        LockFiles {
            script: None,
            file: None,
            section: Some(self.section(request.rules.host.subdir)),
            metadata,
            with: &self.entry.with,
            channels: &self.entry.channels,
        }
    }

    fn check_consent(&self, config: &Config, request: &Request) -> Result<()> {
        let mut missing = trust::missing(&self.project, sources::foreign(config, request)?);
        if missing.is_empty() {
            return Ok(());
        }
        // `--trust` agrees to every tool's sources, so the user has to see them all.
        missing.extend(trust::missing(&self.project, all_sources(config, &self.project)?));
        let list: String = missing.iter().map(|source| format!("\n    {source}")).collect();
        let file = self.project.file.display();
        Err(anyhow!("{file} or its lock takes packages from beyond your channels:{list}").hint(
            "to let them run code as you, run `conda-exec --trust` there; in CI, set CONDA_EXEC_TRUST=1",
        ))
    }

    fn as_project_tool(&self) -> Option<&ProjectTool> {
        Some(self)
    }
}

/// All that a project and its lock name beyond the user's channels, on any platform.
pub fn all_sources(config: &Config, project: &Arc<Project>) -> Result<Sources> {
    let (sections, own) = (Sections::read(&project.lock_file())?, config.host()?.subdir);
    let platforms: std::collections::BTreeSet<_> = sections.platforms().collect();
    let mut all = Sources::new();
    for tool in ProjectTool::all(project) {
        // An entry that cannot be read runs nothing, and its own run says why.
        let Ok(request) = tool.wanted(config, own) else { continue };
        all.extend(sources::foreign(config, &request)?);
        for lock in platforms.iter().filter_map(|subdir| sections.get(&tool.section(*subdir))) {
            all.extend(sources::foreign(config, &request.with_source(Source::Lock(lock))?)?);
        }
    }
    Ok(all)
}
