//! The process that compiles Python's bytecode on a spare core, beside a tool's first run.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::{self, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};

use super::Command;
use crate::cache::stamp::Stamp;
use crate::install::bytecode;
use crate::{events, os};

pub const FLAG: &str = "--internal-compile";
const TIME_LIMIT: Duration = Duration::from_secs(120);

pub struct Compile {
    tool: u32,
    prefix: PathBuf,
    /// Files that may have the tool's first imports.
    programs: Vec<PathBuf>,
}

impl Compile {
    pub fn from_words(words: &[OsString]) -> Result<Self> {
        let read = || {
            let [tool, prefix, programs @ ..] = words else { return None };
            let programs = programs.iter().map(PathBuf::from).collect();
            Some(Self { tool: tool.to_str()?.parse().ok()?, prefix: prefix.into(), programs })
        };
        read().with_context(|| format!("{FLAG} is not for use by hand"))
    }
}

impl Command for Compile {
    fn execute(&self) -> Result<i32> {
        os::enter_background(TIME_LIMIT);
        let stamp = Stamp::read(&self.prefix).context("the environment is gone")?;
        bytecode::run_ahead(&stamp, &self.programs, self.tool).map(|()| 0)
    }
}

/// To be called just before this process becomes `tool`, or starts it.
pub fn start_beside(tool: &process::Command, stamp: &Stamp) {
    let start = || {
        // On Windows, a launcher's Python code is in a file beside it.
        let mut launched = PathBuf::from(tool.get_program()).with_extension("").into_os_string();
        launched.push("-script.py");
        let programs = [tool.get_program(), &launched].into_iter().chain(tool.get_args().take(1));
        let mut command = process::Command::new(std::env::current_exe()?);
        command.args([FLAG, &process::id().to_string()]).arg(&stamp.prefix);
        command.args(programs.flat_map(std::path::absolute).filter(|path| path.is_file()));
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        os::spawn_detached(command)
    };
    if bytecode::is_due(stamp)
        && bytecode::workers(1) > 0
        && let Err(error) = start()
    {
        events::detail(format_args!("cannot compile Python's bytecode: {error}"));
    }
}
