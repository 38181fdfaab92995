//! Finding the best form of a subdir's index that a server or folder has, and can deliver.

use std::io;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use futures::future::{Either, select};
use rattler_conda_types::Subdir;
use url::Url;

use super::json::JsonIndex;
use super::location::IndexLocation;
use super::reader::{Content, Index};
use super::shards::ShardedIndex;
use crate::config::settings::DEFAULT_REPODATA_FN;
use crate::net::RetryPolicy;
use crate::net::index_cache::{Compression, Damaged, IndexCache};
use crate::secret::SafeUrl;
use crate::{error, events};

const SHARD_INDEX: &str = "repodata_shards.msgpack.zst";

/// What the settings say about which index to read.
#[derive(Clone, Eq, Hash, PartialEq)]
pub struct IndexOptions {
    /// The index file's name. Where a subdir lacks it, `repodata.json` is read.
    pub file: String,
    pub shards: bool,
    pub zst: bool,
    pub only_tar_bz2: bool,
}

/// One file that an index may be served as: sharded, compressed or plain.
#[derive(Clone, PartialEq)]
struct Form {
    file: String,
    compression: Compression,
}

/// A subdir's index in the first form that worked, and the forms that failed before it.
#[derive(Default)]
pub struct Search {
    found: Option<(Form, Arc<Index>)>,
    failed: Vec<Form>,
}

/// Opens the indexes at one URL of a channel.
pub struct Opener<'a> {
    pub cache: &'a IndexCache,
    pub channel: &'a SafeUrl,
    pub options: &'a IndexOptions,
}

