//! Scripts with inline metadata: a PEP 723 block in Python, or a `conda-script` block in any language.

pub mod block;
mod conda_block;
mod conda_metadata;
mod dependencies;
pub mod entrypoint;
mod input;
mod language;
mod metadata;
mod pixi;
mod python;
pub mod reader;
mod uv;

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use rattler_conda_types::Subdir;

use crate::config::{Config, Resolver, channels, policy};
use crate::error::Hint;
use crate::request::{Pypi, Request, Spec, words};
use crate::text;
use block::{Block, PYTHON_MARKER};
use conda_block::Indented;
use entrypoint::Chain;
pub use input::STDIN;
pub use metadata::Metadata;

pub struct Script {
    /// As given, or `<stdin>`.
    pub path: PathBuf,
    /// With a symlink followed: locks and relative channels are beside this file. A pipe has none.
    pub real_path: Option<PathBuf>,
    pub source: Vec<u8>,
    pub metadata: Option<Metadata>,
    /// What makes a line of its block a comment.
    marker: Vec<u8>,
}

impl Script {
    pub fn read(word: &Path) -> Result<Self> {
        let input::Input { path, real_path, source } = input::read(word)?;
        Self::parse(path, real_path, source)
    }

    fn parse(path: PathBuf, real_path: Option<PathBuf>, source: Vec<u8>) -> Result<Self> {
        let text = as_bytes_of_text(&source);
        let found = find_block(&path, &text).map_err(|error| in_file(&path, error))?;
        if found.is_none() {
            check_spelling(&text).map_err(|error| in_file(&path, error))?;
            language::check_is_python(&path, &text)?;
        }
        let (block, metadata) = found.unzip();
        let marker = block.map_or(PYTHON_MARKER.into(), |block| block.marker);
        let script = Self { path, real_path, source, metadata, marker };
        if script.is_python() && text::is_utf16(&script.source) {
            let error = anyhow!("{} is saved as UTF-16, which Python cannot run", script.path.display());
            return Err(error.hint("save it as UTF-8"));
        }
        Ok(script)
    }

    /// Whether Python runs it, rather than an entrypoint.
    pub fn is_python(&self) -> bool {
        self.metadata.as_ref().is_none_or(|metadata| metadata.entrypoints.is_none())
    }

    /// A `conda-script` block's command for a platform, as written and as parsed.
    pub fn entrypoint(&self, subdir: Subdir) -> Result<Option<(&str, Chain)>> {
        let entrypoints = self.metadata.as_ref().and_then(|metadata| metadata.entrypoints.as_ref());
        entrypoints.map(|all| all.select(subdir)).transpose().map_err(|error| in_file(&self.path, error))
    }

    /// Errors start with the line's number.
    pub fn embedded_lock(&self) -> Result<Option<String>> {
        Ok(block::find(&as_bytes_of_text(&self.source), &self.marker, block::LOCK)?.map(|lock| lock.content))
    }

    /// The file that can take an embedded lock.
    pub fn file_to_embed_in(&self) -> Result<&Path> {
        let problem = match &self.real_path {
            Some(file) if !text::is_utf16(&self.source) => return Ok(file),
            Some(_) => "is saved as UTF-16",
            None => "is a pipe",
        };
        let error = anyhow!("{} {problem}, so no lock can be written into it", self.path.display());
        Err(error.hint("use --lock-file FILE in place of --embed"))
    }

    pub fn embed_lock(&self, lock: &str) -> Result<()> {
        let file = self.file_to_embed_in()?;
        // Read again, in case it was edited while we solved.
        let source = input::read(file)?.source;
        let embedded = find_block(&self.path, &source)
            .and_then(|found| block::embed_lock(&source, found.as_ref().map(|(block, _)| block), lock));
        text::replace(file, &embedded.map_err(|error| in_file(&self.path, error))?)
    }

    /// What it asks for on a platform, with the specs of `with` added.
    pub fn request(&self, config: &Config, with: &[String], subdir: Subdir) -> Result<Request> {
        let none = Metadata::default();
        let metadata = self.metadata.as_ref().unwrap_or(&none);
        let wanted = metadata.dependencies(subdir);
        let folder = self.real_path.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        let (from_here, from_script) = (Resolver::new(config), Resolver { config, folder });

        let mut channels = policy::channels(from_script, metadata.channels.iter().map(String::as_str))?;
        if channels.is_empty() {
            channels = policy::configured_channels(from_here)?;
        } else {
            let flagged = policy::channels(from_here, config.flag_channels.iter().map(String::as_str))?;
            channels::extend_unique(&mut channels, flagged);
        }
        let own = wanted.conda.iter().map(|spec| Spec::parse(spec, from_script));
        let mut conda: Vec<_> = own.collect::<Result<_>>()?;
        let python = Spec::parse(&metadata.python_spec()?, from_here)?;
        // The script's indexes also serve where only `with` needs them.
        let is_only_with =
            wanted.pypi.is_empty() && with.iter().any(|word| words::after_pypi(word).is_some());
        let mut pypi =
            Pypi::new(wanted.pypi, if is_only_with { metadata.uv.clone() } else { wanted.uv }, folder)?;
        conda.extend(words::parse(with.iter().map(String::as_str), from_here, &mut pypi)?);
        if !self.is_python() {
            return Request::for_entrypoint(config, python, conda, channels, pypi);
        }
        let requires_python = metadata.requires_python.as_deref().unwrap_or_default();
        Request::for_script(config, (python, requires_python), conda, channels, pypi)
    }

    pub fn ignored_settings(&self) -> &[String] {
        self.metadata.as_ref().map_or(&[], |metadata| &metadata.ignored)
    }
}

/// Blocks are looked for in bytes, which works for every encoding but UTF-16.
fn as_bytes_of_text(source: &[u8]) -> Cow<'_, [u8]> {
    if text::is_utf16(source) { text::decode(source).into_bytes().into() } else { source.into() }
}

/// The one block of either kind. Errors start with the line's number.
fn find_block(path: &Path, source: &[u8]) -> Result<Option<(Block, Metadata)>> {
    let python = block::find(source, PYTHON_MARKER, block::SCRIPT)?;
    let is_python = python.is_some() || language::has_python_extension(path);
    let conda = conda_block::find(source, if is_python { Indented::IsExample } else { Indented::Counts })?;
    let (metadata, block) = match (python, conda) {
        (None, None) => return Ok(None),
        (Some(block), None) => (Metadata::parse(&block)?, block),
        (None, Some(block)) => (conda_metadata::parse(&block)?, block),
        (Some(python), Some(conda)) => bail!(
            "line {}: a script cannot have both this conda-script block and the `# /// script` block on line {}",
            conda.line,
            python.line
        ),
    };
    Ok(Some((block, metadata)))
}

fn check_spelling(source: &[u8]) -> Result<()> {
    let for_python = "write exactly `# /// script`, with no space before or after it";
    let for_any = "write a comment marker that has no letter or digit, then `/// conda-script`";
    let found = block::misspelled_opening(source).zip(Some(for_python));
    let Some(((line, text), advice)) =
        found.or_else(|| conda_block::misspelled_opening(source).zip(Some(for_any)))
    else {
        return Ok(());
    };
    Err(anyhow!("line {line}: `{}` opens no block", text.escape_debug()).hint(advice))
}

/// Puts the file's name before an error's line number, and keeps its hints.
fn in_file(path: &Path, error: anyhow::Error) -> anyhow::Error {
    let mut links = error.chain().rev().map(ToString::to_string);
    let cause = anyhow!("{}, {}", path.display(), links.next().unwrap_or_default());
    links.fold(cause, anyhow::Error::context)
}
