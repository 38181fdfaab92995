//! Which files may be run. conda's records leave that out, and copying a cache can lose it.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_conda_types::PrefixRecord;
use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rayon::prelude::*;

use super::disk::{self, Files, Size};
use super::stamp::{read_json, write_json};
use crate::os;

pub const IN_PACKAGE: &str = "info/conda-exec-executables";
pub const IN_ENVIRONMENT: &str = "conda-meta/conda-exec-executables";

/// A folder's size, and its executable files.
#[derive(Default)]
pub struct Stock {
    pub size: Size,
    executables: Vec<String>,
}

impl Stock {
    pub fn of(folder: &Path, files: Files) -> Self {
        let executable = files.0.iter().filter(|(_, file)| os::has_execute_bit(file));
        Self {
            executables: executable.filter_map(|(path, _)| path.to_str()).map(str::to_owned).collect(),
            size: Size::of(files.0.into_iter().map(|(path, file)| (folder.join(path), file))),
        }
    }

    /// Of a prefix that has only what linking puts there, and `others`. The store knows most of
    /// that, and walking it would take a quarter as long as linking it.
    pub fn of_linked(folder: &Path, records: &[PrefixRecord], mut others: Vec<PathBuf>) -> Self {
        let mut known = Self::default();
        let is_as_stored = |entry: &&PathsEntry| {
            entry.path_type == PathType::HardLink && entry.prefix_placeholder.is_none() && !entry.no_link
        };
        for record in records {
            let (stored, changed): (Vec<_>, Vec<_>) = record.paths_data.paths.iter().partition(is_as_stored);
            others.extend(changed.into_iter().map(|entry| entry.relative_path.clone()));
            let total = stored.iter().filter_map(|entry| entry.size_in_bytes).sum();
            let sample = stored.last().map(|entry| folder.join(&entry.relative_path));
            let are_copies = disk::measure(sample.as_deref()).exclusive > 0;
            known.size +=
                Size { files: stored.len() as u64, total, exclusive: if are_copies { total } else { 0 } };

            let listed = record
                .extracted_package_dir
                .as_ref()
                .and_then(|package| read_json(&package.join(IN_PACKAGE)));
            let listed: HashSet<PathBuf> = listed.unwrap_or_default();
            let executable =
                stored.iter().filter(|entry| !listed.is_empty() && listed.contains(entry.path()));
            known
                .executables
                .extend(executable.filter_map(|entry| entry.relative_path.to_str()).map(str::to_owned));
        }
        let records = disk::children(&folder.join("conda-meta")).into_iter();
        others.extend(
            records.map(|(name, _)| Path::new("conda-meta").join(name)).chain(["CACHEDIR.TAG".into()]),
        );
        let look = |path: PathBuf| {
            let file = folder.join(&path).symlink_metadata().ok().filter(|file| !file.is_dir())?;
            Some((path.into(), file))
        };
        let mut stock = Self::of(folder, Files(others.into_par_iter().filter_map(look).collect()));
        stock.size += known.size;
        stock.executables.append(&mut known.executables);
        stock
    }

    /// Writes the executable files to `folder`'s `list`.
    pub fn note(mut self, folder: &Path, list: &str) -> Result<Size> {
        self.executables.sort_unstable();
        write_json(&folder.join(list), &self.executables).map(|()| self.size)
    }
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
