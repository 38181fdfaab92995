//! A run: from the words to a target, to a request, to an environment, to the tool.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process;

use anyhow::Result;

use super::provide::{Options, Provider, Purpose};
use super::target::{Call, Start};
use super::{Command, compile};
use crate::cache::{Home, Lease, kept};
use crate::config::{Config, FlagSettings};
use crate::error::{Hint, Kind};
use crate::installed::Installed;
use crate::launch::{self, Activation};
use crate::{error, events, os, ui};

pub struct Run {
    pub call: Call,
    pub arguments: Vec<OsString>,
    /// From `--with-file`.
    pub variables: Vec<(String, String)>,
    pub settings: FlagSettings,
    pub activation: Activation,
    pub options: Options,
    /// The installed command that this process is.
    pub installed: Option<Installed>,
}

impl Command for Run {
    fn execute(&self) -> Result<i32> {
        self.installed.iter().for_each(Installed::follow_upgrade);
        self.run().map_err(|failure| self.call.explain(failure))
    }
}

impl Run {
    fn run(&self) -> Result<i32> {
        let options = &self.options;
        let target = self.call.open()?;
        // In a project, an installed command is a plain call.
        let is_own_call = self.installed.is_none() || target.as_project_tool().is_none();
        let config =
            if is_own_call { Config::load(&self.settings) } else { Config::load(&FlagSettings::default()) }?;
        if options.involves_lock() && !target.has_place_for_lock() {
            let error = Kind::Usage.error("a tool's lock needs a name: add --lock-file FILE");
            return Err(error.hint("or lock it for a whole project, with `conda-exec --add TOOL`"));
        }
        if let Some(program) =
            target.host_program(&|lock_files| options.can_do_without_environment(lock_files))
        {
            let start = target.start()?;
            let command = self.command(program, &start);
            return start.launch(command, &Lease::default());
        }
        let request = target.request(&config, config.host()?.subdir)?;

        // A signal must not end us between making a throw-away home and deleting it.
        let signals = options.no_cache.then(os::Signals::catch);
        let (home, throwaway) = if options.no_cache {
            Home::throwaway().map(|(home, guard)| (home, Some(guard)))?
        } else {
            (Home::locate()?, None)
        };

        let provider = Provider::new(&config, &home, &*target, &request, options);
        if let Purpose::DryRun(format) = options.purpose {
            return ui::preview::show(&provider.preview()?, format).map(|()| 0);
        }
        let mut environment = provider.environment()?;
        events::detail(format_args!("using {}", environment.prefix().display()));
        if let Some(command) = self.installed.as_ref().filter(|_| is_own_call) {
            kept::note(&home, &command.path, &environment.key);
        }
        if options.purpose == Purpose::Prepare {
            return ui::print(&format!("{}\n", environment.prefix().display())).map(|()| 0);
        }

        let mut start = target.start_in(&home, &environment.stamp)?;
        let program =
            start.program.take().map_or_else(|| launch::program(&environment.stamp, &request), Ok)?;
        let activation = target.activation(self.activation);
        let command = self.command(program, &start);
        if environment.is_new && !options.no_cache {
            compile::start_beside(&command, &environment.stamp);
        }
        let command = launch::activate(command, &environment.stamp, activation)?;
        drop(signals);
        error::check_interrupt()?;
        // Windows cannot delete a throw-away home while its lease is open.
        let lease = if options.no_cache { Lease::default() } else { std::mem::take(&mut environment.lease) };
        drop(environment);
        start.temporary.extend(throwaway);
        start.launch(command, &lease)
    }

    fn command(&self, program: PathBuf, start: &Start) -> process::Command {
        let mut command = process::Command::new(program);
        command.args(&start.arguments).args(&self.arguments).envs(self.variables.iter().cloned());
        command
    }
}
