//! The cached tools' names, for shell completion.

use std::collections::BTreeSet;

use anyhow::Result;

use super::Command;
use crate::cache::Home;
use crate::environment::cached;
use crate::ui;

pub struct CompleteTools;

impl Command for CompleteTools {
    fn execute(&self) -> Result<i32> {
        let home = Home::locate()?;
        let keys = home.keys().filter(|key| !cached::is_script(&home, key));
        let tools: BTreeSet<_> = keys.map(|key| format!("{}\n", key.tool())).collect();
        ui::print(&String::from_iter(tools))?;
        Ok(0)
    }
}
