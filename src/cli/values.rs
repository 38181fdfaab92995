//! From flags to the values that modes share.

use std::ffi::OsString;

use anyhow::Result;

use super::flags::Flags;
use super::usage;
use crate::commands::provide::{LockUse, Options, Purpose};
use crate::commands::target::{Call, script};
use crate::commands::upgrade;
use crate::config::{FlagSettings, settings};
use crate::error::{Hint, Kind};
use crate::launch::Activation;
use crate::lockfile::Destination;
use crate::lockfile::decision::LockFlags;
use crate::request::{key, words};
use crate::ui::Format;
use crate::with_file::Added;

pub fn call(word: OsString, flags: &Flags) -> Call {
    let name = word.to_str().filter(|name| key::is_tool_name(name) && is_plain(flags));
    Call {
        names_in_project: name.map(str::to_owned).into_iter().collect(),
        word,
        from: flags.from.clone(),
        with: flags.with.clone(),
        channels: flags.channel.clone(),
        pip_options: String::new(),
        lock_file: flags.lock_file.clone(),
        folder: Default::default(),
    }
}

/// Whether the flags leave the choice of packages to a project.
pub fn is_plain(flags: &Flags) -> bool {
    let adds_inputs = flags.from.is_some() || !flags.with.is_empty() || !flags.channel.is_empty();
    !(adds_inputs || !flags.with_file.is_empty() || flags.lock_file.is_some() || flags.no_project)
}

/// The words of a `mode` that takes one tool or more.
pub fn names(flags: &Flags, mode: &str) -> Result<Vec<String>> {
    if flags.words.is_empty() {
        return Err(usage(format!("{mode} needs a TOOL")));
    }
    let text = |word: &OsString| {
        word.to_str()
            .map(str::to_owned)
            .ok_or_else(|| usage(format!("`{}` is not valid UTF-8", word.display())))
    };
    flags.words.iter().map(text).collect()
}

pub fn calls(flags: &Flags, mode: &str) -> Result<Vec<Call>> {
    let words = names(flags, mode)?;
    if let Some(script) = flags.words.iter().find(|word| script::is_named_by(word, flags.from.as_deref())) {
        return Err(usage(format!("{mode} takes tools, and `{}` is a script", script.display())));
    }
    Ok(words
        .into_iter()
        .map(|word| Call { names_in_project: Vec::new(), ..call(word.into(), flags) })
        .collect())
}

pub fn selection(flags: &Flags, tool: Option<String>) -> upgrade::Selection {
    let scope = if flags.no_project { upgrade::Scope::Cache } else { upgrade::Scope::ProjectIfAny };
    upgrade::Selection { tool, scope, settings: settings(flags) }
}

pub fn activation(flags: &Flags) -> Activation {
    match flags {
        Flags { activate: true, .. } => Activation::Full,
        Flags { no_activate: true, .. } => Activation::PathOnly,
        _ => Activation::Packages,
    }
}

pub fn options(flags: &Flags, format: Format) -> Result<Options> {
    let purpose = match flags {
        Flags { dry_run: true, .. } => Purpose::DryRun(format),
        Flags { prepare: true, .. } => Purpose::Prepare,
        _ => Purpose::Run,
    };
    Ok(Options { purpose, refresh: flags.refresh, no_cache: flags.no_cache, lock: lock_use(flags)? })
}

/// Turns what `--with-file` says into the flags for it, and returns what has no flag.
pub fn add_files(flags: &mut Flags, word: &mut OsString) -> Result<Added> {
    let mut added = Added::read(&flags.with_file)?;
    let is_listed = |name: &str| key::is_tool_name(name) && added.takes_from_pypi(name);
    match &mut flags.from {
        Some(from) if is_listed(from) => from.insert_str(0, words::PYPI_PREFIX),
        None if !script::is_named_by(word, None) && word.to_str().is_some_and(is_listed) => {
            *word = format!("{}{}", words::PYPI_PREFIX, word.display()).into();
        }
        _ => {}
    }
    flags.with.append(&mut added.words);
    flags.channel.append(&mut added.channels);
    flags.override_channels |= added.no_defaults;
    Ok(added)
}

fn lock_use(flags: &Flags) -> Result<LockUse> {
    Ok(if flags.lock {
        let platform = |name: &String| settings::platform(name).map_err(|error| Kind::Usage.error(error));
        let platforms = flags.platform.iter().map(platform).collect::<Result<_>>();
        let platforms = platforms.hint("for example linux-64, linux-aarch64, osx-arm64 or win-64")?;
        let destination = if flags.embed { Destination::Script } else { Destination::File };
        LockUse::Write { destination, platforms }
    } else {
        let Flags { locked, ignore_lock, refresh, .. } = *flags;
        let (adds_inputs, names_file) = (
            !flags.with.is_empty() || !flags.with_file.is_empty() || !flags.channel.is_empty(),
            flags.lock_file.is_some(),
        );
        LockUse::Read(LockFlags { locked, ignore_lock, refresh, adds_inputs, names_file }.into())
    })
}

/// The flags that are the highest layer of conda's configuration.
pub fn settings(flags: &Flags) -> FlagSettings {
    let switches = [
        (flags.use_local, &settings::USE_LOCAL, "true"),
        (flags.offline, &settings::OFFLINE, "true"),
        (flags.no_pin, &settings::IGNORE_PINNED, "true"),
        (flags.repodata_use_zst, &settings::REPODATA_USE_ZST, "true"),
        (flags.no_repodata_use_zst, &settings::REPODATA_USE_ZST, "false"),
        (flags.repodata_use_shards, &settings::REPODATA_USE_SHARDS, "true"),
        (flags.no_repodata_use_shards, &settings::REPODATA_USE_SHARDS, "false"),
        (flags.yes, &settings::ALWAYS_YES, "true"),
        (flags.dry_run, &settings::DRY_RUN, "true"),
        (flags.strict_channel_priority, &settings::CHANNEL_PRIORITY, "strict"),
        (flags.channel_priority, &settings::CHANNEL_PRIORITY, "flexible"),
        (flags.no_channel_priority, &settings::CHANNEL_PRIORITY, "disabled"),
    ];
    let given = switches.into_iter().filter(|switch| switch.0).map(|(_, key, value)| (key, value.to_owned()));
    FlagSettings {
        scalars: given
            .chain(flags.exclude_newer.clone().map(|when| (&settings::EXCLUDE_NEWER, when)))
            .collect(),
        channels: flags.channel.clone(),
        override_channels: flags.override_channels,
        repodata_fns: flags.repodata_fn.clone(),
        ..FlagSettings::default()
    }
}
