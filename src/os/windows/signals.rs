//! Ctrl-C, which the console sends to every process that is attached to it.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use windows_sys::Win32::Foundation::{FALSE, STATUS_CONTROL_C_EXIT, TRUE};
use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};
use windows_sys::core::BOOL;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

type Handler = extern "system" fn(u32) -> BOOL;

extern "system" fn note(event: u32) -> BOOL {
    INTERRUPTED.store(true, SeqCst);
    outlive(event)
}

extern "system" fn outlive(event: u32) -> BOOL {
    if matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT) {
        return TRUE;
    }
    // The console is closing. Returning would end us, and the tool with us, before its time is up.
    loop {
        std::thread::park();
    }
}

pub struct Signals(Handler);

impl Signals {
    pub fn catch() -> Self {
        Self::handle(note)
    }

    /// Survives Ctrl-C, so that the tool decides what it means. Uses a handler, since children
    /// would inherit ignoring it.
    pub(super) fn leave_to_tool() -> Self {
        Self::handle(outlive)
    }

    fn handle(handler: Handler) -> Self {
        // SAFETY: the handler lives as long as the process.
        unsafe { SetConsoleCtrlHandler(Some(handler), TRUE) };
        Self(handler)
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        // SAFETY: the pointer is only compared.
        unsafe { SetConsoleCtrlHandler(Some(self.0), FALSE) };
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
