//! A request's channels, each read at the first of its mirrors that has all that is needed.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::sync::{Arc, Mutex};

use anyhow::{Result, anyhow};
use futures::stream::{FuturesUnordered, StreamExt};
use rattler_conda_types::{MatchSpec, Matches, PackageName, RepoDataRecord, Subdir, Version};
use url::Url;

use super::index::{Index, IndexOptions, Opener, UnreadableRecord};
use crate::cache::{Home, TempDir};
use crate::config::channels::{self, Channel};
use crate::config::{Config, settings};
use crate::error::{self, Hint};
use crate::events;
use crate::net::index_cache::IndexCache;
use crate::net::{Network, Revalidation};
use crate::secret::SafeUrl;
use crate::threads::lock_mutex;

pub const PIP: &str = "pip";
const PACKAGES_AT_ONCE: usize = 50;

/// A list of records for each subdir, in the order of the channels.
pub type Records = Vec<Vec<Arc<RepoDataRecord>>>;

/// A platform's index and `noarch`'s, where they exist.
type Indexes = [Option<Arc<Index>>; 2];

/// Opens channels' indexes and collects their records.
pub struct Repodata {
    cache: IndexCache,
    options: IndexOptions,
    allows_non_channels: bool,
    /// The indexes opened so far, for the next solve in this process.
    opened: Mutex<HashMap<(Url, Subdir, IndexOptions), Indexes>>,
    /// The cache folder if the home is read-only or has no file locks.
    _temporary_cache: Option<TempDir>,
}

pub struct OpenChannels(Vec<OpenChannel>);

impl OpenChannels {
    /// The mirror in use for each channel.
    pub fn addresses(&self) -> Vec<SafeUrl> {
        self.0.iter().map(|channel| channel.current.0.clone()).collect()
    }

    /// Why it proves nothing that `record` is not listed, if that is so. `channels` are those that were opened.
    pub fn doubt_about(&self, channels: &[Channel], record: &RepoDataRecord) -> Option<String> {
        let (channel, open) = channels.iter().zip(&self.0).find(|(channel, _)| channel.holds(record))?;
        let (first, used) = (channel.sources().first()?, &open.current.0);
        if first != used {
            return Some(format!("{first} could not be read, and its mirror {used} may be behind"));
        }
        // A refusal counts as a missing index, since object stores answer so for any file that they lack.
        let is_refused = open.indexes[0].is_none() && used.scheme() != "file";
        (is_refused && record.package_record.subdir == open.subdir.as_str())
            .then(|| format!("{used} gives no index for {}", open.subdir))
    }
}

struct OpenChannel {
    subdir: Subdir,
    current: (SafeUrl, IndexOptions),
    indexes: Indexes,
    untried: VecDeque<(SafeUrl, IndexOptions)>,
}

/// Whether pip is added as a dependency of Python.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Pip {
    #[default]
    IfAskedFor,
    ComesWithPython,
}

/// The result of a [`Query`].
#[derive(Default)]
pub struct Found {
    pub records: Records,
    pub passed_over: Vec<UnreadableRecord>,
    /// Whether a package's older versions were left out.
    pub is_partial: bool,
}

/// What to look up.
#[derive(Clone, Copy, Default)]
pub struct Query<'a> {
    pub roots: &'a [MatchSpec],
    pub pip: Pip,
    /// Of this spec's package, only the version that the solver would try first is wanted.
    pub newest_of: Option<&'a MatchSpec>,
}

impl Repodata {
    pub fn new(
        config: &Config,
        home: &Home,
        network: &Arc<Network>,
        revalidation: Revalidation,
    ) -> Result<Self> {
        let (folder, temporary) = match home.repodata_folder() {
            Some(folder) => (folder, None),
            None => TempDir::temporary().map(|temp| (temp.path().to_owned(), Some(temp)))?,
        };
        let ttl = if revalidation == Revalidation::Always {
            Some(0)
        } else {
            settings::ttl(config.text(&settings::LOCAL_REPODATA_TTL).unwrap_or_default())?
        };
        Ok(Self {
            cache: IndexCache::new(network.clone(), &folder, ttl),
            options: IndexOptions {
                file: settings::DEFAULT_REPODATA_FN.into(),
                shards: config.flag(&settings::REPODATA_USE_SHARDS),
                zst: config.flag(&settings::REPODATA_USE_ZST),
                only_tar_bz2: config.flag(&settings::USE_ONLY_TAR_BZ2),
            },
            allows_non_channels: config.flag(&settings::ALLOW_NON_CHANNEL_URLS),
            opened: Mutex::default(),
            _temporary_cache: temporary,
        })
    }

