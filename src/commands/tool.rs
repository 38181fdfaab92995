//! A tool or script, with its lock's location and the project that lists it.

use std::sync::Arc;

use anyhow::{Result, anyhow};

use crate::config::Config;
use crate::error::{Hint, Kind};
use crate::events;
use crate::host::Host;
use crate::lockfile::{LockFiles, LockLocation, LockfileMode};
use crate::project::{self, Project, ProjectEntry, trust};
use crate::request::{Activation, Request, Source, ToolOptions, ToolSpec};

pub struct Tool {
    pub spec: ToolSpec,
    pub lock: LockLocation,
    /// The project that lists the tool, whose sources need the user's consent.
    pub project: Option<Arc<Project>>,
}

impl Tool {
    pub fn new(spec: ToolSpec, lock: LockLocation) -> Self {
        Self { spec, lock, project: None }
    }

    pub fn unlocked(spec: ToolSpec) -> Self {
        Self::new(spec, LockLocation::Nowhere)
    }

    /// The first of `names` that the project around the working folder lists.
    pub fn find_listed(names: &[&str], options: &ToolOptions) -> Result<Option<Self>> {
        let Some(project) = project::find()?.map(Arc::new) else { return Ok(None) };
        let Some(entry) = names.iter().find_map(|name| project.entry(name)) else { return Ok(None) };
        let mut tool = Self::listed(&project, entry)?;
        let activation = Some(options.activation).filter(|typed| *typed != Activation::default());
        tool.spec.options =
            ToolOptions { activation: activation.unwrap_or(entry.activation), ..options.clone() };
        Ok(Some(tool))
    }

    pub fn listed(project: &Arc<Project>, entry: &ProjectEntry) -> Result<Self> {
        let spec = project.tool(entry)?;
        let lock = if spec.is_lockable() { project.lock_location(entry) } else { LockLocation::Nowhere };
        Ok(Self { spec, lock, project: Some(project.clone()) })
    }

    pub fn request(&self, config: &Config, host: &Host) -> Result<Request> {
        let ToolSpec { platforms, .. } = &self.spec;
        if !platforms.is_empty() && !platforms.contains(&host.subdir) {
            let platforms: Vec<_> = platforms.iter().map(|subdir| subdir.as_str()).collect();
            let error =
                anyhow!("{} is only for {}", self.spec.command_name().unwrap_or("it"), platforms.join(", "));
            return self.spec.locate_error(Err(error)).hint("--no-project runs it as if it were not listed");
        }
        Request::new(&self.spec, config, host)
    }

    pub fn check_consent(&self, config: &Config, request: &Request) -> Result<()> {
        self.project.iter().try_for_each(|project| trust::check(config, project, request))
    }

    pub fn lock_files<'a>(&'a self, request: &'a Request) -> LockFiles<'a> {
        LockFiles { location: &self.lock, tool: &self.spec, request }
    }

    /// Calls `attempt` with the request pinned by its lock. If there is no lock, or it is unusable on this
    /// machine, calls `attempt` with the unpinned request where `mode` allows that.
    pub fn with_lock<T>(
        &self,
        mode: LockfileMode,
        request: &Request,
        attempt: impl Fn(&Request) -> Result<T>,
    ) -> Result<T> {
        if let LockLocation::Installed(lock, name) = &self.lock {
            if self.spec.script().is_some() && !self.lock_files(request).matches(lock) {
                events::warn(format!(
                    "{name} asks for other packages than it was installed with; `conda-exec --install` renews them"
                ));
            }
            return attempt(&request.with_source(Source::Lock(lock.clone()))?).map_err(|error| {
                let is_lock = Kind::UnusableLock.caused(&error);
                if is_lock {
                    error.hint(format!("`conda-exec --upgrade --no-project {name}` locks it afresh"))
                } else {
                    error
                }
            });
        }
        if let Some(lock) = self.lock_files(request).select(mode)? {
            match attempt(&request.with_source(Source::Lock(lock))?) {
                Err(error) if Kind::UnusableLock.caused(&error) => mode.warn_or_fail(error, &self.lock)?,
                outcome => return outcome,
            }
        }
        attempt(request)
    }
}
