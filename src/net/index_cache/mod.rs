//! Downloading index files and shards into the cache, tolerating real servers' quirks.

mod decompress;
mod entry;
mod note;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use anyhow::{Context, Result, anyhow, ensure};
use rattler_digest::{Sha256, Sha256Hash, compute_bytes_digest};
use reqwest::StatusCode;
use reqwest::header::HeaderMap;
use url::Url;

use super::{Body, CREDENTIALS_HINT, MustRestart, Network, RetryPolicy, is_transient, status_error};
use crate::error::Hint;
use crate::events::{ProgressUnit, Task};
use crate::secret::SafeUrl;
use crate::threads::lock_mutex;
use decompress::decompress;
pub use decompress::{Compression, Damaged};
use entry::CacheEntry;
use note::{CachedCopy, Note};

const SHARDS: &str = "shards-v1";

pub struct IndexCache {
    network: Arc<Network>,
    folder: PathBuf,
    /// In seconds; `None` leaves it to the server.
    ttl: Option<u64>,
    /// Whether an index was used without asking its server, and whether that is over.
    has_assumed: AtomicBool,
    is_distrusted: AtomicBool,
    task: Mutex<Weak<Task>>,
}

/// An index file's content on disk.
pub struct Cached {
    pub path: PathBuf,
    pub is_new: bool,
}

/// The result of one request: done, or to be retried.
enum Attempt<T> {
    Done(T),
    Again(anyhow::Error),
}

impl<T> Attempt<T> {
    fn failed(error: anyhow::Error) -> Result<Self> {
        if error.is::<MustRestart>() { Ok(Self::Again(error)) } else { Err(error) }
    }
}

impl IndexCache {
    pub fn new(network: Arc<Network>, folder: &Path, ttl: Option<u64>) -> Self {
        let (has_assumed, is_distrusted) = (false.into(), false.into());
        Self { network, folder: folder.to_owned(), ttl, has_assumed, is_distrusted, task: Mutex::default() }
    }

    /// From now on asks the server about every index. Returns true, once, if any was used without that.
    pub fn distrust(&self) -> bool {
        !self.is_distrusted.swap(true, Relaxed) && self.has_assumed.load(Relaxed)
    }

    /// Shows download progress until the returned task is dropped.
    pub fn show_progress(&self) -> Arc<Task> {
        let task = Arc::new(Task::start("Repodata", ProgressUnit::Bytes));
        *lock_mutex(&self.task) = Arc::downgrade(&task);
        task
    }

    pub fn was_recently_missing(&self, url: &Url) -> bool {
        CacheEntry::new(&self.folder, url).note().is_some_and(|note| note.is_recent_absence())
    }

    pub fn holds(&self, url: &Url) -> bool {
        CacheEntry::new(&self.folder, url).note().is_some_and(|note| note.held.is_some())
    }

    /// Asks with `HEAD` whether the server lacks a file. False, without asking, if the file has a note.
    pub async fn lacks(&self, url: &SafeUrl) -> bool {
        let entry = CacheEntry::new(&self.folder, url);
        let is_absent = entry.note().is_none() && self.network.head_is_not_found(url).await;
        if is_absent {
            entry.write_note(&Note::new(None, &HeaderMap::new(), 0));
        }
        is_absent
    }

    pub fn forget(&self, url: &Url) {
        CacheEntry::new(&self.folder, url).remove();
    }

    /// The index file at `url`, or `None` if the server has no such file.
    pub async fn index(
        &self,
        url: &SafeUrl,
        compression: Compression,
        retries: RetryPolicy,
    ) -> Result<Option<Cached>> {
        let entry = CacheEntry::new(&self.folder, url);
        let _lock = entry.lock_exclusive().await;
        let ttl = if self.is_distrusted.load(Relaxed) { Some(0) } else { self.ttl };
        let known = entry.checked_note(ttl == Some(0));
        if let Some(note) = known.as_ref().filter(|note| note.is_fresh(ttl)) {
            self.has_assumed.store(true, Relaxed);
            return Ok(note.held.as_ref().map(|_| Cached { path: entry.content, is_new: false }));
        }
        self.retrying(url, retries, || self.revalidate(url, compression, retries, &entry, known.as_ref()))
            .await
    }

