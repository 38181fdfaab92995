//! `--lock` and `--prepare` without a tool.

use std::sync::Arc;

use anyhow::Result;

use crate::cache::Home;
use crate::commands::check_lock::LockCheck;
use crate::commands::provide::{LockUse, Options, Provider, Purpose};
use crate::commands::tool::Tool;
use crate::commands::{Command, report_failures};
use crate::config::{Config, FlagSettings, settings};
use crate::environment::LazyInstallContext;
use crate::environment::lock::{self, Renew};
use crate::installed::project_folder::{self, Check};
use crate::lockfile::LockfileMode;
use crate::net::Revalidation;
use crate::project::{Project, ProjectEntry};
use crate::{error, os, threads, ui};

const MAX_BUILDS_AT_ONCE: usize = 6;
const MISSING_TOOL: &str = "missing TOOL or SCRIPT";

pub struct SyncProject {
    pub settings: FlagSettings,
    pub options: Options,
}

impl Command for SyncProject {
    fn execute(&self) -> Result<i32> {
        let (config, home) = (Config::load(&self.settings)?, Home::locate()?);
        let project = super::require(MISSING_TOOL)?;
        match &self.options.lock {
            LockUse::Read(_) => prepare(&config, &home, project, &self.options),
            LockUse::Check(platforms) => LockCheck::of_project(&config, &project, platforms)?.enforce(),
            LockUse::Write { platforms, .. } => {
                let renew = if self.options.refresh { Renew::Everything } else { Renew::Unusable };
                let context = LazyInstallContext::new(&config, &home, Revalidation::Always);
                let is_dry =
                    matches!(self.options.purpose, Purpose::DryRun(_)) || config.flag(&settings::DRY_RUN);
                if is_dry {
                    LockCheck::of_project(&config, &project, platforms)?.show();
                }
                let project = lock::update_project(&context, &project.file, renew, platforms, is_dry)?;
                drop(context);
                if !is_dry {
                    super::shell::refresh(&config, &project.file);
                }
                if is_dry || self.options.purpose != Purpose::Prepare {
                    return Ok(0);
                }
                let lock = LockUse::Read(LockfileMode::Require);
                prepare(&config, &home, project, &Options { lock, refresh: false, ..self.options })
            }
        }
    }
}

/// Builds this machine's tools side by side, and prints their prefixes in the file's order.
fn prepare(config: &Config, home: &Home, project: Project, options: &Options) -> Result<i32> {
    let (project, host) = (Arc::new(project), config.host()?);
    let entries: Vec<_> = project.entries.iter().filter(|entry| entry.runs_on(host.subdir)).collect();
    let build = |entry: &&ProjectEntry| {
        let tool = Tool::listed(&project, entry)?;
        let request = tool.request(config, &host)?;
        let environment = Provider::new(config, home, &tool, &request, options).environment()?;
        Ok(format!("{}\n", environment.prefix().display()))
    };
    // An image or a read-only home then has it too.
    let _ = project_folder::ensure(&project, home, host.subdir, Check::Names);
    // Each build restores the signal handlers that it found, so catch signals until all builds end.
    let _signals = os::Signals::catch();
    let outcomes: Vec<Result<String>> = threads::parallel_map(&entries, MAX_BUILDS_AT_ONCE, build);
    error::check_interrupt()?;

    ui::print_exact(&outcomes.iter().flatten().map(String::as_str).collect::<String>())?;
    report_failures(outcomes, "prepared")
}
