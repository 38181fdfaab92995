//! Python scripts with inline metadata (PEP 723).

pub mod block;
mod dependencies;
mod metadata;
mod pixi;
mod python;
mod reader;
mod uv;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use rattler_conda_types::Subdir;

use crate::config::{Config, Resolver, channels, policy};
use crate::error::Hint;
use crate::request::{Pypi, Request, Spec};
use crate::text;
pub use metadata::Metadata;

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

    /// What it asks for on a platform, with the specs of `with` added.
    pub fn request(&self, config: &Config, with: &[String], subdir: Subdir) -> Result<Request> {
        let none = Metadata::default();
        let metadata = self.metadata.as_ref().unwrap_or(&none);
        let wanted = metadata.dependencies(subdir);
        let folder = self.real_path.parent().unwrap_or(Path::new(""));
        let (from_here, from_script) = (Resolver::new(config), Resolver { config, folder });

        let mut channels = policy::channels(from_script, metadata.channels.iter().map(String::as_str))?;
        if channels.is_empty() {
            channels = policy::configured_channels(from_here)?;
        } else {
            let flagged = policy::channels(from_here, config.flag_channels.iter().map(String::as_str))?;
            channels::extend_unique(&mut channels, flagged);
        }
        let own = wanted.conda.iter().map(|spec| Spec::parse(spec, from_script));
        let conda = own.chain(with.iter().map(|spec| Spec::parse(spec, from_here))).collect::<Result<_>>()?;
        let python = Spec::parse(&metadata.python_spec()?, from_here)?;
        let pypi = Pypi::new(wanted.pypi, wanted.uv, folder)?;
        let requires_python = metadata.requires_python.as_deref().unwrap_or_default();
        Request::for_script(config, (python, requires_python), conda, channels, pypi)
    }

    pub fn ignored_settings(&self) -> &[String] {
        self.metadata.as_ref().map_or(&[], |metadata| &metadata.ignored)
    }
}
