//! A run: from the arguments to a request, to an environment, to the tool.

use std::path::PathBuf;
use std::process::Command;
use std::sync::Once;

use anyhow::Result;

use crate::build::{Builder, Freshness};
use crate::cache::{Environment, Home};
use crate::cli::{Action, LockUse, RunArgs, Target};
use crate::config::Config;
use crate::error::{Hint, Kind};
use crate::lock::Locks;
use crate::request::{Request, Source};
use crate::script::{Metadata, Script};
use crate::{allowed, error, launch, manage, os, ui};

const RELOCK_HINT: &str = "run it again with --lock to write the lock";

pub fn run(args: &RunArgs) -> Result<i32> {
    let config = Config::load(&args.settings)?;
    let (script, request) = match &args.target {
        Target::Tool { spec, command } => {
            (None, Request::for_tool(&config, spec, command.clone(), &args.with)?)
        }
        Target::Script(path) => {
            let script = Script::read(path)?;
            if let Some(python) = host_python(args, &script) {
                return launch::start(tool_command(python, args), os::exec);
            }
            let request = Request::for_script(&config, &script, &args.with)?;
            (Some(script), request)
        }
    };

    // A signal must not end us between making a throw-away home and deleting it.
    let signals = args.no_cache.then(os::Signals::catch);
    let (home, throwaway) = if args.no_cache {
        Home::throwaway().map(|(home, guard)| (home, Some(guard)))?
    } else {
        (Home::locate()?, None)
    };
    let run = Run { args, config: &config, home: &home, script: script.as_ref(), warned: Once::new() };
    let Some(environment) = run.environment(&request)? else { return Ok(0) };
    ui::detail(format_args!("using {}", environment.prefix().display()));
    if args.action == Action::Prepare {
        return ui::print(&format!("{}\n", environment.prefix().display())).map(|()| 0);
    }

    let program = launch::program(&environment.stamp, &request)?;
    let command = launch::activate(tool_command(program, args), &environment.stamp, args.activation)?;
    drop(signals);
    error::check_interrupt()?;
    if throwaway.is_some() {
        return launch::start(command, os::spawn_and_wait);
    }
    environment.lease.keep_across_exec();
    launch::start(command, os::exec)
}

/// The Python on PATH, for a script that asks for nothing.
fn host_python(args: &RunArgs, script: &Script) -> Option<PathBuf> {
    let asks_for_nothing =
        script.metadata.is_none() && args.with.is_empty() && args.settings.channels.is_empty();
    let find_lock = || locks_for(args, Some(script), Metadata::default()).find();
    let is_unlocked = || match args.lock {
        LockUse::Ignore => true,
        LockUse::Prefer => args.lock_file.is_none() && matches!(find_lock(), Ok(None)),
        LockUse::Require | LockUse::Write { .. } => false,
    };
    (asks_for_nothing && args.action == Action::Run && is_unlocked())
        .then(|| launch::find_on_path(os::SYSTEM_PYTHON))?
}

fn locks_for<'a>(args: &'a RunArgs, script: Option<&'a Script>, metadata: Metadata) -> Locks<'a> {
    Locks {
        script,
        file: args.lock_file.as_deref(),
        metadata,
        with: &args.with,
        channels: &args.settings.channels,
    }
}

fn tool_command(program: PathBuf, args: &RunArgs) -> Command {
    let mut command = Command::new(program);
    if let Target::Script(path) = &args.target {
        let looks_like_flag = path.as_os_str().as_encoded_bytes().starts_with(b"-");
        command.args(looks_like_flag.then_some("--")).arg(path);
    }
    command.args(&args.args);
    command
}

struct Run<'a> {
    args: &'a RunArgs,
    config: &'a Config,
    home: &'a Home,
    script: Option<&'a Script>,
    warned: Once,
}

