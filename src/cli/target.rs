//! Telling a tool from a script.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Result, anyhow};

use crate::request::spec;

#[derive(Debug, PartialEq)]
pub enum Target {
    Tool {
        spec: String,
        /// The command that `--from` leaves TOOL to name.
        command: Option<String>,
    },
    Script(PathBuf),
}

impl Target {
    pub fn classify(word: OsString, from: Option<String>) -> Result<Self> {
        if from.is_none() && is_script(&word.to_string_lossy()) {
            return Ok(Self::Script(word.into()));
        }
        let word = word.into_string().map_err(|word| anyhow!("`{}` is not valid UTF-8", word.display()))?;
        Ok(match from {
            Some(spec) => Self::Tool { spec, command: Some(word) },
            None => Self::Tool { spec: word, command: None },
        })
    }
}

fn is_script(word: &str) -> bool {
    let has_fields = word.ends_with(']') && word.contains('=');
    let is_spec = word.contains("::") || word.contains("://") || has_fields || spec::is_archive(word);
    !is_spec && (word.contains(['/', '\\']) || word.ends_with(".py") || word.ends_with(".pyw"))
}

#[cfg(test)]
mod tests {
    use super::is_script;

    #[test]
    fn specs_are_never_scripts() {
        for script in ["a.py", "a.pyw", "./a", "bin/a", "dir\\a", "runs/n=1/a.py"] {
            assert!(is_script(script), "{script}");
        }
        for spec in ["a", "a.py@1", "c/label/dev::a.py", "./a-1-0.conda", "d/a-1-0.tar.bz2", "a[channel=c/d]"]
        {
            assert!(!is_script(spec), "{spec}");
        }
    }
}
