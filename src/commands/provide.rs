//! From a request to its environment: through a lock file if one applies, from the cache if it is there.

use std::sync::Once;

use anyhow::Result;
use rattler_conda_types::Subdir;

use super::auto_clean;
use super::tool::Tool;
use crate::cache::{Environment, Home, Store, flush, gc_roots};
use crate::config::Config;
use crate::environment::build::{self, Reuse};
use crate::environment::lock::{self, LockTask, PendingLock, Renew};
use crate::environment::recipes::RecipeRequest;
use crate::environment::{InstallContext, LazyInstallContext, allowed, locked, preview, setup};
use crate::events;
use crate::install::bytecode;
use crate::lockfile::sections::Section;
use crate::lockfile::{self, Destination, LockLocation, LockfileMode};
use crate::net::Revalidation;
use crate::project::edit::Edit;
use crate::request::{Activation, Request, Source};
use crate::ui::Format;
use crate::ui::preview::Preview;

/// How to provide an environment, as opposed to what is in it.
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

/// Whether a run reads its lock file or writes a new one.
pub enum LockUse {
    Read(LockfileMode),
    /// If `platforms` is empty, the previous lock's platforms are used.
    Write {
        destination: Destination,
        platforms: Vec<Subdir>,
    },
    /// Only compares the lock with its inputs, for these platforms too.
    Check(Vec<Subdir>),
}

impl Options {
    pub fn involves_lock(&self) -> bool {
        !matches!(self.lock, LockUse::Read(mode) if mode != LockfileMode::Require)
    }

    /// How `tool` reads its lock, unless it writes one.
    pub fn lockfile_mode(&self, tool: &Tool) -> LockfileMode {
        match (&self.lock, &tool.lock) {
            (_, LockLocation::Nowhere) | (LockUse::Write { .. }, _) => LockfileMode::Ignore,
            (LockUse::Read(LockfileMode::Require) | LockUse::Check(_), _) => LockfileMode::Require,
            // As in the Python conda-exec, `--refresh` sets aside the lock of a script or of one tool.
            _ if self.refresh && tool.project.is_none() => LockfileMode::Ignore,
            (LockUse::Read(mode), _) => *mode,
        }
    }
}

/// Finds or builds an environment. Dropped before the tool starts, along with a miss's threads and signal handlers.
pub struct Provider<'a> {
    tool: &'a Tool,
    request: &'a Request,
    options: &'a Options,
    warned: Once,
    context: LazyInstallContext<'a>,
}

impl<'a> Provider<'a> {
    pub fn new(
        config: &'a Config,
        home: &'a Home,
        tool: &'a Tool,
        request: &'a Request,
        options: &'a Options,
    ) -> Self {
        let writes_lock =
            matches!(options.lock, LockUse::Write { .. }) && !matches!(options.purpose, Purpose::DryRun(_));
        let must_revalidate = options.refresh || request.wants_latest() || writes_lock;
        let revalidation = if must_revalidate { Revalidation::Always } else { Revalidation::WhenStale };
        Self {
            tool,
            request,
            options,
            warned: Once::new(),
            context: LazyInstallContext::new(config, home, revalidation),
        }
    }

    pub fn environment(self) -> Result<Environment> {
        let Self { tool, request, options, .. } = self;
        let mode = match (&options.lock, &tool.lock) {
            // One tool that cannot be locked must not keep a project from locking the others.
            (_, LockLocation::Nowhere) => {
                if options.involves_lock() {
                    let name = tool.spec.command_name().unwrap_or(request.key.tool());
                    events::warn(format!("{name} needs a recipe, and runs without the lock"));
                }
                LockfileMode::Ignore
            }
            (LockUse::Read(_) | LockUse::Check(_), _) => options.lockfile_mode(tool),
            (LockUse::Write { destination, platforms }, _) => {
                self.warn_of_ignored_settings();
                let edit = tool.project.as_ref().map(|project| Edit::begin(&project.file)).transpose()?;
                let (project, names) = (edit.as_ref().map(Edit::project).transpose()?, tool.entry_name());
                let task = match edit.as_ref().zip(project.as_ref()) {
                    Some((edit, project)) => LockTask::Project(edit, project, Renew::Tools(names.as_slice())),
                    None => self.standalone(*destination),
                };
                let pending = lock::solve(&self.context, task, platforms)?;
                if let PendingLock::Standalone { lock, .. } = &pending {
                    let locked = request.with_source(Source::Lock(lock.clone()))?;
                    // A lock may be meant for newer machines than this one, and then cannot be tried here.
                    if lockfile::plan(lock, request)?.misfit(&request.rules.host)?.is_some() {
                        self.check(&locked)?;
                        return pending.write().and_then(|()| self.obtain(&locked));
                    }
                    // Build first, so that a lock that fails to install never replaces a working one.
                    let environment = self.obtain(&locked)?;
                    return pending.write().map(|()| environment);
                }
                pending.write()?;
                LockfileMode::Require
            }
        };
        tool.with_lock(mode, request, |request| {
            let environment = self.obtain(request)?;
            match (&request.source, &tool.lock) {
                (Source::Solve, _) if environment.is_new => self.note_unlocked(mode),
                // Files such as pre-commit's hook hold the environment's path.
                (Source::Lock(lock), LockLocation::Project { file, tool }) => {
                    let section =
                        Section { file: file.clone(), tool: tool.clone(), subdir: request.rules.host.subdir };
                    gc_roots::add_lock(&environment, section, lock);
                }
                _ => {}
            }
            Ok(environment)
        })
    }

