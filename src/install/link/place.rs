//! Putting packages' files on disk. A file is only ever created where nothing is, so that no
//! write can go through a hard link into the store. Symlinks come last, so that no write can go through
//! one of those, whichever names the file system takes for equal.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use anyhow::{Context, Result};
use filetime::FileTime;
use rattler::install::{AppleCodeSignBehavior, ExternalSymlinkPolicy, LinkMethod, link_file};
use rattler_conda_types::prefix::Prefix;
use rattler_conda_types::prefix_record::{Link, LinkType, PathType, PathsEntry};
use rattler_conda_types::{PrefixRecord, RepoDataRecord, Subdir, package};
use rattler_digest::{Sha256, compute_bytes_digest};
use rayon::prelude::*;

use super::item::{Content, Item, LinkTarget};
use super::layout::{Case, Claims, Layout, RECORDS};
use crate::cache::hardlink_guard::is_editable;
use crate::cache::stamp::HISTORY;
use crate::cache::{self, beneath};
use crate::threads::lock_mutex;
use crate::{events, os};

const FILES_PER_TASK: usize = 200;

/// A package on its way into a prefix.
pub struct LinkedPackage {
    pub record: RepoDataRecord,
    pub stored: PathBuf,
    items: Vec<Item>,
    /// For each item, what is on disk.
    placed: Vec<Option<PathsEntry>>,
    /// Whether one of its paths was already taken when it arrived.
    has_conflict: bool,
    /// Paths that are in the prefix thanks to this package, even if another has since replaced the file.
    files: Vec<PathBuf>,
}

impl LinkedPackage {
    pub fn new(record: RepoDataRecord, stored: PathBuf, items: Vec<Item>) -> Self {
        let files = items.iter().map(|item| item.path.clone()).collect();
        Self { record, stored, placed: vec![None; items.len()], items, has_conflict: false, files }
    }

    pub fn into_record(mut self) -> PrefixRecord {
        let mut record = PrefixRecord::from_repodata_record(self.record, Vec::new());
        record.paths_data.paths = self.placed.into_iter().flatten().collect();
        // As text, which is several times quicker than by components.
        record.paths_data.paths.sort_by(|a, b| a.relative_path.as_os_str().cmp(b.relative_path.as_os_str()));
        self.files.sort_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
        self.files.dedup();
        record.files = self.files;
        record.link = Some(Link { source: self.stored.clone(), link_type: Some(LinkType::HardLink) });
        record.extracted_package_dir = Some(self.stored);
        record
    }
}

pub struct Linker<'a> {
    folder: Prefix,
    target: &'a LinkTarget<'a>,
    case: Case,
    claims: Mutex<Claims>,
    can_clone: OnceLock<bool>,
}

impl<'a> Linker<'a> {
    pub fn new(folder: &Path, target: &'a LinkTarget) -> Result<Self> {
        let folder = Prefix::create(folder)?;
        let case = Case::in_prefix(&folder);
        Ok(Self { folder, target, case, claims: Mutex::new(Claims::new(case)), can_clone: OnceLock::new() })
    }

    /// Links the items that conflict with no path seen so far.
    pub fn link_unclaimed(&self, package: &mut LinkedPackage) -> Result<()> {
        let mut claims = lock_mutex(&self.claims);
        let places: Vec<_> =
            package.items.iter().map(|item| claims.claim(item).then_some(&item.path)).collect();
        drop(claims);
        package.has_conflict = places.contains(&None);

        self.fill(&package.stored, &package.items, &places, &mut package.placed)
    }

    /// Leaves the folder as if `packages` had been linked in this order, with nothing of theirs in `conda-meta`.
    pub fn finish(&self, packages: &mut [LinkedPackage]) -> Result<()> {
        if packages.iter().any(|package| package.has_conflict) {
            self.resolve_conflicts(packages)?;
        } else {
            for package in packages {
                let places: Vec<_> = package.items.iter().map(|item| Some(&item.path)).collect();
                self.add_symlinks(&package.stored, &package.items, &places, &mut package.placed)?;
            }
        }
        // Some file systems have other names for it, such as `CONDA-~1`.
        fs_err::remove_dir_all(self.folder.join(RECORDS))?;
        fs_err::create_dir(self.folder.join(RECORDS))?;
        Ok(fs_err::write(self.folder.join(HISTORY), "")?)
    }

