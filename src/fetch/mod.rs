//! Getting a package into the store: from a shared home, or from the first mirror that has it.

mod destination;
mod extract;
mod unpack;
mod writer;

use std::cmp::Reverse;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::package::PathsJson;
use rattler_conda_types::{Matches, PackageRecord, RepoDataRecord};

use crate::cache::TempDir;
use crate::cache::store::{self, Check, ExtractedPackage, Store, StoredPackage};
use crate::config::channels::Channel;
use crate::error;
use crate::events::{self, ProgressUnit, Task};
use crate::net::{Network, RetryPolicy};
use crate::plan::{record, repair};
use crate::request::{Request, Spec};
use crate::secret::SafeUrl;
use crate::threads::parallel_map;
use extract::{BrokenBody, Transfer, extract};
use unpack::ReadMode;

/// Small packages are bound by round trips, so many are fetched at once. Large ones are bound by unpacking:
/// more at once than cores would only cost memory, and make the largest finish last.
const LARGE_BYTES: u64 = 1024 * 1024;
const SMALL_AT_ONCE: usize = 12;
const LARGE_AT_ONCE: RangeInclusive<usize> = 4..=12;
/// How much longer bzip2 takes than zstd, for each byte of an archive.
const BZIP2_COST: u64 = 8;

pub struct FetchedPackage {
    pub stored: StoredPackage,
    pub paths: PathsJson,
    /// With a hash, even if it came without one.
    pub record: RepoDataRecord,
}

#[derive(Clone)]
pub struct Fetcher<'a> {
    store: Store<'a>,
    network: Arc<Network>,
    mirrored: Vec<Channel>,
    /// A package is fetched with the credentials of the closest of these URLs that contains its own.
    sources: Vec<SafeUrl>,
}

impl<'a> Fetcher<'a> {
    pub fn new(store: Store<'a>, network: Arc<Network>, mirrored: Vec<Channel>) -> Self {
        Self { store, network, mirrored, sources: Vec::new() }
    }

    /// A fetcher with the credentials of a request and of its plan's `urls`.
    pub fn authorized(&self, request: &Request, urls: &[SafeUrl]) -> Self {
        Self { sources: urls.iter().chain(request.urls()).cloned().collect(), ..self.clone() }
    }

    fn fetch(&self, record: &RepoDataRecord, transfer: &Transfer) -> Result<FetchedPackage> {
        // Without a hash, the stored copy may be outdated. Local files are always read again,
        // remote ones on a refresh.
        let is_identified = store::id(record).is_some()
            || (record.url.scheme() != "file" && transfer.check != Check::EveryHash);
        let intact = |stored: StoredPackage| {
            let paths = stored.intact_paths(transfer.check).filter(|_| is_identified)?;
            let mut record = record.clone();
            if store::id(&record).is_none() {
                record.package_record.sha256 = stored.record()?.package_record.sha256;
            }
            Some(FetchedPackage { stored, paths, record })
        };
        let _lock = self.store.lock_exclusive(record)?;
        if let Some(fetched) = self.store.find(record).and_then(intact)
            && fetched.stored.restore_execute_bits().is_ok()
        {
            fetched.stored.add_origin(&fetched.record)?;
            return Ok(fetched);
        }

        let (staged, mut record) = match self.store.find_in_shared(record).find_map(intact) {
            Some(shared) => (self.store.stage_copy(record, &shared.stored)?, shared.record),
            None => self.download(record, transfer)?,
        };
        complete_from_index(&mut record, staged.folder.path())?;
        let (stored, paths) = self.store.insert(staged, &record)?;
        Ok(FetchedPackage { stored, paths, record })
    }

    /// Fetches packages in parallel and calls `then` on each. Stops at the first failure.
    pub fn for_each_fetched<T: Send + Sync>(
        &self,
        packages: &[RepoDataRecord],
        check: Check,
        then: impl Fn(FetchedPackage) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let to_download: Vec<_> = packages.iter().filter(|record| !self.store.has(record)).collect();
        let bytes = to_download.iter().filter_map(|record| record.package_record.size).sum();
        let downloads = if bytes > 0 {
            Task::start("Downloading", ProgressUnit::BytesOf(bytes))
        } else {
            Task::default()
        };
        let done = Task::start("Linking", ProgressUnit::StepsOf(packages.len() as u64));

        let cost = |record: &RepoDataRecord| {
            let is_bzip2 = record.url.path().ends_with(".tar.bz2");
            record.package_record.size.unwrap_or(0).saturating_mul(if is_bzip2 { BZIP2_COST } else { 1 })
        };
        let mut queue: Vec<_> = packages.iter().collect();
        queue.sort_by_key(|record| Reverse(cost(record)));
        let (large, small) = queue.split_at(queue.partition_point(|record| cost(record) > LARGE_BYTES));
        let cores = rayon::current_num_threads().clamp(*LARGE_AT_ONCE.start(), *LARGE_AT_ONCE.end());

        let failure = OnceLock::new();
        let transfer = Transfer { task: &downloads, check, is_cancelled: &|| failure.get().is_some() };
        let work = |record: &&RepoDataRecord| {
            let fetch = || error::check_interrupt().and_then(|()| self.fetch(record, &transfer));
            let outcome = failure.get().is_none().then(fetch)?.and_then(|fetched| {
                then(fetched).with_context(|| format!("cannot install {}", record.identifier))
            });
            done.advance(1);
            outcome.map_err(|error| failure.set(error)).ok()
        };
        let results = parallel_map(&[(large, cores), (small, SMALL_AT_ONCE)], 2, |(queue, at_once)| {
            parallel_map(queue, *at_once, work)
        });
        failure.into_inner().map_or_else(|| Ok(results.into_iter().flatten().flatten().collect()), Err)
    }

