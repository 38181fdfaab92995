//! The command line: raw words become one validated [`Mode`] before any work starts.

mod flags;
mod generate;
mod target;

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, ValueHint};
use rattler_conda_types::Subdir;

use crate::config::{FlagSettings, keys};
use crate::error::{Hint, Kind};
use crate::launch::Activation;
use crate::request::{Key, key};
use crate::ui::{self, Verbosity};
use flags::Flags;
pub use target::Target;

const DEFAULT_CLEAN_AGE_DAYS: u32 = 30;

pub enum Mode {
    Run(Box<RunArgs>),
    List(Query),
    ListPackages(Query),
    Verify(Query),
    Clean(CleanArgs),
    AutoClean { days: u32 },
    CompleteTools,
    Logs { json: bool },
    ShowConfig { settings: FlagSettings, json: bool },
    Print(String),
}

pub struct RunArgs {
    pub target: Target,
    pub args: Vec<OsString>,
    pub with: Vec<String>,
    pub settings: FlagSettings,
    pub action: Action,
    pub activation: Activation,
    pub refresh: bool,
    pub no_cache: bool,
    pub lock: LockUse,
    pub lock_file: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Run,
    Prepare,
    DryRun { json: bool },
}

#[derive(PartialEq)]
pub enum LockUse {
    Ignore,
    /// Use a lock that matches, and otherwise solve.
    Prefer,
    Require,
    Write {
        embed: bool,
        platforms: Vec<Subdir>,
    },
}

pub struct Query {
    pub tool: Option<String>,
    pub json: bool,
}

pub struct CleanArgs {
    pub tool: Option<String>,
    /// `None` is `--all`.
    pub older_than_days: Option<u32>,
    pub settings: FlagSettings,
}

pub fn parse(mut words: Vec<OsString>) -> Result<Mode> {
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
        Err(help) => Ok(Mode::Print(ui::styled_help(&help.render()))),
    }
}

fn read_flags(words: &[OsString]) -> Result<Flags, clap::Error> {
    let read = |command: clap::Command| {
        Flags::from_arg_matches(&command.no_binary_name(true).try_get_matches_from(words)?)
    };
    let flags = read(Flags::command())?;
    if (flags.list || flags.clean || flags.verify) && flags.words.len() > 1 {
        // No program runs, so what follows TOOL is ours as well.
        let interleaved = |words: clap::Arg| words.trailing_var_arg(false).value_hint(ValueHint::Other);
        return read(Flags::command().mut_arg("words", interleaved));
    }
    Ok(flags)
}

fn usage(message: impl std::fmt::Display) -> anyhow::Error {
    Kind::Usage.error(message).hint("see `conda-exec --help`")
}

