//! Windows. The Unix modules document what each name is for.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs::{File, Metadata};
use std::io;
use std::os::windows::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;
use rattler_shell::activation::{ActivationVariables, Activator, PathModificationBehavior};
use rattler_shell::shell::CmdExe;

use super::Inode;

pub const COMMAND_FOLDERS: &[&str] =
    &["", "Library\\mingw-w64\\bin", "Library\\usr\\bin", "Library\\bin", "Scripts", "bin"];
pub const SYSTEM_CONFIG_FOLDERS: &[&str] = &["C:\\ProgramData\\conda"];
/// `python3` is usually the Microsoft Store's stub here.
pub const SYSTEM_PYTHON: &str = "py";
pub const DEFAULT_PATH: &str = "C:\\Windows\\System32";
pub const HOOK_EXTENSION: &str = "bat";

const COMMAND_EXTENSIONS: [&str; 3] = ["exe", "bat", "cmd"];
const STATUS_CONTROL_C_EXIT: i32 = 0xC000_013A_u32.cast_signed();
const DETACHED_PROCESS: u32 = 0x8;
const STANDARD_HANDLES: [i32; 3] = [-10, -11, -12];
const HANDLE_FLAG_INHERIT: u32 = 1;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

type Handler = extern "system" fn(u32) -> i32;

// SAFETY: these are kernel32's signatures, and none of them reads memory through an argument.
unsafe extern "system" {
    safe fn SetConsoleCtrlHandler(handler: Handler, add: i32) -> i32;
    safe fn GetStdHandle(which: i32) -> isize;
    safe fn SetHandleInformation(handle: isize, mask: u32, flags: u32) -> i32;
}

extern "system" fn on_control_event(_event: u32) -> i32 {
    INTERRUPTED.store(true, SeqCst);
    1
}

pub struct Signals(());

impl Signals {
    pub fn catch() -> Self {
        SetConsoleCtrlHandler(on_control_event, 1);
        Self(())
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        SetConsoleCtrlHandler(on_control_event, 0);
    }
}

pub fn interrupted() -> bool {
    INTERRUPTED.load(SeqCst)
}

pub fn die_if_interrupted() {
    if interrupted() {
        std::process::exit(STATUS_CONTROL_C_EXIT);
    }
}

pub fn exec(command: Command) -> io::Result<i32> {
    spawn_and_wait(command)
}

/// The console sends Ctrl-C to the tool too, so we only have to outlive it.
pub fn spawn_and_wait(mut command: Command) -> io::Result<i32> {
    let _signals = Signals::catch();
    let status = command.status()?;
    INTERRUPTED.store(false, SeqCst);
    Ok(status.code().unwrap_or(1))
}

pub fn tie_to_us(_command: &mut Command) {}

pub fn spawn_detached(mut command: Command) -> io::Result<()> {
    // Otherwise it would hold the caller's pipes. `Command` gives the tool copies of its own.
    for stream in STANDARD_HANDLES {
        SetHandleInformation(GetStdHandle(stream), HANDLE_FLAG_INHERIT, 0);
    }
    command.current_dir(std::env::temp_dir()).creation_flags(DETACHED_PROCESS).spawn().map(drop)
}

pub fn enter_background(limit: Duration) {
    std::thread::spawn(move || {
        std::thread::sleep(limit);
        std::process::exit(1)
    });
}

pub fn reserve_standard_streams() {}

pub fn host_name() -> String {
    std::env::var("COMPUTERNAME").unwrap_or_default()
}

pub fn process_exists(_id: u32) -> Option<bool> {
    None
}

pub fn python_config_folders() -> (Vec<PathBuf>, Option<PathBuf>) {
    (vec![crate::vars::PROGRAMDATA.path().unwrap_or_else(|| "C:\\ProgramData".into())], dirs::config_dir())
}

pub fn pip_config_files() -> (Vec<PathBuf>, Vec<PathBuf>) {
    let (system, user) = python_config_folders();
    let file = |folder: PathBuf| folder.join("pip").join("pip.ini");
    (system.into_iter().map(file).collect(), user.into_iter().chain(dirs::home_dir()).map(file).collect())
}

pub fn default_home() -> Option<PathBuf> {
    let usual = dirs::home_dir()?.join(".conda").join("exec");
    if usual.exists() { Some(usual) } else { Some(dirs::data_local_dir()?.join("conda\\conda\\exec")) }
}

pub fn anaconda_token_folder() -> Option<PathBuf> {
    Some(dirs::data_local_dir()?.join("ContinuumIO\\binstar"))
}

pub fn has_user_site(_site_packages: &str) -> bool {
    let base = crate::vars::PYTHONUSERBASE.path().or_else(|| Some(dirs::config_dir()?.join("Python")));
    base.is_some_and(|base| base.exists())
}

pub fn command_name(path: &Path) -> Option<&str> {
    let extension = path.extension()?;
    let runnable = COMMAND_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known));
    path.file_stem()?.to_str().filter(|_| runnable && path.is_file())
}

pub fn has_execute_bit(_file: &Metadata) -> bool {
    false
}

pub fn make_executable(_path: &Path) -> io::Result<()> {
    Ok(())
}

pub fn create_file(path: &Path, _mode: u32) -> io::Result<File> {
    File::create_new(path)
}

pub fn let_owner_write(path: &Path) {
    if let Ok(mut permissions) = path.metadata().map(|file| file.permissions()) {
        // The lint is about Unix, where this would let everyone write.
        #[allow(clippy::permissions_set_readonly_false)]
        permissions.set_readonly(false);
        let _ = std::fs::set_permissions(path, permissions);
    }
}

/// Only asked when linking for another system.
pub fn longest_shebang() -> usize {
    127
}

pub fn command_files(name: &str) -> Vec<String> {
    COMMAND_EXTENSIONS.map(|extension| format!("{name}.{extension}")).into()
}

pub fn inode(_metadata: &Metadata) -> Option<Inode> {
    None
}

pub fn exchange(_one: &Path, _other: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

pub fn touch(path: &Path) -> io::Result<()> {
    File::options().write(true).open(path)?.set_modified(SystemTime::now())
}

pub fn copy_symlink(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::copy(from, to).map(drop)
}

pub fn copy_owner(_from: &Metadata, _file: &File) {}

pub fn make_private(_folder: &Path) {}

pub fn move_high(file: File) -> File {
    file
}

/// We stay alive beside the tool, and so does the lock.
pub fn keep_across_exec(_file: &File) {}

/// Runs the hooks in `cmd.exe`, and gives `command` the variables that they set.
pub fn with_hooks(
    mut command: Command,
    prefix: &Path,
    _hooks: &[PathBuf],
    restored: &[(String, Option<OsString>)],
) -> Result<Command> {
    let activator = Activator::from_path(prefix, CmdExe, Subdir::Win64)?;
    let variables = ActivationVariables {
        conda_prefix: None,
        path: None,
        path_modification_behavior: PathModificationBehavior::Prepend,
        current_env: HashMap::new(),
    };
    let given: HashMap<&OsStr, &OsStr> =
        command.get_envs().filter_map(|(name, value)| Some((name, value?))).collect();
    let changed = activator.run_activation(variables, Some(given)).context("an activation script failed")?;
    command.envs(changed);
    for (name, value) in restored {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    Ok(command)
}

pub fn link_script(package: &str, action: &str) -> PathBuf {
    format!("Scripts\\.{package}-{action}.bat").into()
}

pub fn script_command(script: &Path) -> Command {
    Command::new(script)
}
