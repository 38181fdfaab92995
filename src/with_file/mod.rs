//! `--with-file`: an `environment.yml` or a `requirements.txt`, read into the parts of a tool's spec.

mod environment;
mod requirements;
mod selector;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

use crate::config::pypi::PipOptions;
use crate::error::Hint;
use crate::request::pep508::PypiRequirement;
use crate::request::requirement::{Requirement, RequirementKind};
use crate::request::{Subject, ToolSpec, key, pep508};
use crate::text;

const MAX_FILE_MB: u64 = 10;

/// The combined contents of all the files.
#[derive(Default)]
pub struct FileContents {
    requirements: Vec<Requirement>,
    /// As `-c` takes them.
    channels: Vec<String>,
    /// Whether the configured channels are shut out.
    no_defaults: bool,
    pip: PipOptions,
    /// For the program's environment.
    variables: Vec<(String, String)>,
}

impl FileContents {
    pub fn read(files: &[PathBuf]) -> Result<Self> {
        let mut added = Self::default();
        for file in files {
            let content = read_text(file)?;
            let extension = file.extension().unwrap_or_default().to_string_lossy().to_lowercase();
            // A pipe has no extension, so look at the content too.
            let has_yaml_key = || content.lines().any(|line| line.starts_with("dependencies:"));
            if matches!(&*extension, "yml" | "yaml") || has_yaml_key() {
                environment::add(&mut added, file, &content)?;
            } else if matches!(&*extension, "toml" | "json" | "py" | "cfg") {
                let error = anyhow!("--with-file cannot read {}", file.display());
                return Err(error.hint("it takes an environment.yml or a requirements.txt"));
            } else {
                requirements::RequirementsReader::new(&mut added, Path::new(""), None)
                    .add_file(file, &content)?;
            }
        }
        Ok(added)
    }

    /// Adds the contents to a tool, as `--with` and `-c` would.
    pub fn add_to(self, tool: &mut ToolSpec) -> Result<()> {
        if let Subject::Package(package) = &mut tool.subject
            && key::is_tool_name(&package.written)
            && self.takes_from_pypi(&pep508::normalize(&package.written))
        {
            *package = Requirement::from_pypi(PypiRequirement::parse(&package.written, Path::new(""), "")?);
        }
        tool.with.extend(self.requirements);
        let options = &mut tool.options;
        options.settings.channels.extend(self.channels);
        options.settings.override_channels |= self.no_defaults;
        (options.pip, options.variables) = (self.pip, self.variables);
        Ok(())
    }

    /// Whether the files take this package only from PyPI, so that the conda package would conflict.
    fn takes_from_pypi(&self, name: &str) -> bool {
        let is_condas = |one: &Requirement| matches!(&one.kind, RequirementKind::Conda { name: own, .. } if pep508::normalize(own.as_normalized()) == name);
        let mut pypi = self.requirements.iter().filter_map(Requirement::as_pypi);
        // With a marker, it may not be installed at all.
        pypi.any(|one| one.name == name && !one.text.contains(';'))
            && !self.requirements.iter().any(is_condas)
    }
}

fn read_text(file: &Path) -> Result<String> {
    Ok(text::decode(&text::read_limited(file, MAX_FILE_MB)?))
}

/// Joins `path` to `folder`, with forward slashes on every system.
fn from_folder(folder: &Path, path: &str) -> String {
    if folder.as_os_str().is_empty() || path.starts_with('~') {
        return path.to_owned();
    }
    let joined = Path::new(".").join(folder).join(path).components().collect::<PathBuf>();
    joined.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}
