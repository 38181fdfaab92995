//! From a request's requirements to one file for each package.

use std::borrow::Cow;
use std::collections::{BTreeSet, VecDeque};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use jiff::Timestamp;
use pep440_rs::Version;
use rattler_conda_types::PrefixRecord;
use url::Url;

use super::ResolvedFor;
use super::log::{self, UvLog};
use super::platform;
use super::provided::{Distribution, Provided};
use super::pylock::{self, Choice, Resolved};
use super::uv::{self, FIRST_WITH_PACKAGE_CUTOFFS, OLDEST, Uv};
use crate::cache::TempDir;
use crate::cache::stamp::Stamp;
use crate::child;
use crate::config::pypi::PipOptions;
use crate::error::{Hint, Kind};
use crate::events::{self, ProgressUnit, Task};
use crate::host::Host;
use crate::net::Revalidation;
use crate::plan::PypiPackage;
use crate::request::Request;
use crate::request::pep508::PypiRequirement;
use crate::request::{local, pep508};

const MAX_LOG_BYTES: u64 = 256 * 1024 * 1024;

/// What the packages will be installed on.
#[derive(Clone)]
pub struct BaseEnvironment<'a> {
    pub provided: &'a Provided,
    /// Python's version, unless it is the one that uv is given to work with.
    pub python: Option<Version>,
    /// Whether the request is for another platform.
    pub is_foreign: bool,
    /// The one that Python is for, which may be an emulated one.
    pub host: Host,
    pub purpose: ResolvedFor,
    /// The versions to prefer. Of several with one name, the first counts.
    pub kept: &'a [PypiPackage],
    pub with_dependencies: bool,
}

impl<'a> BaseEnvironment<'a> {
    /// An environment on this machine, for a run.
    pub fn installed(provided: &'a Provided, request: &Request, records: &[PrefixRecord]) -> Self {
        let (own, packages) =
            (&request.rules.host, records.iter().map(|one| &one.repodata_record.package_record));
        let host = own.emulated_for(packages).unwrap_or_else(|| own.clone());
        Self {
            provided,
            python: None,
            is_foreign: false,
            host,
            purpose: ResolvedFor::Run,
            kept: &[],
            with_dependencies: true,
        }
    }

    pub fn with_python(&self, version: &str) -> Self {
        Self { python: Some(release_of(version)), ..self.clone() }
    }
}

/// The numbers that one of conda's versions of Python starts with. A pre-release counts as its release, as in uv.
pub fn release_of(python: &str) -> Version {
    let numbers = python.split(|c: char| !c.is_ascii_digit() && c != '.').next().unwrap_or_default();
    numbers.trim_end_matches('.').parse().unwrap_or_else(|_| Version::new([3]))
}

pub struct Resolution {
    pub packages: Vec<PypiPackage>,
    /// The packages with a newer release that has no usable file.
    pub passed_over: BTreeSet<String>,
    /// The packages that come as source archives from an index.
    pub built: Vec<String>,
    /// The tool's version, unless it is the newest that its requirement allows, or the one to keep.
    older_tool: Option<String>,
}

impl Resolution {
    fn new(resolved: Vec<Resolved>, log: UvLog, request: &Request, fixed: &[Distribution]) -> Result<Self> {
        let from_index = || resolved.iter().filter(|one| !one.is_direct).map(|one| &one.package);
        let built = from_index()
            .filter(|one| !one.url.path().ends_with(".whl"))
            .map(|one| one.name.clone())
            .collect();
        let is_older = |tool: &&PypiPackage| {
            log.first_tried.get(&tool.name).is_some_and(|first| first.as_ref() != Some(&tool.version))
        };
        let tool = from_index().find(|one| request.pypi.tool.as_ref() == Some(&one.name));
        let older_tool = tool.filter(is_older).map(|tool| tool.version.clone());
        let packages = resolved.into_iter().map(|one| accept(one, request, fixed)).collect::<Result<_>>()?;
        Ok(Self { packages, passed_over: log.passed_over, built, older_tool })
    }
}