    async fn revalidate(
        &self,
        url: &SafeUrl,
        compression: Compression,
        retries: RetryPolicy,
        entry: &CacheEntry,
        known: Option<&Note>,
    ) -> Result<Attempt<Option<Cached>>> {
        let cached = |is_new| Ok(Attempt::Done(Some(Cached { path: entry.content.clone(), is_new })));
        let held = known.and_then(|note| Some((note.held.as_ref()?, note.max_age)));
        let request = held.map(|(held, _)| held.conditions()).unwrap_or_default();
        let response = self.network.send(url, &request, retries).await?;
        let (status, headers) = (response.status(), response.headers().clone());
        if let (StatusCode::NOT_MODIFIED, Some((held, max_age))) = (status, held) {
            entry.write_note(&Note::new(Some(held.clone()), &headers, max_age));
            return cached(false);
        }

        let mut body = Body::new(&self.network, url, retries, response);
        let is_html = status.is_success()
            && match body.is_html().await {
                Ok(is_html) => is_html,
                Err(error) => return Attempt::failed(error.context(url.clone())),
            };
        if is_absent(url, compression, status, is_html) {
            // Taken for absence, a passing refusal would let another channel's packages in.
            if held.is_some() && !matches!(status, StatusCode::NOT_FOUND | StatusCode::GONE) {
                let error = anyhow!("{url} was served before, and is now refused ({status})");
                let advice = format!("try again; if it is gone for good, delete {}", entry.content.display());
                return Ok(Attempt::Again(error.hint(advice)));
            }
            entry.remove();
            if held.is_none() {
                entry.write_note(&Note::new(None, &headers, 0));
            }
            return Ok(Attempt::Done(None));
        }
        if is_html {
            let error = anyhow!("{url} is an HTML page, not repodata; it may be a login page");
            return Err(error.hint(CREDENTIALS_HINT));
        }
        if !status.is_success() {
            return Err(status_error(url, status));
        }
        let draft = entry::draft(&entry.content).context("cannot write to the cache")?;
        let (file, checksum) =
            match decompress(url, body, compression, draft.as_file().try_clone()?, self.progress()).await {
                Ok(written) => written,
                Err(error) => return Attempt::failed(error),
            };
        let copy =
            CachedCopy::new(&headers, file.metadata()?.len(), checksum, crate::os::mount_id(&self.folder));
        entry.remove();
        crate::os::persist(draft, &entry.content).context("cannot write to the cache")?;
        entry.write_note(&Note::new(Some(copy), &headers, 0));
        cached(true)
    }

    /// A job that reads the unpacked shard with this hash, if the cache has it whole.
    pub fn cached_shard(&self, hash: &Sha256Hash) -> impl FnOnce() -> Option<Vec<u8>> + use<> {
        let path = self.shard_path(hash);
        move || {
            let mut shard = std::fs::read(path).ok()?;
            let checksum = shard.split_off(shard.len().checked_sub(size_of::<u32>())?);
            (checksum == crc32fast::hash(&shard).to_le_bytes()).then_some(shard)
        }
    }

    /// The file has the shard, and then its CRC-32.
    fn shard_path(&self, hash: &Sha256Hash) -> PathBuf {
        self.folder.join(SHARDS).join(format!("{}.msgpack", hex::encode(hash)))
    }

    /// Downloads a shard, checks it and returns it unpacked.
    pub async fn shard(&self, url: &SafeUrl, hash: &Sha256Hash) -> Result<Vec<u8>> {
        let download = || async {
            let response = self.network.send(url, &HeaderMap::new(), RetryPolicy::Full).await?;
            ensure!(response.status().is_success(), status_error(url, response.status()));
            let body = Body::new(&self.network, url, RetryPolicy::Full, response);
            let packed = decompress(url, body, Compression::None, Vec::new(), self.progress()).await;
            packed.map_or_else(Attempt::failed, |(packed, _)| Ok(Attempt::Done(packed)))
        };
        let packed = self.retrying(url, RetryPolicy::Full, download).await?;
        let (url, hash, path) = (Url::clone(url), *hash, self.shard_path(hash));
        let keep = move || {
            let actual = compute_bytes_digest::<Sha256>(&packed);
            ensure!(actual == hash, "SHA-256 hash mismatch for {url}: got {}", hex::encode(actual));
            let shard = zstd::decode_all(&packed[..]).context(Damaged(url))?;
            // A shard that cannot be kept is downloaded again next time.
            let _ = entry::replace(&path, &[&shard[..], &crc32fast::hash(&shard).to_le_bytes()].concat());
            Ok(shard)
        };
        tokio::task::spawn_blocking(keep).await?
    }

    async fn retrying<T, F>(&self, url: &Url, retries: RetryPolicy, attempt: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = Result<Attempt<T>>>,
    {
        let mut failures = 0;
        loop {
            let error = match attempt().await? {
                Attempt::Done(outcome) => return Ok(outcome),
                Attempt::Again(error) => error,
            };
            let Some(delay) = self.network.retry_delay(url, retries, &mut failures) else {
                return Err(error);
            };
            self.network.pause(url, error.root_cause().to_string(), delay).await;
        }
    }

    fn progress(&self) -> impl Fn(usize) + use<> {
        let task = lock_mutex(&self.task).clone();
        move |bytes| task.upgrade().into_iter().for_each(|task| task.advance(bytes as u64))
    }
}

/// Whether this answer means that there is no such file.
fn is_absent(url: &Url, compression: Compression, status: StatusCode, is_html: bool) -> bool {
    match status.as_u16() {
        404 => true,
        // Object stores and some mirrors answer 403 for a missing file.
        403 => !url.path().ends_with("/noarch/repodata.json"),
        // An error for the uncompressed file is the channel's error. Servers refuse the
        // other forms in many ways.
        _ if compression == Compression::None => false,
        400..=501 => !is_transient(status),
        _ => is_html,
    }
}
