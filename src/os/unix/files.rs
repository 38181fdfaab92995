//! Files, and where conda keeps them.

use std::fs::{File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_NOW};

use crate::os::Inode;

pub const SYSTEM_CONFIG_FOLDERS: &[&str] = &["/etc/conda", "/var/lib/conda"];
pub const SYSTEM_PYTHON: &str = "python3";
pub const DEFAULT_PATH: &str = "/usr/bin:/bin";

/// Where uv and pip keep their settings: for the machine, in the order that uv searches, and for the user.
pub fn python_config_folders() -> (Vec<PathBuf>, Option<PathBuf>) {
    let mut system = crate::vars::XDG_CONFIG_DIRS.paths().unwrap_or_else(|| vec!["/etc/xdg".into()]);
    system.push("/etc".into());
    (system, crate::vars::XDG_CONFIG_HOME.path().or_else(|| Some(dirs::home_dir()?.join(".config"))))
}

/// pip's files for the machine and for the user, highest priority first.
pub fn pip_config_files() -> (Vec<PathBuf>, Vec<PathBuf>) {
    let (shared, config) = python_config_folders();
    let mut system = vec![PathBuf::from("/etc")];
    system.extend(shared.iter().rev().map(|folder| folder.join("pip")));
    let mut user = config.map(|folder| folder.join("pip"));
    if cfg!(target_os = "macos") {
        let support = Path::new("Library/Application Support/pip");
        system.insert(0, Path::new("/").join(support));
        user = dirs::home_dir().map(|home| home.join(support)).filter(|folder| folder.is_dir()).or(user);
    }
    let user = user.into_iter().chain(dirs::home_dir().map(|home| home.join(".pip")));
    let file = |folder: PathBuf| folder.join("pip.conf");
    (system.into_iter().map(file).collect(), user.map(file).collect())
}

pub fn default_home() -> Option<PathBuf> {
    Some(dirs::home_dir()?.join(".conda/exec"))
}

/// Where the user's decisions are kept, which deleting the home must not lose.
pub fn data_folder() -> Option<PathBuf> {
    Some(crate::vars::user_data_folder()?.join("conda-exec"))
}

/// Where the user's list of tools is.
pub fn config_folder() -> Option<PathBuf> {
    let set = crate::vars::XDG_CONFIG_HOME.path().filter(|folder| folder.is_absolute());
    Some(set.or_else(|| Some(std::env::home_dir()?.join(".config")))?.join("conda-exec"))
}

pub fn is_owned_by_user(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.uid() == rustix::process::geteuid().as_raw())
}

/// For a symlink, both the link and its target, if it has one, must be.
pub fn is_owned_by_user_or_root(path: &Path) -> bool {
    let is_fine = |file: &Metadata| file.uid() == 0 || file.uid() == rustix::process::geteuid().as_raw();
    let link = path.symlink_metadata();
    link.is_ok_and(|link| {
        is_fine(&link) && (!link.is_symlink() || path.metadata().ok().is_none_or(|file| is_fine(&file)))
    })
}

pub fn anaconda_token_folder() -> Option<PathBuf> {
    Some(dirs::config_dir()?.join("binstar"))
}

/// Whether the user has packages of their own for the Python whose packages are in `site_packages`.
pub fn has_user_site(site_packages: &str) -> bool {
    let base = crate::vars::PYTHONUSERBASE.path().or_else(|| Some(dirs::home_dir()?.join(".local")));
    base.is_some_and(|base| base.join(site_packages).exists())
}

/// The folders of a prefix that go on PATH, in order.
pub fn command_folders(_prefix: &Path) -> [&'static str; 1] {
    ["bin"]
}

/// Among the files beside `file` with the same command name, the one that the user's shell would run.
pub fn preferred_command(file: PathBuf) -> PathBuf {
    file
}

/// The name by which a file is run, if it can be.
pub fn command_name(path: &Path) -> Option<&str> {
    let executable = path.metadata().is_ok_and(|file| has_execute_bit(&file));
    path.file_name()?.to_str().filter(|_| executable)
}

pub fn has_execute_bit(file: &Metadata) -> bool {
    file.is_file() && file.mode() & 0o111 != 0
}

