//! Linux and macOS.

mod files;
mod hooks;
mod process;
mod signals;

pub use files::*;
pub use hooks::*;
pub use process::*;
pub use signals::*;

/// The C runtime's entry point, in place of Rust's.
///
/// Rust's start-up code ignores SIGPIPE and opens `/dev/null` over closed standard streams.
/// The tool has to inherit both as the caller left them.
#[cfg(all(own_entry_point, not(test)))]
// SAFETY: the crate is `no_main`, so this is the only symbol of that name.
#[unsafe(no_mangle)]
extern "C" fn main() -> std::ffi::c_int {
    crate::main();
    0
}
