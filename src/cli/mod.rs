//! The command line: raw words become one validated [`Command`] before any work starts.

mod flags;
mod generate;

use std::ffi::OsString;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, ValueHint};

use crate::commands::provide::{LockUse, Options, Purpose};
use crate::commands::target::{Call, script};
use crate::commands::{
    Command, auto_clean, clean, complete, entrypoint, install, list, logs, print, project, run, show_config,
    upgrade, verify,
};
use crate::config::{FlagSettings, settings};
use crate::error::{Hint, Kind};
use crate::events::{self, Level};
use crate::installed;
use crate::launch::Activation;
use crate::lockfile::Destination;
use crate::lockfile::decision::LockFlags;
use crate::request::{Key, key, requirement, words};
use crate::ui::{self, Format};
use crate::with_file::Added;
use flags::Flags;

const DEFAULT_CLEAN_AGE_DAYS: u32 = 30;

pub fn parse(mut line: impl Iterator<Item = OsString>) -> Result<Box<dyn Command>> {
    let (started_as, mut words) = (line.next().unwrap_or_default(), line.collect::<Vec<_>>());
    // The ways in which we start ourselves come first: an installed command has no other program to start.
    match words.first().and_then(|word| word.to_str()) {
        Some(entrypoint::FLAG) => return Ok(Box::new(entrypoint::Entrypoint::from_words(&words[1..])?)),
        #[cfg(windows)]
        Some(crate::os::REPORT_VARIABLES_FLAG) => {
            return Ok(Box::new(print::Print(crate::os::variables_report())));
        }
        Some(auto_clean::FLAG) => {}
        first => match installed::own(&started_as)? {
            Some(_) if first == Some(installed::CHECK_FLAG) => {
                return Ok(Box::new(print::Print(installed::CHECK_ANSWER.into())));
            }
            Some(command) => return Ok(Box::new(install::run_of(command, words))),
            None => {}
        },
    }
    // From `conda exec`. A variable would reach the tool too.
    if let [flag, root, ..] = &words[..]
        && flag == "--internal-conda-root"
    {
        crate::config::set_conda_root(root.into());
        words.drain(..2);
    }
    if words.first().is_some_and(|word| word == "exec") {
        words.remove(0);
    }
    // The usual run has no flags, and need not pay for building clap's parser.
    if words.first().is_some_and(|word| !word.as_encoded_bytes().starts_with(b"-")) {
        return validate(Flags { words, ..Flags::default() });
    }
    match read_flags(&words) {
        Ok(flags) => validate(flags),
        Err(error) if error.use_stderr() => {
            let message = error.to_string();
            let cause = message.split("\n\n").next().unwrap_or_default();
            let error = Kind::Usage.error(cause.trim_start_matches("error: ").trim_end());
            let similar = message.lines().find_map(|line| line.trim().strip_prefix("tip: a similar"));
            Err(error
                .hint(similar.map_or("see `conda-exec --help`".into(), |rest| format!("a similar{rest}"))))
        }
        Err(help) => Ok(Box::new(print::Print(ui::styled_help(&help.render())))),
    }
}

fn read_flags(words: &[OsString]) -> Result<Flags, clap::Error> {
    let read = |command: clap::Command| {
        Flags::from_arg_matches(&command.no_binary_name(true).try_get_matches_from(words)?)
    };
    let flags = read(Flags::command())?;
    if (flags.takes_one_tool() || flags.add || flags.remove || flags.install || flags.uninstall)
        && flags.words.len() > 1
    {
        // No program runs, so what follows TOOL is ours as well.
        let interleaved = |words: clap::Arg| words.trailing_var_arg(false).value_hint(ValueHint::Other);
        return read(Flags::command().mut_arg("words", interleaved));
    }
    Ok(flags)
}

fn usage(message: impl std::fmt::Display) -> anyhow::Error {
    Kind::Usage.error(message).hint("see `conda-exec --help`")
}

