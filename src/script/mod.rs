//! Python scripts with inline metadata (PEP 723).

pub mod block;
pub mod local;
mod metadata;
mod pixi;
mod python;
mod reader;
pub mod requirement;
mod uv;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};

use crate::error::Hint;
use crate::text;
pub use local::Locals;
pub use metadata::Metadata;
pub use uv::UvSettings;

pub const MAX_SCRIPT_MB: u64 = 10;

pub struct Script {
    /// As given.
    pub path: PathBuf,
    /// With a symlink followed: locks and relative channels are beside this file.
    pub real_path: PathBuf,
    pub source: Vec<u8>,
    pub metadata: Option<Metadata>,
}

impl Script {
    pub fn read(path: &Path) -> Result<Self> {
        let shown = path.display();
        match path.metadata() {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
                let error = anyhow!("script {shown} does not exist");
                let could_be_package = path.components().count() == 1;
                return Err(if could_be_package {
                    error.hint(format!("for a package of that name, write '{shown}=*'"))
                } else {
                    error
                });
            }
            // Reading a pipe would leave nothing for Python.
            Ok(file) => ensure!(file.is_file(), "script {shown} is not a regular file"),
            Err(_) => {}
        }
        let source = text::read_limited(path, MAX_SCRIPT_MB)?;
        if text::is_utf16(&source) {
            return Err(
                anyhow!("{shown} is saved as UTF-16, which Python cannot run").hint("save it as UTF-8")
            );
        }
        let in_file = |error| anyhow!("{shown}, {error}");
        let block = block::find(&source, block::SCRIPT).map_err(in_file)?;
        let metadata = block.as_ref().map(Metadata::parse).transpose().map_err(in_file)?;
        if block.is_none()
            && let Some((line, text)) = block::misspelled_opening(&source)
        {
            let error = anyhow!("{shown}, line {line}: `{}` opens no block", text.escape_debug());
            return Err(error.hint("write exactly `# /// script`, with no space before or after it"));
        }
        let real_path = if path.is_symlink() { path.canonicalize()? } else { path.to_owned() };
        Ok(Self { path: path.to_owned(), real_path, source, metadata })
    }

    pub fn folder(&self) -> PathBuf {
        self.real_path.parent().map(Path::to_owned).unwrap_or_default()
    }

    pub fn ignored_settings(&self) -> &[String] {
        self.metadata.as_ref().map_or(&[], |metadata| &metadata.ignored)
    }
}

/// The same text in whatever order a table's keys were written.
fn sorted_json(value: &impl serde::Serialize) -> String {
    let mut json = serde_json::json!(value);
    json.sort_all_objects();
    json.to_string()
}
