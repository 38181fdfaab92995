//! Hashing everything that a recipe reads. A file's hash is cached by its size and times.

use std::collections::{BTreeMap, HashMap};
use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use globset::{GlobBuilder, GlobSet};
use ignore::WalkBuilder;
use rattler_digest::compute_file_digest;
use sha2::{Digest, Sha256};

use super::inputs::{Filter, Input, Inputs, Role};
use crate::cache::RecipeCache;
use crate::os;
use crate::request::recipe::Recipe;

/// How old a file must be for its hash to be cached: a change within one clock tick keeps the same time.
const SETTLED: Duration = Duration::from_millis(50);
const SETTLED_IN_WHOLE_SECONDS: Duration = Duration::from_secs(2);

/// The hashes of a recipe's inputs.
pub struct Contents {
    /// The hash of the recipe, its variants and all that they read.
    pub digest: String,
    pub(super) places: BTreeMap<Input, String>,
}

impl Contents {
    pub fn read(recipe: &Recipe, recipe_cache: &RecipeCache) -> Result<Self> {
        let inputs = Inputs::of_recipe(recipe)?;
        let note = recipe_cache.read_file_hashes();
        let mut files = Files {
            noted: note.lines().filter_map(|line| line.split_once(' ')).collect(),
            note: String::with_capacity(note.len()),
            now: SystemTime::now(),
        };
        let mut places = BTreeMap::new();
        for input in &inputs.places {
            let digest = files.digest(input, recipe, recipe_cache.home_root());
            let context = || format!("cannot read {}, which the recipe uses", input.path.display());
            places.insert(input.clone(), digest.with_context(context)?);
        }
        if files.note != note {
            recipe_cache.write_file_hashes(&files.note);
        }
        let mut contents = Self { digest: String::new(), places };
        let variants = recipe.variants.as_ref().map(|file| (&file.name, &file.text));
        let all = format!("{:?}", (&recipe.file.text, variants, contents.digest_of(&inputs)));
        contents.digest = hex::encode(Sha256::digest(all));
        Ok(contents)
    }

    pub(super) fn digest_of(&self, inputs: &Inputs) -> String {
        let places = inputs.places.iter().map(|input| (&input.path, self.places.get(input)));
        hex::encode(Sha256::digest(format!("{:?}", (places.collect::<Vec<_>>(), &inputs.values))))
    }
}

struct Files<'a> {
    /// Each file's hash, by its path, size and times.
    noted: HashMap<&'a str, &'a str>,
    note: String,
    now: SystemTime,
}

impl Files<'_> {
    fn digest(&mut self, input: &Input, recipe: &Recipe, home: &Path) -> Result<String> {
        let mut digest = Sha256::new();
        for (path, metadata) in walk(input, recipe, home)? {
            digest.update(path.as_os_str().as_encoded_bytes());
            digest.update(if os::has_execute_bit(&metadata) { "\0x" } else { "\0-" });
            if metadata.is_symlink() {
                digest.update(format!("{:?}", path.read_link()?));
            }
            // Hash the target too, since a build may follow the symlink or copy it.
            let target = if metadata.is_symlink() { path.metadata().ok() } else { Some(metadata) };
            if let Some(file) = target.filter(Metadata::is_file) {
                digest.update(self.hash(&path, &file)?);
            }
            digest.update("\0");
        }
        Ok(hex::encode(digest.finalize()))
    }

    fn hash(&mut self, path: &Path, file: &Metadata) -> Result<String> {
        let modified = file.modified()?.duration_since(UNIX_EPOCH).unwrap_or_default();
        let inode = os::inode(file);
        let changed = inode.as_ref().map_or(modified, |inode| {
            Duration::new(inode.changed.0.try_into().unwrap_or(0), inode.changed.1.try_into().unwrap_or(0))
        });
        let mut state = Sha256::new_with_prefix(path.as_os_str().as_encoded_bytes());
        let number = inode.map_or(0, |inode| inode.id.1);
        for part in [file.len().into(), number.into(), modified.as_nanos(), changed.as_nanos()] {
            state.update(part.to_le_bytes());
        }
        let state = hex::encode(&state.finalize()[..16]);
        let hash = match self.noted.get(state.as_str()) {
            Some(hash) => (*hash).to_owned(),
            None => {
                let hash = compute_file_digest::<rattler_digest::Sha256>(path);
                hex::encode(hash.with_context(|| path.display().to_string())?)
            }
        };
        let wait = if changed.subsec_nanos() == 0 { SETTLED_IN_WHOLE_SECONDS } else { SETTLED };
        if changed + wait < self.now.duration_since(UNIX_EPOCH)? {
            self.note.extend([&state, " ", &hash, "\n"]);
        }
        Ok(hash)
    }
}

