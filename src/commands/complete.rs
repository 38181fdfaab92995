//! The cached tools' names, for shell completion.

use std::collections::BTreeSet;

use anyhow::Result;

use super::Command;
use crate::cache::Home;
use crate::ui;

pub struct CompleteTools;

impl Command for CompleteTools {
    fn execute(&self) -> Result<i32> {
        let tools: BTreeSet<_> = Home::locate()?.keys().map(|key| format!("{}\n", key.tool())).collect();
        ui::print(&tools.into_iter().filter(|tool| tool != "script\n").collect::<String>())?;
        Ok(0)
    }
}
