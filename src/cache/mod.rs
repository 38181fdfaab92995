//! The home: the only module that knows its paths.

mod access;
pub mod bytecode;
pub mod clean;
mod disk;
pub mod dist_info;
pub mod executables;
pub mod hardlink_guard;
mod home;
pub mod inventory;
pub mod kept;
pub mod listings;
pub mod log;
pub mod lookup;
mod owner;
mod package_paths;
mod scratch;
pub mod scripts;
mod slot;
pub mod stamp;
pub mod store;
pub mod verify;
pub mod workbench;

pub use access::{Lease, Turn, wait_for_turn};
pub use disk::Files;
pub use home::Home;
pub use lookup::{Environment, Lookup};
pub use scratch::Scratch;
pub use slot::Slot;
pub use store::Store;
pub use workbench::Workbench;
