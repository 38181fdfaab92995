//! Getting a package into the store: from a shared home, or from the first mirror that has it.

mod destination;
mod extract;
pub mod identity;
mod unpack;
mod writer;

use std::cmp::Reverse;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::package::PathsJson;
use rattler_conda_types::{Matches, RepoDataRecord};
use url::Url;

use crate::cache::origins::{self, Origins};
use crate::cache::store::{self, Check, ExtractedPackage, Store, StoredPackage};
use crate::cache::{TempDir, package_info};
use crate::config::channels::Channel;
use crate::error;
use crate::events::{self, ProgressUnit, Task};
use crate::net::{MustRestart, Network, RetryPolicy};
use crate::plan::record;
use crate::request::{Request, Source, Spec};
use crate::secret::SafeUrl;
use crate::threads::parallel_map;
use extract::{Transfer, extract};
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
    /// With its true [identity], and a hash even if it came without one.
    pub record: RepoDataRecord,
}

#[derive(Clone)]
pub struct Fetcher<'a> {
    store: Store<'a>,
    network: Arc<Network>,
    mirrored: Vec<Channel>,
    /// The channels that a stored package may have come from under another address.
    equivalent: Vec<Channel>,
    /// A package is fetched with the credentials of the closest of these URLs that contains its own.
    sources: Vec<SafeUrl>,
    /// For a solve, the URLs of those of its records that no channel's index gave. `None` if no record is an index's.
    unlisted: Option<Vec<Url>>,
}

impl<'a> Fetcher<'a> {
    pub fn new(store: Store<'a>, network: Arc<Network>, mirrored: Vec<Channel>) -> Self {
        Self { store, network, equivalent: mirrored.clone(), mirrored, sources: Vec::new(), unlisted: None }
    }

    /// A fetcher for a request's plan, with the credentials of the request and of the plan's `urls`.
    pub fn authorized(&self, request: &Request, urls: &[SafeUrl]) -> Self {
        let archives = request.archives().map(|url| &**url);
        let unlisted = archives.chain(request.built.iter().map(|record| &record.url)).cloned();
        Self {
            sources: urls.iter().chain(request.urls()).cloned().collect(),
            equivalent: identity::with_public(&self.mirrored, request),
            unlisted: matches!(request.source, Source::Solve).then(|| unlisted.collect()),
            ..self.clone()
        }
    }

    /// A fetcher for records that did not just come from an index, whatever the request.
    pub fn for_claims(self) -> Self {
        Self { unlisted: None, ..self }
    }

    /// Whether a channel's index gave the record, which is then installed as it is.
    pub fn is_listed(&self, record: &RepoDataRecord) -> bool {
        self.unlisted.as_ref().is_some_and(|unlisted| !unlisted.contains(&record.url))
    }

    fn fetch(&self, asked: &RepoDataRecord, transfer: &Transfer) -> Result<FetchedPackage> {
        let identify = |record: RepoDataRecord, package: &Path| -> Result<_> {
            let mut origins = Origins::default();
            if !self.is_listed(asked) {
                return Ok((identity::of_claimed(&record, package)?, origins));
            }
            let record = identity::of_listed(record, package)?;
            // Offline, the solver takes records from the store too.
            if !self.network.is_offline() {
                origins.add_listing(record.clone());
            }
            Ok((record, origins))
        };
        let _lock = self.store.lock_exclusive(asked)?;
        for stored in self.reusable(asked, transfer.check) {
            let Some(paths) = stored.intact_paths(transfer.check) else { continue };
            let mut record = asked.clone();
            if store::id(&record).is_none() {
                let origins = stored.origins();
                record.package_record.sha256 =
                    origins.records().find_map(|known| known.package_record.sha256);
            }
            let Some((record, origins)) =
                identify(record, &stored.path).ok().filter(|(record, _)| store::id(record).is_some())
            else {
                continue;
            };
            let (stored, paths) = match self.store.owns(&stored) {
                true if stored.restore_execute_bits(&stored.path).is_err() => continue,
                true => (stored, paths),
                false => self.store.insert_copy(&stored, &record, transfer.check)?,
            };
            // The package can be linked even from a store that cannot be written to.
            let _ = stored.add_origins(origins, &paths);
            return Ok(FetchedPackage { stored, paths, record });
        }

        let (staged, hashed, url) = self.download(asked, transfer)?;
        let own = identity::of_archive(&hashed, staged.folder.path())?;
        let (record, mut origins) = identify(hashed, staged.folder.path())?;
        origins.add_download(own, &url);
        let (stored, paths) = self.store.insert(staged, &record, origins, transfer.check)?;
        Ok(FetchedPackage { stored, paths, record })
    }

    /// The stored packages that can stand for a download. A hash alone is enough only where a channel gives it:
    /// anyone can pair a channel's URL with the hash of a package from elsewhere.
    fn reusable<'b>(
        &'b self,
        record: &'b RepoDataRecord,
        check: Check,
    ) -> Box<dyn Iterator<Item = StoredPackage> + 'b> {
        match store::id(record) {
            Some(_) if self.is_listed(record) => Box::new(self.store.find(record)),
            // Without a hash, the stored copy may be outdated. Local files are always read again,
            // remote ones on a refresh.
            None if record.url.scheme() == "file" || check == Check::EveryHash => {
                Box::new(std::iter::empty())
            }
            _ => Box::new(
                self.store
                    .candidates(record)
                    .filter(|stored| identity::is_from(stored, record, &self.equivalent)),
            ),
        }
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
        if let Some(path) = url.to_file_path().ok().filter(|_| url.scheme() == "file") {
            let index = unpack::read_index(&path).and_then(|json| package_info::parse_index(&json));
            record.package_record.size = path.metadata().ok().map(|file| file.len());
            record =
                origins::identified(&record, index.with_context(|| format!("{url} is not a conda package"))?);
        } else {
            let _store = self.store.lock_shared();
            record = self.fetch_single(&record)?.record;
        }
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

    /// Whether any mirror has the package. It is an error if none has, and one of them could not be asked.
    pub fn is_offered(&self, record: &RepoDataRecord) -> Result<bool> {
        let mut outcome = Ok(false);
        for url in self.addresses(record) {
            match self.network.has(&SafeUrl::from(url).completed_by(&self.sources)) {
                Ok(true) => return Ok(true),
                Ok(false) => {}
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    fn addresses(&self, record: &RepoDataRecord) -> Vec<Url> {
        let channel = self.mirrored.iter().find(|channel| channel.holds(record));
        channel.map_or_else(|| vec![record.url.clone()], |channel| channel.addresses(record))
    }

    /// Also returns the record with its size and hash, and the URL that the archive came from.
    fn download(
        &self,
        record: &RepoDataRecord,
        transfer: &Transfer,
    ) -> Result<(ExtractedPackage, RepoDataRecord, Url)> {
        let mut urls = self.addresses(record);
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
                        if error.is::<MustRestart>()
                            && let Some(delay) =
                                self.network.retry_delay(&url, RetryPolicy::Full, &mut attempt) =>
                    {
                        self.network.runtime.wait(async {
                            self.network.pause(&url, error.root_cause().to_string(), delay).await;
                            Ok(())
                        })?;
                    }
                    outcome => break outcome.map(|(staged, record)| (staged, record, Url::clone(&url))),
                }
            };
            if outcome.as_ref().err().is_none_or(error::is_disk_full) {
                break;
            }
        }
        outcome
    }
}
