//! The names of the cached tools and of the project's commands, for shell completion.

use std::collections::BTreeSet;

use anyhow::Result;

use super::Command;
use crate::cache::Home;
use crate::environment::cached;
use crate::{host, project, ui};

pub struct CompleteTools;

impl Command for CompleteTools {
    fn execute(&self) -> Result<i32> {
        let home = Home::locate()?;
        let keys = home.keys().filter(|key| !cached::is_script(&home, key));
        let mut tools: BTreeSet<_> = keys.map(|key| format!("{}\n", key.tool())).collect();
        if let Some((project, subdir)) = project::find_quietly().zip(host::native_subdir()) {
            tools.extend(project.commands(subdir).into_iter().map(|name| format!("{name}\n")));
        }
        ui::print(&String::from_iter(tools))?;
        Ok(0)
    }
}
