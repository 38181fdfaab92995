//! The packages and indexes that a script names on this machine's disk.
//!
//! uv runs in a temporary folder, so it needs absolute paths. A lock moves with its script, so it stores relative ones.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use rattler_digest::{Sha256, compute_file_digest};
use toml::Value;
use url::Url;

use super::pep508::{self, PypiRequirement};
use super::tool::WithFiles;
use super::uv::UvSettings;
use crate::config::pypi::{self, PipOptions};
use crate::{secret, vars};

/// uv's name for the folder that it is run from.
const PROJECT_ROOT: &str = "${PROJECT_ROOT}";

/// The local paths among a request's PyPI requirements and settings.
#[derive(Clone, Default)]
pub struct Locals {
    script_folder: PathBuf,
    pub paths: Vec<LocalPath>,
    /// Whether no index is opened to hash it.
    is_unread: bool,
}

#[derive(Clone)]
pub struct LocalPath {
    /// The package's normalized name. `None` for an index.
    package: Option<String>,
    pub path: PathBuf,
    /// What the path was relative to as written. `None` if it was absolute.
    pub base: Option<Base>,
    /// The hash of a wheel or source archive, since a rebuilt one keeps its name.
    pub sha256: Option<String>,
}

#[derive(Clone, Copy)]
pub enum Base {
    Script,
    ProjectRoot,
}

impl Locals {
    pub(super) fn new(script_folder: &Path) -> Self {
        Self { script_folder: script_folder.to_owned(), ..Self::default() }
    }

    /// Whether a package comes from a folder, which may change without a new name or hash.
    pub fn has_folder(&self) -> bool {
        self.paths.iter().any(|local| local.package.is_some() && local.path.is_dir())
    }

    /// Makes the requirement's path, which is relative to `folder`, absolute, and records it.
    pub(super) fn absolutize_requirement(
        &mut self,
        requirement: &mut PypiRequirement,
        folder: &Path,
    ) -> Result<()> {
        if let Some(location) = requirement.location() {
            let mut from_there = Self::new(folder);
            let absolute = from_there.add_location(requirement.name.clone(), location)?;
            requirement.relocate(&absolute);
            self.paths.extend(from_there.paths);
        }
        Ok(())
    }

    /// The same for a script's settings, and for the pip options of `files`.
    pub(super) fn absolutize_settings(
        &mut self,
        uv: &mut UvSettings,
        pip: &mut PipOptions,
        files: &WithFiles,
    ) -> Result<()> {
        for (name, sources) in &mut uv.sources {
            for (key, value) in sources.iter_mut().flatten() {
                match (key.as_str(), value) {
                    ("path", Value::String(path)) => self.add_path(Some(name), path)?,
                    ("url", Value::String(url)) => *url = self.add_location(name.clone(), url)?,
                    ("git", Value::String(url)) => *url = secret::escape_logins(url)?,
                    _ => {}
                }
            }
        }
        for index in &mut uv.indexes {
            if let Some(Value::String(url)) = index.get_mut("url") {
                self.add_path(None, url)?;
            }
        }
        let mut from_here = Self { is_unread: files.is_unread, ..Self::new(&files.folder) };
        for location in pip.index_url.iter_mut().chain(&mut pip.extra_index_urls).chain(&mut pip.find_links) {
            from_here.add_path(None, location)?;
        }
        self.paths.extend(from_here.paths);
        Ok(())
    }

    /// Records a requirement's location, which may be relative or have variables. Returns the form for uv.
    fn add_location(&mut self, package: String, location: &str) -> Result<String> {
        let Some((for_uv, path, base)) = self.anchor(location)? else {
            return secret::escape_logins(location);
        };
        self.paths.push(LocalPath::new(Some(package), path, base));
        Ok(for_uv)
    }

