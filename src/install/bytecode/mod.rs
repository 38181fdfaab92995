//! Compiling Python's bytecode, which otherwise takes half of a Python tool's first start.
//!
//! It is compiled when nobody waits for it: during a first run, and in `--prepare`. Environments link it from
//! the store. Python works without it, so no failure here fails a run.

mod compiler;
mod library;
mod module;

use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result};
use rattler_conda_types::{PackageName, PrefixRecord, Subdir};
use rayon::prelude::*;

use crate::cache::beneath;
use crate::cache::dist_info::DistInfo;
use crate::cache::stamp::{COMPILED, Manifest, Stamp};
use crate::events::{self, ProgressUnit, Task};
use crate::request::Request;
use crate::threads::{lock_mutex, parallel_map};
use crate::{error, os, vars};
use compiler::Priority;
use library::PythonEnv;
use module::{Module, modules_of};

const MAX_WORKERS: usize = 8;

fn is_wanted() -> bool {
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

/// Gives the environment in `folder` the bytecode that the store has. To be called once scripts and uv have run.
pub fn link_stored(folder: &Path, request: &Request, records: &[PrefixRecord]) {
    if !is_wanted() || records.iter().all(|record| record.name().as_normalized() != "python") {
        return;
    }
    let is_complete = PythonEnv::new(folder, records, request.rules.host.subdir).is_none_or(|library| {
        let modules = conda_modules(&library, records);
        let linked = modules.par_iter().filter(|module| module.link().unwrap_or(false)).count();
        linked == modules.len() && request.pypi.is_empty()
    });
    if is_complete {
        let _ = std::fs::write(folder.join(COMPILED), "");
    }
}

/// Compiles all that a finished environment lacks.
pub fn complete(stamp: &Stamp) -> Result<()> {
    os::reserve_standard_streams();
    let _signals = os::Signals::catch();
    let outcome = with_modules(stamp, |library, modules| {
        let task = Task::start("Compiling", ProgressUnit::StepsOf(modules.len() as u64));
        compile(library, modules, Priority::Normal, &task, os::interrupted)
    });
    error::check_interrupt()?;
    match outcome {
        Ok(()) => _ = std::fs::write(stamp.prefix.join(COMPILED), ""),
        Err(error) => events::detail(format_args!("cannot compile Python's bytecode: {error:#}")),
    }
    Ok(())
}

/// Compiles until the process `tool` ends, so that nothing writes into the cache once a run is over.
pub fn compile_beside(stamp: &Stamp, tool: u32) -> Result<()> {
    let _signals = os::Signals::catch();
    with_modules(stamp, |library, modules| {
        let has_ended = || os::interrupted() || os::process_exists(tool) != Some(true);
        compile(library, modules, Priority::Low, &Task::default(), has_ended)
    })
}

/// The conda packages' modules, the most likely to be imported first.
fn conda_modules<'a>(library: &'a PythonEnv, records: &[PrefixRecord]) -> Vec<Module<'a>> {
    let of_package = |name: &PackageName| {
        let record = records.iter().find(|record| record.name() == name)?;
        Some(modules_of(library, record.extracted_package_dir.as_ref()?, &record.paths_data.paths))
    };
    library.packages.par_iter().filter_map(of_package).flatten_iter().collect()
}

/// Hands `work` a finished environment's modules, PyPI's first.
fn with_modules(stamp: &Stamp, work: impl FnOnce(&PythonEnv, Vec<Module>) -> Result<()>) -> Result<()> {
    let prefix = &stamp.prefix;
    let manifest = Manifest::read(prefix).context("the environment has no manifest")?;
    let records = manifest.records(prefix).context("the environment's records are damaged")?;
    let Some(library) = PythonEnv::new(prefix, &records, stamp.subdir.parse::<Subdir>()?) else {
        return Ok(());
    };

    let site_packages = stamp.site_packages.as_deref().unwrap_or_default();
    let mut modules = Vec::new();
    for wheel in
        manifest.pypi.iter().filter_map(|package| DistInfo::find(prefix, site_packages, &package.name))
    {
        let files = wheel.files().filter(|file| beneath::resolve(prefix, &file.path).is_some());
        modules.extend(files.filter_map(|file| Module::new(&library, &file.path)));
    }
    modules.extend(conda_modules(&library, &records));
    work(&library, modules)
}

/// Goes through `modules` in order, until `should_stop` or a failure.
fn compile(
    library: &PythonEnv,
    modules: Vec<Module>,
    priority: Priority,
    task: &Task,
    should_stop: impl Fn() -> bool + Sync,
) -> Result<()> {
    let (compilers, queue) = (library.compilers(priority), Mutex::new(modules.iter()));
    let next = || lock_mutex(&queue).next().filter(|_| !should_stop());
    let work = |_: &usize| {
        let mut compiler = None;
        while let Some(module) = next() {
            if !module.is_up_to_date()? {
                let started = compiler.take().map_or_else(|| compilers.start_one(), Ok)?;
                module.compile(compiler.insert(started), &should_stop)?;
            }
            task.advance(1);
        }
        Ok(())
    };
    let workers = Vec::from_iter(0..workers(usize::from(priority == Priority::Low)));
    parallel_map(&workers, workers.len(), work).into_iter().collect()
}
