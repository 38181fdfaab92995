//! A conda requirement under the user's settings: its channel is resolved, and its files have been read.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rattler_conda_types::{
    EqualityOperator, MatchSpec, Matches, PackageName, PackageRecord, RepoDataRecord, Subdir, VersionSpec,
};
use rattler_digest::{Sha256, compute_file_digest};

use super::canonical;
use super::recipe::Recipe;
use super::requirement::{Requirement, RequirementKind};
use crate::config::channels::Channel;
use crate::config::{Config, Resolver, policy};
use crate::secret::SafeUrl;

#[derive(Clone)]
pub struct Spec {
    pub name: PackageName,
    /// Without the channel.
    pub matcher: MatchSpec,
    /// Where the package has to come from; empty for anywhere.
    pub channels: Vec<Channel>,
    /// The exact archive to install.
    pub archive: Option<SafeUrl>,
    /// The recipe that builds it.
    pub recipe: Option<Arc<Recipe>>,
    /// Whether it was written `name@latest`.
    pub latest: bool,
    /// The form that keys hash.
    pub canonical: String,
}

impl Spec {
    /// Any version of a package.
    pub fn named(name: PackageName) -> Self {
        Self::matching(name.clone(), name.into())
    }

    pub(super) fn versions(name: &str, version: VersionSpec) -> Result<Self> {
        let name: PackageName = name.parse()?;
        Ok(Self::matching(name.clone(), MatchSpec { version: Some(version), ..name.into() }))
    }

    /// Any build of a package's version.
    pub fn version_of(package: &PackageRecord) -> Self {
        let exact = VersionSpec::Exact(EqualityOperator::Equals, package.version.version().clone());
        Self::matching(
            package.name.clone(),
            MatchSpec { version: Some(exact), ..package.name.clone().into() },
        )
    }

    fn matching(name: PackageName, matcher: MatchSpec) -> Self {
        let canonical = canonical::of(name.as_normalized(), &matcher);
        Self { name, matcher, channels: Vec::new(), archive: None, recipe: None, latest: false, canonical }
    }

    /// `None` for a PyPI requirement.
    pub fn resolve(requirement: &Requirement, config: &Config, subdir: Subdir) -> Result<Option<Self>> {
        Ok(Some(match &requirement.kind {
            RequirementKind::Pypi(_) => return Ok(None),
            RequirementKind::Conda { name, matcher, channel, latest } => {
                let mut spec = Self { latest: *latest, ..Self::matching(name.clone(), (**matcher).clone()) };
                if let Some(channel) = channel {
                    let resolver = Resolver { config, folder: &requirement.folder };
                    spec.channels = policy::channels(resolver, [channel.as_str()])?;
                    ensure!(!spec.channels.is_empty(), "`{channel}` stands for no channel");
                    spec.canonical.insert_str(0, &(resolver.labels(&spec.channels)?.join(",") + "::"));
                }
                spec
            }
            RequirementKind::Archive { name, matcher, url } => {
                policy::check_package(config, url)?;
                let mut matcher = (**matcher).clone();
                // A rebuilt package keeps its name, so its content has to be in the key.
                if let (None, None, "file", Ok(path)) =
                    (matcher.sha256, matcher.md5, url.scheme(), url.to_file_path())
                    && !requirement.is_unread
                {
                    let is_special = path.metadata().is_ok_and(|file| !file.is_file());
                    ensure!(!is_special, "the package {} is not a regular file", path.display());
                    let hash = compute_file_digest::<Sha256>(&path);
                    matcher.sha256 =
                        Some(hash.with_context(|| format!("cannot read the package {}", path.display()))?);
                }
                let canonical = canonical::of(url.as_str(), &matcher);
                Self { matcher, archive: Some(url.clone()), canonical, ..Self::named(name.clone()) }
            }
            RequirementKind::Recipe { .. } if requirement.is_unread => Self::named("recipe".parse()?),
            RequirementKind::Recipe { path, output } => {
                let recipe = Arc::new(Recipe::read(path, output.as_deref(), subdir)?);
                Self {
                    canonical: recipe.canonical(),
                    recipe: Some(recipe.clone()),
                    ..Self::named(recipe.name())
                }
            }
        }))
    }

    /// The spec as listings show it. A recipe's output is shown as the recipe's path.
    pub fn as_asked(&self) -> String {
        self.recipe.as_ref().map_or_else(|| self.canonical.clone(), |recipe| recipe.canonical())
    }

    /// Whether the record is from a place that this spec accepts, which the solver does not check.
    pub fn accepts_origin(&self, record: &RepoDataRecord) -> bool {
        (self.channels.is_empty() || self.channels.iter().any(|channel| channel.has(record)))
            && self.matcher.subdir.as_ref().is_none_or(|subdir| *subdir == record.package_record.subdir)
            && self.matcher.file_name.as_ref().is_none_or(|name| *name == record.identifier.to_file_name())
    }

    /// This spec with another package's name, quoted for a shell.
    pub fn for_package(&self, name: &str) -> String {
        let word = canonical::of(name, &self.matcher);
        if word.contains(['[', '*', '~', '!']) { format!("\"{word}\"") } else { word }
    }

    pub fn matches(&self, record: &RepoDataRecord) -> bool {
        self.matcher.matches(record) && self.accepts_origin(record)
    }
}
