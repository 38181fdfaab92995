//! The user's installed tools: a list, its lock, and a folder of launchers.

mod finish;
pub mod install;
mod installer;
pub mod migrate;
pub mod run;
pub mod uninstall;

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::cache::{Home, gc_roots};
use crate::config::{Config, FlagSettings, settings};
use crate::environment::user_files;
use crate::installed::{self, Launcher, ToolRecord, sync};
use crate::lockfile;
use crate::lockfile::sections::Sections;
use crate::plan::Versions;
use crate::project::{Project, ProjectEntry, user_list};
use crate::request::{Key, Request, Source};
use crate::{events, user_file, vars};
pub use installer::{Goal, Installer, Occasion};

/// Has `launchers` keep the environment `key` from being cleaned. The user's files come along from the one that
/// they had, or else from `previous`.
pub fn keep_environment(home: &Home, launchers: &[PathBuf], mut previous: Option<Key>, key: &Key) {
    for launcher in launchers {
        let kept = gc_roots::key_of(home, launcher);
        if kept.as_ref() != Some(key) {
            gc_roots::add(home, launcher, key);
            previous = kept.or(previous);
        }
    }
    // An environment of a shared home is not ours to add to.
    if let Some(previous) = previous.filter(|previous| previous != key && home.prefix(key).exists())
        && let Err(error) = user_files::carry_over(home, &previous, key)
    {
        events::warn(format!(
            "{} is kept, because your files could not be carried over: {error:#}",
            home.prefix(&previous).display()
        ));
    }
}

/// The path that a launcher sees as its own when it runs, which identifies its GC root.
fn known_as(path: &Path) -> PathBuf {
    user_file::resolve(path).unwrap_or_else(|_| path.to_owned())
}

/// The user's list and the launchers in their folder for commands, as they were found.
pub struct Installed {
    pub list: Project,
    pub folder: PathBuf,
    pub launchers: Vec<Launcher>,
}

impl Installed {
    pub fn read() -> Result<Self> {
        Self::in_folder(installed::folder()?)
    }

    fn in_folder(folder: PathBuf) -> Result<Self> {
        Ok(Self {
            list: user_list::read(&user_list::file()?)?,
            launchers: installed::all_in(&folder),
            folder,
        })
    }

    fn record(&self, entry: &ProjectEntry) -> Option<&ToolRecord> {
        sync::recorded(&self.launchers, &self.list.file, &entry.name)
    }

    pub fn launchers_of(&self, entry: &ProjectEntry) -> impl Iterator<Item = &Launcher> {
        let is_entry = |tool: &ToolRecord| tool.name.eq_ignore_ascii_case(&entry.name);
        self.launchers.iter().filter(move |launcher| launcher.tool_in(&self.list.file).is_some_and(is_entry))
    }

    /// The environment that the entry's commands ran last.
    pub fn key_of(&self, entry: &ProjectEntry) -> Option<Key> {
        let home = Home::at(&self.record(entry)?.home).ok()?;
        self.launchers_of(entry).find_map(|launcher| gc_roots::key_of(&home, &known_as(&launcher.path)))
    }

    /// The launchers that no entry accounts for, such as those of format 1. `name` picks a command or a package.
    pub fn unlisted(&self, name: Option<&str>) -> impl Iterator<Item = &Launcher> {
        self.launchers.iter().filter(move |launcher| {
            let is_listed =
                launcher.tool_in(&self.list.file).is_some_and(|tool| self.list.entry(&tool.name).is_some());
            let is_it = |name: &str| {
                [&launcher.command, launcher.tool_name()].iter().any(|own| own.eq_ignore_ascii_case(name))
            };
            !is_listed && name.is_none_or(is_it)
        })
    }

    /// Whether `name` is the entry's, its package's or one of its commands'.
    pub fn is_named(&self, entry: &ProjectEntry, name: &str) -> bool {
        let mut commands = self.launchers_of(entry).map(|launcher| launcher.command.as_str());
        let package = Some(entry.package_name()).filter(|_| entry.install.suffix.is_empty());
        [Some(entry.name.as_str()), package]
            .into_iter()
            .flatten()
            .chain(&mut commands)
            .any(|own| own.eq_ignore_ascii_case(name))
    }

    /// The settings and the home for changing an entry. It stays on its platform and in its home, unless the
    /// caller names another home.
    pub fn context_for(&self, entry: &ProjectEntry, typed: &FlagSettings) -> Result<(Config, Home)> {
        let (mut flags, record) = (entry.install.flags(typed), self.record(entry));
        if flags.host.is_none() {
            flags.scalars.extend(record.map(|record| (&settings::SUBDIR, record.subdir.clone())));
        }
        let recorded = record.filter(|_| vars::CONDA_EXEC_HOME.get().is_none());
        let home = recorded.map_or_else(Home::locate, |record| Home::with_shared(&record.home))?;
        Ok((Config::load(&flags)?, home))
    }

    /// The request pinned by the entry's lock, and the versions in that.
    pub fn locked(&self, entry: &ProjectEntry, request: &Request) -> Result<Option<(Request, Versions)>> {
        let section = self.list.section(entry, request.rules.host.subdir);
        let Some(lock) = Sections::read(&self.list.lock_file())?.get(&section) else { return Ok(None) };
        let Ok(plan) = lockfile::plan(&lock, request) else { return Ok(None) };
        Ok(Some((request.with_source(Source::Lock(lock))?, plan.versions())))
    }
}