/// What uv has found out. A failure to find out, such as a server's, is an error instead.
pub enum Outcome {
    Resolved(Resolution),
    /// `reason` is one line, and `None` where a build has failed.
    Failed {
        error: anyhow::Error,
        reason: Option<String>,
    },
}

/// The files that satisfy the request's requirements, given what conda provides.
pub fn resolve(uv: &Uv, request: &Request, stamp: &Stamp, base: &BaseEnvironment) -> Result<Resolution> {
    match attempt(uv, request, stamp, base)? {
        Outcome::Resolved(resolution) => Ok(resolution),
        Outcome::Failed { error, .. } => Err(error),
    }
}

/// Resolves, and tells the user what they would not expect of the result.
pub fn and_explain(
    uv: &Uv,
    request: &Request,
    stamp: &Stamp,
    base: &BaseEnvironment,
) -> Result<Vec<PypiPackage>> {
    for setting in &request.pypi.indexes.ignored_safeguards {
        events::warn(format!(
            "{setting} does not apply, since only indexes and network settings are taken from there"
        ));
    }
    let Resolution { packages, older_tool, .. } = resolve(uv, request, stamp, base)?;
    base.provided.note_overridden(&packages);
    if let Some((tool, version)) = request.pypi.tool.as_ref().zip(older_tool) {
        let mut newer = request.clone();
        newer.pypi.options.constraints.insert(format!("{tool}>{version}"));
        let reason = match attempt(uv, &newer, stamp, &BaseEnvironment { kept: &[], ..base.clone() }) {
            Ok(Outcome::Failed { reason, .. }) => {
                reason.unwrap_or_else(|| "a newer one cannot be built".into())
            }
            Ok(Outcome::Resolved(_)) if request.pypi.options.prefer_binary => "--prefer-binary is set".into(),
            Ok(Outcome::Resolved(_)) => "a newer one would hold other packages back".into(),
            Err(_) => crate::error::check_interrupt().map(|()| "a newer one does not fit".into())?,
        };
        let place = if base.is_foreign { format!(" on {}", base.host.subdir) } else { String::new() };
        events::warn(format!("{tool} {version} is used{place}, not the newest release, because {reason}"));
    }
    Ok(packages)
}

pub fn attempt(uv: &Uv, request: &Request, stamp: &Stamp, base: &BaseEnvironment) -> Result<Outcome> {
    let (mut request, mut tried) = (Cow::Borrowed(request), BTreeSet::new());
    let mut outcome = run_uv(uv, &request, stamp, base)?;
    // uv has no `--prefer-binary`, so each source archive is ruled out in turn, where that leaves a solution.
    while let (Outcome::Resolved(best), true) = (&outcome, request.pypi.options.prefer_binary)
        && let Some(name) = best.built.iter().find(|name| tried.insert(name.to_string()))
    {
        let mut stricter = Request::clone(&request);
        stricter.pypi.options.only_binary.push(name.clone());
        if let Outcome::Resolved(other) = run_uv(uv, &stricter, stamp, base)?
            && other.packages.iter().any(|package| package.name == *name)
        {
            (outcome, request) = (Outcome::Resolved(other), Cow::Owned(stricter));
        }
    }
    Ok(outcome)
}

