//! Giving an environment the user's files from an earlier one, where they will work as they did.
//!
//! Files go in groups, whole or not at all: a distribution that pip installed, or else a folder that holds nothing
//! of a package's. They are hard-linked, so the earlier environment stays as it is.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_digest::{Sha256, compute_file_digest};
use walkdir::WalkDir;

use super::dist_info::DistInfo;
use super::stamp::{HISTORY, Stamp};
use super::user_files::{self, Survey, UserFiles, name};
use super::{beneath, disk};
use crate::{error, events, os};

const CHUNK_BYTES: u64 = 1024 * 1024;

/// Files that work only under one release series of a package: a step of their path or their extension, the
/// package, and how many parts of its version make the series.
const RUNTIMES: [(&str, &str, usize); 4] =
    [("site-packages", "python", 2), ("R", "r-base", 2), ("perl5", "perl", 2), ("node", "nodejs", 1)];

#[derive(Default)]
pub struct Carried {
    /// What the new environment now has too.
    pub taken: UserFiles,
    /// What is only in the earlier environment: of each group its folder, or its first file.
    pub left: UserFiles,
}

impl Carried {
    /// Lets cleaning tell which files of the earlier environment, which stays at `prefix`, are only there.
    pub fn note(&self, prefix: &Path) -> Result<()> {
        user_files::note_carried(prefix, &self.taken.files)
    }
}

#[derive(Default)]
struct Group {
    files: Vec<PathBuf>,
    /// For a Python distribution, its scripts.
    scripts: Vec<PathBuf>,
    /// Whether it is a Python distribution that has replaced a package's files, or that the new environment has.
    clashes: bool,
}

struct Carrier<'a> {
    from: &'a Path,
    to: &'a Path,
    old: Survey,
    new: Survey,
    /// Each spelling of the old prefix with that of the new. Empty if they are the same.
    prefixes: Vec<(Vec<u8>, Vec<u8>)>,
}

/// Carries what can be carried from the environment in `from`, wherever it was built for, to the prefix `to`.
pub fn carry(from: &Path, to: &Path) -> Result<Carried> {
    let (mut old, stamp) = (Survey::of(from), Stamp::read_even_if_retired(from));
    let (mut theirs, mut carried) = (std::mem::take(&mut old.theirs), Carried::default());
    if theirs.is_empty() {
        return Ok(carried);
    }
    let built_for = stamp.as_ref().map_or(from, |stamp| &stamp.prefix);
    let carrier = Carrier { from, to, old, new: Survey::of(to), prefixes: spellings(built_for, to) };
    if carrier.old.has_lost_records {
        theirs.files.retain(|file| !carrier.new.owned.contains(&name(file)));
    }
    // An environment that is not there, as in a shared home, gets nothing.
    let is_writable = carrier.new.settle(to).is_ok();

    let site_packages = stamp.as_ref().and_then(|stamp| stamp.site_packages.as_deref());
    let mut groups = carrier.groups(theirs.files, site_packages);
    let mut carry_group = |root: &Path, group: &mut Group| {
        let missing: Vec<_> =
            group.files.iter().filter(|file| !is_same(&from.join(file), &to.join(file))).collect();
        let is_there = missing.is_empty()
            || (is_writable && carrier.is_sound(root, group, &missing) && carrier.add(root, group, &missing));
        carried.taken.files.extend(is_there.then(|| std::mem::take(&mut group.files)).into_iter().flatten());
        is_there
    };
    groups.retain(|root, group| os::interrupted() || !carry_group(root, group));
    // A symlink can go once what it leads to has, which may be another.
    let mut before = usize::MAX;
    while std::mem::replace(&mut before, groups.len()) > groups.len() {
        error::check_interrupt()?;
        groups.retain(|root, group| !from.join(root).is_symlink() || !carry_group(root, group));
    }
    carried.left.files.extend(groups.into_keys());
    for root in theirs.environments {
        // Its files are full of its path.
        let can_go = carrier.prefixes.is_empty() && to.join(&root).symlink_metadata().is_err();
        let files = || {
            disk::files(&from.join(&root))
                .filter_map(|(path, _)| Some(path.strip_prefix(from).ok()?.to_owned()))
        };
        if can_go && carrier.add(&root, &Group::default(), &Vec::from_iter(&Vec::from_iter(files()))) {
            carried.taken.environments.push(root);
        } else {
            carried.left.environments.push(root);
        }
    }
    Ok(carried)
}

