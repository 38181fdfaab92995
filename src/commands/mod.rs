//! A file for each mode.

pub mod auto_clean;
mod background;
mod check_lock;
pub mod clean;
pub mod compile;
pub mod complete;
pub mod entrypoint;
pub mod flush;
pub mod installed;
pub mod list;
pub mod logs;
pub mod print;
pub mod project;
pub mod provide;
pub mod run;
pub mod show_config;
mod start;
pub mod tool;
pub mod upgrade;
pub mod verify;

use anyhow::{Result, anyhow};

use crate::{text, ui};

/// A mode, with its validated arguments.
pub trait Command {
    /// Returns the exit status.
    fn execute(&self) -> Result<i32>;
}

/// Reports the failures of work on several tools, and returns the exit status.
fn report_failures<T>(outcomes: Vec<Result<T>>, done: &str) -> Result<i32> {
    let tools = text::count(outcomes.len(), "tool");
    let mut failures: Vec<_> = outcomes.into_iter().filter_map(Result::err).collect();
    let count = failures.len();
    // Where consent is missing, each tool's error is the same.
    failures.dedup_by_key(|failure| format!("{failure:#}"));
    if failures.len() <= 1 {
        return failures.pop().map_or(Ok(0), Err);
    }
    failures.iter().for_each(ui::error);
    Err(anyhow!("{count} of {tools} could not be {done}"))
}