fn run_uv(uv: &Uv, request: &Request, stamp: &Stamp, base: &BaseEnvironment) -> Result<Outcome> {
    let version = uv.version()?;
    if uv::is_older(&version, OLDEST) {
        let error =
            anyhow!("PyPI dependencies need uv {OLDEST} or newer, and {} is {version}", uv.program.display());
        return Err(error.hint("add -c conda-forge, or update uv"));
    }
    let _task = Task::start("Resolving", ProgressUnit::Unknown);
    let temp_dir = TempDir::temporary()?;
    // uv writes paths from its real working folder.
    let work = if cfg!(unix) { temp_dir.path().canonicalize()? } else { temp_dir.path().to_owned() };
    let fixed = &base.provided.fixed;
    // uv would silently use the stand-in wheel, although the script asks for that index's package.
    let is_pinned = |source: &toml::Table| source.contains_key("index") && !source.contains_key("marker");
    for (name, _) in request.pypi.uv.sources.iter().filter(|(_, sources)| sources.iter().any(is_pinned)) {
        check_not_from_conda(name, fixed)?;
    }
    let mut constraints = write_stand_ins(&work, fixed)?;
    constraints.extend(request.pypi.options.constraints.iter().map(|line| format!("{line}\n")));
    let arguments = [write_requirements(&work, request)?, options(uv, request, base)].concat();

    let scripts_own = uv::script_cutoff(request)?;
    let limit = uv.cutoff.filter(|&users| scripts_own.is_none_or(|own| users < own));
    let mut cutoff = Cutoff { limit, exempt: BTreeSet::new(), is_lifted: false };
    let mut platforms = VecDeque::from(platform::candidates(&base.host, base.is_foreign)?);
    loop {
        fs_err::write(work.join("constraints.txt"), &constraints)?;
        write_preferences(&work, base.kept)?;
        let mut command =
            uv.command(request, stamp, &work, &[arguments.clone(), cutoff.arguments()].concat(), "")?;
        // uv warns of an empty file.
        command.args((!constraints.is_empty()).then_some("--constraint=constraints.txt"));
        platforms.front().inspect(|platform| platform.apply(&mut command));
        command.env("RUST_LOG", log::FILTER);
        let (status, output) = child::capture(command, "uv", MAX_LOG_BYTES)?;
        let log = UvLog::parse(&output);
        if cutoff.exempt(log.undated.clone(), !uv::is_older(&version, FIRST_WITH_PACKAGE_CUTOFFS)) {
            continue;
        }
        let lacks_wheel = !status.success() && platform::lacks_wheel(&log.messages);
        if lacks_wheel && platforms.len() > 1 {
            platforms.pop_front();
            continue;
        }
        let classify = |error| if lacks_wheel { Kind::Unsolvable.error(error) } else { error };
        if let Err(error) = child::report("uv", status, &log.messages) {
            let error = explain(classify(error), fixed);
            if !log.has_no_solution() && !log.has_failed_build() {
                return Err(error);
            }
            return Ok(Outcome::Failed { error, reason: log.first_reason() });
        }

        let choice = Choice { selected: &log.selected, subdir: base.host.subdir, purpose: base.purpose };
        let mut resolved = pylock::parse(&fs_err::read_to_string(work.join("pylock.toml"))?, &work, &choice)?;
        resolved.retain(|one| !local::path_of(&one.package.url).is_some_and(|path| path.starts_with(&work)));
        let too_new: Vec<_> = resolved.iter().filter_map(|one| cutoff.constraint_against(one)).collect();
        if too_new.is_empty() {
            let refusal = log.refusal.as_ref().map(|status| format!("an index answered {status}"));
            let doubt = refusal.or_else(|| uv.is_offline.then(|| "uv is offline".into()));
            doubt
                .into_iter()
                .try_for_each(|doubt| check_none_moved(request, base.kept, &resolved, &doubt))?;
            return Ok(match Resolution::new(resolved, log, request, fixed) {
                Ok(resolution) => Outcome::Resolved(resolution),
                Err(error) => Outcome::Failed { reason: Some(error.to_string()), error },
            });
        }
        ensure!(
            !too_new.iter().all(|line| constraints.contains(line)),
            "uv keeps choosing files that are too new"
        );
        constraints.extend(too_new);
    }
}

/// The user's `exclude_newer`. conda keeps a file with no upload date, but uv drops it. So a package with
/// such a file is exempted from uv's check, and its dated files are checked here instead.
struct Cutoff {
    limit: Option<Timestamp>,
    exempt: BTreeSet<String>,
    /// Whether uv gets no cutoff at all, because it is too old to exempt single packages.
    is_lifted: bool,
}