fn validate(flags: Flags) -> Result<Box<dyn Command>> {
    ui::set_verbosity(match (flags.quiet, flags.verbose) {
        (true, _) => Level::Warning,
        (_, true) => Level::Detail,
        _ => Level::Status,
    });
    for (given, flag, mode_given, mode) in [
        (flags.packages, "--packages", flags.list, "--list"),
        (flags.all, "--all", flags.clean, "--clean"),
        (flags.older_than.is_some(), "--older-than", flags.clean, "--clean"),
        (flags.embed, "--embed", flags.lock, "--lock"),
        (!flags.platform.is_empty(), "--platform", flags.lock, "--lock"),
    ] {
        if given && !mode_given {
            return Err(usage(format!("{flag} needs {mode}")));
        }
    }
    let takes_tool = flags.takes_one_tool();
    let takes_nothing = flags.logs || flags.show_config || flags.trust || flags.generate.is_some();
    if let Some(extra) = flags.words.get(usize::from(takes_tool)).filter(|_| takes_tool || takes_nothing) {
        return Err(usage(format!("unexpected argument `{}`", extra.display())));
    }

    let format = if flags.json { Format::Json } else { Format::Text };
    let tool = flags.words.first().filter(|_| takes_tool).map(|word| word.to_string_lossy().to_lowercase());
    let tool = tool.map(|tool| words::after_pypi(&tool).map(requirement::normalize).unwrap_or(tool));
    if let Some(tool) = tool.as_ref().filter(|tool| !key::is_tool_name(tool) && Key::parse(tool).is_none()) {
        let error = Kind::Usage.error(format!("`{tool}` is not a package's name, `script` or a key"));
        return Err(error.hint("`conda-exec --list NAME` shows the keys of a tool's environments"));
    }
    if flags.json && (flags.clean || flags.upgrade) {
        events::warn(format!(
            "--json has no effect on {}",
            if flags.clean { "--clean" } else { "--upgrade" }
        ));
    }
    Ok(match flags {
        Flags { list: true, packages: true, .. } => Box::new(list::ListPackages { tool, format }),
        Flags { list: true, .. } => Box::new(list::List { tool, format }),
        Flags { verify: true, .. } => Box::new(verify::Verify { tool, format }),
        Flags { clean: true, all, older_than, .. } => Box::new(clean::Clean {
            tool,
            older_than_days: (!all).then(|| older_than.unwrap_or(DEFAULT_CLEAN_AGE_DAYS)),
            settings: settings(&flags),
        }),
        Flags { logs: true, .. } => Box::new(logs::Logs { format }),
        Flags { show_config: true, .. } => {
            Box::new(show_config::ShowConfig { settings: settings(&flags), format })
        }
        Flags { generate: Some(kind), .. } => Box::new(print::Print(generate::render(kind)?)),
        Flags { internal_auto_clean: Some(days), .. } => Box::new(auto_clean::AutoClean { days }),
        Flags { internal_complete_tools: true, .. } => Box::new(complete::CompleteTools),
        Flags { install: true, .. } => Box::new(install::Install {
            calls: calls(&flags, "--install")?,
            settings: settings(&flags),
            activation: activation(&flags),
            options: Options { purpose: Purpose::Prepare, ..options(&flags, format)? },
        }),
        Flags { uninstall: true, .. } => {
            Box::new(install::Uninstall { names: names(&flags, "--uninstall")? })
        }
        Flags { outdated: true, .. } => Box::new(upgrade::Outdated(selection(&flags, tool), format)),
        Flags { upgrade: true, .. } => Box::new(upgrade::Upgrade(selection(&flags, tool))),
        Flags { trust: true, .. } => Box::new(project::trust::Trust { settings: settings(&flags) }),
        Flags { add: true, .. } => Box::new(project::edit::Add {
            calls: calls(&flags, "--add")?,
            settings: FlagSettings { channels: Vec::new(), ..settings(&flags) },
        }),
        Flags { remove: true, .. } => {
            Box::new(project::edit::Remove { names: names(&flags, "--remove")?, settings: settings(&flags) })
        }
        Flags { lock: true, .. } | Flags { prepare: true, .. }
            if flags.words.is_empty() && is_plain(&flags) && !flags.embed =>
        {
            Box::new(project::sync::SyncProject {
                settings: settings(&flags),
                options: options(&flags, format)?,
            })
        }
        _ => Box::new(run(flags, format)?),
    })
}

