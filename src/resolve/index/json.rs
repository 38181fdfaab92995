//! An index that is one JSON file.

use std::io;
use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow};
use rattler_conda_types::PackageName;
use rattler_repodata_gateway::sparse::{PackageFormatSelection, SparseRepoData};
use url::Url;

use super::lenient::Listing;
use super::location::IndexLocation;
use super::records::PackageRecords;
use crate::net::index_cache::Damaged;
use crate::{events, text};

pub struct JsonIndex {
    location: IndexLocation,
    url: Url,
    path: PathBuf,
    /// `None` if rattler cannot read the file as a whole.
    strict: Option<SparseRepoData>,
    lenient: OnceLock<Result<Listing>>,
}

impl JsonIndex {
    /// `path` has the content of `url`.
    pub fn open(location: IndexLocation, url: Url, path: PathBuf) -> Result<Self> {
        let strict = match SparseRepoData::from_file(
            location.channel.clone(),
            location.subdir.as_str(),
            &path,
            None,
        ) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Err(error.into()),
            strict => strict.ok(),
        };
        let index = Self { location, url, path, strict, lenient: OnceLock::new() };
        if index.strict.is_none() {
            index.lenient()?;
        }
        Ok(index)
    }

    pub fn package(&self, name: &PackageName, only_tar_bz2: bool) -> Result<PackageRecords> {
        match self.strict.as_ref().and_then(|strict| strict.load_records(name, formats(only_tar_bz2)).ok()) {
            Some(records) => Ok(PackageRecords::new(records, only_tar_bz2)),
            None => {
                let listing = self.lenient()?;
                let base =
                    self.location.folder(listing.base_url()).context("the index has a bad base_url")?;
                Ok(listing.package(name, &self.location, &base, only_tar_bz2))
            }
        }
    }

    pub fn names(&self, only_tar_bz2: bool) -> Vec<String> {
        match &self.strict {
            Some(strict) => strict.package_names(formats(only_tar_bz2)).map(str::to_owned).collect(),
            None => self.lenient().map(Listing::names).unwrap_or_default(),
        }
    }

    fn lenient(&self) -> Result<&Listing> {
        let read = || {
            events::detail(format_args!("{} has odd entries; reading it leniently", self.url));
            Listing::parse(&text::decode(&fs_err::read(&self.path)?))
        };
        let listing = self.lenient.get_or_init(read).as_ref();
        listing.map_err(|error| anyhow!("{error:#}").context(Damaged(self.url.clone())))
    }
}

fn formats(only_tar_bz2: bool) -> PackageFormatSelection {
    if only_tar_bz2 { PackageFormatSelection::OnlyTarBz2 } else { PackageFormatSelection::PreferConda }
}