    /// A location's form for uv, its path and what that was relative to. `None` if it is on a server.
    fn anchor(&self, location: &str) -> Result<Option<(String, PathBuf, Option<Base>)>> {
        let expanded = vars::expand(location);
        let in_project =
            location.trim_start_matches("file:").trim_start_matches('/').strip_prefix(PROJECT_ROOT);
        let (base, relative) = match (in_project, pypi::relative_part(&expanded)) {
            (Some(rest), _) => (Base::ProjectRoot, vars::expand(rest.trim_start_matches('/'))),
            (None, Some(relative)) => (Base::Script, relative.to_owned()),
            (None, None) => {
                let path = Url::parse(&expanded).ok().and_then(|url| path_of(&url));
                let bare = || Some(PathBuf::from(&expanded)).filter(|path| path.is_absolute());
                return Ok(path.or_else(bare).map(|path| (location.to_owned(), path, None)));
            }
        };
        let url = self.folder(base)?.join(&relative)?;
        let path = path_of(&url).with_context(|| format!("bad path `{location}`"))?;
        Ok(Some((url.into(), path, Some(base))))
    }

    /// Makes a setting's path absolute, and records it. A remote URL only has its login escaped.
    fn add_path(&mut self, package: Option<&String>, written: &mut String) -> Result<()> {
        *written = secret::escape_logins(written)?;
        let Some(path) = pypi::local_path(written, &self.script_folder)? else { return Ok(()) };
        let base = pypi::relative_part(written).filter(|path| !path.starts_with("~/")).map(|_| Base::Script);
        *written = path.to_string_lossy().into_owned();
        self.paths.extend((!self.is_unread).then(|| LocalPath::new(package.cloned(), path, base)));
        Ok(())
    }

    fn folder(&self, base: Base) -> Result<Url> {
        let folder = match base {
            Base::Script => self.script_folder.clone(),
            Base::ProjectRoot => vars::PROJECT_ROOT.path().unwrap_or_default(),
        };
        let folder = std::path::absolute(Path::new(".").join(folder))?;
        Url::from_directory_path(&folder).map_err(|()| anyhow!("bad path {}", folder.display()))
    }

    /// The relative form of `url` for a lock, if it has one. `is_direct` is false for a file from an index.
    pub fn relative(&self, url: &Url, is_direct: bool) -> Option<String> {
        let path = path_of(url)?;
        let around = self.paths.iter().filter(|local| path.starts_with(&local.path));
        // A local folder can have local dependencies of its own, anywhere beside it.
        let brought_by =
            || self.paths.iter().find(|local| is_direct && local.base.is_some() && local.path.is_dir());
        let base = around.max_by_key(|local| local.path.components().count()).or_else(brought_by)?.base?;

        let segments = |url: &Url| -> Option<Vec<String>> {
            let plain = Url::from_file_path(path_of(url)?).ok()?;
            Some(plain.path_segments()?.filter(|segment| !segment.is_empty()).map(str::to_owned).collect())
        };
        let (from, to) = (segments(&self.folder(base).ok()?)?, segments(url)?);
        let shared = from.iter().zip(&to).take_while(|(one, other)| one == other).count();
        let start = match base {
            Base::ProjectRoot => Some(PROJECT_ROOT),
            Base::Script => (shared == from.len()).then_some("."),
        };
        let up = std::iter::repeat_n("..", from.len() - shared);
        let steps: Vec<_> =
            start.into_iter().chain(up).chain(to[shared..].iter().map(String::as_str)).collect();
        Some(steps.join("/") + &url.fragment().map(|fragment| format!("#{fragment}")).unwrap_or_default())
    }

    /// Resolves a lock's entry for `package` to an absolute URL.
    pub fn locate(&self, package: &str, written: &str, is_archive: bool) -> Result<Url> {
        if let Some(rest) = written.strip_prefix(PROJECT_ROOT) {
            return Ok(self.folder(Base::ProjectRoot)?.join(&format!(".{rest}"))?);
        }
        if written.starts_with('.') {
            return Ok(self.folder(Base::Script)?.join(written)?);
        }
        let url: Url = written.parse()?;
        Ok(self.in_this_checkout(package, &url, is_archive).unwrap_or(url))
    }

