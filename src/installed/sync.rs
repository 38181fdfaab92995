//! Making a folder of launchers match the user's list.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::launcher::{self, Origin, Program};
use super::record::{Index, Record, ToolRecord, owner};
use super::{Launcher, all_in, obstacle, path_in};
use crate::project::user_list::Snapshot;
use crate::{os, user_file};

/// What is to change, beside giving every launcher the list as it is now.
pub struct Changes<'a> {
    /// Tools that have just been built or edited. The others keep the records that they have.
    pub tools: &'a [ToolRecord],
    /// Whether a command that has no launcher gets one, though it is not new.
    pub restores: &'a dyn Fn(&ToolRecord) -> bool,
    /// Whether a launcher is removed, if the list does not have its command.
    pub removes: &'a dyn Fn(&Launcher) -> bool,
    /// The conda-exec to follow, if that is not this program.
    pub origin: Option<Origin>,
}

#[derive(Default)]
pub struct Outcome {
    /// The list's tools, as far as they are installed.
    pub tools: Vec<ToolRecord>,
    /// The launchers that now run them.
    pub placed: Vec<Placed>,
    pub removed: Vec<PathBuf>,
    /// Why some commands were left out.
    pub obstacles: Vec<String>,
}

pub struct Placed {
    pub path: PathBuf,
    pub command: String,
    pub tool: String,
    /// The tool that this file ran before, if it existed.
    pub previous: Option<String>,
}

/// The record that the launchers have for a tool of `list`.
pub fn recorded<'a>(launchers: &'a [Launcher], list: &Path, name: &str) -> Option<&'a ToolRecord> {
    let is_it = |tool: &&ToolRecord| tool.name.eq_ignore_ascii_case(name);
    // A tool whose commands have all been taken over is known only to the others' launchers.
    let in_any = |launcher: &'a Launcher| match &launcher.record {
        Record::User(index) if index.list == list => index.tools.iter().find(is_it),
        _ => None,
    };
    let own = launchers.iter().find_map(|launcher| launcher.tool_in(list).filter(is_it));
    own.or_else(|| launchers.iter().find_map(in_any))
}

/// Runs to its end even after Ctrl-C, since the list has been written by then.
pub fn run(folder: &Path, list: &Path, changes: Changes) -> Result<Outcome> {
    std::fs::create_dir_all(folder).with_context(|| format!("cannot write to {}", folder.display()))?;
    let _turn = user_file::wait_for_folder(folder, "waiting for another change to the installed commands")?;
    let _signals = os::Signals::catch();
    launcher::remove_leftovers(folder);
    let (launchers, snapshot) = (all_in(folder), Snapshot::read(list)?);
    let changed = |name: &str| changes.tools.iter().find(|tool| tool.name.eq_ignore_ascii_case(name));
    let names = snapshot.project(list)?.entries.into_iter().map(|entry| entry.name);
    let record = |name: String| {
        Some(ToolRecord {
            name: name.clone(),
            ..changed(&name).or(recorded(&launchers, list, &name))?.clone()
        })
    };
    let tools: Vec<_> = names.filter_map(record).collect();

    let mut outcome = Outcome::default();
    let mut place = |path: PathBuf, command: &str, tool: &ToolRecord, previous: Option<&str>| {
        let (command, previous) = (command.to_owned(), previous.map(str::to_owned));
        outcome.placed.push(Placed { path, command, tool: tool.name.clone(), previous });
    };
    let mut present = BTreeSet::new();
    for launcher in &launchers {
        let (own, new) = (launcher.tool_in(list), owner(&tools, &launcher.command));
        let is_claimed = |new: &&ToolRecord| changed(&new.name).is_some() && !launcher.is_renamed();
        if let Some(new) = new.filter(|new| own.is_some() || is_claimed(new)) {
            place(launcher.path.clone(), &launcher.command, new, Some(launcher.tool_name()));
            present.insert(&launcher.command);
        } else if own.is_some_and(|own| changed(&own.name).is_some()) || (changes.removes)(launcher) {
            outcome.removed.push(launcher.path.clone());
        }
    }
    for tool in tools.iter().filter(|tool| changed(&tool.name).is_some()) {
        let before = recorded(&launchers, list, &tool.name);
        let is_new = |command: &String| before.is_some_and(|before| !before.commands.contains(command));
        let is_wanted = |command: &&String| {
            owner(&tools, command) == Some(tool) && ((changes.restores)(tool) || is_new(command))
        };
        for command in tool.commands.iter().filter(is_wanted).filter(|command| !present.contains(command)) {
            match obstacle(folder, command) {
                Some(obstacle) => outcome.obstacles.push(obstacle),
                None => place(path_in(folder, command), command, tool, None),
            }
        }
    }

    if !outcome.placed.is_empty() {
        let record = Record::User(Index {
            list: list.to_owned(),
            tools: tools.clone(),
            list_bytes: snapshot.list.len() as u64,
            lock_bytes: snapshot.lock.len() as u64,
            origin: changes.origin.map_or_else(Origin::this_program, Ok)?,
        });
        let staged = Program::running()?.stage(folder, &record, &[snapshot.list, snapshot.lock].concat());
        let staged = staged.with_context(|| format!("cannot write to {}", folder.display()))?;
        staged.link_all(outcome.placed.iter().map(|placed| placed.path.clone()))?;
    }
    outcome.removed.iter().try_for_each(|path| launcher::remove(path))?;
    Ok(Outcome { tools, ..outcome })
}
