//! `--show-config`

use anyhow::Result;

use super::Command;
use crate::config::{Config, FlagSettings};
use crate::ui::{self, Format};

pub struct ShowConfig {
    pub settings: FlagSettings,
    pub format: Format,
}

impl Command for ShowConfig {
    fn execute(&self) -> Result<i32> {
        ui::settings::show(&Config::load(&self.settings)?, self.format).map(|()| 0)
    }
}
