//! A package's list of files, `info/paths.json`.

use std::collections::HashSet;
use std::path::{Component, Path};

use anyhow::{Result, ensure};
use rattler_conda_types::package::{PackageFile, PathType, PathsEntry, PathsJson};
use rattler_digest::{Sha256, compute_file_digest};
use serde_json::Value;

use super::beneath;
use super::disk::Files;

/// A list that describes the files exactly, so that damage can be told later, and its JSON.
/// Old packages have no `paths.json`, and some have one that is wrong.
pub fn complete(folder: &Path, files: &Files) -> Result<(PathsJson, Vec<u8>)> {
    let json = std::fs::read(folder.join(PathsJson::package_path())).ok();
    let (mut paths, is_as_written) = match &json {
        Some(json) => read_paths(json)?,
        None => (PathsJson::from_deprecated_package_directory(folder)?, false),
    };
    check_contained(folder, &paths, files)?;
    let listed = paths.paths.len();
    // Extraction skips symlinks on systems without them.
    paths.paths.retain(|entry| {
        entry.path_type != PathType::SoftLink || folder.join(&entry.relative_path).symlink_metadata().is_ok()
    });
    // Where the file system ignores case, `A` and `a` have become one file.
    let folded = |path: &Path| path.to_string_lossy().to_lowercase();
    let mut seen = HashSet::new();
    let names = paths.paths.iter().map(|entry| folded(&entry.relative_path));
    let twins: HashSet<_> = names.filter_map(|name| seen.replace(name)).collect();
    let mut is_right = is_as_written && paths.paths.len() == listed;
    for entry in &mut paths.paths {
        if entry.path_type == PathType::Directory {
            continue;
        }
        let path = || folder.join(&entry.relative_path);
        let known = files.0.get(entry.relative_path.as_os_str()).cloned();
        let file = known.map_or_else(|| fs_err::symlink_metadata(path()), Ok)?;
        let kind = if file.is_symlink() {
            PathType::SoftLink
        } else if file.is_dir() {
            PathType::Directory
        } else {
            PathType::HardLink
        };
        is_right &= std::mem::replace(&mut entry.path_type, kind) == kind;
        let is_twin = !twins.is_empty() && twins.contains(&folded(&entry.relative_path));
        if file.is_file() && (is_twin || entry.sha256.is_none() || entry.size_in_bytes != Some(file.len())) {
            entry.sha256 = Some(compute_file_digest::<Sha256>(path())?);
            entry.size_in_bytes = Some(file.len());
            is_right = false;
        }
    }
    let json = json.filter(|_| is_right).map_or_else(|| serde_json::to_vec(&paths), Ok)?;
    Ok((paths, json))
}

/// Fails unless each listed file is in the package. `files` are those that are known to be.
pub fn check_contained(folder: &Path, paths: &PathsJson, files: &Files) -> Result<()> {
    let mut checked = HashSet::new();
    for PathsEntry { relative_path: path, path_type, .. } in &paths.paths {
        let is_plain = path.components().all(|step| matches!(step, Component::Normal(_) | Component::CurDir));
        ensure!(is_plain, "{} would be outside the environment", path.display());
        let parent = path.parent().unwrap_or(path);
        let is_inside = *path_type == PathType::Directory
            || files.0.contains_key(path.as_os_str())
            || !checked.insert(parent)
            || beneath::resolve(folder, parent).is_some();
        ensure!(is_inside, "{} is behind a symlink out of the package", path.display());
    }
    Ok(())
}

/// Parses `paths.json` by CEP 34. The flag says whether rattler reads the unchanged file the same way.
fn read_paths(json: &[u8]) -> Result<(PathsJson, bool)> {
    // rattler ignores a placeholder that has no `file_mode`.
    let placeholders = memchr::memmem::find_iter(json, b"\"prefix_placeholder\"").count();
    if let Ok(paths) = PathsJson::from_slice(json)
        && paths
            .paths
            .iter()
            .flat_map(|entry| &entry.prefix_placeholder)
            .filter(|found| !found.placeholder.is_empty())
            .count()
            == placeholders
    {
        return Ok((paths, true));
    }
    let mut document: Value = serde_json::from_str(&crate::text::decode(json))?;
    let entries = document.get_mut("paths").and_then(Value::as_array_mut).into_iter().flatten();
    for entry in entries.filter_map(Value::as_object_mut) {
        entry.retain(|_, value| !value.is_null() && *value != "");
        // `complete` corrects the type from the file on disk.
        if entry.get("path_type").is_none_or(|kind| kind != "directory" && kind != "softlink") {
            entry.insert("path_type".into(), "hardlink".into());
        }
        entry.entry("file_mode").or_insert("text".into());
    }
    Ok((serde_json::from_value(document)?, false))
}
