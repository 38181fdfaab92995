//! Getting uv and rattler-build: from the user's channels, as environments of their own, or else from PATH.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use rattler_conda_types::{RepoDataRecord, Version};

use super::build::{self, Reuse};
use super::context::InstallContext;
use super::locked;
use crate::cache::stamp::Manifest;
use crate::cache::{Environment, verify};
use crate::config::{Config, settings};
use crate::error::{self, Hint, Kind};
use crate::net::Revalidation;
use crate::pypi::{self, Uv};
use crate::recipe::{self, Builder};
use crate::request::{Request, Source};
use crate::{events, installed, launch, resolve};

/// A program that conda-exec runs to build an environment.
pub struct Helper {
    name: &'static str,
    oldest: &'static str,
    /// For messages: what needs the helper, and what it does.
    needed_by: &'static str,
    job: &'static str,
}

pub const UV: Helper = Helper {
    name: "uv",
    oldest: pypi::OLDEST_UV,
    needed_by: "PyPI dependencies need",
    job: "installs PyPI dependencies",
};
const RATTLER_BUILD: Helper = Helper {
    name: recipe::PROGRAM,
    oldest: recipe::OLDEST,
    needed_by: "a recipe needs",
    job: "builds recipes",
};

/// A program, with its environment unless it is from PATH.
type Found = (PathBuf, Option<Environment>);

/// Finds uv, preferring `locked`, the packages that a lock names for it.
pub fn find_uv<'a>(
    context: &'a InstallContext,
    request: &Request,
    locked: &[RepoDataRecord],
) -> Result<Uv<'a>> {
    let on_path = installed::find_host_program(UV.name);
    let (program, environment) = match (on_path, &request.source, locked) {
        // Installing from a lock must not need repodata, so do not solve for uv.
        (Some(program), Source::Lock(_), []) => (program, None),
        (on_path, _, [_, ..]) if request.rules.host.is_native() => {
            let uv = request.for_helper(context.config, UV.name, UV.oldest)?;
            let found = UV.install(context, &uv.with_source(Source::Exact(locked.to_vec()))?);
            // Fall back to the uv on PATH only if the locked one cannot be downloaded.
            let on_path =
                on_path.filter(|_| found.as_ref().is_err_and(|error| Kind::Connection.caused(error)));
            UV.or_on_path(found, on_path)?
        }
        (on_path, ..) => UV.find(context, request, on_path)?,
    };
    Ok(Uv {
        program,
        _environment: environment,
        cache: context.home.uv_cache(),
        network: &context.network,
        version: Default::default(),
        is_offline: context.network.is_offline(),
        revalidation: context.revalidation,
        cutoff: request.rules.cutoff,
    })
}

pub fn find_builder<'a>(context: &'a InstallContext, request: &Request) -> Result<Builder<'a>> {
    let (program, environment) =
        RATTLER_BUILD.find(context, request, installed::find_host_program(RATTLER_BUILD.name))?;
    Ok(Builder { program, environment, network: &context.network, solver: &context.solver })
}

impl Helper {
    /// Calls `get` with the helper's request, and again without `exclude_newer` if that leaves no solution.
    pub fn request<T>(
        &self,
        config: &Config,
        tool: &Request,
        get: impl Fn(&Request) -> Result<T>,
    ) -> Result<T> {
        let attempt = |config: &Config| get(&tool.for_helper(config, self.name, self.oldest)?);
        match attempt(config) {
            Err(error) if tool.rules.cutoff.is_some() && resolve::has_no_solution(&error) => {
                attempt(&config.without(&settings::EXCLUDE_NEWER))
            }
            outcome => outcome,
        }
    }

    fn find(&self, context: &InstallContext, tool: &Request, on_path: Option<PathBuf>) -> Result<Found> {
        self.or_on_path(self.request(context.config, tool, |request| self.install(context, request)), on_path)
    }

    /// Installs the helper, unless the cache has a version that is new enough.
    fn install(&self, context: &InstallContext, request: &Request) -> Result<Found> {
        let version = |found: &Environment| Manifest::read(found.prefix())?.version.parse::<Version>().ok();
        // No command of the user's names this environment, so a refresh of any that needs it checks it.
        let is_damaged = |found: &Environment| {
            context.revalidation == Revalidation::Always
                && found.is_own()
                && verify::environment(context.home, &found.key).is_some_and(|damage| !damage.is_empty())
        };
        let oldest: Version = self.oldest.parse()?;
        let environment = match locked::find(context.config, context.home, request)? {
            Some(found) if is_damaged(&found) => {
                drop(found);
                build::ensure(context, request, Reuse::Never)?
            }
            Some(found) if version(&found).is_none_or(|version| version >= oldest) => found,
            too_old => {
                let reuse = too_old.map_or(Reuse::Always, |_| Reuse::IfLatest);
                build::ensure(context, request, reuse)?
            }
        };
        environment.touch();
        Ok((launch::program(&environment.stamp, request)?, Some(environment)))
    }

    fn or_on_path(&self, found: Result<Found>, on_path: Option<PathBuf>) -> Result<Found> {
        error::check_interrupt()?;
        let Self { name, oldest, needed_by, job } = self;
        found.or_else(|error| match on_path {
            Some(program) => {
                events::detail(format_args!("using {}: {}", program.display(), error.root_cause()));
                Ok((program, None))
            }
            None if Kind::UnknownPackage.caused(&error) => {
                let error = anyhow!("{needed_by} {name}, which is not on PATH, and {}", error.root_cause());
                Err(error.hint(format!("add -c conda-forge, or install {name}")))
            }
            None => Err(error.context(format!("cannot get {name} {oldest} or newer, which {job}"))),
        })
    }
}
