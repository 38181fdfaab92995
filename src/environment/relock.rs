//! Bringing a lock up to date: a project's, one entry at a time, or that of one script or tool.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use rattler_conda_types::Subdir;

use super::context::{LazyInstallContext, note_emulation};
use super::gone::Probe;
use super::targets::{self, Target};
use super::{allowed, baseline, locked_channels, own_commands};
use crate::cache::Store;
use crate::config::Config;
use crate::lockfile::sections::Sections;
use crate::lockfile::{self, Destination, Fault, LockFiles};
use crate::plan::{Plan, PypiPackage};
use crate::project::sources::{self, Sources};
use crate::project::{Project, ProjectEntry, ProjectKind, trust};
use crate::request::{LockFile, Request, Source, ToolSpec};
use crate::secret::SafeUrl;
use crate::ui::changes::{Change, Mismatch};
use crate::{error, events};

/// The tools to solve again even though their locks fit their inputs.
#[derive(Clone, Copy)]
pub enum Renew<'a> {
    Nothing,
    /// Those that this machine cannot run or that have lost a package, with as little change as possible.
    Unusable,
    /// These, afresh.
    Tools(&'a [&'a str]),
    Everything,
}

/// A project's new lock, and how it differs from the previous one.
pub struct ProjectLock<'a> {
    pub project: &'a Project,
    pub sections: Sections,
    pub changes: Vec<Change>,
    /// Other locations at which the trusted sources store their files. They are trusted too.
    pub sources: Sources,
    /// The new packages' URLs with the credentials that the lock leaves out.
    pub urls: Vec<SafeUrl>,
    platforms: Vec<Subdir>,
    /// The previous lock's sections that have been dropped.
    left_over: Vec<Mismatch>,
    /// The PyPI packages just solved, at the addresses that this user has them, which the lock may not say.
    solved_pypi: Vec<PypiPackage>,
    probe: Probe,
}

impl<'a> ProjectLock<'a> {
    /// The lock as it is, less the sections that the project has no use for. `given` adds platforms.
    pub fn read(config: &Config, project: &'a Project, given: &[Subdir]) -> Result<Self> {
        let mut sections = Sections::read(&project.lock_file())?;
        let mut listed = project.platforms.clone().unwrap_or_else(|| sections.platforms().collect());
        listed.extend(given);
        let is_shared = project.kind == ProjectKind::Shared;
        let platforms = baseline::platforms(config, if is_shared { listed } else { Vec::new() })?;
        let mut left_over = Vec::new();
        sections.retain(|tool, platform| {
            let is_for = |entry: &ProjectEntry| entry.runs_on(platform) && project.is_lockable(entry);
            let is_wanted =
                (!is_shared || platforms.contains(&platform)) && project.entry(tool).is_some_and(is_for);
            left_over.extend((!is_wanted).then(|| Mismatch {
                tool: tool.into(),
                platform,
                fault: Fault::LeftOver,
            }));
            is_wanted
        });
        let (changes, sources, urls, solved_pypi, probe) = Default::default();
        Ok(Self { project, sections, changes, sources, urls, platforms, left_over, solved_pypi, probe })
    }

    /// Where the lock does not fit the project's file. This needs no network.
    pub fn mismatches(&self, config: &Config) -> Result<Vec<Mismatch>> {
        let mut all = Vec::new();
        for entry in self.project.entries.iter().filter(|entry| self.project.is_lockable(entry)) {
            all.extend(mismatches(&entry.name, &self.targets(config, entry, &self.project.tool(entry)?)?));
        }
        Ok([all, self.left_over.clone()].concat())
    }

    /// Locks an entry at packages that have been chosen already.
    pub fn adopt(
        &mut self,
        entry: &ProjectEntry,
        tool: &ToolSpec,
        request: &Request,
        plan: Plan,
    ) -> Result<()> {
        let (subdir, location) = (request.rules.host.subdir, &self.project.lock_location(entry));
        let lock = LockFiles { location, tool, request }
            .compose(Destination::File, &BTreeMap::from([(subdir, plan)]))?;
        self.sections.insert(&self.project.section(entry, subdir), lock);
        Ok(())
    }

