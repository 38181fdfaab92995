//! From a plan's conda packages to the files of a prefix.

pub mod bytecode;
pub mod describe;
mod link;
pub mod post_link;
pub mod setup;

use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_conda_types::{PrefixRecord, RepoDataRecord};

use crate::cache::TempDir;
use crate::cache::hardlink_guard::{HardlinkGuard, Writes};
pub use link::entry_points::declared as entry_points;
pub use link::link;

/// Runs a step that may write to the packages' files, and returns the paths that it changed. `extract` gives
/// a package's original files.
pub fn with_hardlink_guard(
    extract: impl Fn(&RepoDataRecord) -> Result<TempDir>,
    prefix: &Path,
    records: &[PrefixRecord],
    writes: Writes,
    step: impl FnOnce() -> Result<()>,
) -> Result<Vec<PathBuf>> {
    let guard = HardlinkGuard::new(prefix, records, writes)?;
    let outcome = step();
    let changed = guard.finish(extract)?;
    outcome.map(|()| changed)
}
