//! PEP 508 requirements. uv parses them; we only see to it that each means there what it says here.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use url::Url;

use crate::{secret, vars};

/// uv's name for the folder that it is run from.
const PROJECT_ROOT: &str = "${PROJECT_ROOT}";

/// Makes sure that it stays one requirement, and cannot pass for an option.
pub fn check(text: &str) -> Result<()> {
    let text = text.trim();
    let after_name =
        text.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "._-".contains(c)).trim_start();
    let goes_on =
        after_name.starts_with(['[', '(', '@', ';', '<', '>', '!', '~']) || after_name.starts_with("==");
    let valid = text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && (after_name.is_empty() || goes_on)
        && !text.contains(['\n', '\r', '\0', '\\'])
        && !text.contains(" --");
    ensure!(valid, "`{}` is not a PEP 508 requirement", secret::redact(text).escape_debug());
    Ok(())
}

/// The URL or path of `name @ location`.
pub fn location(requirement: &str) -> Option<&str> {
    let (_, rest) = requirement.split_once('@').filter(|(name, _)| !name.contains(';'))?;
    rest.split_whitespace().next()
}

/// The requirement with a relative location made absolute, since uv runs in a folder of ours.
pub fn anchor(requirement: &str, script_folder: &Path) -> Result<String> {
    let Some(location) = location(requirement) else { return Ok(requirement.to_owned()) };
    let is_relative = !location.contains(':') && !location.starts_with(['/', '$']);
    let (base, relative) =
        match location.trim_start_matches("file:").trim_start_matches('/').strip_prefix(PROJECT_ROOT) {
            Some(rest) => (vars::PROJECT_ROOT.path().unwrap_or_default(), rest.trim_start_matches('/')),
            None if is_relative => (script_folder.to_owned(), location),
            None => return Ok(requirement.to_owned()),
        };
    let base = std::path::absolute(Path::new(".").join(base))?;
    let url = Url::from_directory_path(&base)
        .map_err(|()| anyhow!("bad path {}", base.display()))?
        .join(relative)?;
    let (name, rest) = requirement.split_once('@').unwrap_or_default();
    Ok(format!("{name}@{}", rest.replacen(location, url.as_str(), 1)))
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn only_relative_locations_are_anchored() {
        let anchored = |text| anchor(text, Path::new("/my scripts/x")).unwrap();
        assert_eq!(anchored("a[b]@a ; os_name == 'a'"), "a[b]@file:///my%20scripts/x/a ; os_name == 'a'");
        assert_eq!(anchored("a @ ../a.zip#subdirectory=b"), "a @ file:///my%20scripts/a.zip#subdirectory=b");
        for same in
            ["a>=1", "a; os_name == 'x@y'", "a @ /a.whl", "a @ git+https://h/a@v1", "a @ ${URL}/a.whl"]
        {
            assert_eq!(anchored(same), same);
        }
    }
}