    /// Solves those of an entry's sections that need it. If that fails, they all stay as they were.
    pub fn lock_entry(
        &mut self,
        context: &LazyInstallContext,
        entry: &ProjectEntry,
        renew: Renew,
    ) -> Result<()> {
        let (project, config, name) = (self.project, context.config, entry.name.as_str());
        if !self.platforms.iter().any(|subdir| entry.runs_on(*subdir)) {
            return Ok(());
        }
        if !project.is_lockable(entry) {
            events::warn(format!("{name} needs a recipe, and is left out of the lock"));
            return Ok(());
        }
        let (tool, location) = (&project.tool(entry)?, &project.lock_location(entry));
        let is_afresh = match renew {
            Renew::Nothing | Renew::Unusable => false,
            Renew::Tools(names) => names.iter().any(|other| name.eq_ignore_ascii_case(other)),
            Renew::Everything => true,
        };
        let mut targets = self.targets(config, entry, tool)?;
        let previous = targets.iter().find_map(|target| target.previous.plan.clone()).filter(|_| !is_afresh);
        for target in &mut targets {
            previous.iter().for_each(|plan| locked_channels::prefer(config, plan, &mut target.request));
            // The lock's addresses are a stranger's until the user has agreed to them.
            if let (Renew::Unusable, Some(lock)) = (renew, target.previous.fitting.clone())
                && trust::check(config, project, &target.request.with_source(Source::Lock(lock))?).is_ok()
            {
                target.check_usable(context, name, &self.probe)?;
            }
            if target.is_due || is_afresh {
                tool.locate_error(trust::check(config, project, &target.request))?;
            }
        }

        let mut locks: BTreeMap<_, _> = targets
            .iter()
            .filter_map(|target| Some((target.subdir(), target.previous.fitting.clone()?)))
            .collect();
        let (mut changes, mut more_sources) = (Vec::new(), Sources::new());
        for (target, plan) in tool.locate_error(targets::solve(context, name, tool, &targets, is_afresh))? {
            let (request, subdir) = (&target.request, target.subdir());
            if target.is_unchanged_by(&plan) {
                continue;
            }
            note_emulation(name, &plan, &request.rules.host);
            changes.push(target.change(name, &plan));
            self.solved_pypi.extend(plan.pypi.iter().cloned());
            let files = LockFiles { location, tool, request };
            let lock = files.compose(Destination::File, &BTreeMap::from([(subdir, plan)]))?;
            let locked = sources::foreign(config, &request.with_source(Source::Lock(lock.clone()))?)?;
            more_sources.extend(&locked - &sources::foreign(config, request)?);
            locks.insert(subdir, lock);
        }
        self.urls.extend(locks.values().flat_map(|lock| lock.urls.iter().cloned()));
        locks
            .into_iter()
            .for_each(|(subdir, lock)| self.sections.insert(&project.section(entry, subdir), lock));
        self.changes.extend(changes);
        self.sources.extend(more_sources);
        Ok(())
    }

    /// Records the commands of a locked entry's own package. If they cannot be read, what is there stays.
    pub fn record_commands(
        &mut self,
        context: &LazyInstallContext,
        entry: &ProjectEntry,
        renew: Renew,
    ) -> Result<()> {
        let (project, config, name) = (self.project, context.config, entry.name.to_ascii_lowercase());
        let has_changed = self.changes.iter().any(|change| change.tool == entry.name);
        // One platform stands for all, and it is the same whoever writes the lock.
        let locks = self
            .platforms
            .iter()
            .filter_map(|subdir| Some((*subdir, self.sections.get(&project.section(entry, *subdir))?)));
        let first = locks
            .min_by_key(|(subdir, _)| (*subdir != Subdir::Linux64, subdir.is_windows(), subdir.as_str()));
        let is_due = project.kind == ProjectKind::Shared && (has_changed || matches!(renew, Renew::Unusable));
        let Some((subdir, lock)) = first.filter(|_| is_due) else { return Ok(()) };
        let (lock, has_line) =
            (LockFile { urls: self.urls.clone(), ..lock }, self.sections.commands.contains_key(&name));
        let read = || {
            let request = baseline::request(config, &project.tool(entry)?, subdir)?
                .with_source(Source::Lock(lock.clone()))?;
            let mut plan = lockfile::plan(&lock, &request)?;
            let solved = |locked: &PypiPackage| {
                self.solved_pypi.iter().find(|one| one.name == locked.name && one.sha256 == locked.sha256)
            };
            plan.pypi = plan.pypi.iter().filter_map(solved).cloned().collect();
            // An earlier release has recorded none. A line that is there is checked only where that is free, as
            // it is once a run has found it wrong.
            let is_worth_reading = own_commands::main_record(&request, &plan)
                .is_some_and(|main| !has_line || Store(context.home).has(main));
            if !has_changed && (!is_worth_reading || trust::check(config, project, &request).is_err()) {
                return Ok(None);
            }
            allowed::check(context, &request)?;
            own_commands::read(context.open()?, &request, &plan)
        };
        match read() {
            Ok(Some(commands)) if commands.iter().all(|command| *command == entry.name) => {
                _ = self.sections.commands.remove(&name)
            }
            Ok(Some(commands)) => _ = self.sections.commands.insert(name, commands),
            Err(error) if has_changed => {
                error::check_interrupt()?;
                events::status(format!(
                    "the other commands of {} are not recorded: {}",
                    entry.name,
                    error.root_cause()
                ));
            }
            _ => error::check_interrupt()?,
        }
        Ok(())
    }