impl Run<'_> {
    /// The environment, from a lock where one applies. A dry run has none.
    fn environment(&self, request: &Request) -> Result<Option<Environment>> {
        let locks = self.locks(request);
        match &self.args.lock {
            LockUse::Write { embed, platforms } if !matches!(self.args.action, Action::DryRun { .. }) => {
                locks.check_destination()?;
                let platforms =
                    if platforms.is_empty() { locks.previous_platforms(*embed) } else { platforms.clone() };
                let plans = self.builder(true)?.plan_for_lock(request, &platforms)?;
                let lock = locks.compose(*embed, &request.channels, &plans)?;
                // Built first, so that a lock that does not install never replaces one that does.
                let environment = self.obtain(&request.with_source(Source::Lock(lock.clone()))?)?;
                locks.write(*embed, &lock)?;
                let platforms: Vec<_> = plans.keys().map(|subdir| subdir.as_str()).collect();
                ui::status(format!("wrote {} for {}", lock.name, platforms.join(", ")));
                Ok(environment)
            }
            LockUse::Write { .. } | LockUse::Ignore => self.obtain(request),
            LockUse::Require | LockUse::Prefer => {
                let required = self.args.lock == LockUse::Require;
                let outcome = locks.find().and_then(|lock| match lock {
                    Some(lock) => self.obtain(&request.with_source(Source::Lock(lock))?),
                    None if required || locks.file.is_some() => {
                        let file = locks.default_file().unwrap_or_default();
                        Err(Kind::UnusableLock.error(format!("there is no lock at {}", file.display())))
                    }
                    None => self.obtain(request),
                });
                match outcome {
                    Err(error) if Kind::UnusableLock.caused(&error) && required => {
                        Err(error.hint(RELOCK_HINT))
                    }
                    Err(error) if Kind::UnusableLock.caused(&error) => {
                        ui::warn(format!("{error:#}; running without it (--lock writes a new one)"));
                        self.obtain(request)
                    }
                    outcome => outcome,
                }
            }
        }
    }

    fn locks(&self, request: &Request) -> Locks<'_> {
        // A tool's digest is that of a script whose one dependency it is.
        let of_tool =
            || Metadata { conda: request.asked().into_iter().take(1).collect(), ..Metadata::default() };
        let metadata = self.script.map_or_else(of_tool, |script| script.metadata.clone().unwrap_or_default());
        locks_for(self.args, self.script, metadata)
    }

    fn obtain(&self, request: &Request) -> Result<Option<Environment>> {
        if let Source::Lock(lock) = &request.source {
            allowed::check_lock(self.config, self.home, request, lock)?;
        }
        let freshness = match (self.args.refresh, request.wants_latest()) {
            (true, _) => Freshness::Rebuild,
            (_, true) => Freshness::Latest,
            _ => Freshness::Cached,
        };
        if let Action::DryRun { json } = self.args.action {
            let preview = self.builder(freshness != Freshness::Cached)?.preview(request)?;
            return ui::report::preview(&preview, json).map(|()| None);
        }

        let hit = if freshness == Freshness::Cached { self.home.find(request)?.hit() } else { None };
        let was_built = hit.is_none();
        let environment = match hit {
            Some(environment) => environment,
            None => self
                .builder(freshness != Freshness::Cached)?
                .becoming_tool(self.args.action == Action::Run && !self.args.no_cache)
                .ensure(request, freshness)?,
        };
        // An ignored setting is not in the key, so one that was added later would never meet a build.
        let ignored = self.script.map_or(&[][..], Script::ignored_settings);
        if !ignored.is_empty() && environment.is_first_to_hear(&ignored.join("\n")) {
            self.warn_of_ignored_settings();
        }
        // Only runs that write anyway are counted, so that a hit stays free.
        if (environment.touch() || was_built) && !self.args.no_cache {
            manage::count_run(self.config, self.home);
        }
        Ok(Some(environment))
    }

    fn builder(&self, revalidate: bool) -> Result<Builder<'_>> {
        self.warn_of_ignored_settings();
        Builder::new(self.config, self.home, revalidate)
    }

    fn warn_of_ignored_settings(&self) {
        let Some(script) = self.script else { return };
        self.warned.call_once(|| {
            for key in script.ignored_settings() {
                ui::warn(format!(
                    "{}: [{key}] is ignored, so other packages may be installed than it asks for",
                    script.path.display()
                ));
            }
        });
    }
}