impl Carrier<'_> {
    /// The files by the folder or file that stands for their group.
    fn groups(&self, files: Vec<PathBuf>, site_packages: Option<&str>) -> BTreeMap<PathBuf, Group> {
        let (mut groups, mut distribution_of) = (BTreeMap::<_, Group>::new(), HashMap::new());
        for (site_packages, file) in
            site_packages.into_iter().flat_map(|folder| files.iter().map(move |file| (folder, file)))
        {
            let root = file
                .parent()
                .filter(|root| file.ends_with("RECORD") && root.parent() == Some(Path::new(site_packages)));
            let found =
                root.and_then(|root| DistInfo::read(self.from, site_packages, root.file_name()?.to_str()?));
            let Some((root, found)) = root.zip(found) else { continue };
            let group = groups.entry(root.to_owned()).or_default();
            group.clashes = DistInfo::find(self.to, site_packages, &found.name).is_some();
            for path in found.files().map(|file| file.path) {
                group.clashes |= self.old.owned.contains(&name(&path));
                distribution_of.insert(name(&path), root.to_owned());
                group.scripts.extend((!path.starts_with(site_packages)).then_some(path));
            }
        }
        let folders =
            self.old.owned.iter().flat_map(|file| file.match_indices('/').map(|(end, _)| &file[..end]));
        let folders: HashSet<_> = folders.chain(["", "conda-meta"]).collect();
        for file in files {
            let own = || {
                file.ancestors()
                    .take_while(|path| !folders.contains(&*name(path)))
                    .last()
                    .unwrap_or(&file)
                    .to_owned()
            };
            groups
                .entry(distribution_of.remove(&name(&file)).unwrap_or_else(own))
                .or_default()
                .files
                .push(file);
        }
        groups
    }

    /// Whether the group will work in the new environment, once its `missing` files are added.
    fn is_sound(&self, root: &Path, group: &Group, missing: &[&PathBuf]) -> bool {
        let is_free = |file: &Path| {
            let found = beneath::entry(self.to, file).map(|path| path.symlink_metadata());
            found.is_some_and(|found| found.is_err_and(|error| error.kind() == io::ErrorKind::NotFound))
        };
        let is_portable = |file: &PathBuf| {
            let can_be_rewritten = || self.prefixes.iter().all(|(old, new)| old.len() == new.len());
            (group.scripts.contains(file) && can_be_rewritten())
                || self.holds_old_prefix(file).is_ok_and(|holds| !holds)
        };
        let still_leads_somewhere = |link: &Path| {
            let (old, new) = (self.from.join(link), self.to.join(link));
            old.read_link().map_or(true, |target| !old.exists() || new.with_file_name(target).exists())
        };
        !self.old.is_altered
            && !group.clashes
            // A folder that is gone was for another version, as `lib/python3.12` is.
            && root.parent().is_some_and(|parent| self.to.join(parent).is_dir())
            && still_leads_somewhere(root)
            && missing.iter().all(|file| is_free(file) && self.has_same_runtime(file) && is_portable(file))
    }

    fn has_same_runtime(&self, file: &Path) -> bool {
        RUNTIMES.iter().all(|(sign, package, parts)| {
            let series = |survey: &Survey| {
                let record = survey.packages.iter().find(|record| record.name.as_normalized() == *package)?;
                Some(record.version.to_string().split('.').take(*parts).collect::<Vec<_>>().join("."))
            };
            let mut signs = file.parent().into_iter().flatten().chain(file.extension());
            !signs.any(|step| step == *sign) || series(&self.old) == series(&self.new)
        })
    }

    fn holds_old_prefix(&self, file: &Path) -> io::Result<bool> {
        let holds =
            |bytes: &[u8]| self.prefixes.iter().any(|(old, _)| memchr::memmem::find(bytes, old).is_some());
        let (path, Some(overlap)) =
            (self.from.join(file), self.prefixes.iter().map(|(old, _)| old.len()).max())
        else {
            return Ok(false);
        };
        if let Ok(target) = path.read_link() {
            return Ok(holds(target.as_os_str().as_encoded_bytes()));
        }
        let (mut file, mut window) = (std::fs::File::open(path)?, Vec::new());
        while (&mut file).take(CHUNK_BYTES).read_to_end(&mut window)? > 0 {
            if holds(&window) {
                return Ok(true);
            }
            window.drain(..window.len().saturating_sub(overlap));
        }
        Ok(false)
    }

    /// Adds all of `files` and the folders at `root`, or nothing.
    fn add(&self, root: &Path, group: &Group, files: &[&PathBuf]) -> bool {
        let mut made = Vec::new();
        let is_its_folder = |entry: &walkdir::DirEntry| {
            entry.file_type().is_dir() && (entry.depth() == 0 || !entry.path().join(HISTORY).exists())
        };
        let mut attempt = || -> io::Result<()> {
            // Empty folders count too: a database does not start without them.
            let inner = WalkDir::new(self.from.join(root)).follow_root_links(false).into_iter();
            let inner = inner.filter_entry(is_its_folder).map(|entry| Ok(entry?.into_path()));
            let parents = files.iter().filter_map(|file| Some(Ok(self.from.join(file.parent()?))));
            for folder in inner.chain(parents) {
                let folder: io::Result<PathBuf> = folder;
                self.add_folder(folder?.strip_prefix(self.from).map_err(io::Error::other)?, &mut made)?;
            }
            for file in files {
                let place = beneath::entry(self.to, file).ok_or(io::ErrorKind::InvalidInput)?;
                self.add_file(&self.from.join(file), made.push_mut(place), group.scripts.contains(file))?;
            }
            Ok(())
        };
        let Err(error) = attempt() else { return true };
        events::detail(format_args!("cannot carry {} over: {error}", root.display()));
        made.iter().rev().for_each(|path| _ = disk::remove(path));
        false
    }

    fn add_folder(&self, folder: &Path, made: &mut Vec<PathBuf>) -> io::Result<()> {
        let Some(parent) = folder.parent().filter(|_| !self.to.join(folder).is_dir()) else { return Ok(()) };
        self.add_folder(parent, made)?;
        let place = beneath::entry(self.to, folder).ok_or(io::ErrorKind::InvalidInput)?;
        fs_err::create_dir(&place)?;
        fs_err::set_permissions(made.push_mut(place), self.from.join(folder).metadata()?.permissions())
    }

    fn add_file(&self, original: &Path, place: &Path, is_script: bool) -> io::Result<()> {
        if let Ok(target) = original.read_link() {
            return os::symlink(&target, place);
        }
        if !is_script {
            return fs_err::hard_link(original, place).or_else(|_| disk::copy_file(original, place));
        }
        // pip writes Python's path into its scripts. With one of the same length, `.exe` files work too.
        let mut content = fs_err::read(original)?;
        for (old, new) in self.prefixes.iter().filter(|(old, new)| old.len() == new.len()) {
            for start in Vec::from_iter(memchr::memmem::find_iter(&content, old)) {
                content[start..start + old.len()].copy_from_slice(new);
            }
        }
        fs_err::write(place, content)?;
        fs_err::set_permissions(place, original.metadata()?.permissions())
    }
}

/// The ways in which programs write `old`, each with the same for `new`.
fn spellings(old: &Path, new: &Path) -> Vec<(Vec<u8>, Vec<u8>)> {
    let forms = |path: &Path| {
        let real = disk::resolve(path);
        let plain = [path, dunce::simplified(&real)].map(|path| path.to_string_lossy().into_owned());
        plain
            .into_iter()
            .flat_map(|text| [text.replace('\\', "/"), text.replace('\\', r"\\"), text])
            .map(String::into_bytes)
    };
    let mut pairs: Vec<_> =
        forms(old).zip(forms(new)).filter(|_| disk::resolve(old) != disk::resolve(new)).collect();
    pairs.sort();
    pairs.dedup();
    pairs
}

fn is_same(one: &Path, other: &Path) -> bool {
    let (Ok(first), Ok(second)) = (one.symlink_metadata(), other.symlink_metadata()) else { return false };
    let hash = |path| compute_file_digest::<Sha256>(path).ok();
    match (first.is_file(), second.is_file()) {
        (true, true) => first.len() == second.len() && hash(one).is_some_and(|own| Some(own) == hash(other)),
        _ => one.read_link().is_ok_and(|own| other.read_link().is_ok_and(|target| target == own)),
    }
}
