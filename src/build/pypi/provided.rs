//! The Python distributions that conda packages provide, which uv must neither fetch nor replace.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Result, anyhow};
use rattler_conda_types::{PrefixRecord, RepoDataRecord};
use zip::write::SimpleFileOptions;

use crate::build::Builder;
use crate::cache::verify::{self, Depth};
use crate::error::Hint;
use crate::text;

pub struct Distribution {
    /// Normalized.
    pub name: String,
    pub version: String,
    /// The metadata lines about its extras.
    extras: String,
}

/// PEP 503's form of a project's name.
pub fn normalize(name: &str) -> String {
    name.to_lowercase().split(['-', '_', '.']).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("-")
}

pub fn conda_distributions_in(prefix: &Path, records: &[PrefixRecord]) -> Vec<Distribution> {
    records
        .iter()
        .flat_map(|record| &record.files)
        .filter_map(|file| Distribution::read(prefix, file))
        .collect()
}

/// Fails if a PyPI package of another name has overwritten one of conda's files.
pub fn check_untouched(prefix: &Path, records: &[PrefixRecord], since: SystemTime) -> Result<()> {
    for record in records {
        let mut files = record.paths_data.paths.iter();
        if let Some(file) =
            files.find(|file| verify::entry_damage(prefix, file, Depth::ChangedSince(since)).is_some())
        {
            let (path, name) = (file.relative_path.display(), record.name().as_normalized());
            let error = anyhow!(
                "the PyPI dependencies would replace {path}, which the conda package {name} installs"
            );
            return Err(error.hint("take that package from one of the two, not from both"));
        }
    }
    Ok(())
}

impl Builder<'_> {
    /// The same for packages that cannot be installed here. Only their files can tell.
    pub(super) fn conda_distributions_of(&self, packages: &[RepoDataRecord]) -> Result<Vec<Distribution>> {
        let needs_python = |record: &&RepoDataRecord| {
            record
                .package_record
                .depends
                .iter()
                .any(|spec| spec.split([' ', '>', '<', '=', '[']).next() == Some("python"))
        };
        let candidates: Vec<_> = packages.iter().filter(needs_python).cloned().collect();
        let found = self.for_each_fetched(&candidates, false, |fetched| {
            let files = fetched.paths.paths.iter();
            Ok(files
                .filter_map(|entry| Distribution::read(&fetched.stored.path, &entry.relative_path))
                .collect::<Vec<_>>())
        })?;
        Ok(found.into_iter().flatten().collect())
    }
}

impl Distribution {
    /// Reads `file` if it is the metadata of something directly in `site-packages`.
    fn read(root: &Path, file: &Path) -> Option<Self> {
        let is_info = |path: &Path| {
            path.extension().is_some_and(|end| end == "dist-info" || end == "egg-info")
                && path.parent().is_some_and(|parent| parent.ends_with("site-packages"))
        };
        let is_metadata =
            (file.ends_with("METADATA") || file.ends_with("PKG-INFO")) && is_info(file.parent()?);
        if !is_metadata && !is_info(file) {
            return None;
        }
        let content = text::decode(&std::fs::read(root.join(file)).ok()?);
        let headers = || content.lines().take_while(|line| !line.is_empty());
        let field = |name: &str| headers().find_map(|line| line.strip_prefix(name)).map(str::trim);
        // conda has installed what it always needs. An extra's needs are still uv's to add.
        let is_extra = |line: &&str| {
            line.starts_with("Provides-Extra:")
                || (line.starts_with("Requires-Dist:")
                    && line.split_once(';').is_some_and(|(_, marker)| marker.contains("extra")))
        };
        let name = normalize(field("Name:")?);
        let version = field("Version:")?.parse::<pep440_rs::Version>().ok()?.to_string();
        let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
        is_plain.then(|| Self {
            name,
            version,
            extras: headers().filter(is_extra).map(|line| format!("{line}\n")).collect(),
        })
    }

    /// Writes an empty wheel with this name and version, for uv to resolve against in its place.
    pub fn write_stand_in(&self, folder: &Path) -> Result<PathBuf> {
        let stem = format!("{}-{}", self.name.replace('-', "_"), self.version);
        let path = folder.join(format!("{stem}-py3-none-any.whl"));
        let mut wheel = zip::ZipWriter::new(fs_err::File::create(&path)?);
        let metadata =
            format!("Metadata-Version: 2.1\nName: {}\nVersion: {}\n{}", self.name, self.version, self.extras);
        for (name, content) in [
            ("METADATA", metadata.as_str()),
            ("WHEEL", "Wheel-Version: 1.0\nTag: py3-none-any\n"),
            ("RECORD", ""),
        ] {
            let options = SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
            wheel.start_file(format!("{stem}.dist-info/{name}"), options)?;
            wheel.write_all(content.as_bytes())?;
        }
        wheel.finish()?;
        Ok(path)
    }
}