    fn targets(&self, config: &Config, entry: &ProjectEntry, tool: &ToolSpec) -> Result<Vec<Target>> {
        let location = &self.project.lock_location(entry);
        let target = |&subdir: &Subdir| {
            let mut request = match self.project.kind {
                ProjectKind::Shared => baseline::request(config, tool, subdir)?,
                ProjectKind::User => Request::new(tool, config, &config.host()?)?,
            };
            locked_channels::for_stock_user(config, self.project, &self.sections, &mut request);
            let lock = self.sections.get(&self.project.section(entry, subdir));
            let previous = LockFiles { location, tool, request: &request }.previous(lock.as_slice());
            Ok(Target::new(request, previous))
        };
        self.platforms.iter().filter(|subdir| entry.runs_on(**subdir)).map(target).collect()
    }
}

/// The lock of one script or tool.
pub struct SingleLock<'a> {
    files: LockFiles<'a>,
    targets: Vec<Target>,
}

impl<'a> SingleLock<'a> {
    /// For this machine's platform and the `given` ones, which default to those that it has.
    pub fn read(config: &Config, files: LockFiles<'a>, given: &[Subdir]) -> Result<Self> {
        let existing = files.existing()?;
        let listed = if given.is_empty() { files.platforms(&existing) } else { given.into() };
        let target = |subdir| {
            let request = baseline::request(config, files.tool, subdir)?;
            let previous = LockFiles { request: &request, ..files }.previous(&existing);
            Ok(Target::new(request, previous))
        };
        let targets = baseline::platforms(config, listed)?.into_iter().map(target).collect::<Result<_>>()?;
        Ok(Self { files, targets })
    }

    pub fn platforms(&self) -> Vec<Subdir> {
        self.targets.iter().map(Target::subdir).collect()
    }

    pub fn mismatches(&self) -> Vec<Mismatch> {
        mismatches(&self.name(), &self.targets)
    }

    /// Mends a lock that has a fault. One that has none is solved afresh, as is any with `is_refresh`.
    pub fn solve(
        &mut self,
        context: &LazyInstallContext,
        destination: Destination,
        is_refresh: bool,
    ) -> Result<(LockFile, Vec<Change>)> {
        let (name, probe) = (self.name(), Probe::default());
        for target in self.targets.iter_mut().filter(|target| !is_refresh && !target.is_due) {
            target.check_usable(context, &name, &probe)?;
        }
        let is_afresh =
            is_refresh || self.targets.iter().all(|target| !target.is_due && target.previous.fault.is_none());
        // All platforms are in one document, which is written from what is solved.
        self.targets.iter_mut().for_each(|target| target.is_due = true);
        let (mut plans, mut changes) = (BTreeMap::new(), Vec::new());
        for (target, plan) in targets::solve(context, &name, self.files.tool, &self.targets, is_afresh)? {
            ensure!(!target.is_unchanged_by(&plan), "cannot lock {name} for this machine");
            // For this machine's platform, the build that follows says so.
            if !plans.is_empty() {
                note_emulation(&name, &plan, &target.request.rules.host);
            }
            let change = target.change(target.request.main_package(), &plan);
            changes.extend(change.before.is_some().then_some(change));
            plans.insert(target.subdir(), plan);
        }
        Ok((self.files.compose(destination, &plans)?, changes))
    }

    pub fn name(&self) -> String {
        let script = self.files.tool.script();
        script.map_or_else(
            || self.files.request.main_package().into(),
            |script| script.file.display().to_string(),
        )
    }
}

fn mismatches(name: &str, targets: &[Target]) -> Vec<Mismatch> {
    let mismatch = |target: &Target| {
        Some(Mismatch { tool: name.into(), platform: target.subdir(), fault: target.previous.fault? })
    };
    targets.iter().filter_map(mismatch).collect()
}