    /// Maps an absolute path to this checkout. Locks from release 1.0 have those of the checkout that wrote them.
    fn in_this_checkout(&self, package: &str, url: &Url, is_archive: bool) -> Option<Url> {
        let (path, package) = (path_of(url)?, Some(pep508::normalize(package)));
        let named = self.paths.iter().filter(|local| local.package == package);
        let same_name = |local: &LocalPath| local.path.file_name() == path.file_name();
        let local = named
            .filter(|local| same_name(local) || (!is_archive && local.path.is_dir()))
            .max_by_key(|local| (local.path == path, same_name(local)))?;
        let mut here = Url::from_file_path(&local.path).ok().filter(|_| local.base.is_some())?;
        here.set_fragment(url.fragment());
        Some(here)
    }
}

impl LocalPath {
    pub fn is_folder_of(&self, package: &str) -> bool {
        self.package.as_deref() == Some(package) && self.path.is_dir()
    }

    fn new(package: Option<String>, path: PathBuf, base: Option<Base>) -> Self {
        // An unreadable file may be for another platform. If it is needed, uv reports the error.
        let hash = path.is_file().then(|| compute_file_digest::<Sha256>(&path).ok()).flatten();
        Self { package, path, base, sha256: hash.map(hex::encode) }
    }

    /// A file and its content, for a key.
    pub fn archive(&self) -> Option<String> {
        Some(format!("{} {}", self.path.display(), self.sha256.as_ref()?))
    }
}

/// The location that a request would give a requirement's, if that is on this machine. Reads nothing.
pub fn anchored(location: &str, folder: &Path) -> Option<String> {
    Some(Locals::new(folder).anchor(location).ok()??.0)
}

/// The path of a `file:` URL, with `..` resolved.
pub fn path_of(url: &Url) -> Option<PathBuf> {
    (url.scheme() == "file").then(|| Url::parse(url.as_str()).ok()?.to_file_path().ok())?
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    fn absolutize(requirement: &str, folder: &str) -> (String, Locals) {
        let mut requirement = PypiRequirement::verbatim(requirement).unwrap();
        let mut locals = Locals::new(folder.as_ref());
        locals.absolutize_requirement(&mut requirement, folder.as_ref()).unwrap();
        (requirement.text, locals)
    }

    #[test]
    fn only_relative_locations_are_anchored() {
        let absolute = |text| absolutize(text, "/my scripts/x").0;
        assert_eq!(absolute("a[b]@a ; os_name == 'a'"), "a[b]@file:///my%20scripts/x/a ; os_name == 'a'");
        assert_eq!(absolute("a @ ../a.zip#subdirectory=b"), "a @ file:///my%20scripts/a.zip#subdirectory=b");
        for same in
            ["a @ b c/a.whl", "a @ file:b%20c/a.whl", "a @ file:./b c/a.whl", "a @ file://./b c/a.whl"]
        {
            assert_eq!(absolute(same), "a @ file:///my%20scripts/x/b%20c/a.whl");
        }
        for same in [
            "a>=1",
            "a; os_name == 'x@y'",
            "a @ /a.whl",
            "a @ file:/a.whl",
            "a @ file://localhost/a.whl",
            "a @ git+https://h/a@v1",
            "a @ ${URL}/a.whl",
        ] {
            assert_eq!(absolute(same), same);
        }
    }

    #[test]
    fn a_relative_path_comes_back_from_a_lock_in_any_checkout() {
        let mut random = fastrand::Rng::with_seed(8);
        for _ in 0..2000 {
            let steps = (0..random.usize(..4)).map(|_| random.choice(["a", "b c", "é+", "x", "."]).unwrap());
            let steps = steps.collect::<Vec<_>>().join("/");
            let requirement = format!("a @ {}/{steps}", random.choice([".", "..", "../.."]).unwrap());
            let [first, second] =
                ["/one/p/../q/r", "/two/deep/q/r"].map(|root| absolutize(&requirement, root).1);
            let url = Url::from_file_path(&first.paths[0].path).unwrap();
            let written = first.relative(&url, true).unwrap();
            assert!(written.is_ascii() && written.starts_with('.'), "{written}");
            let found = path_of(&second.locate("a", &written, false).unwrap()).unwrap();
            assert_eq!(found, second.paths[0].path, "{requirement} as {written}");
        }
    }
}
