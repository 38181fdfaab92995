//! PyPI packages, resolved and installed by uv on top of a conda environment.

mod direct_url;
mod install;
mod log;
mod platform;
mod probe;
mod provided;
mod pylock;
mod requires_python;
mod resolve;
mod uv;

use anyhow::Result;
use rattler_conda_types::PrefixRecord;

use crate::cache::stamp::{Manifest, Stamp};
use crate::cache::store::Check;
use crate::cache::{BuildSlot, Home, TempDir};
use crate::fetch::Fetcher;
use crate::install::{describe, link};
use crate::plan::{Plan, PypiPackage};
use crate::request::{Key, Request};
pub use install::{NetworkUse, install};
pub use probe::{Prober, Trial};
use provided::Provided;
pub use provided::check_untouched;
pub use requires_python::warn_if_ruled_out;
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
    let provided = Provided::in_prefix(&stamp.prefix, records, request);
    let base = BaseEnvironment::installed(&provided, request, records);
    let packages = resolve::and_explain(uv, request, stamp, &base)?;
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
    let provided = Provided::in_prefix(&stamp.prefix, &records, request);
    let base = BaseEnvironment::installed(&provided, request, &records);
    let resolved = resolve::resolve(uv, request, stamp, &base)?;
    Ok(resolved
        .packages
        .into_iter()
        .map(|package| PypiPackage { relative: None, ..package })
        .eq(manifest.pypi))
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
        // The request's own slot may be ours already.
        let _slot =
            BuildSlot::take(home, &Key::new(request.key.tool(), &format!("{}||trial", request.key))?)?;
        let folder = _slot.stage()?;
        let authorized = fetcher.authorized(request, &plan.urls);
        let records =
            link(&authorized, request, &plan.conda, folder.path(), folder.path(), Check::WhatLooksChanged)?;
        let stamp = describe::stamp(request, folder.path(), folder.path(), &records)?;
        Ok(Self { fetcher, stamp, records, _folder: folder, _slot })
    }

    /// What the conda packages of `plan` provide. For this machine's platform, it is the plan that was linked.
    pub fn provided(&self, request: &Request, plan: &Plan) -> Result<Provided> {
        if request.rules.host.subdir.as_str() == self.stamp.subdir {
            return Ok(Provided::in_prefix(&self.stamp.prefix, &self.records, request));
        }
        Provided::in_archives(&self.fetcher.authorized(request, &plan.urls), &plan.conda, request)
    }

    fn base<'b>(
        &self,
        request: &Request,
        plan: &Plan,
        provided: &'b Provided,
        purpose: ResolvedFor,
        kept: &'b [PypiPackage],
    ) -> BaseEnvironment<'b> {
        let host = plan.emulated(&request.rules.host).unwrap_or_else(|| request.rules.host.clone());
        let is_foreign = request.rules.host.subdir.as_str() != self.stamp.subdir;
        let python = plan.versions().remove("python").filter(|_| is_foreign);
        let python = python.map(|python| resolve::release_of(&python.version));
        BaseEnvironment { provided, python, is_foreign, host, purpose, kept, with_dependencies: true }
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
        let provided = self.provided(request, plan)?;
        plan.pypi = resolve::and_explain(
            uv,
            request,
            &self.stamp,
            &self.base(request, plan, &provided, purpose, kept),
        )?;
        plan.conda.retain(|record| !provided.is_replaced(&record.package_record.name, &plan.pypi));
        Ok(())
    }
}
