//! What a script's tables add up to.

use anyhow::{Result, anyhow};

use crate::request::{UvSettings, spec};

/// What all the tables together ask for on one platform.
pub struct Dependencies {
    pub conda: Vec<String>,
    pub pypi: Vec<String>,
    pub uv: UvSettings,
}

/// Channels and archives need the configuration, and are checked when the request is made.
pub(super) fn check_spec(text: &str) -> Result<()> {
    if !text.contains("::") && !text.contains('@') && !spec::is_archive(text) {
        spec::parse_matcher(text).map_err(|error| anyhow!("bad package spec `{text}`: {error}"))?;
    }
    Ok(())
}