/// The files, symlinks and empty folders that rattler-build would copy, in order. Left out are `.git`, the
/// home, and the recipe with its variants: a change to those need not concern a step that outputs share.
pub(super) fn walk(input: &Input, recipe: &Recipe, home: &Path) -> Result<Vec<(PathBuf, Metadata)>> {
    let Ok(root) = input.path.metadata() else { return Ok(Vec::new()) };
    if !root.is_dir() {
        return Ok(vec![(input.path.clone(), root)]);
    }
    let filter = if let Role::Source(filter) = &input.role { filter } else { &Filter::NONE };
    let (include, exclude) = (globs(&filter.include)?, globs(&filter.exclude)?);
    let real = dunce::canonicalize(&input.path)?;
    let root = if input.role == Role::Beside { &input.path } else { &real };
    let variants = recipe.variants.as_ref().map(|file| recipe.folder().join(&file.name));
    let skipped = [dunce::canonicalize(home).ok(), Some(recipe.path.clone()), variants];

    let mut walker = WalkBuilder::new(root);
    walker.hidden(false).ignore(false).parents(false).git_global(false).git_ignore(filter.use_gitignore);
    walker.add_custom_ignore_filename(".condapackageignore");
    let base = root.clone();
    walker.filter_entry(move |entry| {
        entry.file_name() != ".git"
            && !skipped.iter().flatten().any(|path| path.as_os_str() == entry.path())
            && !matches(&exclude, &base, entry.path())
    });
    let mut found = Vec::new();
    let mut entries = walker.build().skip(1).peekable();
    while let Some(entry) = entries.next() {
        let entry = entry?;
        let has_child = matches!(entries.peek(), Some(Ok(next)) if next.depth() > entry.depth());
        let is_folder = entry.file_type().is_some_and(|kind| kind.is_dir());
        let counts = match is_folder {
            true => include.is_empty() && !has_child && entry.path().read_dir()?.next().is_none(),
            false => include.is_empty() || matches(&include, root, entry.path()),
        };
        if counts {
            let metadata = entry.metadata()?;
            found.push((entry.into_path(), metadata));
        }
    }
    found.sort_unstable_by(|(one, _), (other, _)| one.as_os_str().cmp(other.as_os_str()));
    Ok(found)
}

fn matches(globs: &GlobSet, root: &Path, path: &Path) -> bool {
    !globs.is_empty() && path.strip_prefix(root).is_ok_and(|relative| globs.is_match(relative))
}

/// As in rattler-build, a pattern also covers what is in a folder that it matches.
fn globs(patterns: &[String]) -> Result<GlobSet> {
    let mut set = GlobSet::builder();
    for pattern in patterns {
        let pattern = match pattern.strip_prefix("./").unwrap_or(pattern) {
            "" | "." => "**".to_owned(),
            folder if folder.ends_with('/') => format!("{folder}**"),
            other => format!("{other}{{,/**}}"),
        };
        set.add(GlobBuilder::new(&pattern).empty_alternates(true).build()?);
    }
    Ok(set.build()?)
}

#[cfg(test)]
mod tests {
    use rattler_conda_types::Subdir;

    use super::*;
    use crate::cache::Home;

    #[test]
    fn two_states_of_the_sources_have_one_digest_exactly_if_they_are_the_same() {
        let root = tempfile::tempdir().unwrap();
        let path = root.path().join("recipe.yaml");
        std::fs::write(&path, "package: {name: a}\nsource: {path: .}").unwrap();
        let recipe = Recipe::read(&path, None, Subdir::Linux64).unwrap();
        let home = Home::at(&root.path().join("home")).unwrap();
        std::fs::create_dir(home.root()).unwrap();
        let (mut state, mut digests) = (BTreeMap::new(), BTreeMap::new());
        let mut random = fastrand::Rng::with_seed(12);
        for _ in 0..400 {
            let name = random.choice(["a", "ab", ".b c"]).unwrap();
            if let Some(content) = random.choice([None, Some(""), Some("a"), Some("b")]).unwrap() {
                std::fs::write(root.path().join(name), content).unwrap();
                state.insert(name, content);
            } else if state.remove(name).is_some() {
                std::fs::remove_file(root.path().join(name)).unwrap();
            }
            let digest = Contents::read(&recipe, &RecipeCache::of(&home, &path)).unwrap().digest;
            assert_eq!(*digests.entry(state.clone()).or_insert(digest.clone()), digest);
        }
        let distinct: std::collections::BTreeSet<_> = digests.values().collect();
        assert!(distinct.len() == digests.len() && digests.len() > 50, "{}", digests.len());
    }
}
