//! Lock files: where they are, whether they match their inputs, and writing them.
//!
//! A hit only compares digests. The YAML is parsed when an environment has to be built.

pub mod commands;
mod digest;
mod format;
mod listing;
mod locator;
mod mode;
mod previous;
mod search;
pub mod sections;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rattler_conda_types::Subdir;

use crate::error::{Hint, Kind};
use crate::plan::Plan;
use crate::request::{LockFile, Request, ToolSpec, word};
use crate::script::Script;
use crate::user_file::{self, Content, UserFile};
use crate::{conflict, consent, events, host, secret, text};
use format::Document;
pub use listing::{Listed, PackageKind, listed};
pub use locator::Locator;
pub use mode::LockfileMode;
pub use previous::{Fault, Previous};
use sections::Section;

const MAX_LOCK_MB: u64 = 10;
const DIGEST_PREFIX: &str = "# conda-exec-lock-input-sha256: ";
const SYSTEM_PREFIX: &str = "# system-requirements: ";
/// The Python conda-exec searches this many lines for the digest.
const DIGEST_LINES: usize = 20;
pub const SIDECAR_SUFFIX: &str = ".conda-exec.lock";

/// The packages that `lock` has for the request's platform.
pub fn plan(lock: &LockFile, request: &Request) -> Result<Plan> {
    let (subdir, locals) = (request.rules.host.subdir, &request.pypi.locals);
    if conflict::is_in(&lock.text) {
        return Err(lock.unusable("it has a merge conflict"));
    }
    let plan = Document::parse(&lock.text).and_then(|mut document| {
        if lock.folder.is_some() {
            listing::check_layout(lock, &document)?;
            document.relocate(|address| lock.absolute(address).into_owned());
        }
        let mut plan = document.plan(subdir, locals)?;
        locator::localize(&mut plan, lock, request)?;
        plan.urls.extend_from_slice(&lock.urls);
        for package in &mut plan.pypi {
            package.url = package.url.clone().completed_by(&lock.urls);
        }
        let may_be_empty = request.specs.iter().all(|spec| spec.matcher.condition.is_some());
        ensure!(may_be_empty || !plan.conda.is_empty(), "it has no packages for {subdir}");
        if lock.folder.is_some() {
            listing::check_names(&plan, request)?;
        }
        Ok(plan)
    });
    plan.map_err(|cause| lock.unusable(format!("{cause:#}")))
}

fn digest_in(lock: &LockFile) -> Option<&str> {
    lock.text.lines().take(DIGEST_LINES).find_map(|line| line.strip_prefix(DIGEST_PREFIX)).map(str::trim)
}

/// The size of a lock that we looked for ourselves, if it is there and may be used. Warns where it may not.
fn usable_size(file: &Path) -> Option<u64> {
    let link = file.symlink_metadata().ok()?;
    let found = if link.is_symlink() { file.metadata().ok() } else { Some(link) };
    let size = found.filter(|found| found.is_file()).map(|found| found.len());
    if size.is_none() {
        events::warn(format!("{} is not a regular file that can be read, so it is ignored", file.display()));
    }
    size.filter(|_| consent::accepts_owner_or_warns(file))
}

/// Where a new lock goes.
#[derive(Clone, Copy, PartialEq)]
pub enum Destination {
    File,
    Script,
}

/// Where a tool's or a script's lock is kept.
#[derive(Clone)]
pub enum LockLocation {
    Nowhere,
    /// `--lock-file`
    File(PathBuf),
    /// In the script, or beside it.
    Script(Arc<Script>),
    /// Under this name in a project's lock.
    Project {
        file: PathBuf,
        tool: String,
    },
    /// The lock of the installed tool of this name. It is used even if it is stale, and never done without.
    Installed(LockFile, String),
}

/// One place that may hold a lock.
enum Candidate<'a> {
    Embedded(&'a Script),
    /// One that the user has named.
    File(PathBuf),
    Sidecar(PathBuf),
    Section(Section),
}

impl LockLocation {
    /// Whether nothing is there, not even a stale or broken lock.
    pub fn is_empty(&self, subdir: Subdir) -> bool {
        !matches!(self, Self::Installed(..))
            && self.candidates(subdir).iter().all(|candidate| matches!(candidate.read(), Ok(None)))
    }

    fn candidates(&self, subdir: Subdir) -> Vec<Candidate<'_>> {
        match self {
            Self::Nowhere | Self::Installed(..) => Vec::new(),
            Self::File(file) => vec![Candidate::File(file.clone())],
            Self::Project { file, tool } => {
                vec![Candidate::Section(Section { file: file.clone(), tool: tool.clone(), subdir })]
            }
            Self::Script(script) => {
                let sidecar = |base: PathBuf| {
                    let mut name = base.into_os_string();
                    name.push(SIDECAR_SUFFIX);
                    Candidate::Sidecar(name.into())
                };
                let stem = |file: &PathBuf| file.extension().map(|_| file.with_extension(""));
                let bases =
                    script.real_path.iter().flat_map(|file| [Some(file.clone()), stem(file)]).flatten();
                [Candidate::Embedded(script)].into_iter().chain(bases.map(sidecar)).collect()
            }
        }
    }
}

