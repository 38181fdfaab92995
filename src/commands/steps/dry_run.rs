//! What a run would install.

use anyhow::{Result, anyhow, ensure};

use super::build;
use super::workshop::Workshop;
use crate::cache::{Store, lookup};
use crate::config::channels;
use crate::plan::{Plan, PypiPackage};
use crate::pypi::{Purpose, Trial};
use crate::request::{Request, Source};
use crate::ui::preview::{PlannedPackage, Preview};
use crate::{error, events, secret};

pub fn preview(workshop: &Workshop, request: &Request) -> Result<Preview> {
    let mut plan = workshop.plan(request)?;
    let planned = plan.conda.iter().map(|record| PlannedPackage {
        name: record.package_record.name.as_normalized().into(),
        version: record.package_record.version.to_string(),
        build: record.package_record.build.to_string(),
        channel: channels::label(record.channel.as_deref().unwrap_or_default()).into(),
        subdir: record.package_record.subdir.clone(),
        url: record.url.to_string(),
        size_bytes: record.package_record.size,
        cached: Store(workshop.home).has(record),
    });
    let mut packages: Vec<_> = planned.collect();
    packages.sort_by(|a, b| a.name.cmp(&b.name));

    // After the above, because resolving downloads the conda packages.
    let is_settled = !matches!(request.source, Source::Solve) || request.pypi.is_empty();
    let pypi = if is_settled || add_pypi(workshop, request, &mut plan)? {
        plan.pypi.iter().map(pinned).collect()
    } else {
        request.pypi.requirements.iter().map(|requirement| secret::strip(requirement)).collect()
    };
    // A PyPI package may have taken the place of one of conda's.
    packages.retain(|package| plan.conda.iter().any(|record| record.url.as_str() == package.url));

    let key = lookup::find_own(workshop.home, request)?.key().clone();
    Ok(Preview {
        tool: key.tool().into(),
        key: key.to_string(),
        prefix: workshop.home.prefix(&key),
        download_bytes: packages
            .iter()
            .filter(|package| !package.cached)
            .filter_map(|package| package.size_bytes)
            .sum(),
        packages,
        pypi,
    })
}

/// What solving gives today, PyPI packages included.
pub fn plan(workshop: &Workshop, request: &Request) -> Result<Plan> {
    let mut plan = workshop.plan(request)?;
    ensure!(request.pypi.is_empty() || add_pypi(workshop, request, &mut plan)?, "cannot ask PyPI without uv");
    Ok(plan)
}

/// Adds to a plan the PyPI packages that a run would install. Returns false where no uv can run here.
fn add_pypi(workshop: &Workshop, request: &Request, plan: &mut Plan) -> Result<bool> {
    let uv = match request.rules.host.is_native() {
        true => build::find_uv(workshop, request, &[]),
        false => Err(anyhow!("{} is another platform", request.rules.host.subdir)),
    };
    error::check_interrupt()?;
    let warn = |error: &anyhow::Error| {
        events::warn(format!("the PyPI requirements are not resolved: {}", error.root_cause()))
    };
    let Ok(uv) = uv.inspect_err(warn) else { return Ok(false) };
    let _store = Store(workshop.home).lease();
    Trial::link(workshop.home, &workshop.fetcher, request, &plan.conda)?.resolve(
        &uv,
        request,
        plan,
        Purpose::Run,
    )?;
    Ok(true)
}

fn pinned(package: &PypiPackage) -> String {
    match package.version.as_str() {
        "" => format!("{} @ {}", package.name, package.url),
        version => format!("{}=={version}", package.name),
    }
}
