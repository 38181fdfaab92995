//! Bringing launchers of format 1 into the user's list, at the versions that they have.

use std::time::SystemTime;

use anyhow::{Result, ensure};

use super::{Goal, Installed, Installer, Occasion, known_as};
use crate::cache::stamp::{Manifest, Stamp};
use crate::cache::{Home, gc_roots, lookup};
use crate::config::{Config, FlagSettings};
use crate::environment::cached;
use crate::installed::{Call, Launcher, Record};
use crate::project::{ProjectEntry, user_list};
use crate::request::{CommandName, Request};
use crate::{events, os, ui, vars};

/// Migrates the folder for commands, and returns what it then has. A command whose environment is gone has no
/// version, and is left alone unless `solves_missing`.
pub fn all(solves_missing: bool) -> Result<Installed> {
    let installed = Installed::read()?;
    let legacy: Vec<_> = installed.launchers.iter().filter_map(call_of).cloned().collect();
    if legacy.is_empty() {
        return Ok(installed);
    }
    let mut installer = Installer::new(installed, FlagSettings::default());
    for call in &legacy {
        match add(&mut installer, call, solves_missing) {
            Ok(true) => events::status(format!(
                "{} is now in {}",
                call.command,
                installer.installed.list.file.display()
            )),
            Ok(false) => {}
            Err(error) => {
                events::warn(format!("{} stays out of the list, and runs as before: {error:#}", call.command))
            }
        }
    }
    installer.finish(&|_| false)?;
    Installed::read()
}

/// Migrates the launcher that is running, without a word and without waiting. Returns its new self.
pub fn running(launcher: &Launcher) -> Option<Launcher> {
    let call = call_of(launcher).filter(|_| os::is_owned_by_user(&launcher.path))?;
    let migrate = || {
        // Under cron, this may be another home than it was installed into. An environment there that is younger
        // than the launcher has been solved afresh, and is not the version that the user has.
        let home = Home::locate()?;
        let created =
            gc_roots::key_of(&home, &launcher.path).and_then(|key| Manifest::read(&home.prefix(&key)));
        let renewed = launcher.path.metadata()?.modified()?;
        let is_fresh = created.is_some_and(|manifest| SystemTime::from(manifest.created) > renewed);
        ensure!(
            !is_fresh || vars::CONDA_EXEC_HOME.get().is_some(),
            "it may have been installed into another home"
        );
        // `--install` may be what has started us, through a package's script.
        let is_busy = |error: std::io::Error| error.kind() == std::io::ErrorKind::WouldBlock;
        ensure!(
            !user_list::file()?
                .parent()
                .is_some_and(|folder| os::try_lock_folder(folder).is_err_and(is_busy)),
            "the list is being changed"
        );
        let mut installer =
            Installer::new(Installed::in_folder(launcher.folder().to_owned())?, FlagSettings::default());
        installer.origin = Some(call.origin.clone());
        add(&mut installer, call, false)?;
        installer.finish(&|_| false)
    };
    if let Err(error) = ui::quietly(migrate) {
        events::detail(format_args!("cannot add {} to the list: {error:#}", call.command));
    }
    Launcher::at(launcher.path.clone())
}

fn call_of(launcher: &Launcher) -> Option<&Call> {
    if let (Record::Legacy(call), false) = (&launcher.record, launcher.is_renamed()) {
        Some(call)
    } else {
        None
    }
}

fn add(installer: &mut Installer, call: &Call, solves_missing: bool) -> Result<bool> {
    let (home, mut tool) = (Home::locate()?, call.tool()?);
    let config = Config::load(&tool.options.settings)?;
    let request = Request::new(&tool, &config, &config.host()?)?;
    // The environment that it last ran counts, since today's settings may lead to another.
    let path = known_as(&crate::installed::path_in(&installer.installed.folder, &call.command));
    let keys = [gc_roots::key_of(&home, &path), Some(lookup::find_own(&home, &request)?.key().clone())];
    let current = keys.into_iter().flatten().find_map(|key| {
        let prefix = home.prefix(&key);
        Some((Stamp::read(&prefix)?, cached::plan(&prefix)?, key))
    });
    if current.is_none() && !solves_missing {
        return Ok(false);
    }
    // It gave one command, so the package's others do not appear unasked.
    if !current
        .as_ref()
        .is_some_and(|(stamp, ..)| stamp.own_commands == [call.command.clone()] && call.from.is_none())
    {
        tool.command = CommandName::Exact(call.command.clone());
    }
    let mut edit = installer.begin_edit()?;
    let list = edit.project()?;
    let mut entry = ProjectEntry::to_install(&tool, &request, &config, &list.file, "")?;
    entry.install.settings.retain(|name, _| name.starts_with("CONDA_"));
    let is_same = |listed: &ProjectEntry| ProjectEntry { line: 0, ..listed.clone() } == entry;
    ensure!(
        list.entry(&entry.name).is_none_or(is_same),
        "{} has another {}",
        list.file.display(),
        entry.name
    );
    edit.replace(&entry)?;
    let goal = current.map_or(Goal::Keep, |(_, plan, key)| {
        gc_roots::add(&home, &path, &key);
        Goal::Adopt(plan)
    });
    installer.update(edit, &entry.name, goal, Occasion::Upgrade).map(|_| true)
}
