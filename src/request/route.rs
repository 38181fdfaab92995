//! Which index a Python package's file belongs to. A lock has PyPI's address for a file from the user's default
//! index, and each reader takes that file from their own.

use toml::Value;
use url::Url;

use super::pypi::Pypi;
use super::tool::LockAddresses;
use crate::plan::index_file::{self, IndexFile};
use crate::secret::SafeUrl;
use crate::vars;

/// Where a locked file is fetched.
#[derive(Debug, PartialEq)]
pub enum Route {
    AsWritten,
    /// From the user's default index, by its name, version and hash.
    Index,
    /// At this address of PyPI's.
    Pypi(Url),
}

impl Pypi {
    pub fn route(&self, url: &SafeUrl, has_hash: bool) -> Route {
        let is_movable = has_hash && self.addresses == LockAddresses::Portable && !url.has_credentials();
        let file = IndexFile::at(url).filter(|_| is_movable && !self.names(url) && !self.has_other_default());
        // Earlier locks have the writer's mirror, which can be told by its folders. TestPyPI has those too.
        let is_at_a_mirror = || {
            index_file::hash_folders(url).is_some()
                && !url.host_str().is_some_and(|host| host.ends_with(".pythonhosted.org"))
                && self.index_of(url).is_none()
        };
        match file.filter(|_| index_file::is_at_pypi(url) || is_at_a_mirror()) {
            // Without those folders it is only a redirect, which PyPI does not have for every file.
            Some(_) if self.indexes.mirror.is_some() || index_file::hash_folders(url).is_none() => {
                Route::Index
            }
            Some(file) => file.at_pypi(url).map_or(Route::AsWritten, Route::Pypi),
            None => Route::AsWritten,
        }
    }

    /// What a lock says for a file that an index has at `url`, if that is the user's mirror of PyPI.
    pub fn portable_address(&self, url: &Url) -> Option<Url> {
        let mirror = self.indexes.mirror.as_ref().filter(|_| self.addresses == LockAddresses::Portable)?;
        // A mirror may keep its files on another server.
        let is_mirrors =
            self.other_indexes().is_empty() || self.closest_index(url).as_ref() == Some(&root(mirror));
        let is_remote = matches!(mirror.scheme(), "http" | "https");
        let file = IndexFile::at(url).filter(|_| is_mirrors && is_remote && !self.has_other_default())?;
        file.at_pypi(url)
    }

    /// The name of the index that `url` is in, if the request would search it.
    pub fn index_of(&self, url: &Url) -> Option<String> {
        let (closest, mirror) = (self.closest_index(url), self.indexes.mirror.as_deref().map(root));
        let is_default = if mirror.is_some() { closest == mirror } else { index_file::is_at_pypi(url) };
        if is_default { Some("PyPI".into()) } else { closest }
    }

    /// Whether a requirement or a source names that very file.
    pub fn names(&self, url: &Url) -> bool {
        let place = |url: &Url| url[..url::Position::AfterPath].to_owned();
        self.named_urls().any(|named| place(&SafeUrl::from(named)) == place(url))
    }

    /// The URLs in requirements and sources, credentials and all.
    pub fn named_urls(&self) -> impl Iterator<Item = Url> {
        let required = self.requirements.iter().filter_map(|one| one.location()).map(vars::expand);
        required.chain(self.uv.source_urls()).filter_map(|text| Url::parse(&text).ok())
    }

    /// Whether a script or a requirements file replaces the user's default index.
    fn has_other_default(&self) -> bool {
        let is_default = |index: &toml::Table| index.get("default").and_then(Value::as_bool) == Some(true);
        self.options.index_url.is_some() || self.options.no_index || self.uv.indexes.iter().any(is_default)
    }

    fn other_indexes(&self) -> Vec<String> {
        let scripts = self.uv.indexes.iter().filter_map(|index| index.get("url")?.as_str());
        let options = self
            .options
            .index_url
            .iter()
            .chain(&self.options.extra_index_urls)
            .chain(&self.options.find_links);
        let all = scripts.chain(options.chain(&self.indexes.others).map(String::as_str));
        all.map(|text| Url::parse(text).map_or_else(|_| text.to_owned(), |url| root(&SafeUrl::from(url))))
            .collect()
    }

    /// The root of the index that is closest above `url`. Where the mirror shares it with another, there is no telling.
    fn closest_index(&self, url: &Url) -> Option<String> {
        let mut roots = self.other_indexes();
        roots.extend(self.indexes.mirror.as_deref().map(root));
        roots.retain(|root| url.as_str().starts_with(root.as_str()));
        roots.sort_by_key(String::len);
        roots.pop().filter(|closest| {
            !roots.contains(closest) || self.indexes.mirror.as_deref().map(root).as_ref() != Some(closest)
        })
    }
}

/// The folder below which an index keeps its files, which is beside its `simple` folder.
fn root(index: &Url) -> String {
    let index = index.as_str().trim_end_matches('/');
    let parent = ["/simple", "/+simple"].iter().find_map(|last| index.strip_suffix(last));
    format!("{}/", parent.unwrap_or(index))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_hashed_file_of_pypis_is_fetched_from_elsewhere() {
        let url = |text: &str| Url::parse(text).unwrap();
        let hashed = format!("packages/ab/cd/{}/a-1.tar.gz", "e".repeat(60));
        let at_pypi = url(&format!("https://files.pythonhosted.org/{hashed}"));
        let (direct, mut mirrored) = (Pypi::default(), Pypi::default());
        mirrored.indexes.mirror = Some(url("https://mine.test/pypi/simple").into());
        mirrored.indexes.others.push("https://extra.test/simple".into());
        for (address, without_mirror, with_mirror) in [
            (at_pypi.to_string(), Route::Pypi(at_pypi.clone()), Route::Index),
            (
                "https://files.pythonhosted.org/packages/source/a/a/a-1.tar.gz".into(),
                Route::Index,
                Route::Index,
            ),
            (format!("https://theirs.test/{hashed}"), Route::Pypi(at_pypi.clone()), Route::Index),
            (format!("https://mine.test/pypi/{hashed}"), Route::Pypi(at_pypi.clone()), Route::AsWritten),
            (format!("https://extra.test/{hashed}"), Route::Pypi(at_pypi.clone()), Route::AsWritten),
            (format!("https://test-files.pythonhosted.org/{hashed}"), Route::AsWritten, Route::AsWritten),
            ("https://theirs.test/a/a-1.tar.gz".into(), Route::AsWritten, Route::AsWritten),
        ] {
            let address = url(&address).into();
            assert_eq!(
                [direct.route(&address, true), mirrored.route(&address, true)],
                [without_mirror, with_mirror]
            );
            assert_eq!(mirrored.route(&address, false), Route::AsWritten);
        }
        assert_eq!(
            mirrored.portable_address(&url(&format!("https://mine.test/pypi/{hashed}"))),
            Some(at_pypi.clone())
        );
        assert_eq!(mirrored.portable_address(&url(&format!("https://extra.test/{hashed}"))), None);
        assert_eq!((direct.index_of(&at_pypi), mirrored.index_of(&at_pypi)), (Some("PyPI".into()), None));
    }
}
