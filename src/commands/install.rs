//! `--install`, `--uninstall`, and being an installed command.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, anyhow};

use super::Command;
use super::provide::{LockUse, Options, Provider, Purpose};
use super::run::Run;
use super::target::Call;
use crate::cache::{Home, kept};
use crate::config::{Config, FlagSettings, settings};
use crate::error::Hint;
use crate::installed::{self, Installed, Origin, Record};
use crate::launch::{self, Activation};
use crate::lockfile::decision::Wish;
use crate::project::typed::without_credentials;
use crate::request::key;
use crate::{events, os, vars};

pub struct Install {
    pub calls: Vec<Call>,
    pub settings: FlagSettings,
    pub activation: Activation,
    pub options: Options,
}

impl Command for Install {
    fn execute(&self) -> Result<i32> {
        let (config, home) = (Config::load(&self.settings)?, Home::locate()?);
        for call in &self.calls {
            let target = call.open()?;
            let request = target.request(&config, config.host()?.subdir)?;
            let environment =
                Provider::new(&config, &home, &*target, &request, &self.options).environment()?;
            let program = launch::program(&environment.stamp, &request)?;
            let name = os::command_name(&program).context("the command's name is not valid UTF-8")?;

            let command = Installed::new(self.record(call, name)?)?;
            command.write()?;
            kept::note(&home, &real_path(&command.path), &environment.key);
            events::status(format!("{} now runs {}", command.path.display(), command.record.spelled()));
            warn_unless_found(&command);
        }
        Ok(0)
    }
}

impl Install {
    fn record(&self, call: &Call, command: &str) -> Result<Record> {
        // With `@latest`, each run would ask the channels.
        let word = |text: &str| without_credentials(text.strip_suffix("@latest").unwrap_or(text));
        let channel = |text: &String| match text.split(['/', '\\']).next() {
            Some("." | "..") => Ok(std::path::absolute(text)?.to_string_lossy().into_owned()),
            _ => Ok(without_credentials(text)),
        };
        let lasting = self.settings.scalars.iter().filter(|(key, _)| !is_passing(key));
        Ok(Record {
            command: command.to_owned(),
            word: word(&call.word.to_string_lossy()),
            from: call.from.as_deref().map(word),
            with: call.with.iter().map(|text| word(text)).collect(),
            channels: call.channels.iter().map(channel).collect::<Result<_>>()?,
            override_channels: self.settings.override_channels,
            settings: lasting.map(|(key, value)| (key.name.to_owned(), value.clone())).collect(),
            repodata_fns: self.settings.repodata_fns.clone(),
            activation: self.activation,
            folder: std::env::current_dir()?,
            origin: Origin::this_program()?,
        })
    }
}

/// Whether a flag's setting is about one call, and has no bearing on what is installed.
pub(super) fn is_passing(key: &settings::Setting) -> bool {
    [&settings::OFFLINE, &settings::ALWAYS_YES, &settings::DRY_RUN]
        .iter()
        .any(|passing| passing.name == key.name)
}

/// The path by which a running command knows itself.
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
            kept::forget(&home, &known_as);
            events::status(format!("removed {}", command.path.display()));
        }
        Ok(0)
    }
}

/// The run that an installed command stands for. All of `arguments` are the tool's.
pub fn run_of(command: Installed, arguments: Vec<OsString>) -> Run {
    Run {
        call: call_of(&command.record),
        arguments,
        settings: command.record.flag_settings(),
        activation: command.record.activation,
        options: Options {
            purpose: Purpose::Run,
            refresh: false,
            no_cache: false,
            lock: LockUse::Read(Wish::Prefer),
        },
        variables: Vec::new(),
        installed: Some(command),
    }
}

pub(super) fn call_of(record: &Record) -> Call {
    // `rg`, installed as `ripgrep@14`, follows a project that lists either name.
    let package = crate::project::typed::split_version(&record.word).0;
    let names = [&record.command, package].into_iter().filter(|name| key::is_tool_name(name));
    Call {
        word: record.word.clone().into(),
        from: record.from.clone(),
        with: record.with.clone(),
        channels: record.channels.clone(),
        pip_options: String::new(),
        lock_file: None,
        folder: record.folder.clone(),
        names_in_project: names.map(str::to_owned).collect(),
    }
}
