//! `--trust`

use anyhow::Result;

use crate::commands::Command;
use crate::config::{Config, FlagSettings, settings};
use crate::project::{sources, trust};
use crate::ui;

pub struct Trust {
    pub settings: FlagSettings,
}

impl Command for Trust {
    fn execute(&self) -> Result<i32> {
        let config = Config::load(&self.settings)?;
        let project = super::require("--trust needs a project")?;
        let (sources, file) = (sources::all(&config, &project)?, project.file.display());
        if sources.is_empty() {
            return ui::print(&format!("{file} uses only your channels, so there is nothing to trust.\n"))
                .map(|()| 0);
        }
        let list: String = sources.iter().map(|source| format!("    {source}\n")).collect();
        if config.flag(&settings::DRY_RUN) {
            return ui::print(&format!("{file} would be trusted with:\n{list}")).map(|()| 0);
        }
        trust::give(&project, sources)?;
        let consent_file = trust::file(&project)?;
        ui::print(&format!(
            "{file} is trusted with:\n{list}To take that back, delete {}\n",
            consent_file.display()
        ))
        .map(|()| 0)
    }
}
