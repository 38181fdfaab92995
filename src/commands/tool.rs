//! A tool or script, with its lock's location and the project that lists it.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, anyhow};

use crate::cache::stamp::Stamp;
use crate::config::Config;
use crate::error::{Hint, Kind};
use crate::host::Host;
use crate::lockfile::{LockFiles, LockLocation, LockfileMode};
use crate::project::{Project, ProjectEntry, trust};
use crate::request::{Activation, CommandName, Request, Source, ToolOptions, ToolSpec};
use crate::{events, launch};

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

    /// The project's tool for `command`, if it has one. The `typed` options go on top of the entry's.
    pub fn provided(project: &Arc<Project>, command: &str, typed: &ToolOptions) -> Result<Option<Self>> {
        project.provider(command)?.map(|entry| Self::for_command(project, entry, command, typed)).transpose()
    }

    pub fn for_command(
        project: &Arc<Project>,
        entry: &ProjectEntry,
        command: &str,
        typed: &ToolOptions,
    ) -> Result<Self> {
        let mut tool = Self::listed(project, entry)?;
        if !entry.name.eq_ignore_ascii_case(command) {
            tool.spec.command = CommandName::Own(command.into());
        }
        let options = &mut tool.spec.options;
        if typed.activation != Activation::default() {
            options.activation = typed.activation;
        }
        options.path_last |= typed.path_last;
        let own = std::mem::replace(&mut options.settings, typed.settings.clone());
        options.settings.channels.extend(own.channels);
        options.settings.override_channels |= own.override_channels;
        Ok(tool)
    }

    /// Its name in its project, which need not be the command's.
    pub fn entry_name(&self) -> Option<&str> {
        if let LockLocation::Project { tool, .. } = &self.lock { Some(tool) } else { None }
    }

    /// The program to run. What a lock has said of a package's commands is checked here.
    pub fn program(&self, stamp: &Stamp, request: &Request) -> Result<PathBuf> {
        let package = request.main_package();
        let Some(project) = &self.project else { return launch::program(stamp, request) };
        let is_own = |name: &str| stamp.own_commands.iter().any(|own| own.eq_ignore_ascii_case(name));
        let name = match &self.spec.command {
            CommandName::Own(name) if !is_own(name) => name,
            _ if stamp.command(package, request.command.as_deref()).is_some()
                || stamp.own_commands.is_empty() =>
            {
                return launch::program(stamp, request);
            }
            _ => self.spec.command_name().unwrap_or(package),
        };
        // `--from` would leave the project, and so the locked version.
        let error = anyhow!(
            "package {package} has no command `{name}`; its commands are: {}",
            stamp.own_commands.join(", ")
        );
        Err(error.hint(format!(
            "call one by its name; `conda-exec --lock` records them in {}",
            project.lock_file().display()
        )))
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
            let has_files = self.spec.script().is_some() || !self.spec.files.written.is_empty();
            if has_files && !self.lock_files(request).matches(lock) {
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
                Err(error) if self.project.is_some() && Kind::WrongArchive.caused(&error) => {
                    let name = self.entry_name().unwrap_or_default();
                    return Err(error.hint(format!("if the channel has rebuilt that file, `conda-exec --upgrade {name}` locks the new one")));
                }
                outcome => return outcome,
            }
        }
        attempt(request)
    }
}
