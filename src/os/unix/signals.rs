//! Signals: recorded during a build so that it can clean up, and forwarded while we wait for a tool.

use std::ffi::{c_int, c_void};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use libc::{
    SIG_DFL, SIG_IGN, SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ, sighandler_t,
};
use rustix::fs::{Mode, OFlags};

static RECEIVED: AtomicI32 = AtomicI32::new(0);
static CHILD: AtomicI32 = AtomicI32::new(0);

/// Installed signal handlers. The previous ones are restored on drop.
pub struct Signals(Vec<(c_int, sighandler_t)>);

impl Signals {
    /// Turns a request to stop into [`interrupted`], and a failed write into an error.
    pub fn catch() -> Self {
        let mut signals = Self::handle(&[SIGINT, SIGTERM, SIGHUP]);
        signals.0.extend([SIGPIPE, SIGXFSZ].map(|signal| (signal, set_handler(signal, SIG_IGN))));
        signals
    }

    /// Holds signals for the child that [`Self::forward_to`] will name.
    pub(super) fn hold() -> Self {
        Self::handle(&[SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2])
    }

    pub(super) fn forward_to(&self, child: u32) {
        CHILD.store(child.cast_signed(), SeqCst);
        let held = RECEIVED.swap(0, SeqCst);
        if held != 0 {
            send(child.cast_signed(), held);
        }
    }

    fn handle(signals: &[c_int]) -> Self {
        let handler = on_signal as *const () as sighandler_t;
        // A signal that the caller ignores, as `nohup` does, stays ignored.
        let heeded = signals.iter().filter(|&&signal| !is_ignored(signal));
        Self(heeded.map(|&signal| (signal, set_handler(signal, handler))).collect())
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        CHILD.store(0, SeqCst);
        for &(signal, previous) in &self.0 {
            set_handler(signal, previous);
        }
    }
}

pub fn interrupted() -> bool {
    RECEIVED.load(SeqCst) != 0
}

/// Makes [`die_if_interrupted`] raise the signal that killed a tool.
pub(super) fn note_fatal(signal: c_int) {
    RECEIVED.store(signal, SeqCst);
}

/// Raises the recorded signal, if any, so that a calling shell stops its loop too.
pub fn die_if_interrupted() {
    let signal = RECEIVED.load(SeqCst);
    if signal != 0 {
        set_handler(signal, SIG_DFL);
        send(std::process::id().cast_signed(), signal);
        std::process::exit(128 + signal);
    }
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid `siginfo_t` to an `SA_SIGINFO` handler.
    let sender = unsafe { (*info).si_pid() };
    match CHILD.load(SeqCst) {
        0 => RECEIVED.store(signal, SeqCst),
        // The terminal signals the child directly.
        _ if is_from_terminal(signal, sender) => {}
        child => send(child, signal),
    }
}

/// Linux names no sender for a terminal's signals. macOS names the program that passed the key on,
/// such as Terminal or sshd, which is outside our session.
fn is_from_terminal(signal: c_int, sender: libc::pid_t) -> bool {
    let may_be_typed = cfg!(target_os = "macos") && matches!(signal, SIGINT | SIGQUIT);
    // SAFETY: `getsid` takes no pointers and is a plain system call.
    sender == 0 || (may_be_typed && unsafe { libc::getsid(sender) != libc::getsid(0) } && is_in_foreground())
}

fn is_in_foreground() -> bool {
    let Ok(terminal) = rustix::fs::open(c"/dev/tty", OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty()) else {
        return false;
    };
    // SAFETY: these take no pointers and may be called in a signal handler.
    unsafe { libc::tcgetpgrp(terminal.as_raw_fd()) == libc::getpgrp() }
}

fn send(process: libc::pid_t, signal: c_int) {
    // SAFETY: `kill` takes no pointers and may be called in a signal handler.
    unsafe { libc::kill(process, signal) };
}

pub(super) fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeroes are a valid `sigaction`, and without a new action this only reads.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current);
        current.sa_sigaction == SIG_IGN
    }
}

/// Returns the previous handler.
pub(super) fn set_handler(signal: c_int, handler: sighandler_t) -> sighandler_t {
    // macOS allows this flag only with a function.
    let details = if matches!(handler, SIG_DFL | SIG_IGN) { 0 } else { libc::SA_SIGINFO };
    // SAFETY: all zeroes are a valid `sigaction`, and `on_signal` uses only atomics and system calls.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        let mut previous = action;
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_RESTART | details;
        libc::sigaction(signal, &action, &mut previous);
        previous.sa_sigaction
    }
}
