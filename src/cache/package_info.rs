//! The `info` folder of an extracted package.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use rattler_conda_types::PackageRecord;

use super::{beneath, disk};
use crate::plan::repair;
use crate::text;

const INFO: &str = "info";
const MAX_INDEX_MB: u64 = 10;
/// Where earlier releases kept their notes. They wrote the record last.
pub(super) const OLD_RECORD: &str = "info/repodata_record.json";
pub(super) const OLD_EXECUTABLES: &str = "info/conda-exec-executables";
pub(super) const OLD_BYTECODE: &str = "info/conda-exec-bytecode";

/// What the archive says that it is.
pub fn index(package: &Path) -> Result<PackageRecord> {
    let file = beneath::resolve(package, "info/index.json").context("it is a symlink out of the package")?;
    parse_index(&text::read_limited(&file, MAX_INDEX_MB)?)
}

/// Parses leniently: a channel's index is made from these files, so they have the same faults.
pub fn parse_index(json: &[u8]) -> Result<PackageRecord> {
    repair::record(serde_json::from_str(&text::decode(json))?)
}

/// Whether every file directly in `info` can be read without leaving the package.
pub(super) fn is_contained(package: &Path) -> bool {
    is_folder(package) && escaping(package).next().is_none()
}

/// Makes a new package [contained](is_contained), and removes what would pass for an earlier release's notes.
pub(super) fn contain(package: &Path) -> Result<()> {
    ensure!(is_folder(package), "it has no info folder");
    let old_notes = [OLD_RECORD, OLD_EXECUTABLES, OLD_BYTECODE].map(|name| package.join(name));
    old_notes.iter().try_for_each(|path| disk::remove(path))?;
    // Removing one symlink changes where those through it lead.
    while let Some(link) = escaping(package).next() {
        fs_err::remove_file(link.path())?;
    }
    Ok(())
}

fn is_folder(package: &Path) -> bool {
    package.join(INFO).symlink_metadata().is_ok_and(|info| info.is_dir())
}

fn escaping(package: &Path) -> impl Iterator<Item = std::fs::DirEntry> {
    let entries = package.join(INFO).read_dir().into_iter().flatten().flatten();
    let links = entries.filter(|entry| entry.file_type().map_or(true, |kind| kind.is_symlink()));
    links.filter(move |link| beneath::resolve(package, Path::new(INFO).join(link.file_name())).is_none())
}
