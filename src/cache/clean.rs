//! Cleaning the cache: first a plan to show, then the removal.
//!
//! Each entry is checked again under its lock, and renamed away before it is deleted.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;

use super::home::{
    ENVS, Home, LOCKS, NOTES, PACKAGES, PYPI, RECIPES, REPODATA, SCRIPTS, SUCCESSORS, notes_of,
};
use super::inventory::{self, EnvironmentEntry, PackageEntry, Status};
use super::locks::{Locks, STORE};
use super::log::Log;
use super::recipe_cache;
use super::scripts;
use super::stamp::{FINISHING, RETIRED_STAMP, STAMP};
use super::temp_dir::{Leftover, TempDir};
use super::user_files::{self, UserFiles};
use super::{bytecode, disk, gc_roots, store, successors};
use crate::request::SCRIPT_TOOL;

const DAY_SECONDS: u64 = 24 * 60 * 60;
const DEFAULT_REPODATA_DAYS: u32 = 30;

/// Which environments a clean-up removes.
#[derive(Clone, Copy)]
pub struct Selection<'a> {
    pub tool: Option<&'a str>,
    /// `None` selects every age.
    pub older_than_days: Option<u32>,
}

/// What a clean-up would remove.
#[derive(Default)]
pub struct CleanPlan {
    pub environments: Vec<EnvironmentEntry>,
    pub packages: Vec<PackageEntry>,
    /// Repodata files, uv's cache and recipe caches.
    pub downloads: Vec<PathBuf>,
    /// Remaining packages' bytecode for Python versions that no environment has any more.
    pub bytecode: Vec<PathBuf>,
    /// Scripts' `${CACHE}` folders.
    pub script_caches: Vec<scripts::ScriptCache>,
    /// How many of the selected environments are too young to go.
    pub recent: usize,
    /// What was selected but has to stay, and why.
    pub skipped: Vec<String>,
    /// What of the user's would go with the environments.
    pub warnings: Vec<String>,
}

/// What a clean-up did remove.
#[derive(Default)]
pub struct Outcome {
    pub environments: usize,
    pub packages: usize,
    pub freed_bytes: u64,
    pub skipped: Vec<String>,
    pub failures: Vec<anyhow::Error>,
}

impl Selection<'_> {
    fn is_old(self, time: Option<std::time::SystemTime>) -> bool {
        let unused_for =
            |days: u32| time.is_some_and(|time| disk::age(time) >= u64::from(days) * DAY_SECONDS);
        self.older_than_days.is_none_or(unused_for)
    }

    fn selects(self, entry: &EnvironmentEntry) -> bool {
        let is_leftover = matches!(entry.status, Status::Stalled | Status::Replaced);
        let is_spared = || {
            self.older_than_days.is_some()
                && (!entry.commands.is_empty() || gc_roots::is_locked(&entry.prefix))
        };
        entry.is_selected_by(self.tool)
            && (is_leftover || (self.is_old(inventory::last_used(&entry.prefix)) && !is_spared()))
    }
}

impl CleanPlan {
    pub fn is_empty(&self) -> bool {
        self.environments.is_empty()
            && self.packages.is_empty()
            && self.downloads.is_empty()
            && self.bytecode.is_empty()
            && self.script_caches.is_empty()
    }

    pub fn freeable_bytes(&self) -> u64 {
        let environments = self.environments.iter().map(|entry| &entry.prefix);
        let paths = environments.chain(self.packages.iter().map(|entry| &entry.path)).chain(&self.downloads);
        let paths = paths.chain(self.script_caches.iter().map(|entry| &entry.path)).chain(&self.bytecode);
        let notes: Vec<_> = self.packages.iter().map(|entry| notes_of(&entry.path)).collect();
        disk::measure(paths.chain(&notes).map(PathBuf::as_path)).exclusive
    }
}

