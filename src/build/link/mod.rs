//! Linking packages into a folder, each as soon as it is in the store.
//!
//! The result is what linking them one by one, dependencies first, would give. Files whose paths
//! meet no other package's go in at once, and [`layout`] settles the rest at the end.

mod contents;
mod entry_points;
mod layout;
mod place;
mod shebang;

use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};

use anyhow::{Context, Result, anyhow, ensure};
use rattler::install::PythonInfo;
use rattler_conda_types::package::{FileMode, PathsJson};
use rattler_conda_types::{PackageRecord, PrefixRecord, RepoDataRecord, Subdir};
use rayon::prelude::*;

use super::Builder;
use super::fetch::{self, Fetched, Transfer};
use crate::error::{self, Hint};
use crate::os;
use crate::request::Request;
use crate::ui::{self, progress::Bar};
use contents::Target;
use place::{Linker, Package};

/// Each worker downloads, extracts and links one package at a time.
const MAX_WORKERS: usize = 12;
const OTHER_HOME_HINT: &str = "set CONDA_EXEC_HOME to a shorter, plainer path";

impl Builder<'_> {
    /// Fills `folder` with files that name `prefix` as their place.
    /// Returns the records with dependencies before their dependents.
    pub(super) fn link(
        &self,
        request: &Request,
        packages: &[RepoDataRecord],
        folder: &Path,
        prefix: &Path,
        thorough: bool,
    ) -> Result<Vec<PrefixRecord>> {
        let subdir = request.rules.host.subdir;
        let text = prefix.to_str().context("the cache's path is not valid UTF-8").hint(OTHER_HOME_HINT)?;
        let target = Target { prefix: text, subdir, python: python_info(packages, subdir)? };
        let linker = Linker::new(folder, &target)?;

        let link_one = |Fetched { stored, paths, mut record }: Fetched| {
            check_prefix(prefix, &paths, target.python.is_some())?;
            fetch::complete_from_index(&mut record, &stored.path)?;
            let name = record.package_record.name.as_normalized();
            if stored.path.join(os::link_script(name, "pre-link")).exists() {
                ui::warn(format!("{} has a pre-link script, which is not run", record.identifier));
            }
            let items = contents::list(&stored.path, paths, record.package_record.noarch, &target)?;
            let mut package = Package::new(record, stored.path, items);
            linker.link_unclaimed(&mut package)?;
            Ok(package)
        };
        let mut linked = self.for_each_fetched(packages, thorough, link_one)?;

        let records: Vec<_> = linked.iter().map(|package| &package.record.package_record).collect();
        let order: Vec<_> = PackageRecord::sort_topologically(records)
            .into_iter()
            .map(|record| record.name.clone())
            .collect();
        linked.sort_by_cached_key(|package| {
            order.iter().position(|name| *name == package.record.package_record.name)
        });
        linker.settle(&mut linked)?;

        let record = |package: Package| {
            let mut record = package.into_record();
            let asked = request.specs.iter().filter(|spec| spec.name == *record.name());
            record.requested_specs = asked.map(|spec| spec.canonical.clone()).collect();
            write_record(folder, &record).map(|()| record)
        };
        linked.into_par_iter().map(record).collect()
    }

    /// Fetches packages side by side, the largest first, and stops at the first failure.
    pub(super) fn for_each_fetched<T: Send>(
        &self,
        packages: &[RepoDataRecord],
        thorough: bool,
        then: impl Fn(Fetched) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut queue: Vec<_> = packages.iter().collect();
        queue.sort_by_key(|record| std::cmp::Reverse(record.package_record.size));
        let to_download = packages.iter().filter(|record| !self.home.has_package(record));
        let bytes = to_download.filter_map(|record| record.package_record.size).sum();
        let downloads = if bytes > 0 { Bar::bytes_of("Downloading", bytes) } else { Bar::hidden() };
        let done = Bar::steps("Linking", packages.len());

        let (next, failure) = (AtomicUsize::new(0), OnceLock::new());
        let transfer = Transfer { bar: &downloads, thorough, is_cancelled: &|| failure.get().is_some() };
        let results = Mutex::new(Vec::new());
        let work = || {
            while let Some(record) =
                queue.get(next.fetch_add(1, Ordering::Relaxed)).filter(|_| failure.get().is_none())
            {
                let fetched = error::check_interrupt().and_then(|()| self.fetch(record, &transfer));
                match fetched.and_then(|fetched| {
                    then(fetched).with_context(|| format!("cannot install {}", record.identifier))
                }) {
                    Ok(result) => results.lock().unwrap_or_else(PoisonError::into_inner).push(result),
                    Err(error) => _ = failure.set(error),
                }
                done.advance(1);
            }
        };
        std::thread::scope(|scope| {
            for _ in 1..packages.len().min(MAX_WORKERS) {
                // Where threads are rationed, fewer of them do the work.
                let _ = std::thread::Builder::new().spawn_scoped(scope, work);
            }
            work();
        });
        failure
            .into_inner()
            .map_or_else(|| Ok(results.into_inner().unwrap_or_else(PoisonError::into_inner)), Err)
    }
}

pub fn python_info<'a>(
    packages: impl IntoIterator<Item = &'a RepoDataRecord>,
    subdir: Subdir,
) -> Result<Option<PythonInfo>> {
    let python = packages.into_iter().find(|record| record.package_record.name.as_normalized() == "python");
    Ok(python.map(|python| PythonInfo::from_python_record(&python.package_record, subdir)).transpose()?)
}

pub fn write_record(folder: &Path, record: &PrefixRecord) -> Result<()> {
    let name = record.file_name();
    ensure!(!name.contains(['/', '\\']), "`{name}` cannot name a package's record");
    Ok(fs_err::write(folder.join("conda-meta").join(name), serde_json::to_vec_pretty(record)?)?)
}

/// Refuses a prefix that cannot be written into this package's files.
fn check_prefix(prefix: &Path, paths: &PathsJson, has_python: bool) -> Result<()> {
    let text = prefix.to_string_lossy();
    // rattler starts a Python script with a long or spaced path through a line of shell.
    let goes_through_shell = has_python && (text.contains(' ') || text.len() > 100);
    if cfg!(unix) && goes_through_shell && text.contains(['$', '`', '"', '\\']) {
        return Err(
            anyhow!("a shell would misread the path {text} in Python's scripts").hint(OTHER_HOME_HINT)
        );
    }
    for entry in &paths.paths {
        let Some(placeholder) =
            entry.prefix_placeholder.as_ref().filter(|placeholder| placeholder.file_mode == FileMode::Binary)
        else {
            continue;
        };
        let (file, room) = (entry.relative_path.display(), placeholder.placeholder.len());
        if cfg!(unix) && text.len() > room {
            return Err(anyhow!(
                "{file} has room for a path of {room} bytes, and the environment's has {}",
                text.len()
            )
            .hint(OTHER_HOME_HINT));
        }
    }
    Ok(())
}
