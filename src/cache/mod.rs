//! The cache folder, called the home. No other module knows its paths.

pub mod beneath;
pub mod bytecode;
pub mod clean;
mod disk;
pub mod dist_info;
pub mod executables;
pub mod gc_roots;
pub mod hardlink_guard;
mod home;
pub mod inventory;
pub mod listings;
mod locks;
pub mod log;
pub mod lookup;
pub mod origins;
mod owner;
pub mod package_info;
mod package_paths;
pub mod recipe_cache;
pub mod scripts;
mod slot;
pub mod stamp;
pub mod store;
mod stored_package;
mod temp_dir;
pub mod verify;

pub use disk::{Files, copy_contained_symlink};
pub use home::Home;
pub use locks::SharedLock;
pub use lookup::{Environment, Lookup};
pub use recipe_cache::RecipeCache;
pub use slot::BuildSlot;
pub use store::Store;
pub use temp_dir::TempDir;
