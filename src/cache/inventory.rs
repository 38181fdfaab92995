//! What is in the home. The field names are the JSON of `--list`.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use jiff::Timestamp;
use rayon::prelude::*;
use serde::Serialize;

use super::home::{ENVS, Home, NOTES, PACKAGES, PYPI, RECIPES, REPODATA, SCRIPTS};
use super::locks::Locks;
use super::stamp::{FINISHING, HISTORY, Manifest, STAMP, Stamp};
use super::store::Store;
use super::temp_dir::Leftover;
use super::{disk, gc_roots, successors};
use crate::request::Key;

const MAX_PROVIDERS: usize = 5;
const MAX_FILES_MEASURED: u64 = 40_000;

/// The state of an environment or a stored package.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Ready,
    /// Without a stamp: made by the Python conda-exec, or the stamp was lost.
    Unfinished,
    Building,
    Stalled,
    /// Built again at another path, because it was in use or has files of the user's.
    Replaced,
    Cached,
    Copying,
}

#[derive(Serialize)]
pub struct EnvironmentEntry {
    pub tool: String,
    pub key: String,
    pub prefix: PathBuf,
    pub created: Timestamp,
    pub last_used: Timestamp,
    pub size_bytes: u64,
    pub packages: usize,
    pub version: Option<String>,
    pub specs: Vec<String>,
    pub channels: Vec<String>,
    pub status: Status,
    /// The installed commands that run from it.
    pub commands: Vec<PathBuf>,
    #[serde(skip)]
    files: u64,
    #[serde(skip)]
    exclusive_bytes: u64,
    #[serde(skip)]
    pub(super) stored: Vec<String>,
    #[serde(skip)]
    pub(super) uses_pypi: bool,
}

#[derive(Serialize)]
pub struct PackageEntry {
    /// `name-version-build`
    pub package: String,
    pub name: String,
    pub status: Status,
    pub origin: Option<String>,
    pub size_bytes: u64,
    pub path: PathBuf,
    /// The keys of the environments that use it.
    pub environments: Vec<String>,
}

/// The packages that give a cached environment this command.
pub fn providers_of(home: &Home, command: &str) -> Vec<String> {
    let provider = |key: Key| {
        let prefix = home.prefix(&key);
        let commands = Stamp::read(&prefix)?.commands;
        let (_, file) = commands.iter().find(|(name, _)| name.eq_ignore_ascii_case(command))?;
        let records = Manifest::read(&prefix)?.records(&prefix)?;
        let owner = records.iter().find(|record| record.files.iter().any(|path| path == Path::new(file)))?;
        Some(owner.name().as_normalized().to_owned())
    };
    home.keys().filter_map(provider).take(MAX_PROVIDERS).collect()
}

/// Every environment, including unfinished and replaced ones.
pub fn environments(home: &Home) -> Vec<EnvironmentEntry> {
    let describe = |(name, prefix): (String, PathBuf)| {
        let (key, status) = match Leftover::parse(&name, prefix.clone()) {
            Some(leftover) if leftover.is_replaced => (leftover.subject, Status::Replaced),
            Some(leftover) if Locks(home).is_active(&leftover) => (leftover.subject, Status::Building),
            Some(leftover) => (leftover.subject, Status::Stalled),
            None if Key::parse(&name).is_none() => return None,
            None if prefix.join(STAMP).exists() => (name, Status::Ready),
            None if Key::parse(&name).is_some_and(|key| successors::of(home, &key).is_some()) => {
                (name, Status::Replaced)
            }
            None if Locks(home).is_locked(&name) => (name, Status::Building),
            None if prefix.join(FINISHING).exists() => (name, Status::Stalled),
            None => (name, Status::Unfinished),
        };
        EnvironmentEntry::read(key, prefix, status)
    };
    let folders: Vec<_> = disk::subfolders(&home.path(ENVS)).collect();
    let mut entries: Vec<_> = folders.into_par_iter().filter_map(describe).collect();
    entries.sort_by(|a, b| a.key.cmp(&b.key));
    for root in gc_roots::list(home) {
        let prefix = Key::parse(&root.key).map(|key| home.prefix(&successors::current(home, &key)));
        let entry = entries.iter_mut().find(|entry| Some(&entry.prefix) == prefix.as_ref());
        entry.into_iter().for_each(|entry| entry.commands.push(root.command.clone()));
    }
    entries
}

