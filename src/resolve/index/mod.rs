//! One subdir's index in whichever form it comes, read one package at a time.
//!
//! rattler's strict readers go first. Only where one fails is the same content read again, as
//! leniently as conda reads it, so a clean index pays nothing for the odd ones.

mod forms;
mod json;
mod lenient;
mod passed_over;
mod shards;

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use anyhow::Result;
use rattler_conda_types::package::{CondaArchiveType, DistArchiveIdentifier, DistArchiveType};
use rattler_conda_types::{PackageName, PackageRecord, RepoDataRecord, Subdir};
use url::Url;

use crate::net::index_cache::IndexCache;
use crate::threads::guarded;
pub use forms::{Choice, Opener};
use json::JsonIndex;
pub use passed_over::{PassedOver, explain_failure, warn_of_better};
use shards::ShardedIndex;

pub struct Index {
    content: Content,
    only_tar_bz2: bool,
    read: Mutex<HashMap<PackageName, Arc<Package>>>,
}

enum Content {
    Json(Arc<JsonIndex>),
    Sharded(Arc<ShardedIndex>),
}

/// Where an index is.
#[derive(Clone)]
struct Place {
    channel: rattler_conda_types::Channel,
    subdir: Subdir,
}

/// All that an index has under one name.
#[derive(Default)]
pub struct Package {
    pub records: Vec<Arc<RepoDataRecord>>,
    pub passed_over: Vec<PassedOver>,
}

impl Index {
    fn new(content: Content, only_tar_bz2: bool) -> Self {
        Self { content, only_tar_bz2, read: Mutex::default() }
    }

    pub fn is_sharded(&self) -> bool {
        matches!(self.content, Content::Sharded(_))
    }

    pub async fn package(&self, name: &PackageName, cache: &IndexCache) -> Result<Arc<Package>> {
        if let Some(package) = guarded(&self.read).get(name) {
            return Ok(package.clone());
        }
        let only_tar_bz2 = self.only_tar_bz2;
        let package = Arc::new(match &self.content {
            Content::Json(index) => {
                let (index, name) = (index.clone(), name.clone());
                tokio::task::spawn_blocking(move || index.package(&name, only_tar_bz2)).await??
            }
            Content::Sharded(index) => index.package(name, only_tar_bz2, cache).await?,
        });
        guarded(&self.read).insert(name.clone(), package.clone());
        Ok(package)
    }

    pub fn names(&self) -> Vec<String> {
        match &self.content {
            Content::Json(index) => index.names(self.only_tar_bz2),
            Content::Sharded(index) => index.names(),
        }
    }
}

impl Place {
    fn url(&self) -> Url {
        self.channel.platform_url(self.subdir)
    }

    /// A folder that an index names, such as its `base_url`.
    fn folder(&self, address: &str) -> Result<Url> {
        let mut url = self.url().join(address)?;
        if !url.path().ends_with('/') {
            url.set_path(&format!("{}/", url.path()));
        }
        Ok(url)
    }

    fn record(
        &self,
        url: Url,
        identifier: DistArchiveIdentifier,
        mut package: PackageRecord,
    ) -> RepoDataRecord {
        if package.subdir.is_empty() {
            package.subdir = self.subdir.to_string();
        }
        let channel = Some(self.channel.base_url.url().to_string());
        RepoDataRecord { package_record: package, identifier, url, channel }
    }
}

impl Package {
    /// Takes one file for each build: the last that is listed, and a `.conda` before a `.tar.bz2`.
    fn new(listed: impl IntoIterator<Item = RepoDataRecord>, only_tar_bz2: bool) -> Self {
        let mut records = Vec::new();
        for mut record in listed {
            if is_format(&record, CondaArchiveType::TarBz2)
                || (!only_tar_bz2 && is_format(&record, CondaArchiveType::Conda))
            {
                // rattler reads `""` as one feature, which would rank the build below all others.
                record.package_record.track_features.retain(|feature| !feature.is_empty());
                records.push(Arc::new(record));
            }
        }
        records.reverse();
        records.sort_by(|one, other| {
            let by_format =
                || is_format(other, CondaArchiveType::Conda).cmp(&is_format(one, CondaArchiveType::Conda));
            one.identifier.identifier.cmp(&other.identifier.identifier).then_with(by_format)
        });
        records.dedup_by(|one, other| one.identifier.identifier == other.identifier.identifier);
        Self { records, passed_over: Vec::new() }
    }

    /// What its records depend on: always, or for one extra.
    pub fn dependencies(&self, extra: Option<&str>) -> HashSet<&str> {
        let lists = self.records.iter().filter_map(|record| match extra {
            Some(extra) => record.package_record.extra_depends.get(extra),
            None => Some(&record.package_record.depends),
        });
        let (mut all, mut previous) = (HashSet::new(), &[][..]);
        for list in lists {
            // Neighbouring builds mostly agree, and comparing is cheaper than hashing.
            let changed = list.iter().enumerate().filter(|(at, spec)| previous.get(*at) != Some(*spec));
            changed.for_each(|(_, spec)| _ = all.insert(spec.as_str()));
            previous = list;
        }
        all
    }
}

fn is_format(record: &RepoDataRecord, format: CondaArchiveType) -> bool {
    record.identifier.archive_type == DistArchiveType::Conda(format)
}
