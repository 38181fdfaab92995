//! From a request to its environment: through a lock file if one applies, from the cache if it is there.

use std::sync::Once;

use anyhow::Result;
use rattler_conda_types::Subdir;

use super::auto_clean;
use super::steps::build::{self, Reuse};
use super::steps::project_lock::{self, Renew};
use super::steps::recipes::Keyed;
use super::steps::workshop::{LazyWorkshop, Workshop};
use super::steps::{allowed, dry_run, relock};
use super::target::Target;
use crate::cache::{Environment, Home, Store, lookup};
use crate::config::Config;
use crate::events;
use crate::install::bytecode;
use crate::lockfile::decision::Wish;
use crate::lockfile::{Destination, LockFiles};
use crate::net::Revalidation;
use crate::request::{Request, Source};
use crate::ui::Format;
use crate::ui::preview::Preview;

pub struct Options {
    pub purpose: Purpose,
    pub refresh: bool,
    pub no_cache: bool,
    pub lock: LockUse,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Run,
    Prepare,
    DryRun(Format),
}

pub enum LockUse {
    Read(Wish),
    /// Without platforms, those of the lock that it replaces.
    Write {
        destination: Destination,
        platforms: Vec<Subdir>,
    },
}

impl Options {
    pub fn involves_lock(&self) -> bool {
        matches!(self.lock, LockUse::Write { .. } | LockUse::Read(Wish::Require))
    }

    pub fn can_do_without_environment(&self, lock_files: &LockFiles) -> bool {
        self.purpose == Purpose::Run
            && matches!(self.lock, LockUse::Read(wish) if lock_files.are_irrelevant(wish))
    }
}

/// Gone by the time the tool starts, and with it the threads and signal handlers of a miss.
pub struct Provider<'a> {
    target: &'a dyn Target,
    request: &'a Request,
    options: &'a Options,
    warned: Once,
    workshop: LazyWorkshop<'a>,
}

impl<'a> Provider<'a> {
    pub fn new(
        config: &'a Config,
        home: &'a Home,
        target: &'a dyn Target,
        request: &'a Request,
        options: &'a Options,
    ) -> Self {
        let writes_lock =
            matches!(options.lock, LockUse::Write { .. }) && !matches!(options.purpose, Purpose::DryRun(_));
        let wants_news = options.refresh || request.wants_latest() || writes_lock;
        let revalidation = if wants_news { Revalidation::Always } else { Revalidation::WhenStale };
        Self {
            target,
            request,
            options,
            warned: Once::new(),
            workshop: LazyWorkshop::new(config, home, revalidation),
        }
    }

    pub fn environment(self) -> Result<Environment> {
        // One tool that cannot be locked must not keep a project from locking the others.
        if let Some(tool) = self.target.as_project_tool().filter(|_| self.request.needs_building()) {
            if self.options.involves_lock() {
                events::warn(format!("{} needs a recipe, and runs without the lock", tool.entry.name));
            }
            return self.obtain(self.request);
        }
        let lock_files = self.target.lock_files(self.request);
        match &self.options.lock {
            LockUse::Read(wish) => lock_files.apply(*wish, self.request, |request| self.obtain(request)),
            LockUse::Write { destination, platforms } => match self.target.as_project_tool() {
                None => self.relock(&lock_files, *destination, platforms),
                Some(tool) => {
                    let (turn, project) = project_lock::take_turn(self.workshop.home, &tool.project.file)?;
                    project_lock::solve(&self.workshop, &project, Renew::Tool(&tool.entry.name), platforms)?
                        .write()?;
                    drop(turn);
                    lock_files.apply(Wish::Require, self.request, |request| self.obtain(request))
                }
            },
        }
    }

    pub fn preview(self) -> Result<Preview> {
        let wish = if let LockUse::Read(wish) = self.options.lock { wish } else { Wish::Ignore };
        self.target.lock_files(self.request).apply(wish, self.request, |request| {
            self.check(request)?;
            let workshop = self.workshop()?;
            match Keyed::new(workshop.home, request)? {
                Some(recipes) => dry_run::preview(workshop, &recipes.as_far_as_built(workshop)?),
                None => dry_run::preview(workshop, request),
            }
        })
    }

    fn check(&self, request: &Request) -> Result<()> {
        self.target.check_consent(self.workshop.config, request)?;
        allowed::check(&self.workshop, request)
    }

    fn obtain(&self, request: &Request) -> Result<Environment> {
        let (options, LazyWorkshop { config, home, .. }) = (self.options, &self.workshop);
        self.check(request)?;
        let reuse = match (options.refresh, request.wants_latest()) {
            (true, _) => Reuse::Never,
            (_, true) => Reuse::IfLatest,
            _ => Reuse::Always,
        };

        let recipes = Keyed::new(home, request)?;
        let request = recipes.as_ref().map_or(request, |recipes| &recipes.request);
        let hit = if reuse == Reuse::Always { lookup::find(home, request)?.hit() } else { None };
        let was_built = hit.is_none();
        let environment = match (hit, &recipes) {
            (Some(environment), _) => environment,
            (None, Some(recipes)) => {
                let (workshop, _store) = (self.workshop()?, Store(home).lease());
                build::ensure(workshop, &recipes.build(workshop, reuse)?, reuse)?
            }
            (None, None) => build::ensure(self.workshop()?, request, reuse)?,
        };
        if options.purpose == Purpose::Prepare && environment.is_own() && bytecode::is_due(&environment.stamp)
        {
            bytecode::complete(&environment.stamp)?;
        }
        // An ignored setting is not in the key, so one that was added later would never meet a build.
        if self
            .target
            .ignored_settings()
            .is_some_and(|(_, keys)| environment.is_first_to_hear(&keys.join("\n")))
        {
            self.warn_of_ignored_settings();
        }
        // Only runs that write anyway are counted, so that a hit stays free.
        if (environment.touch() || was_built) && !options.no_cache {
            auto_clean::count_run(config, home);
        }
        Ok(environment)
    }

    fn relock(
        &self,
        lock_files: &LockFiles,
        destination: Destination,
        platforms: &[Subdir],
    ) -> Result<Environment> {
        lock_files.check_destination(destination)?;
        let platforms = if platforms.is_empty() {
            lock_files.previous_platforms(destination)
        } else {
            platforms.to_vec()
        };
        let mut requests = vec![self.request.clone()];
        for subdir in platforms {
            if requests.iter().all(|request| request.rules.host.subdir != subdir) {
                let mut request = self.target.request(self.workshop.config, subdir)?;
                request.rules.host.subdir = subdir;
                requests.push(request);
            }
        }
        let plans = relock::plans(self.workshop()?, &requests)?;
        let lock = lock_files.compose(destination, &self.request.channels, &plans)?;
        // Built first, so that a lock that does not install never replaces one that does.
        let environment = self.obtain(&self.request.with_source(Source::Lock(lock.clone()))?)?;
        lock_files.write(destination, &lock)?;
        let platforms: Vec<_> = plans.keys().map(|subdir| subdir.as_str()).collect();
        events::status(format!("wrote {} for {}", lock.name, platforms.join(", ")));
        Ok(environment)
    }

    fn workshop(&self) -> Result<&Workshop<'a>> {
        self.warn_of_ignored_settings();
        self.workshop.open()
    }

    fn warn_of_ignored_settings(&self) {
        let Some((file, keys)) = self.target.ignored_settings() else { return };
        self.warned.call_once(|| {
            for key in keys {
                events::warn(format!(
                    "{}: [{key}] is ignored, so other packages may be installed than it asks for",
                    file.display()
                ));
            }
        });
    }
}
