//! PEP 508 requirements. uv parses them; we only see to it that each means there what it says here.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::config::pypi;
use crate::error::Hint;
use crate::{secret, text, vars};

const MAX_PYPROJECT_MB: u64 = 1;
const ARCHIVES: [&str; 4] = [".whl", ".tar.gz", ".tar.bz2", ".zip"];

/// Makes sure that it stays one requirement, and cannot pass for an option.
pub fn check(text: &str) -> Result<()> {
    let text = text.trim();
    let after_name = text.trim_start_matches(is_in_name).trim_start();
    let goes_on =
        after_name.starts_with(['[', '(', '@', ';', '<', '>', '!', '~']) || after_name.starts_with("==");
    let valid = text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && (after_name.is_empty() || goes_on)
        && !text.contains(['\n', '\r', '\0', '\\'])
        && !text.contains(" --");
    ensure!(valid, "`{}` is not a PEP 508 requirement", secret::redact(text).escape_debug());
    Ok(())
}

pub(super) fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || "._-".contains(c)
}

/// The normalized name of the project that is required.
pub fn name(requirement: &str) -> String {
    normalize(requirement.trim_start().split(|c| !is_in_name(c)).next().unwrap_or_default())
}

/// PEP 503's form of a project's name.
pub fn normalize(name: &str) -> String {
    name.to_lowercase().split(['-', '_', '.']).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("-")
}

/// The URL or path of `name @ location`. As in uv, it goes on up to a marker or a comment.
pub fn location(requirement: &str) -> Option<&str> {
    let (_, rest) = requirement.split_once('@').filter(|(name, _)| !name.contains(';'))?;
    let end = [" ;", "\t;", "; ", " #"].iter().filter_map(|mark| rest.find(mark)).min();
    Some(rest[..end.unwrap_or(rest.len())].trim()).filter(|location| !location.is_empty())
}

/// Whether it is a path or URL with no `name @` in front, as pip allows.
pub fn is_bare_location(text: &str) -> bool {
    let first = text.split(['@', ';', '[']).next().unwrap_or_default().trim_end();
    first.starts_with(['.', '$'])
        || first.contains(['/', '\\', ':'])
        || ARCHIVES.iter().any(|ending| first.ends_with(ending))
}

/// `name[extras] @ location` for a bare one, whose relative path starts at `folder`.
/// The name comes from `#egg=`, an archive's name or a folder's `pyproject.toml`.
pub fn for_location(text: &str, folder: &Path) -> Result<String> {
    let marker_at = ["; ", " ;"].iter().filter_map(|mark| text.find(mark)).min();
    let (place, marker) = text.split_at(marker_at.unwrap_or(text.len()));
    let (place, extras) =
        place.split_at(place.rfind('[').filter(|_| place.ends_with(']')).unwrap_or(place.len()));
    let place = place.replace(std::path::MAIN_SEPARATOR, "/");
    let (address, fragment) = place.split_once('#').unwrap_or((&place, ""));

    let egg = fragment.split('&').find_map(|field| field.strip_prefix("egg="));
    let file = address.split('?').next().and_then(|path| path.rsplit('/').next()).unwrap_or_default();
    let of_archive = || {
        let stem = ARCHIVES.iter().find_map(|ending| file.strip_suffix(ending))?;
        let (name, version) =
            if file.ends_with(".whl") { stem.split_once('-') } else { stem.rsplit_once('-') }?;
        version.starts_with(|c: char| c.is_ascii_digit()).then_some(name)
    };
    let name = match egg.or_else(of_archive) {
        Some(name) => name.to_owned(),
        None => project_name(address, folder)?
            .with_context(|| format!("cannot tell the name of the package at {}", secret::redact(address)))
            .hint("put the name in front, as in `NAME @ ./folder` or `NAME @ URL`")?,
    };
    // So that a file's name cannot pass for a version.
    let start = if place.contains(['/', ':']) || place.starts_with(['.', '$']) { "" } else { "./" };
    Ok(format!("{name}{extras} @ {start}{place}{}{marker}", if marker.starts_with(';') { " " } else { "" }))
}

fn project_name(address: &str, folder: &Path) -> Result<Option<String>> {
    let Some(path) = pypi::local_path(&vars::expand(address), folder)? else { return Ok(None) };
    ensure!(path.exists(), "{} does not exist", path.display());
    let file = path.is_dir().then(|| text::read_optional(&path.join("pyproject.toml"), MAX_PYPROJECT_MB));
    let top =
        file.transpose()?.flatten().and_then(|text| text.parse::<toml::Table>().ok()).unwrap_or_default();
    let tables = [top.get("project"), top.get("tool").and_then(|tools| tools.get("poetry"))];
    Ok(tables.into_iter().flatten().find_map(|table| table.get("name")?.as_str()).map(str::to_owned))
}
