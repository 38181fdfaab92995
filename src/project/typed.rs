//! From the words of a call to the way a project's file says the same.

use std::path::Path;

use crate::request::{key, spec, words};
use crate::{events, secret};

/// The package, and the version if it is one that `version = …` can say.
pub fn split_version(text: &str) -> (&str, Option<String>) {
    let text = text.trim();
    let name_start = text.rfind(':').map_or(0, |colon| colon + 1);
    let name_end = text[name_start..].find(['@', '=', '<', '>', '!', '~']).map(|end| name_start + end);
    let Some((package, written)) = name_end.map(|end| text.split_at(end)) else { return (text, None) };
    let version = written.strip_prefix('@').unwrap_or(written);
    let version = version.strip_prefix('=').filter(|rest| !rest.starts_with('=')).unwrap_or(version).trim();
    let is_plain = |c: char| c.is_ascii_digit() || c == '.';
    let has_build = version.trim_start_matches(['=', '<', '>', '!', '~']).split([',', '|']).next();
    let has_build = has_build.is_some_and(|first| first.trim_start().contains(['=', ' ']));
    if !key::is_tool_name(package[name_start..].trim_end()) || !super::is_version(version) || has_build {
        return (text, None);
    }
    let version = match version {
        "latest" => "*".to_owned(),
        _ if version.starts_with(char::is_alphanumeric) && version.chars().all(is_plain) => {
            format!("{version}.*")
        }
        _ => version.to_owned(),
    };
    (package.trim_end(), Some(version))
}

/// A spec or channel that was typed in `below` the project's folder, as it is written in that folder.
pub fn rebase(text: &str, below: &Path) -> String {
    if let Some(requirement) = words::after_pypi(text) {
        return words::PYPI_PREFIX.to_owned() + &rebase(requirement, below);
    }
    let kept = without_credentials(text);
    let is_relative = matches!(kept.split(['/', '\\']).next(), Some("." | ".."))
        || (spec::is_archive(&kept) && !kept.contains(':') && !kept.starts_with(['/', '\\', '~']));
    if !is_relative {
        return kept;
    }
    let mut steps: Vec<_> = below.iter().map(|step| step.to_string_lossy().into_owned()).collect();
    for step in kept.split(['/', '\\']).filter(|step| !matches!(*step, "" | ".")) {
        match steps.last() {
            Some(last) if step == ".." && last != ".." => _ = steps.pop(),
            _ => steps.push(step.to_owned()),
        }
    }
    let start = if steps.first().is_some_and(|first| first == "..") { "" } else { "./" };
    format!("{start}{}", steps.join("/"))
}

pub fn without_credentials(text: &str) -> String {
    let kept = secret::strip(text);
    if kept != text {
        events::warn(format!(
            "the credentials in {text} are not stored; put them in ~/.netrc or your .condarc"
        ));
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_is_split_off_only_where_it_means_the_same() {
        for (typed, package, version) in [
            ("ruff", "ruff", None),
            ("ruff@0.8", "ruff", Some("0.8.*")),
            ("ruff=0.8", "ruff", Some("0.8.*")),
            ("ruff@0.8.*", "ruff", Some("0.8.*")),
            ("ruff==0.8.1", "ruff", Some("==0.8.1")),
            ("ruff >=0.8,<=1", "ruff", Some(">=0.8,<=1")),
            ("ruff@latest", "ruff", Some("*")),
            ("pypi:cow@6.1rc1", "pypi:cow", Some("6.1rc1")),
            ("bio::sam@1", "bio::sam", Some("1.*")),
            ("ruff=0.8=py_0", "ruff=0.8=py_0", None),
            ("ruff[version='>=1']", "ruff[version='>=1']", None),
            ("https://u@h/a-1-0.conda", "https://u@h/a-1-0.conda", None),
        ] {
            assert_eq!(split_version(typed), (package, version.map(str::to_owned)), "{typed}");
        }
    }

    #[test]
    fn paths_start_at_the_project() {
        for (typed, written) in [
            ("./chan", "./a/b/chan"),
            ("../../chan::x", "./chan::x"),
            ("../../../chan", "../chan"),
            ("dist/x-1-0.conda", "./a/b/dist/x-1-0.conda"),
            ("pypi:..", "pypi:./a"),
            ("/srv/x-1-0.conda", "/srv/x-1-0.conda"),
            ("forge/label/dev", "forge/label/dev"),
        ] {
            assert_eq!(rebase(typed, Path::new("a/b")), written);
        }
    }
}
