//! `--trust`

use std::path::Path;

use anyhow::Result;

use crate::commands::Command;
use crate::config::{Config, FlagSettings, settings};
use crate::lockfile::SIDECAR_SUFFIX;
use crate::lockfile::sections::Sections;
use crate::project::{self, sources};
use crate::{consent, os, ui};

pub struct Trust {
    pub settings: FlagSettings,
}

impl Command for Trust {
    fn execute(&self) -> Result<i32> {
        let config = Config::load(&self.settings)?;
        let (project, here) = (project::find_of_any_owner()?, std::env::current_dir()?);
        let mut report = String::new();
        let has_foreign_locks = has_foreign_script_lock(&here);
        if has_foreign_locks && project.as_ref().is_none_or(|project| project.folder() != here) {
            report += &agree(&config, &here, &here, [consent::OTHER_OWNERS.into()].into())?;
        }
        if let Some(mut project) = project {
            let sections = Sections::read_of_any_owner(&project.lock_file())?;
            let mut sources = match config.flag(&settings::DRY_RUN) {
                true => sources::all(&config, &project, &sections)?,
                false => sources::all_agreed(&config, &mut project, &sections)?,
            };
            if is_foreign(&project.file)
                || is_foreign(&project.lock_file())
                || (has_foreign_locks && project.folder() == here)
            {
                sources.insert(consent::OTHER_OWNERS.into());
            }
            report += &agree(&config, &project.file, project.folder(), sources)?;
        }
        if report.is_empty() {
            return Err(super::missing("--trust needs a project"));
        }
        ui::print(&report).map(|()| 0)
    }
}

/// Records consent for `folder`, and returns what to tell the user about `subject`.
fn agree(config: &Config, subject: &Path, folder: &Path, sources: sources::Sources) -> Result<String> {
    let (subject, list) = (subject.display(), sources::list(&sources));
    if sources.is_empty() {
        return Ok(format!("{subject} uses only your channels, so there is nothing to trust.\n"));
    }
    if config.flag(&settings::DRY_RUN) {
        return Ok(format!("{subject} would be trusted with:{list}\n"));
    }
    consent::give(folder, sources)?;
    Ok(format!(
        "{subject} is trusted with:{list}\nTo take that back, delete {}\n",
        consent::file(folder)?.display()
    ))
}

fn is_foreign(file: &Path) -> bool {
    file.exists() && !os::is_owned_by_user_or_root(file)
}

fn has_foreign_script_lock(folder: &Path) -> bool {
    let mut entries = folder.read_dir().into_iter().flatten().flatten();
    entries.any(|entry| {
        entry.file_name().as_encoded_bytes().ends_with(SIDECAR_SUFFIX.as_bytes()) && is_foreign(&entry.path())
    })
}