impl Cutoff {
    fn arguments(&self) -> Vec<String> {
        let Some(limit) = self.limit.filter(|_| !self.is_lifted) else { return Vec::new() };
        let exempt = self.exempt.iter().map(|name| format!("--exclude-newer-package={name}=false"));
        exempt.chain([format!("--exclude-newer={limit:.0}")]).collect()
    }

    /// Exempts the `undated` packages. Returns whether that changes uv's arguments.
    fn exempt(&mut self, undated: BTreeSet<String>, one_by_one: bool) -> bool {
        let before = self.arguments();
        self.is_lifted |= !one_by_one && !undated.is_empty();
        self.exempt.extend(undated);
        self.arguments() != before
    }

    fn constraint_against(&self, Resolved { package, uploaded, .. }: &Resolved) -> Option<String> {
        let is_exempt = self.is_lifted || self.exempt.contains(&package.name);
        (is_exempt && (*uploaded)? > self.limit?)
            .then(|| format!("\n{}!={}\n", package.name, package.version))
    }
}

/// Returns the constraints that put each stand-in in the place of its distribution.
fn write_stand_ins(work: &Path, fixed: &[Distribution]) -> Result<String> {
    let constraint = |distribution: &Distribution| {
        let stand_in = Url::from_file_path(distribution.write_stand_in(work)?)
            .map_err(|()| anyhow!("bad temporary folder"))?;
        Ok(format!("{} @ {stand_in}\n", distribution.name))
    };
    fixed.iter().map(constraint).collect()
}

/// Writes uv's input files, and returns its first arguments. Only a project can have sources, so requirements
/// with a source go into a `pyproject.toml`.
fn write_requirements(work: &Path, request: &Request) -> Result<Vec<String>> {
    let texts = |has_source: bool| -> Vec<String> {
        let all = request.pypi.requirements.iter();
        all.filter(|one| request.pypi.uv.sources.contains_key(&one.name) == has_source)
            .map(PypiRequirement::for_uv)
            .collect()
    };
    let (sourced, plain) = (texts(true), texts(false));
    fs_err::write(work.join("requirements.in"), plain.join("\n"))?;
    let files =
        [(!plain.is_empty()).then_some("requirements.in"), (!sourced.is_empty()).then_some("--group=script")];
    let project = serde_json::json!({
        "project": { "name": "conda-exec-script", "version": "0" },
        // Where one of `dependencies` is malformed, uv tries to build the project instead of saying so.
        "dependency-groups": { "script": sourced },
        // A workspace of its own ends uv's search for one above the temporary folder.
        "tool": { "uv": { "workspace": {}, "sources": request.pypi.uv.sources, "index": request.pypi.uv.indexes } },
    });
    fs_err::write(work.join("pyproject.toml"), toml::to_string(&project)?)?;
    Ok(std::iter::once("compile").chain(files.into_iter().flatten()).map(str::to_owned).collect())
}

fn options(uv: &Uv, request: &Request, base: &BaseEnvironment) -> Vec<String> {
    let always = ["--generate-hashes", "--no-header", "--output-file=pylock.toml"];
    let mut options = always.map(str::to_owned).to_vec();
    options
        .extend((uv.revalidation == Revalidation::Always && !uv.is_offline).then(|| "--refresh".to_owned()));
    options.extend(request.pypi.options.only_binary.iter().map(|name| format!("--only-binary={name}")));
    options.extend(base.python.as_ref().map(|python| format!("--python-version={python}")));
    options.extend((!base.with_dependencies).then(|| "--no-deps".to_owned()));
    options
}

