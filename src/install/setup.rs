//! The last step of a build: running the activation scripts once, so that hits need not.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result};
use rattler_conda_types::prefix_record::PathsEntry;
use rattler_conda_types::{PrefixRecord, RepoDataRecord};

use super::describe;
use crate::cache::hardlink_guard::Writes;
use crate::cache::stamp::{Manifest, Setup, Stamp};
use crate::cache::verify::{self, Depth};
use crate::cache::{TempDir, user_files};
use crate::events::{self, ProgressUnit, Task};
use crate::request::Activation;
use crate::{activation, error, launch, os};

/// The stamp with its [`Setup`], and with the commands that activation puts on PATH.
/// `package` is the one that was asked for, and `extract` gives a package's original files.
pub fn run(
    stamp: &Stamp,
    was_used: bool,
    package: &str,
    extract: impl Fn(&RepoDataRecord) -> Result<TempDir>,
) -> Result<Stamp> {
    let (before, mut stamp, prefix) = (stamp, stamp.clone(), &stamp.prefix);
    let records = || Manifest::read(prefix)?.records(prefix);
    let mut like = Command::new("");
    launch::prepare(&mut like, &stamp, Activation::Full)?;
    let activation::Forecast { mut programs, is_complete, mut path } = activation::forecast(&like, &stamp);

    // What was damaged before the scripts ran must not get its wrong size recorded.
    let damaged_size = |file: &str| {
        let size = prefix.join(file).metadata().ok()?.len();
        before.size_of(file).or((size == 0).then_some(1)).filter(|recorded| *recorded != size)
    };
    let used = before.commands.values().filter(|_| was_used);
    let damaged: BTreeMap<_, _> =
        used.filter_map(|file| Some((file.as_str(), damaged_size(file)?))).collect();

    if !is_complete || !programs.is_empty() {
        os::reserve_standard_streams();
        let _signals = os::Signals::catch();
        let _task = Task::start("Activating", ProgressUnit::Unknown);
        let mut records = records().context("its records are damaged")?;
        let run_scripts = || {
            match activation::run(&like, &stamp) {
                Ok((live_path, output)) => {
                    path = live_path;
                    // If hits still need a shell, the run that follows may print the same output again.
                    let say = if is_complete { events::status } else { events::detail };
                    output.lines().for_each(say);
                }
                // Every run then starts the scripts itself, and shows what is wrong.
                Err(_) => programs.clear(),
            }
            error::check_interrupt()
        };
        let guarded = || super::with_hardlink_guard(extract, prefix, &records, Writes::Likely, run_scripts);
        let mut changed = user_files::note_generated(prefix, &records, guarded)?;
        if was_used {
            changed.extend(edited_earlier(prefix, &records));
        }
        describe::accept_changes(prefix, &mut records, &changed)?;
        // A program that a script starts only while a file is missing has to run if the file is lost.
        let repeated = activation::forecast(&like, &stamp).programs;
        programs.retain(|program| repeated.contains(program));
    }

    let added = commands_on(&path, &stamp);
    if stamp.own_commands.is_empty() && !added.is_empty() {
        stamp.own_commands = describe::commands_of(package, &records().unwrap_or_default(), &added);
    }
    stamp.commands.extend(added);
    stamp.record_sizes(prefix, |file| damaged.get(file).copied());
    let launchers =
        stamp.commands.iter().filter(|(_, file)| activation::needs_conda_prefix(&prefix.join(file), prefix));
    stamp.setup =
        Some(Setup { programs, need_conda_prefix: launchers.map(|(name, _)| name.clone()).collect() });
    Ok(stamp)
}

/// The files that the scripts may have rewritten while an earlier release ran them on every call. r-base's leaves
/// them alone the second time. A file that is shared with the store, or is empty, still counts as damaged.
fn edited_earlier(prefix: &Path, records: &[PrefixRecord]) -> Vec<PathBuf> {
    let Some(built) = Manifest::read(prefix).map(|manifest| manifest.created.into()) else {
        return Vec::new();
    };
    let is_edited = |entry: &&PathsEntry| {
        let path = prefix.join(&entry.relative_path);
        path.symlink_metadata().is_ok_and(|file| {
            file.len() > 0
                && file.modified().is_ok_and(|time: SystemTime| time >= built)
                && os::inode_at(&path, &file).is_some_and(|inode| inode.links == 1)
        }) && verify::entry_damage(prefix, entry, Depth::ChangedSince(built)).is_some()
    };
    let entries = records.iter().flat_map(|record| &record.paths_data.paths);
    entries.filter(is_edited).map(|entry| entry.relative_path.clone()).collect()
}

/// The commands that are not yet in the stamp, from those of `path`'s folders that are in the environment.
fn commands_on(path: &OsStr, stamp: &Stamp) -> BTreeMap<String, String> {
    let usual = os::command_folders(&stamp.prefix);
    let folders: Vec<_> = std::env::split_paths(path).collect();
    let inside =
        folders.iter().filter_map(|folder| folder.strip_prefix(&stamp.prefix).ok()).filter(|folder| {
            !usual.iter().any(|usual| *folder == Path::new(usual)) && folder.iter().all(|step| step != "..")
        });
    let mut commands = describe::commands_in(&stamp.prefix, inside);
    commands.retain(|name, _| stamp.commands.keys().all(|known| !known.eq_ignore_ascii_case(name)));
    commands
}
