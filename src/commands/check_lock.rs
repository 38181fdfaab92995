//! `--lock --locked`, and what `--lock --dry-run` says before it solves.

use anyhow::{Result, anyhow};
use rattler_conda_types::Subdir;

use super::tool::Tool;
use crate::config::Config;
use crate::environment::lock::{ProjectLock, SingleLock};
use crate::error::Hint;
use crate::events;
use crate::lockfile::LockLocation;
use crate::project::Project;
use crate::request::Request;
use crate::ui::changes::{self, Mismatch};

/// How a lock compares with what it locks, on every platform.
pub struct LockCheck {
    /// What is locked, for messages.
    subject: String,
    mismatches: Vec<Mismatch>,
    advice: String,
}

impl LockCheck {
    pub fn of_project(config: &Config, project: &Project, platforms: &[Subdir]) -> Result<Self> {
        let location = LockLocation::Project { file: project.lock_file(), tool: String::new() };
        let flags: String = platforms.iter().map(|subdir| format!(" --platform {subdir}")).collect();
        Ok(Self {
            subject: project.file.display().to_string(),
            mismatches: ProjectLock::read(config, project, platforms)?.mismatches(config)?,
            advice: location.advice(&flags),
        })
    }

    /// For a project's tool, the rest of the project does not count.
    pub fn of_tool(config: &Config, tool: &Tool, request: &Request, platforms: &[Subdir]) -> Result<Self> {
        if let Some((project, name)) = tool.project.as_ref().zip(tool.entry_name()) {
            let mut check = Self::of_project(config, project, platforms)?;
            check.mismatches.retain(|mismatch| mismatch.tool.eq_ignore_ascii_case(name));
            return Ok(Self { subject: name.into(), ..check });
        }
        let lock = SingleLock::read(config, tool.lock_files(request), platforms)?;
        Ok(Self { subject: lock.name(), mismatches: lock.mismatches(), advice: tool.lock.advice("") })
    }

    pub fn show(&self) {
        events::status(self.report());
    }

    /// Fails unless the lock fits.
    pub fn enforce(&self) -> Result<i32> {
        if !self.mismatches.is_empty() {
            return Err(anyhow!(self.report()).hint(&self.advice));
        }
        self.show();
        Ok(0)
    }

    fn report(&self) -> String {
        let verb = if self.mismatches.is_empty() { "fits" } else { "does not fit" };
        format!("the lock {verb} {}{}", self.subject, changes::list_mismatches(&self.mismatches))
    }
}
