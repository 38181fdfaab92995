//! Which files may be run. conda's records leave that out, and copying a cache can lose it.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::disk::{self, Size};
use super::stamp::{read_json, write_json};
use crate::os;

pub const IN_PACKAGE: &str = "info/conda-exec-executables";
pub const IN_ENVIRONMENT: &str = "conda-meta/conda-exec-executables";

/// Writes the executable files of `folder` to its `list`, and measures it in the same walk.
pub fn note(folder: &Path, list: &str) -> Result<Size> {
    let files: Vec<_> = disk::files(folder).collect();
    let executable = files.iter().filter(|(_, file)| os::has_execute_bit(file));
    let names: Vec<_> = executable.filter_map(|(path, _)| path.strip_prefix(folder).ok()?.to_str()).collect();
    write_json(&folder.join(list), &names)?;
    Ok(Size::of(files))
}

/// The files on the list that are still there and can no longer be run, relative to `folder`.
pub fn lost(folder: &Path, list: &str) -> Vec<PathBuf> {
    let mut names: Vec<PathBuf> = read_json(&folder.join(list)).unwrap_or_default();
    names.retain(|name| {
        folder.join(name).symlink_metadata().is_ok_and(|file| file.is_file() && !os::has_execute_bit(&file))
    });
    names
}

pub fn restore(folder: &Path, list: &str) -> std::io::Result<()> {
    lost(folder, list).iter().try_for_each(|name| os::make_executable(&folder.join(name)))
}