fn run(mut flags: Flags, format: Format) -> Result<run::Run> {
    let mut words = std::mem::take(&mut flags.words).into_iter().peekable();
    let mut word = words.next().ok_or_else(|| usage("missing TOOL or SCRIPT"))?;

    if !script::is_named_by(&word, flags.from.as_deref()) {
        // The original's manual puts these after the tool.
        if words.peek().is_some_and(|word| word == "--with") {
            while let Some(flag) = words.next_if(|word| word == "--with" || word == "-c") {
                let value = words.next().and_then(|value| value.into_string().ok());
                let value = value.ok_or_else(|| usage(format!("{} needs a value", flag.display())))?;
                if flag == "-c" { &mut flags.channel } else { &mut flags.with }.push(value);
            }
        }
        if flags.embed {
            return Err(usage("--embed needs a script"));
        }
    }
    words.next_if(|word| word == "--");
    if flags.json && !flags.dry_run {
        events::warn("--json has no effect on a run");
    }

    if let Some(extra) = words.peek().filter(|_| flags.prepare) {
        events::warn(format!(
            "--prepare builds one environment and runs nothing, so `{}` is ignored",
            extra.display()
        ));
    }

    let added = add_files(&mut flags, &mut word)?;
    Ok(run::Run {
        arguments: words.collect(),
        variables: added.variables,
        settings: FlagSettings { pip_options: added.pip.clone(), ..settings(&flags) },
        options: options(&flags, format)?,
        activation: activation(&flags),
        installed: None,
        call: Call { pip_options: added.pip.spelled(), ..call(word, &flags) },
    })
}

fn call(word: OsString, flags: &Flags) -> Call {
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
fn is_plain(flags: &Flags) -> bool {
    let adds_inputs = flags.from.is_some() || !flags.with.is_empty() || !flags.channel.is_empty();
    !(adds_inputs || !flags.with_file.is_empty() || flags.lock_file.is_some() || flags.no_project)
}

/// The words of a `mode` that takes one tool or more.
fn names(flags: &Flags, mode: &str) -> Result<Vec<String>> {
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

fn calls(flags: &Flags, mode: &str) -> Result<Vec<Call>> {
    let words = names(flags, mode)?;
    if let Some(script) = flags.words.iter().find(|word| script::is_named_by(word, flags.from.as_deref())) {
        return Err(usage(format!("{mode} takes tools, and `{}` is a script", script.display())));
    }
    Ok(words
        .into_iter()
        .map(|word| Call { names_in_project: Vec::new(), ..call(word.into(), flags) })
        .collect())
}

fn selection(flags: &Flags, tool: Option<String>) -> upgrade::Selection {
    let scope = if flags.no_project { upgrade::Scope::Cache } else { upgrade::Scope::ProjectIfAny };
    upgrade::Selection { tool, scope, settings: settings(flags) }
}

fn activation(flags: &Flags) -> Activation {
    match flags {
        Flags { activate: true, .. } => Activation::Full,
        Flags { no_activate: true, .. } => Activation::PathOnly,
        _ => Activation::Packages,
    }
}

fn options(flags: &Flags, format: Format) -> Result<Options> {
    let purpose = match flags {
        Flags { dry_run: true, .. } => Purpose::DryRun(format),
        Flags { prepare: true, .. } => Purpose::Prepare,
        _ => Purpose::Run,
    };
    Ok(Options { purpose, refresh: flags.refresh, no_cache: flags.no_cache, lock: lock_use(flags)? })
}

/// Turns what `--with-file` says into the flags for it, and returns what has no flag.
fn add_files(flags: &mut Flags, word: &mut OsString) -> Result<Added> {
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
fn settings(flags: &Flags) -> FlagSettings {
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
