//! Windows. The Unix modules document the names that both have.

mod batch;
mod commands;
mod disk;
mod files;
mod folders;
mod hooks;
mod process;
mod sharing;
mod signals;

pub use batch::startable;
pub use commands::*;
pub use disk::*;
pub use files::*;
pub use folders::*;
pub use hooks::*;
pub use process::*;
pub use sharing::*;
pub use signals::*;
