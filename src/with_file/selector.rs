//! The lines of an `environment.yml` that are for some platforms only.
//!
//! They become conditions, so that a file gives the same requirements and digest on every system.

use std::iter::Peekable;
use std::str::SplitWhitespace;

use anyhow::{Result, anyhow};

use crate::error::Hint;

/// A selector's name, its virtual package and its PEP 508 marker.
type System = (&'static str, &'static str, &'static str);
const SYSTEMS: [System; 4] = [
    ("linux", "__linux", "sys_platform == 'linux'"),
    ("osx", "__osx", "sys_platform == 'darwin'"),
    ("win", "__win", "sys_platform == 'win32'"),
    ("unix", "__unix", "sys_platform != 'win32'"),
];
/// A subdir, its `platform_machine`, and the names that hold for it in conda-build or conda-lock.
type Platform = (&'static str, &'static str, &'static [&'static str]);
const PLATFORMS: [Platform; 13] = [
    ("linux-64", "x86_64", &["linux", "unix", "linux64", "x86", "x86_64"]),
    ("linux-32", "i686", &["linux", "unix", "linux32", "x86"]),
    ("linux-aarch64", "aarch64", &["linux", "unix", "aarch64"]),
    ("linux-armv6l", "armv6l", &["linux", "unix", "arm", "armv6l"]),
    ("linux-armv7l", "armv7l", &["linux", "unix", "arm", "armv7l"]),
    ("linux-ppc64le", "ppc64le", &["linux", "unix", "ppc64le"]),
    ("linux-riscv64", "riscv64", &["linux", "unix", "riscv64"]),
    ("linux-s390x", "s390x", &["linux", "unix", "s390x"]),
    ("osx-64", "x86_64", &["osx", "unix", "osx64", "x86", "x86_64"]),
    ("osx-arm64", "arm64", &["osx", "unix", "arm64"]),
    ("win-32", "x86", &["win", "win32", "x86"]),
    ("win-64", "AMD64", &["win", "win64", "x86", "x86_64"]),
    ("win-arm64", "ARM64", &["win", "arm64"]),
];
/// Name prefixes that distinguish a selector from other comments in brackets.
const KNOWN: [&str; 11] =
    ["linux", "osx", "win", "unix", "x86", "arm", "aarch64", "ppc64", "s390x", "riscv", "py"];
const MAX_LENGTH: usize = 200;

/// A condition that holds on any of the listed systems or platforms.
pub enum Selector {
    Systems(Vec<System>),
    /// No virtual package says which processor packages are for, so these cannot be a spec's `when`.
    Platforms(Vec<Platform>),
}

impl Selector {
    pub fn parse(expression: &str) -> Result<Self> {
        let words: Vec<_> = expression.split_whitespace().collect();
        let names: Vec<_> = match words[..] {
            ["not", "win"] => vec!["unix"],
            ["not", "unix"] => vec!["win"],
            ["not", "linux"] => vec!["osx", "win"],
            ["not", "osx"] => vec!["linux", "win"],
            _ => expression.split(" or ").map(str::trim).collect(),
        };
        let systems = names.iter().map(|name| SYSTEMS.into_iter().find(|system| system.0 == *name));
        let platforms = || {
            let spaced = expression.replace('(', " ( ").replace(')', " ) ");
            let words = &mut spaced.split_whitespace().peekable();
            let set = (expression.len() <= MAX_LENGTH).then(|| any_of(words))??;
            let chosen = PLATFORMS.into_iter().enumerate().filter(|(index, _)| set >> index & 1 == 1);
            words.next().is_none().then(|| Self::Platforms(chosen.map(|(_, platform)| platform).collect()))
        };
        systems.collect::<Option<_>>().map(Self::Systems).or_else(platforms).ok_or_else(|| {
            anyhow!("the selector `{expression}` is not supported")
                .hint("use platforms, such as linux, win64, x86_64 or arm64, with `and`, `or` and `not`")
        })
    }

    /// The `# [expression]` that ends a line.
    pub fn in_comment(line: &str) -> Result<Option<Self>> {
        let comment = line.rsplit_once('#').filter(|(before, _)| before.ends_with([' ', '\t']));
        let expression = comment.and_then(|(_, text)| text.trim().strip_prefix('[')?.strip_suffix(']'));
        let is_selector = |text: &&str| {
            let mut words = text.split([' ', '(', ')']).filter(|word| !word.is_empty() && *word != "not");
            words.next().is_some_and(|first| KNOWN.iter().any(|start| first.starts_with(start)))
        };
        expression.filter(is_selector).map(Self::parse).transpose()
    }

    pub fn on_spec(&self, spec: &str) -> String {
        let Self::Systems(systems) = self else { return spec.to_owned() };
        let when = systems.iter().map(|system| system.1).collect::<Vec<_>>().join(" or ");
        match spec.strip_suffix(']') {
            Some(open) => format!("{open},when=\"{when}\"]"),
            None => format!("{spec}[when=\"{when}\"]"),
        }
    }

    /// The subdirs that a spec is limited to, where [`on_spec`](Self::on_spec) cannot say that.
    pub fn subdirs(&self) -> Option<Vec<&'static str>> {
        let Self::Platforms(platforms) = self else { return None };
        Some(platforms.iter().map(|platform| platform.0).collect())
    }

    pub fn marker(&self) -> String {
        let of_platform = |(_, machine, names): &Platform| {
            let system = SYSTEMS.iter().find(|system| names.contains(&system.0))?;
            Some(format!("({} and platform_machine == '{machine}')", system.2))
        };
        let terms: Vec<_> = match self {
            Self::Systems(systems) => systems.iter().map(|system| system.2.to_owned()).collect(),
            Self::Platforms(platforms) => platforms.iter().filter_map(of_platform).collect(),
        };
        if terms.is_empty() { "sys_platform == 'never'".into() } else { terms.join(" or ") }
    }
}

type Words<'a> = Peekable<SplitWhitespace<'a>>;

/// The platforms for which an expression holds, as a bit for each.
fn any_of(words: &mut Words) -> Option<u16> {
    let mut set = all_of(words)?;
    while words.next_if_eq(&"or").is_some() {
        set |= all_of(words)?;
    }
    Some(set)
}

fn all_of(words: &mut Words) -> Option<u16> {
    let mut set = term(words)?;
    while words.next_if_eq(&"and").is_some() {
        set &= term(words)?;
    }
    Some(set)
}

fn term(words: &mut Words) -> Option<u16> {
    match words.next()? {
        "not" => Some(!term(words)?),
        "(" => any_of(words).filter(|_| words.next() == Some(")")),
        name => {
            let named = PLATFORMS.iter().enumerate().filter(|(_, platform)| platform.2.contains(&name));
            named.map(|(index, _)| 1 << index).reduce(|one, other| one | other)
        }
    }
}
