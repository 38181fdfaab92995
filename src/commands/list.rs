//! `--list`

use std::collections::BTreeSet;

use anyhow::Result;

use super::Command;
use crate::cache::{Home, inventory};
use crate::installed;
use crate::ui::{self, Format, report};

pub struct List {
    /// A tool's name, or a key.
    pub tool: Option<String>,
    pub format: Format,
}

impl Command for List {
    fn execute(&self) -> Result<i32> {
        let home = Home::locate()?;
        let mut environments = inventory::environments(&home);
        let total = inventory::measure(&home, &mut environments);
        environments.retain(|entry| entry.is_selected_by(self.tool.as_deref()));
        if self.format == Format::Json {
            ui::print_json(&environments)
        } else {
            report::environments(&environments, self.tool.as_deref(), total, home.root())?;
            let mut commands = installed::all();
            commands.retain(|command| self.tool.as_ref().is_none_or(|tool| command.is_selected_by(tool)));
            report::commands(&commands)
        }?;
        Ok(0)
    }
}

pub struct ListPackages {
    /// A tool's name, or a key.
    pub tool: Option<String>,
    pub format: Format,
}

impl Command for ListPackages {
    fn execute(&self) -> Result<i32> {
        let home = Home::locate()?;
        let environments = inventory::environments(&home);
        let mut packages = inventory::packages(&home, &environments);
        if let Some(tool) = self.tool.as_deref() {
            let selected: BTreeSet<_> = environments
                .iter()
                .filter(|entry| entry.is_selected_by(Some(tool)))
                .map(|entry| &entry.key)
                .collect();
            packages.retain(|package| {
                package.name == tool || package.environments.iter().any(|key| selected.contains(key))
            });
        }
        if self.format == Format::Json { ui::print_json(&packages) } else { report::packages(&packages) }?;
        Ok(0)
    }
}
