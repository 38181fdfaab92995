//! The steps from a request to a new environment or lock. None of them calls back into `commands/`.

pub mod allowed;
mod baseline;
pub mod build;
pub mod cached;
mod context;
mod gone;
mod helpers;
pub mod lock;
pub mod locked;
pub mod locked_channels;
mod own_commands;
mod plans;
pub mod preview;
mod python;
pub mod recipes;
mod relock;
pub mod setup;
mod targets;
pub mod user_files;

pub use context::{InstallContext, LazyInstallContext};
pub use plans::newest_plan;
