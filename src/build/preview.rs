//! `--dry-run`. The field names are its JSON.

use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use super::{Builder, pypi};
use crate::config::channels;
use crate::lock::PypiPackage;
use crate::request::{Request, Source};
use crate::secret;

#[derive(Serialize)]
pub struct Preview {
    pub tool: String,
    pub key: String,
    pub prefix: PathBuf,
    pub packages: Vec<PlannedPackage>,
    /// Exact, or else the requirements where there is no uv or Python to resolve them with.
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

impl Builder<'_> {
    pub fn preview(&self, request: &Request) -> Result<Preview> {
        let mut plan = self.plan(request)?;
        let planned = plan.conda.iter().map(|record| PlannedPackage {
            name: record.package_record.name.as_normalized().into(),
            version: record.package_record.version.to_string(),
            build: record.package_record.build.to_string(),
            channel: channels::label(record.channel.as_deref().unwrap_or_default()).into(),
            subdir: record.package_record.subdir.clone(),
            url: record.url.to_string(),
            size_bytes: record.package_record.size,
            cached: self.home.has_package(record),
        });
        let mut packages: Vec<_> = planned.collect();
        packages.sort_by(|a, b| a.name.cmp(&b.name));

        // After the above, because resolving downloads the conda packages.
        let is_settled = !matches!(request.source, Source::Solve) || request.pypi.is_empty();
        let pypi = if is_settled || pypi::preview(self, request, &mut plan)? {
            plan.pypi.iter().map(pinned).collect()
        } else {
            request.pypi.iter().map(|requirement| secret::strip(requirement)).collect()
        };
        // A PyPI package may have taken the place of one of conda's.
        packages.retain(|package| plan.conda.iter().any(|record| record.url.as_str() == package.url));

        let key = self.home.find_own(request)?.key().clone();
        Ok(Preview {
            tool: key.tool().into(),
            key: key.to_string(),
            prefix: self.home.prefix(&key),
            download_bytes: packages
                .iter()
                .filter(|package| !package.cached)
                .filter_map(|package| package.size_bytes)
                .sum(),
            packages,
            pypi,
        })
    }
}

fn pinned(package: &PypiPackage) -> String {
    match package.version.as_str() {
        "" => format!("{} @ {}", package.name, package.url),
        version => format!("{}=={version}", package.name),
    }
}
