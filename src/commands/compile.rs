//! The process that compiles Python's bytecode on a spare core, beside a tool's first run.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};

use super::{Command, background};
use crate::cache::stamp::Stamp;
use crate::install::bytecode;
use crate::os;

pub const FLAG: &str = "--internal-compile";
const TIME_LIMIT: Duration = Duration::from_secs(120);

pub struct Compile {
    tool: u32,
    prefix: PathBuf,
}

impl Compile {
    pub fn from_words(words: &[OsString]) -> Result<Self> {
        let read = || {
            let [tool, prefix] = words else { return None };
            Some(Self { tool: tool.to_str()?.parse().ok()?, prefix: prefix.into() })
        };
        read().with_context(|| format!("{FLAG} is not for use by hand"))
    }
}

impl Command for Compile {
    fn execute(&self) -> Result<i32> {
        os::enter_background(TIME_LIMIT);
        let stamp = Stamp::read(&self.prefix).context("the environment is gone")?;
        bytecode::compile_beside(&stamp, self.tool).map(|()| 0)
    }
}

/// Starts the background compiler if needed. Call this just before launching the tool.
pub fn start_beside(stamp: &Stamp) {
    if bytecode::is_due(stamp) && bytecode::workers(1) > 0 {
        background::start("compiling Python's bytecode", |command| {
            command.args([FLAG, &std::process::id().to_string()]).arg(&stamp.prefix)
        });
    }
}
