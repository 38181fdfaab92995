//! Finding the oldest system above a lock's baseline that has a solution.

use std::collections::BTreeSet;

use anyhow::Result;
use rattler_conda_types::version_spec::{RangeOperator, VersionSpec};
use rattler_conda_types::{MatchSpec, RepoDataRecord, Version};

use super::repodata::Records;
use super::unsolvable::if_solvable;
use crate::request::Request;

/// What may be raised. The first is the first that we try to do without.
const RAISED: [&str; 6] = ["cuda", "archspec", "glibc", "osx", "win", "linux"];
const PROCESSOR_LEVELS: [&str; 3] = ["x86_64_v2", "x86_64_v3", "x86_64_v4"];

/// The request with its baseline raised no further than it takes for `solve` to succeed, and that solution.
pub fn least(
    request: Request,
    records: &Records,
    solve: impl Fn(&Request) -> Result<Vec<RepoDataRecord>>,
) -> Result<Option<(Request, Vec<RepoDataRecord>)>> {
    if request.rules.host.baseline.is_none() {
        return Ok(None);
    }
    let steps = RAISED.map(|name| steps(&request, records, name));
    // The request with each virtual package so many steps up.
    let at = |heights: [usize; RAISED.len()]| {
        let mut raised = request.clone();
        for ((name, steps), height) in RAISED.iter().zip(&steps).zip(heights) {
            if let Some(host) = steps[..height].last().and_then(|value| raised.rules.host.raised(name, value))
            {
                raised.rules.host = host;
            }
        }
        raised
    };
    let mut heights = steps.each_ref().map(Vec::len);
    if heights.iter().all(|height| *height == 0) {
        return Ok(None);
    }
    let Some(mut solution) = if_solvable(solve(&at(heights)))? else { return Ok(None) };
    for position in 0..RAISED.len() {
        for height in 0..heights[position] {
            let mut lower = heights;
            lower[position] = height;
            if let Some(found) = if_solvable(solve(&at(lower)))? {
                (heights, solution) = (lower, found);
                break;
            }
        }
    }
    Ok(Some((at(heights), solution)))
}

/// The values above the baseline that any candidate asks of a virtual package, in ascending order.
fn steps(request: &Request, records: &Records, name: &str) -> Vec<String> {
    let (host, virtual_name) = (&request.rules.host, format!("__{name}"));
    let packages = records.iter().flatten().map(|record| &record.package_record);
    let texts = packages.flat_map(|package| package.depends.iter().chain(&package.constrains));
    let texts: BTreeSet<_> = texts.filter(|text| text.starts_with(&virtual_name)).collect();
    let specs = texts.into_iter().filter_map(|text| text.parse::<MatchSpec>().ok());
    let specs: Vec<_> = specs
        .chain(request.specs.iter().map(|spec| spec.matcher.clone()))
        .filter(|spec| spec.name.as_exact().is_some_and(|own| own.as_normalized() == virtual_name))
        .collect();
    let mut values = if specs.is_empty() {
        Vec::new()
    } else if name == "archspec" {
        PROCESSOR_LEVELS.map(String::from).into()
    } else {
        let mut bounds = BTreeSet::new();
        specs.iter().flat_map(|spec| &spec.version).for_each(|spec| add_lower_bounds(spec, &mut bounds));
        if bounds.is_empty() {
            bounds.insert(Version::major(0));
        }
        let assumed = host.assumed(name).and_then(|text| text.parse::<Version>().ok());
        bounds.iter().filter(|bound| Some(*bound) > assumed.as_ref()).map(ToString::to_string).collect()
    };
    values.retain(|value| host.raised(name, value).is_some());
    values
}

fn add_lower_bounds(spec: &VersionSpec, bounds: &mut BTreeSet<Version>) {
    match spec {
        VersionSpec::Range(RangeOperator::GreaterEquals, version) | VersionSpec::Exact(_, version) => {
            bounds.insert(version.clone());
        }
        VersionSpec::Range(RangeOperator::Greater, version) => {
            bounds.extend(format!("{version}.1").parse().ok())
        }
        VersionSpec::StrictRange(_, version) => _ = bounds.insert(version.clone().into()),
        VersionSpec::Group(_, specs) => specs.iter().for_each(|spec| add_lower_bounds(spec, bounds)),
        _ => {}
    }
}
