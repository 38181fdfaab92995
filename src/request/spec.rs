//! One thing asked for: a match spec, `name@version`, a package file or URL, or a recipe.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::package::CondaArchiveIdentifier;
use rattler_conda_types::{
    MatchSpec, Matches, PackageName, ParseMatchSpecOptions, RepoDataRecord, RepodataRevision,
};
use rattler_digest::{Md5, Sha256, compute_file_digest, parse_digest_from_hex};
use url::Url;

use super::canonical;
use super::recipe::{self, Recipe};
use crate::config::Resolver;
use crate::config::channels::{self, Channel};
use crate::config::policy;
use crate::error::Hint;
use crate::plan::record::file_name;
use crate::secret;

const MAX_LENGTH: usize = 4096;
const MAX_PARENTHESES: usize = 32;

#[derive(Clone)]
pub struct Spec {
    pub name: PackageName,
    /// Without the channel, which rattler would resolve without the user's configuration.
    pub matcher: MatchSpec,
    /// Where the package has to come from; empty for anywhere.
    pub channels: Vec<Channel>,
    /// The very archive to install.
    pub archive: Option<Url>,
    /// The recipe that builds it.
    pub recipe: Option<Arc<Recipe>>,
    /// Whether it was written `name@latest`.
    pub latest: bool,
    /// The spelling that keys use.
    pub canonical: String,
}

pub fn is_archive(text: &str) -> bool {
    let path = if text.contains("://") { text.split(['?', '#']).next().unwrap_or(text) } else { text };
    !path.contains("::") && (path.ends_with(".conda") || path.ends_with(".tar.bz2"))
}

impl Spec {
    /// Any version of a package.
    pub fn named(name: PackageName) -> Self {
        let (matcher, canonical) = (name.clone().into(), name.as_normalized().to_owned());
        Self { name, matcher, channels: Vec::new(), archive: None, recipe: None, latest: false, canonical }
    }

    pub fn parse(text: &str, resolver: Resolver) -> Result<Self> {
        let text = text.trim();
        if is_archive(text) {
            return Self::of_archive(text, resolver);
        }
        if let Some((path, output)) = recipe::named_by(text, resolver.folder) {
            let recipe = Arc::new(Recipe::read(&path, output, resolver.config.host()?.subdir)?);
            return Ok(Self {
                canonical: recipe.spelled(),
                recipe: Some(recipe.clone()),
                ..Self::named(recipe.name())
            });
        }
        let (channel, rest) = match text.rsplit_once("::") {
            Some((channel, rest)) if !channel.contains("[when") => (Some(channel.to_owned()), rest),
            _ => (None, text),
        };
        let (rest, latest) = match rest.split_once('@').filter(|(name, _)| !name.contains(['[', '/'])) {
            Some((name, "latest")) => (name.to_owned(), true),
            Some((name, range)) if range.starts_with(['<', '>', '=', '!', '~']) => {
                (format!("{name}{range}"), false)
            }
            Some((name, version)) => (format!("{name}={version}"), false),
            None => (rest.to_owned(), false),
        };
        let (name, mut matcher) = parse_matcher(&rest)
            .with_context(|| format!("bad package spec `{}`", secret::redact_value(text)))
            .hint("write it like ruff, ruff@0.4, 'ruff>=0.4,<0.5' or conda-forge::ruff")?;
        if let Some(url) = &matcher.url {
            return Self::of_archive(url.as_str(), resolver);
        }

        let in_brackets = matcher.channel.take().map(|channel| match &channel.name {
            Some(name) if !rest.contains("://") && channel.base_url.url().scheme() != "file" => name.clone(),
            _ => channel.base_url.to_string(),
        });
        let mut channels = Vec::new();
        let mut prefix = String::new();
        if let Some(channel) = channel.or(in_brackets).filter(|channel| channel != "*") {
            let (channel, subdir) = channels::split_subdir(channel.trim());
            matcher.subdir = matcher.subdir.take().or(subdir.map(str::to_owned));
            channels = policy::channels(resolver, [channel])?;
            ensure!(!channels.is_empty(), "`{channel}` stands for no channel");
            prefix = resolver.labels(&channels)?.join(",") + "::";
        }
        let canonical = prefix + &canonical::spell(name.as_normalized(), &matcher);
        Ok(Self { name, matcher, channels, archive: None, recipe: None, latest, canonical })
    }

    fn of_archive(text: &str, resolver: Resolver) -> Result<Self> {
        let (location, expected) =
            if text.contains("://") { text.split_once('#').unwrap_or((text, "")) } else { (text, "") };
        let url = if location.contains("://") {
            channels::parse_url(location)?
        } else {
            channels::file_url(location, resolver.folder)?
        };
        policy::check_package(resolver.config, &url)?;
        let identifier = CondaArchiveIdentifier::try_from_filename(&file_name(&url))
            .ok_or_else(|| anyhow!("{url} is not named like a package, name-version-build.conda"))?;
        let name: PackageName = identifier.identifier.name.parse()?;

        let mut matcher = MatchSpec::from(name.clone());
        if !expected.is_empty() {
            let digits = expected.rsplit([':', '=']).next().unwrap_or(expected);
            matcher.sha256 = parse_digest_from_hex::<Sha256>(digits);
            matcher.md5 = parse_digest_from_hex::<Md5>(digits);
            ensure!(
                matcher.sha256.is_some() || matcher.md5.is_some(),
                "`#{expected}` is no SHA-256 or MD5 hash"
            );
        } else if let (Ok(path), "file") = (url.to_file_path(), url.scheme()) {
            // A rebuilt package keeps its name, so its content has to be in the key.
            let hash = compute_file_digest::<Sha256>(&path);
            matcher.sha256 =
                Some(hash.with_context(|| format!("cannot read the package {}", path.display()))?);
        }
        let canonical = canonical::spell(url.as_str(), &matcher);
        Ok(Self { matcher, archive: Some(url), canonical, ..Self::named(name) })
    }

    /// As listings show it: a recipe's output by the recipe.
    pub fn as_asked(&self) -> String {
        self.recipe.as_ref().map_or_else(|| self.canonical.clone(), |recipe| recipe.spelled())
    }

    /// Whether the record is from a place that this spec accepts, which the solver does not check.
    pub fn accepts_origin(&self, record: &RepoDataRecord) -> bool {
        (self.channels.is_empty() || self.channels.iter().any(|channel| channel.has(record)))
            && self.matcher.subdir.as_ref().is_none_or(|subdir| *subdir == record.package_record.subdir)
            && self.matcher.file_name.as_ref().is_none_or(|name| *name == record.identifier.to_file_name())
    }

    /// The same versions of another package, as a word for the shell.
    pub fn for_package(&self, name: &str) -> String {
        let spelled = canonical::spell(name, &self.matcher);
        if spelled.contains(['[', '*', '~', '!']) { format!("\"{spelled}\"") } else { spelled }
    }

    pub fn matches(&self, record: &RepoDataRecord) -> bool {
        self.matcher.matches(record) && self.accepts_origin(record)
    }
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
