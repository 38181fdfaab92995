//! An environment's name, `{tool}--{hash16}`.

use std::fmt;

use anyhow::{Result, ensure};

use crate::text::{is_hex, short_hash};

const MAX_TOOL_LENGTH: usize = 128;
const HASH_LENGTH: usize = 16;

/// An environment's name, validated to be safe as one path component.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub struct Key(String);

impl Key {
    /// The key of `tool`, where `inputs` holds everything that decides what is installed.
    pub fn new(tool: &str, inputs: &str) -> Result<Self> {
        ensure!(
            is_tool_name(tool),
            "`{tool}` cannot name a tool: a name has at most {MAX_TOOL_LENGTH} letters, digits and `_.+-`, \
             and starts with a letter, a digit or `_`"
        );
        Ok(Self(format!("{tool}--{}", short_hash(inputs))))
    }

    /// Parses a folder's name, or returns `None` if it is not a key.
    pub fn parse(name: &str) -> Option<Self> {
        let (tool, hash) = name.rsplit_once("--")?;
        (is_tool_name(tool) && is_hex(hash, HASH_LENGTH)).then(|| Self(name.to_owned()))
    }

    /// The key of the same request on a machine that cannot run this key's environment.
    pub fn for_other_host(&self, difference: &str) -> Self {
        Self(format!("{}--{}", self.tool(), short_hash(&format!("{self}||host={difference}"))))
    }

    pub fn tool(&self) -> &str {
        &self.0[..self.0.len() - HASH_LENGTH - "--".len()]
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub fn is_tool_name(name: &str) -> bool {
    name.len() <= MAX_TOOL_LENGTH
        && name.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '_')
        && name.chars().all(is_name_char)
}

pub(super) fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || "_.+-".contains(c)
}

#[cfg(test)]
mod tests {
    use std::path::{Component, Path};

    use super::*;

    #[test]
    fn a_key_is_one_short_component_that_parses_back() {
        let pieces = ["a", "Z", "9", "_", ".", "..", "-", "--", "+", "/", "\\", "\0", "é", &"x".repeat(60)];
        let mut random = fastrand::Rng::with_seed(2);
        let mut built = 0;
        for _ in 0..5000 {
            let tool: String = (0..random.usize(..6)).map(|_| random.choice(pieces).unwrap()).collect();
            let Ok(key) = Key::new(&tool, &random.u64(..).to_string()) else { continue };
            built += 1;
            let components: Vec<_> = Path::new(key.as_str()).components().collect();
            assert!(matches!(components[..], [Component::Normal(_)]) && key.as_str().len() <= 200, "{key}");
            assert!(!key.as_str().starts_with('.'));
            assert_eq!(key.tool(), tool);
            assert_eq!(key.for_other_host("osx-64").tool(), tool);
            assert_eq!(Key::parse(key.as_str()), Some(key));
        }
        assert!(built > 500, "{built}");
    }
}
