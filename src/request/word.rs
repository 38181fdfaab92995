//! The syntax of a word such as `bioconda::samtools@1.21` or `pypi:ruff>=0.4`. This is the only place
//! that splits a package's name from its version.

use super::key::{is_name_char, is_tool_name};

pub const PYPI_PREFIX: &str = "pypi:";
const OPERATORS: [char; 5] = ['<', '>', '=', '!', '~'];

/// What follows `pypi:`, which `-e` can do without. With a second colon, `pypi` is a channel's name instead.
pub fn after_pypi(word: &str) -> Option<&str> {
    let word = word.trim();
    word.strip_prefix(PYPI_PREFIX)
        .filter(|rest| !rest.starts_with(':'))
        .or(after_editable(word).map(|_| word))
}

/// What follows `-e`, or `--editable` in any of pip's short forms.
pub fn after_editable(text: &str) -> Option<&str> {
    let (option, value) = text.split_once([' ', '=']).unwrap_or((text, ""));
    let is_long = option.starts_with("--ed") && "--editable".starts_with(option);
    let place = if is_long { value } else { text.strip_prefix("-e")? };
    let place = place.strip_prefix('=').unwrap_or(place).trim().trim_matches(['"', '\'']);
    Some(place.strip_prefix(PYPI_PREFIX).unwrap_or(place))
}

/// Splits off the `channel::` in front of a conda spec.
pub(super) fn split_channel(text: &str) -> (Option<&str>, &str) {
    match text.rsplit_once("::") {
        Some((channel, rest)) if !channel.contains("[when") => (Some(channel), rest),
        _ => (None, text),
    }
}

/// A requirement without its channel or `pypi:`, in three parts.
pub(super) struct Parts<'a> {
    pub name: &'a str,
    /// What lies between the name and the `@`, or the end: extras, brackets or a version range.
    pub constraint: &'a str,
    /// What follows the first `@`.
    pub at: Option<&'a str>,
}

impl<'a> Parts<'a> {
    pub fn of(text: &'a str) -> Self {
        let (name, rest) = text.split_at(text.find(|c| !is_name_char(c)).unwrap_or(text.len()));
        let (constraint, at) = rest.split_once('@').map_or((rest, None), |(before, at)| (before, Some(at)));
        Self { name, constraint, at }
    }
}

fn unqualified(word: &str) -> &str {
    after_pypi(word).unwrap_or_else(|| split_channel(word.trim()).1)
}

/// The package's name as it is written. Unlike parsing the word, this reads no file and cannot fail.
pub fn name(word: &str) -> &str {
    Parts::of(unqualified(word)).name
}

pub fn without_latest(word: &str) -> &str {
    word.strip_suffix("@latest").unwrap_or(word)
}

pub(super) fn is_range(version: &str) -> bool {
    version.starts_with(OPERATORS)
}

/// Whether `name@text` is sure to be a version of `name`, and not another package's spec.
pub fn is_version(text: &str) -> bool {
    text.chars().all(|c| c.is_ascii_alphanumeric() || " .*_+-!<>=~,|()".contains(c))
}

/// The package and its version as a project's entry writes them. The word stays whole if it has a
/// build string or anything else that `version = …` cannot say.
pub fn split_version(word: &str) -> (&str, Option<String>) {
    let (word, bare) = (word.trim(), unqualified(word));
    let Parts { name, constraint, at } = Parts::of(bare);
    let written = match (constraint.trim(), at) {
        ("", Some(version)) => version,
        (range, None) if is_range(range) => range,
        _ => return (word, None),
    };
    let version = written.strip_prefix('=').filter(|rest| !rest.starts_with('=')).unwrap_or(written).trim();
    let first_clause = version.trim_start_matches(OPERATORS).split([',', '|']).next().unwrap_or_default();
    if !is_tool_name(name) || !is_version(version) || first_clause.trim_start().contains(['=', ' ']) {
        return (word, None);
    }
    let is_prefix = version.starts_with(char::is_numeric) && is_dotted_number(version);
    let version = if version == "latest" { "*" } else { version };
    (
        &word[..word.len() - bare.len() + name.len()],
        Some(version.to_owned() + if is_prefix { ".*" } else { "" }),
    )
}

pub(super) fn is_dotted_number(version: &str) -> bool {
    version.chars().all(|c| c.is_ascii_digit() || c == '.')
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
}