    fn fetch_single(&self, record: &RepoDataRecord) -> Result<FetchedPackage> {
        self.fetch(record, &Transfer::single(&Task::start("Downloading", ProgressUnit::Bytes)))
    }

    /// A package's files straight from its archive, whatever the store holds.
    pub fn pristine(&self, record: &RepoDataRecord) -> Result<TempDir> {
        let _lock = self.store.lock_exclusive(record)?;
        Ok(self
            .download(record, &Transfer::single(&Task::start("Downloading", ProgressUnit::Bytes)))?
            .0
            .folder)
    }

    /// The record of a package that was named by its file or URL.
    pub fn archive_record(&self, spec: &Spec) -> Result<RepoDataRecord> {
        let url = spec.archive.as_deref().context("not a package file")?;
        let mut record = record::from_url(url.clone())?;
        (record.package_record.sha256, record.package_record.md5) = (spec.matcher.sha256, spec.matcher.md5);
        let (index, size) = match url.to_file_path().ok().filter(|_| url.scheme() == "file") {
            Some(path) => (unpack::read_index(&path), path.metadata().ok().map(|file| file.len())),
            None => {
                let _store = self.store.lock_shared();
                let fetched = self.fetch_single(&record)?;
                record = fetched.record;
                (stored_index(&fetched.stored.path), record.package_record.size)
            }
        };
        let index = index.and_then(|json| parse_index(&json));
        let index = index.with_context(|| format!("{url} is not a conda package"))?;
        let PackageRecord { sha256, md5, subdir, .. } = record.package_record;
        let subdir = if index.subdir.is_empty() { subdir } else { index.subdir.clone() };
        record.package_record = PackageRecord { size, sha256, md5, subdir, ..index };
        ensure!(
            spec.matcher.matches(&record),
            "{url} holds the package {}",
            record.package_record.name.as_source()
        );
        Ok(record)
    }

    /// The records, each with a hash: a package that its channel gives none for is fetched.
    pub fn with_hashes(&self, records: Vec<RepoDataRecord>) -> Result<Vec<RepoDataRecord>> {
        let hashed = |record: RepoDataRecord| {
            if store::id(&record).is_some() { Ok(record) } else { Ok(self.fetch_single(&record)?.record) }
        };
        records.into_iter().map(hashed).collect()
    }

    fn download(
        &self,
        record: &RepoDataRecord,
        transfer: &Transfer,
    ) -> Result<(ExtractedPackage, RepoDataRecord)> {
        let channel = self
            .mirrored
            .iter()
            .find(|channel| channel.path_of(&record.url).is_some() || channel.has(record));
        let mut urls = channel.map_or_else(|| vec![record.url.clone()], |channel| channel.addresses(record));
        if self.network.is_offline() {
            // Offline only `file:` URLs can work. They go last, so that their error is the one reported.
            urls.sort_by_key(|url| url.scheme() == "file");
        }
        let mut outcome = Err(anyhow!("{} has no URL", record.identifier));
        for url in urls {
            let url = SafeUrl::from(url).completed_by(&self.sources);
            events::detail(format_args!("fetching {url}"));
            let mut attempt = 0;
            let mut read_mode = ReadMode::Streamed;
            outcome = loop {
                match extract(&self.network, self.store, record, &url, read_mode, transfer) {
                    Err(error) if read_mode == ReadMode::Streamed && error.is::<zip::result::ZipError>() => {
                        read_mode = ReadMode::Buffered
                    }
                    Err(error)
                        if error.is::<BrokenBody>()
                            && let Some(delay) =
                                self.network.retry_delay(&url, RetryPolicy::Full, &mut attempt) =>
                    {
                        self.network.runtime.wait(async {
                            tokio::time::sleep(delay).await;
                            Ok(())
                        })?;
                    }
                    outcome => break outcome,
                }
            };
            if outcome.as_ref().err().is_none_or(error::is_disk_full) {
                break;
            }
        }
        outcome
    }
}

/// Adds what a lock or a bare URL leaves out of a record.
pub fn complete_from_index(record: &mut RepoDataRecord, package: &Path) -> Result<()> {
    let index = stored_index(package).and_then(|json| parse_index(&json));
    let index = index.with_context(|| format!("{} has no valid index.json", record.url))?;
    let package = &mut record.package_record;
    package.noarch = index.noarch;
    if package.timestamp.is_none() && package.depends.is_empty() {
        package.depends = index.depends;
    }
    package.timestamp = package.timestamp.or(index.timestamp);
    Ok(())
}

fn stored_index(package: &Path) -> Result<Vec<u8>> {
    Ok(fs_err::read(package.join("info/index.json"))?)
}

/// Parses leniently: a channel's index is made from these files, so they have the same faults.
fn parse_index(json: &[u8]) -> Result<PackageRecord> {
    repair::record(serde_json::from_str(&crate::text::decode(json))?)
}
