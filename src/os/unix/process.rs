//! Starting processes.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;
use std::time::Duration;

use rustix::process::Pid;

use super::signals::{self, Signals};

/// Becomes the command. Returns only if it cannot be started.
pub fn exec(mut command: Command) -> io::Result<i32> {
    keep_sigpipe(&mut command);
    Err(command.exec())
}

/// Runs the command as a child that gets our signals, and returns its exit status.
pub fn spawn_and_wait(mut command: Command) -> io::Result<i32> {
    keep_sigpipe(&mut command);
    let signals = Signals::hold();
    let mut child = command.spawn()?;
    signals.forward_to(child.id());
    let status = child.wait()?;
    if let Some(signal) = status.signal() {
        signals::note_fatal(signal);
    }
    Ok(status.code().unwrap_or(1))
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

/// Makes a helper die with us, so that it cannot write into the next builder's prefix.
pub fn tie_to_us(command: &mut Command) {
    let prepare = || {
        signals::set_handler(libc::SIGXFSZ, libc::SIG_DFL);
        #[cfg(target_os = "linux")]
        rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;
        Ok(())
    };
    // SAFETY: `sigaction` and `prctl` may be called between `fork` and `exec`.
    unsafe { command.pre_exec(prepare) };
}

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

/// Occupies closed standard streams until `exec`, so that no file of ours is taken for one.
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

pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

/// `None` where the system cannot tell.
pub fn process_exists(id: u32) -> Option<bool> {
    let process = Pid::from_raw(i32::try_from(id).ok()?)?;
    Some(rustix::process::test_kill_process(process) != Err(rustix::io::Errno::SRCH))
}
