//! The exact packages of one environment: what a solve gives and a lock holds.

pub mod dependencies;
pub mod index_file;
pub mod record;
pub mod repair;
pub mod wheel;

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use rattler_conda_types::RepoDataRecord;
use serde::{Deserialize, Serialize};
use url::Url;

use crate::host::{Host, Need};
use crate::secret::SafeUrl;
use crate::text::is_hex;

#[derive(Clone, Default)]
pub struct Plan {
    pub conda: Vec<RepoDataRecord>,
    pub pypi: Vec<PypiPackage>,
    /// The environment of the uv that installs `pypi`, where a lock fixes that too.
    pub installer: Vec<RepoDataRecord>,
    /// The records' URLs that came with credentials, which a record has no place for.
    pub urls: Vec<SafeUrl>,
}

/// Returns `url` without credentials, for a record. If it had any, the full URL is added to `urls`.
pub fn record_url(url: SafeUrl, urls: &mut Vec<SafeUrl>) -> Url {
    let place = Url::clone(&url);
    urls.extend(url.has_credentials().then_some(url));
    place
}

/// The glibc that compiled wheels ask for in their names.
pub fn wheel_needs(pypi: &[PypiPackage]) -> Option<Need> {
    let minor = pypi.iter().filter_map(|package| wheel::oldest_glibc(package.url.path())).max()?;
    Some(Need { spec: format!("__glibc >=2.{minor}"), optional: false })
}

/// Packages by name.
pub type Versions = BTreeMap<String, Release>;

#[derive(Clone, PartialEq)]
pub struct Release {
    pub version: String,
    /// Empty for a PyPI package.
    pub build: String,
}

impl Plan {
    pub fn needs(&self) -> Vec<Need> {
        let mut needs = Need::of(self.conda.iter().map(|record| &record.package_record));
        needs.extend(wheel_needs(&self.pypi));
        needs
    }

    /// Why `machine` cannot run it, as a sentence without its subject.
    pub fn misfit(&self, machine: &Host) -> Result<Option<String>> {
        let needs = self.needs();
        let unmet = machine.first_unmet(&Vec::from_iter(&needs))?;
        Ok(unmet.map(|(need, instead)| format!("needs {}, and this machine has {instead}", need.spec)))
    }

    /// The Intel platform whose packages it has in place of the host's own.
    pub fn emulated(&self, host: &Host) -> Option<Host> {
        host.emulated_for(self.conda.iter().map(|record| &record.package_record))
    }

    pub fn versions(&self) -> Versions {
        let conda = self.conda.iter().map(|record| &record.package_record).map(|package| {
            let release = Release { version: package.version.to_string(), build: package.build.to_string() };
            (package.name.as_normalized().to_owned(), release)
        });
        let pypi = self.pypi.iter().map(|package| {
            (package.name.clone(), Release { version: package.version.clone(), build: String::new() })
        });
        conda.chain(pypi).collect()
    }
}

#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct PypiPackage {
    pub name: String,
    pub version: String,
    pub url: SafeUrl,
    /// A git commit or a local folder has none.
    pub sha256: Option<String>,
    /// A local folder that is used where it is.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub editable: bool,
    /// What a lock writes in place of `url`.
    #[serde(skip)]
    pub relative: Option<String>,
}

impl PypiPackage {
    /// Checks the fields that go into a requirements file.
    pub fn new(name: String, version: String, url: Url, sha256: Option<String>) -> Result<Self> {
        let plain = name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c));
        ensure!(plain, "`{}` cannot name a PyPI package", name.escape_debug());
        ensure!(!url.cannot_be_a_base(), "bad URL for {name}");
        ensure!(sha256.as_ref().is_none_or(|hash| is_hex(hash, 64)), "{name} has a malformed hash");
        Ok(Self { name, version, url: url.into(), sha256, editable: false, relative: None })
    }
}
