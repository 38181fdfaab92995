//! One thing that a user asks for, parsed where it is written. No setting has been applied to it yet.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::package::CondaArchiveIdentifier;
use rattler_conda_types::{MatchSpec, PackageName, ParseMatchSpecOptions, RepodataRevision};
use rattler_digest::{Md5, Sha256, parse_digest_from_hex};

use super::pep508::PypiRequirement;
use super::word::{self, PYPI_PREFIX, Parts};
use super::{local, recipe};
use crate::config::channels;
use crate::error::Hint;
use crate::plan::record::file_name;
use crate::secret::{self, SafeUrl, UrlKind};

const MAX_LENGTH: usize = 4096;
const MAX_PARENTHESES: usize = 32;

#[derive(Clone)]
pub struct Requirement {
    pub kind: RequirementKind,
    /// As written. Locks' digests hash it, and `--add` and `--install` store it.
    pub written: String,
    /// Where its relative paths start. Empty for the working folder.
    pub folder: PathBuf,
    /// Whether its files are left unread. A request that has such a file serves only to list its sources.
    pub is_unread: bool,
    /// The only subdirs that it is for.
    pub subdirs: Option<Vec<&'static str>>,
}

#[derive(Clone)]
pub enum RequirementKind {
    Conda {
        name: PackageName,
        /// Without the channel, which rattler would resolve without the user's settings.
        matcher: Box<MatchSpec>,
        channel: Option<String>,
        /// Whether it was written `name@latest`.
        latest: bool,
    },
    Pypi(PypiRequirement),
    /// A conda package's file. `matcher` has the hash, if one was given.
    Archive {
        name: PackageName,
        matcher: Box<MatchSpec>,
        url: SafeUrl,
    },
    Recipe {
        path: PathBuf,
        output: Option<String>,
    },
}

impl Requirement {
    /// Parses a requirement of any kind, in the command line's syntax.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        Self::parse_with(text, folder, PypiRequirement::parse)
    }

    /// Like [`parse`](Self::parse), but neither this nor a request for it opens a file.
    pub fn parse_unread(text: &str, folder: &Path) -> Result<Self> {
        Ok(Self {
            is_unread: true,
            ..Self::parse_with(text, folder, |text, _, advice| PypiRequirement::parse_unread(text, advice))?
        })
    }

    fn parse_with(
        text: &str,
        folder: &Path,
        parse_pypi: fn(&str, &Path, &str) -> Result<PypiRequirement>,
    ) -> Result<Self> {
        let Some(pypi) = word::after_pypi(text) else { return Self::conda(text, folder) };
        let advice = "write it like pypi:ruff, pypi:ruff@0.4, 'pypi:black[d]>=24' or 'pypi:NAME @ URL'";
        let pypi = parse_pypi(pypi.trim(), folder, advice)
            .with_context(|| format!("bad requirement `{}`", secret::redact(text).escape_debug()))?;
        Ok(Self::new(RequirementKind::Pypi(pypi), text, folder))
    }

    pub fn parse_all(texts: &[String], folder: &Path) -> Result<Vec<Self>> {
        texts.iter().map(|text| Self::parse(text, folder)).collect()
    }

    /// A match spec, an archive or a recipe.
    pub fn conda(text: &str, folder: &Path) -> Result<Self> {
        let trimmed = &*secret::escape_logins(text.trim())?;
        let kind = if is_archive(trimmed) {
            parse_archive(trimmed, folder)?
        } else if let Some((path, output)) = recipe::named_by(trimmed, folder) {
            RequirementKind::Recipe { path, output: output.map(str::to_owned) }
        } else {
            parse_match_spec(trimmed, folder)?
        };
        Ok(Self::new(kind, text, folder))
    }

    /// Strict PEP 508 with no `pypi:` in front, as in a script's block.
    pub fn pep508(text: &str, folder: &Path) -> Result<Self> {
        Ok(Self::new(RequirementKind::Pypi(PypiRequirement::verbatim(text)?), text, folder))
    }

    /// As if `pypi:` and its text had been typed in the working folder.
    pub fn from_pypi(pypi: PypiRequirement) -> Self {
        let written = format!("{PYPI_PREFIX}{}", pypi.text);
        Self::new(RequirementKind::Pypi(PypiRequirement { latest: false, ..pypi }), &written, Path::new(""))
    }

    /// Limits a PyPI requirement to where the PEP 508 `marker` holds.
    pub fn add_marker(&mut self, marker: &str) {
        let RequirementKind::Pypi(pypi) = &mut self.kind else { return };
        pypi.add_marker(marker);
        // Digests hash this form, which always has one space.
        let (wanted, marker) = pypi.text.split_once(';').unwrap_or_default();
        self.written =
            format!("{PYPI_PREFIX}{wanted}{};{marker}", if pypi.location().is_some() { "" } else { " " });
    }

    pub fn limit_to(&mut self, subdirs: Vec<&'static str>) {
        self.written += &format!(" # [{}]", subdirs.join(" or "));
        self.subdirs = Some(subdirs);
    }

    fn new(kind: RequirementKind, written: &str, folder: &Path) -> Self {
        Self { kind, written: written.to_owned(), folder: folder.to_owned(), is_unread: false, subdirs: None }
    }

    /// Normalized. A recipe's name is not known until the recipe is read.
    pub fn name(&self) -> Option<&str> {
        match &self.kind {
            RequirementKind::Conda { name, .. } | RequirementKind::Archive { name, .. } => {
                Some(name.as_normalized())
            }
            RequirementKind::Pypi(pypi) => Some(&pypi.name),
            RequirementKind::Recipe { .. } => None,
        }
    }

    /// Fails unless the name is known before a build, as a tool's has to be.
    pub(super) fn check_named(&self) -> Result<()> {
        let place = self.as_pypi().filter(|pypi| pypi.is_unnamed()).and_then(PypiRequirement::location);
        match place.filter(|place| !self.is_unread || local::anchored(place, &self.folder).is_none()) {
            Some(place) => Err(anyhow!("cannot tell the name of the package at {}", secret::redact(place))
                .hint("put the name in front, as in `NAME @ ./folder` or `NAME @ URL`")),
            None => Ok(()),
        }
    }

    /// The kind of URL that `written` may contain.
    pub fn url_kind(&self) -> UrlKind {
        match &self.kind {
            RequirementKind::Conda { .. } => UrlKind::Channel,
            RequirementKind::Archive { url, .. } => channels::package_url_kind(url.path()),
            RequirementKind::Pypi(_) | RequirementKind::Recipe { .. } => UrlKind::Other,
        }
    }

    pub fn as_pypi(&self) -> Option<&PypiRequirement> {
        if let RequirementKind::Pypi(pypi) = &self.kind { Some(pypi) } else { None }
    }
}

