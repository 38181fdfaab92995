//! `--lock` and `--prepare` without a tool.

use std::sync::Arc;

use anyhow::Result;
use rattler_conda_types::Subdir;

use crate::cache::Home;
use crate::commands::provide::{LockUse, Options, Provider, Purpose};
use crate::commands::steps::project_lock::{self, Renew};
use crate::commands::steps::workshop::LazyWorkshop;
use crate::commands::target::Target;
use crate::commands::target::project::ProjectTool;
use crate::commands::{Command, conclude};
use crate::config::{Config, FlagSettings};
use crate::lockfile::decision::Wish;
use crate::net::Revalidation;
use crate::project::Project;
use crate::{error, os, threads, ui};

const MAX_BUILDS_AT_ONCE: usize = 6;
const LACK: &str = "missing TOOL or SCRIPT";

pub struct SyncProject {
    pub settings: FlagSettings,
    pub options: Options,
}

impl Command for SyncProject {
    fn execute(&self) -> Result<i32> {
        let (config, home) = (Config::load(&self.settings)?, Home::locate()?);
        let project = super::require(LACK)?;
        match &self.options.lock {
            LockUse::Read(_) => prepare(&config, &home, &project, &self.options),
            LockUse::Write { platforms, .. } => {
                let project = self.lock(&config, &home, project, platforms)?;
                if self.options.purpose != Purpose::Prepare {
                    return Ok(0);
                }
                let lock = LockUse::Read(Wish::Require);
                prepare(&config, &home, &project, &Options { lock, refresh: false, ..self.options })
            }
        }
    }
}

impl SyncProject {
    fn lock(
        &self,
        config: &Config,
        home: &Home,
        project: Arc<Project>,
        added: &[Subdir],
    ) -> Result<Arc<Project>> {
        let (_turn, project) = project_lock::take_turn(home, &project.file)?;
        let renew = if self.options.refresh { Renew::Everything } else { Renew::Nothing };
        let workshop = LazyWorkshop::new(config, home, Revalidation::Always);
        let update = project_lock::solve(&workshop, &project, renew, added)?;
        match self.options.purpose {
            Purpose::DryRun(_) => update.show(),
            _ => update.write()?,
        }
        Ok(project)
    }
}

/// Builds this machine's tools side by side, and prints their prefixes in the file's order.
fn prepare(config: &Config, home: &Home, project: &Arc<Project>, options: &Options) -> Result<i32> {
    let subdir = config.host()?.subdir;
    let tools: Vec<_> = ProjectTool::all(project).filter(|tool| tool.entry.runs_on(subdir)).collect();
    let build = |tool: &ProjectTool| {
        let request = tool.request(config, subdir)?;
        let environment = Provider::new(config, home, tool, &request, options).environment()?;
        Ok(format!("{}\n", environment.prefix().display()))
    };
    // Each build puts back the handlers that it found, and those have to be ours until the last has ended.
    let _signals = os::Signals::catch();
    let outcomes: Vec<Result<String>> = threads::side_by_side(&tools, MAX_BUILDS_AT_ONCE, build);
    error::check_interrupt()?;

    ui::print(&outcomes.iter().flatten().map(String::as_str).collect::<String>())?;
    conclude(outcomes, "prepared")
}
