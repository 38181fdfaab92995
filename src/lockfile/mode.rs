//! Whether a run uses a lock, and what happens when it cannot.

use anyhow::{Error, Result};

use crate::error::Hint;
use crate::events;

#[derive(Clone, Copy, PartialEq)]
pub enum LockfileMode {
    Ignore,
    /// Use a lock if there is one.
    Prefer,
    /// The same, and warn if there is none.
    Expect,
    Require,
}

impl LockfileMode {
    /// For a lock that is missing, stale, broken or not for this machine: fails, or warns that the run goes on without.
    pub fn do_without(self, problem: Error) -> Result<()> {
        if self == Self::Require {
            return Err(problem.hint("run it again with --lock to write the lock"));
        }
        events::warn(format!("{problem:#}; running without it (--lock writes a new one)"));
        Ok(())
    }
}
