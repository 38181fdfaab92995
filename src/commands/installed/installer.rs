//! Changing installed tools: each is locked, built, and only then written to the list.

use anyhow::{Result, anyhow};

use super::Installed;
use crate::cache::stamp::{Manifest, Stamp};
use crate::cache::{Environment, Home};
use crate::commands::provide::{LockUse, Options, Provider, Purpose};
use crate::commands::tool::Tool;
use crate::config::{FlagSettings, settings};
use crate::environment::LazyInstallContext;
use crate::environment::lock::{ProjectLock, Renew};
use crate::error::{Hint, Kind};
use crate::installed::{self, Origin, ToolRecord};
use crate::lockfile::{self, LockLocation, LockfileMode};
use crate::net::Revalidation;
use crate::plan::Plan;
use crate::project::edit::Edit;
use crate::project::{Project, ProjectEntry};
use crate::request::{Key, LockFile, Request};
use crate::secret::SafeUrl;
use crate::ui::changes;
use crate::{events, launch, os};

/// What is to become of an entry's lock.
pub enum Goal {
    /// Solve only if it does not fit the entry or this machine.
    Keep,
    Renew,
    /// Solve again, and build again whatever the result.
    Refresh,
    /// Lock these packages.
    Adopt(Plan),
}

/// Why a tool is worked on.
#[derive(Clone, Copy, PartialEq)]
pub enum Occasion {
    /// The user has named it, so it gets its commands even from other tools.
    Install,
    /// It is in the list, and PATH is to match that.
    Restore,
    /// It keeps the launchers that it has, and gets those of new commands.
    Upgrade,
}

pub struct Installer {
    pub installed: Installed,
    pub flags: FlagSettings,
    /// The URLs with the credentials that the list leaves out.
    pub typed_urls: Vec<SafeUrl>,
    /// The conda-exec that the launchers follow, if that is not this program.
    pub origin: Option<Origin>,
    /// Tools whose commands have changed without a build.
    pub edited: Vec<ToolRecord>,
    pub(super) built: Vec<Built>,
}

/// A tool that is in the list and in the cache.
pub(super) struct Built {
    pub(super) entry: ProjectEntry,
    pub(super) record: ToolRecord,
    pub(super) request: Request,
    pub(super) home: Home,
    pub(super) environment: Environment,
    /// The environment that it had.
    pub(super) previous: Option<Key>,
    pub(super) occasion: Occasion,
}

impl Installer {
    pub fn new(installed: Installed, flags: FlagSettings) -> Self {
        Self { installed, flags, typed_urls: Vec::new(), origin: None, edited: Vec::new(), built: Vec::new() }
    }

    pub fn begin_edit(&self) -> Result<Edit> {
        let file = &self.installed.list.file;
        file.parent().map(fs_err::create_dir_all).transpose()?;
        Edit::begin(file)
    }

    /// Locks and builds the entry `name` of `edit`, and then saves the list. A failure changes nothing.
    /// Returns whether the lock has moved.
    pub fn update(&mut self, mut edit: Edit, name: &str, goal: Goal, occasion: Occasion) -> Result<bool> {
        let mut list = edit.project()?;
        if occasion == Occasion::Install {
            // Errors are not to cite a line that has not been written.
            list.entries.iter_mut().filter(|entry| entry.name == name).for_each(|entry| entry.line = 0);
        }
        let entry =
            list.entry(name).ok_or_else(|| anyhow!("{} no longer lists {name}", list.file.display()))?;
        let (mut config, home) = self.installed.context_for(entry, &self.flags)?;
        config.typed_urls.clone_from(&self.typed_urls);
        let mut tool = Tool::unlocked(list.tool(entry)?);
        let request = tool.request(&config, &config.host()?)?;

        let (is_kept, is_renewed) = (matches!(goal, Goal::Keep), matches!(goal, Goal::Renew | Goal::Refresh));
        // Its lock does not show when a local folder has changed.
        let refresh = matches!(goal, Goal::Refresh)
            || (is_renewed && request.pypi.locals.has_folder())
            || (is_renewed && occasion == Occasion::Upgrade && !tool.spec.is_lockable());
        let previous = self.installed.key_of(entry);
        let version_of = |key: &Key| Some(Manifest::read(&home.prefix(key))?.version);
        let old_version = previous.as_ref().and_then(version_of);
        let mut lock = ProjectLock::read(&config, &list, &[])?;
        let solve = |lock: &mut ProjectLock, renew: Renew| {
            lock.lock_entry(&LazyInstallContext::new(&config, &home, Revalidation::Always), entry, renew)?;
            // A first version is said with the build, and there is only one platform.
            lock.changes.retain(|change| change.before.is_some());
            lock.changes.iter_mut().for_each(|change| change.platform = None);
            anyhow::Ok(())
        };
        let plan =
            if let Goal::Adopt(plan) = goal { Some(plan) } else { scripts_own_plan(&list, entry, &request)? };
        match plan {
            _ if !tool.spec.is_lockable() => {}
            Some(plan) => lock.adopt(entry, &tool.spec, &request, plan)?,
            None if is_renewed => solve(&mut lock, Renew::Tools(&[name]))?,
            None => solve(&mut lock, Renew::Nothing)?,
        }
        let mut has_moved = lock.changes.iter().any(|change| !change.is_empty());
        if config.flag(&settings::DRY_RUN) {
            changes::show(&lock.changes);
            return Ok(has_moved);
        }

        let mut build = |lock: &ProjectLock| {
            let section = lock.sections.get(&list.section(entry, request.rules.host.subdir));
            let section = section.map(|section| LockFile { urls: lock.urls.clone(), ..section });
            let mode = if section.is_some() { LockfileMode::Require } else { LockfileMode::Ignore };
            tool.lock = section
                .map_or(LockLocation::Nowhere, |section| LockLocation::Installed(section, name.into()));
            let options =
                Options { purpose: Purpose::Prepare, refresh, no_cache: false, lock: LockUse::Read(mode) };
            Provider::new(&config, &home, &tool, &request, &options).environment()
        };
        let environment = match build(&lock) {
            // The lock may be another machine's, or have a package that is gone.
            Err(error) if is_kept && Kind::UnusableLock.caused(&error) => {
                solve(&mut lock, Renew::Unusable)?;
                build(&lock)?
            }
            outcome => outcome?,
        };
        let host = &request.rules.host;
        let record = ToolRecord {
            name: entry.name.clone(),
            commands: commands(entry, &request, &environment.stamp)?,
            home: home.root().to_owned(),
            subdir: host.subdir.to_string(),
            overrides: host.overrides.clone(),
        };
        if occasion == Occasion::Install {
            self.make_room(&mut edit, &list, &record)?;
        }
        let listed = edit.project()?;
        lock.sections.retain(|tool, _| listed.entry(tool).is_some());
        edit.commit(&lock.sections)?;
        changes::show(&lock.changes);
        if let (false, Some(old), Some(new)) = (has_moved, old_version, version_of(&environment.key))
            && old != new
        {
            events::status(format!("{name} {old} -> {new}"));
            has_moved = true;
        }
        self.built.retain(|built| built.entry.name != entry.name);
        self.built.push(Built {
            entry: entry.clone(),
            record,
            request,
            home,
            environment,
            previous,
            occasion,
        });
        Ok(has_moved)
    }

