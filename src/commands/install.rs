//! `--install`, `--uninstall`, and running as an installed command.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, anyhow};

use super::Command;
use super::provide::{LockUse, Options, Provider, Purpose};
use super::run::Run;
use super::tool::Tool;
use crate::cache::{Home, gc_roots};
use crate::config::Config;
use crate::error::Hint;
use crate::installed::{self, Installed, Record};
use crate::lockfile::LockfileMode;
use crate::request::ToolOptions;
use crate::{events, launch, os, vars};

pub struct Install {
    pub tools: Vec<Tool>,
    pub options: Options,
}

impl Command for Install {
    fn execute(&self) -> Result<i32> {
        for tool in &self.tools {
            let (config, home) = (Config::load(&tool.spec.options.settings)?, Home::locate()?);
            let request = tool.request(&config, &config.host()?)?;
            let environment = Provider::new(&config, &home, tool, &request, &self.options).environment()?;
            let program = launch::program(&environment.stamp, &request)?;
            let name = os::command_name(&program).context("the command's name is not valid UTF-8")?;

            let command = Installed::new(Record::new(&tool.spec, name)?)?;
            command.write()?;
            gc_roots::add(&home, &real_path(&command.path), &environment.key);
            events::status(format!("{} now runs {}", command.path.display(), command.record));
            warn_unless_found(&command);
        }
        Ok(0)
    }
}

/// The path that the command sees as its own when it runs, which identifies its GC root.
fn real_path(path: &Path) -> std::path::PathBuf {
    path.canonicalize().ok().filter(|_| cfg!(unix)).unwrap_or_else(|| path.to_owned())
}

fn warn_unless_found(command: &Installed) {
    let is_same = |one: &Path, other: &Path| one.canonicalize().ok() == other.canonicalize().ok();
    let folder = command.path.parent().unwrap_or(&command.path);
    if !vars::PATH.paths().unwrap_or_default().iter().any(|entry| is_same(entry, folder)) {
        events::warn(format!(
            "{} is not on PATH; add it there to run `{}` by name",
            folder.display(),
            command.record.command
        ));
    } else if let Some(first) =
        os::find_on_path(&command.record.command).filter(|first| !is_same(first, &command.path))
    {
        events::warn(format!("{} comes first on PATH", first.display()));
    }
}

pub struct Uninstall {
    pub names: Vec<String>,
}

impl Command for Uninstall {
    fn execute(&self) -> Result<i32> {
        let (home, all) = (Home::locate()?, installed::all());
        let mut chosen = Vec::new();
        for name in &self.names {
            let named = all.iter().filter(|command| command.record.command.eq_ignore_ascii_case(name));
            let mut selected: Vec<_> = named.collect();
            if selected.is_empty() {
                selected.extend(
                    all.iter().filter(|command| command.is_selected_by(name) || command.record.word == *name),
                );
            }
            if selected.is_empty() {
                let error =
                    anyhow!("conda-exec has installed no `{name}` in {}", installed::folder()?.display());
                return Err(error.hint("`conda-exec --list` shows the installed commands"));
            }
            chosen.extend(selected);
        }
        for command in chosen.into_iter().filter(|command| command.path.exists()) {
            let known_as = real_path(&command.path);
            command.remove()?;
            gc_roots::remove(&home, &known_as);
            events::status(format!("removed {}", command.path.display()));
        }
        Ok(0)
    }
}

/// The run that an installed command stands for. All of `arguments` are the tool's.
pub fn run_of(command: Installed, arguments: Vec<OsString>) -> Result<Run> {
    command.follow_upgrade();
    let Installed { path, record } = command;
    // Inside a project that lists the tool, the project's entry replaces the installed one.
    let plain = ToolOptions { activation: record.activation, ..ToolOptions::default() };
    let (tool, installed) = match Tool::find_listed(&record.names_in_project(), &plain)? {
        Some(listed) => (listed, None),
        None => (Tool::unlocked(record.tool()?), Some(path)),
    };
    let options = Options {
        purpose: Purpose::Run,
        refresh: false,
        no_cache: false,
        lock: LockUse::Read(LockfileMode::Prefer),
    };
    Ok(Run { tool, script: None, arguments, options, word: None, passes_over_project: false, installed })
}
