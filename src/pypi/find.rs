//! Getting a uv that is new enough.

use anyhow::{Result, anyhow};
use rattler_conda_types::RepoDataRecord;

use super::uv::{OLDEST, Uv};
use crate::cache::{Environment, Home};
use crate::config::{Config, settings};
use crate::error::{self, Hint, Kind};
use crate::net::{Network, Revalidation};
use crate::request::{Request, Source};
use crate::{events, launch, os};

pub struct Finder<'a> {
    pub config: &'a Config,
    pub home: &'a Home,
    pub network: &'a Network,
    pub revalidation: Revalidation,
}

impl<'a> Finder<'a> {
    /// The uv that a lock names, else the one from the user's channels, else the one on PATH.
    /// `obtain` gives a request's environment, with at least that version.
    pub fn find(
        &self,
        script: &Request,
        locked: &[RepoDataRecord],
        obtain: impl Fn(&Request, &str) -> Result<Environment>,
    ) -> Result<Uv<'a>> {
        let on_path = os::find_on_path("uv");
        let with = |program, environment| {
            Ok(Uv {
                program,
                _environment: environment,
                cache: self.home.uv_cache(),
                clients: &self.network.clients,
                is_offline: self.network.is_offline(),
                revalidation: self.revalidation,
                cutoff: script.rules.cutoff,
            })
        };
        // A lock promises that no repodata is needed.
        if let (Some(program), Source::Lock(_), []) = (&on_path, &script.source, locked) {
            return with(program.clone(), None);
        }
        let is_locked = !locked.is_empty() && script.rules.host.is_native();
        let request = script.for_helper(self.config, "uv", OLDEST)?;
        let found = if is_locked {
            obtain(&request.with_source(Source::Exact(locked.to_vec()))?, OLDEST)
        } else {
            from_channels(self.config, script, |request| obtain(&request, OLDEST))
        };
        error::check_interrupt()?;
        match (found, on_path) {
            (Ok(environment), _) => with(launch::program(&environment.stamp, &request)?, Some(environment)),
            (Err(error), Some(program)) if !is_locked || Kind::Connection.caused(&error) => {
                events::detail(format_args!("using {}: {}", program.display(), error.root_cause()));
                with(program, None)
            }
            (Err(error), None) if Kind::UnknownPackage.caused(&error) => {
                let error =
                    anyhow!("PyPI dependencies need uv, which is not on PATH, and {}", error.root_cause());
                Err(error.hint("add -c conda-forge, or install uv"))
            }
            (Err(error), _) => {
                Err(error
                    .context(format!("cannot get uv {OLDEST} or newer, which installs PyPI dependencies")))
            }
        }
    }
}

/// Hands `get` the request for uv. It keeps to `exclude_newer` like any package, unless that leaves none that works.
pub fn from_channels<T>(config: &Config, script: &Request, get: impl Fn(Request) -> Result<T>) -> Result<T> {
    match script.for_helper(config, "uv", OLDEST).and_then(&get) {
        Err(error) if script.rules.cutoff.is_some() && !Kind::Connection.caused(&error) => {
            error::check_interrupt()?;
            get(script.for_helper(&config.without(&settings::EXCLUDE_NEWER), "uv", OLDEST)?)
        }
        outcome => outcome,
    }
}
