//! One subdir's index in whichever form it comes, read one package at a time.
//!
//! rattler's strict readers go first. Only where one fails is the same content read again, as
//! leniently as conda reads it, so a clean index pays nothing for the odd ones.

mod forms;
mod json;
mod lenient;
mod location;
mod passed_over;
mod reader;
mod records;
mod shards;

pub use forms::{IndexOptions, Opener};
pub use passed_over::{UnreadableRecord, explain_failure, warn_of_better};
pub use reader::Index;
