//! An index that is one JSON file.

use std::io;
use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::{Context, Result, anyhow};
use rattler_conda_types::PackageName;
use rattler_repodata_gateway::sparse::{PackageFormatSelection, SparseRepoData};
use url::Url;

use super::lenient::Listing;
use super::{Package, Place};
use crate::net::index_cache::Damaged;
use crate::{events, text};

pub struct JsonIndex {
    place: Place,
    url: Url,
    path: PathBuf,
    /// `None` if rattler cannot read the file as a whole.
    strict: Option<SparseRepoData>,
    lenient: OnceLock<Result<Listing>>,
}

impl JsonIndex {
    /// `path` has the content of `url`.
    pub fn open(place: Place, url: Url, path: PathBuf) -> Result<Self> {
        let strict =
            match SparseRepoData::from_file(place.channel.clone(), place.subdir.as_str(), &path, None) {
                Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Err(error.into()),
                strict => strict.ok(),
            };
        let index = Self { place, url, path, strict, lenient: OnceLock::new() };
        if index.strict.is_none() {
            index.lenient()?;
        }
        Ok(index)
    }

    pub fn package(&self, name: &PackageName, only_tar_bz2: bool) -> Result<Package> {
        match self.strict.as_ref().and_then(|strict| strict.load_records(name, formats(only_tar_bz2)).ok()) {
            Some(records) => Ok(Package::new(records, only_tar_bz2)),
            None => {
                let listing = self.lenient()?;
                let base = self.place.folder(listing.base_url()).context("the index has a bad base_url")?;
                Ok(listing.package(name, &self.place, &base, only_tar_bz2))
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
