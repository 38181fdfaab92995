//! What a dry run prints. The field names are its JSON.

use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use super::table::{size, table};
use super::{Format, print, print_json};
use crate::text::count;

#[derive(Serialize)]
pub struct Preview {
    pub tool: String,
    pub key: String,
    pub prefix: PathBuf,
    pub packages: Vec<PlannedPackage>,
    /// Exact versions, or just the requirements if there is no uv or Python to resolve them with.
    pub pypi: Vec<String>,
    pub download_bytes: u64,
}

#[derive(Serialize)]
pub struct PlannedPackage {
    pub name: String,
    pub version: String,
    pub build: String,
    pub channel: String,
    pub subdir: String,
    pub url: String,
    pub size_bytes: Option<u64>,
    pub cached: bool,
}

pub fn show(preview: &Preview, format: Format) -> Result<()> {
    if format == Format::Json {
        return print_json(preview);
    }
    let rows = preview.packages.iter().map(|package| {
        let download = if package.cached {
            "cached".into()
        } else {
            package.size_bytes.map_or_else(|| "?".into(), size)
        };
        [
            package.name.clone(),
            package.version.clone(),
            package.build.clone(),
            package.channel.clone(),
            download,
        ]
    });
    let mut text = table(["PACKAGE", "VERSION", "BUILD", "CHANNEL", "DOWNLOAD"], rows);
    if !preview.pypi.is_empty() {
        text += &format!("From PyPI: {}\n", preview.pypi.join(", "));
    }
    text += &format!(
        "{} for {}, {} to download\n",
        count(preview.packages.len(), "package"),
        preview.key,
        size(preview.download_bytes)
    );
    print(&text)
}
