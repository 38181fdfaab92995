//! A recipe's built packages: their commands, and which of them a run means.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use rattler_conda_types::PackageName;
use rattler_digest::{Sha256, compute_file_digest};

use crate::cache::recipe_cache::Output;
use crate::cache::store::Check;
use crate::config::channels;
use crate::error::Hint;
use crate::fetch::{FetchedPackage, Fetcher};
use crate::os;
use crate::plan::record;
use crate::request::Spec;
use crate::request::recipe::Recipe;
use crate::text::without_separators;

/// Where a noarch Python package keeps the scripts that become commands.
const PYTHON_SCRIPTS: &str = "python-scripts";

/// Puts the archives into the store, and looks at what they hold.
pub fn describe(fetcher: &Fetcher, archives: &[PathBuf]) -> Result<Vec<Output>> {
    let mut records = Vec::new();
    for archive in archives {
        let url = channels::file_url(&archive.to_string_lossy(), Path::new(""))?;
        let mut spec = Spec::named(record::from_url(url.clone())?.package_record.name);
        (spec.archive, spec.matcher.sha256) =
            (Some(url.into()), Some(compute_file_digest::<Sha256>(archive)?));
        records.push(fetcher.archive_record(&spec)?);
    }
    let output =
        |fetched: FetchedPackage| Ok(Output { commands: commands(&fetched), record: fetched.record });
    let mut outputs = fetcher.for_each_fetched(&records, Check::WhatLooksChanged, output)?;
    outputs.sort_by(|one, other| one.record.url.cmp(&other.record.url));
    Ok(outputs)
}

fn commands(package: &FetchedPackage) -> BTreeSet<String> {
    let root = &package.stored.path;
    let (mut commands, folders) = (BTreeSet::new(), os::command_folders(root));
    for entry in &package.paths.paths {
        let (file, folder) = (root.join(&entry.relative_path), entry.relative_path.parent());
        if folders.iter().chain([&PYTHON_SCRIPTS]).any(|known| folder == Some(Path::new(known))) {
            // A symlink may lead into another package.
            let link = || file.file_name()?.to_str().filter(|_| file.is_symlink() && !file.exists());
            commands.extend(os::command_name(&file).or_else(link).map(str::to_owned));
        }
    }
    let link = std::fs::read(root.join("info/link.json")).unwrap_or_default();
    let link: serde_json::Value = serde_json::from_slice(&link).unwrap_or_default();
    let entry_points = link["noarch"]["entry_points"].as_array().into_iter().flatten();
    commands
        .extend(entry_points.filter_map(|text| Some(text.as_str()?.split_once('=')?.0.trim().to_owned())));
    commands.retain(|name| !name.starts_with('.'));
    commands
}

/// Why a request has a recipe: as its tool, or as an added package.
#[derive(Clone, Copy)]
pub enum Use<'a> {
    /// With the command to run, if the user named one.
    Tool(Option<&'a str>),
    Addition,
}

/// The outputs to install. The solver adds those that they depend on.
pub fn choose(recipe: &Recipe, outputs: &[Output], purpose: Use) -> Result<Vec<PackageName>> {
    let names: BTreeSet<_> = outputs.iter().map(Output::name).collect();
    let word = recipe.path.display();
    let unclear = |problem: String| anyhow!("{word} {problem}; its outputs are:{}", listed(outputs, &names));
    if let Some(name) = &recipe.output {
        let missing = || unclear(format!("has no output {}", name.as_normalized()));
        return if names.contains(name) { Ok(vec![name.clone()]) } else { Err(missing()) };
    }
    let Use::Tool(named) = purpose else { return Ok(names.into_iter().cloned().collect()) };

    let all: BTreeSet<_> = outputs.iter().flat_map(|output| &output.commands).collect();
    let own_name = recipe.name();
    let command = match (named, all.first()) {
        (Some(command), _) => command,
        (None, Some(only)) if all.len() == 1 => only,
        (None, _) => own_name.as_normalized(),
    };
    let is_alike = |name: &str| without_separators(name).eq(without_separators(command));
    let with = |matches: &dyn Fn(&str) -> bool| -> BTreeSet<_> {
        let has = |output: &&Output| output.commands.iter().any(|name| matches(name));
        outputs.iter().filter(has).map(Output::name).collect()
    };
    let providers = Some(with(&|name| name == command)).filter(|exact| !exact.is_empty());
    let providers = providers.unwrap_or_else(|| with(&is_alike));
    if named.is_none() && providers.is_empty() && !all.is_empty() {
        let hint = format!("pick one with `conda-exec --from {word} COMMAND`");
        return Err(unclear("has several commands".into()).hint(hint));
    }
    let namesake = names.iter().find(|name| is_alike(name.as_normalized()));
    // The output named like the command may be only a library that the command's output depends on.
    let namesake =
        namesake.filter(|name| providers.is_empty() || !providers.is_disjoint(&with_siblings(name, outputs)));
    let candidates = if providers.is_empty() { &names } else { &providers };
    match namesake.or(candidates.first().filter(|_| candidates.len() == 1)) {
        Some(name) => Ok(vec![(*name).clone()]),
        None => {
            let how_many = if providers.is_empty() { "no output" } else { "several outputs" };
            let hint =
                format!("pick one with `conda-exec --from {word}::OUTPUT {}`", named.unwrap_or("COMMAND"));
            Err(unclear(format!("has {how_many} with the command `{command}`")).hint(hint))
        }
    }
}

/// An output, and the others that it depends on.
fn with_siblings<'a>(name: &'a PackageName, outputs: &'a [Output]) -> BTreeSet<&'a PackageName> {
    let (mut found, mut queue) = (BTreeSet::from([name]), vec![name]);
    while let Some(name) = queue.pop() {
        let builds = outputs.iter().filter(|output| output.name() == name);
        for spec in builds.flat_map(|output| &output.record.package_record.depends) {
            let needed = PackageName::from_matchspec_str_unchecked(spec);
            let sibling = outputs.iter().map(Output::name).find(|name| **name == needed);
            queue.extend(sibling.filter(|name| found.insert(name)));
        }
    }
    found
}

fn listed(outputs: &[Output], names: &BTreeSet<&PackageName>) -> String {
    let line = |name: &&PackageName| {
        let builds = outputs.iter().filter(|output| output.name() == *name);
        let commands: BTreeSet<_> = builds.flat_map(|output| &output.commands).map(String::as_str).collect();
        let commands =
            if commands.is_empty() { "no commands".into() } else { Vec::from_iter(commands).join(", ") };
        format!("\n  {} ({commands})", name.as_normalized())
    };
    names.iter().map(line).collect()
}
