//! Scripts with inline metadata: a PEP 723 block in Python, or a `conda-script` block in any language.

pub mod block;
mod conda_block;
mod conda_metadata;
pub mod entrypoint;
mod input;
mod language;
mod pep723;
mod pixi;
pub mod python;
pub mod reader;
pub mod system;
mod uv;

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use rattler_conda_types::Subdir;

use crate::error::{self, Hint};
use crate::request::script::ScriptSpec;
use crate::request::{Activation, Subject, ToolOptions, ToolSpec};
use crate::{text, user_file};
use block::{Block, Indented, PYTHON_MARKER};
use conda_metadata::Entrypoints;
use entrypoint::Chain;
pub use input::{STDIN, is_script};

pub struct Script {
    /// As given, or `<stdin>`.
    pub path: PathBuf,
    /// The path with a symlink resolved, which locks and channels are relative to. `None` for a pipe.
    pub real_path: Option<PathBuf>,
    pub source: Vec<u8>,
    /// The comment marker of the script's block, if it has a block.
    marker: Option<Vec<u8>>,
    /// `None` unless the script has a `conda-script` block.
    entrypoints: Option<Entrypoints>,
}

enum BlockKind {
    Pep723,
    CondaScript,
}

impl Script {
    /// The script that `word` names, and what it asks for.
    pub fn read(word: &Path, mut options: ToolOptions) -> Result<(Self, ToolSpec)> {
        let input::Input { path, real_path, source } = input::read(word)?;
        let folder = real_path.as_deref().and_then(Path::parent).unwrap_or(Path::new(""));
        let text = as_bytes_of_text(&source);
        let found = find_block(&path, &text).map_err(|error| in_file(&path, error))?;
        let parsed = match &found {
            Some((block, BlockKind::Pep723)) => {
                pep723::parse(block, folder).map(|(spec, channels)| (spec, channels, None))
            }
            Some((block, BlockKind::CondaScript)) => {
                conda_metadata::parse(block, folder).map(|(spec, channels, all)| (spec, channels, Some(all)))
            }
            None => check_spelling(&text).map(|()| Default::default()),
        };
        let (spec, channels, entrypoints) = parsed.map_err(|error| in_file(&path, error))?;
        if found.is_none() {
            language::check_is_python(&path, &text)?;
        }
        if entrypoints.is_none() && text::is_utf16(&source) {
            let error = anyhow!("{} is saved as UTF-16, which Python cannot run", path.display());
            return Err(error.hint("save it as UTF-8"));
        }
        // As under pixi: compilers and the scripts themselves find libraries by `CONDA_PREFIX`.
        if entrypoints.is_some() && options.activation == Activation::Packages {
            options.activation = Activation::Full;
        }
        let system = spec.system.clone();
        let subject = Subject::Script(Box::new(ScriptSpec { file: path.clone(), ..spec }));
        let tool = ToolSpec { channels, system, options, ..ToolSpec::new(subject, folder) };
        let marker = found.map(|(block, _)| block.marker);
        Ok((Self { path, real_path, source, marker, entrypoints }, tool))
    }

    pub fn has_block(&self) -> bool {
        self.marker.is_some()
    }

    pub fn is_stdin(&self) -> bool {
        self.real_path.is_none() && self.path.as_os_str() == input::STDIN_NAME
    }

    /// A `conda-script` block's command for a platform, as written and as parsed. `None` if Python runs it.
    pub fn entrypoint(&self, subdir: Subdir) -> Result<Option<(&str, Chain)>> {
        let selected = self.entrypoints.as_ref().map(|all| all.select(subdir));
        selected.transpose().map_err(|error| in_file(&self.path, error))
    }

    /// The first command that a run starts. Empty if that is not known before it runs.
    pub fn command(&self, subdir: Subdir) -> Result<String> {
        let Some((_, chain)) = self.entrypoint(subdir)? else { return Ok("python".into()) };
        Ok(chain.steps().next().and_then(|step| step.program()).unwrap_or_default().into())
    }

    /// Errors start with the line's number.
    pub fn embedded_lock(&self) -> Result<Option<String>> {
        let marker = self.marker.as_deref().unwrap_or(PYTHON_MARKER);
        Ok(block::find(&as_bytes_of_text(&self.source), marker, block::LOCK)?.map(|lock| lock.content))
    }

    /// Fails if the script is a symlink to something that is no script, beside or into which no lock may go.
    pub fn check_link(&self) -> Result<()> {
        let is_script = |file: &Path| self.has_block() || language::has_python_extension(file);
        match self.real_path.as_deref().filter(|file| *file != self.path && !is_script(file)) {
            Some(file) => {
                let error =
                    anyhow!("{} is a link to {}, which is not a script", self.path.display(), file.display());
                Err(error.hint("if it is one, name it by that path"))
            }
            None => Ok(()),
        }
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
        user_file::replace(file, &embedded.map_err(|error| in_file(&self.path, error))?)
    }
}

/// Converts UTF-16 to UTF-8. In every other encoding, blocks can be found in the raw bytes.
fn as_bytes_of_text(source: &[u8]) -> Cow<'_, [u8]> {
    if text::is_utf16(source) { text::decode(source).into_bytes().into() } else { source.into() }
}

/// The one block of either kind. Errors start with the line's number.
fn find_block(path: &Path, source: &[u8]) -> Result<Option<(Block, BlockKind)>> {
    let python = block::find(source, PYTHON_MARKER, block::SCRIPT)?;
    let is_python = python.is_some() || language::has_python_extension(path);
    let conda = conda_block::find(source, if is_python { Indented::IsExample } else { Indented::Counts })?;
    match (python, conda) {
        (None, None) => Ok(None),
        (Some(block), None) => Ok(Some((block, BlockKind::Pep723))),
        (None, Some(block)) => Ok(Some((block, BlockKind::CondaScript))),
        (Some(python), Some(conda)) => bail!(
            "line {}: a script cannot have both this conda-script block and the `# /// script` block on line {}",
            conda.line,
            python.line
        ),
    }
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

/// Puts the file's name before an error's line number.
fn in_file(path: &Path, error: anyhow::Error) -> anyhow::Error {
    error::prefixed(format_args!("{}, ", path.display()), &error)
}
