//! Starting processes.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;
use std::sync::OnceLock;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, setrlimit};

use super::signals::{self, Signals};

/// Below the 10,240 that macOS takes at most.
const WANTED_OPEN_FILES: u64 = 4096;

static CALLERS_FILE_LIMIT: OnceLock<Rlimit> = OnceLock::new();

/// Replaces this process with the command. Returns only if it cannot be started.
pub fn exec(mut command: Command) -> io::Result<i32> {
    keep_sigpipe(&mut command);
    keep_file_limit(&mut command);
    Err(command.exec())
}

/// Runs the command as a child that gets our signals, and returns its exit status.
pub fn spawn_and_wait(mut command: Command) -> io::Result<i32> {
    keep_sigpipe(&mut command);
    keep_file_limit(&mut command);
    let signals = Signals::hold();
    let mut child = command.spawn()?;
    signals.forward_to(child.id());
    let status = child.wait()?;
    if let Some(signal) = status.signal() {
        signals::note_fatal(signal);
    }
    Ok(status.code().unwrap_or(1))
}

/// Wraps the command in an interpreter if the system needs one, as for batch files. Redirections are lost, so
/// call this before setting any.
pub fn startable(command: Command) -> io::Result<Command> {
    Ok(command)
}

/// `Command` resets SIGPIPE, whereas a direct run inherits it.
fn keep_sigpipe(command: &mut Command) {
    if cfg!(own_entry_point) && signals::is_ignored(libc::SIGPIPE) {
        let ignore = || {
            signals::set_handler(libc::SIGPIPE, libc::SIG_IGN);
            Ok(())
        };
        // SAFETY: `sigaction` may be called between `fork` and `exec`.
        unsafe { command.pre_exec(ignore) };
    }
}

/// Makes room for connections to many servers: macOS starts programs with a limit of 256 open files.
pub fn allow_many_open_files() {
    let limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.map_or(WANTED_OPEN_FILES, |most| most.min(WANTED_OPEN_FILES));
    if limit.current.is_some_and(|current| current < wanted)
        && setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit }).is_ok()
    {
        let _ = CALLERS_FILE_LIMIT.set(limit);
    }
}

fn keep_file_limit(command: &mut Command) {
    if let Some(&limit) = CALLERS_FILE_LIMIT.get() {
        // SAFETY: `setrlimit` may be called between `fork` and `exec`.
        unsafe { command.pre_exec(move || Ok(setrlimit(Resource::Nofile, limit)?)) };
    }
}

/// On Linux, makes a helper die with us, so that it cannot write into the next builder's prefix.
pub fn kill_with_parent(command: &mut Command) {
    let prepare = || {
        signals::set_handler(libc::SIGXFSZ, libc::SIG_DFL);
        #[cfg(target_os = "linux")]
        rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
        Ok(())
    };
    // SAFETY: `sigaction` and `prctl` may be called between `fork` and `exec`.
    unsafe { command.pre_exec(prepare) };
}

/// A no-op on Unix. The helper lowers its own priority, since doing that for it would need a `fork`.
pub fn hide_console(_command: &mut Command, _is_low_priority: bool) {}

/// Starts a process that is neither our child nor in our session.
pub fn spawn_detached(mut command: Command) -> io::Result<()> {
    // SAFETY: `fork`, `_exit` and `setsid` may be called between `fork` and `exec`.
    unsafe {
        command.pre_exec(|| match libc::fork() {
            -1 => Err(io::Error::last_os_error()),
            0 => Ok(rustix::process::setsid().map(drop)?),
            _ => libc::_exit(0),
        })
    };
    command.current_dir("/").spawn()?.wait().map(drop)
}

/// Makes a detached process harmless: no inherited descriptors, low priority, a time limit.
/// To be called before it opens anything.
pub fn enter_background(limit: Duration) {
    let names = std::fs::read_dir("/dev/fd").into_iter().flatten().flatten();
    let open: Vec<RawFd> = names.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    for descriptor in open.into_iter().filter(|&descriptor| descriptor > 2) {
        // SAFETY: nothing in this process owns a descriptor yet.
        unsafe { libc::close(descriptor) };
    }
    let _ = rustix::process::nice(10);
    signals::set_handler(libc::SIGALRM, libc::SIG_DFL);
    // SAFETY: `alarm` takes no pointers.
    unsafe { libc::alarm(limit.as_secs() as libc::c_uint) };
}

/// Opens `/dev/null` on closed standard streams until `exec`, so that no file of ours gets descriptor 0 to 2.
pub fn reserve_standard_streams() {
    while let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
        if null.as_raw_fd() > 2 {
            break;
        }
        std::mem::forget(null);
    }
}

/// How much of a script's first line the kernel reads.
pub fn longest_shebang() -> usize {
    let system = rustix::system::uname();
    let release = system.release().to_string_lossy();
    let version: Vec<u32> = release.split('.').take(2).map_while(|number| number.parse().ok()).collect();
    if cfg!(target_os = "macos") || version[..] >= [5, 1][..] { 255 } else { 127 }
}

/// Whether this is a program for Intel Macs that Rosetta runs on Apple silicon.
#[cfg(target_os = "macos")]
pub fn is_under_rosetta() -> bool {
    let (mut answer, mut size): (libc::c_int, _) = (0, size_of::<libc::c_int>());
    let name = c"sysctl.proc_translated".as_ptr();
    cfg!(target_arch = "x86_64")
        // SAFETY: `size` is the room at `answer`, and nothing is set.
        && unsafe { libc::sysctlbyname(name, (&raw mut answer).cast(), &mut size, std::ptr::null_mut(), 0) } == 0
        && answer == 1
}

pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// `None` where the system cannot tell.
pub fn process_exists(id: u32) -> Option<bool> {
    let process = Pid::from_raw(i32::try_from(id).ok()?)?;
    Some(rustix::process::test_kill_process(process) != Err(rustix::io::Errno::SRCH))
}

pub fn users_shell() -> std::ffi::OsString {
    crate::vars::SHELL.get().unwrap_or_else(|| "/bin/sh".into())
}
