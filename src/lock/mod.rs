//! Locks: where they are, whether they match their inputs, and writing them.
//!
//! A hit only compares digests. The YAML is parsed when an environment has to be built.

mod digest;
mod format;
mod plan;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::Subdir;

use crate::config::channels::Channel;
use crate::error::Kind;
use crate::script::{self, Locals, Metadata, Script, block, local};
use crate::{secret, text, ui};
use format::Document;
pub use format::record_from_url;
pub use plan::{Plan, PypiPackage};

const MAX_LOCK_MB: u64 = 10;
const DIGEST_PREFIX: &str = "# conda-exec-lock-input-sha256: ";
/// The original looks this far down for the digest.
const DIGEST_LINES: usize = 20;
const SIDECAR_SUFFIX: &str = ".conda-exec.lock";

#[derive(Clone)]
pub struct Lock {
    pub text: String,
    /// Where it is, for messages.
    pub name: String,
}

impl Lock {
    pub fn plan(&self, subdir: Subdir, locals: &Locals) -> Result<Plan> {
        let plan = Document::parse(&self.text).and_then(|document| document.plan(subdir, locals));
        plan.map_err(|cause| self.unusable(format!("{cause:#}")))
    }

    /// What a key needs beside the text: where relative paths lead, and files that have been rebuilt.
    pub fn left_open(&self, locals: &Locals) -> Vec<String> {
        let urls = self.text.lines().filter_map(|line| line.strip_prefix("- pypi: ")?.parse().ok());
        let paths = urls.filter_map(|url| local::path_of(&url));
        let mut open = Vec::new();
        for place in &locals.places {
            if place.base.is_some() && !paths.clone().any(|path| path == place.path) {
                open.push(place.path.display().to_string());
            }
            open.extend(place.sha256.clone().filter(|hash| !self.text.contains(hash)));
        }
        open
    }

    pub fn unusable(&self, cause: impl std::fmt::Display) -> anyhow::Error {
        Kind::UnusableLock.error(format!("{} cannot be used: {cause}", self.name))
    }

    fn digest(&self) -> Option<&str> {
        self.text.lines().take(DIGEST_LINES).find_map(|line| line.strip_prefix(DIGEST_PREFIX)).map(str::trim)
    }
}

/// The places where one script's or tool's lock can be, and the inputs that it has to match.
pub struct Locks<'a> {
    pub script: Option<&'a Script>,
    pub file: Option<&'a Path>,
    pub metadata: Metadata,
    pub with: &'a [String],
    pub channels: &'a [String],
}

enum Place<'a> {
    Embedded(&'a Script),
    File(PathBuf),
}

impl<'a> Locks<'a> {
    /// The first lock that matches the inputs. If there are locks and none matches, that is an error.
    pub fn find(&self) -> Result<Option<Lock>> {
        let mut problem = None;
        for place in self.places() {
            match place.read() {
                Ok(None) => {}
                Ok(Some(lock)) if self.matches(&lock) => return Ok(Some(lock)),
                Ok(Some(lock)) if lock.digest().is_none() => {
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
    pub fn default_file(&self) -> Option<PathBuf> {
        self.places()
            .into_iter()
            .find_map(|place| if let Place::File(path) = place { Some(path) } else { None })
    }

    /// The platforms of the lock that a new one replaces.
    pub fn previous_platforms(&self, embed: bool) -> Vec<Subdir> {
        let document = || Document::parse(&self.destination(embed).ok()?.read().ok()??.text).ok();
        document().map(|document| document.platforms().collect()).unwrap_or_default()
    }

    pub fn compose(&self, embed: bool, channels: &[Channel], plans: &BTreeMap<Subdir, Plan>) -> Result<Lock> {
        let text = format!(
            "{DIGEST_PREFIX}{}\n{}",
            self.digest(secret::strip),
            Document::new(channels, plans).to_text()?
        );
        Ok(Lock { text, name: self.destination(embed)?.name() })
    }

    pub fn write(&self, embed: bool, lock: &Lock) -> Result<()> {
        match &self.destination(embed)? {
            Place::Embedded(script) => {
                // Read again, in case it was edited while we solved.
                let source = text::read_limited(&script.real_path, script::MAX_SCRIPT_MB)?;
                let embedded = block::embed_lock(&source, &lock.text)
                    .map_err(|error| anyhow!("{}, {error}", script.path.display()))?;
                text::replace(&script.real_path, &embedded)?;
            }
            Place::File(path) => {
                text::replace(path, lock.text.as_bytes())?;
                if let Ok(Some(first)) = self.find()
                    && first.name != lock.name
                {
                    ui::warn(format!(
                        "{} comes first in later runs; add --embed to renew that one",
                        first.name
                    ));
                }
            }
        }
        if self.file.is_none() && !(self.with.is_empty() && self.channels.is_empty()) {
            ui::warn(
                "later runs use this lock only with --locked and the same -c and --with; to do without, put those in the script's [tool.conda]",
            );
        }
        Ok(())
    }

    /// Refuses to write over a file that is no lock, such as the script itself.
    pub fn check_destination(&self) -> Result<()> {
        if let Some(path) = self.file
            && let Some(text) = text::read_optional(path, MAX_LOCK_MB)?
        {
            let is_lock = text.trim().is_empty()
                || text.lines().take(DIGEST_LINES).any(|line| line.starts_with(DIGEST_PREFIX));
            ensure!(is_lock, "{} is not a conda-exec lock, and --lock would overwrite it", path.display());
        }
        Ok(())
    }

    fn destination(&self, embed: bool) -> Result<Place<'a>> {
        let embedded = self.script.filter(|_| embed).map(Place::Embedded);
        embedded.or_else(|| self.default_file().map(Place::File)).context("the lock has no name")
    }

    fn places(&self) -> Vec<Place<'a>> {
        match (self.file, self.script) {
            (Some(file), _) => vec![Place::File(file.to_owned())],
            (None, None) => Vec::new(),
            (None, Some(script)) => {
                let sidecar = |base: PathBuf| {
                    let mut name = base.into_os_string();
                    name.push(SIDECAR_SUFFIX);
                    Place::File(name.into())
                };
                vec![
                    Place::Embedded(script),
                    sidecar(script.real_path.clone()),
                    sidecar(script.real_path.with_extension("")),
                ]
            }
        }
    }

    fn digest(&self, clean: fn(&str) -> String) -> String {
        digest::of(&self.metadata, self.with, self.channels, clean)
    }

    /// We leave credentials out of the digest. The original does not, so its way counts too.
    fn matches(&self, lock: &Lock) -> bool {
        lock.digest().is_some_and(|digest| {
            digest == self.digest(secret::strip) || digest == self.digest(str::to_owned)
        })
    }
}

impl Place<'_> {
    fn name(&self) -> String {
        match self {
            Self::Embedded(script) => format!("the lock in {}", script.path.display()),
            Self::File(path) => path.display().to_string(),
        }
    }

    fn read(&self) -> Result<Option<Lock>> {
        let text = match self {
            Self::File(path) => text::read_optional(path, MAX_LOCK_MB)?,
            Self::Embedded(script) => block::find(&script.source, block::LOCK)
                .map_err(|error| {
                    Kind::UnusableLock.error(format!("{} cannot be used: {error}", self.name()))
                })?
                .map(|block| block.content),
        };
        Ok(text.map(|text| Lock { text, name: self.name() }))
    }
}
