//! `--logs`

use anyhow::Result;

use super::Command;
use crate::cache::Home;
use crate::cache::log::Log;
use crate::ui::{self, Format, report};

pub struct Logs {
    pub format: Format,
}

impl Command for Logs {
    fn execute(&self) -> Result<i32> {
        let events = Log(&Home::locate()?).events();
        if self.format == Format::Json { ui::print_json(&events) } else { report::events(&events) }?;
        Ok(0)
    }
}
