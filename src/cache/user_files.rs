//! The user's files in an environment: those that neither a package, nor its build, nor a cache accounts for.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::Result;
use rattler_conda_types::{PackageRecord, PrefixRecord};
use rayon::prelude::*;
use walkdir::WalkDir;

use super::dist_info::DistInfo;
use super::stamp::{HISTORY, Manifest, Stamp, read_json, write_json};
use super::{disk, store};
use crate::os;

/// The files that uv and the packages' scripts made, as [`name`]s.
const GENERATED: &str = "conda-meta/conda-exec-generated";
/// Their sizes, by path. Only where there are any.
const GENERATED_SIZES: &str = "conda-meta/conda-exec-generated-sizes";
/// The user's files that a later environment has too, each with its size and time.
const CARRIED: &str = "conda-meta/conda-exec-carried";
const RECORDS: &str = "conda-meta";
const CACHE_TAG: &str = "CACHEDIR.TAG";
const MAX_SHOWN: usize = 3;

type Carried = BTreeMap<String, Option<(u64, SystemTime)>>;

/// Paths are relative to the prefix, and sorted.
#[derive(Default)]
pub struct UserFiles {
    /// Files and symlinks, apart from those in `environments`.
    pub files: Vec<PathBuf>,
    /// Other conda environments.
    pub environments: Vec<PathBuf>,
}

impl UserFiles {
    pub fn is_empty(&self) -> bool {
        self.files.is_empty() && self.environments.is_empty()
    }

    fn all(&self) -> impl Iterator<Item = &PathBuf> {
        self.files.iter().chain(&self.environments)
    }

    fn retain(&mut self, mut keep: impl FnMut(&PathBuf) -> bool) {
        self.files.retain(&mut keep);
        self.environments.retain(keep);
    }
}

/// Names the first few.
impl fmt::Display for UserFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kinds = [
            ("the conda environment", "the conda environments", &self.environments),
            ("your", "your", &self.files),
        ];
        let phrase = |(one, several, paths): (&str, &str, &Vec<PathBuf>)| {
            let shown: Vec<_> = paths.iter().take(MAX_SHOWN).map(|path| path.display().to_string()).collect();
            let more = Some(paths.len() - shown.len())
                .filter(|more| *more > 0)
                .map(|more| format!(" and {more} more"));
            format!(
                "{} {}{}",
                if paths.len() == 1 { one } else { several },
                shown.join(", "),
                more.unwrap_or_default()
            )
        };
        let phrases: Vec<_> = kinds.into_iter().filter(|(.., paths)| !paths.is_empty()).map(phrase).collect();
        f.write_str(&phrases.join(", and "))
    }
}

/// Who owns what in an environment.
pub(super) struct Survey {
    pub theirs: UserFiles,
    /// The [`name`]s of the packages' files, and of `generated`.
    pub owned: HashSet<String>,
    generated: BTreeSet<String>,
    pub packages: Vec<PackageRecord>,
    /// Whether the records are not those of the build, because of damage or `conda install`.
    pub is_altered: bool,
    /// Whether damage alone is the reason. The files of a lost record are then among `theirs`.
    pub has_lost_records: bool,
}

pub fn find(prefix: &Path) -> UserFiles {
    Survey::of(prefix).theirs
}

impl Survey {
    pub fn of(prefix: &Path) -> Self {
        let manifest = Manifest::read(prefix);
        let files =
            disk::children(&prefix.join(RECORDS)).into_par_iter().filter(|(name, _)| name.ends_with(".json"));
        let records = files.filter_map(|(_, file)| PrefixRecord::from_path(file.path()).ok());
        let is_built = |record: &PrefixRecord| {
            let ids = [store::id(&record.repodata_record), store::id_of_linked(record)];
            manifest.iter().all(|manifest| ids.iter().flatten().any(|id| manifest.stored.contains(id)))
        };
        let (records, added): (Vec<_>, Vec<_>) = records.partition(is_built);
        let mut owned = owned_by(&records);
        let mut theirs = unowned(prefix, &owned);
        let generated = read_json(&prefix.join(GENERATED))
            .unwrap_or_else(|| generated_earlier(prefix, manifest.as_ref(), &theirs));
        theirs.retain(|path| !generated.contains(&name(path)));
        owned.extend(generated.iter().cloned());
        let is_incomplete = manifest.is_none_or(|manifest| manifest.stored.len() != records.len());
        Self {
            theirs,
            owned,
            generated,
            is_altered: !added.is_empty() || is_incomplete,
            has_lost_records: added.is_empty() && is_incomplete,
            packages: records.into_iter().map(|record| record.repodata_record.package_record).collect(),
        }
    }