pub fn is_archive(text: &str) -> bool {
    let path = if text.contains("://") { text.split(['?', '#']).next().unwrap_or(text) } else { text };
    !path.contains("::") && (path.ends_with(".conda") || path.ends_with(".tar.bz2"))
}

fn parse_match_spec(text: &str, folder: &Path) -> Result<RequirementKind> {
    let (channel, bare) = word::split_channel(text);
    let Parts { name, constraint, at } = Parts::of(bare);
    // In brackets or a URL, an `@` does not start a version.
    let version = at.filter(|_| !constraint.contains(['[', '/']));
    let spec = match version {
        Some("latest") => format!("{name}{constraint}"),
        Some(range) if word::is_range(range) => format!("{name}{constraint}{range}"),
        Some(version) => format!("{name}{constraint}={version}"),
        None => bare.to_owned(),
    };
    let (name, mut matcher) = parse_matcher(&spec)
        .with_context(|| format!("bad package spec `{}`", secret::redact_value(text)))
        .hint("write it like ruff, ruff@0.4, 'ruff>=0.4,<0.5' or conda-forge::ruff")?;
    if let Some(url) = &matcher.url {
        return parse_archive(url.as_str(), folder);
    }
    let in_brackets = matcher.channel.take().map(|channel| match &channel.name {
        Some(name) if !spec.contains("://") && channel.base_url.url().scheme() != "file" => name.clone(),
        _ => channel.base_url.to_string(),
    });
    let channel =
        channel.map(str::to_owned).or(in_brackets).filter(|channel| channel != "*").map(|channel| {
            let (channel, subdir) = channels::split_subdir(channel.trim());
            matcher.subdir = matcher.subdir.take().or(subdir.map(str::to_owned));
            channel.to_owned()
        });
    Ok(RequirementKind::Conda {
        name,
        matcher: Box::new(matcher),
        channel,
        latest: version == Some("latest"),
    })
}

fn parse_archive(text: &str, folder: &Path) -> Result<RequirementKind> {
    let (url, hash) = if text.contains("://") {
        let (location, hash) = text.split_once('#').unwrap_or((text, ""));
        (channels::parse_package_url(location)?, hash)
    } else {
        (channels::file_url(text, folder)?.into(), "")
    };
    let identifier = CondaArchiveIdentifier::try_from_filename(&file_name(&url))
        .ok_or_else(|| anyhow!("{url} is not named like a package, name-version-build.conda"))?;
    let name: PackageName = identifier.identifier.name.parse()?;
    let mut matcher = MatchSpec::from(name.clone());
    if !hash.is_empty() {
        let digits = hash.rsplit([':', '=']).next().unwrap_or(hash);
        matcher.sha256 = parse_digest_from_hex::<Sha256>(digits);
        matcher.md5 = parse_digest_from_hex::<Md5>(digits);
        ensure!(matcher.sha256.is_some() || matcher.md5.is_some(), "`#{hash}` is no SHA-256 or MD5 hash");
    }
    Ok(RequirementKind::Archive { name, matcher: Box::new(matcher), url })
}

pub fn parse_matcher(text: &str) -> Result<(PackageName, MatchSpec)> {
    ensure!(!text.contains("://") || text.contains('['), "a URL has to end in .conda or .tar.bz2");
    // rattler's parsers recurse without a limit.
    ensure!(
        text.len() <= MAX_LENGTH && text.matches('(').count() <= MAX_PARENTHESES,
        "a spec has at most {MAX_LENGTH} bytes and {MAX_PARENTHESES} pairs of parentheses"
    );
    let options = ParseMatchSpecOptions::lenient().with_repodata_revision(RepodataRevision::V3);
    let matcher = MatchSpec::from_str(text, options)?;
    let name = matcher.name.as_exact().context("a package's name cannot be a pattern")?.clone();
    Ok((name, matcher))
}
