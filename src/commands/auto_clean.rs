//! The periodic clean-up, which a run starts in the background.

use std::time::Duration;

use anyhow::Result;

use super::{Command, background};
use crate::cache::Home;
use crate::cache::clean::{self, Selection};
use crate::cache::log::Log;
use crate::config::{Config, settings};
use crate::{os, vars};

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
        clean::remove(&home, selection, &clean::plan(&home, selection));
        Ok(0)
    }
}

/// Counts a run that wrote to the cache, and starts a clean-up in the background when one is due.
pub fn count_run(config: &Config, home: &Home) {
    if config.flag(&settings::AUTO_CLEAN)
        && Log(home).count_run(config.number(&settings::CLEAN_INTERVAL) as u64)
    {
        let days = (config.number(&settings::CLEAN_AGE).ceil() as u32).to_string();
        background::start("the automatic clean-up", |command| {
            command.args([FLAG, &days]).env(vars::CONDA_EXEC_HOME.0, home.root())
        });
    }
}
