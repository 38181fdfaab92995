//! `--clean`

use anyhow::{Result, anyhow};

use super::Command;
use crate::cache::Home;
use crate::cache::clean::{self, Selection};
use crate::config::{Config, FlagSettings, settings};
use crate::error::Hint;
use crate::ui;
use crate::ui::report::{self, Intent};

pub struct Clean {
    pub tool: Option<String>,
    /// `None` is `--all`.
    pub older_than_days: Option<u32>,
    pub settings: FlagSettings,
}

impl Command for Clean {
    fn execute(&self) -> Result<i32> {
        let (config, home) = (Config::load(&self.settings)?, Home::locate()?);
        let selection = Selection { tool: self.tool.as_deref(), older_than_days: self.older_than_days };
        let plan = clean::plan(&home, selection);
        let dry_run = config.flag(&settings::DRY_RUN);
        let is_silent = ui::is_quiet() && config.flag(&settings::ALWAYS_YES) && !dry_run;
        if !is_silent {
            report::clean_plan(&plan, if dry_run { Intent::DryRun } else { Intent::Remove })?;
        }
        if plan.is_empty() || dry_run {
            return Ok(0);
        }
        if !config.flag(&settings::ALWAYS_YES) {
            match ui::confirm("Remove them?") {
                Some(true) => {}
                Some(false) => return Err(anyhow!("nothing was removed")),
                None => {
                    let error = anyhow!("nothing was removed, because there is no terminal to ask on");
                    return Err(error.hint("add -y, or set CONDA_ALWAYS_YES=true"));
                }
            }
        }
        let outcome = clean::remove(&home, selection, &plan);
        if !is_silent {
            report::cleaned(&outcome)?;
        }
        outcome.failures.into_iter().next().map_or(Ok(0), Err)
    }
}
