//! From a plan's conda packages to the files of a prefix.

pub mod bytecode;
pub mod describe;
mod link;
pub mod post_link;

use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_conda_types::PrefixRecord;

use crate::cache::shield::{Shield, Writes};
use crate::fetch::Fetcher;
pub use link::{link, python_info};

/// Runs a step that can write to the packages' files, and returns those that it changed.
pub fn shielded(
    fetcher: &Fetcher,
    prefix: &Path,
    records: &[PrefixRecord],
    writes: Writes,
    step: impl FnOnce() -> Result<()>,
) -> Result<Vec<PathBuf>> {
    let shield = Shield::raise(prefix, records, writes)?;
    let outcome = step();
    let changed = shield.lower(|record| fetcher.pristine(record))?;
    outcome.map(|()| changed)
}
