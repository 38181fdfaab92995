//! `--add` and `--remove`

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, anyhow, bail};

use crate::cache::Home;
use crate::commands::Command;
use crate::commands::steps::project_lock::{self, Renew};
use crate::commands::steps::workshop::LazyWorkshop;
use crate::commands::target::Call;
use crate::commands::target::project::ProjectTool;
use crate::config::{Config, FlagSettings, settings};
use crate::error::{Hint, Kind};
use crate::lockfile::sections::Sections;
use crate::net::Revalidation;
use crate::project::edit::Draft;
use crate::project::sources::{self, Sources};
use crate::project::{self, Entry, Project, typed};
use crate::request::{Request, key};
use crate::{events, os};

pub struct Add {
    pub calls: Vec<Call>,
    /// Without the `-c` channels, which go into the entries.
    pub settings: FlagSettings,
}

impl Command for Add {
    fn execute(&self) -> Result<i32> {
        let (config, home) = (Config::load(&self.settings)?, Home::locate()?);
        let file = match project::find()? {
            Some(project) => project.file,
            None => std::env::current_dir()?.join(project::FILE),
        };
        if file.exists() && !os::is_owned_by_user_or_root(&file) {
            bail!("{} belongs to another user", file.display());
        }
        let (_turn, before) = project_lock::take_turn(&home, &file)?;
        let mut draft = Draft::open(&file)?;
        // What the user has typed needs no further consent. What the file said before still does.
        let mut agreed = Sources::new();
        for call in &self.calls {
            let (mut entry, request) = entry_for(call, &config, &file)?;
            entry.name = before.entry(&entry.name).map_or(entry.name, |listed| listed.name.clone());
            draft.set(&entry)?;
            agreed.extend(sources::foreign(&config, &request)?);
        }
        let project = Arc::new(Project { agreed, ..draft.project()? });

        let workshop = LazyWorkshop::new(&config, &home, Revalidation::Always);
        let update = project_lock::solve(&workshop, &project, Renew::Nothing, &[])?;
        if config.flag(&settings::DRY_RUN) {
            update.show();
            return Ok(0);
        }
        draft.save()?;
        update.write().map(|()| 0)
    }
}

/// The entry that means in `file` what `call` means here.
fn entry_for(call: &Call, config: &Config, file: &Path) -> Result<(Entry, Request)> {
    let word = call.word.to_string_lossy();
    let (here, subdir) = (std::env::current_dir()?, config.host()?.subdir);
    let (package, version) = typed::split_version(call.from.as_deref().unwrap_or(&word));
    let as_typed = Entry {
        name: if call.from.is_some() { &word } else { package }.to_owned(),
        from: (call.from.is_some() || !key::is_tool_name(package)).then(|| package.to_owned()),
        version,
        with: call.with.clone(),
        channels: call.channels.clone(),
        ..Entry::default()
    };
    let request_in = |file: &Path, entry: &Entry| {
        let project = Arc::new(Project { file: file.to_owned(), ..Project::default() });
        ProjectTool { project, entry: entry.clone() }.request_on(config, subdir)
    };
    let meant = request_in(&here.join(project::FILE), &as_typed)?;

    let below = file.parent().and_then(|folder| here.strip_prefix(folder).ok()).unwrap_or(Path::new(""));
    let rebased = |texts: &[String]| texts.iter().map(|text| typed::rebase(text, below)).collect();
    let entry = Entry {
        name: if call.from.is_some() { as_typed.name } else { meant.key.tool().to_owned() },
        from: as_typed.from.map(|from| typed::rebase(&from, below)),
        with: rebased(&call.with),
        channels: rebased(&call.channels),
        ..as_typed
    };
    if !key::is_tool_name(&entry.name) {
        return Err(Kind::Usage.error(format!("`{word}` cannot name a command")));
    }
    if !request_in(file, &entry).is_ok_and(|request| request.asked() == meant.asked()) {
        let error = anyhow!("a path would mean something else in {}", file.display());
        return Err(error.hint("run --add in that file's folder"));
    }
    Ok((entry, meant))
}

pub struct Remove {
    pub names: Vec<String>,
    pub settings: FlagSettings,
}

impl Command for Remove {
    fn execute(&self) -> Result<i32> {
        let (config, home) = (Config::load(&self.settings)?, Home::locate()?);
        let (_turn, before) =
            project_lock::take_turn(&home, &super::require("--remove needs a project")?.file)?;
        let (file, lock_file) = (&before.file, before.lock_file());
        let mut draft = Draft::open(file)?;
        for name in &self.names {
            let name = name.split('@').next().unwrap_or(name);
            let entry = before.entry(name).ok_or_else(|| {
                let listed: Vec<_> = before.entries.iter().map(|entry| entry.name.as_str()).collect();
                anyhow!("{} does not list `{name}`", file.display())
                    .hint(format!("it lists: {}", listed.join(", ")))
            })?;
            draft.remove(&entry.name)?;
        }
        let (after, mut sections) = (draft.project()?, Sections::read(&lock_file)?);
        let was_locked = !sections.is_empty();
        sections.retain_tools(|tool| after.entry(tool).is_some());
        let names = self.names.join(", ");
        if config.flag(&settings::DRY_RUN) {
            events::status(format!("would remove {names} from {}", file.display()));
            return Ok(0);
        }
        draft.save()?;
        match (was_locked, sections.is_empty()) {
            (false, _) => {}
            (true, true) => fs_err::remove_file(&lock_file)?,
            (true, false) => _ = sections.write(&lock_file)?,
        }
        events::status(format!("removed {names} from {}", file.display()));
        Ok(0)
    }
}