pub fn plan(home: &Home, selection: Selection) -> CleanPlan {
    let mut plan = CleanPlan::default();
    let mut is_cleanable = |name: &str| {
        let is_symlink = is_symlink(home, name);
        plan.skipped.extend(
            is_symlink.then(|| format!("{}: it is a symlink out of the cache", home.path(name).display())),
        );
        !is_symlink
    };
    let [envs, packages, repodata, pypi, recipes] =
        [ENVS, PACKAGES, REPODATA, PYPI, RECIPES].map(&mut is_cleanable);
    if selection.tool.is_none_or(|tool| tool == SCRIPT_TOOL) && is_cleanable(SCRIPTS) {
        plan.script_caches = scripts::unwanted(home, |time| selection.is_old(time));
    }

    let all = inventory::environments(home);
    let packages_now = if packages { inventory::packages(home, &all) } else { Vec::new() };
    let mut staying_environments = Vec::new();
    for entry in all {
        if !envs || !selection.selects(&entry) {
            plan.recent += usize::from(envs && entry.is_selected_by(selection.tool));
            staying_environments.push(entry);
        } else if entry.status == Status::Building {
            plan.skipped.push(format!("{}: it is being built", entry.key));
            staying_environments.push(entry);
        } else if entry.status != Status::Stalled && Locks(home).is_in_use(&entry.key) {
            plan.skipped.push(format!("{}: it is in use", entry.key));
            staying_environments.push(entry);
        } else {
            let (theirs, is_protected) = users_part(home, &entry);
            if is_protected && selection.older_than_days.is_some() {
                plan.skipped.push(format!("{}: it holds {theirs}; --all would remove it", entry.key));
                staying_environments.push(entry);
                continue;
            }
            plan.warnings.extend((!theirs.is_empty()).then(|| format!("{} holds {theirs}", entry.key)));
            if let Some(command) = entry.commands.first() {
                plan.warnings.push(format!(
                    "{} is that of the installed command {}",
                    entry.key,
                    command.display()
                ));
            }
            plan.environments.push(entry);
        }
    }

    let staying_keys: HashSet<_> = staying_environments.iter().map(|entry| &entry.key).collect();
    let is_unwanted = |package: &PackageEntry| {
        let belongs_to_tool =
            !package.environments.is_empty() || Some(package.name.as_str()) == selection.tool;
        package.status != Status::Copying
            && !package.environments.iter().any(|key| staying_keys.contains(key))
            && (selection.tool.is_none() || belongs_to_tool)
    };
    let staying: Vec<_>;
    (plan.packages, staying) = packages_now.into_iter().partition(is_unwanted);
    if selection.tool.is_none() {
        let used: Vec<_> =
            staying_environments.iter().flat_map(|entry| &entry.stored).map(String::as_str).collect();
        let finished =
            staying.iter().filter(|package| package.status == Status::Cached && !is_symlink(home, NOTES));
        plan.bytecode =
            finished.flat_map(|package| bytecode::for_other_pythons(&package.path, &used)).collect();
        if repodata {
            let days = selection.older_than_days.map(|days| days.min(DEFAULT_REPODATA_DAYS));
            let old = Selection { tool: None, older_than_days: days };
            let files =
                disk::files(&home.path(REPODATA)).filter(|(_, file)| old.is_old(file.modified().ok()));
            plan.downloads.extend(files.map(|(path, _)| path));
        }
        if pypi && home.uv_cache().is_dir() && !staying_environments.iter().any(|entry| entry.uses_pypi) {
            plan.downloads.push(home.uv_cache());
        }
        plan.downloads.extend(
            Leftover::all_in(home.root())
                .filter(|leftover| leftover.subject == PYPI)
                .map(|leftover| leftover.path),
        );
    }
    if recipes {
        plan.downloads.extend(unwanted_recipe_caches(
            home,
            selection,
            &plan.environments,
            &staying_environments,
        ));
    }
    plan
}

/// What of the user's is only in this environment, and whether that keeps it from being removed by age.
fn users_part(home: &Home, entry: &EnvironmentEntry) -> (UserFiles, bool) {
    // A killed refresh leaves the previous environment in a temporary folder, until the next run brings it back.
    let is_set_aside =
        entry.prefix.join(RETIRED_STAMP).exists() && !home.path(ENVS).join(&entry.key).join(STAMP).exists();
    if entry.status == Status::Stalled && !is_set_aside {
        return (UserFiles::default(), false);
    }
    let left = user_files::left_behind(&entry.prefix);
    let is_kept = is_set_aside || left.is_some();
    let theirs = left.unwrap_or_else(|| user_files::find(&entry.prefix));
    let is_protected = !theirs.environments.is_empty() || (is_kept && !theirs.is_empty());
    (theirs, is_protected)
}

/// A recipe cache goes with its recipe's last environment. Without any, as after a failed
/// build, it goes by age.
fn unwanted_recipe_caches(
    home: &Home,
    selection: Selection,
    going: &[EnvironmentEntry],
    staying_environments: &[EnvironmentEntry],
) -> Vec<PathBuf> {
    let [going, staying_environments] = [going, staying_environments].map(|entries| -> HashSet<_> {
        entries.iter().flat_map(|entry| recipe_cache::named_in(home, &entry.specs)).collect()
    });
    let (all, shared) = recipe_cache::all(home);
    let is_selected = |folder: &PathBuf| match selection.tool {
        _ if going.contains(folder) => true,
        Some(_) => false,
        None => selection.is_old(disk::modified(folder)),
    };
    let (mut unwanted, staying): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|folder| !staying_environments.contains(folder) && is_selected(folder));
    unwanted.extend(shared.filter(|_| staying.is_empty() && selection.tool.is_none()));
    unwanted
}

fn is_symlink(home: &Home, name: &str) -> bool {
    home.path(name).is_symlink()
}

