//! Everything that differs between operating systems, behind one set of names.

use std::ffi::OsStr;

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

/// A file's device and inode number, and its count of hard links.
pub struct Inode {
    pub id: (u64, u64),
    pub links: u64,
    /// The ctime, which no program can set.
    pub changed: (i64, i64),
}

/// One of the packages' activation scripts.
pub struct Hook {
    pub path: std::path::PathBuf,
    /// What a Unix shell runs in place of the file's own text.
    #[cfg_attr(windows, allow(dead_code))]
    pub text: Option<String>,
}

/// Sets each variable, or unsets it where it has no value.
pub fn set_variables(
    command: &mut std::process::Command,
    variables: impl IntoIterator<Item = (impl AsRef<OsStr>, Option<impl AsRef<OsStr>>)>,
) {
    for (name, value) in variables {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
}

/// Exits, letting the tool's background processes live on.
pub fn exit(code: i32) -> ! {
    #[cfg(windows)]
    release_children();
    std::process::exit(code)
}

/// Whether a path from a package means only files and folders. Windows reads `:` as a drive or a stream.
pub fn is_plain_name(path: &std::path::Path) -> bool {
    !cfg!(windows) || !path.as_os_str().as_encoded_bytes().contains(&b':')
}

/// A file that is to become `path`. Its mode follows the umask, so that a group can share the cache.
pub fn temp_file_for(path: &std::path::Path) -> std::io::Result<tempfile::NamedTempFile> {
    tempfile::Builder::new().make_in(path.parent().unwrap_or(path), |name| std::fs::File::create_new(name))
}

/// Renames a temporary file to `path`.
pub fn persist(file: tempfile::NamedTempFile, path: &std::path::Path) -> std::io::Result<()> {
    match file.persist(path) {
        // `tempfile` neither takes long paths nor waits for a virus scanner.
        Err(failure) if cfg!(windows) => rename(failure.file.path(), path),
        outcome => Ok(outcome.map(drop)?),
    }
}

/// A program of the host's. Relative entries of PATH do not count.
pub fn find_on_path(name: &str) -> Option<std::path::PathBuf> {
    all_on_path(name).next()
}

pub fn all_on_path(name: &str) -> impl Iterator<Item = std::path::PathBuf> {
    let folders = crate::vars::PATH.paths().into_iter().flatten().filter(|folder| folder.is_absolute());
    let candidates =
        folders.flat_map(move |folder| command_files(name).into_iter().map(move |file| folder.join(file)));
    candidates.filter(|path| command_name(path).is_some())
}

/// After Ctrl-C on Windows, a script's children hold their working folder until they have ended too.
pub const CHILDREN_END_WITHIN: std::time::Duration = std::time::Duration::from_secs(3);
