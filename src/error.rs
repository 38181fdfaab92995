//! Hints, and the failures that have an exit status of their own.

use std::fmt::{self, Display};
use std::io;

/// Marks the links of an error chain that are advice rather than causes. A prefix,
/// unlike a type, survives being wrapped in another crate's error.
pub const HINT_PREFIX: &str = "hint: ";

/// Attaches what to do next to a failure.
pub trait Hint {
    fn hint(self, advice: impl Display) -> Self;
}

impl Hint for anyhow::Error {
    fn hint(self, advice: impl Display) -> Self {
        self.context(format!("{HINT_PREFIX}{advice}"))
    }
}

impl<T> Hint for anyhow::Result<T> {
    fn hint(self, advice: impl Display) -> Self {
        self.map_err(|error| error.hint(advice))
    }
}

/// The error with `prefix` in front of its message, and the same hints.
pub fn prefixed(prefix: impl Display, error: &anyhow::Error) -> anyhow::Error {
    let (hints, causes): (Vec<_>, Vec<_>) =
        error.chain().map(ToString::to_string).partition(|link| link.starts_with(HINT_PREFIX));
    hints.into_iter().rev().fold(anyhow::anyhow!("{prefix}{}", causes.join(": ")), anyhow::Error::context)
}

/// The message, for a warning.
pub fn without_hints(error: &anyhow::Error) -> String {
    error
        .chain()
        .map(ToString::to_string)
        .filter(|link| !link.starts_with(HINT_PREFIX))
        .collect::<Vec<_>>()
        .join(": ")
}

/// Makes the command lines that hints suggest use `mode`, as the call that failed did.
pub fn in_mode(mode: &str, error: anyhow::Error) -> anyhow::Error {
    const SUGGESTED: &str = "conda-exec --from";
    if !error.chain().any(|link| link.to_string().contains(SUGGESTED)) {
        return error;
    }
    let links: Vec<_> = error
        .chain()
        .map(|link| link.to_string().replace(SUGGESTED, &format!("conda-exec {mode} --from")))
        .collect();
    let mut links = links.into_iter().rev();
    let root = anyhow::Error::msg(links.next().unwrap_or_default());
    links.fold(root, anyhow::Error::context)
}

/// An error with a [`Kind`] that callers can test for.
#[derive(Debug)]
pub struct Failure {
    kind: Kind,
    message: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Usage,
    NotExecutable,
    NotFound,
    UnknownPackage,
    /// The channels were read, and their packages conflict with the request.
    Unsolvable,
    /// A package's archive is not where its record says.
    MissingArchive,
    /// A package's archive has another hash than its record, or is refused, as object stores do with what they lack.
    WrongArchive,
    /// A lock that cannot give this machine an environment.
    UnusableLock,
    /// No response, or a truncated one: a retry may help.
    Connection,
}

impl Kind {
    pub fn because(self, message: impl Display) -> Failure {
        Failure { kind: self, message: message.to_string() }
    }

    pub fn error(self, message: impl Display) -> anyhow::Error {
        self.because(message).into()
    }

    pub fn caused(self, error: &anyhow::Error) -> bool {
        let in_chain = error.chain().filter_map(|cause| cause.downcast_ref::<Failure>());
        in_chain.chain(error.downcast_ref()).any(|failure| failure.kind == self)
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}

pub fn exit_code(error: &anyhow::Error) -> i32 {
    [(Kind::Usage, 2), (Kind::NotExecutable, 126), (Kind::NotFound, 127)]
        .into_iter()
        .find_map(|(kind, code)| kind.caused(error).then_some(code))
        .unwrap_or(1)
}

/// Whether a write failed for lack of room, however deep in the chain.
pub fn is_disk_full(error: &anyhow::Error) -> bool {
    use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| matches!(cause.kind(), StorageFull | QuotaExceeded | FileTooLarge))
}

/// Fails once the user has asked us to stop, so that unfinished work is dropped on the way out.
pub fn check_interrupt() -> anyhow::Result<()> {
    anyhow::ensure!(!crate::os::interrupted(), "interrupted");
    Ok(())
}
