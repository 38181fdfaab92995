//! Signals: noted during a build so that it can clean up, passed on while we wait for a tool.

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

use libc::{
    SIG_DFL, SIG_IGN, SIGHUP, SIGINT, SIGPIPE, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGXFSZ, sighandler_t,
};

static RECEIVED: AtomicI32 = AtomicI32::new(0);
static CHILD: AtomicI32 = AtomicI32::new(0);

/// Changed signal handling, put back as it was on drop.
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

/// Has [`die_if_interrupted`] end us with the signal that ended a tool.
pub(super) fn note_fatal(signal: c_int) {
    RECEIVED.store(signal, SeqCst);
}

/// Dies of the signal that was noted, so that a calling shell stops its loop too.
pub fn die_if_interrupted() {
    let signal = RECEIVED.load(SeqCst);
    if signal != 0 {
        set_handler(signal, SIG_DFL);
        send(std::process::id().cast_signed(), signal);
        std::process::exit(128 + signal);
    }
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    match CHILD.load(SeqCst) {
        0 => RECEIVED.store(signal, SeqCst),
        // The terminal's signals have no sender, and reach the child without us.
        // SAFETY: the kernel passes a valid `siginfo_t` to an `SA_SIGINFO` handler.
        child if unsafe { (*info).si_pid() } != 0 => send(child, signal),
        _ => {}
    }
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
    // SAFETY: all zeroes are a valid `sigaction`, and `on_signal` uses only atomics and `kill`.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        let mut previous = action;
        action.sa_sigaction = handler;
        action.sa_flags = libc::SA_RESTART | libc::SA_SIGINFO;
        libc::sigaction(signal, &action, &mut previous);
        previous.sa_sigaction
    }
}
