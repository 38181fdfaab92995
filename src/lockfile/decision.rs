//! Whether a run uses a lock, and what happens when it cannot.

use std::path::PathBuf;

use anyhow::{Error, Result};

use crate::error::Kind;
use crate::request::LockFile;

/// The flags that bear on reading a lock.
#[derive(Clone, Copy, Default)]
pub struct LockFlags {
    pub locked: bool,
    pub ignore_lock: bool,
    pub refresh: bool,
    /// `--with` or `-c`
    pub adds_inputs: bool,
    /// `--lock-file`
    pub names_file: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wish {
    Ignore,
    /// Use a lock if there is one.
    Prefer,
    /// Say so if there is none.
    Expect,
    Require,
}

pub enum Found {
    /// With the place where it would be.
    Nothing(PathBuf),
    /// Stale, broken, or not for this machine.
    Unusable(Error),
    Matching(LockFile),
}

pub enum Decision {
    Solve,
    Use(LockFile),
    WarnAndSolve(Error),
    Fail(Error),
}

impl From<LockFlags> for Wish {
    fn from(flags: LockFlags) -> Self {
        match flags {
            LockFlags { locked: true, .. } => Self::Require,
            LockFlags { ignore_lock: true, .. } | LockFlags { refresh: true, .. } => Self::Ignore,
            LockFlags { names_file: true, .. } => Self::Expect,
            LockFlags { adds_inputs: true, .. } => Self::Ignore,
            _ => Self::Prefer,
        }
    }
}

pub fn decide(wish: Wish, look: impl FnOnce() -> Result<Found>) -> Result<Decision> {
    if wish == Wish::Ignore {
        return Ok(Decision::Solve);
    }
    let problem = match look()? {
        Found::Matching(lock) => return Ok(Decision::Use(lock)),
        Found::Nothing(_) if wish == Wish::Prefer => return Ok(Decision::Solve),
        Found::Nothing(file) => Kind::UnusableLock.error(format!("there is no lock at {}", file.display())),
        Found::Unusable(error) => error,
    };
    Ok(if wish == Wish::Require { Decision::Fail(problem) } else { Decision::WarnAndSolve(problem) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_set_of_flags_has_its_answer_to_each_state_of_the_lock() {
        for (flags, no_lock, unusable, matching) in [
            ("", "solve", "warn", "use"),
            ("--lock-file", "warn", "warn", "use"),
            ("--with", "solve", "solve", "solve"),
            ("--with --lock-file", "warn", "warn", "use"),
            ("--refresh", "solve", "solve", "solve"),
            ("--refresh --lock-file", "solve", "solve", "solve"),
            ("--ignore-lock --lock-file", "solve", "solve", "solve"),
            ("--locked", "fail", "fail", "use"),
            ("--locked --with", "fail", "fail", "use"),
            ("--locked --refresh", "fail", "fail", "use"),
        ] {
            let wish = Wish::from(LockFlags {
                locked: flags.contains("--locked"),
                ignore_lock: flags.contains("--ignore-lock"),
                refresh: flags.contains("--refresh"),
                adds_inputs: flags.contains("--with"),
                names_file: flags.contains("--lock-file"),
            });
            let states = [
                Found::Nothing("a.lock".into()),
                Found::Unusable(anyhow::anyhow!("stale")),
                Found::Matching(LockFile { text: String::new(), name: String::new(), folder: None }),
            ];
            let decisions = states.map(|found| match decide(wish, || Ok(found)).unwrap() {
                Decision::Solve => "solve",
                Decision::Use(_) => "use",
                Decision::WarnAndSolve(_) => "warn",
                Decision::Fail(_) => "fail",
            });
            assert_eq!(decisions, [no_lock, unusable, matching], "{flags}");
        }
    }
}
