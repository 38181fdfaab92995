//! Linking packages into a folder, each as soon as it is in the store.
//!
//! The result is what linking them one by one, dependencies first, would give. Files without a path conflict
//! go in at once, and [`layout`] resolves the conflicts at the end.

mod contents;
pub(super) mod entry_points;
mod item;
mod layout;
mod place;
mod shebang;

use std::path::Path;
use std::sync::Mutex;

use anyhow::{Context, Result, anyhow, ensure};
use rattler::install::PythonInfo;
use rattler_conda_types::package::{FileMode, PathsJson};
use rattler_conda_types::{PackageRecord, PrefixRecord, RepoDataRecord, Subdir};
use rayon::prelude::*;

use crate::cache::store::Check;
use crate::error::Hint;
use crate::events;
use crate::fetch::{FetchedPackage, Fetcher};
use crate::os;
use crate::request::Request;
use crate::threads::lock_mutex;
use item::LinkTarget;
use place::{LinkedPackage, Linker};

const OTHER_HOME_HINT: &str = "set CONDA_EXEC_HOME to a shorter, plainer path";

/// Links `packages` into `folder`, with `prefix` written into their files. Returns the
/// records, dependencies first.
pub fn link(
    fetcher: &Fetcher,
    request: &Request,
    packages: &[RepoDataRecord],
    folder: &Path,
    prefix: &Path,
    check: Check,
) -> Result<Vec<PrefixRecord>> {
    let host = &request.rules.host;
    let emulated = host.emulated_for(packages.iter().map(|record| &record.package_record));
    let subdir = emulated.map_or(host.subdir, |intel| intel.subdir);
    let text = prefix.to_str().context("the cache's path is not valid UTF-8").hint(OTHER_HOME_HINT)?;
    let has_python = packages.iter().any(is_python);
    let listed = packages.iter().filter(|record| fetcher.is_listed(record));
    let target = LinkTarget { prefix: text, subdir, python: python_info(listed, subdir)? };
    let linker = Linker::new(folder, &target)?;

    let link_one = |FetchedPackage { stored, paths, record }, target: &LinkTarget| -> Result<LinkedPackage> {
        check_prefix(prefix, &paths, has_python)?;
        let name = record.package_record.name.as_normalized();
        if stored.path.join(os::link_script(name, "pre-link")).symlink_metadata().is_ok() {
            events::warn(format!("{} has a pre-link script, which is not run", record.identifier));
        }
        let items = contents::list(&stored.path, paths, record.package_record.noarch, target)?;
        let mut package = LinkedPackage::new(record, stored.path, items);
        linker.link_unclaimed(&mut package)?;
        Ok(package)
    };
    // Where only its archive can say which Python this is, the packages that go into its folders wait.
    let waiting = Mutex::new(Vec::new());
    let link_or_wait = |fetched: FetchedPackage| {
        if fetched.record.package_record.noarch.is_python() && target.python.is_none() {
            lock_mutex(&waiting).push(fetched);
            return Ok(None);
        }
        link_one(fetched, &target).map(Some)
    };
    let mut linked: Vec<_> =
        fetcher.for_each_fetched(packages, check, link_or_wait)?.into_iter().flatten().collect();
    let python = python_info(linked.iter().map(|package| &package.record), subdir)?;
    let known = LinkTarget { prefix: text, subdir, python };
    let link_late = |fetched: FetchedPackage| {
        let failure = format!("cannot install {}", fetched.record.identifier);
        link_one(fetched, &known).context(failure)
    };
    let waiting = std::mem::take(&mut *lock_mutex(&waiting));
    linked.extend(waiting.into_par_iter().map(link_late).collect::<Result<Vec<_>>>()?);

    let records: Vec<_> = linked.iter().map(|package| &package.record.package_record).collect();
    let order: Vec<_> =
        PackageRecord::sort_topologically(records).into_iter().map(|record| record.name.clone()).collect();
    linked.sort_by_cached_key(|package| {
        order.iter().position(|name| *name == package.record.package_record.name)
    });
    linker.finish(&mut linked)?;

    let record = |package: LinkedPackage| {
        let mut record = package.into_record();
        let asked = request.specs.iter().filter(|spec| spec.name == *record.name());
        record.requested_specs = asked.map(|spec| spec.canonical.clone()).collect();
        write_record(folder, &record).map(|()| record)
    };
    linked.into_par_iter().map(record).collect()
}

pub fn python_info<'a>(
    packages: impl IntoIterator<Item = &'a RepoDataRecord>,
    subdir: Subdir,
) -> Result<Option<PythonInfo>> {
    let Some(record) = packages.into_iter().find(|record| is_python(record)) else { return Ok(None) };
    let python = PythonInfo::from_python_record(&record.package_record, subdir)?;
    contents::normalize(&python.site_packages_path).context("Python's site-packages folder is not valid")?;
    Ok(Some(python))
}

fn is_python(record: &RepoDataRecord) -> bool {
    record.package_record.name.as_normalized() == "python"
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
