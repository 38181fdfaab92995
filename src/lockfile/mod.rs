//! Lock files: where they are, whether they match their inputs, and writing them.
//!
//! A hit only compares digests. The YAML is parsed when an environment has to be built.

pub mod decision;
mod digest;
mod format;
mod listing;
pub mod sections;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use rattler_conda_types::Subdir;

use crate::config::channels::Channel;
use crate::error::{Hint, Kind};
use crate::plan::Plan;
use crate::request::{LockFile, Request, Source};
use crate::script::{Metadata, Script};
use crate::{events, secret, text};
use decision::{Decision, Found, Wish, decide};
use format::Document;
pub use format::Listed;
pub use listing::listed;
use sections::Section;

const MAX_LOCK_MB: u64 = 10;
const DIGEST_PREFIX: &str = "# conda-exec-lock-input-sha256: ";
/// The original looks this far down for the digest.
const DIGEST_LINES: usize = 20;
const SIDECAR_SUFFIX: &str = ".conda-exec.lock";

/// The packages that `lock` has for the request's platform.
pub fn plan(lock: &LockFile, request: &Request) -> Result<Plan> {
    let (subdir, locals) = (request.rules.host.subdir, &request.pypi.locals);
    let plan = Document::parse(&lock.text).and_then(|mut document| {
        if lock.folder.is_some() {
            listing::check_layout(lock, &document)?;
            document.relocate(|address| lock.absolute(address).into_owned());
        }
        let plan = document.plan(subdir, locals)?;
        let may_be_empty = request.specs.iter().all(|spec| spec.matcher.condition.is_some());
        ensure!(may_be_empty || !plan.conda.is_empty(), "it has no packages for {subdir}");
        if lock.folder.is_some() {
            listing::check_name(&plan, request.main_package())?;
        }
        Ok(plan)
    });
    plan.map_err(|cause| lock.unusable(format!("{cause:#}")))
}

fn digest_in(lock: &LockFile) -> Option<&str> {
    lock.text.lines().take(DIGEST_LINES).find_map(|line| line.strip_prefix(DIGEST_PREFIX)).map(str::trim)
}

/// Where a new lock goes.
#[derive(Clone, Copy, PartialEq)]
pub enum Destination {
    File,
    Script,
}

/// The places where one script's or tool's lock can be, and the inputs that it has to match.
pub struct LockFiles<'a> {
    pub script: Option<&'a Script>,
    pub file: Option<&'a Path>,
    pub section: Option<Section>,
    pub metadata: Metadata,
    pub with: &'a [String],
    pub channels: &'a [String],
}

enum Place<'a> {
    Embedded(&'a Script),
    File(PathBuf),
    Section(Section),
}

impl<'a> LockFiles<'a> {
    /// Hands `attempt` the request, fixed by a lock if one applies. A lock can still turn out
    /// unusable then, and the decision is made again.
    pub fn apply<T>(
        &self,
        wish: Wish,
        request: &Request,
        attempt: impl Fn(&Request) -> Result<T>,
    ) -> Result<T> {
        let mut decision = decide(wish, || self.look())?;
        loop {
            decision = match decision {
                Decision::Solve => return attempt(request),
                Decision::Use(lock) => match attempt(&request.with_source(Source::Lock(lock))?) {
                    Err(error) if Kind::UnusableLock.caused(&error) => {
                        decide(wish, || Ok(Found::Unusable(error)))?
                    }
                    outcome => return outcome,
                },
                Decision::WarnAndSolve(error) => {
                    events::warn(format!("{error:#}; running without it (--lock writes a new one)"));
                    Decision::Solve
                }
                Decision::Fail(error) => return Err(error.hint("run it again with --lock to write the lock")),
            };
        }
    }

    /// Whether no lock has any part in the run.
    pub fn are_irrelevant(&self, wish: Wish) -> bool {
        matches!(decide(wish, || self.look()), Ok(Decision::Solve))
    }

    fn look(&self) -> Result<Found> {
        let script = || self.script.map(|script| script.path.clone());
        match self.find() {
            Ok(Some(lock)) => Ok(Found::Matching(lock)),
            Ok(None) => Ok(Found::Nothing(self.default_file().or_else(script).unwrap_or_default())),
            Err(error) if Kind::UnusableLock.caused(&error) => Ok(Found::Unusable(error)),
            Err(error) => Err(error),
        }
    }