    /// Fetches every channel's index concurrently. `file` is one of `repodata_fns`.
    pub async fn open(&self, channels: &[Channel], subdir: Subdir, file: &str) -> Result<OpenChannels> {
        let _task = self.cache.show_progress();
        let options = IndexOptions { file: file.into(), ..self.options.clone() };
        let open_one = async |channel: &Channel| {
            let untried = channel.sources().iter().map(|url| (url.clone(), options.clone())).collect();
            let current = (channel.url.clone(), options.clone());
            let mut open = OpenChannel { subdir, current, indexes: [None, None], untried };
            self.advance(&mut open, None).await.map(|()| open)
        };
        futures::future::try_join_all(channels.iter().map(open_one)).await.map(OpenChannels)
    }

    /// Moves on to a channel's next mirror or index form. `cause` is why the current one failed.
    async fn advance(&self, channel: &mut OpenChannel, cause: Option<anyhow::Error>) -> Result<()> {
        let mut failure = None;
        let mut is_only_missing = cause.is_none();
        while let Some((url, options)) = channel.untried.pop_front() {
            if let Some(error) = failure.as_ref().or(cause.as_ref()) {
                events::detail(format_args!("trying the next source: {}", error.root_cause()));
            }
            let key = (Url::clone(&url), channel.subdir, options.clone());
            let known = lock_mutex(&self.opened).get(&key).cloned();
            let opened = match known {
                Some(indexes) => Ok(indexes),
                None => {
                    events::detail(format_args!("reading {url}"));
                    Opener { cache: &self.cache, channel: &url, options: &options }.open(channel.subdir).await
                }
            };
            let indexes = match opened {
                Ok(indexes) => lock_mutex(&self.opened).entry(key).or_insert(indexes).clone(),
                Err(error) if error::is_disk_full(&error) => return Err(unreadable(error, &url)),
                Err(error) => {
                    (failure, is_only_missing) = (Some(unreadable(error, &url)), false);
                    continue;
                }
            };
            // A fallback that lacks a subdir would silently give other packages.
            let is_whole =
                indexes.iter().zip(&channel.indexes).all(|(new, old)| new.is_some() || old.is_none());
            let is_last_source = is_only_missing && channel.untried.is_empty();
            let is_tolerated = self.allows_non_channels && (indexes[0].is_some() || is_last_source);
            if is_whole && (indexes[1].is_some() || is_tolerated) {
                if indexes[1].is_none() {
                    events::warn(format!(
                        "there is no {}; allow_non_channel_urls lets that pass",
                        noarch_index(&url)
                    ));
                }
                (channel.current, channel.indexes) = ((url, options), indexes);
                return Ok(());
            }
            failure = failure.filter(|_| !is_only_missing).or_else(|| Some(missing(&url)));
        }
        Err(cause.or(failure).unwrap_or_else(|| anyhow!("a channel has no URL")))
    }

    /// The records of the roots' packages and of everything that they can depend on.
    pub async fn records(&self, open: &mut OpenChannels, query: Query<'_>) -> Result<Found> {
        let _task = self.cache.show_progress();
        loop {
            let (position, error) = match self.gather(open, query).await {
                Ok(found) => return Ok(found),
                Err(failure) => failure,
            };
            // All of a channel's records must come from one source, so start over: at the other mirrors, and
            // then at this one without shards.
            let channel = &mut open.0[position];
            let (url, options) = channel.current.clone();
            if channel.indexes.iter().flatten().any(|index| index.is_sharded()) {
                channel.untried.push_back((url.clone(), IndexOptions { shards: false, ..options }));
            }
            self.advance(channel, Some(unreadable(error, &url))).await?;
        }
    }

    /// An error comes with its channel's position.
    async fn gather(
        &self,
        open: &OpenChannels,
        Query { roots, pip, newest_of }: Query<'_>,
    ) -> Result<Found, (usize, anyhow::Error)> {
        let indexes = open.0.iter().enumerate().flat_map(|(position, channel)| {
            channel.indexes.iter().flatten().map(move |index| (position, index))
        });
        let indexes: Vec<_> = indexes.collect();
        let mut newest = None;
        if let Some((spec, name)) = newest_of.and_then(|spec| Some((spec, spec.name.as_exact()?))) {
            let read = async |(position, index): &(usize, &Arc<Index>)| {
                index.package(name, &self.cache).await.map_err(|error| (*position, error))
            };
            let packages = futures::future::try_join_all(indexes.iter().map(read)).await?;
            let all = Vec::from_iter(packages.iter().flat_map(|package| &package.records).map(Arc::as_ref));
            newest = first_choice(spec, &all).map(|version| (name, version));
        }
        let mut found = Found {
            records: vec![Vec::new(); indexes.len()],
            is_partial: newest.is_some(),
            ..Found::default()
        };
        let mut wanted = Wanted { subdirs: indexes.len(), pip, ..Wanted::default() };
        for spec in roots {
            let extras = spec.extras.clone().unwrap_or_default();
            spec.name
                .as_exact()
                .into_iter()
                .for_each(|name| wanted.add(name.as_normalized(), extras.clone()));
        }
        let mut reading = FuturesUnordered::new();
        loop {
            while reading.len() < PACKAGES_AT_ONCE
                && let Some((subdir, name, extra)) = wanted.queue.pop_front()
            {
                let index = indexes[subdir].1;
                reading.push(async move { (subdir, index.package(&name, &self.cache).await, name, extra) });
            }
            let Some((subdir, package, name, extra)) = reading.next().await else { return Ok(found) };
            let mut package = package.map_err(|error| (indexes[subdir].0, error))?;
            if let Some((_, version)) = newest.as_ref().filter(|(newest, _)| **newest == name) {
                package = Arc::new(package.at_version(version));
            }
            for dependency in package.dependencies(extra.as_deref()) {
                let (name, extras) = PackageName::name_and_extras_from_matchspec_str(dependency);
                wanted.add(&name, extras);
            }
            if extra.is_none() {
                found.records[subdir].extend_from_slice(&package.records);
                found.passed_over.extend_from_slice(&package.passed_over);
            }
        }
    }

