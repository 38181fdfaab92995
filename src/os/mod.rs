//! Everything that differs between operating systems, behind one set of names.

#[cfg(unix)]
mod unix;
#[cfg(unix)]
pub use unix::*;

#[cfg(windows)]
mod windows;
#[cfg(windows)]
pub use windows::*;

#[cfg(all(target_os = "linux", target_env = "gnu", target_feature = "crt-static"))]
pub mod static_glibc;

/// A file's identity on its disk, and how many names it has there.
pub struct Inode {
    pub id: (u64, u64),
    pub links: u64,
    /// When its content or attributes last changed, which no program can set.
    pub changed: (i64, i64),
}