    /// Says why a lock was not used, where it could be expected to be and no warning has said so.
    fn note_unlocked(&self, mode: LockfileMode) {
        let (Tool { spec, lock, project, .. }, options) = (self.tool, self.options);
        let has_lock = || !lock.is_empty(self.request.rules.host.subdir);
        let is_set_aside = || options.refresh && !matches!(options.lock, LockUse::Read(LockfileMode::Ignore));
        let reason = match (project, lock, mode) {
            (Some(_), LockLocation::Nowhere, _) if !options.involves_lock() => "it needs a recipe",
            (_, LockLocation::Nowhere, _) => return,
            (Some(_), _, LockfileMode::Ignore) => "--ignore-lock sets the project's lock aside",
            (Some(_), ..) if !has_lock() => "there is no lock, and `conda-exec --lock` writes one",
            (None, _, LockfileMode::Ignore) if is_set_aside() && has_lock() => {
                "--refresh solves afresh, and --refresh --locked rebuilds from the lock"
            }
            (None, _, LockfileMode::Ignore) if has_lock() => "the flags set its lock aside",
            _ => return,
        };
        let name = spec.command_name().unwrap_or(self.request.key.tool());
        events::status(format!("{name} runs unlocked: {reason}"));
    }

    pub fn preview(self) -> Result<Preview> {
        let preview = |request: &Request| {
            self.check(request)?;
            preview::of(self.context()?, request)
        };
        if let (LockUse::Write { destination, platforms }, None) = (&self.options.lock, &self.tool.project) {
            let pending = lock::solve(&self.context, self.standalone(*destination), platforms)?;
            pending.show();
            if let PendingLock::Standalone { lock, .. } = pending {
                return preview(&self.request.with_source(Source::Lock(lock))?);
            }
        }
        self.tool.with_lock(self.options.lockfile_mode(self.tool), self.request, preview)
    }

    fn standalone(&self, destination: Destination) -> LockTask<'a> {
        LockTask::Standalone {
            files: self.tool.lock_files(self.request),
            destination,
            is_refresh: self.options.refresh,
        }
    }

    fn check(&self, request: &Request) -> Result<()> {
        self.tool.check_consent(self.context.config, request)?;
        allowed::check(&self.context, request)
    }

    fn obtain(&self, asked: &Request) -> Result<Environment> {
        let (options, LazyInstallContext { config, home, .. }) = (self.options, &self.context);
        self.check(asked)?;
        let reuse = match (options.refresh, asked.wants_latest()) {
            (true, _) => Reuse::Never,
            (_, true) => Reuse::IfLatest,
            _ => Reuse::Always,
        };

        let recipes = RecipeRequest::new(home, asked)?;
        let request = recipes.as_ref().map_or(asked, |recipes| &recipes.request);
        let hit = if reuse == Reuse::Always { locked::find(config, home, request)? } else { None };
        let was_built = hit.is_none();
        let environment = match (hit, &recipes) {
            (Some(environment), _) => environment,
            (None, Some(recipes)) => {
                let (context, _store) = (self.context()?, Store(home).lock_shared());
                build::ensure(context, &recipes.build(context, reuse)?, reuse)?
            }
            (None, None) => build::ensure(self.context()?, request, reuse)?,
        };
        let environment = match self.tool.spec.options.activation {
            Activation::PathOnly => Some(environment),
            _ => setup::ensure(&self.context, request, environment)?,
        };
        let Some(environment) = environment else { return self.obtain(asked) };
        if options.purpose == Purpose::Prepare && environment.is_own() {
            if bytecode::is_due(&environment.stamp) {
                bytecode::complete(&environment.stamp)?;
            }
            // An image's build step ends all of its processes, so this cannot be left to the background.
            if environment.is_new || environment.stamp.flush.as_ref().is_some_and(|flush| flush.is_pending())
            {
                flush::now(home);
            }
        }
        // Ignored settings are not in the key, so adding one causes no build. Warn on a hit too, once.
        let ignored = self.tool.spec.script().map_or(&[][..], |script| &script.ignored);
        if !ignored.is_empty() && environment.claim_warning(&ignored.join("\n")) {
            self.warn_of_ignored_settings();
        }
        // Only runs that write anyway are counted, so that a hit stays free.
        if (environment.touch() || was_built) && !options.no_cache {
            auto_clean::count_run(config, home);
        }
        Ok(environment)
    }

    fn context(&self) -> Result<&InstallContext<'a>> {
        self.warn_of_ignored_settings();
        self.context.open()
    }

    fn warn_of_ignored_settings(&self) {
        let Some(script) = self.tool.spec.script() else { return };
        self.warned.call_once(|| {
            for key in &script.ignored {
                events::warn(format!(
                    "{}: [{key}] is ignored, so other packages may be installed than it asks for",
                    script.file.display()
                ));
            }
        });
    }
}