    fn resolve_conflicts(&self, packages: &mut [LinkedPackage]) -> Result<()> {
        let items: Vec<_> = packages.iter_mut().map(|package| std::mem::take(&mut package.items)).collect();
        let layout = Layout::of(items.iter().map(Vec::as_slice), self.case);
        let places = layout.places();
        let place_of = |package: usize, index: usize| {
            let item = &items[package][index];
            let is_folder = matches!(item.content, Content::Folder) && layout.is_folder(&item.path);
            places.get(&(package, index)).or(is_folder.then_some(&item.path))
        };

        for (number, package) in packages.iter_mut().enumerate() {
            for (index, placed) in package.placed.iter_mut().enumerate() {
                let misplaced = placed.take_if(|entry| place_of(number, index) != Some(&entry.relative_path));
                if let Some(file) = misplaced.filter(|entry| entry.path_type != PathType::Directory) {
                    fs_err::remove_file(self.folder.join(file.relative_path))?;
                }
            }
        }
        for entry in walkdir::WalkDir::new(&*self.folder).min_depth(1).contents_first(true) {
            let entry = entry?;
            if entry.file_type().is_dir() && !layout.is_folder(entry.path().strip_prefix(&*self.folder)?) {
                fs_err::remove_dir(entry.path())?;
            }
        }
        layout.folders().try_for_each(|folder| fs_err::create_dir_all(self.folder.join(folder)))?;
        for (number, (package, items)) in packages.iter_mut().zip(&items).enumerate() {
            let places: Vec<_> = (0..items.len()).map(|index| place_of(number, index)).collect();
            self.fill(&package.stored, items, &places, &mut package.placed)?;
            let lost = items.iter().zip(&places).filter(|(_, place)| place.is_none());
            for (item, _) in lost.filter(|(item, _)| !matches!(item.content, Content::Folder)) {
                events::detail(format_args!(
                    "{} of {} is replaced",
                    item.path.display(),
                    package.record.identifier
                ));
            }
        }
        report_overwritten(packages, &items, &layout, |number, index| place_of(number, index).is_none());
        let places_of =
            |number: usize| Vec::from_iter((0..items[number].len()).map(|index| place_of(number, index)));
        for (number, package) in packages.iter_mut().enumerate() {
            self.add_symlinks(&package.stored, &items[number], &places_of(number), &mut package.placed)?;
        }
        for (number, package) in packages.iter_mut().enumerate() {
            let is_there = |(item, place): &(&Item, Option<&PathBuf>)| {
                *place == Some(&item.path)
                    || beneath::entry(&self.folder, &item.path)
                        .is_some_and(|path| path.symlink_metadata().is_ok())
            };
            let present = items[number].iter().zip(places_of(number)).filter(is_there);
            package.files = present.map(|(item, _)| item.path.clone()).collect();
        }
        Ok(())
    }

    /// Makes the symlinks that have a final path, in the folders that [`Self::fill`] has made.
    fn add_symlinks(
        &self,
        stored: &Path,
        items: &[Item],
        places: &[Option<&PathBuf>],
        placed: &mut [Option<PathsEntry>],
    ) -> Result<()> {
        for ((item, place), placed) in items.iter().zip(places).zip(placed) {
            let (Content::Symlink { entry, .. }, Some(place)) = (&item.content, place) else { continue };
            cache::copy_contained_symlink(stored, &entry.relative_path, &self.folder.join(place))
                .with_context(|| format!("cannot link {}", place.display()))?;
            *placed = Some(PathsEntry { size_in_bytes: entry.size_in_bytes, ..recorded(entry, place) });
        }
        Ok(())
    }

    /// Makes the folder of each item that has a final path and is not on disk yet, and links it unless it is a symlink.
    fn fill(
        &self,
        stored: &Path,
        items: &[Item],
        places: &[Option<&PathBuf>],
        placed: &mut [Option<PathsEntry>],
    ) -> Result<()> {
        let edited_at = edit_time(stored);
        let fill_some = |items: &[Item], places: &[Option<&PathBuf>], placed: &mut [Option<PathsEntry>]| {
            let mut made = None;
            for ((item, place), placed) in items.iter().zip(places).zip(placed) {
                let (Some(place), None) = (place, &placed) else { continue };
                let folder = if matches!(item.content, Content::Folder) {
                    Some(place.as_path())
                } else {
                    place.parent()
                };
                if let Some(folder) =
                    folder.filter(|folder| made.replace(folder.as_os_str()) != Some(folder.as_os_str()))
                {
                    fs_err::create_dir_all(self.folder.join(folder))?;
                }
                let entry = self.place(item, place, stored, edited_at);
                *placed = entry.with_context(|| format!("cannot link {}", place.display()))?;
            }
            Ok(())
        };
        let tasks = items.par_chunks(FILES_PER_TASK).zip(places.par_chunks(FILES_PER_TASK));
        tasks
            .zip(placed.par_chunks_mut(FILES_PER_TASK))
            .try_for_each(|((items, places), placed)| fill_some(items, places, placed))
    }

