//! From flags to the values that modes share.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use anyhow::{Result, ensure};

use super::flags::Flags;
use super::usage;
use crate::commands::installed::install::Install;
use crate::commands::provide::{LockUse, Options, Purpose};
use crate::commands::upgrade::{self, Upgrade};
use crate::config::{FlagSettings, settings};
use crate::error::{Hint, Kind};
use crate::lockfile::{Destination, LockfileMode};
use crate::project::user_list;
use crate::request::{Activation, Key, Requirement, Subject, ToolOptions, ToolSpec, key, pep508, word};
use crate::script::{self, Script};
use crate::ui::Format;
use crate::with_file::{self, NamedBy};

pub fn is_script(word: &OsString, flags: &Flags) -> bool {
    flags.from.is_none() && script::is_script(&word.to_string_lossy())
}

/// The tool that a word and the flags describe.
pub fn tool(word: &str, flags: &Flags) -> Result<ToolSpec> {
    let tool = ToolSpec::of_word(word, flags.from.as_deref(), Path::new(""))?;
    with_additions(ToolSpec { options: tool_options(flags), ..tool }, flags)
}

pub fn script(word: &OsStr, flags: &Flags) -> Result<(Script, ToolSpec)> {
    let (script, spec) = Script::read(Path::new(word), tool_options(flags))?;
    Ok((script, with_additions(spec, flags)?))
}

/// Adds `--with` and `--with-file`.
fn with_additions(mut tool: ToolSpec, flags: &Flags) -> Result<ToolSpec> {
    if flags.with.iter().any(|one| one.starts_with('-') && word::after_editable(one).is_none()) {
        return Err(usage("--with needs a value"));
    }
    tool.with = Requirement::parse_all(&flags.with, Path::new(""))?;
    tool.files.written.clone_from(&flags.with_file);
    // An entry names the files, and not their contents.
    if !flags.add && !flags.install {
        with_file::read(&mut tool, NamedBy::Flags)?;
    }
    Ok(tool)
}

pub fn tool_options(flags: &Flags) -> ToolOptions {
    let activation = match flags {
        Flags { activate: true, .. } => Activation::Full,
        Flags { no_activate: true, .. } => Activation::PathOnly,
        _ => Activation::Packages,
    };
    ToolOptions { settings: settings(flags), activation, path_last: flags.path_last }
}

/// Whether the flags leave the choice of packages to a project.
pub fn allows_project(flags: &Flags) -> bool {
    let adds_inputs = flags.from.is_some() || !flags.with.is_empty() || !flags.channel.is_empty();
    !(adds_inputs || !flags.with_file.is_empty() || flags.lock_file.is_some() || flags.no_project)
}

/// The positional arguments of a `mode` that takes one or more tools.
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

pub fn tools_to_add(flags: &Flags) -> Result<Vec<ToolSpec>> {
    let words = names(flags, "--add")?;
    if let Some(script) = flags.words.iter().find(|word| is_script(word, flags)) {
        return Err(usage(format!("--add takes tools, and `{}` is a script", script.display())));
    }
    words.iter().map(|word| tool(word, flags)).collect()
}

pub fn install(flags: &Flags) -> Result<Install> {
    let settings = settings(flags);
    let is_for_a_tool = flags.from.is_some()
        || !flags.with.is_empty()
        || !flags.with_file.is_empty()
        || flags.suffix.is_some()
        || !flags.channel.is_empty();
    let words =
        if flags.words.is_empty() && !is_for_a_tool { Vec::new() } else { names(flags, "--install")? };
    let read = |(text, word): (&String, &OsString)| {
        if !is_script(word, flags) {
            return tool(text, flags);
        }
        let (script, spec) = script(word, flags)?;
        ensure!(script.real_path.is_some(), "{} is a pipe, so it cannot be installed", script.path.display());
        Ok(spec)
    };
    let suffix = flags.suffix.as_deref().map(user_list::check_suffix).transpose().map_err(usage)?;
    let tools = words.iter().zip(&flags.words).map(read).collect();
    Ok(Install { tools, suffix: suffix.unwrap_or_default(), refresh: flags.refresh, settings })
}

/// The environment of `--shell`, if the flags name packages. The first of them stands for the tool.
pub fn shell_packages(flags: &Flags) -> Result<Option<ToolSpec>> {
    let placeholder = ToolSpec::new(Subject::Script(Box::default()), Path::new(""));
    let mut tool = with_additions(ToolSpec { options: tool_options(flags), ..placeholder }, flags)?;
    let Some(first) = (!tool.with.is_empty()).then(|| tool.with.remove(0)) else { return Ok(None) };
    Ok(Some(ToolSpec { subject: Subject::Package(first), ..tool }))
}

/// The tools of `--upgrade`, each of which may come with a new version.
pub fn upgrades(flags: &Flags) -> Result<Upgrade> {
    let (mut tools, mut versions) = (Vec::new(), Vec::new());
    for word in &flags.words {
        let word = word.to_string_lossy();
        let (name, version) = word::split_version(&word);
        let name = selector(name.as_ref())?;
        versions.extend(version.map(|version| (name.clone(), version)));
        tools.push(name);
    }
    Ok(Upgrade { selection: selection(flags, tools), versions })
}

/// A word that picks among the tools that are cached, installed or listed.
pub fn selector(word: &OsStr) -> Result<String> {
    let name = word.to_string_lossy().to_lowercase();
    let name = word::after_pypi(&name).map(pep508::normalize).unwrap_or(name);
    if !key::is_tool_name(&name) && Key::parse(&name).is_none() {
        let error = Kind::Usage.error(format!("`{name}` is not a package's name, `script` or a key"));
        return Err(error.hint("`conda-exec --list NAME` shows the keys of a tool's environments"));
    }
    Ok(name)
}

pub fn selection(flags: &Flags, tools: Vec<String>) -> upgrade::ToolSelection {
    let scope = if flags.no_project { upgrade::Scope::Cache } else { upgrade::Scope::ProjectIfAny };
    upgrade::ToolSelection { tools, scope, settings: settings(flags) }
}

pub fn options(flags: &Flags, format: Format) -> Result<Options> {
    let purpose = match flags {
        Flags { dry_run: true, .. } => Purpose::DryRun(format),
        Flags { prepare: true, .. } => Purpose::Prepare,
        _ => Purpose::Run,
    };
    Ok(Options { purpose, refresh: flags.refresh, no_cache: flags.no_cache, lock: lock_use(flags)? })
}

fn lock_use(flags: &Flags) -> Result<LockUse> {
    Ok(if flags.lock {
        let platform = |name: &String| settings::platform(name).map_err(|error| Kind::Usage.error(error));
        let platforms = flags.platform.iter().map(platform).collect::<Result<_>>();
        let platforms = platforms.hint("for example linux-64, linux-aarch64, osx-arm64 or win-64")?;
        let destination = if flags.embed { Destination::Script } else { Destination::File };
        if flags.locked { LockUse::Check(platforms) } else { LockUse::Write { destination, platforms } }
    } else {
        LockUse::Read(lockfile_mode(flags))
    })
}

fn lockfile_mode(flags: &Flags) -> LockfileMode {
    let adds_inputs = !flags.with.is_empty() || !flags.with_file.is_empty() || !flags.channel.is_empty();
    match flags {
        Flags { locked: true, .. } => LockfileMode::Require,
        Flags { ignore_lock: true, .. } => LockfileMode::Ignore,
        Flags { lock_file: Some(_), .. } => LockfileMode::Expect,
        _ if adds_inputs => LockfileMode::Ignore,
        _ => LockfileMode::Prefer,
    }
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
