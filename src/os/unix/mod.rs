//! Linux and macOS.

mod files;
mod hooks;
mod process;
mod signals;

pub use files::*;
pub use hooks::*;
pub use process::*;
pub use signals::*;
