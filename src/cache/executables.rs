//! Lists of executable files. conda's records omit the execute bit, and copying a cache can lose it.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::beneath;
use super::disk::{Files, Size};
use super::stamp::{read_json, write_json};
use crate::os;

pub const IN_ENVIRONMENT: &str = "conda-meta/conda-exec-executables";

/// Writes the names of the executable `files` to `list`. Returns the size of all `files`.
pub fn record(folder: &Path, list: &Path, files: Files) -> Result<Size> {
    let executable = files.0.iter().filter(|(_, file)| os::has_execute_bit(file));
    let mut names: Vec<_> = executable.filter_map(|(path, _)| path.to_str()).collect();
    names.sort_unstable();
    write_json(list, &names)?;
    Ok(Size::of(files.0.into_iter().map(|(path, file)| (folder.join(path), file))))
}

/// The listed files that have lost their execute bit, relative to `folder`.
pub fn lost(folder: &Path, list: &Path) -> Vec<PathBuf> {
    let mut names: Vec<PathBuf> = read_json(list).unwrap_or_default();
    names.retain(|name| {
        folder.join(name).symlink_metadata().is_ok_and(|file| file.is_file() && !os::has_execute_bit(&file))
            && beneath::entry(folder, name).is_some()
    });
    names
}

pub fn restore(folder: &Path, list: &Path) -> std::io::Result<()> {
    lost(folder, list).iter().try_for_each(|name| os::make_executable(&folder.join(name)))
}
