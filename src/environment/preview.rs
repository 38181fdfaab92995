//! What a run would install.

use anyhow::Result;

use super::context::InstallContext;
use super::plans::add_pypi;
use super::recipes::RecipeRequest;
use crate::cache::{Store, lookup};
use crate::config::channels;
use crate::plan::PypiPackage;
use crate::request::{Request, Source};
use crate::ui::preview::{PlannedPackage, Preview};

pub fn of(context: &InstallContext, request: &Request) -> Result<Preview> {
    let recipes = RecipeRequest::new(context.home, request)?;
    let so_far = recipes.map(|recipes| recipes.with_cached_outputs(context)).transpose()?;
    let request = so_far.as_ref().unwrap_or(request);
    let mut plan = context.plan(request)?;
    let planned = plan.conda.iter().map(|record| PlannedPackage {
        name: record.package_record.name.as_normalized().into(),
        version: record.package_record.version.to_string(),
        build: record.package_record.build.to_string(),
        channel: channels::label(record.channel.as_deref().unwrap_or_default()).into(),
        subdir: record.package_record.subdir.clone(),
        url: record.url.to_string(),
        size_bytes: record.package_record.size,
        cached: Store(context.home).has(record),
    });
    let mut packages: Vec<_> = planned.collect();
    packages.sort_by(|a, b| a.name.cmp(&b.name));

    // Resolving downloads the conda packages, so it must come after `cached` is computed.
    let is_settled = !matches!(request.source, Source::Solve) || request.pypi.is_empty();
    let pypi = if is_settled || add_pypi(context, request, &mut plan)? {
        plan.pypi.iter().map(pinned).collect()
    } else {
        request.pypi.requirements.iter().map(|requirement| requirement.without_credentials()).collect()
    };
    // A PyPI package may have taken the place of one of conda's.
    packages.retain(|package| plan.conda.iter().any(|record| record.url.as_str() == package.url));

    let key = lookup::find_own(context.home, request)?.key().clone();
    Ok(Preview {
        tool: key.tool().into(),
        key: key.to_string(),
        prefix: context.home.prefix(&key),
        download_bytes: packages
            .iter()
            .filter(|package| !package.cached)
            .filter_map(|package| package.size_bytes)
            .sum(),
        packages,
        pypi,
    })
}

fn pinned(package: &PypiPackage) -> String {
    match package.version.as_str() {
        "" => format!("{} @ {}", package.name, package.url),
        version => format!("{}=={version}", package.name),
    }
}