/// A lock's location, with the inputs that a lock there has to match.
#[derive(Clone, Copy)]
pub struct LockFiles<'a> {
    pub location: &'a LockLocation,
    pub tool: &'a ToolSpec,
    /// The tool's request for one platform.
    pub request: &'a Request,
}

impl<'a> LockFiles<'a> {
    /// The lock to run from, if any. `mode` decides whether having none is silent, a warning or an error.
    pub fn select(&self, mode: LockfileMode) -> Result<Option<LockFile>> {
        if mode == LockfileMode::Ignore {
            return Ok(None);
        }
        let problem = match self.find() {
            Ok(None) if mode != LockfileMode::Prefer => {
                // The file that `--lock` would write. For a pipe there is none, so the script is named.
                let candidate = self
                    .candidate_for(Destination::File)
                    .or_else(|_| self.candidate_for(Destination::Script))?;
                Kind::UnusableLock.error(format!("there is no lock at {}", candidate.path().display()))
            }
            Err(error) if Kind::UnusableLock.caused(&error) => error,
            outcome => return outcome,
        };
        mode.warn_or_fail(problem, self.location).map(|()| None)
    }

    /// The first lock that matches the inputs. If there are locks and none matches, that is an error.
    fn find(&self) -> Result<Option<LockFile>> {
        let mut problem = None;
        for candidate in self.candidates() {
            match candidate.read() {
                Ok(None) => {}
                Ok(Some(lock)) if self.matches(&lock) => return Ok(Some(lock)),
                Ok(Some(lock)) if conflict::is_in(&lock.text) => {
                    _ = problem.get_or_insert(lock.unusable("it has a merge conflict"))
                }
                Ok(Some(lock)) if digest_in(&lock).is_none() => {
                    _ = problem.get_or_insert(lock.unusable("its line with the inputs' digest is missing"))
                }
                Ok(Some(lock)) => {
                    let message =
                        format!("{} is stale: it was made for other dependencies or channels", lock.name);
                    problem.get_or_insert(Kind::UnusableLock.error(message));
                }
                Err(error) if Kind::UnusableLock.caused(&error) => _ = problem.get_or_insert(error),
                Err(error) => return Err(error),
            }
        }
        problem.map_or(Ok(None), Err)
    }

    pub fn compose(&self, destination: Destination, plans: &BTreeMap<Subdir, Plan>) -> Result<LockFile> {
        let (candidate, tool) = (self.candidate_for(destination)?, self.tool);
        let mut document = Document::new(&self.request.channels, plans);
        let locator = Locator::new(self.request);
        document.relocate(|address| locator.portable(address));
        if let Candidate::Section(section) = &candidate {
            let requirements = tool.with.iter().chain(tool.package()).map(|one| &one.written);
            document.relocate(
                section.relative(tool.extra_channels.iter().chain(&tool.channels).chain(requirements)),
            );
        }
        let mut text = format!("{DIGEST_PREFIX}{}\n", self.digest(secret::strip));
        if !tool.system.is_empty() {
            text += &format!("{SYSTEM_PREFIX}{}\n", host::canonical(&tool.system));
        }
        text += &document.to_text()?;
        let urls = plans
            .values()
            .flat_map(|plan| plan.urls.iter().chain(plan.pypi.iter().map(|package| &package.url)));
        Ok(LockFile {
            urls: urls.filter(|url| url.has_credentials()).cloned().collect(),
            ..candidate.lock(text)
        })
    }

    /// Writes `lock` into `file`, or else into the script.
    pub fn write(&self, file: Option<&UserFile>, lock: &LockFile) -> Result<()> {
        match (file, self.location) {
            (Some(file), _) => {
                user_file::commit(&[(file, Content::Bytes(lock.text.clone().into_bytes()))])?;
                if let Ok(Some(first)) = self.find()
                    && first.name != lock.name
                {
                    events::warn(format!(
                        "{} comes first in later runs; add --embed to renew that one",
                        first.name
                    ));
                }
            }
            (None, LockLocation::Script(script)) => script.embed_lock(&lock.text)?,
            (None, _) => bail!("only a script can hold its own lock"),
        }
        if matches!(self.location, LockLocation::Script(_)) && self.tool.has_additions() {
            events::warn(
                "later runs use this lock only with --locked and the same -c and --with; to do without, put those in the script's block",
            );
        }
        Ok(())
    }