    /// Keeps the list of generated files from being guessed again, once files of another age have been added.
    pub fn settle(&self, prefix: &Path) -> Result<()> {
        write_json(&prefix.join(GENERATED), &self.generated)
    }
}

/// A path in the form in which it is compared: a package's `lib` may be `Lib` on disk.
pub(super) fn name(path: &Path) -> String {
    let text = path.to_string_lossy();
    if cfg!(target_os = "linux") { text.into() } else { text.replace('\\', "/").to_lowercase() }
}

fn owned_by(records: &[PrefixRecord]) -> HashSet<String> {
    let placed = records.iter().flat_map(|record| &record.paths_data.paths).map(|entry| &entry.relative_path);
    placed.chain(records.iter().flat_map(|record| &record.files)).map(|path| name(path)).collect()
}

fn unowned(prefix: &Path, owned: &HashSet<String>) -> UserFiles {
    let (mut found, mut walk) = (UserFiles::default(), WalkDir::new(prefix).min_depth(1).into_iter());
    while let Some(entry) = walk.next() {
        let Ok(entry) = entry else { continue };
        let (path, kind) = (entry.path().strip_prefix(prefix).unwrap_or(entry.path()), entry.file_type());
        if !kind.is_dir() {
            // A socket or a pipe holds nothing.
            let is_theirs = (kind.is_file() || kind.is_symlink())
                && !owned.contains(&name(path))
                && !is_disposable(prefix, path);
            found.files.extend(is_theirs.then(|| path.to_owned()));
        } else if entry.path().join(HISTORY).is_file() && !owned.contains(&name(&path.join(HISTORY))) {
            found.environments.push(path.to_owned());
            walk.skip_current_dir();
        } else if is_cache(prefix, path) {
            walk.skip_current_dir();
        }
    }
    found.files.sort();
    found.environments.sort();
    found
}

fn is_cache(prefix: &Path, folder: &Path) -> bool {
    let has = |file: &str| prefix.join(folder).join(file).exists();
    // conda keeps its packages in `pkgs`. uv tags its virtual environments, which are no plain caches.
    ["__pycache__", ".cache", "var/cache"].iter().any(|name| folder.ends_with(name))
        || (folder == Path::new("pkgs") && (has("urls.txt") || has("cache")))
        || (has(CACHE_TAG) && !has("pyvenv.cfg"))
}

/// Whether a file is ours, conda's bookkeeping, or bytecode.
fn is_disposable(prefix: &Path, file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let is_record = || name.ends_with(".json") || name.starts_with("conda-exec-") || name.starts_with(".tmp");
    [CACHE_TAG, HISTORY, "envs/.conda_envs_dir_test"].iter().any(|ours| file == Path::new(ours))
        || (file.parent() == Some(Path::new(RECORDS)) && is_record())
        || (name.ends_with(".pyc") && prefix.join(file).with_extension("py").exists())
}

/// Earlier releases kept no list. Their builds made the files of their wheels, and those that are as old as the
/// manifest. Without a manifest, as in the Python conda-exec's environments, there is no telling.
fn generated_earlier(prefix: &Path, manifest: Option<&Manifest>, unowned: &UserFiles) -> BTreeSet<String> {
    let is_from_build = |path: &&PathBuf| {
        // Not the mtime, which npm and tar set back.
        let made = prefix.join(path).symlink_metadata().ok().and_then(|file| {
            let changed =
                os::inode(&file).map(|inode| Duration::new(inode.changed.0 as u64, inode.changed.1 as u32));
            changed.and_then(|time| UNIX_EPOCH.checked_add(time)).or(file.created().ok())
        });
        manifest.is_none_or(|manifest| made.is_some_and(|made| made <= SystemTime::from(manifest.created)))
    };
    let mut generated: BTreeSet<_> =
        unowned.files.iter().filter(is_from_build).map(|path| name(path)).collect();
    if let Some((manifest, site_packages)) =
        manifest.zip(Stamp::read_even_if_retired(prefix).and_then(|stamp| stamp.site_packages))
    {
        for wheel in
            manifest.pypi.iter().filter_map(|package| DistInfo::find(prefix, &site_packages, &package.name))
        {
            generated.extend(wheel.files().map(|file| name(&file.path)));
        }
    }
    generated
}

