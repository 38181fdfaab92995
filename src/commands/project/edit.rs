//! `--add` and `--remove`

use anyhow::{Result, anyhow};

use crate::cache::Home;
use crate::commands::Command;
use crate::config::{Config, FlagSettings, settings};
use crate::environment::LazyInstallContext;
use crate::environment::lock::{self, LockTask, Renew};
use crate::error::{self, Hint};
use crate::events;
use crate::lockfile::sections::Sections;
use crate::net::Revalidation;
use crate::project::edit::Edit;
use crate::project::sources::{self, Sources};
use crate::project::{self, ProjectEntry};
use crate::request::{Request, ToolSpec, word};

pub struct Add {
    pub tools: Vec<ToolSpec>,
    /// Without the `-c` channels, which are the tools' extra channels.
    pub settings: FlagSettings,
}

impl Command for Add {
    fn execute(&self) -> Result<i32> {
        let (mut config, home) = (Config::load(&self.settings)?, Home::locate()?);
        let file = match project::find()? {
            Some(project) => project.file,
            None => std::env::current_dir()?.join(project::FILE),
        };
        let mut edit = Edit::begin(&file)?;
        let before = edit.project()?;
        // Sources typed on the command line need no consent. Those already in the file still do.
        let mut agreed = Sources::new();
        for tool in &self.tools {
            let request = Request::new(tool, &config, &config.host()?)?;
            let mut entry = ProjectEntry::for_tool(tool, &request, &config, &file)?;
            entry.name = before.entry(&entry.name).map_or(entry.name, |listed| listed.name.clone());
            edit.set(&entry)?;
            config.typed_urls.extend(request.urls().cloned());
            agreed.extend(sources::foreign(&config, &request)?);
            if !entry.with_files.is_empty() {
                agreed.extend(sources::of_typed(&config, &file, entry)?);
            }
        }
        let mut project = edit.project()?;
        project.agreed = agreed;

        let context = LazyInstallContext::new(&config, &home, Revalidation::Always);
        let update = lock::solve(&context, LockTask::Project(&edit, &project, Renew::Nothing), &[])
            .map_err(|error| error::in_mode("--add", error))?;
        if config.flag(&settings::DRY_RUN) {
            update.show();
            return Ok(0);
        }
        update.write()?;
        super::shell::refresh(&config, &file);
        Ok(0)
    }
}

pub struct Remove {
    pub names: Vec<String>,
    pub settings: FlagSettings,
}

impl Command for Remove {
    fn execute(&self) -> Result<i32> {
        let config = Config::load(&self.settings)?;
        let mut edit = Edit::begin(&super::require("--remove needs a project")?.file)?;
        let before = edit.project()?;
        let file = &before.file;
        for name in &self.names {
            let name = word::split_version(name).0;
            let entry = before.entry(name).ok_or_else(|| {
                let listed: Vec<_> = before.entries.iter().map(|entry| entry.name.as_str()).collect();
                anyhow!("{} does not list `{name}`", file.display())
                    .hint(format!("it lists: {}", listed.join(", ")))
            })?;
            edit.remove(&entry.name)?;
        }
        let (after, mut sections) = (edit.project()?, Sections::read(&before.lock_file())?);
        sections.retain(|tool, _| after.entry(tool).is_some());
        let names = self.names.join(", ");
        if config.flag(&settings::DRY_RUN) {
            events::status(format!("would remove {names} from {}", file.display()));
            return Ok(0);
        }
        edit.commit(&sections)?;
        super::shell::refresh(&config, file);
        events::status(format!("removed {names} from {}", file.display()));
        Ok(0)
    }
}
