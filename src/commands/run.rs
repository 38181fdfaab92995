//! A run: from a tool to a request, to an environment, to its program.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process;
use std::sync::Arc;

use anyhow::Result;
use rattler_conda_types::Subdir;

use super::check_lock::LockCheck;
use super::provide::{LockUse, Options, Provider, Purpose};
use super::start::Start;
use super::tool::Tool;
use super::{Command, compile, installed};
use crate::cache::{Home, SharedLock};
use crate::config::{Config, settings};
use crate::error::{Hint, Kind};
use crate::host::Host;
use crate::installed::project_folder::{self, Check};
use crate::lockfile::LockfileMode;
use crate::request::Request;
use crate::script::Script;
use crate::{error, events, launch, os, project, ui};

pub struct Run {
    pub tool: Tool,
    /// The script that the tool's environment is for.
    pub script: Option<Arc<Script>>,
    pub arguments: Vec<OsString>,
    pub options: Options,
    /// The bare word that named the tool, which may have been meant as a file.
    pub word: Option<String>,
    /// Whether the call chooses its own packages, so that no project has been looked for.
    pub passes_over_project: bool,
    /// The cache to use, if not the caller's.
    pub home: Option<Home>,
    /// The installed command being run, which becomes a GC root for the environment.
    pub launcher: Option<PathBuf>,
}

/// What `--shell` starts in a tool's environment, in place of the tool.
pub struct Outside {
    /// Any program on PATH, and its arguments.
    pub words: Vec<OsString>,
    /// A project's launchers.
    pub folder: Option<PathBuf>,
}

impl Command for Run {
    fn execute(&self) -> Result<i32> {
        self.run(None).map_err(|failure| hint_at_script(self.word.as_deref(), failure))
    }
}

/// Adds a hint if a file is named `word`, since a bare word always means a tool.
pub fn hint_at_script(word: Option<&str>, failure: anyhow::Error) -> anyhow::Error {
    match word.filter(|word| Path::new(word).is_file()) {
        Some(word) => failure.hint(format!("to run the script of that name, write ./{word}")),
        None => failure,
    }
}

/// Says so if the project around the working folder lists the tool. A broken project does not stop this call.
fn note_passed_over(request: &Request) {
    let Ok(Some(project)) = project::find() else { return };
    let mut names = request.command.as_deref().into_iter().chain([request.main_package()]);
    if let Some(entry) = names.find_map(|name| project.entry(name)) {
        let (name, file) = (&entry.name, project.file.display());
        events::status(format!("{name} runs unlocked: this call chooses its packages, and not {file}"));
    }
}

impl Run {
    pub fn new(tool: Tool, script: Option<Arc<Script>>, arguments: Vec<OsString>, options: Options) -> Self {
        Self {
            tool,
            script,
            arguments,
            options,
            word: None,
            passes_over_project: false,
            home: None,
            launcher: None,
        }
    }

