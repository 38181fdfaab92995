//! Everything that differs between operating systems, behind one set of names.

#[cfg(unix)]
mod unix;
#[cfg(unix)]
pub use unix::*;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub use windows::*;

/// A file's identity on its disk, and how many names it has there.
pub struct Inode {
    pub id: (u64, u64),
    pub links: u64,
    /// When its content or attributes last changed, which no program can set.
    pub changed: (i64, i64),
}
