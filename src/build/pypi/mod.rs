//! PyPI packages, resolved and installed by uv on top of a conda environment.

mod find;
mod install;
mod log;
mod provided;
mod pylock;
mod resolve;
mod uv;
mod wheel;

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use rattler_conda_types::{PrefixRecord, RepoDataRecord, Subdir};

use super::{Builder, describe, link};
use crate::cache::stamp::Stamp;
use crate::cache::{BuildLock, Scratch};
use crate::lock::{Plan, PypiPackage};
use crate::request::Request;
use crate::{error, ui};
pub use find::find_uv;
use provided::Provided;
pub use provided::check_untouched;
use resolve::Target;
use uv::Uv;
pub use wheel::oldest_glibc;

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Run,
    /// Other machines will install it too.
    Lock,
}

/// Resolves for the environment that `stamp` describes, and takes out the conda packages that give way.
pub fn resolve_in_place(
    uv: &Uv,
    request: &Request,
    stamp: &Stamp,
    records: &mut Vec<PrefixRecord>,
) -> Result<Vec<PypiPackage>> {
    let provided = Provided::in_prefix(&stamp.prefix, records, &request.specs);
    let target = Target { provided: &provided, foreign_python: None, purpose: Purpose::Run };
    let packages = resolve::resolve(uv, request, stamp, &target)?;
    for record in records.extract_if(.., |record| provided.gives_way(record.name(), &packages)) {
        provided::unlink(&stamp.prefix, &record)?;
    }
    describe::write_history(&stamp.prefix, request, records)?;
    Ok(packages)
}

/// Adds to each platform's plan its PyPI packages, and the uv to install them with.
pub fn lock(builder: &Builder, request: &Request, plans: &mut BTreeMap<Subdir, Plan>) -> Result<()> {
    let requests = plans.keys().map(|&subdir| request.on_platform(builder.config, subdir));
    let mut requests = requests.collect::<Result<Vec<_>>>()?;
    requests.retain(|request| !request.pypi.is_empty());
    if requests.is_empty() {
        return Ok(());
    }
    let uv = find_uv(builder, request, &[])?;
    let own = &plans.get(&request.rules.host.subdir).context("no plan for this machine")?.conda;
    let trial = Trial::link(builder, request, own)?;
    for request in &requests {
        let subdir = request.rules.host.subdir;
        let plan = plans.entry(subdir).or_default();
        trial
            .resolve(&uv, request, plan, Purpose::Lock)
            .with_context(|| format!("cannot lock for {subdir}"))?;
        if !plan.pypi.is_empty() {
            plan.installer = find::uv_for_lock(builder, request)?;
        }
    }
    Ok(())
}

/// Adds to a plan the PyPI packages that a run would install. Returns false where no uv can run here.
pub fn preview(builder: &Builder, request: &Request, plan: &mut Plan) -> Result<bool> {
    let uv = match request.rules.host.is_native() {
        true => find_uv(builder, request, &[]),
        false => Err(anyhow!("{} is another platform", request.rules.host.subdir)),
    };
    error::check_interrupt()?;
    let warn = |error: &anyhow::Error| {
        ui::warn(format!("the PyPI requirements are not resolved: {}", error.root_cause()))
    };
    let Ok(uv) = uv.inspect_err(warn) else { return Ok(false) };
    let _store = builder.home.lease_store();
    Trial::link(builder, request, &plan.conda)?.resolve(&uv, request, plan, Purpose::Run)?;
    Ok(true)
}

/// An environment that is never published: uv needs a Python to resolve with, and any
/// platform's resolution can use this machine's.
struct Trial<'a> {
    builder: &'a Builder<'a>,
    stamp: Stamp,
    records: Vec<PrefixRecord>,
    _folder: Scratch,
    _lock: BuildLock,
}

impl<'a> Trial<'a> {
    fn link(builder: &'a Builder, request: &Request, conda: &[RepoDataRecord]) -> Result<Self> {
        let waiting = || ui::status("waiting for another process to build script");
        let _lock = builder.home.lock(request.key.as_str(), waiting)?;
        let folder = builder.home.stage(&request.key)?;
        let records = builder.link(request, conda, folder.path(), folder.path(), false)?;
        let stamp = describe::stamp(request, folder.path(), folder.path(), &records)?;
        Ok(Self { builder, stamp, records, _folder: folder, _lock })
    }

    fn resolve(&self, uv: &Uv, request: &Request, plan: &mut Plan, purpose: Purpose) -> Result<()> {
        let subdir = request.rules.host.subdir;
        let (provided, foreign_python) = if subdir.as_str() == self.stamp.subdir {
            (Provided::in_prefix(&self.stamp.prefix, &self.records, &request.specs), None)
        } else {
            let python = link::python_info(&plan.conda, subdir)?.context("there is no python")?;
            (Provided::in_archives(self.builder, &plan.conda, &request.specs)?, Some(python.short_version))
        };
        plan.pypi = resolve::resolve(
            uv,
            request,
            &self.stamp,
            &Target { provided: &provided, foreign_python, purpose },
        )?;
        plan.conda.retain(|record| !provided.gives_way(&record.package_record.name, &plan.pypi));
        Ok(())
    }
}
