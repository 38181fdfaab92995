//! The flags as clap reads them. Help, completions and the manual page come from here.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgGroup, Parser, ValueEnum, ValueHint};

pub const EXAMPLES: &str = "  conda-exec ruff check .                    run a tool
  conda-exec -c bioconda samtools@1.21 view  pick a channel and a version
  conda-exec --add ruff@0.8                  fix a tool's version for a project
  conda-exec --lock report.py                lock a PEP 723 script and run it";
const TEMPLATE: &str = "{about}\n\nExamples:\n{before-help}{usage-heading} {usage}\n\n{all-args}";

const USAGE: &str = "conda-exec [OPTIONS] TOOL|SCRIPT [ARGS...]
       conda-exec --add | --remove | --uninstall [OPTIONS] TOOL...
       conda-exec --install | --upgrade [OPTIONS] [TOOL...]
       conda-exec --list | --clean | --verify | --outdated [OPTIONS] [TOOL]";

const RUNNING: &str = "Running";
const CHANNELS: &str = "Channels and solving";
const LOCKS: &str = "Projects (conda-exec.toml) and locks";
const CACHE: &str = "Installed and cached tools";

/// Run any conda package's command, or a script, without installing it
#[derive(Default, Parser)]
#[cfg_attr(test, derive(Debug, PartialEq))]
#[command(name = "conda-exec", bin_name = "conda-exec", version, args_override_self = true)]
#[command(help_template = TEMPLATE, before_help = EXAMPLES, override_usage = USAGE)]
#[command(group(ArgGroup::new("mode").args(["list", "clean", "verify", "logs", "show_config", "generate", "trust", "remove", "uninstall"])))]
#[command(group(ArgGroup::new("running").multiple(true).conflicts_with("mode").args([
    "with", "with_file", "from", "activate", "no_activate", "path_last", "refresh", "prepare", "no_cache",
    "lock", "locked", "ignore_lock", "lock_file", "no_project",
])))]
#[command(group(ArgGroup::new("keeping").args(["add", "install"]).conflicts_with_all([
    "mode", "prepare", "no_cache", "lock", "locked", "ignore_lock", "lock_file",
])))]
#[command(group(ArgGroup::new("renewing").args(["outdated", "upgrade"]).conflicts_with_all([
    "mode", "keeping", "with", "with_file", "from", "channel", "activate", "no_activate", "path_last", "refresh", "prepare", "no_cache",
    "lock", "locked", "ignore_lock", "lock_file",
])))]
#[command(group(ArgGroup::new("reaching").args(["shell", "which"]).conflicts_with_all([
    "mode", "keeping", "renewing", "from", "prepare", "dry_run", "lock", "locked", "ignore_lock", "lock_file",
])))]
pub struct Flags {
    /// ruff@0.4, pypi:ruff, a package, recipe or script; then its arguments
    #[arg(value_name = "TOOL", trailing_var_arg = true, value_hint = ValueHint::CommandWithArguments, help_heading = RUNNING)]
    pub words: Vec<OsString>,

    /// Print only errors and warnings
    #[arg(short, long, overrides_with = "verbose")]
    pub quiet: bool,
    /// Say what is being done
    #[arg(short, long)]
    pub verbose: bool,
    /// Print listings and dry runs as JSON
    #[arg(long)]
    pub json: bool,
    /// Show what would be installed or cleaned
    #[arg(long)]
    pub dry_run: bool,
    /// Show each setting and where it came from
    #[arg(long)]
    pub show_config: bool,
    /// Print completions (bash, zsh, fish, powershell) or the manual (man)
    #[arg(long, value_name = "KIND", hide_possible_values = true)]
    pub generate: Option<Generate>,

    /// Install this too (repeatable)
    #[arg(short, long, value_name = "SPEC", allow_hyphen_values = true, help_heading = RUNNING)]
    pub with: Vec<String>,
    /// Add an environment.yml, requirements.txt or pyproject.toml
    #[arg(long, value_name = "FILE", help_heading = RUNNING)]
    pub with_file: Vec<PathBuf>,
    /// Install SPEC, and take TOOL as a command's name
    #[arg(long, value_name = "SPEC", help_heading = RUNNING)]
    pub from: Option<String>,
    /// Point CONDA_PREFIX at the environment
    #[arg(long, conflicts_with = "no_activate", help_heading = RUNNING)]
    pub activate: bool,
    /// Skip the packages' activation; change PATH only
    #[arg(long, help_heading = RUNNING)]
    pub no_activate: bool,
    /// Leave the caller's PATH ahead for the tool's children
    #[arg(long, help_heading = RUNNING)]
    pub path_last: bool,
    /// Start your shell, or a command, with the tools on PATH
    #[arg(long, help_heading = RUNNING)]
    pub shell: bool,
    /// Build again; outside a project, solve again too
    #[arg(long, help_heading = RUNNING)]
    pub refresh: bool,
    /// Only build, and print the prefix; alone: the project's
    #[arg(long, conflicts_with_all = ["no_cache", "dry_run"], help_heading = RUNNING)]
    pub prepare: bool,
    /// Run from a throw-away environment
    #[arg(long, help_heading = RUNNING)]
    pub no_cache: bool,

