//! `--upgrade` and `--outdated`: on a project's lock, or else on the installed and cached tools.

mod outdated;
mod selection;

use anyhow::{Result, anyhow};

use super::installed::{Goal, Installed, Installer, Occasion, migrate};
use super::project::shell;
use super::{Command, report_failures};
use crate::cache::Home;
use crate::config::{Config, settings};
use crate::environment::build::{self, Reuse};
use crate::environment::lock::{self, LockTask, Renew};
use crate::environment::{LazyInstallContext, cached, newest_plan};
use crate::error::{self, Hint};
use crate::events;
use crate::net::Revalidation;
use crate::project::edit::Edit;
use crate::project::{Project, ProjectEntry};
use crate::request::Request;
use crate::ui::changes::{self, Change};
pub use outdated::Outdated;
pub use selection::{Scope, ToolSelection};

pub struct Upgrade {
    pub selection: ToolSelection,
    /// The tools that are to get another spec, with its version.
    pub versions: Vec<(String, String)>,
}

impl Command for Upgrade {
    fn execute(&self) -> Result<i32> {
        let (config, home) = (Config::load(&self.selection.settings)?, Home::locate()?);
        let context = LazyInstallContext::new(&config, &home, Revalidation::Always);
        let (listed, others) = self.selection.split()?;
        // Each outcome says whether something has moved.
        let mut outcomes = Vec::new();
        if let Some((project, selection)) = listed {
            outcomes.push(self.in_project(&context, &project, &selection.tools).map(|()| true));
        }
        if let Some(selection) = others {
            let installed =
                if config.flag(&settings::DRY_RUN) { Installed::read()? } else { migrate::all(true)? };
            outcomes.extend(self.cached(&context, &installed, &selection)?);
            outcomes.extend(self.installed(installed, &selection)?);
        }
        error::check_interrupt()?;
        if outcomes.iter().all(|has_moved| matches!(has_moved, Ok(false))) {
            events::status("nothing to upgrade");
        }
        report_failures(outcomes, "upgraded")
    }
}

impl Upgrade {
    /// `names` are entries, or empty for all.
    fn in_project(&self, context: &LazyInstallContext, project: &Project, names: &[String]) -> Result<()> {
        let mut edit = Edit::begin(&project.file)?;
        for (name, version) in &self.versions {
            project.provider(name)?.iter().try_for_each(|entry| edit.set_version(&entry.name, version))?;
        }
        let (changed, names): (_, Vec<_>) = (edit.project()?, names.iter().map(String::as_str).collect());
        let renew = if names.is_empty() { Renew::Everything } else { Renew::Tools(&names) };
        let pending = lock::solve(context, LockTask::Project(&edit, &changed, renew), &[])?;
        if context.config.flag(&settings::DRY_RUN) {
            pending.show();
        } else {
            pending.write()?;
            shell::refresh(context.config, &project.file);
        }
        Ok(())
    }

    /// A cached environment belongs to its spec, so a tool that comes with a new one is left out.
    fn cached(
        &self,
        context: &LazyInstallContext,
        installed: &Installed,
        selection: &ToolSelection,
    ) -> Result<Vec<Result<bool>>> {
        let mut without_versions = selection.clone();
        without_versions.tools.retain(|tool| self.versions.iter().all(|(name, _)| name != tool));
        if without_versions.tools.is_empty() && !selection.tools.is_empty() {
            return Ok(Vec::new());
        }
        let is_dry = context.config.flag(&settings::DRY_RUN);
        without_versions
            .for_each_cached(context, installed, |context, request| upgrade_cached(context, request, is_dry))
    }

    fn installed(&self, installed: Installed, selection: &ToolSelection) -> Result<Vec<Result<bool>>> {
        let (entries, mut outcomes, mut versions) = (selection.entries(&installed)?, Vec::new(), Vec::new());
        for (name, version) in self.versions.iter().filter(|(name, _)| selection.tools.contains(name)) {
            match entries.iter().find(|entry| installed.is_named(entry, name)) {
                Some(entry) => versions.push((entry.as_typed(), version)),
                None => {
                    let error = anyhow!(
                        "`{name}` is neither in a project nor installed, so it has no spec to change"
                    );
                    outcomes
                        .push(Err(error.hint(format!("`conda-exec '{name}@{version}'` runs that version"))));
                }
            }
        }
        let mut installer = Installer::new(installed, selection.settings.clone());
        let mut upgrade = |entry: &ProjectEntry| {
            let mut edit = installer.begin_edit()?;
            let mut own = versions.iter().filter(|(spec, _)| *spec == entry.as_typed());
            own.try_for_each(|(_, version)| edit.set_version(&entry.name, version))?;
            installer.update(edit, &entry.name, Goal::Renew, Occasion::Upgrade)
        };
        outcomes.extend(entries.iter().take_while(|_| error::check_interrupt().is_ok()).map(&mut upgrade));
        installer.finish(&|_| false).map(|_| outcomes)
    }
}

fn upgrade_cached(context: &LazyInstallContext, request: &Request, is_dry: bool) -> Result<bool> {
    let before = cached::versions(context.home, request)?;
    let after = if is_dry {
        newest_plan(context.open()?, request)?.versions()
    } else {
        let mut latest = request.clone();
        latest.pypi.latest = !request.pypi.is_empty();
        let reuse = if request.pypi.locals.has_folder() { Reuse::Never } else { Reuse::IfLatest };
        build::ensure(context.open()?, &latest, reuse)?;
        cached::versions(context.home, request)?.unwrap_or_default()
    };
    let package = request.main_package().to_owned();
    let change = Change { tool: package.clone(), package, platform: None, before, after };
    changes::show(std::slice::from_ref(&change));
    Ok(!change.is_empty())
}