    /// Unmaps the indexes, which are most of a first run's memory. A later solve opens them again.
    pub fn close(&self) {
        let opened = std::mem::take(&mut *lock_mutex(&self.opened));
        rayon::spawn(move || drop(opened));
    }

    pub fn distrust_cache(&self) -> bool {
        self.close();
        self.cache.distrust()
    }

    pub fn names(open: &OpenChannels) -> BTreeSet<String> {
        let indexes = open.0.iter().flat_map(|channel| channel.indexes.iter().flatten());
        indexes.flat_map(|index| index.names()).collect()
    }
}

impl Drop for Repodata {
    /// Freeing a large index takes long enough to delay the tool, so that is left to `exec` or the exit.
    fn drop(&mut self) {
        std::mem::forget(std::mem::take(&mut self.opened));
    }
}

/// The newest version that `spec` allows, unless channel priority or a tracked feature might rank another first.
fn first_choice(spec: &MatchSpec, all: &[&RepoDataRecord]) -> Option<Version> {
    let packages = all.iter().map(|record| &record.package_record);
    let newest =
        &packages.clone().filter(|package| spec.matches(*package)).max_by_key(|one| &one.version)?.version;
    let is_plain = all.iter().all(|record| record.channel == all[0].channel)
        && packages.clone().all(|package| package.version != *newest || package.track_features.is_empty());
    (is_plain && packages.into_iter().any(|package| package.version != *newest))
        .then(|| newest.version().clone())
}

/// The packages, and their extras, that are still to be looked up in each subdir.
#[derive(Default)]
struct Wanted {
    subdirs: usize,
    pip: Pip,
    seen: HashMap<String, HashSet<String>>,
    queue: VecDeque<(usize, PackageName, Option<String>)>,
}

impl Wanted {
    fn add(&mut self, name: &str, extras: Vec<String>) {
        let is_new = !self.seen.contains_key(name);
        if !is_new && extras.is_empty() {
            return;
        }
        let seen = self.seen.entry(name.to_owned()).or_default();
        let extras = extras.into_iter().filter(|extra| seen.insert(extra.clone())).map(Some);
        for extra in is_new.then_some(None).into_iter().chain(extras) {
            let lookups =
                (0..self.subdirs).map(|subdir| (subdir, PackageName::new_unchecked(name), extra.clone()));
            self.queue.extend(lookups);
        }
        // Queue pip now, so that its shards are not fetched in extra round trips at the end.
        if name == "python" && self.pip == Pip::ComesWithPython {
            self.add(PIP, Vec::new());
        }
    }
}

fn noarch_index(channel: &Url) -> String {
    format!("{}/noarch/repodata.json", channels::trimmed(channel))
}

fn unreadable(error: anyhow::Error, url: &Url) -> anyhow::Error {
    let error = error.context(format!("cannot read channel {}", channels::label(url.as_str())));
    folder_hint(url).into_iter().fold(error, Hint::hint)
}

fn missing(url: &Url) -> anyhow::Error {
    let label = channels::label(url.as_str());
    let usual = if url.scheme() == "file" {
        "check its path; a folder of packages needs an index to be a channel"
    } else {
        "check its name; a private channel may also look like this without credentials"
    };
    anyhow!("channel {label} does not exist: there is no {}", noarch_index(url))
        .hint(folder_hint(url).unwrap_or_else(|| usual.into()))
}

fn folder_hint(url: &Url) -> Option<String> {
    let label = channels::label(url.as_str());
    let is_folder = !label.contains("://") && std::path::Path::new(label).is_dir();
    is_folder.then(|| format!("for the folder of that name, write ./{label}"))
}
