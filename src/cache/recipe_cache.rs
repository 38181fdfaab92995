//! One recipe's folder in the home: its packages, its log, and what its next build can reuse.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_conda_types::package::{PackageFile, PathType, PathsJson};
use rattler_conda_types::{PackageName, RepoDataRecord};
use serde::{Deserialize, Serialize};

use super::damage::{Depth, damage};
use super::home::{Home, RECIPES};
use super::locks::{ExclusiveLock, Locks};
use super::stamp::{read_json, write_json};
use super::temp_dir::TempDir;
use super::{disk, flush};
use crate::text::short_hash;
use crate::{events, os};

/// rattler-build's cache of the packages that builds need, for all recipes.
const DEPENDENCIES: &str = "dependencies";
const FILE_HASHES: &str = "files";
const BUILT: &str = "built.json";
const REUSABLE: &str = "reusable.json";
const PACKAGES: &str = "packages";
const LOG: &str = "build.log";
/// rattler-build's names, in its output folder, for what shared steps made and for fetched sources.
const STEPS: &str = "build_cache";
const DOWNLOADS: &str = "src_cache";
/// rattler-build pads a prefix in the build folder to 255 bytes, and Windows limits paths to 260.
const MAX_BUILD_DIR_LENGTH: usize = 120;

pub struct RecipeCache<'a> {
    home: &'a Home,
    name: String,
    folder: PathBuf,
}

/// The last build that succeeded.
#[derive(Deserialize, Serialize)]
struct Built {
    key: String,
    outputs: Vec<Output>,
}

/// A package that a recipe has built.
#[derive(Deserialize, Serialize)]
pub struct Output {
    pub record: RepoDataRecord,
    pub commands: BTreeSet<String>,
}

impl Output {
    pub fn name(&self) -> &PackageName {
        &self.record.package_record.name
    }
}

/// Digests of the inputs of rattler-build's cached steps and downloads.
#[derive(Default, Deserialize, Serialize)]
pub struct ReusableWork {
    /// By the name of the shared step.
    pub steps: BTreeMap<String, String>,
    pub downloads: String,
}

impl<'a> RecipeCache<'a> {
    pub fn of(home: &'a Home, recipe: &Path) -> Self {
        let name = short_hash(&recipe.to_string_lossy());
        Self { home, folder: home.path(RECIPES).join(&name), name }
    }

    pub fn home_root(&self) -> &Path {
        self.home.root()
    }

    pub fn log(&self) -> PathBuf {
        self.folder.join(LOG)
    }

    pub fn dependency_cache(&self) -> PathBuf {
        self.home.path(RECIPES).join(DEPENDENCIES)
    }

    pub fn read_file_hashes(&self) -> String {
        std::fs::read_to_string(self.folder.join(FILE_HASHES)).unwrap_or_default()
    }

    /// Saves the cached file hashes. Ignores failures, which only cost hashing the files again.
    pub fn write_file_hashes(&self, note: &str) {
        if std::fs::create_dir_all(&self.folder).is_ok() {
            let _ = crate::user_file::replace(&self.folder.join(FILE_HASHES), note.as_bytes());
        }
    }

    /// Waits for any other process that is building the recipe.
    pub fn lock_exclusive(&self, recipe: &Path) -> Result<ExclusiveLock> {
        let announce =
            || events::status(format!("waiting for another process to build {}", recipe.display()));
        Locks(self.home).lock_exclusive(&format!("recipe-{}", self.name), announce)
    }

    /// The packages of the build with this key, if they are all still here and undamaged.
    pub fn outputs(&self, key: &str) -> Option<Vec<Output>> {
        let built = read_json(&self.folder.join(BUILT)).filter(|built: &Built| built.key == key)?;
        let is_here = |output: &Output| {
            output.record.url.to_file_path().is_ok_and(|file| {
                disk::resolve(&file).starts_with(disk::resolve(&self.folder))
                    && damage(&file, None, output.record.package_record.sha256, Depth::Full).is_none()
            })
        };
        built.outputs.iter().all(is_here).then_some(built.outputs)
    }

    /// Deletes what a build must not believe: after a power cut, or on a refresh, the cached steps and downloads;
    /// and always the damaged ones of rattler-build's packages, which it then fetches again.
    pub fn drop_damaged(&self, is_refresh: bool) -> Result<()> {
        if is_refresh || flush::is_suspect(&self.folder) {
            self.keep_only(&ReusableWork::default())?;
            disk::remove(&self.folder.join(DOWNLOADS))?;
        }
        let dependencies = self.dependency_cache();
        let depth = if is_refresh || flush::is_suspect(&dependencies) { Depth::Full } else { Depth::Sizes };
        for (name, package) in disk::subfolders(&dependencies.join("pkgs")) {
            // A hidden folder is being filled by another build.
            if !name.starts_with('.') && is_damaged(&package, depth) {
                drop(TempDir::take(&package, DEPENDENCIES)?);
            }
        }
        note_writes(&self.folder);
        Ok(())
    }

    /// Deletes the cached steps and downloads whose inputs differ from `wanted`.
    pub fn keep_only(&self, wanted: &ReusableWork) -> Result<()> {
        #[derive(Deserialize)]
        struct Step {
            name: String,
        }
        fs_err::create_dir_all(&self.folder).map_err(|error| self.home.unwritable(error))?;
        let cached: ReusableWork = read_json(&self.folder.join(REUSABLE)).unwrap_or_default();
        let is_current = |Step { name }| {
            wanted.steps.get(&name).is_some_and(|digest| cached.steps.get(&name) == Some(digest))
        };
        for (_, step) in disk::subfolders(&self.folder.join(STEPS)) {
            // An interrupted step has no `metadata.json`.
            if !read_json(&step.join("metadata.json")).is_some_and(is_current) {
                drop(TempDir::take(&step, STEPS)?);
            }
        }
        if cached.downloads != wanted.downloads {
            disk::remove(&self.folder.join(DOWNLOADS))?;
        }
        write_json(&self.folder.join(REUSABLE), wanted)
    }