    /// The file that a new lock is to replace, or `None` if it goes into the script. Refuses a file that is no
    /// lock, such as the script itself.
    pub fn open_to_write(&self, destination: Destination) -> Result<Option<UserFile>> {
        let is_lock = |text: &str| {
            !text.contains(sections::HEADER)
                && text.lines().take(DIGEST_LINES).any(|line| line.starts_with(DIGEST_PREFIX))
        };
        let open = |path: &Path| UserFile::open(path, MAX_LOCK_MB, "a script's or a tool's lock", is_lock);
        if let LockLocation::Script(script) = self.location {
            script.check_link()?;
        }
        match self.candidate_for(destination)? {
            Candidate::Embedded(script) => script.file_to_embed_in().map(|_| None),
            Candidate::Section(_) => bail!("a project's lock is written as a whole"),
            Candidate::Sidecar(path) => consent::check_owner(&path).and_then(|()| open(&path)).map(Some),
            Candidate::File(path) => {
                let (file, path) = (open(&path)?, path.display());
                let text = file.text();
                ensure!(
                    !text.contains(sections::HEADER),
                    "{path} is a project's lock, and --lock would overwrite it"
                );
                let may_replace = text.trim().is_empty() || is_lock(&text);
                ensure!(may_replace, "{path} is not a conda-exec lock, and --lock would overwrite it");
                Ok(Some(file))
            }
        }
    }

    fn candidate_for(&self, destination: Destination) -> Result<Candidate<'a>> {
        let suits =
            |one: &Candidate| matches!(one, Candidate::Embedded(_)) == (destination == Destination::Script);
        self.candidates().into_iter().find(suits).context("the lock has no name").hint("add --lock-file FILE")
    }

    fn candidates(&self) -> Vec<Candidate<'a>> {
        self.location.candidates(self.request.rules.host.subdir)
    }

    fn digest(&self, clean: digest::Clean) -> String {
        let (mut conda, mut pypi) = (Vec::new(), Vec::new());
        if let Some(package) = self.tool.package() {
            let clean = |text: &str| clean(text, package.url_kind());
            // Use the text as written where possible, since the request has this checkout's absolute paths.
            match (self.location, word::after_pypi(&package.written)) {
                (LockLocation::Project { .. } | LockLocation::Installed(..), _) => {
                    let archives = self.request.specs.iter().filter(|spec| spec.archive.is_some());
                    conda.extend(archives.filter_map(|spec| spec.matcher.sha256.map(hex::encode)));
                    conda.push(clean(&package.written));
                }
                (_, Some(written)) => pypi.push(clean(word::without_latest(written))),
                (_, None) => conda.extend(self.request.specs.first().map(|spec| clean(&spec.canonical))),
            }
        }
        digest::of(self.tool, conda, pypi, clean)
    }

    /// Whether the lock's digest matches the inputs: without credentials, or with them as in the Python conda-exec.
    pub fn matches(&self, lock: &LockFile) -> bool {
        digest_in(lock).is_some_and(|digest| {
            digest == self.digest(secret::strip) || digest == self.digest(|text, _| text.into())
        }) || self.matches_without_system(lock)
    }

    /// Earlier releases ignored a script's `system-requirements`, and their locks stay in use.
    fn matches_without_system(&self, lock: &LockFile) -> bool {
        let plain = || ToolSpec { system: host::System::new(), ..self.tool.clone() };
        self.tool.script().is_some()
            && !self.tool.system.is_empty()
            && LockFiles { tool: &plain(), ..*self }.matches(lock)
    }
}

impl Candidate<'_> {
    fn path(&self) -> &Path {
        match self {
            Self::Embedded(script) => &script.path,
            Self::File(file) | Self::Sidecar(file) | Self::Section(Section { file, .. }) => file,
        }
    }

    fn name(&self) -> String {
        match self {
            Self::Embedded(script) => format!("the lock in {}", script.path.display()),
            Self::File(path) | Self::Sidecar(path) => path.display().to_string(),
            Self::Section(section) => section.name(),
        }
    }

    fn lock(&self, text: String) -> LockFile {
        match self {
            Self::Section(section) => section.lock(text),
            _ => LockFile { text, name: self.name(), folder: None, urls: Vec::new() },
        }
    }

    fn read(&self) -> Result<Option<LockFile>> {
        let text = match self {
            Self::Sidecar(path) if usable_size(path).is_none() => None,
            Self::File(path) | Self::Sidecar(path) => text::read_optional(path, MAX_LOCK_MB)?,
            Self::Section(section) => section.read()?,
            Self::Embedded(script) => script.embedded_lock().map_err(|error| {
                Kind::UnusableLock.error(format!("{} cannot be used: {error}", self.name()))
            })?,
        };
        Ok(text.map(|text| self.lock(text)))
    }
}