fn validate(flags: Flags) -> Result<Mode> {
    ui::set_verbosity(match (flags.quiet, flags.verbose) {
        (true, _) => Verbosity::Quiet,
        (_, true) => Verbosity::Verbose,
        _ => Verbosity::Normal,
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
    let takes_tool = flags.list || flags.clean || flags.verify;
    let takes_nothing = flags.logs || flags.show_config || flags.generate.is_some();
    if let Some(extra) = flags.words.get(usize::from(takes_tool)).filter(|_| takes_tool || takes_nothing) {
        return Err(usage(format!("unexpected argument `{}`", extra.display())));
    }

    let json = flags.json;
    let tool = flags.words.first().filter(|_| takes_tool).map(|word| word.to_string_lossy().to_lowercase());
    if let Some(tool) = tool.as_ref().filter(|tool| !key::is_tool_name(tool) && Key::parse(tool).is_none()) {
        let error = Kind::Usage.error(format!("`{tool}` is not a package's name, `script` or a key"));
        return Err(error.hint("`conda-exec --list NAME` shows the keys of a tool's environments"));
    }
    if json && flags.clean {
        ui::warn("--json has no effect on --clean");
    }
    let query = || Query { tool: tool.clone(), json };
    Ok(match flags {
        Flags { list: true, packages: true, .. } => Mode::ListPackages(query()),
        Flags { list: true, .. } => Mode::List(query()),
        Flags { verify: true, .. } => Mode::Verify(query()),
        Flags { clean: true, all, older_than, .. } => Mode::Clean(CleanArgs {
            tool: query().tool,
            older_than_days: (!all).then(|| older_than.unwrap_or(DEFAULT_CLEAN_AGE_DAYS)),
            settings: settings(&flags),
        }),
        Flags { logs: true, .. } => Mode::Logs { json },
        Flags { show_config: true, .. } => Mode::ShowConfig { settings: settings(&flags), json },
        Flags { generate: Some(kind), .. } => Mode::Print(generate::render(kind)?),
        Flags { internal_auto_clean: Some(days), .. } => Mode::AutoClean { days },
        Flags { internal_complete_tools: true, .. } => Mode::CompleteTools,
        _ => Mode::Run(Box::new(run_args(flags)?)),
    })
}

fn run_args(mut flags: Flags) -> Result<RunArgs> {
    let mut words = std::mem::take(&mut flags.words).into_iter().peekable();
    let first = words.next().ok_or_else(|| usage("missing TOOL or SCRIPT"))?;
    let target = Target::classify(first, flags.from.take())?;

    if matches!(target, Target::Tool { .. }) {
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
        if (flags.lock || flags.locked) && flags.lock_file.is_none() {
            return Err(usage("a tool's lock needs a name: add --lock-file FILE"));
        }
    }
    words.next_if(|word| word == "--");
    if flags.json && !flags.dry_run {
        ui::warn("--json has no effect on a run");
    }

    if let Some(extra) = words.peek().filter(|_| flags.prepare) {
        ui::warn(format!(
            "--prepare builds one environment and runs nothing, so `{}` is ignored",
            extra.display()
        ));
    }

    Ok(RunArgs {
        target,
        args: words.collect(),
        settings: settings(&flags),
        lock: lock_use(&flags)?,
        action: match flags {
            Flags { dry_run: true, json, .. } => Action::DryRun { json },
            Flags { prepare: true, .. } => Action::Prepare,
            _ => Action::Run,
        },
        activation: match flags {
            Flags { activate: true, .. } => Activation::Full,
            Flags { no_activate: true, .. } => Activation::PathOnly,
            _ => Activation::Packages,
        },
        refresh: flags.refresh,
        no_cache: flags.no_cache,
        with: flags.with,
        lock_file: flags.lock_file,
    })
}

fn lock_use(flags: &Flags) -> Result<LockUse> {
    let adds_inputs = !flags.with.is_empty() || !flags.channel.is_empty();
    Ok(if flags.lock {
        let platform = |name: &String| {
            let known = keys::known_subdir(name).filter(|subdir| *subdir != Subdir::NoArch);
            known.ok_or_else(|| Kind::Usage.error(format!("unknown platform `{name}`")))
        };
        let platforms = flags.platform.iter().map(platform).collect::<Result<_>>();
        let platforms = platforms.hint("for example linux-64, linux-aarch64, osx-arm64 or win-64")?;
        LockUse::Write { embed: flags.embed, platforms }
    } else if flags.locked {
        LockUse::Require
    } else if flags.ignore_lock || flags.refresh || (adds_inputs && flags.lock_file.is_none()) {
        LockUse::Ignore
    } else {
        LockUse::Prefer
    })
}

/// The flags that are the highest layer of conda's configuration.
fn settings(flags: &Flags) -> FlagSettings {
    let switches = [
        (flags.use_local, &keys::USE_LOCAL, "true"),
        (flags.offline, &keys::OFFLINE, "true"),
        (flags.no_pin, &keys::IGNORE_PINNED, "true"),
        (flags.repodata_use_zst, &keys::REPODATA_USE_ZST, "true"),
        (flags.no_repodata_use_zst, &keys::REPODATA_USE_ZST, "false"),
        (flags.repodata_use_shards, &keys::REPODATA_USE_SHARDS, "true"),
        (flags.no_repodata_use_shards, &keys::REPODATA_USE_SHARDS, "false"),
        (flags.yes, &keys::ALWAYS_YES, "true"),
        (flags.dry_run, &keys::DRY_RUN, "true"),
        (flags.strict_channel_priority, &keys::CHANNEL_PRIORITY, "strict"),
        (flags.channel_priority, &keys::CHANNEL_PRIORITY, "flexible"),
        (flags.no_channel_priority, &keys::CHANNEL_PRIORITY, "disabled"),
    ];
    let given = switches.into_iter().filter(|switch| switch.0).map(|(_, key, value)| (key, value.to_owned()));
    FlagSettings {
        scalars: given.chain(flags.exclude_newer.clone().map(|when| (&keys::EXCLUDE_NEWER, when))).collect(),
        channels: flags.channel.clone(),
        override_channels: flags.override_channels,
        repodata_fns: flags.repodata_fn.clone(),
    }
}
