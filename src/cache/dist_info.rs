//! What an installer wrote down about a Python distribution, in its `.dist-info` folder.

use std::path::{Component, Path, PathBuf};

use super::{beneath, disk};
use crate::request::pep508::normalize;

pub struct DistInfo {
    /// Normalized.
    pub name: String,
    pub version: String,
    /// Relative to the prefix.
    pub folder: PathBuf,
    site_packages: PathBuf,
    record: String,
}

/// A line of `RECORD`.
pub struct Recorded<'a> {
    /// Relative to the prefix.
    pub path: PathBuf,
    pub hash: &'a str,
    pub size: Option<u64>,
}

impl DistInfo {
    pub fn find(prefix: &Path, site_packages: &str, name: &str) -> Option<Self> {
        let name = normalize(name);
        let mut folders =
            disk::subfolders(&beneath::resolve(prefix, site_packages)?).map(|(folder, _)| folder);
        folders.find_map(|folder| {
            split(&folder).filter(|(found, _)| *found == name)?;
            Self::read(prefix, site_packages, &folder)
        })
    }

    pub fn read(prefix: &Path, site_packages: &str, folder: &str) -> Option<Self> {
        let (name, version) = split(folder)?;
        let folder = Path::new(site_packages).join(folder);
        let record = beneath::read(prefix, folder.join("RECORD"))?;
        Some(Self {
            name,
            version: version.into(),
            folder,
            site_packages: site_packages.into(),
            record: String::from_utf8(record).ok()?,
        })
    }

    pub fn files(&self) -> impl Iterator<Item = Recorded<'_>> {
        self.record.lines().filter_map(|line| {
            let mut fields = line.rsplitn(3, ',');
            let (size, hash, file) = (fields.next()?, fields.next()?, fields.next()?);
            let mut path = self.site_packages.clone();
            for step in Path::new(file.trim_matches('"')).components() {
                if step != Component::ParentDir || path.ends_with("..") || !path.pop() {
                    path.push(step);
                }
            }
            Some(Recorded { path, hash, size: size.parse().ok() })
        })
    }
}

/// The normalized name and the version in a folder's name.
fn split(folder: &str) -> Option<(String, &str)> {
    folder.strip_suffix(".dist-info")?.rsplit_once('-').map(|(name, version)| (normalize(name), version))
}
