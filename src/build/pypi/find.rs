//! Getting a uv that is new enough.

use anyhow::{Result, anyhow};
use rattler_conda_types::RepoDataRecord;

use super::uv::{self, OLDEST, Uv};
use crate::build::{Builder, Freshness};
use crate::cache::Environment;
use crate::cache::stamp::Manifest;
use crate::config::channels::{self, Channel, Resolver};
use crate::config::{Config, keys};
use crate::error::{self, Hint, Kind};
use crate::request::{Request, Source, Spec};
use crate::{launch, ui};

/// The uv that a lock names, else the one from the user's channels, else the one on PATH.
pub fn find_uv<'a>(builder: &'a Builder, script: &Request, locked: &[RepoDataRecord]) -> Result<Uv<'a>> {
    let on_path = launch::find_on_path("uv");
    let with = |program, environment| {
        Ok(Uv {
            program,
            _environment: environment,
            cache: builder.home.uv_cache(),
            clients: &builder.network.clients,
            is_offline: builder.network.is_offline(),
            revalidates: builder.revalidates,
            cutoff: builder.config.exclude_newer()?,
        })
    };
    // A lock promises that no repodata is needed.
    if let (Some(program), Source::Lock(_), []) = (&on_path, &script.source, locked) {
        return with(program.clone(), None);
    }
    let is_locked = !locked.is_empty() && script.rules.host.is_native();
    let mut request = request_for_uv(builder.config, script)?;
    let found = if is_locked {
        request = request.with_source(Source::Exact(locked.to_vec()))?;
        environment(builder, &request)
    } else {
        past_the_cutoff(builder, |builder| environment(builder, &request_for_uv(builder.config, script)?))
    };
    error::check_interrupt()?;
    match (found, on_path) {
        (Ok(environment), _) => {
            environment.touch();
            with(launch::program(&environment.stamp, &request)?, Some(environment))
        }
        (Err(error), Some(program)) if !is_locked || Kind::Connection.caused(&error) => {
            ui::detail(format_args!("using {}: {}", program.display(), error.root_cause()));
            with(program, None)
        }
        (Err(error), None) if Kind::UnknownPackage.caused(&error) => {
            let error =
                anyhow!("PyPI dependencies need uv, which is not on PATH, and {}", error.root_cause());
            Err(error.hint("add -c conda-forge, or install uv"))
        }
        (Err(error), _) => {
            Err(error.context(format!("cannot get uv {OLDEST} or newer, which installs PyPI dependencies")))
        }
    }
}

/// The uv for the platform of `script`. Without one in the lock, the uv on PATH serves.
pub fn uv_for_lock(builder: &Builder, script: &Request) -> Result<Vec<RepoDataRecord>> {
    let solve = |builder: &Builder| {
        let request = request_for_uv(builder.config, script)?;
        builder.solve(&request.on_platform(builder.config, script.rules.host.subdir)?)
    };
    match past_the_cutoff(builder, solve) {
        Ok(records) => builder.with_hashes(records),
        Err(_) => error::check_interrupt().map(|()| Vec::new()),
    }
}

/// uv keeps to `exclude_newer` like any package, unless that leaves none that works.
fn past_the_cutoff<T>(builder: &Builder, get: impl Fn(&Builder) -> Result<T>) -> Result<T> {
    match get(builder) {
        Err(error) if builder.config.exclude_newer()?.is_some() && !Kind::Connection.caused(&error) => {
            error::check_interrupt()?;
            let config = builder.config.without(&keys::EXCLUDE_NEWER);
            get(&Builder::new(&config, builder.home, builder.revalidates)?)
        }
        outcome => outcome,
    }
}

fn environment(builder: &Builder, request: &Request) -> Result<Environment> {
    let is_too_old = |found: &Environment| {
        Manifest::read(found.prefix()).is_some_and(|manifest| uv::is_older(&manifest.version, OLDEST))
    };
    let freshness = match builder.home.find(request)?.hit() {
        Some(found) if !is_too_old(&found) => return Ok(found),
        Some(_) => Freshness::Latest,
        None => Freshness::Cached,
    };
    builder.ensure(request, freshness)
}

/// uv for this machine, from the script's channels and then the configured ones.
fn request_for_uv(config: &Config, script: &Request) -> Result<Request> {
    let resolver = Resolver::new(config);
    let mut sources: Vec<Channel> = script.channels.clone();
    if !config.list(&keys::CHANNELS).is_empty() {
        channels::extend_unique(&mut sources, resolver.configured()?);
    }
    let mut request = Request::for_specs(config, vec![Spec::parse("uv", resolver)?], sources)?;
    // Not in the key: the newest uv passes or none does, so this is the environment of `conda-exec uv`.
    request.rules.pins.push(Spec::parse(&format!("uv >={OLDEST}"), resolver)?);
    Ok(request)
}
