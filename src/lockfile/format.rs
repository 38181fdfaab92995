//! rattler-lock version 6, as the original reads and writes it.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rattler_conda_types::{NoArchType, RepoDataRecord, Subdir};
use rattler_digest::{Md5, Sha256, parse_digest_from_hex};
use serde::{Deserialize, Serialize};
use url::Url;

use super::listing::PackageKind;
use crate::config::channels::{self, Channel};
use crate::plan::index_file::IndexFile;
use crate::plan::{self, Plan, PypiPackage, record};
use crate::request::local::Locals;
use crate::secret::SafeUrl;
use crate::yaml;

const VERSION: u32 = 6;
const DEFAULT: &str = "default";
/// A second environment, which other readers ignore: the uv that installs the PyPI packages.
const INSTALLER: &str = "conda-exec-uv";

#[derive(Deserialize, Serialize)]
pub struct Document {
    version: u32,
    environments: BTreeMap<String, LockedEnvironment>,
    packages: Vec<LockedPackage>,
}

#[derive(Default, Deserialize, Serialize)]
struct LockedEnvironment {
    #[serde(default)]
    channels: Vec<ChannelEntry>,
    packages: BTreeMap<String, Vec<LockedPackage>>,
}

#[derive(Deserialize, Serialize)]
struct ChannelEntry {
    url: String,
}

/// In an environment, only `conda` or `pypi` is set.
#[derive(Default, Deserialize, PartialEq, Serialize)]
#[serde(default)]
struct LockedPackage {
    #[serde(skip_serializing_if = "Option::is_none")]
    conda: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pypi: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    version: Option<String>,
    /// With `name` and `version`, only where a conda package's file name does not give them.
    #[serde(skip_serializing_if = "Option::is_none")]
    build: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    build_number: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    noarch: Option<NoArchType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sha256: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    md5: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    license: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<u64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    depends: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    constrains: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    python_site_packages_path: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    editable: bool,
}

impl Document {
    pub fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            version: u32,
        }
        let node = yaml::parse(text, "YAML")?;
        let Header { version } = Header::deserialize(&node)?;
        ensure!(version == VERSION, "it is version {version}, and we read version {VERSION}");
        Ok(Self::deserialize(&node)?)
    }

    pub fn new(channels: &[Channel], plans: &BTreeMap<Subdir, Plan>) -> Self {
        let mut document = Self { version: VERSION, environments: BTreeMap::new(), packages: Vec::new() };
        for (subdir, plan) in plans {
            let sorted = |records: &[RepoDataRecord]| {
                let mut records: Vec<_> = records.iter().collect();
                records.sort_by_key(|record| record.package_record.name.as_normalized());
                records.into_iter().map(LockedPackage::of_conda).collect::<Vec<_>>()
            };
            // A script may need no package at all on a platform.
            document
                .environments
                .entry(DEFAULT.into())
                .or_default()
                .packages
                .entry(subdir.to_string())
                .or_default();
            let pypi = plan.pypi.iter().map(LockedPackage::of_pypi);
            document.add(DEFAULT, *subdir, sorted(&plan.conda).into_iter().chain(pypi));
            document.add(INSTALLER, *subdir, sorted(&plan.installer).into_iter());
        }
        for environment in document.environments.values_mut() {
            let urls = channels.iter().flat_map(|channel| channel.sources().first());
            environment.channels =
                urls.map(|url| ChannelEntry { url: channels::trimmed(url).into() }).collect();
        }
        document
    }

    fn add(&mut self, environment: &str, subdir: Subdir, packages: impl Iterator<Item = LockedPackage>) {
        for package in packages {
            let reference = LockedPackage {
                conda: package.conda.clone(),
                pypi: package.pypi.clone(),
                ..LockedPackage::default()
            };
            if self.find(&reference).is_none() {
                self.packages.push(package);
            }
            let environment = self.environments.entry(environment.into()).or_default();
            environment.packages.entry(subdir.to_string()).or_default().push(reference);
        }
    }

    fn find(&self, reference: &LockedPackage) -> Option<&LockedPackage> {
        self.packages
            .iter()
            .find(|package| package.conda == reference.conda && package.pypi == reference.pypi)
    }

    /// Rewrites the addresses of channels and conda packages.
    pub fn relocate(&mut self, moved: impl Fn(&str) -> String) {
        let mut addresses: Vec<_> =
            self.packages.iter_mut().filter_map(|package| package.conda.as_mut()).collect();
        for environment in self.environments.values_mut() {
            addresses.extend(environment.channels.iter_mut().map(|channel| &mut channel.url));
            addresses.extend(
                environment.packages.values_mut().flatten().filter_map(|package| package.conda.as_mut()),
            );
        }
        addresses.into_iter().for_each(|address| *address = moved(address));
    }

    /// Each package's address, and whether it has a hash.
    pub fn listed(&self) -> impl Iterator<Item = (PackageKind, &str, bool)> {
        self.packages.iter().flat_map(|LockedPackage { conda, pypi, sha256, md5, .. }| {
            let conda =
                conda.as_deref().map(|at| (PackageKind::Conda, at, sha256.is_some() || md5.is_some()));
            conda.into_iter().chain(pypi.as_deref().map(|at| (PackageKind::Pypi, at, sha256.is_some())))
        })
    }

    pub fn has_conda_wheels(&self) -> bool {
        self.packages.iter().any(|package| package.conda_wheel().is_some())
    }

    pub fn to_text(&self) -> Result<String> {
        yaml::to_string(self)
    }

    pub fn platforms(&self) -> impl Iterator<Item = Subdir> {
        let names = self.environments.get(DEFAULT).into_iter().flat_map(|default| default.packages.keys());
        names.filter_map(|name| name.parse().ok())
    }

    pub fn plan(&self, subdir: Subdir, locals: &Locals) -> Result<Plan> {
        let packages = |environment: &str| -> Result<Vec<&LockedPackage>> {
            let references =
                self.environments.get(environment).and_then(|found| found.packages.get(subdir.as_str()));
            let found = references.into_iter().flatten().map(|reference| {
                let url =
                    reference.conda.as_ref().or(reference.pypi.as_ref()).context("a package has no URL")?;
                self.find(reference).with_context(|| format!("{url} is missing from its list of packages"))
            });
            found.collect()
        };
        let mut urls = Vec::new();
        let mut records = |packages: &[&LockedPackage]| {
            packages
                .iter()
                .filter_map(|package| package.to_conda(&mut urls).transpose())
                .collect::<Result<Vec<_>>>()
        };
        let default = packages(DEFAULT)?;
        if !self.platforms().any(|listed| listed == subdir) {
            bail!("it has no packages for {subdir}");
        }
        Ok(Plan {
            conda: records(&default)?,
            pypi: default
                .iter()
                .filter_map(|package| package.to_pypi(locals).transpose())
                .collect::<Result<_>>()?,
            installer: records(&packages(INSTALLER)?)?,
            urls,
        })
    }
}

