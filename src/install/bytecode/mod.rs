//! Python's bytecode, which is half of a Python tool's first start.
//!
//! It is compiled where nobody waits for it: during downloads, beside a first run, and in `--prepare`.
//! Each environment links what is kept in the store. Python does without, so no failure here fails a run.

mod compiler;
mod imports;
mod library;
mod module;
mod waiting;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result};
use rattler_conda_types::{PrefixRecord, Subdir};
use rayon::prelude::*;

use crate::cache::dist_info::DistInfo;
use crate::cache::stamp::{COMPILED, Manifest, Stamp};
use crate::events::{self, Extent, Task};
use crate::request::Request;
use crate::threads::{guarded, side_by_side};
use crate::{error, os, text, vars};
use compiler::Priority;
pub use library::Library;
use module::Module;
pub use waiting::Arrivals;

const MAX_WORKERS: usize = 8;
const MAX_PROGRAM_MB: u64 = 1;

pub fn is_wanted() -> bool {
    vars::PYTHONDONTWRITEBYTECODE.get().or(vars::PYTHONPYCACHEPREFIX.get()).is_none()
}

/// Whether an environment may have modules that are still to be compiled.
pub fn is_due(stamp: &Stamp) -> bool {
    stamp.site_packages.is_some() && is_wanted() && !stamp.prefix.join(COMPILED).exists()
}

/// How many compilers to run, where `busy` cores have other work.
pub fn workers(busy: usize) -> usize {
    (std::thread::available_parallelism().map_or(1, usize::from) - busy).min(MAX_WORKERS)
}

/// Gives the environment in `folder` what the store has, and returns those files. To be called once
/// scripts and uv have run.
pub fn link_kept(folder: &Path, request: &Request, records: &[PrefixRecord]) -> Vec<PathBuf> {
    if !is_wanted() || records.iter().all(|record| record.name().as_normalized() != "python") {
        return Vec::new();
    }
    let (mut linked, mut is_complete) = (Vec::new(), true);
    if let Some(library) = Library::linked(folder, records, request.rules.host.subdir) {
        let modules = conda_modules(&library, records);
        let served = modules.par_iter().filter(|module| module.link().unwrap_or(false));
        linked = served.map(|module| module.cache_file()).collect();
        is_complete = linked.len() == modules.len() && request.pypi.is_empty();
    }
    if is_complete {
        let _ = std::fs::write(folder.join(COMPILED), "");
    }
    linked
}

/// Compiles all that a finished environment lacks.
pub fn complete(stamp: &Stamp) -> Result<()> {
    os::reserve_standard_streams();
    let _signals = os::Signals::catch();
    let outcome = with_modules(stamp, |library, _, modules| {
        let task = Task::start("Compiling", Extent::StepsOf(modules.len() as u64));
        serve(library, modules, Priority::Usual, &task, os::interrupted)
    });
    error::check_interrupt()?;
    match outcome {
        Ok(()) => _ = std::fs::write(stamp.prefix.join(COMPILED), ""),
        Err(error) => events::detail(format_args!("cannot compile Python's bytecode: {error:#}")),
    }
    Ok(())
}

/// Compiles what `programs` are about to import, and then the rest, until the process `tool` ends.
/// That way nothing writes into the cache once a run is over.
pub fn run_ahead(stamp: &Stamp, programs: &[PathBuf], tool: u32) -> Result<()> {
    let _signals = os::Signals::catch();
    with_modules(stamp, |library, records, mut modules| {
        let paths =
            records.iter().flat_map(|record| &record.files).chain(modules.iter().map(|one| &one.path));
        let files = paths.filter_map(|path| Some((library.dotted_name(path)?, path.as_path()))).collect();
        let read = |path: &Path| {
            let content = text::read_limited(&stamp.prefix.join(path), MAX_PROGRAM_MB).unwrap_or_default();
            String::from_utf8(content).unwrap_or_default()
        };
        let program = Vec::from_iter(programs.iter().map(|path| read(path))).join("\n");
        let places: HashMap<_, _> =
            imports::follow(&program, files, read).into_iter().map(Path::to_owned).zip(0..).collect();
        modules.retain(|module| module.intact().is_none());
        modules.sort_by_cached_key(|module| places.get(&module.path).copied().unwrap_or(usize::MAX));
        let imported = modules.partition_point(|module| places.contains_key(&module.path));
        // A tool that caught up would compile the same files at the same time, so it gets the first ones to
        // itself. They are compiled again afterwards, for the store.
        modules[..imported].rotate_left(imported / 4);
        let has_ended = || os::interrupted() || os::process_exists(tool) != Some(true);
        serve(library, modules, Priority::Low, &Task::default(), has_ended)
    })
}

fn conda_modules<'a>(library: &'a Library, records: &[PrefixRecord]) -> Vec<Module<'a>> {
    let mut ranked: Vec<_> =
        records.iter().filter_map(|record| Some((library.rank(record.name())?, record))).collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    let of_package = |record: &PrefixRecord| {
        Some(library.modules(record.extracted_package_dir.as_ref()?, record.paths_data.paths.iter()))
    };
    ranked.into_par_iter().filter_map(|(_, record)| of_package(record)).flatten_iter().collect()
}

/// Hands `work` a finished environment's modules, PyPI's first.
fn with_modules(
    stamp: &Stamp,
    work: impl FnOnce(&Library, &[PrefixRecord], Vec<Module>) -> Result<()>,
) -> Result<()> {
    let prefix = &stamp.prefix;
    let manifest = Manifest::read(prefix).context("the environment has no manifest")?;
    let records = manifest.records(prefix).context("the environment's records are damaged")?;
    let Some(library) = Library::linked(prefix, &records, stamp.subdir.parse::<Subdir>()?) else {
        return Ok(());
    };

    let site_packages = stamp.site_packages.as_deref().unwrap_or_default();
    let mut modules = Vec::new();
    for wheel in
        manifest.pypi.iter().filter_map(|package| DistInfo::find(prefix, site_packages, &package.name))
    {
        modules.extend(wheel.files().filter_map(|file| library.module(&file.path)));
    }
    modules.extend(conda_modules(&library, &records));
    work(&library, &records, modules)
}

/// Goes through `modules` in order, until `is_late` or a failure.
fn serve(
    library: &Library,
    modules: Vec<Module>,
    priority: Priority,
    task: &Task,
    is_late: impl Fn() -> bool + Sync,
) -> Result<()> {
    let (compilers, queue) = (library.compilers(priority), Mutex::new(modules.iter()));
    let next = || guarded(&queue).next().filter(|_| !is_late());
    let work = |_: &usize| {
        let mut compiler = None;
        while let Some(module) = next() {
            if !module.is_served()? {
                let started = compiler.take().map_or_else(|| compilers.start_one(), Ok)?;
                module.serve(compiler.insert(started), &is_late)?;
            }
            task.advance(1);
        }
        Ok(())
    };
    let workers = Vec::from_iter(0..workers(usize::from(priority == Priority::Low)));
    side_by_side(&workers, workers.len(), work).into_iter().collect()
}
