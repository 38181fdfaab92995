//! The words that ask for packages: conda's specs, and `pypi:REQUIREMENT`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use pep440_rs::Version;

use super::{Pypi, Spec, requirement};
use crate::config::Resolver;
use crate::error::Hint;
use crate::secret;

pub const PYPI_PREFIX: &str = "pypi:";

/// What follows `pypi:`. With a second colon, that is a channel's name.
pub fn after_pypi(word: &str) -> Option<&str> {
    word.trim().strip_prefix(PYPI_PREFIX).filter(|rest| !rest.starts_with(':'))
}

/// The specs among `words`. The requirements among them are added to `pypi`.
pub fn parse<'a>(
    words: impl IntoIterator<Item = &'a str>,
    resolver: Resolver,
    pypi: &mut Pypi,
) -> Result<Vec<Spec>> {
    let (mut specs, mut requirements) = (Vec::new(), Vec::new());
    for word in words {
        match PypiWord::parse(word, resolver.folder)? {
            Some(PypiWord { requirement, latest }) => {
                requirements.push(requirement);
                pypi.latest |= latest;
            }
            None => specs.push(Spec::parse(word, resolver)?),
        }
    }
    pypi.add(requirements, resolver.folder)?;
    Ok(specs)
}

pub struct PypiWord {
    /// PEP 508, with the name normalized.
    pub requirement: String,
    /// Whether it was written `name@latest`.
    pub latest: bool,
}

impl PypiWord {
    /// `None` for a word that is conda's.
    pub fn parse(word: &str, folder: &Path) -> Result<Option<Self>> {
        let context = || format!("bad requirement `{}`", secret::redact(word).escape_debug());
        let read = |text: &str| {
            let usual = "write it like pypi:ruff, pypi:ruff@0.4, 'pypi:black[d]>=24' or 'pypi:NAME @ URL'";
            Self::read(text.trim(), folder, usual)
        };
        after_pypi(word).map(read).transpose().with_context(context)
    }

    /// A requirement, or a bare path or URL. `advice` is for a text that is neither.
    pub fn read(text: &str, folder: &Path, advice: &str) -> Result<Self> {
        // A requirement has no backslashes, and Windows takes either kind.
        let text = &text.replace(std::path::MAIN_SEPARATOR, "/");
        if requirement::is_bare_location(text) {
            return Self::of(&requirement::for_location(text, folder)?);
        }
        Self::of(text).hint(advice)
    }

    fn of(text: &str) -> Result<Self> {
        ensure!(!text.is_empty(), "it names no package");
        requirement::check(text)?;
        let name = requirement::name(text);
        let rest = text.trim_start_matches(requirement::is_in_name);
        let (wanted, marker) = rest.split_at(rest.find(';').unwrap_or(rest.len()));
        let wanted: String = wanted.split_whitespace().collect();
        let (extras, version) = match wanted.split_once('@') {
            Some((extras, version)) => (extras, Some(version)),
            None => (wanted.as_str(), None),
        };
        let requirement = match version.map_or(Some(String::new()), specifier) {
            Some(specifier) => format!("{name}{extras}{specifier}{marker}"),
            None => {
                let has_location = version != Some("") && requirement::location(text).is_some();
                ensure!(has_location, "nothing follows its `@`");
                format!("{name}{rest}")
            }
        };
        // `a@=1` has become `a=1`.
        requirement::check(&requirement)?;
        Ok(Self { requirement, latest: version == Some("latest") })
    }
}

/// The versions that `@version` stands for, which are those that it does for conda. `None` for a path or URL.
fn specifier(version: &str) -> Option<String> {
    let is_version = version.trim_end_matches(".*").parse::<Version>().is_ok();
    match version {
        "latest" | "*" => Some(String::new()),
        _ if version.starts_with(['<', '>', '=', '!']) || version.starts_with("~=") => {
            Some(version.to_owned())
        }
        _ if !is_version => None,
        _ if version.chars().all(|c| c.is_ascii_digit() || c == '.') => Some(format!("=={version}.*")),
        _ => Some(format!("=={version}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_becomes_one_spelling_of_its_requirement() {
        for (word, requirement) in [
            ("Foo_Bar", "foo-bar"),
            ("a [x, y] >= 1, < 2", "a[x,y]>=1,<2"),
            ("a@0.4", "a==0.4.*"),
            ("a[x]@1.*", "a[x]==1.*"),
            ("a@1.0rc1", "a==1.0rc1"),
            ("a@>=1", "a>=1"),
            ("a[x]@latest", "a[x]"),
            ("a@1 ; os_name == 'b@c'", "a==1.*; os_name == 'b@c'"),
            ("A @ git+https://h/a@v1", "a @ git+https://h/a@v1"),
            ("a@./my folder", "a@./my folder"),
            ("a@~/a", "a@~/a"),
        ] {
            let parsed = PypiWord::of(word).unwrap();
            assert_eq!((&*parsed.requirement, parsed.latest), (requirement, word.ends_with("latest")));
        }
    }

    #[test]
    fn any_word_is_refused_or_stays_one_requirement() {
        let pieces =
            ["a", "B_c", "@", "1", ".*", "latest", "[x]", " ", ";", "-", "--", "\n", ">=", "é", "/", "#"];
        let mut random = fastrand::Rng::with_seed(16);
        let mut read = 0;
        for _ in 0..20_000 {
            let word: String = (0..random.usize(..6)).map(|_| random.choice(pieces).unwrap()).collect();
            let Ok(parsed) = PypiWord::of(word.trim()) else { continue };
            read += 1;
            assert_eq!(requirement::name(&parsed.requirement), requirement::name(&word), "{word}");
            assert!(requirement::check(&parsed.requirement).is_ok(), "{word}");
        }
        assert!(read > 1000, "{read}");
    }
}