impl LockedPackage {
    fn of_conda(record: &RepoDataRecord) -> Self {
        let package = &record.package_record;
        let needs_name = !record::from_url(record.url.clone())
            .is_ok_and(|named| named.package_record.name == package.name);
        Self {
            conda: Some(record.url.to_string()),
            name: needs_name.then(|| package.name.as_normalized().into()),
            version: needs_name.then(|| package.version.to_string()),
            build: needs_name.then(|| package.build.to_string()),
            build_number: Some(package.build_number),
            noarch: Some(package.noarch).filter(|noarch| !noarch.is_none()),
            sha256: package.sha256.map(hex::encode),
            md5: package.md5.map(hex::encode),
            // An embedded lock has to be valid in whatever encoding the script declares.
            license: package.license.clone().filter(|license| license.is_ascii()),
            size: package.size,
            depends: package.depends.clone(),
            constrains: package.constrains.clone(),
            python_site_packages_path: package.python_site_packages_path.clone(),
            ..Self::default()
        }
    }

    fn of_pypi(package: &PypiPackage) -> Self {
        Self {
            pypi: Some(package.relative.clone().unwrap_or_else(|| package.url.to_string())),
            editable: package.editable,
            name: Some(package.name.clone()),
            version: Some(package.version.clone()),
            sha256: package.sha256.clone(),
            ..Self::default()
        }
    }

    /// Converts a conda entry to a record. If its URL has credentials, adds the URL to `urls`.
    fn to_conda(&self, urls: &mut Vec<SafeUrl>) -> Result<Option<RepoDataRecord>> {
        let Some(url) = self.conda.as_ref().filter(|_| self.conda_wheel().is_none()) else { return Ok(None) };
        let address = plan::record_url(channels::parse_package_url(url)?, urls);
        let mut record = match (&self.name, &self.version, &self.build) {
            (Some(name), Some(version), Some(build)) => {
                let extension = if address.path().ends_with(".conda") { "conda" } else { "tar.bz2" };
                record::named(address, &format!("{name}-{version}-{build}.{extension}"))?
            }
            _ => record::from_url(address)?,
        };
        let bad_hash = || anyhow!("{url} has a malformed hash");
        let package = &mut record.package_record;
        package.sha256 = self
            .sha256
            .as_deref()
            .map(|hex| parse_digest_from_hex::<Sha256>(hex).ok_or_else(bad_hash))
            .transpose()?;
        package.md5 = self
            .md5
            .as_deref()
            .map(|hex| parse_digest_from_hex::<Md5>(hex).ok_or_else(bad_hash))
            .transpose()?;
        package.build_number = self.build_number.unwrap_or_default();
        package.noarch = self.noarch.unwrap_or_default();
        package.size = self.size;
        package.license.clone_from(&self.license);
        package.depends.clone_from(&self.depends);
        package.constrains.clone_from(&self.constrains);
        package.python_site_packages_path.clone_from(&self.python_site_packages_path);
        Ok(Some(record))
    }

    /// The original takes PyPI's packages from a channel of wheels, and lists them as conda's.
    fn conda_wheel(&self) -> Option<(Url, IndexFile)> {
        let url = Url::parse(self.conda.as_ref().filter(|url| url.contains(".whl"))?).ok()?;
        IndexFile::at(&url).filter(IndexFile::is_wheel).map(|file| (url, file))
    }

    fn to_pypi(&self, locals: &Locals) -> Result<Option<PypiPackage>> {
        if let Some((url, file)) = self.conda_wheel() {
            return PypiPackage::new(file.project, file.version, url, self.sha256.clone()).map(Some);
        }
        let Some(url) = &self.pypi else { return Ok(None) };
        let name = self.name.clone().with_context(|| format!("{url} has no name"))?;
        let url = locals.locate(&name, url.trim_start_matches("direct+"), self.sha256.is_some());
        let url = url.with_context(|| format!("bad URL for {name}"))?;
        let package =
            PypiPackage::new(name, self.version.clone().unwrap_or_default(), url, self.sha256.clone())?;
        Ok(Some(PypiPackage { editable: self.editable, ..package }))
    }
}