pub fn packages(home: &Home, environments: &[EnvironmentEntry]) -> Vec<PackageEntry> {
    let mut users: HashMap<&str, Vec<String>> = HashMap::new();
    for environment in environments {
        environment.stored.iter().for_each(|id| users.entry(id).or_default().push(environment.key.clone()));
    }
    let entry = |stem: &str, status, origin, size_bytes, path, environments| PackageEntry {
        package: stem.to_owned(),
        name: stem.rsplitn(3, '-').last().unwrap_or(stem).to_owned(),
        status,
        origin,
        size_bytes,
        path,
        environments,
    };
    users.values_mut().for_each(Vec::dedup);
    let cached = Store(home).packages().map(|stored| {
        let stem = stored.id.rsplit_once('-').map_or("", |(stem, _)| stem);
        let origin = stored.origins().records().next().map(|record| record.url.to_string());
        let users = users.remove(stored.id.as_str()).unwrap_or_default();
        entry(stem, Status::Cached, origin, stored.size(), stored.path.clone(), users)
    });
    let unfinished = Leftover::all_in(&home.path(PACKAGES)).map(|leftover| {
        let status = if Locks(home).is_active(&leftover) { Status::Copying } else { Status::Stalled };
        let size = disk::measure([leftover.path.as_path()]).total;
        entry(&leftover.subject, status, None, size, leftover.path.clone(), Vec::new())
    });
    cached.chain(unfinished).collect()
}

/// The size of the whole home, with hard-linked files counted once.
///
/// Environments grow, mainly by Python's bytecode. Where that is quick, they are measured
/// again and their entries updated; otherwise the sizes are those at install time.
pub fn measure(home: &Home, environments: &mut [EnvironmentEntry]) -> u64 {
    if environments.iter().map(|environment| environment.files).sum::<u64>() <= MAX_FILES_MEASURED {
        environments
            .par_iter_mut()
            .for_each(|entry| entry.size_bytes = disk::measure([entry.prefix.as_path()]).total);
        let folders = [ENVS, PACKAGES, NOTES, REPODATA, PYPI, RECIPES, SCRIPTS]
            .map(|name| disk::resolve(&home.path(name)));
        return disk::measure(folders.iter().map(PathBuf::as_path)).total;
    }
    let unfinished = Leftover::all_in(&home.path(PACKAGES)).map(|leftover| leftover.path);
    let walked: Vec<_> =
        unfinished.chain([REPODATA, PYPI, RECIPES, SCRIPTS].map(|name| home.path(name))).collect();
    environments.iter().map(|environment| environment.exclusive_bytes).sum::<u64>()
        + Store(home).packages().map(|stored| stored.size()).sum::<u64>()
        + disk::measure(walked.iter().map(PathBuf::as_path)).total
}

pub(super) fn last_used(prefix: &Path) -> Option<SystemTime> {
    disk::modified(&prefix.join(HISTORY)).or_else(|| disk::modified(prefix))
}

impl EnvironmentEntry {
    /// `None` if the folder has just been removed.
    fn read(key: String, prefix: PathBuf, status: Status) -> Option<Self> {
        let in_seconds = |time: Timestamp| Timestamp::from_second(time.as_second()).unwrap_or(time);
        let last_used = in_seconds(last_used(&prefix)?.try_into().ok()?);
        let tool = Key::parse(&key).map_or_else(|| key.clone(), |key| key.tool().to_owned());
        if let Some(manifest) = Manifest::read(&prefix) {
            return Some(Self {
                tool,
                key,
                prefix,
                created: in_seconds(manifest.created),
                last_used,
                size_bytes: manifest.size_bytes,
                packages: manifest.stored.len() + manifest.pypi.len(),
                version: Some(manifest.version),
                specs: manifest.asked,
                channels: manifest.channels,
                status,
                commands: Vec::new(),
                files: manifest.files,
                exclusive_bytes: manifest.exclusive_bytes,
                stored: manifest.stored,
                uses_pypi: !manifest.pypi.is_empty(),
            });
        }
        let size = disk::measure([prefix.as_path()]);
        let records = disk::children(&prefix.join("conda-meta"));
        let stems: Vec<_> = records.iter().filter_map(|(name, _)| name.strip_suffix(".json")).collect();
        let version = stems.iter().find_map(|stem| match stem.rsplitn(3, '-').collect::<Vec<_>>()[..] {
            [_, version, name] if name == tool => Some(version.to_owned()),
            _ => None,
        });
        let created =
            disk::modified(&prefix).and_then(|time| time.try_into().ok()).map_or(last_used, in_seconds);
        Some(Self {
            tool,
            key,
            prefix,
            created: created.min(last_used),
            last_used,
            size_bytes: size.total,
            packages: stems.len(),
            version,
            specs: Vec::new(),
            channels: Vec::new(),
            status,
            commands: Vec::new(),
            files: size.files,
            exclusive_bytes: size.exclusive,
            stored: Vec::new(),
            uses_pypi: false,
        })
    }

    /// Whether the `TOOL` argument, a name or a key, selects this environment.
    pub fn is_selected_by(&self, tool: Option<&str>) -> bool {
        tool.is_none_or(|tool| tool == self.tool || tool == self.key)
    }
}
