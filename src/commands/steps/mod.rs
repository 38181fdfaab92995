//! The steps between a request and its environment.

pub mod allowed;
pub mod build;
pub mod cached;
pub mod dry_run;
pub mod project_lock;
pub mod recipes;
pub mod relock;
pub mod workshop;
