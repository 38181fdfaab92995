//! `--list`

use std::collections::BTreeSet;

use anyhow::Result;

use super::Command;
use super::installed::Installed;
use crate::cache::{Home, inventory};
use crate::config::FlagSettings;
use crate::installed::Record;
use crate::request::Request;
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
            report::commands(&self.commands()?)
        }?;
        Ok(0)
    }
}

impl List {
    /// A row for each installed command, and for each listed tool that has none.
    fn commands(&self) -> Result<Vec<[String; 3]>> {
        let installed = Installed::read()?;
        let mut rows = Vec::new();
        for entry in &installed.list.entries {
            if self.tool.as_ref().is_none_or(|tool| installed.is_named(entry, tool)) {
                let version = || {
                    let (config, _) = installed.context_for(entry, &FlagSettings::default()).ok()?;
                    let request =
                        Request::new(&installed.list.tool(entry).ok()?, &config, &config.host().ok()?)
                            .ok()?;
                    let (_, mut versions) = installed.locked(entry, &request).ok()??;
                    Some(versions.remove(request.main_package()).filter(|_| !request.is_script)?.version)
                };
                let version = version().unwrap_or_else(|| "-".into());
                let mut paths: Vec<_> =
                    installed.launchers_of(entry).map(|one| one.path.display().to_string()).collect();
                paths.extend(paths.is_empty().then(|| "(not on PATH)".into()));
                rows.extend(paths.into_iter().map(|path| [path, version.clone(), entry.as_typed()]));
            }
        }
        for launcher in installed.unlisted(self.tool.as_deref()) {
            let asked =
                if let Record::Legacy(call) = &launcher.record { call.spec() } else { "(not in the list)" };
            rows.push([launcher.path.display().to_string(), "-".into(), asked.into()]);
        }
        Ok(rows)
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