    fn place(
        &self,
        item: &Item,
        place: &Path,
        stored: &Path,
        edited_at: FileTime,
    ) -> Result<Option<PathsEntry>> {
        let bare = folder_entry(place);
        let entry = match &item.content {
            Content::Folder => return Ok(Some(bare)),
            Content::Program { bytes, kind } => {
                os::create_file(&self.folder.join(place), 0o755)?.write_all(bytes)?;
                let (sha256, size) = (compute_bytes_digest::<Sha256>(bytes), bytes.len() as u64);
                return Ok(Some(PathsEntry {
                    path_type: *kind,
                    sha256: Some(sha256),
                    size_in_bytes: Some(size),
                    ..bare
                }));
            }
            Content::Symlink { .. } => return Ok(None),
            Content::File(entry) => entry,
        };
        let may_share = !entry.no_link;
        let linked = link_file(
            entry,
            place.to_owned(),
            stored,
            &self.folder,
            self.target.prefix,
            true,
            may_share && !is_editable(place, entry.size_in_bytes.unwrap_or(0)),
            may_share && self.can_clone(stored),
            self.target.subdir,
            signing(self.target.subdir),
            edited_at,
            ExternalSymlinkPolicy::Allow,
        )?;
        Ok(linked.map(|linked| PathsEntry {
            sha256_in_prefix: matches!(linked.method, LinkMethod::Patched(_)).then_some(linked.sha256),
            size_in_bytes: Some(linked.file_size),
            file_mode: entry.prefix_placeholder.as_ref().map(|placeholder| placeholder.file_mode),
            prefix_placeholder: linked.prefix_placeholder,
            ..recorded(entry, place)
        }))
    }

    /// Whether reflinks work. Tried once, because each failed reflink costs more than a hard link.
    fn can_clone(&self, stored: &Path) -> bool {
        *self.can_clone.get_or_init(|| {
            let trial = self.folder.join("conda-meta/clone");
            reflink_copy::reflink(stored.join("info/index.json"), &trial).is_ok()
                && std::fs::remove_file(trial).is_ok()
        })
    }
}

/// Gives one line for each two packages of which one has replaced the other's files with something else.
fn report_overwritten(
    packages: &[LinkedPackage],
    items: &[Vec<Item>],
    layout: &Layout,
    is_lost: impl Fn(usize, usize) -> bool,
) {
    let mut overwritten = BTreeMap::<_, Vec<_>>::new();
    for (loser, own) in items.iter().enumerate() {
        for (_, item) in own.iter().enumerate().filter(|(index, _)| is_lost(loser, *index)) {
            let winner = layout.owner_of(&item.path).filter(|(winner, index)| {
                *winner != loser && !item.content.is_same_as(&items[*winner][*index].content)
            });
            if let Some((winner, _)) = winner.filter(|_| item.path.extension().is_none_or(|end| end != "pyc"))
            {
                overwritten.entry((winner, loser)).or_default().push(&item.path);
            }
        }
    }
    for ((winner, loser), files) in overwritten {
        let [winner, loser] =
            [winner, loser].map(|number| packages[number].record.package_record.name.as_source());
        let more = if files.len() > 1 { format!(" and {} more", files.len() - 1) } else { String::new() };
        events::status(format!("{winner} overwrites files of {loser}: {}{more}", files[0].display()));
    }
}

fn folder_entry(place: &Path) -> PathsEntry {
    PathsEntry {
        relative_path: place.to_owned(),
        original_path: None,
        path_type: PathType::Directory,
        no_link: false,
        sha256: None,
        sha256_in_prefix: None,
        size_in_bytes: None,
        file_mode: None,
        prefix_placeholder: None,
    }
}

/// What a prefix's record says of a package's file or symlink at `place`.
fn recorded(entry: &package::PathsEntry, place: &Path) -> PathsEntry {
    PathsEntry {
        original_path: (entry.relative_path != place).then(|| entry.relative_path.clone()),
        path_type: entry.path_type.into(),
        no_link: entry.no_link,
        sha256: entry.sha256,
        ..folder_entry(place)
    }
}

/// A macOS binary is signed again after the prefix is written in. Apple silicon requires that. On Intel a
/// failure is ignored: `codesign` refuses some old binaries, which need no signature.
fn signing(subdir: Subdir) -> AppleCodeSignBehavior {
    if subdir == Subdir::Osx64 { AppleCodeSignBehavior::Ignore } else { AppleCodeSignBehavior::Fail }
}

/// The mtime for files that get the prefix written in: later than the package's own, so that Python treats
/// their shipped bytecode as stale.
fn edit_time(stored: &Path) -> FileTime {
    let after =
        |info| FileTime::from_unix_time(FileTime::from_last_modification_time(&info).unix_seconds() + 1, 0);
    stored.join("info/about.json").metadata().map_or_else(|_| FileTime::now(), after)
}
