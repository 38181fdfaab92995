//! `requires-python`, from PEP 440 to conda's version syntax.

use anyhow::{Result, anyhow};
use pep440_rs::{Operator, VersionSpecifier, VersionSpecifiers};

/// The conda spec for the Pythons that `requires_python` allows.
pub fn spec(requires_python: &str) -> Result<String> {
    conda_spec("python", requires_python).map_err(|_| {
        anyhow!("requires-python `{requires_python}` is not a PEP 440 specifier, such as \">=3.11\" or \"==3.12.*\"")
    })
}

/// The conda spec for the versions of a package that PEP 440 `specifiers` allow.
pub fn conda_spec(name: &str, specifiers: &str) -> Result<String> {
    let specifiers: VersionSpecifiers = specifiers.trim().trim_end_matches(',').parse()?;
    let clauses: Vec<_> = specifiers.iter().map(clause).collect();
    Ok(format!("{name} {}", clauses.join(",")).trim_end().to_owned())
}

fn clause(specifier: &VersionSpecifier) -> String {
    let version = specifier.version();
    let release = version.release();
    let dotted = |numbers: &[u64]| numbers.iter().map(u64::to_string).collect::<Vec<_>>().join(".");
    // conda numbers Python in three parts, and orders 3.13rc1 and 3.13.0rc1 differently.
    let mut full = dotted(release) + &".0".repeat(3_usize.saturating_sub(release.len()));
    full.extend(version.pre().map(|pre| format!("{}{}", pre.kind, pre.number)));
    full.extend(version.post().map(|post| format!(".post{post}")));
    full.extend(version.dev().map(|dev| format!("{}dev{dev}", if version.is_post() { "." } else { "" })));

    match specifier.operator() {
        Operator::Equal | Operator::ExactEqual => format!("=={full}"),
        Operator::NotEqual => format!("!={full}"),
        Operator::EqualStar => format!("{}.*", dotted(release)),
        Operator::NotEqualStar => format!("!={}.*", dotted(release)),
        Operator::TildeEqual => format!(">={full},{}.*", dotted(&release[..release.len() - 1])),
        // In PEP 440, `<3.13` shuts out 3.13's own pre-releases.
        Operator::LessThan if !version.any_prerelease() && !version.is_post() => format!("<{full}a0"),
        Operator::LessThan => format!("<{full}"),
        Operator::LessThanEqual => format!("<={full}"),
        Operator::GreaterThan => format!(">{full}"),
        Operator::GreaterThanEqual => format!(">={full}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::request::requirement::parse_matcher;

    #[test]
    fn conda_accepts_the_same_pythons_as_pep_440() {
        let pythons = [
            "2.7.18",
            "3.1.0",
            "3.9.19",
            "3.10.0",
            "3.10.4",
            "3.12.0",
            "3.13.0a2",
            "3.13.0rc1",
            "3.13.0",
            "3.13.1",
            "4.0.0",
        ];
        let clauses = [
            ">=3",
            ">=3.10",
            ">3.10",
            "<3.13",
            "<=3.10",
            "<4",
            "==3.10",
            "==3.10.*",
            "==3.1.*",
            "!=3.10.*",
            "!=3.13.0",
            "~=3.10",
            "~=3.10.2",
            ">=3.13rc1",
            "===3.10.4",
            "> 3.12",
            "==3.13.*",
            ">=3.13.dev0",
        ];
        for first in clauses {
            for second in clauses {
                let text = format!("{first}, {second}");
                let expected: VersionSpecifiers = text.parse().unwrap();
                let translated = parse_matcher(&spec(&text).unwrap()).unwrap().1.version.unwrap();
                for python in pythons {
                    let allowed = expected.contains(&python.parse().unwrap());
                    assert_eq!(translated.matches(&python.parse().unwrap()), allowed, "{python} for {text}");
                }
            }
        }
    }

    /// pep440_rs answers no here, against the specification and pip.
    #[test]
    fn a_bound_that_is_a_pre_release_admits_earlier_ones() {
        assert_eq!(spec("<3.13rc1").unwrap(), "python <3.13.0rc1");
    }
}
