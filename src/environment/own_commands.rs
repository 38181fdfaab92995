//! The commands of a tool's own package, read from its archive with no build.

use std::collections::BTreeSet;
use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Result, ensure};
use rattler_conda_types::RepoDataRecord;

use super::context::InstallContext;
use crate::cache::store::{Check, Store};
use crate::fetch::FetchedPackage;
use crate::install;
use crate::plan::{Plan, PypiPackage};
use crate::request::{Request, key, pep508};
use crate::text;

/// A wheel is read in memory.
const MAX_WHEEL_MB: u64 = 200;
const MAX_ENTRY_POINTS_BYTES: u64 = 1024 * 1024;
const UNIX_FOLDERS: [&str; 2] = ["bin", "python-scripts"];
const WINDOWS_FOLDERS: [&str; 6] =
    ["", "Library/mingw-w64/bin", "Library/usr/bin", "Library/bin", "Scripts", "bin"];
const WINDOWS_EXTENSIONS: [&str; 4] = ["com", "exe", "bat", "cmd"];

/// `None` for a package from PyPI that has no wheel.
pub fn read(context: &InstallContext, request: &Request, plan: &Plan) -> Result<Option<Vec<String>>> {
    let names = match &request.pypi.tool {
        Some(name) => {
            let is_it = |one: &&PypiPackage| {
                pep508::normalize(&one.name) == *name && one.url.path().ends_with(".whl")
            };
            plan.pypi.iter().find(is_it).map(|wheel| of_wheel(context, wheel)).transpose()?
        }
        None => {
            let (_store, fetcher) =
                (Store(context.home).lock_shared(), context.fetcher.authorized(request, &plan.urls));
            let main = Vec::from_iter(main_record(request, plan).cloned());
            fetcher.for_claims().for_each_fetched(&main, Check::WhatLooksChanged, of_conda)?.pop()
        }
    };
    Ok(names.map(|names| names.into_iter().filter(|name| key::is_tool_name(name)).collect()))
}

pub fn main_record<'a>(request: &Request, plan: &'a Plan) -> Option<&'a RepoDataRecord> {
    let is_it =
        |record: &&RepoDataRecord| record.package_record.name.as_normalized() == request.main_package();
    plan.conda.iter().find(is_it).filter(|_| request.pypi.tool.is_none())
}

/// Execute bits do not count, so that a lock is the same whichever system writes it.
fn of_conda(package: FetchedPackage) -> Result<BTreeSet<String>> {
    let record = &package.record.package_record;
    let is_windows = record.subdir.starts_with("win");
    let folders = if is_windows { &WINDOWS_FOLDERS[..] } else { &UNIX_FOLDERS };
    let name_of = |path: &Path| {
        path.parent().filter(|folder| folders.iter().any(|known| Path::new(known) == *folder))?;
        let is_for_windows = WINDOWS_EXTENSIONS
            .iter()
            .any(|known| path.extension().is_some_and(|end| end.eq_ignore_ascii_case(known)));
        let name = if is_for_windows { path.file_stem() } else { path.file_name().filter(|_| !is_windows) };
        name?.to_str().map(str::to_owned)
    };
    let mut names: BTreeSet<_> =
        package.paths.paths.iter().filter_map(|entry| name_of(&entry.relative_path)).collect();
    if record.noarch.is_python() {
        names.extend(
            install::entry_points(&package.stored.path)?.into_iter().map(|entry_point| entry_point.command),
        );
    }
    Ok(names)
}

fn of_wheel(context: &InstallContext, wheel: &PypiPackage) -> Result<BTreeSet<String>> {
    let bytes = match wheel.url.to_file_path().ok().filter(|_| wheel.url.scheme() == "file") {
        Some(path) => text::read_limited(&path, MAX_WHEEL_MB)?,
        None => context.network.runtime.wait(async {
            let (mut body, mut bytes) = (context.network.download(&wheel.url).await?, Vec::new());
            loop {
                let chunk = body.next_chunk().await?;
                if chunk.is_empty() {
                    return Ok(bytes);
                }
                bytes.extend_from_slice(&chunk);
                ensure!(
                    bytes.len() as u64 <= MAX_WHEEL_MB << 20,
                    "{} is larger than {MAX_WHEEL_MB} MB",
                    wheel.url
                );
            }
        })?,
    };
    let (mut archive, mut names) = (zip::ZipArchive::new(Cursor::new(bytes))?, BTreeSet::new());
    for index in 0..archive.len() {
        let member = archive.by_index(index)?;
        let path = member.enclosed_name().unwrap_or_default();
        match path.iter().filter_map(|step| step.to_str()).collect::<Vec<_>>()[..] {
            [data, "scripts", name] if data.ends_with(".data") => {
                _ = names.insert(name.trim_end_matches(".exe").into())
            }
            [info, "entry_points.txt"] if info.ends_with(".dist-info") => {
                let mut listed = String::new();
                member.take(MAX_ENTRY_POINTS_BYTES).read_to_string(&mut listed)?;
                let mut is_command = false;
                for line in listed.lines().map(str::trim) {
                    if line.starts_with('[') {
                        is_command = ["[console_scripts]", "[gui_scripts]"].contains(&line);
                    }
                    names.extend(
                        line.split_once('=').filter(|_| is_command).map(|(name, _)| name.trim().to_owned()),
                    );
                }
            }
            _ => {}
        }
    }
    Ok(names)
}
