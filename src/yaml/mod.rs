//! YAML, on the events of saphyr's parser: conda gives meaning to comments, and errors need lines.

mod node;
mod read;
mod typed;
mod write;

use anyhow::Result;
use serde::Serialize;

pub use node::{Mark, Node, Origin, Value};
pub use read::parse;
pub use write::{Quotes, write};

pub fn to_string(value: &impl Serialize) -> Result<String> {
    // JSON is YAML, and keeps the order of a struct's fields.
    Ok(write(&parse(&serde_json::to_string_pretty(value)?, "JSON")?, Quotes::Fewest))
}
