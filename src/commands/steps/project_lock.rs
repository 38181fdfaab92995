//! Bringing a project's lock up to date, with as few changes as will do.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;

use super::relock;
use super::workshop::LazyWorkshop;
use crate::cache::{self, Home, Turn};
use crate::commands::target::Target;
use crate::commands::target::project::ProjectTool;
use crate::error::{self, Kind};
use crate::lockfile::sections::Sections;
use crate::lockfile::{self, Destination};
use crate::plan::{Plan, Versions};
use crate::project::sources::{self, Sources};
use crate::project::{self, Project, trust};
use crate::request::{Request, Source};
use crate::ui::changes::Change;
use crate::{events, text, ui};

/// The tools to solve again even though their part of the lock fits.
#[derive(Clone, Copy)]
pub enum Renew<'a> {
    Nothing,
    Tool(&'a str),
    Everything,
}

/// A lock that is not written yet.
pub struct Update {
    project: Arc<Project>,
    sections: Sections,
    changes: Vec<Change>,
    /// Where sources that the user agreed to have turned out to keep their files.
    sources: Sources,
}

/// Keeps two changes to a project from undoing each other. Returns the project as the last one left it.
pub fn take_turn(home: &Home, file: &Path) -> Result<(Turn, Arc<Project>)> {
    let subject = format!("project-{}", text::short_hash(&file.to_string_lossy()));
    let turn = cache::wait_for_turn(home, &subject, || {
        events::status("waiting for another change to this project")
    })?;
    Ok((turn, Arc::new(project::reread(file)?)))
}

pub fn solve(
    workshop: &LazyWorkshop,
    project: &Arc<Project>,
    renew: Renew,
    added: &[Subdir],
) -> Result<Update> {
    Sections::check_destination(&project.lock_file())?;
    let before = Sections::read(&project.lock_file())?;
    let own = workshop.config.host()?.subdir;
    let listed = project.platforms.clone().unwrap_or_else(|| before.platforms().collect());
    let others: BTreeSet<_> = listed.iter().chain(added).copied().filter(|subdir| *subdir != own).collect();

    let mut update = Update {
        project: project.clone(),
        sections: Sections::default(),
        changes: Vec::new(),
        sources: Sources::new(),
    };
    for tool in ProjectTool::all(project) {
        let is_renewed = match renew {
            Renew::Nothing => false,
            Renew::Tool(name) => tool.entry.name.eq_ignore_ascii_case(name),
            Renew::Everything => true,
        };
        let platforms =
            [own].into_iter().chain(others.iter().copied()).filter(|subdir| tool.entry.runs_on(*subdir));
        let mut slots = Vec::new();
        for subdir in platforms {
            let request = tool.wanted(workshop.config, subdir)?;
            if request.needs_building() {
                events::warn(format!("{} needs a recipe, and is left out of the lock", tool.entry.name));
                break;
            }
            let lock = before.get(&tool.section(subdir));
            let plan = lock.as_ref().and_then(|lock| lockfile::plan(lock, &request).ok());
            let fits = |lock: &_| !is_renewed && plan.is_some() && tool.lock_files(&request).matches(lock);
            let kept = lock.filter(fits);
            slots.push(Slot { is_kept: kept.is_some(), previous: plan.map(|plan| plan.versions()), request });
            kept.into_iter().for_each(|lock| update.sections.insert(&tool.section(subdir), lock));
        }
        // Every platform gets the version that one of them has, so that the whole team runs the same.
        let settled = slots.iter().filter(|slot| slot.is_kept).chain(slots.iter().filter(|_| !is_renewed));
        let version = settled.filter_map(|slot| slot.version_in(slot.previous.as_ref()?)).next();
        slots.retain(|slot| !slot.is_kept);
        update.fill(workshop, &tool, slots, version).with_context(|| project.origin(&tool.entry))?;
    }
    Ok(update)
}

/// One tool on one platform.
struct Slot {
    request: Request,
    previous: Option<Versions>,
    is_kept: bool,
}

impl Slot {
    fn version_in(&self, versions: &Versions) -> Option<String> {
        versions.get(self.request.main_package()).map(|release| release.version.clone())
    }
}

impl Update {
    fn fill(
        &mut self,
        workshop: &LazyWorkshop,
        tool: &ProjectTool,
        slots: Vec<Slot>,
        mut version: Option<String>,
    ) -> Result<()> {
        let mut solved: Option<(String, Subdir)> = None;
        for slot in slots {
            let (request, subdir) = (&slot.request, slot.request.rules.host.subdir);
            tool.check_consent(workshop.config, request)?;
            let plan = solve_near(workshop, tool, request, version.as_deref())?;
            let versions = plan.versions();
            version = slot.version_in(&versions);
            let got = version.clone().unwrap_or_default();
            let (first, on) = solved.get_or_insert((got.clone(), subdir));
            if *first != got {
                events::warn(format!(
                    "{} is locked at {first} for {on}, but at {got} for {subdir}",
                    tool.entry.name
                ));
            }

            let plans = BTreeMap::from([(subdir, plan)]);
            let lock = tool.lock_files(request).compose(Destination::File, &request.channels, &plans)?;
            let mut sources =
                sources::foreign(workshop.config, &request.with_source(Source::Lock(lock.clone()))?)?;
            let agreed = sources::foreign(workshop.config, request)?;
            sources.retain(|source| !agreed.contains(source));
            self.sources.extend(sources);
            self.sections.insert(&tool.section(subdir), lock);
            self.changes.push(Change {
                tool: tool.entry.name.clone(),
                package: request.main_package().to_owned(),
                platform: Some(subdir),
                before: slot.previous,
                after: versions,
            });
        }
        Ok(())
    }

    pub fn show(&self) {
        ui::changes::show(&self.changes);
    }

    pub fn write(&self) -> Result<()> {
        let mut sources = trust::missing(&self.project, self.sources.clone());
        sources.extend(self.project.agreed.iter().cloned());
        if !sources.is_empty() {
            trust::give(&self.project, sources)?;
        }
        let file = self.project.lock_file();
        let was_written = self.sections.write(&file)?;
        self.show();
        let platforms: BTreeSet<_> = self.sections.platforms().map(|subdir| subdir.as_str()).collect();
        events::status(match (was_written, Vec::from_iter(platforms).join(", ")) {
            (false, _) => format!("{} is up to date", file.display()),
            (true, platforms) if platforms.is_empty() => format!("wrote {}", file.display()),
            (true, platforms) => format!("wrote {} for {platforms}", file.display()),
        });
        Ok(())
    }
}

/// The plan with the tool at `version` if there is one, and otherwise the newest.
fn solve_near(
    workshop: &LazyWorkshop,
    tool: &ProjectTool,
    request: &Request,
    version: Option<&str>,
) -> Result<Plan> {
    let (config, subdir) = (workshop.config, request.rules.host.subdir);
    let solve = |request: Request| {
        let mut requests = vec![request];
        // uv resolves for another platform with a Python that runs here.
        if !requests[0].pypi.is_empty() && subdir != config.host()?.subdir {
            requests.insert(0, tool.wanted(config, config.host()?.subdir)?);
        }
        relock::plans(workshop.open()?, &requests)?.remove(&subdir).context("there is no plan")
    };
    match version.map(|version| request.at_version(config, version).and_then(solve)) {
        Some(Err(error)) if !Kind::Connection.caused(&error) => error::check_interrupt()?,
        Some(outcome) => return outcome,
        None => {}
    }
    solve(request.clone())
}
