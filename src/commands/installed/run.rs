//! Running as an installed command.

use std::ffi::OsString;
use std::sync::Arc;

use anyhow::{Result, anyhow, ensure};

use super::migrate;
use crate::cache::Home;
use crate::commands::provide::{LockUse, Options, Purpose};
use crate::commands::run::Run;
use crate::commands::tool::Tool;
use crate::config::{FlagSettings, settings};
use crate::error::{Hint, Kind};
use crate::installed::project_folder::Note;
use crate::installed::{self, Index, Launcher, Program, Record, ToolRecord};
use crate::lockfile::sections::Sections;
use crate::lockfile::{LockLocation, LockfileMode};
use crate::project::user_list::{self, Snapshot};
use crate::project::{self, Project, ProjectEntry};
use crate::request::{Activation, CommandName, LockFile, ToolOptions};
use crate::{conflict, events, os, text, vars};

/// The run that a launcher stands for. All of `arguments` are the tool's.
pub fn run_of(mut launcher: Launcher, arguments: Vec<OsString>) -> Result<Run> {
    launcher.follow_upgrade();
    launcher = migrate::running(&launcher).unwrap_or(launcher);
    let Launcher { path, record, command } = &launcher;
    let lock = LockUse::Read(LockfileMode::Prefer);
    let options = Options { purpose: Purpose::Run, refresh: false, no_cache: false, lock };
    let run =
        |tool, script, home, launcher| Run { home, launcher, ..Run::new(tool, script, arguments, options) };
    let (index, record) = match record {
        Record::Legacy(call) => {
            return Ok(
                match in_project(
                    command,
                    Some(call.package()),
                    call.from.is_some(),
                    ToolOptions { activation: call.activation, ..ToolOptions::default() },
                )? {
                    Some(tool) => run(tool, None, None, None),
                    None => run(Tool::unlocked(call.tool()?), None, None, Some(path.clone())),
                },
            );
        }
        Record::Project { .. } => {
            let (tool, home) = of_project(&launcher)?;
            return Ok(run(tool, None, home, None));
        }
        Record::User(index) => (index, installed::owner(&index.tools, command)),
    };
    let record = record.ok_or_else(|| {
        anyhow!(
            "conda-exec has installed no command called `{command}`, so {} cannot tell what to run",
            path.display()
        )
        .hint("for another name, make a symlink to the command, or install it with --suffix")
    })?;
    let is_own = os::is_owned_by_user(path);
    let home = match vars::CONDA_EXEC_HOME.get() {
        Some(_) => None,
        None if is_own => Some(Home::with_shared(&record.home)?),
        None => Some(Home::locate()?.reading_too(&record.home)?),
    };
    let (list, entry, lock) = listed(&launcher, index, record, is_own)?;
    // A name with a suffix is there to have another version than the usual one.
    let package = Some(entry.package_name())
        .filter(|_| entry.install.suffix.is_empty() && entry.install.script.is_none());
    let installed_with =
        ToolOptions { activation: entry.activation, path_last: entry.path_last, ..ToolOptions::default() };
    if let Some(tool) =
        in_project(command, package, entry.base_name() != entry.package_name(), installed_with)?
    {
        return Ok(run(tool, None, home, None));
    }

    let (mut spec, script) = list.tool_and_script(&entry).or_else(|error| {
        // The lock has their packages, so the tool outlives its files.
        let plain = ProjectEntry { with_files: Vec::new(), ..entry.clone() };
        let Some(found) = lock.as_ref().and_then(|_| list.tool_and_script(&plain).ok()) else {
            return Err(error);
        };
        events::warn(format!("{error:#}; running {command} as it was installed"));
        Ok(found)
    })?;
    if script.is_none() && spec.is_lockable() {
        spec.command =
            CommandName::Exact(command.strip_suffix(&entry.install.suffix).unwrap_or(command).into());
    }
    let scalars = vec![(&settings::IGNORE_PINNED, "true".into()), (&settings::EXCLUDE_NEWER, "false".into())];
    let scalars = if lock.is_some() { scalars } else { Vec::new() };
    let fixed =
        FlagSettings { host: Some(record.host()?), scalars, skips_bad: true, ..FlagSettings::default() };
    spec.options.settings = entry.install.flags(&fixed);
    let lock = lock.map_or(LockLocation::Nowhere, |lock| LockLocation::Installed(lock, entry.name.clone()));
    Ok(run(Tool::new(spec, lock), script.map(Arc::new), home, Some(path.clone())))
}

