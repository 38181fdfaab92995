//! The modes that work on a whole project.

pub mod edit;
pub mod shell;
pub mod sync;
pub mod trust;

use anyhow::Result;

use crate::error::{Hint, Kind};
use crate::project::{self, Project};

/// The project at or above the working folder. If there is none, the error starts with `problem`.
fn require(problem: &str) -> Result<Project> {
    project::find()?.ok_or_else(|| missing(problem))
}

fn missing(problem: &str) -> anyhow::Error {
    Kind::Usage
        .error(format!("{problem}, and there is no {} here or above", project::FILE))
        .hint("`conda-exec --add TOOL` starts a project")
}
