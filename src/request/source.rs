//! Where a request's list of packages comes from.

use std::borrow::Cow;

use rattler_conda_types::RepoDataRecord;
use url::Url;

use super::local::{self, Locals};
use crate::error::Kind;
use crate::secret::SafeUrl;

#[derive(Clone)]
pub enum Source {
    Solve,
    Lock(LockFile),
    Exact(Vec<RepoDataRecord>),
}

/// A lock's text. It stays unparsed, because a hit only hashes it.
#[derive(Clone)]
pub struct LockFile {
    pub text: String,
    /// Where it is, for messages.
    pub name: String,
    /// For a project's lock, where the relative paths of its conda packages start.
    pub folder: Option<Url>,
    /// For a lock that has just been solved, its packages' URLs with the credentials that the text leaves out.
    pub urls: Vec<SafeUrl>,
}

impl LockFile {
    /// The key's inputs besides the text: what relative paths resolve to, and the hashes of rebuilt files.
    pub(super) fn key_inputs(&self, locals: &Locals) -> Vec<String> {
        let urls = self.text.lines().filter_map(|line| line.strip_prefix("- pypi: ")?.parse().ok());
        let paths = urls.filter_map(|url| local::path_of(&url));
        let mut inputs = Vec::new();
        for local in &locals.paths {
            if local.base.is_some() && !paths.clone().any(|path| path == local.path) {
                inputs.push(local.path.display().to_string());
            }
            inputs.extend(local.sha256.clone().filter(|hash| !self.text.contains(hash)));
        }
        inputs
    }

    /// Resolves a conda package's address, which may be relative, against the lock's folder.
    pub fn absolute<'a>(&self, address: &'a str) -> Cow<'a, str> {
        let folder = self.folder.as_ref().filter(|_| address.starts_with('.'));
        folder
            .and_then(|folder| folder.join(address).ok())
            .map_or(address.into(), |url| String::from(url).into())
    }

    pub fn unusable(&self, cause: impl std::fmt::Display) -> anyhow::Error {
        Kind::UnusableLock.error(format!("{} cannot be used: {cause}", self.name))
    }
}
