//! PEP 508 requirements. uv parses them; we only see to it that each means there what it says here.

use anyhow::{Result, ensure};

use crate::secret;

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

fn is_in_name(c: char) -> bool {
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