    pub fn run(&self, outside: Option<&Outside>) -> Result<i32> {
        let Self { tool, options, .. } = self;
        let config = Config::load(&tool.spec.options.settings)?;
        let host = config.host()?;
        if let Some(script) =
            self.script.as_ref().filter(|script| self.needs_no_environment(script, host.subdir))
            && let Some(python) = os::find_on_path(os::SYSTEM_PYTHON)
        {
            let start = Start::of_python(script)?;
            let command = self.command(python, &start);
            return start.launch(command, &SharedLock::default());
        }
        // Naming the command makes the lookup relink an environment in which it is missing.
        let script_command = self.script.as_ref().map(|script| script.command(host.subdir)).transpose()?;
        let mut request = tool.request(&config, &host)?;
        request.command = script_command.or(request.command);

        if let LockUse::Check(platforms) = &options.lock {
            return LockCheck::of_tool(&config, tool, &request, platforms)?.enforce();
        }

        // Catch signals, so that none can kill the process before the temporary home is deleted.
        let signals = options.no_cache.then(os::Signals::catch);
        let (home, throwaway) = if options.no_cache {
            Home::throwaway().map(|(home, guard)| (home, Some(guard)))?
        } else {
            (self.home.clone().map_or_else(Home::locate, Ok)?, None)
        };

        let provider = Provider::new(&config, &home, tool, &request, options);
        let dry_run = match (options.purpose, &options.lock) {
            (Purpose::DryRun(format), _) => Some(format),
            (_, LockUse::Write { .. }) if config.flag(&settings::DRY_RUN) => Some(ui::Format::Text),
            _ => None,
        };
        if let Some(format) = dry_run {
            if let LockUse::Write { platforms, .. } = &options.lock {
                LockCheck::of_tool(&config, tool, &request, platforms)?.show();
            }
            return ui::preview::show(&provider.preview()?, format).map(|()| 0);
        }
        let mut environment = provider.environment().map_err(|failure| self.hint_at_project(failure))?;
        if environment.is_new && self.passes_over_project {
            note_passed_over(&request);
        }
        events::detail(format_args!("using {}", environment.prefix().display()));
        installed::keep_environment(&home, self.launcher.as_slice(), None, &environment.key);
        if options.purpose == Purpose::Prepare {
            return ui::print_exact(&format!("{}\n", environment.prefix().display())).map(|()| 0);
        }

        let mut start = match &self.script {
            Some(script) => Start::of_script(script, &home, &environment.stamp)?,
            None => Start::default(),
        };
        let (stamp, folder) = (
            &environment.stamp,
            outside.map_or_else(|| self.launchers(&home, &host), |outside| outside.folder.clone()),
        );
        let command = match outside.and_then(|outside| outside.words.split_first()) {
            Some((word, arguments)) => {
                let mut command =
                    self.command(launch::find(word, stamp, &tool.spec.options, folder.as_deref())?, &start);
                command.args(arguments);
                command
            }
            None => {
                self.command(start.program.take().map_or_else(|| tool.program(stamp, &request), Ok)?, &start)
            }
        };
        if environment.is_new && !options.no_cache {
            compile::start_beside(&environment.stamp);
        }
        let command = launch::activate_tool(command, stamp, &tool.spec.options, folder.as_deref())?;
        drop(signals);
        error::check_interrupt()?;
        // Windows cannot delete the temporary home while a lock file in it is open.
        let shared_lock = if options.no_cache {
            SharedLock::default()
        } else {
            std::mem::take(&mut environment.shared_lock)
        };
        drop(environment);
        start.temporary.extend(throwaway);
        start.launch(command, &shared_lock)
    }

    /// A lock of an earlier release has no commands, and `--from` would pass it over.
    fn hint_at_project(&self, failure: anyhow::Error) -> anyhow::Error {
        let is_unlisted =
            self.tool.project.is_none() && !self.passes_over_project && Kind::UnknownPackage.caused(&failure);
        match self.word.as_ref().filter(|_| is_unlisted).zip(project::find_quietly()) {
            Some((word, project)) => failure.hint(format!(
                "if {word} is a command of a package in {}, run `conda-exec --lock` and then this again",
                project.file.display()
            )),
            None => failure,
        }
    }

    /// The folder through which the tool finds the others of its project.
    fn launchers(&self, home: &Home, host: &Host) -> Option<PathBuf> {
        let project = self.tool.project.as_ref()?;
        // A throw-away home is no place for an editor's later calls.
        let lasting = self.options.no_cache.then(Home::locate).and_then(Result::ok);
        let report = |error: &anyhow::Error| {
            let say = if project.entries.len() > 1 { events::warn } else { events::detail };
            say(format!("the project's other tools are not on PATH: {error:#}"));
        };
        project_folder::ensure(project, lasting.as_ref().unwrap_or(home), host.subdir, Check::Names)
            .inspect_err(report)
            .ok()
    }

    /// Whether the script needs no environment, and can run with the system's Python.
    fn needs_no_environment(&self, script: &Script, subdir: Subdir) -> bool {
        let is_unlocked = || match self.options.lockfile_mode(&self.tool) {
            LockfileMode::Ignore => !self.options.involves_lock(),
            LockfileMode::Prefer => self.tool.lock.is_empty(subdir),
            _ => false,
        };
        self.options.purpose == Purpose::Run
            && !script.has_block()
            && !self.tool.spec.has_additions()
            && is_unlocked()
    }

    fn command(&self, program: PathBuf, start: &Start) -> process::Command {
        let mut command = process::Command::new(program);
        command
            .args(&start.arguments)
            .args(&self.arguments)
            .envs(self.tool.spec.files.variables.iter().cloned());
        command
    }
}