/// The tool that the project around the working folder has for `command`: by that name, or by its package's.
fn in_project(
    command: &str,
    package: Option<&str>,
    is_picked: bool,
    mut options: ToolOptions,
) -> Result<Option<Tool>> {
    let names: Vec<_> = [command].into_iter().chain(package).collect();
    let Some(project) = project::find_listing(&names)?.map(Arc::new) else { return Ok(None) };
    // An entry for one of the package's commands says nothing of the others.
    let by_package = package.and_then(|package| {
        project.entry(package).filter(|entry| entry.package_name().eq_ignore_ascii_case(package))
    });
    let Some(entry) = project
        .entry(command)
        .or(by_package)
        .map_or_else(|| project.provider(command), |entry| Ok(Some(entry)))?
    else {
        return Ok(None);
    };
    // Another version of the package may lack the command, as Python 3.12 lacks `python3.15`.
    if !is_picked && project.entry(command).is_none() && project.is_known_to_lack(entry, command) {
        return Ok(None);
    }
    if entry.activation != Activation::default() {
        options.activation = entry.activation;
    }
    let mut tool = Tool::for_command(&project, entry, command, &options)?;
    // The user has picked this command, so it may be a dependency's.
    if let (CommandName::Own(name), Some(_)) = (&tool.spec.command, by_package) {
        tool.spec.command = CommandName::Exact(name.clone());
    }
    Ok(Some(tool))
}

/// The tool that one of a project's launchers stands for, and the home to use if not the caller's.
fn of_project(launcher: &Launcher) -> Result<(Tool, Option<Home>)> {
    let (path, command) = (launcher.path.display(), &launcher.command);
    let advice = "`conda-exec --which` in the project prints its folder of commands";
    let note = Note::read(launcher.folder())
        .ok_or_else(|| anyhow!("{path} has been moved out of its folder").hint(advice))?;
    let project = project::find_in(&note.project)?.map(Arc::new);
    let project = project.ok_or_else(|| {
        anyhow!("{path} is for the project in {}, which is not there", note.project.display())
    })?;
    let home = vars::CONDA_EXEC_HOME.get().is_none().then(|| Home::with_shared(&note.home)).transpose()?;
    let tool = Tool::provided(&project, command, &ToolOptions::default())?.ok_or_else(|| {
        let error = Kind::NotFound.error(format!("{} no longer has `{command}`", project.file.display()));
        error.hint("`conda-exec --which` there brings its folder of commands up to date")
    })?;
    Ok((tool, home))
}

/// The tool's entry and lock: from the user's files, or else from the launcher's copy of them. That copy serves
/// other users, and keeps an installed editor or git working while those files are broken.
fn listed(
    launcher: &Launcher,
    index: &Index,
    record: &ToolRecord,
    is_own: bool,
) -> Result<(Project, ProjectEntry, Option<LockFile>)> {
    let subdir = record.host()?.subdir;
    let from_files = || -> Result<_> {
        let list = user_list::read(&index.list)?;
        let Some(entry) = list.entry(&record.name).cloned() else { return Ok(None) };
        let lock = list.section(&entry, subdir).read_lock()?;
        ensure!(
            lock.as_ref().is_none_or(|lock| !conflict::is_in(&lock.text)),
            "{} has a merge conflict",
            list.lock_file().display()
        );
        Ok(lock.map(|lock| (list, entry, Some(lock))))
    };
    match is_own.then(from_files) {
        Some(Ok(Some(found))) => return Ok(found),
        Some(Err(error)) if !Kind::UnusableLock.caused(&error) => {
            events::warn(format!("{error:#}; running {} as it was installed", launcher.command))
        }
        _ => {}
    }
    let program =
        Program::open(&launcher.path).ok().filter(|now| now.record.as_ref() == Some(&launcher.record));
    let mut list = program.map_or_else(Program::running, Ok)?.attachment()?;
    let snapshot = Snapshot { lock: list.split_off(list.len().min(index.list_bytes as usize)), list };
    let list = snapshot.project(&index.list)?;
    let entry =
        list.entry(&record.name).cloned().ok_or_else(|| anyhow!("{} is damaged", launcher.path.display()))?;
    let lock = Sections::parse(&text::decode(&snapshot.lock)).get(&list.section(&entry, subdir));
    let is_lost = lock.is_none() && list.tool(&entry)?.is_lockable();
    if is_lost {
        let error = anyhow!("{} has no lock for {}", list.lock_file().display(), entry.name);
        return Err(error.hint("run `conda-exec --install`"));
    }
    Ok((list, entry, lock))
}