    /// The first lock that matches the inputs. If there are locks and none matches, that is an error.
    fn find(&self) -> Result<Option<LockFile>> {
        let mut problem = None;
        for place in self.places() {
            match place.read() {
                Ok(None) => {}
                Ok(Some(lock)) if self.matches(&lock) => return Ok(Some(lock)),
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

    /// The file that a lock is written to, unless it is embedded.
    fn default_file(&self) -> Option<PathBuf> {
        self.places().into_iter().find_map(|place| match place {
            Place::File(file) | Place::Section(Section { file, .. }) => Some(file),
            Place::Embedded(_) => None,
        })
    }

    /// The platforms of the lock that a new one replaces.
    pub fn previous_platforms(&self, destination: Destination) -> Vec<Subdir> {
        let document = || Document::parse(&self.place_for(destination).ok()?.read().ok()??.text).ok();
        document().map(|document| document.platforms().collect()).unwrap_or_default()
    }

    pub fn compose(
        &self,
        destination: Destination,
        channels: &[Channel],
        plans: &BTreeMap<Subdir, Plan>,
    ) -> Result<LockFile> {
        let mut document = Document::new(channels, plans);
        if let Some(section) = &self.section {
            let written = self.channels.iter().chain(&self.metadata.channels).chain(self.with);
            document.relocate(section.relative(written.chain(&self.metadata.conda)));
        }
        let text = format!("{DIGEST_PREFIX}{}\n{}", self.digest(secret::strip), document.to_text()?);
        Ok(self.place_for(destination)?.lock(text))
    }

    pub fn write(&self, destination: Destination, lock: &LockFile) -> Result<()> {
        match &self.place_for(destination)? {
            Place::Embedded(script) => script.embed_lock(&lock.text)?,
            Place::Section(_) => bail!("a project's lock is written as a whole"),
            Place::File(path) => {
                text::replace(path, lock.text.as_bytes())?;
                if let Ok(Some(first)) = self.find()
                    && first.name != lock.name
                {
                    events::warn(format!(
                        "{} comes first in later runs; add --embed to renew that one",
                        first.name
                    ));
                }
            }
        }
        if self.file.is_none() && !(self.with.is_empty() && self.channels.is_empty()) {
            events::warn(
                "later runs use this lock only with --locked and the same -c and --with; to do without, put those in the script's block",
            );
        }
        Ok(())
    }

    /// Refuses to write over a file that is no lock, such as the script itself.
    pub fn check_destination(&self, destination: Destination) -> Result<()> {
        if let Place::Embedded(script) = self.place_for(destination)? {
            script.file_to_embed_in()?;
        }
        if let Some(path) = self.file
            && let Some(text) = text::read_optional(path, MAX_LOCK_MB)?
        {
            let is_lock = text.trim().is_empty()
                || text.lines().take(DIGEST_LINES).any(|line| line.starts_with(DIGEST_PREFIX));
            ensure!(
                !text.contains(sections::HEADER),
                "{} is a project's lock, and --lock would overwrite it",
                path.display()
            );
            ensure!(is_lock, "{} is not a conda-exec lock, and --lock would overwrite it", path.display());
        }
        Ok(())
    }

    fn place_for(&self, destination: Destination) -> Result<Place<'a>> {
        let embedded = self.script.filter(|_| destination == Destination::Script).map(Place::Embedded);
        let beside = || self.places().into_iter().find(|place| !matches!(place, Place::Embedded(_)));
        embedded.or_else(beside).context("the lock has no name").hint("add --lock-file FILE")
    }

    fn places(&self) -> Vec<Place<'a>> {
        match (self.file, self.script) {
            (Some(file), _) => vec![Place::File(file.to_owned())],
            (None, None) => self.section.clone().map(Place::Section).into_iter().collect(),
            (None, Some(script)) => {
                let sidecar = |base: PathBuf| {
                    let mut name = base.into_os_string();
                    name.push(SIDECAR_SUFFIX);
                    Place::File(name.into())
                };
                let bases = script.real_path.iter().flat_map(|file| [file.clone(), file.with_extension("")]);
                [Place::Embedded(script)].into_iter().chain(bases.map(sidecar)).collect()
            }
        }
    }

    fn digest(&self, clean: fn(&str) -> String) -> String {
        digest::of(&self.metadata, self.with, self.channels, clean)
    }

    /// We leave credentials out of the digest. The original does not, so its way counts too.
    pub fn matches(&self, lock: &LockFile) -> bool {
        digest_in(lock).is_some_and(|digest| {
            digest == self.digest(secret::strip) || digest == self.digest(str::to_owned)
        })
    }
}

impl Place<'_> {
    fn name(&self) -> String {
        match self {
            Self::Embedded(script) => format!("the lock in {}", script.path.display()),
            Self::File(path) => path.display().to_string(),
            Self::Section(section) => section.name(),
        }
    }

    fn lock(&self, text: String) -> LockFile {
        match self {
            Self::Section(section) => section.lock(text),
            _ => LockFile { text, name: self.name(), folder: None },
        }
    }

    fn read(&self) -> Result<Option<LockFile>> {
        let text = match self {
            Self::File(path) => text::read_optional(path, MAX_LOCK_MB)?,
            Self::Section(section) => section.read()?,
            Self::Embedded(script) => script.embedded_lock().map_err(|error| {
                Kind::UnusableLock.error(format!("{} cannot be used: {error}", self.name()))
            })?,
        };
        Ok(text.map(|text| self.lock(text)))
    }
}