/// Lets those who can read a program run it, and only its owner change it.
pub fn make_executable(path: &Path) -> io::Result<()> {
    let mode = path.metadata()?.mode();
    std::fs::set_permissions(path, Permissions::from_mode((mode | (mode & 0o444) >> 2) & !0o022))
}

/// A new file with as much of `mode` as the umask allows.
pub fn create_file(path: &Path, mode: u32) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(mode).open(path)
}

/// Makes a file writable by its owner. Does nothing to another user's file.
pub fn let_owner_write(path: &Path) {
    let _ = path
        .metadata()
        .and_then(|file| std::fs::set_permissions(path, Permissions::from_mode(file.mode() | 0o600)));
}

pub fn command_files(name: &str) -> Vec<String> {
    vec![name.to_owned()]
}

pub fn inode(metadata: &Metadata) -> Option<Inode> {
    let changed = (metadata.ctime(), metadata.ctime_nsec());
    Some(Inode { id: (metadata.dev(), metadata.ino()), links: metadata.nlink(), changed })
}

/// Like [`inode`], but may take a system call.
pub fn inode_at(_path: &Path, metadata: &Metadata) -> Option<Inode> {
    inode(metadata)
}

/// Whether `error` means that another process has the file open.
pub fn is_sharing_violation(_error: &io::Error) -> bool {
    false
}

/// The error names both paths.
pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs_err::rename(from, to)
}

pub fn open_lock_file(options: &mut OpenOptions, path: &Path) -> io::Result<File> {
    options.open(path)
}

/// Unlinks the file before unlocking it, so that the next holder can tell that it was deleted.
pub fn delete_lock_file(_file: File, path: &Path) {
    let _ = std::fs::remove_file(path);
}

/// Swaps two folders in one step.
pub fn exchange(one: &Path, other: &Path) -> io::Result<()> {
    Ok(rustix::fs::renameat_with(CWD, one, CWD, other, rustix::fs::RenameFlags::EXCHANGE)?)
}

/// Sets a file's times to now, which any user who may write it can do.
pub fn touch(path: &Path) -> io::Result<()> {
    let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
    let times = Timestamps { last_access: now, last_modification: now };
    Ok(rustix::fs::utimensat(CWD, path, &times, AtFlags::empty())?)
}

pub fn copy_symlink(from: &Path, to: &Path) -> io::Result<()> {
    symlink(&from.read_link()?, to)
}

pub fn symlink(target: &Path, link: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(target, link)
}

/// Gives `file` the same owner, as far as this user may.
pub fn copy_owner(from: &Metadata, file: &File) {
    let _ = std::os::unix::fs::fchown(file, Some(from.uid()), Some(from.gid()));
}

/// Sets a folder's mode to 0700.
pub fn make_private(folder: &Path) {
    let _ = std::fs::set_permissions(folder, Permissions::from_mode(0o700));
}

/// Moves a descriptor out of the range that shells and tools redirect.
pub fn move_high(file: File) -> File {
    [200, 20]
        .into_iter()
        .find_map(|lowest| rustix::io::fcntl_dupfd_cloexec(&file, lowest).ok())
        .map_or(file, File::from)
}

/// Keeps a descriptor, and so its lock, open across `exec`.
pub fn keep_across_exec(file: &File) {
    let _ = rustix::io::fcntl_setfd(file, rustix::io::FdFlags::empty());
}

/// Takes an exclusive lock on a folder, which lasts while the result is open. Fails with `WouldBlock` if it is taken.
pub fn try_lock_folder(folder: &Path) -> io::Result<File> {
    let file = File::open(folder)?;
    file.try_lock()?;
    Ok(file)
}

/// A new file in `folder` that has no name, so that nothing is left of it if we are killed.
#[cfg(target_os = "linux")]
pub fn unnamed_file(folder: &Path) -> io::Result<File> {
    let file = File::options().write(true).custom_flags(libc::O_TMPFILE).open(folder)?;
    descriptor_path(&file).symlink_metadata().map(|_| file)
}

/// Gives an [`unnamed_file`] its name.
#[cfg(target_os = "linux")]
pub fn name_file(file: &File, name: &Path) -> io::Result<()> {
    Ok(rustix::fs::linkat(CWD, descriptor_path(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
}

#[cfg(target_os = "linux")]
fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file)).into()
}
