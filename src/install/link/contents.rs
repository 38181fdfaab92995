//! What a stored package puts into a prefix, and where.

use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result};
use rattler_conda_types::package::{PathType, PathsJson};
use rattler_conda_types::{NoArchType, prefix_record};

use super::item::{Content, Item, LinkTarget};
use super::{entry_points, shebang};

pub fn list(package: &Path, paths: PathsJson, noarch: NoArchType, target: &LinkTarget) -> Result<Vec<Item>> {
    let python = target.python.as_ref().context("it is a Python package, and the environment has no python");
    let python = noarch.is_python().then_some(python).transpose()?;

    let mut items = Vec::with_capacity(paths.paths.len());
    for mut entry in paths.paths {
        let source = normalize(&entry.relative_path)?;
        let path = match python {
            Some(python) => normalize(&python.get_python_noarch_target_path(&source))?,
            None => source,
        };
        let stored = || package.join(&entry.relative_path);
        let content = match entry.path_type {
            PathType::Directory => Content::Folder,
            PathType::SoftLink => {
                let target = fs_err::read_link(stored())?;
                entry.prefix_placeholder = None;
                Content::Symlink { entry, target }
            }
            PathType::HardLink => match shebang::rewrite(&entry, package, target)? {
                Some(script) => {
                    items.extend(script.wrapper);
                    Content::Program { bytes: script.bytes, kind: prefix_record::PathType::HardLink }
                }
                None => Content::File(entry),
            },
        };
        items.push(Item { path, content });
    }
    if let Some(python) = python {
        items.extend(entry_points::list(package, python, target)?);
    }
    Ok(items)
}

/// Removes `.` components, so that equal paths compare equal. Fails if the path leaves the prefix.
pub fn normalize(path: &Path) -> Result<PathBuf> {
    let is_name = |step: &[u8]| !matches!(step, b"" | b"." | b"..");
    // Fast path: nearly all paths are already normal, and splitting them is slow.
    if cfg!(unix) && path.as_os_str().as_encoded_bytes().split(|byte| *byte == b'/').all(is_name) {
        return Ok(path.to_owned());
    }
    let steps = path.components().filter(|step| *step != Component::CurDir);
    let inside = steps.clone().all(|step| matches!(step, Component::Normal(_)));
    anyhow::ensure!(
        inside && crate::os::is_plain_name(path),
        "{} would be outside the environment",
        path.display()
    );
    Ok(steps.collect())
}
