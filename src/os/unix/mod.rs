//! Linux and macOS.

mod disk;
mod files;
mod hooks;
mod process;
mod signals;

pub use disk::*;
pub use files::*;
pub use hooks::*;
pub use process::*;
pub use signals::*;
