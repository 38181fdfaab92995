//! Whether a run uses a lock, and what happens when it cannot.

use anyhow::{Error, Result};

use crate::error::Hint;
use crate::events;

#[derive(Clone, Copy, PartialEq)]
pub enum LockfileMode {
    Ignore,
    /// Use a lock if there is one.
    Prefer,
    /// Use a lock, and warn if there is none.
    Expect,
    Require,
}

impl LockfileMode {
    /// Handles a lock that is missing, stale or unusable: fails under `Require`, and otherwise warns.
    pub fn warn_or_fail(self, problem: Error) -> Result<()> {
        if self == Self::Require {
            return Err(problem.hint("run it again with --lock to write the lock"));
        }
        events::warn(format!("{problem:#}; running without it (--lock writes a new one)"));
        Ok(())
    }
}
