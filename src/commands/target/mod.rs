//! The kinds of thing that can be run. Each becomes a request, and from there on the path is one.

mod conda_script;
pub mod project;
pub mod script;
mod start;
pub(super) mod tool;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;

use crate::cache::Home;
use crate::cache::stamp::Stamp;
use crate::config::Config;
use crate::error::Hint;
use crate::launch::Activation;
use crate::lockfile::LockFiles;
use crate::request::{Request, spec};
use crate::script::{Metadata, Script};
pub use start::Start;

/// In the order in which they are asked whether a call is theirs.
const KINDS: &[Open] = &[script::open, project::open, tool::open];

type Open = for<'a> fn(&'a Call) -> Result<Option<Box<dyn Target + 'a>>>;

/// The words that say what to run.
pub struct Call {
    pub word: OsString,
    pub from: Option<String>,
    pub with: Vec<String>,
    /// The `-c` values as written.
    pub channels: Vec<String>,
    /// Those of `--with-file`, spelled.
    pub pip_options: String,
    pub lock_file: Option<PathBuf>,
    /// Where the relative paths of a tool's specs start. Empty for the working folder.
    pub folder: PathBuf,
    /// The names under which a project may list it. None, if it is to run as it is written.
    pub names_in_project: Vec<String>,
}

pub trait Target {
    /// What it asks for on a platform.
    fn request(&self, config: &Config, subdir: Subdir) -> Result<Request>;

    fn lock_files(&self, request: &Request) -> LockFiles<'_>;

    fn has_place_for_lock(&self) -> bool {
        true
    }

    /// A program of the host's that serves, because the target asks for nothing.
    fn host_program(&self, _is_unlocked: &dyn Fn(&LockFiles) -> bool) -> Option<PathBuf> {
        None
    }

    /// What its program is started with.
    fn start(&self) -> Result<Start> {
        Ok(Start::default())
    }

    /// The same, where that depends on the environment.
    fn start_in(&self, _home: &Home, _stamp: &Stamp) -> Result<Start> {
        self.start()
    }

    fn activation(&self, asked: Activation) -> Activation {
        asked
    }

    /// The settings in its file that we do not apply.
    fn ignored_settings(&self) -> Option<(&Path, &[String])> {
        None
    }

    /// Refuses a request that takes packages from where the user has not agreed to.
    fn check_consent(&self, _: &Config, _: &Request) -> Result<()> {
        Ok(())
    }

    fn as_project_tool(&self) -> Option<&project::ProjectTool> {
        None
    }
}

impl Call {
    pub fn open(&self) -> Result<Box<dyn Target + '_>> {
        KINDS.iter().find_map(|open| open(self).transpose()).context("there is nothing to run")?
    }

    /// A bare word is always a tool, even where there is a file of that name.
    pub fn explain(&self, failure: anyhow::Error) -> anyhow::Error {
        let is_tool = self.from.is_none() && !script::is_named_by(&self.word, None);
        let word = self.word.to_string_lossy();
        if is_tool && !spec::is_archive(&word) && Path::new(&self.word).is_file() {
            return failure.hint(format!("to run the script of that name, write ./{word}"));
        }
        failure
    }

    fn lock_files<'a>(&'a self, script: Option<&'a Script>, metadata: Metadata) -> LockFiles<'a> {
        LockFiles {
            script,
            file: self.lock_file.as_deref(),
            section: None,
            metadata: Metadata { pip_options: self.pip_options.clone(), ..metadata },
            with: &self.with,
            channels: &self.channels,
        }
    }
}
