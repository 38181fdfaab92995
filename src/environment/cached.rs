//! Reconstructing the request behind a cached environment.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::cache::dist_info::DistInfo;
use crate::cache::stamp::{Manifest, Stamp};
use crate::cache::{Home, lookup};
use crate::config::channels::Channel;
use crate::config::{Config, Resolver, policy};
use crate::plan::{Plan, Versions};
use crate::request::{Key, Request, Requirement, SCRIPT_TOOL, ToolSpec};

/// The request that has `key` under the current settings. Returns `None` for the environment of a lock or a
/// script, and for one that was built with other flags.
pub fn request(config: &Config, home: &Home, key: &Key) -> Option<Request> {
    let tool = tool(&Manifest::read(&home.prefix(key))?, config).ok()?;
    let request = Request::new(&tool, config, &config.host().ok()?).ok()?;
    (lookup::find_own(home, &request).ok()?.key() == key).then_some(request)
}

/// Whether `key` is a script's. A package called `script` has similar keys, so the manifest decides.
pub fn is_script(home: &Home, key: &Key) -> bool {
    let first = || Requirement::parse(Manifest::read(&home.prefix(key))?.asked.first()?, Path::new("")).ok();
    key.tool() == SCRIPT_TOOL
        && first().is_none_or(|first| first.name().is_some_and(|name| name != SCRIPT_TOOL))
}

fn tool(manifest: &Manifest, config: &Config) -> Result<ToolSpec> {
    let (resolver, here) = (Resolver::new(config), Path::new(""));
    // A label is a channel's name or URL, or for a mirrored channel the list of its mirrors.
    let known = [policy::configured_channels(resolver).unwrap_or_default(), resolver.mirrored()?].concat();
    let name = |label: &String| {
        let has_label = |channel: &&Channel| {
            resolver.labels(std::slice::from_ref(channel)).is_ok_and(|own| own == [label.as_str()])
        };
        known.iter().find(has_label).map_or_else(|| label.clone(), |channel| channel.url.to_string())
    };
    let (package, with) = manifest.asked.split_first().context("nothing was asked for")?;
    Ok(ToolSpec {
        with: Requirement::parse_all(with, here)?,
        channels: manifest.channels.iter().map(name).collect(),
        ..ToolSpec::of_word(package, None, here)?
    })
}

/// The package versions in the request's environment, if that exists.
pub fn versions(home: &Home, request: &Request) -> Result<Option<Versions>> {
    let prefix = home.prefix(lookup::find_own(home, request)?.key());
    let mut versions = plan(&prefix).map(|plan| plan.versions());
    // A local folder's version is known only once it has been built.
    let main = versions.as_mut().and_then(|versions| versions.get_mut(request.main_package()));
    if let Some(main) = main.filter(|main| main.version.is_empty()) {
        main.version = Manifest::read(&prefix).map(|manifest| manifest.version).unwrap_or_default();
    }
    Ok(versions)
}

/// The packages that are recorded in a prefix.
pub fn plan(prefix: &Path) -> Option<Plan> {
    let manifest = Manifest::read(prefix)?;
    let conda = manifest.records(prefix)?.into_iter().map(|record| record.repodata_record).collect();
    Some(Plan { conda, pypi: manifest.pypi, ..Plan::default() })
}

/// The files of the package that an environment is for, relative to its prefix. A script has none.
pub fn files_of_main_package(stamp: &Stamp, request: &Request) -> Vec<PathBuf> {
    let (prefix, name) = (&stamp.prefix, request.main_package());
    let of_pypi = || {
        Some(
            DistInfo::find(prefix, stamp.site_packages.as_ref()?, name)?
                .files()
                .map(|file| file.path)
                .collect(),
        )
    };
    let of_conda = || {
        let mut records = Manifest::read(prefix)?.records(prefix)?.into_iter();
        Some(records.find(|record| record.name().as_normalized() == name)?.files)
    };
    let files = if request.pypi.tool.is_some() { of_pypi() } else { of_conda() };
    files.filter(|_| !request.is_script).unwrap_or_default()
}