    /// Fails if none of the tool's commands can be placed. Otherwise has the list give it all of them.
    fn make_room(&self, edit: &mut Edit, list: &Project, tool: &ToolRecord) -> Result<()> {
        let obstacles =
            tool.commands.iter().map(|command| installed::obstacle(&self.installed.folder, command));
        if let Some(obstacles) = obstacles.collect::<Option<Vec<_>>>() {
            let advice = "remove it, add --suffix TEXT, or set CONDA_EXEC_BIN_DIR to another folder";
            return Err(anyhow!(obstacles.join("; ")).hint(advice));
        }
        let mut is_later = false;
        for other in &list.entries {
            let built =
                self.built.iter().find(|built| built.entry.name == other.name).map(|built| &built.record);
            let commands = built.or(self.installed.record(other)).map_or(&[][..], |record| &record.commands);
            if other.name == tool.name {
                is_later = true;
            } else if matches!(commands, [only] if tool.commands.contains(only)) {
                edit.remove(&other.name)?;
            } else if is_later && commands.iter().any(|command| tool.commands.contains(command)) {
                edit.move_to_end(&tool.name)?;
            }
        }
        Ok(())
    }
}

/// The packages in a script's own lock, if it has one that fits.
fn scripts_own_plan(list: &Project, entry: &ProjectEntry, request: &Request) -> Result<Option<Plan>> {
    let has_additions = !entry.with.is_empty() || !entry.with_files.is_empty() || !entry.channels.is_empty();
    let ((spec, Some(script)), false) = (list.tool_and_script(entry)?, has_additions) else {
        return Ok(None);
    };
    let tool = Tool::new(spec, LockLocation::Script(script.into()));
    let lock = tool.lock_files(request).select(LockfileMode::Prefer)?;
    Ok(lock.and_then(|lock| lockfile::plan(&lock, request).ok()))
}

/// The names that an entry puts on PATH.
fn commands(entry: &ProjectEntry, request: &Request, stamp: &Stamp) -> Result<Vec<String>> {
    let name_of = |command: Option<&String>| {
        let program = launch::program(stamp, &Request { command: command.cloned(), ..request.clone() })?;
        os::command_name(&program)
            .map(str::to_owned)
            .ok_or_else(|| anyhow!("{} cannot be run", program.display()))
    };
    let mut names = match (&entry.install.commands[..], &request.command) {
        _ if request.is_script => vec![entry.base_name().to_owned()],
        ([], Some(command)) => vec![name_of(Some(command))?],
        // A metapackage's command is its dependency's.
        ([], None) => match name_of(None) {
            Err(error) if stamp.own_commands.is_empty() => return Err(error),
            main => stamp.own_commands.iter().cloned().chain(main).collect(),
        },
        // A new version may lack some of those that were picked.
        (picked, _) => {
            match picked.iter().map(|command| name_of(Some(command))).partition::<Vec<_>, _>(Result::is_ok) {
                (found, missing) if found.is_empty() => missing.into_iter().collect::<Result<_>>()?,
                (found, _) => found.into_iter().flatten().collect(),
            }
        }
    };
    names.sort();
    names.dedup();
    Ok(names.into_iter().map(|name| name + &entry.install.suffix).collect())
}
