//! Recipes: telling whether one has changed, having rattler-build build it, and choosing among its outputs.

mod builder;
pub mod channels;
mod copy;
mod digest;
mod inputs;
pub mod outputs;

pub use builder::{BuildRequest, Builder, OLDEST, PROGRAM};
pub use digest::Contents;
