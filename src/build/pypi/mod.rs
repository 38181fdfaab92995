//! PyPI packages, resolved and installed by uv on top of a conda environment.

mod provided;
mod pylock;
mod uv;

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use rattler_conda_types::{RepoDataRecord, Subdir};

use super::{Builder, Freshness, describe, link};
use crate::cache::Environment;
use crate::config::channels::{self, Channel, Resolver};
use crate::config::keys;
use crate::error::{self, Hint, Kind};
use crate::lock::Plan;
use crate::request::{Request, Source, Spec};
use crate::{launch, ui};
pub use provided::{check_untouched, conda_distributions_in};
pub use pylock::oldest_glibc;
use uv::{Foreign, Uv};

impl Builder<'_> {
    /// The uv that a lock names, else the one from the user's channels, else the one on PATH.
    pub(super) fn uv<'a>(&'a self, script: &'a Request, locked: &[RepoDataRecord]) -> Result<Uv<'a>> {
        let on_path = launch::find_on_path("uv");
        let with =
            |program, environment| Uv { builder: self, request: script, program, _environment: environment };
        // A lock promises that no repodata is needed.
        if let (Some(program), Source::Lock(_), []) = (&on_path, &script.source, locked) {
            return Ok(with(program.clone(), None));
        }
        let mut request = self.uv_request(script)?;
        if !locked.is_empty() && script.rules.host.is_native() {
            request = request.with_source(Source::Exact(locked.to_vec()))?;
        }
        let cached = || -> Result<Environment> {
            self.home.find(&request)?.hit().map_or_else(|| self.ensure(&request, Freshness::Cached), Ok)
        };
        match (cached(), on_path) {
            (Ok(environment), _) => {
                environment.touch();
                Ok(with(launch::program(&environment.stamp, &request)?, Some(environment)))
            }
            (Err(error), Some(program))
                if Kind::UnknownPackage.caused(&error) || Kind::Connection.caused(&error) =>
            {
                ui::detail(format_args!("using {}: {}", program.display(), error.root_cause()));
                Ok(with(program, None))
            }
            (Err(error), None) if Kind::UnknownPackage.caused(&error) => {
                let error =
                    anyhow!("PyPI dependencies need uv, which is not on PATH, and {}", error.root_cause());
                Err(error.hint("add -c conda-forge, or install uv"))
            }
            (Err(error), _) => Err(error.context("cannot get uv, which installs PyPI dependencies")),
        }
    }

    /// uv for this machine, from the script's channels and then the configured ones.
    fn uv_request(&self, script: &Request) -> Result<Request> {
        let resolver = Resolver::new(self.config);
        let mut sources: Vec<Channel> = script.channels.clone();
        if !self.config.list(&keys::CHANNELS).is_empty() {
            channels::extend_unique(&mut sources, resolver.configured()?);
        }
        Request::for_specs(self.config, vec![Spec::parse("uv", resolver)?], sources)
    }

    /// Adds to each platform's plan its PyPI packages, and the uv to install them with.
    pub(super) fn lock_pypi(&self, request: &Request, plans: &mut BTreeMap<Subdir, Plan>) -> Result<()> {
        let uv = self.uv(request, &[])?;
        // uv needs a Python to resolve with, and any platform's resolution can use this machine's.
        let own = request.rules.host.subdir;
        let _lock = self
            .home
            .lock(request.key.as_str(), || ui::status("waiting for another process to build script"))?;
        let staged = self.home.stage(&request.key)?;
        let records = self.link(
            request,
            &plans.get(&own).context("no plan for this machine")?.conda,
            staged.path(),
            staged.path(),
            false,
        )?;
        let stamp = describe::stamp(request, staged.path(), staged.path(), &records)?;

        for (&subdir, plan) in plans {
            let resolved = if subdir == own {
                uv.resolve(&stamp, &conda_distributions_in(staged.path(), &records), None)
            } else {
                let python = link::python_info(&plan.conda, subdir)?.context("there is no python")?;
                let foreign = Foreign { subdir, python: python.short_version };
                uv.resolve(&stamp, &self.conda_distributions_of(&plan.conda)?, Some(foreign))
            };
            plan.pypi = resolved.with_context(|| format!("cannot lock for {subdir}"))?;

            let mut installer = self.uv_request(request)?;
            installer.rules.host.subdir = subdir;
            plan.installer = match self.solve(&installer) {
                Ok(records) if !plan.pypi.is_empty() => self.with_hashes(records)?,
                // Without one in the lock, the uv on PATH serves.
                _ => error::check_interrupt().map(|()| Vec::new())?,
            };
        }
        Ok(())
    }
}
