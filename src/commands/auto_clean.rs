//! The clean-up that runs start in the background now and then.

use std::process::{self, Stdio};
use std::time::Duration;

use anyhow::Result;

use super::Command;
use crate::cache::Home;
use crate::cache::clean::{self, Selection};
use crate::cache::log::Log;
use crate::config::{Config, settings};
use crate::{events, os, vars};

pub const FLAG: &str = "--internal-auto-clean";
const TIME_LIMIT: Duration = Duration::from_secs(60);

pub struct AutoClean {
    pub days: u32,
}

impl Command for AutoClean {
    fn execute(&self) -> Result<i32> {
        os::enter_background(TIME_LIMIT);
        let home = Home::locate()?;
        let selection = Selection { tool: None, older_than_days: Some(self.days) };
        clean::remove(&home, selection, &clean::survey(&home, selection));
        Ok(0)
    }
}

/// Counts a run that wrote to the cache, and starts a clean-up in the background when one is due.
pub fn count_run(config: &Config, home: &Home) {
    if config.flag(&settings::AUTO_CLEAN)
        && Log(home).count_run(config.number(&settings::CLEAN_INTERVAL) as u64)
        && let Ok(program) = std::env::current_exe()
    {
        let mut command = process::Command::new(program);
        command.arg(FLAG).arg((config.number(&settings::CLEAN_AGE).ceil() as u32).to_string());
        command
            .env(vars::CONDA_EXEC_HOME.0, home.root())
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        if let Err(error) = os::spawn_detached(command) {
            events::detail(format_args!("cannot start the automatic clean-up: {error}"));
        }
    }
}
