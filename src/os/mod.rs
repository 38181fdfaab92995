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

/// Windows has no limit to raise.
#[cfg(windows)]
pub fn allow_many_open_files() {}

/// A program of the host's. Relative entries of PATH do not count.
pub fn find_on_path(name: &str) -> Option<std::path::PathBuf> {
    let folders = crate::vars::PATH.paths()?.into_iter().filter(|folder| folder.is_absolute());
    let mut candidates =
        folders.flat_map(|folder| command_files(name).into_iter().map(move |file| folder.join(file)));
    candidates.find(|path| command_name(path).is_some())
}
