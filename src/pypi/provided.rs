//! The Python distributions that conda packages provide, which uv must neither fetch nor replace,
//! unless they only came along with pip, or with another package where a requirement asks for another version.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Result, anyhow};
use rattler_conda_types::{PackageName, PackageRecord, PrefixRecord, RepoDataRecord};
use zip::write::SimpleFileOptions;

use crate::cache::beneath;
use crate::cache::store::Check;
use crate::cache::verify::{self, Depth};
use crate::error::Hint;
use crate::fetch::Fetcher;
use crate::plan::{PypiPackage, dependencies};
use crate::request::Request;
use crate::request::pep508::normalize;
use crate::{events, text};

pub struct Provided {
    /// The distributions that must stay, one for each name.
    pub fixed: Vec<Distribution>,
    /// Distributions that nothing requested depends on, which PyPI packages may replace.
    replaceable: Vec<Distribution>,
    /// Dependencies of what was requested, in place of which a PyPI requirement asks for another version.
    overridden: Vec<Distribution>,
}

pub struct Distribution {
    /// Normalized.
    pub name: String,
    pub version: String,
    /// The metadata lines about its extras.
    extras: String,
    package: PackageName,
}

impl Provided {
    pub fn in_prefix(prefix: &Path, records: &[PrefixRecord], request: &Request) -> Self {
        let found = records.iter().flat_map(|record| {
            record.files.iter().filter_map(|file| Distribution::read(prefix, file, record.name()))
        });
        let packages: Vec<_> = records.iter().map(|record| &record.repodata_record.package_record).collect();
        Self::new(found, &packages, request)
    }

    /// Like `in_prefix`, for another platform's packages. Only their files name the distributions, so they are fetched.
    pub fn in_archives(fetcher: &Fetcher, records: &[RepoDataRecord], request: &Request) -> Result<Self> {
        let needs_python = |record: &&RepoDataRecord| {
            dependencies::direct(&record.package_record).any(|name| name.as_normalized() == "python")
        };
        let candidates: Vec<_> = records.iter().filter(needs_python).cloned().collect();
        let found = fetcher.for_each_fetched(&candidates, Check::WhatLooksChanged, |fetched| {
            let (root, name) = (&fetched.stored.path, &fetched.record.package_record.name);
            let files = fetched.paths.paths.iter();
            Ok(files
                .filter_map(|entry| Distribution::read(root, &entry.relative_path, name))
                .collect::<Vec<_>>())
        })?;
        let packages: Vec<_> = records.iter().map(|record| &record.package_record).collect();
        Ok(Self::new(found.into_iter().flatten(), &packages, request))
    }

    fn new(
        found: impl Iterator<Item = Distribution>,
        packages: &[&PackageRecord],
        request: &Request,
    ) -> Self {
        let asked: Vec<_> = request.specs.iter().map(|spec| spec.name.clone()).collect();
        let needed = dependencies::transitive(asked.clone(), packages);
        let (needed, replaceable): (Vec<_>, _) = found.partition(|one| needed.contains(&one.package));
        let gives_way = |one: &&Distribution| {
            !asked.contains(&one.package) && !request.pypi.overriding(&one.name, &one.version).is_empty()
        };
        let leaving: Vec<_> = needed.iter().filter(gives_way).map(|one| one.package.clone()).collect();
        let (overridden, mut fixed): (_, Vec<_>) =
            needed.into_iter().partition(|one| leaving.contains(&one.package));
        fixed.sort_by(|one, other| one.name.cmp(&other.name));
        fixed.dedup_by(|one, other| one.name == other.name);
        Self { fixed, replaceable, overridden }
    }

    /// The name, version and conda package of each that a requirement overrides.
    pub fn overridden(&self) -> Vec<(String, String, String)> {
        let all = self.overridden.iter();
        all.map(|one| (one.name.clone(), one.version.clone(), one.package.as_normalized().into())).collect()
    }

    /// Says which of `pypi` take the place of a package that conda's others were built against.
    pub fn note_overridden(&self, pypi: &[PypiPackage]) {
        for one in
            self.overridden.iter().filter(|one| pypi.iter().any(|other| normalize(&other.name) == one.name))
        {
            let (name, version) = (&one.name, &one.version);
            events::status(format!(
                "{name} comes from PyPI, in place of the {version} that conda would install"
            ));
        }
    }

    /// Whether a conda package has to go, because one of `pypi` takes its place.
    pub fn is_replaced(&self, package: &PackageName, pypi: &[PypiPackage]) -> bool {
        let mut own = self.replaceable.iter().chain(&self.overridden).filter(|one| one.package == *package);
        own.any(|one| pypi.iter().any(|other| normalize(&other.name) == one.name))
    }
}

/// Removes a package from a prefix, with the folders left empty, which Python would still import.
pub fn unlink(prefix: &Path, record: &PrefixRecord) -> Result<()> {
    let mut folders = BTreeSet::new();
    for file in &record.files {
        match fs_err::remove_file(prefix.join(file)) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound && !prefix.join(file).is_dir() => {
                return Err(error.into());
            }
            _ => folders.extend(file.ancestors().filter(|folder| folder.components().count() > 1)),
        }
    }
    for folder in folders.into_iter().rev().filter(|folder| !folder.ends_with("site-packages")) {
        let folder = prefix.join(folder);
        let Ok(entries) = folder.read_dir() else { continue };
        if !folder.ends_with("__pycache__")
            && entries.flatten().all(|entry| entry.file_name() == "__pycache__")
        {
            fs_err::remove_dir_all(folder)?;
        }
    }
    Ok(fs_err::remove_file(prefix.join("conda-meta").join(record.file_name()))?)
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

impl Distribution {
    /// Reads `file` if it is the metadata of something directly in `site-packages`.
    fn read(root: &Path, file: &Path, package: &PackageName) -> Option<Self> {
        let is_info = |path: &Path| {
            path.extension().is_some_and(|end| end == "dist-info" || end == "egg-info")
                && path.parent().is_some_and(|parent| parent.ends_with("site-packages"))
        };
        let is_metadata =
            (file.ends_with("METADATA") || file.ends_with("PKG-INFO")) && is_info(file.parent()?);
        if !is_metadata && !is_info(file) {
            return None;
        }
        let content = text::decode(&beneath::read(root, file)?);
        let headers = || content.lines().take_while(|line| !line.is_empty());
        let field = |name: &str| headers().find_map(|line| line.strip_prefix(name)).map(str::trim);
        // conda has installed the unconditional dependencies, but uv must still add those of extras.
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
            package: package.clone(),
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
