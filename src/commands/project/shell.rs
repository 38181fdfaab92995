//! `--shell` and `--which`, which hand out a project's folder of commands.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process;

use anyhow::{Result, anyhow};

use crate::cache::Home;
use crate::commands::Command;
use crate::commands::run::{Outside, Run};
use crate::config::{Config, FlagSettings};
use crate::error::{Hint, Kind};
use crate::installed::project_folder::{self, Check};
use crate::installed::{self, Launcher};
use crate::project::{self, Project};
use crate::{events, launch, os, ui};

pub struct Shell {
    /// The run of the packages that were named, if any were. It has no arguments.
    pub packages: Option<Run>,
    /// Empty for the user's shell.
    pub words: Vec<OsString>,
    pub uses_project: bool,
    pub settings: FlagSettings,
}

impl Command for Shell {
    fn execute(&self) -> Result<i32> {
        let project = if self.uses_project { project::find()? } else { None };
        let folder = project.map(|project| folder_of(&project, &self.settings)).transpose()?;
        let words = if self.words.is_empty() { vec![os::users_shell()] } else { self.words.clone() };
        match (&self.packages, folder) {
            (Some(run), folder) => run.run(Some(&Outside { words, folder })),
            (None, Some(folder)) => {
                let path = launch::path::with_first(&folder)?;
                let mut command = process::Command::new(launch::path::find(&words[0], &path)?);
                command.args(&words[1..]).env(crate::vars::PATH.0, path);
                launch::start(command, os::exec)
            }
            (None, None) => Err(super::missing("--shell needs a project or --with")),
        }
    }
}

pub struct Which {
    pub tool: Option<String>,
    pub uses_project: bool,
    pub settings: FlagSettings,
}

impl Command for Which {
    fn execute(&self) -> Result<i32> {
        let project = if self.uses_project { project::find()? } else { None };
        let path = match (&self.tool, &project) {
            (Some(tool), project) => self.launcher(tool, project.as_ref())?,
            (None, Some(project)) => folder_of(project, &self.settings)?,
            (None, None) => return Err(super::missing("--which needs a TOOL or a project")),
        };
        ui::print_exact(&format!("{}\n", path.display())).map(|()| 0)
    }
}

impl Which {
    /// Only a launcher's path lasts, so a tool that is merely cached has none to give.
    fn launcher(&self, tool: &str, project: Option<&Project>) -> Result<PathBuf> {
        if let Some(project) = project
            && let Some(entry) = project.provider(tool)?
        {
            let commands = project.commands(Config::load(&self.settings)?.host()?.subdir);
            let exact = commands.iter().find(|command| **command == tool);
            let command =
                exact.or_else(|| commands.iter().find(|command| command.eq_ignore_ascii_case(tool)));
            let command = command.ok_or_else(|| {
                anyhow!("{} is not for this platform in {}", entry.name, project.file.display())
            })?;
            let path = installed::path_in(&folder_of(project, &self.settings)?, command);
            return if path.exists() { Ok(path) } else { Err(anyhow!("`{tool}` is conda-exec's own name")) };
        }
        let path = installed::path_in(&installed::folder()?, tool);
        Launcher::at(path).map(|launcher| launcher.path).ok_or_else(|| {
            let problem = match project {
                Some(project) => format!("`{tool}` is neither in {} nor installed", project.file.display()),
                None => format!("`{tool}` is not installed, and there is no project here"),
            };
            Kind::UnknownPackage.error(problem).hint(format!(
                "`conda-exec --add {tool}` or `conda-exec --install {tool}` gives it a path that lasts"
            ))
        })
    }
}

fn folder_of(project: &Project, settings: &FlagSettings) -> Result<PathBuf> {
    project_folder::ensure(
        project,
        &Home::locate()?,
        Config::load(settings)?.host()?.subdir,
        Check::Everything,
    )
}

/// After a change to the project in `file`, brings its folder up to date if it has one, for a shell that is open.
pub fn refresh(config: &Config, file: &Path) {
    let refresh = || {
        let (project, home) = (project::reread(file)?, Home::locate()?);
        if project_folder::exists(&project, &home) {
            project_folder::ensure(&project, &home, config.host()?.subdir, Check::Names)?;
        }
        anyhow::Ok(())
    };
    refresh().unwrap_or_else(|error| events::warn(format!("{error:#}")));
}
