//! PyPI packages, resolved and installed by uv on top of a conda environment.

mod direct_url;
mod install;
mod log;
mod platform;
mod provided;
mod pylock;
mod resolve;
mod uv;

use anyhow::{Context, Result};
use rattler_conda_types::PrefixRecord;

use crate::cache::stamp::{Manifest, Stamp};
use crate::cache::store::Check;
use crate::cache::{BuildSlot, Home, TempDir};
use crate::fetch::Fetcher;
use crate::install::{describe, link, python_info};
use crate::plan::{Plan, PypiPackage};
use crate::request::Request;
pub use install::{NetworkUse, install};
use provided::Provided;
pub use provided::check_untouched;
use resolve::BaseEnvironment;
pub use uv::{OLDEST as OLDEST_UV, Uv};

/// What a resolution is for, which decides among a package's wheels.
#[derive(Clone, Copy, PartialEq)]
pub enum ResolvedFor {
    Run,
    /// Prefer portable wheels, since other machines install the lock too.
    Lock,
}

/// Resolves for the environment of `stamp`, and unlinks the conda packages that PyPI packages replace.
pub fn resolve_in_place(
    uv: &Uv,
    request: &Request,
    stamp: &Stamp,
    records: &mut Vec<PrefixRecord>,
) -> Result<Vec<PypiPackage>> {
    let provided = Provided::in_prefix(&stamp.prefix, records, &request.specs);
    let base = BaseEnvironment::installed(&provided, request, records);
    let packages = resolve::resolve(uv, request, stamp, &base)?;
    for record in records.extract_if(.., |record| provided.is_replaced(record.name(), &packages)) {
        provided::unlink(&stamp.prefix, &record)?;
    }
    describe::write_history(&stamp.prefix, request, records)?;
    Ok(packages)
}

/// Whether resolving again gives the files that the environment of `stamp` has.
pub fn is_latest(uv: &Uv, request: &Request, stamp: &Stamp) -> Result<bool> {
    let Some(manifest) = Manifest::read(&stamp.prefix) else { return Ok(false) };
    let Some(records) = manifest.records(&stamp.prefix) else { return Ok(false) };
    let provided = Provided::in_prefix(&stamp.prefix, &records, &request.specs);
    let base = BaseEnvironment::installed(&provided, request, &records);
    let resolved = resolve::resolve(uv, request, stamp, &base)?;
    Ok(resolved.into_iter().map(|package| PypiPackage { relative: None, ..package }).eq(manifest.pypi))
}

/// An environment that is never published: uv needs a Python to resolve with, and any
/// platform's resolution can use this machine's.
pub struct TrialPrefix<'a> {
    fetcher: &'a Fetcher<'a>,
    stamp: Stamp,
    records: Vec<PrefixRecord>,
    _folder: TempDir,
    _slot: BuildSlot<'a>,
}

impl<'a> TrialPrefix<'a> {
    pub fn link(home: &'a Home, fetcher: &'a Fetcher, request: &Request, plan: &Plan) -> Result<Self> {
        let _slot = BuildSlot::take(home, &request.key)?;
        let folder = _slot.stage()?;
        let authorized = fetcher.authorized(request, &plan.urls);
        let records =
            link(&authorized, request, &plan.conda, folder.path(), folder.path(), Check::WhatLooksChanged)?;
        let stamp = describe::stamp(request, folder.path(), folder.path(), &records)?;
        Ok(Self { fetcher, stamp, records, _folder: folder, _slot })
    }

    /// Adds the request's PyPI packages to `plan`, and removes the conda packages that they replace. The
    /// versions of `kept` are preferred.
    pub fn resolve(
        &self,
        uv: &Uv,
        request: &Request,
        plan: &mut Plan,
        purpose: ResolvedFor,
        kept: &[PypiPackage],
    ) -> Result<()> {
        let subdir = request.rules.host.subdir;
        let (provided, foreign_python) = if subdir.as_str() == self.stamp.subdir {
            (Provided::in_prefix(&self.stamp.prefix, &self.records, &request.specs), None)
        } else {
            let python = python_info(&plan.conda, subdir)?.context("there is no python")?;
            let fetcher = self.fetcher.authorized(request, &plan.urls);
            (Provided::in_archives(&fetcher, &plan.conda, &request.specs)?, Some(python.short_version))
        };
        let host = plan.emulated(&request.rules.host).unwrap_or_else(|| request.rules.host.clone());
        plan.pypi = resolve::resolve(
            uv,
            request,
            &self.stamp,
            &BaseEnvironment { provided: &provided, foreign_python, host, purpose, kept },
        )?;
        plan.conda.retain(|record| !provided.is_replaced(&record.package_record.name, &plan.pypi));
        Ok(())
    }
}