/// Notes that all in a new environment is from its build. `records` may be left out if nothing but linking was done.
pub fn note_built(prefix: &Path, records: Option<&[PrefixRecord]>) -> Result<()> {
    let made = records.map(|records| unowned(prefix, &owned_by(records))).unwrap_or_default();
    note_sizes(prefix, &made.files)?;
    write_json(&prefix.join(GENERATED), &BTreeSet::from_iter(made.all().map(|path| name(path))))
}

/// Runs a later step of the build, and notes that the files that it makes are not the user's.
pub fn note_generated<T>(
    prefix: &Path,
    records: &[PrefixRecord],
    step: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let mut generated = read_json(&prefix.join(GENERATED)).unwrap_or_else(|| Survey::of(prefix).generated);
    let mut known = owned_by(records);
    let before = unowned(prefix, &known);
    known.extend(before.files.iter().map(|path| name(path)));
    let outcome = step();
    let made = unowned(prefix, &known).files;
    generated.extend(made.iter().map(|path| name(path)));
    write_json(&prefix.join(GENERATED), &generated).and(note_sizes(prefix, &made)).and(outcome)
}

/// Adds `made` to the generated files whose sizes are known, and brings those up to date.
fn note_sizes(prefix: &Path, made: &[PathBuf]) -> Result<()> {
    let list = prefix.join(GENERATED_SIZES);
    let known: BTreeMap<PathBuf, u64> = read_json(&list).unwrap_or_default();
    let sized = |file: &PathBuf| Some((file.to_str()?.to_owned(), size(prefix, file)?));
    let sizes: BTreeMap<_, _> = known.keys().chain(made).filter_map(sized).collect();
    if known.is_empty() && sizes.is_empty() { Ok(()) } else { write_json(&list, &sizes) }
}

/// The generated files that no longer have their size. `None` if the list is damaged.
pub(super) fn resized_since_generated(prefix: &Path) -> Option<Vec<PathBuf>> {
    let list = prefix.join(GENERATED_SIZES);
    let known: BTreeMap<PathBuf, u64> = if list.exists() { read_json(&list)? } else { BTreeMap::new() };
    Some(
        known
            .into_iter()
            .filter(|(file, then)| size(prefix, file) != Some(*then))
            .map(|(file, _)| file)
            .collect(),
    )
}

fn size(prefix: &Path, file: &Path) -> Option<u64> {
    Some(prefix.join(file).symlink_metadata().ok()?.len())
}

/// Notes that a later environment has taken over from this one, and has these of its files.
pub(super) fn note_carried(prefix: &Path, files: &[PathBuf]) -> Result<()> {
    let carried: Carried = files.iter().map(|file| (name(file), state(&prefix.join(file)))).collect();
    write_json(&prefix.join(CARRIED), &carried)
}

/// For an environment that a later one has taken over from, what of the user's is only here.
pub(super) fn left_behind(prefix: &Path) -> Option<UserFiles> {
    let (carried, mut theirs): (Carried, _) = (read_json(&prefix.join(CARRIED))?, find(prefix));
    theirs.files.retain(|file| {
        let path = prefix.join(file);
        let is_shared = || {
            path.symlink_metadata()
                .is_ok_and(|found| os::inode_at(&path, &found).is_some_and(|inode| inode.links > 1))
        };
        !carried.get(&name(file)).is_some_and(|then| *then == state(&path) || is_shared())
    });
    Some(theirs)
}

fn state(path: &Path) -> Option<(u64, SystemTime)> {
    let file = path.symlink_metadata().ok()?;
    Some((file.len(), file.modified().ok()?.max(UNIX_EPOCH)))
}