/// Fails if a kept version has moved where uv could not ask for all, unless the requirements rule one out anyway.
fn check_none_moved(
    request: &Request,
    kept: &[PypiPackage],
    resolved: &[Resolved],
    doubt: &str,
) -> Result<()> {
    let is_ruled_out = |old: &PypiPackage| {
        request.pypi.requirements.iter().any(|one| one.name == old.name && one.rules_out(&old.version))
    };
    let has_moved = |new: &&PypiPackage| {
        let mut earlier = kept.iter().filter(|old| old.name == new.name).peekable();
        earlier.peek().is_some() && earlier.all(|old| old.version != new.version)
    };
    let mut from_index = resolved.iter().filter(|one| !one.is_direct).map(|one| &one.package);
    if let Some(moved) = from_index.find(has_moved).filter(|_| !kept.iter().any(is_ruled_out)) {
        let error = anyhow!("cannot tell whether the locked version of {} can stay: {doubt}", moved.name);
        return Err(error.hint(
            "try again when the index can be read; --lock --refresh does without the locked versions",
        ));
    }
    Ok(())
}

/// uv prefers the versions that its output file already has.
fn write_preferences(work: &Path, kept: &[PypiPackage]) -> Result<()> {
    let (file, mut names) = (work.join("pylock.toml"), BTreeSet::new());
    let versioned = kept.iter().filter(|package| package.version.parse::<Version>().is_ok());
    let packages: Vec<_> = versioned
        .filter(|package| names.insert(pep508::normalize(&package.name)))
        .map(|package| serde_json::json!({ "name": package.name, "version": package.version }))
        .collect();
    let lock = serde_json::json!({ "lock-version": "1.0", "created-by": "conda-exec", "packages": packages });
    Ok(fs_err::write(file, toml::to_string(&lock)?)?)
}

fn accept(
    Resolved { package, is_direct, .. }: Resolved,
    request: &Request,
    fixed: &[Distribution],
) -> Result<PypiPackage> {
    check_not_from_conda(&package.name, fixed)?;
    let (options, name) = (&request.pypi.options, pep508::normalize(&package.name));
    check_hash(&package, options.hashes.get(&name), options)?;
    let editable = package.editable || request.pypi.is_editable(&name, &package.url);
    let portable =
        || request.pypi.portable_address(&package.url).filter(|_| !is_direct && package.sha256.is_some());
    let relative =
        request.pypi.locals.relative(&package.url, is_direct).or_else(|| portable().map(String::from));
    Ok(PypiPackage { relative, editable, ..package })
}

/// Checks a package's hash against those in a requirements file. The install then verifies the file.
fn check_hash(package: &PypiPackage, listed: Option<&BTreeSet<String>>, options: &PipOptions) -> Result<()> {
    let PypiPackage { name, url, sha256, .. } = package;
    let Some(listed) = listed else {
        ensure!(!options.require_hashes, "--require-hashes is set, and {name} has no --hash");
        return Ok(());
    };
    let found =
        sha256.as_ref().with_context(|| format!("{name} has a --hash, and {url} has none to check"))?;
    ensure!(
        listed.contains(found),
        "{url} has the hash sha256:{found}, which is not among those listed for {name}"
    );
    Ok(())
}

fn check_not_from_conda(name: &str, fixed: &[Distribution]) -> Result<()> {
    let is_free = fixed.iter().all(|one| one.name != pep508::normalize(name));
    ensure!(is_free, "the PyPI dependencies would replace {name}, which conda installs");
    Ok(())
}

/// Adds a hint that lists the packages in uv's error that conda provides.
fn explain(error: anyhow::Error, fixed: &[Distribution]) -> anyhow::Error {
    let said = error.to_string();
    let words: Vec<_> = said.split(|c: char| !c.is_alphanumeric() && c != '-').collect();
    let involved = fixed.iter().filter(|one| words.contains(&one.name.as_str()));
    let involved: Vec<_> = involved.map(|one| format!("{} {}", one.name, one.version)).collect();
    let error = error.context("cannot resolve the PyPI dependencies");
    let lacks_python = ["Python ABI tag", "Python implementation tag", "Python version"]
        .iter()
        .any(|cause| said.contains(cause));
    let hint = lacks_python.then_some("no Python that your channels have and your specs allow suits them");
    let error = hint.into_iter().fold(error, Hint::hint);
    if involved.is_empty() {
        return error;
    }
    error.hint(format!("conda installs {}, which PyPI packages cannot replace", involved.join(", ")))
}
