//! Which files are commands, and which of several with one name is meant.

use std::path::{Path, PathBuf};

use crate::vars;

/// `python3` is usually the Microsoft Store's stub here.
pub const SYSTEM_PYTHON: &str = "py";
pub const DEFAULT_PATH: &str = "C:\\Windows\\System32";

/// By CEP 32, only the first of these that exists goes on PATH.
const MSYS2_FOLDERS: [&str; 4] =
    ["Library\\ucrt64\\bin", "Library\\clang64\\bin", "Library\\mingw64\\bin", "Library\\clangarm64\\bin"];
const LATER_FOLDERS: [&str; 5] =
    ["Library\\mingw-w64\\bin", "Library\\usr\\bin", "Library\\bin", "Scripts", "bin"];
/// The extensions that run without a file association, in the default order of `PATHEXT`.
const EXTENSIONS: [&str; 4] = ["com", "exe", "bat", "cmd"];

pub fn command_folders(prefix: &Path) -> Vec<&'static str> {
    let msys2 = MSYS2_FOLDERS.into_iter().find(|folder| prefix.join(folder).is_dir());
    [""].into_iter().chain(msys2).chain(LATER_FOLDERS).collect()
}

pub fn command_name(path: &Path) -> Option<&str> {
    let extension = path.extension()?;
    let runnable = EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known));
    path.file_stem()?.to_str().filter(|_| runnable && path.is_file())
}

/// In the order of the user's `PATHEXT`, with what that leaves out at the end.
fn extensions() -> [&'static str; 4] {
    let listed = vars::PATHEXT.text().unwrap_or_default().to_ascii_lowercase();
    let mut extensions = EXTENSIONS;
    extensions.sort_by_key(|extension| {
        listed
            .split(';')
            .position(|item| item.trim().strip_prefix('.') == Some(extension))
            .unwrap_or(usize::MAX)
    });
    extensions
}

pub fn command_files(name: &str) -> Vec<String> {
    extensions().map(|extension| format!("{name}.{extension}")).into()
}

pub fn preferred_command(file: PathBuf) -> PathBuf {
    let namesakes = extensions().map(|extension| file.with_extension(extension));
    namesakes.into_iter().find(|namesake| *namesake == file || namesake.is_file()).unwrap_or(file)
}

/// `SHELL` counts where it is a path that Windows knows, which that of Git's bash need not be.
pub fn users_shell() -> std::ffi::OsString {
    let named = vars::SHELL.get().filter(|shell| Path::new(shell).is_file());
    named.or_else(|| vars::COMSPEC.get()).unwrap_or_else(|| "cmd.exe".into())
}
