//! The lines of an `environment.yml` that are for some systems only.
//!
//! They become conditions, so that a file gives the same requirements and digest on every system.

use anyhow::{Result, anyhow};

use crate::error::Hint;

/// A selector's name, its virtual package and its PEP 508 marker.
const SYSTEMS: [(&str, &str, &str); 4] = [
    ("linux", "__linux", "sys_platform == 'linux'"),
    ("osx", "__osx", "sys_platform == 'darwin'"),
    ("win", "__win", "sys_platform == 'win32'"),
    ("unix", "__unix", "sys_platform != 'win32'"),
];
/// Name prefixes that distinguish a selector from other comments in brackets.
const KNOWN: [&str; 10] = ["linux", "osx", "win", "unix", "x86", "arm", "aarch64", "ppc64", "s390x", "py"];

/// A condition that holds on any of the listed systems.
pub struct Selector(Vec<(&'static str, &'static str, &'static str)>);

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
        systems.collect::<Option<_>>().map(Self).ok_or_else(|| {
            anyhow!("the selector `{expression}` is not supported")
                .hint("use linux, osx, win or unix; one of them after `not`; or several with `or`")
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
        let when = self.0.iter().map(|system| system.1).collect::<Vec<_>>().join(" or ");
        match spec.strip_suffix(']') {
            Some(open) => format!("{open},when=\"{when}\"]"),
            None => format!("{spec}[when=\"{when}\"]"),
        }
    }

    pub fn marker(&self) -> String {
        self.0.iter().map(|system| system.2).collect::<Vec<_>>().join(" or ")
    }
}