impl Opener<'_> {
    /// The indexes of `subdir` and of `noarch`, where they exist.
    pub async fn open(&self, subdir: Subdir) -> Result<[Option<Arc<Index>>; 2]> {
        let opened = self.open_both(subdir).await;
        if !matches!(opened, Ok([_, Some(_)])) {
            // Forget cached 404s, so that fixing the channel or the credentials takes effect at once.
            let locations = [subdir, Subdir::NoArch].map(|subdir| self.location(subdir));
            let urls = self
                .forms()
                .into_iter()
                .flat_map(|form| locations.each_ref().map(|location| form.url(location)));
            urls.filter(|url| self.cache.was_recently_missing(url)).for_each(|url| self.cache.forget(&url));
        }
        opened
    }

    async fn open_both(&self, subdir: Subdir) -> Result<[Option<Arc<Index>>; 2]> {
        let (location, noarch_location) = (self.location(subdir), self.location(Subdir::NoArch));
        let is_held = |form: &Form| self.cache.holds(&form.url(&location));
        let was_served =
            subdir != Subdir::NoArch && self.channel.scheme() != "file" && self.forms().iter().any(is_held);
        let platform = async {
            if subdir == Subdir::NoArch { Ok(Search::default()) } else { self.search(&location).await }
        };
        let (noarch, mut platform) = futures::join!(self.search(&noarch_location), platform);
        let noarch = self.retry_failed(&noarch_location, noarch?).await?;
        // A platform's subdir may be missing. But a failure of the form that `noarch`
        // came in, or that the subdir itself came in before, must not be taken for that.
        if let (Ok(platform), Some((used, _))) = (&mut platform, &noarch) {
            platform.failed.retain(|form| form == used || is_held(form));
        }
        let platform = self.retry_failed(&location, platform?).await?;
        if was_served && platform.is_none() {
            events::warn(format!("{} no longer has an index for {subdir}", self.channel));
        }
        Ok([platform, noarch].map(|found| Some(found?.1)))
    }

    fn location(&self, subdir: Subdir) -> IndexLocation {
        IndexLocation {
            channel: rattler_conda_types::Channel::from_url(Url::clone(self.channel)),
            base: self.channel.clone(),
            subdir,
        }
    }

    /// The forms to try, best first. `.bz2` is the last resort, since mirrors let it go stale.
    fn forms(&self) -> Vec<Form> {
        let IndexOptions { file, shards, zst, .. } = self.options;
        let (is_remote, is_other) = (self.channel.scheme() != "file", file != DEFAULT_REPODATA_FN);
        let all = [
            (is_other && is_remote && *zst, format!("{file}.zst"), Compression::Zstd),
            (is_other, file.clone(), Compression::None),
            (is_remote && *shards, SHARD_INDEX.into(), Compression::Zstd),
            (is_remote && *zst, format!("{DEFAULT_REPODATA_FN}.zst"), Compression::Zstd),
            (true, DEFAULT_REPODATA_FN.into(), Compression::None),
            (is_remote, format!("{DEFAULT_REPODATA_FN}.bz2"), Compression::Bzip2),
        ];
        all.into_iter()
            .filter(|form| form.0)
            .map(|(_, file, compression)| Form { file, compression })
            .collect()
    }

    async fn search(&self, location: &IndexLocation) -> Result<Search> {
        let mut forms = self.forms();
        // Start with the form that served last time, if those before it were missing.
        let was_missing =
            |form: &Form| !form.is_plain() && self.cache.was_recently_missing(&form.url(location));
        if let Some(first) = forms.iter().position(|form| !was_missing(form))
            && first > 0
            && self.cache.holds(&forms[first].url(location))
        {
            forms[..=first].rotate_right(1);
        }
        let mut failed = Vec::new();
        let mut forms = forms.into_iter().peekable();
        while let Some(form) = forms.next() {
            let outcome = match forms.peek().filter(|next| !form.is_plain() && !next.is_plain()) {
                Some(next) if !self.cache.holds(&form.url(location)) => {
                    let (outcome, lacks_next) = self.read_looking_ahead(location, &form, next).await;
                    forms.next_if(|_| lacks_next);
                    outcome
                }
                _ => {
                    self.read(
                        location,
                        &form,
                        if form.is_plain() { RetryPolicy::Full } else { RetryPolicy::Once },
                    )
                    .await
                }
            };
            match outcome {
                Ok(Some(index)) => return Ok(Search { found: Some((form, index)), failed }),
                Ok(None) => {}
                Err(error) if form.is_plain() || error::is_disk_full(&error) => return Err(error),
                Err(error) => {
                    match error.downcast_ref::<Damaged>() {
                        Some(damaged) => events::warn(format!("{damaged}: {}", error.root_cause())),
                        None => events::detail(format_args!(
                            "doing without {}: {}",
                            form.file,
                            error.root_cause()
                        )),
                    }
                    failed.push(form);
                }
            }
        }
        Ok(Search { found: None, failed })
    }

    /// Reads `form`, and meanwhile asks whether the server lacks `next`, which can save a round trip.
    async fn read_looking_ahead(
        &self,
        location: &IndexLocation,
        form: &Form,
        next: &Form,
    ) -> (Result<Option<Arc<Index>>>, bool) {
        let (url, started) = (next.url(location), Instant::now());
        match select(pin!(self.read(location, form, RetryPolicy::Once)), pin!(self.cache.lacks(&url))).await {
            Either::Left((Ok(None), lacks)) => {
                (Ok(None), tokio::time::timeout(started.elapsed(), lacks).await == Ok(true))
            }
            Either::Left((outcome, _)) => (outcome, false),
            Either::Right((lacks, read)) => (read.await, lacks),
        }
    }

    /// If no form was found, tries the failed ones again with full retries, and reports their errors.
    async fn retry_failed(
        &self,
        location: &IndexLocation,
        search: Search,
    ) -> Result<Option<(Form, Arc<Index>)>> {
        if search.found.is_some() {
            return Ok(search.found);
        }
        for form in search.failed {
            if let Some(index) = self.read(location, &form, RetryPolicy::Full).await? {
                return Ok(Some((form, index)));
            }
        }
        Ok(None)
    }

    async fn read(
        &self,
        location: &IndexLocation,
        form: &Form,
        retries: RetryPolicy,
    ) -> Result<Option<Arc<Index>>> {
        let url = form.url(location);
        if url.scheme() == "file" {
            let path = url.to_file_path().map_err(|()| anyhow!("{url} is not a path on this machine"))?;
            return match fs_err::metadata(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
                Err(error) => Err(error.into()),
                Ok(_) => self.parse(location, form, path).await.map(Some),
            };
        }
        let mut may_retry = true;
        loop {
            let Some(cached) = self.cache.index(&url, form.compression, retries).await? else {
                return Ok(None);
            };
            let index =
                self.parse(location, form, cached.path).await.inspect_err(|_| self.cache.forget(&url));
            // A copy that was damaged in the cache is downloaded again.
            if index.is_ok() || cached.is_new || !std::mem::take(&mut may_retry) {
                return index.map(Some);
            }
        }
    }

    async fn parse(&self, location: &IndexLocation, form: &Form, path: PathBuf) -> Result<Arc<Index>> {
        let (url, location, is_sharded) =
            (Url::from(form.url(location)), location.clone(), form.file == SHARD_INDEX);
        let parse = move || -> Result<Content> {
            Ok(if is_sharded {
                let index = ShardedIndex::parse(location, &fs_err::read(path)?).context(Damaged(url))?;
                Content::Sharded(Arc::new(index))
            } else {
                Content::Json(Arc::new(JsonIndex::open(location, url, path)?))
            })
        };
        Ok(Arc::new(Index::new(tokio::task::spawn_blocking(parse).await??, self.options.only_tar_bz2)))
    }
}

impl Form {
    fn is_plain(&self) -> bool {
        self.compression == Compression::None
    }

    fn url(&self, location: &IndexLocation) -> SafeUrl {
        let mut url = location.url();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().push(&self.file);
        }
        location.base.at(url)
    }
}