    /// A new build folder, with the cached steps and downloads moved into it. Its path is the same each time,
    /// because that is part of rattler-build's key for a shared step.
    pub fn build_dir(&self) -> Result<BuildDir> {
        let suits = |path: &PathBuf| {
            let path = disk::resolve(path).to_string_lossy().into_owned();
            path.len() <= MAX_BUILD_DIR_LENGTH && !path.contains(char::is_whitespace)
        };
        let own = self.folder.join("site");
        let name = format!("conda-exec-{}", short_hash(&self.folder.to_string_lossy()));
        let elsewhere =
            [std::env::temp_dir(), "/tmp".into()].into_iter().filter(|folder| folder.is_absolute());
        let mut places =
            [own.clone()].into_iter().chain(elsewhere.map(|folder| folder.join(&name))).filter(suits);
        let root = places.find_map(|place| TempDir::replace(place).ok());
        let root =
            root.map_or_else(|| TempDir::replace(own).map_err(|error| self.home.unwritable(error)), Ok)?;
        os::make_private(root.path());
        let build_dir = BuildDir { root, recipe_cache: self.folder.clone() };
        fs_err::create_dir(build_dir.output())?;
        for name in [STEPS, DOWNLOADS] {
            move_folder(&self.folder.join(name), &build_dir.output().join(name))?;
        }
        Ok(build_dir)
    }

    /// Copies the built packages out of `build_dir`, replacing the last build's.
    pub fn collect(&self, build_dir: &BuildDir, key: &str) -> Result<Vec<PathBuf>> {
        disk::remove(&self.folder.join(BUILT))?;
        disk::remove(&self.folder.join(PACKAGES))?;
        let mut archives = Vec::new();
        for (subdir, folder) in disk::subfolders(&build_dir.output()).filter(|(name, _)| name != DOWNLOADS) {
            for (name, entry) in disk::children(&folder) {
                if crate::request::requirement::is_archive(&name) {
                    let folder = self.folder.join(PACKAGES).join(key).join(&subdir);
                    fs_err::create_dir_all(&folder)?;
                    // Copied, not renamed: only the owner can read rattler-build's archives.
                    let mut copy = os::create_file(&folder.join(&name), 0o666)?;
                    std::io::copy(&mut fs_err::File::open(entry.path())?, &mut copy)?;
                    archives.push(folder.join(name));
                }
            }
        }
        Ok(archives)
    }

    pub fn record_build(&self, key: String, outputs: Vec<Output>) -> Result<Vec<Output>> {
        let built = Built { key, outputs };
        write_json(&self.folder.join(BUILT), &built).map(|()| built.outputs)
    }
}

/// Where rattler-build works. On drop, what can be reused goes back to the [`RecipeCache`].
pub struct BuildDir {
    root: TempDir,
    recipe_cache: PathBuf,
}

impl BuildDir {
    pub fn output(&self) -> PathBuf {
        self.root.path().join("out")
    }

    pub fn recipe_copy(&self) -> PathBuf {
        self.root.path().join("recipe")
    }
}

impl Drop for BuildDir {
    fn drop(&mut self) {
        for name in [STEPS, DOWNLOADS] {
            let _ = move_folder(&self.output().join(name), &self.recipe_cache.join(name));
        }
        note_writes(&self.recipe_cache);
    }
}

/// A build writes into its recipe's folder, and into the dependency cache beside it.
fn note_writes(recipe_cache: &Path) {
    flush::note_writes(recipe_cache);
    flush::note_writes(&recipe_cache.with_file_name(DEPENDENCIES));
}

/// For a package that rattler-build has extracted.
fn is_damaged(package: &Path, depth: Depth) -> bool {
    let is_empty = |name: &&str| package.join("info").join(name).metadata().is_ok_and(|file| file.len() == 0);
    let paths = PathsJson::from_package_directory(package).map(|list| list.paths).unwrap_or_default();
    ["index.json", "link.json", "paths.json"].iter().any(is_empty)
        || paths.iter().filter(|entry| entry.path_type == PathType::HardLink).any(|entry| {
            damage(&package.join(&entry.relative_path), entry.size_in_bytes, entry.sha256, depth).is_some()
        })
}

/// Moves a folder whole or not at all, even across disks.
fn move_folder(from: &Path, to: &Path) -> Result<()> {
    if from.is_dir() && std::fs::rename(from, to).is_err() {
        let copy = TempDir::replace(to.with_extension("partial"))?;
        disk::copy_tree(from, copy.path())?;
        disk::swap_in(copy.path(), to)?;
    }
    Ok(())
}

/// The cache folder of each recipe among an environment's specs.
pub(super) fn named_in(home: &Home, asked: &[String]) -> Vec<PathBuf> {
    let paths = asked.iter().map(|word| Path::new(word.rsplit_once("::").map_or(&**word, |(path, _)| path)));
    paths.filter(|path| path.is_absolute()).map(|path| RecipeCache::of(home, path).folder).collect()
}

/// Every recipe's cache folder, and the dependency cache that they share.
pub(super) fn all(home: &Home) -> (Vec<PathBuf>, Option<PathBuf>) {
    let folders = disk::subfolders(&home.path(RECIPES)).map(|(_, folder)| folder);
    let (mut shared, own): (Vec<_>, _) = folders.partition(|folder| folder.ends_with(DEPENDENCIES));
    (own, shared.pop())
}