    /// Search this name, URL or path first (repeatable)
    #[arg(short, long, help_heading = CHANNELS)]
    pub channel: Vec<String>,
    /// Search only the -c channels
    #[arg(short = 'O', long, requires = "channel", help_heading = CHANNELS)]
    pub override_channels: bool,
    /// Search conda-build's local packages first
    #[arg(long, help_heading = CHANNELS)]
    pub use_local: bool,
    /// Take a package only from the first channel with it
    #[arg(long, overrides_with_all = ["channel_priority", "no_channel_priority"], help_heading = CHANNELS)]
    pub strict_channel_priority: bool,
    /// Prefer earlier channels (the default)
    #[arg(long, overrides_with = "no_channel_priority", help_heading = CHANNELS)]
    pub channel_priority: bool,
    /// Prefer newer versions to earlier channels
    #[arg(long, help_heading = CHANNELS)]
    pub no_channel_priority: bool,
    /// Ignore pinned_packages
    #[arg(long, help_heading = CHANNELS)]
    pub no_pin: bool,
    /// Skip releases after a date (2026-01-31) or age (7d)
    #[arg(long, value_name = "WHEN", help_heading = CHANNELS)]
    pub exclude_newer: Option<String>,
    /// Send no request; use packages already here
    #[arg(long, help_heading = CHANNELS)]
    pub offline: bool,

    /// Add tools to the project, and lock them
    #[arg(long, conflicts_with_all = ["override_channels", "refresh", "no_project"], help_heading = LOCKS)]
    pub add: bool,
    /// Remove tools from it
    #[arg(long, help_heading = LOCKS)]
    pub remove: bool,
    /// Let it use sources beyond your channels
    #[arg(long, help_heading = LOCKS)]
    pub trust: bool,
    /// Print a lasting path for TOOL; alone: the folder of them
    #[arg(long, conflicts_with_all = ["with", "with_file", "channel", "activate", "no_activate", "path_last", "refresh", "no_cache"], help_heading = LOCKS)]
    pub which: bool,
    /// Run as if there were no project
    #[arg(long, help_heading = LOCKS)]
    pub no_project: bool,

    /// Write a lock and run from it; alone: the project's
    #[arg(long, help_heading = LOCKS)]
    pub lock: bool,
    /// With --lock: write the lock into the script
    #[arg(long, requires = "lock", conflicts_with = "lock_file", help_heading = LOCKS)]
    pub embed: bool,
    /// With --lock: lock for this platform too (repeatable)
    #[arg(long, value_name = "SUBDIR", requires = "lock", help_heading = LOCKS)]
    pub platform: Vec<String>,
    /// The lock to read or write
    #[arg(long, value_name = "FILE", help_heading = LOCKS)]
    pub lock_file: Option<PathBuf>,
    /// Fail unless the lock fits; with --lock: only check
    #[arg(long, conflicts_with = "ignore_lock", help_heading = LOCKS)]
    pub locked: bool,
    /// Solve even if there is a lock
    #[arg(long, help_heading = LOCKS)]
    pub ignore_lock: bool,

    /// Put tools' commands on PATH; alone: all of your list
    #[arg(long, conflicts_with = "dry_run", help_heading = CACHE)]
    pub install: bool,
    /// With --install: end the commands' names with TEXT
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = CACHE)]
    pub suffix: Option<String>,
    /// Take them off again
    #[arg(long, conflicts_with = "dry_run", help_heading = CACHE)]
    pub uninstall: bool,
    /// Show the versions in use, and the newest allowed
    #[arg(long, help_heading = CACHE)]
    pub outdated: bool,
    /// Move to those: in the project's lock, or else in the cache
    #[arg(long, help_heading = CACHE)]
    pub upgrade: bool,
    /// List environments and installed commands
    #[arg(long, help_heading = CACHE)]
    pub list: bool,
    /// With --list: list stored packages
    #[arg(long, help_heading = CACHE)]
    pub packages: bool,
    /// Remove unused environments and packages
    #[arg(long, help_heading = CACHE)]
    pub clean: bool,
    /// With --clean: whatever their age
    #[arg(long, help_heading = CACHE)]
    pub all: bool,
    /// With --clean: unused for over DAYS (default 30)
    #[arg(long, value_name = "DAYS", help_heading = CACHE)]
    pub older_than: Option<u32>,
    /// With --clean: do not ask
    #[arg(short, long, help_heading = CACHE)]
    pub yes: bool,
    /// Check every file against its record
    #[arg(long, help_heading = CACHE)]
    pub verify: bool,
    /// Show what was built, replaced and removed
    #[arg(long, help_heading = CACHE)]
    pub logs: bool,

    /// Try this index file before repodata.json (repeatable)
    #[arg(long, hide = true, value_name = "NAME")]
    pub repodata_fn: Vec<String>,
    #[arg(long, hide = true, overrides_with = "no_repodata_use_zst")]
    pub repodata_use_zst: bool,
    #[arg(long, hide = true)]
    pub no_repodata_use_zst: bool,
    #[arg(long, hide = true, overrides_with = "no_repodata_use_shards")]
    pub repodata_use_shards: bool,
    #[arg(long, hide = true)]
    pub no_repodata_use_shards: bool,
    /// Accepted for the original's sake: it is about conda's own cache, not lock files
    #[arg(long = "no-lock", hide = true)]
    pub _no_lock: bool,
    /// Accepted for the original's sake: conda ignores it too
    #[arg(long = "experimental", hide = true, value_name = "FEATURE", value_parser = ["jlap", "lock"])]
    pub _experimental: Vec<String>,

    /// How a run starts the automatic clean-up
    #[arg(long, hide = true, exclusive = true, value_name = "DAYS")]
    pub internal_auto_clean: Option<u32>,
    /// How the completion scripts ask for cached tools
    #[arg(long, hide = true, exclusive = true)]
    pub internal_complete_tools: bool,
}

impl Flags {
    /// Whether the mode runs no program, and may be narrowed to a tool.
    pub fn takes_one_tool(&self) -> bool {
        self.list || self.clean || self.verify || self.outdated
    }
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Generate {
    Bash,
    Zsh,
    Fish,
    Powershell,
    Man,
}
