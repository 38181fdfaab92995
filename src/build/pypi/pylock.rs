//! Reading uv's resolution, a `pylock.toml` (PEP 751), down to one file for each package.

use std::path::Path;

use anyhow::{Context, Result};
use serde::Deserialize;
use url::Url;

use crate::config::channels::file_url;
use crate::lock::PypiPackage;

#[derive(Deserialize)]
struct Resolution {
    #[serde(default)]
    packages: Vec<Package>,
}

#[derive(Deserialize)]
struct Package {
    name: String,
    #[serde(default)]
    version: String,
    /// Only those that suit the platform.
    #[serde(default)]
    wheels: Vec<Location>,
    sdist: Option<Location>,
    archive: Option<Location>,
    directory: Option<Location>,
    vcs: Option<Location>,
}

#[derive(Deserialize)]
struct Location {
    url: Option<String>,
    path: Option<String>,
    subdirectory: Option<String>,
    #[serde(rename = "commit-id")]
    commit: Option<String>,
    hashes: Option<Hashes>,
}

#[derive(Deserialize)]
struct Hashes {
    sha256: Option<String>,
}

/// Relative paths are taken from `folder`.
pub fn parse(text: &str, folder: &Path) -> Result<Vec<PypiPackage>> {
    let resolution: Resolution = toml::from_str(text)
        .map_err(|error| anyhow::anyhow!("cannot read uv's resolution: {}", error.message()))?;
    resolution.packages.into_iter().map(|package| package.choose(folder)).collect()
}

impl Package {
    fn choose(self, folder: &Path) -> Result<PypiPackage> {
        // Compiled before pure, and of those the one that the most machines can run.
        let rank = |wheel: &Location| {
            let name = wheel.url.as_deref().or(wheel.path.as_deref()).unwrap_or_default();
            (name.ends_with("-any.whl"), oldest_glibc(name), name.contains("-abi3-"))
        };
        let wheel = self.wheels.into_iter().min_by_key(rank);
        let location = wheel.or(self.sdist).or(self.archive).or(self.directory).or(self.vcs);
        let location = location.with_context(|| format!("uv found no file for {}", self.name))?;
        let mut url = match (&location.url, &location.path) {
            (Some(url), _) => without_credentials(url.parse()?),
            (None, path) => file_url(path.as_deref().unwrap_or("."), folder)?,
        };
        if let Some(commit) = &location.commit {
            url = format!("git+{}@{commit}", url.as_str().trim_start_matches("git+")).parse()?;
        }
        url.set_fragment(location.subdirectory.map(|inner| format!("subdirectory={inner}")).as_deref());
        PypiPackage::new(self.name, self.version, url, location.hashes.and_then(|hashes| hashes.sha256))
    }
}

/// SSH's `git@` is part of the address, and stays.
fn without_credentials(url: Url) -> Url {
    if url.scheme().contains("ssh") { url } else { crate::secret::without_user(crate::secret::take(url)) }
}

/// The minor version of the oldest glibc that a wheel's name allows, if it names one.
pub fn oldest_glibc(file_name: &str) -> Option<u32> {
    let platforms = file_name.strip_suffix(".whl")?.rsplit('-').next()?;
    let minor = |tag: &str| match tag.strip_prefix("manylinux")?.split('_').collect::<Vec<_>>()[..] {
        ["1", ..] => Some(5),
        ["2010", ..] => Some(12),
        ["2014", ..] => Some(17),
        ["", "2", minor, ..] => minor.parse().ok(),
        _ => None,
    };
    platforms.split('.').filter_map(minor).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_portable_compiled_wheel_is_chosen_and_commits_are_pinned() {
        let text = r#"
            [[packages]]
            name = "a"
            version = "1"
            sdist = { url = "https://h/a-1.tar.gz" }
            wheels = [
                { url = "https://h/a-1-py3-none-any.whl" },
                { url = "https://h/a-1-cp311-cp311-manylinux_2_34_x86_64.whl" },
                { url = "https://me:pw@h/a-1-cp311-cp311-manylinux2014_x86_64.manylinux_2_28_x86_64.whl" },
            ]
            [[packages]]
            name = "b"
            vcs = { type = "git", url = "ssh://git@h/b", commit-id = "c0ffee", subdirectory = "lib" }
        "#;
        let urls: Vec<_> =
            parse(text, Path::new("")).unwrap().iter().map(|package| package.url.to_string()).collect();
        assert_eq!(
            urls,
            [
                "https://h/a-1-cp311-cp311-manylinux2014_x86_64.manylinux_2_28_x86_64.whl",
                "git+ssh://git@h/b@c0ffee#subdirectory=lib"
            ]
        );
        assert_eq!(oldest_glibc(&urls[0]), Some(17));
    }
}
