//! Whether a run uses a lock, and what happens when it cannot.

use anyhow::{Error, Result};

use super::{DIGEST_PREFIX, LockLocation, MAX_LOCK_MB};
use crate::error::Hint;
use crate::{events, text};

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
    pub fn warn_or_fail(self, problem: Error, location: &LockLocation) -> Result<()> {
        if self == Self::Require {
            return Err(problem.hint(location.advice("")));
        }
        let cure = match location {
            LockLocation::Project { .. } => "`conda-exec --lock` mends the lock".into(),
            _ => format!("{} writes a new one{}", location.flags(), location.proviso()),
        };
        events::warn(format!("{problem:#}; running without it ({cure})"));
        Ok(())
    }
}

impl LockLocation {
    /// What to do when `--locked` has failed. `more` are flags that `--lock` needs too.
    pub fn advice(&self, more: &str) -> String {
        match self {
            // With a tool's name, `--lock` would move that tool to its newest version.
            Self::Project { .. } => format!("run `conda-exec --lock{more}` to write the lock"),
            _ => format!(
                "run it without --locked and with {} to write the lock{}",
                self.flags(),
                self.proviso()
            ),
        }
    }

    /// `--lock` does not overwrite a named file that may be something else.
    fn proviso(&self) -> &'static str {
        let Self::File(path) = self else { return "" };
        let text = text::read_optional(path, MAX_LOCK_MB).ok().flatten().unwrap_or_default();
        if text.trim().is_empty() || text.contains(DIGEST_PREFIX) {
            ""
        } else {
            ", once you have deleted that file"
        }
    }

    /// The flags that replace the lock that a run tries first.
    fn flags(&self) -> &'static str {
        match self {
            Self::Script(script) if !matches!(script.embedded_lock(), Ok(None)) => "--lock --embed",
            _ => "--lock",
        }
    }
}
