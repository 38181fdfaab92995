//! Starting conda-exec under unusual conditions: on a terminal, without privileges, on a poor file system.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
#[cfg(target_os = "linux")]
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::ptr::null_mut;

use rustix::process::{Pid, Signal};

pub fn signal(child: &Child, signal: Signal) {
    rustix::process::kill_process(Pid::from_child(child), signal).unwrap();
}

/// The side with the keyboard and screen, and the side for a program.
pub fn open_terminal() -> (File, File) {
    let (mut ours, mut theirs) = (0, 0);
    let mut size = libc::winsize { ws_row: 40, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 };
    // SAFETY: the pointers are valid or null, and on success both descriptors are ours alone.
    let (ours, theirs) = unsafe {
        assert_eq!(libc::openpty(&raw mut ours, &raw mut theirs, null_mut(), null_mut(), &raw mut size), 0);
        (File::from_raw_fd(ours), File::from_raw_fd(theirs))
    };
    for end in [&ours, &theirs] {
        rustix::io::fcntl_setfd(end, rustix::io::FdFlags::CLOEXEC).unwrap();
    }
    (ours, theirs)
}

/// Runs with a terminal as stdin and stderr, types `input`, and returns all that the terminal showed.
pub fn on_terminal(mut command: Command, input: &str) -> String {
    let (mut ours, theirs) = open_terminal();
    command.env("TERM", "xterm").stdin(theirs.try_clone().unwrap()).stderr(theirs);
    ours.write_all(input.as_bytes()).unwrap();
    let child = command.spawn().unwrap();
    drop(command);
    let mut shown = Vec::new();
    // Linux ends the reading with an error once the other side has closed.
    let _ = ours.read_to_end(&mut shown);
    child.wait_with_output().unwrap();
    String::from_utf8_lossy(&shown).into_owned()
}

/// Makes permission bits bind even when the tests run as root.
#[cfg_attr(not(target_os = "linux"), expect(unused_mut))]
pub fn unprivileged(mut command: Command) -> Command {
    #[cfg(target_os = "linux")]
    // SAFETY: `prctl` may be called between `fork` and `exec`. It fails harmlessly for other users.
    unsafe {
        const CAP_DAC_OVERRIDE: libc::c_ulong = 1;
        command.pre_exec(|| {
            libc::prctl(libc::PR_CAPBSET_DROP, CAP_DAC_OVERRIDE, 0, 0, 0);
            Ok(())
        })
    };
    command
}

/// Has file locks, hard links and atomic exchange fail, as on some network file systems.
#[cfg(target_os = "linux")]
pub fn on_poor_file_system(mut command: Command) -> Command {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, sock_filter};
    let step = |code: u32, jf, k| sock_filter { code: code as u16, jt: 0, jf, k };
    let mut filter = vec![step(BPF_LD | BPF_W | BPF_ABS, 0, 0)];
    for (call, errno) in [
        (libc::SYS_flock, libc::ENOSYS),
        (libc::SYS_linkat, libc::EPERM),
        (libc::SYS_renameat2, libc::EINVAL),
    ] {
        filter.push(step(BPF_JMP | BPF_JEQ | BPF_K, 1, call as u32));
        filter.push(step(BPF_RET | BPF_K, 0, libc::SECCOMP_RET_ERRNO | errno as u32));
    }
    filter.push(step(BPF_RET | BPF_K, 0, libc::SECCOMP_RET_ALLOW));
    // SAFETY: `prctl` may be called between `fork` and `exec`, and the filter outlives the call.
    unsafe {
        command.pre_exec(move || {
            let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
            match libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program) {
                0 => Ok(()),
                _ => Err(std::io::Error::last_os_error()),
            }
        })
    };
    command
}