pub fn remove(home: &Home, selection: Selection, plan: &CleanPlan) -> Outcome {
    let mut outcome = Outcome::default();
    for entry in &plan.environments {
        let started = Instant::now();
        match take_environment(home, selection, entry) {
            Ok(Some(taken)) => {
                outcome.delete(taken);
                outcome.environments += 1;
                Log(home).record("removed", &entry.key, started);
            }
            Ok(None) => outcome.skipped.push(format!("{}: it is in use", entry.key)),
            Err(error) => outcome.fail(error),
        }
    }
    for entry in &plan.script_caches {
        match entry.take(home) {
            Ok(taken) => taken.into_iter().for_each(|folder| outcome.delete(folder)),
            Err(error) => outcome.fail(error),
        }
    }
    if !plan.packages.is_empty() || !plan.downloads.is_empty() || !plan.bytecode.is_empty() {
        clean_store(home, plan, &mut outcome);
    }
    if !is_symlink(home, SUCCESSORS) {
        successors::sweep(home);
    }
    if !is_symlink(home, LOCKS) {
        Locks(home).sweep();
    }
    outcome
}

/// Renames an environment away, unless it has been used since the plan was made.
fn take_environment(home: &Home, selection: Selection, entry: &EnvironmentEntry) -> Result<Option<TempDir>> {
    let take = || Ok(Some(TempDir::take(&entry.prefix, &entry.key)?));
    let lock = match Locks(home).try_lock_exclusive(&entry.key) {
        // A full disk may have no room for a lock file, and must still be cleanable.
        Err(error) if crate::error::is_disk_full(&error) && !Locks(home).is_locked(&entry.key) => None,
        Ok(None) => return Ok(None),
        lock => lock?,
    };
    if entry.status == Status::Stalled {
        let was_rebuilt = entry.prefix.ends_with(&entry.key) && !entry.prefix.join(FINISHING).exists();
        return if was_rebuilt { Ok(None) } else { take() };
    }
    let removal_lock = Locks(home).try_lock_for_removal(&entry.key).filter(|_| selection.selects(entry));
    let taken = if removal_lock.is_some() { take() } else { Ok(None) };
    drop((removal_lock, lock));
    taken
}

fn clean_store(home: &Home, plan: &CleanPlan, outcome: &mut Outcome) {
    let removal_lock = Locks(home).try_lock_for_removal(STORE);
    let environments = inventory::environments(home);
    // Without file locks, a running build is recognized by its folder.
    let builds_run =
        removal_lock.is_none() || environments.iter().any(|entry| entry.status == Status::Building);
    let used: HashSet<_> = environments.iter().flat_map(|entry| &entry.stored).map(String::as_str).collect();
    let is_used =
        |path: &Path| path.file_name().and_then(|name| name.to_str()).is_some_and(|id| used.contains(id));

    let removable = |package: &&PackageEntry| {
        package.status == Status::Stalled || (!builds_run && !is_used(&package.path))
    };
    let packages = plan.packages.iter().filter(removable);
    let mut taken: Vec<_> = packages.map(|package| TempDir::take(&package.path, &package.package)).collect();
    outcome.packages += taken.iter().flatten().count();
    if builds_run {
        outcome.skipped.push("unused packages and downloads: a build is under way".into());
    } else {
        taken.extend(orphaned_notes(home).map(|notes| TempDir::take(&notes, NOTES)));
        for path in plan.downloads.iter().chain(&plan.bytecode) {
            if path.is_dir() {
                taken.push(TempDir::take(path, PYPI));
            } else {
                let size = disk::measure([path.as_path()]).exclusive;
                outcome.freed_bytes += disk::remove(path).map_or(0, |()| size);
            }
        }
    }
    drop(removal_lock);
    for folder in taken {
        match folder {
            Ok(folder) => outcome.delete(folder),
            Err(error) => outcome.fail(error.into()),
        }
    }
}

/// The notes on packages that are gone, and what a killed clean-up left of such.
fn orphaned_notes(home: &Home) -> impl Iterator<Item = PathBuf> {
    let is_orphan = |(name, path): &(String, PathBuf)| {
        let is_ours = store::is_id(name) || Leftover::parse(name, path.clone()).is_some();
        is_ours && !is_symlink(home, NOTES) && !home.path(PACKAGES).join(name).exists()
    };
    disk::subfolders(&home.path(NOTES)).filter(is_orphan).map(|(_, path)| path)
}

impl Outcome {
    fn delete(&mut self, folder: TempDir) {
        let size = disk::measure([folder.path()]).exclusive;
        let shown = folder.path().display().to_string();
        match folder.delete() {
            Ok(()) => self.freed_bytes += size,
            Err(error) if error.downcast_ref().is_some_and(crate::os::is_sharing_violation) => {
                self.skipped.push(format!("some files of {shown}: a running program has them open"));
            }
            Err(error) => self.fail(error),
        }
    }

    fn fail(&mut self, error: anyhow::Error) {
        // Another clean-up got there first.
        let is_gone = error.downcast_ref().map(std::io::Error::kind) == Some(std::io::ErrorKind::NotFound);
        self.failures.extend((!is_gone).then_some(error));
    }
}
