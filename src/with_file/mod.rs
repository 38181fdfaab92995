//! `--with-file`: an `environment.yml` or a `requirements.txt`, as the flags that would say the same.

mod environment;
mod requirements;
mod selector;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

use crate::config::pypi::PipOptions;
use crate::error::Hint;
use crate::request::words::after_pypi;
use crate::request::{requirement, spec};
use crate::text;

const MAX_FILE_MB: u64 = 10;

#[derive(Default)]
pub struct Added {
    /// As `--with` takes them.
    pub words: Vec<String>,
    /// As `-c` takes them.
    pub channels: Vec<String>,
    /// Whether the configured channels are shut out.
    pub no_defaults: bool,
    pub pip: PipOptions,
    /// For the program's environment.
    pub variables: Vec<(String, String)>,
}

impl Added {
    pub fn read(files: &[PathBuf]) -> Result<Self> {
        let mut added = Self::default();
        for file in files {
            let content = read_text(file)?;
            let extension = file.extension().unwrap_or_default().to_string_lossy().to_lowercase();
            // A pipe has no telling name.
            let has_yaml_key = || content.lines().any(|line| line.starts_with("dependencies:"));
            if matches!(&*extension, "yml" | "yaml") || has_yaml_key() {
                environment::add(&mut added, file, &content)?;
            } else if matches!(&*extension, "toml" | "json" | "py" | "cfg") {
                let error = anyhow!("--with-file cannot read {}", file.display());
                return Err(error.hint("it takes an environment.yml or a requirements.txt"));
            } else {
                requirements::Reader::new(&mut added, Path::new("")).add_file(file, &content)?;
            }
        }
        Ok(added)
    }

    /// Whether `word` is a bare name that the files take from PyPI, so that conda's would be in its way.
    pub fn takes_from_pypi(&self, word: &str) -> bool {
        let name = requirement::normalize(word);
        // With a marker, it may not be installed at all.
        let names_it = |text: &str| requirement::name(text) == name && !text.contains(';');
        let is_condas = |text: &String| {
            let bare = text.rsplit("::").next().unwrap_or(text);
            spec::parse_matcher(bare)
                .is_ok_and(|(found, _)| requirement::normalize(found.as_normalized()) == name)
        };
        self.words.iter().filter_map(|text| after_pypi(text)).any(names_it)
            && !self.words.iter().filter(|text| after_pypi(text).is_none()).any(is_condas)
    }
}

fn read_text(file: &Path) -> Result<String> {
    Ok(text::decode(&text::read_limited(file, MAX_FILE_MB)?))
}

/// A path from the working folder, for one that starts at `folder`. It has the same spelling on every system.
fn from_folder(folder: &Path, path: &str) -> String {
    if folder.as_os_str().is_empty() || path.starts_with('~') {
        return path.to_owned();
    }
    let joined = Path::new(".").join(folder).join(path).components().collect::<PathBuf>();
    joined.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}
