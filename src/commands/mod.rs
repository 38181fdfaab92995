//! A file for each mode: the only code that knows the order of steps.

pub mod auto_clean;
pub mod clean;
pub mod complete;
pub mod entrypoint;
pub mod list;
pub mod logs;
pub mod print;
pub mod project;
pub mod provide;
pub mod run;
pub mod show_config;
mod steps;
pub mod target;
pub mod verify;

/// A mode, with its validated arguments.
pub trait Command {
    /// Returns the exit status.
    fn execute(&self) -> anyhow::Result<i32>;
}
