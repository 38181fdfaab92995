//! Reading uv's resolution, a `pylock.toml` (PEP 751), down to one file for each package.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result};
use jiff::Timestamp;
use rattler_conda_types::Subdir;
use serde::Deserialize;
use url::Url;

use super::ResolvedFor;
use crate::config::channels::file_url;
use crate::plan::PypiPackage;
use crate::plan::wheel::Wheel;
use crate::secret::SafeUrl;

/// The inputs for choosing one of a package's files.
pub struct Choice<'a> {
    /// The files that uv would install, by name in lower case.
    pub selected: &'a BTreeSet<String>,
    pub subdir: Subdir,
    pub(super) purpose: ResolvedFor,
}

pub struct Resolved {
    pub package: PypiPackage,
    pub uploaded: Option<Timestamp>,
    /// Whether it was asked for by its location, rather than found in an index.
    pub is_direct: bool,
}

#[derive(Deserialize)]
struct Resolution {
    #[serde(default)]
    packages: Vec<PylockPackage>,
}

#[derive(Deserialize)]
struct PylockPackage {
    name: String,
    #[serde(default)]
    version: String,
    /// Includes yanked wheels and, from an older uv, those of every platform.
    #[serde(default)]
    wheels: Vec<Location>,
    sdist: Option<Location>,
    archive: Option<Location>,
    directory: Option<Location>,
    vcs: Option<Location>,
}

#[derive(Deserialize)]
struct Location {
    name: Option<String>,
    url: Option<String>,
    path: Option<String>,
    subdirectory: Option<String>,
    #[serde(rename = "commit-id")]
    commit: Option<String>,
    hashes: Option<Hashes>,
    #[serde(rename = "upload-time")]
    uploaded: Option<toml::value::Datetime>,
    #[serde(default)]
    editable: bool,
}

#[derive(Deserialize)]
struct Hashes {
    sha256: Option<String>,
}

/// Relative paths are taken from `folder`.
pub fn parse(text: &str, folder: &Path, choice: &Choice) -> Result<Vec<Resolved>> {
    let resolution: Resolution = toml::from_str(text)
        .map_err(|error| anyhow::anyhow!("cannot read uv's resolution: {}", error.message()))?;
    resolution.packages.into_iter().map(|package| package.resolve(folder, choice)).collect()
}

impl PylockPackage {
    /// The wheel or source archive out of an index.
    fn choose(&self, choice: &Choice) -> Option<&Location> {
        let names: Vec<_> = self.wheels.iter().map(Location::file_name).collect();
        let wheels =
            self.wheels.iter().zip(&names).filter_map(|(file, name)| Some((file, Wheel::parse(name)?)));
        // uv also selects build dependencies, which are for this machine and not for the target.
        let wheels = wheels.filter(|(_, wheel)| wheel.is_for(choice.subdir));
        let selected = wheels.clone().find(|(file, _)| file.is_among(choice.selected));
        let chosen = match (selected, choice.purpose) {
            (Some((_, own)), ResolvedFor::Lock) => wheels
                .filter(|(_, wheel)| wheel.is_older_twin_of(own))
                .min_by_key(|(_, wheel)| wheel.rank())
                .or(selected),
            (Some(_), ResolvedFor::Run) => selected,
            (None, _) if self.sdist.as_ref().is_some_and(|file| file.is_among(choice.selected)) => None,
            // The log named no file, so its format has changed. A uv that new lists only compatible wheels.
            (None, _) => wheels.min_by_key(|(_, wheel)| wheel.rank()),
        };
        chosen.map(|(file, _)| file).or(self.sdist.as_ref())
    }

    fn resolve(self, folder: &Path, choice: &Choice) -> Result<Resolved> {
        let direct = self.archive.as_ref().or(self.directory.as_ref()).or(self.vcs.as_ref());
        let location = self.choose(choice).or(direct);
        let location = location.with_context(|| format!("uv found no file for {}", self.name))?;
        let mut url = match (&location.url, &location.path) {
            (Some(url), _) => url.parse::<Url>()?,
            (None, path) => file_url(path.as_deref().unwrap_or("."), folder)?,
        };
        if let Some(commit) = &location.commit {
            url = SafeUrl::from(url).into();
            url.set_query(None);
            url.set_fragment(None);
            url = format!("git+{}@{commit}", url.as_str().trim_start_matches("git+")).parse()?;
        }
        url.set_fragment(
            location.subdirectory.as_ref().map(|inner| format!("subdirectory={inner}")).as_deref(),
        );
        let sha256 = location.hashes.as_ref().and_then(|hashes| hashes.sha256.clone());
        let package = PypiPackage::new(self.name.clone(), self.version.clone(), url, sha256)?;
        Ok(Resolved {
            package: PypiPackage { editable: location.editable, ..package },
            uploaded: location.uploaded.and_then(|time| time.to_string().parse().ok()),
            is_direct: direct.is_some(),
        })
    }
}

impl Location {
    /// The file's names in lower case: uv's `name` field, if any, and the end of its address.
    fn names(&self) -> impl Iterator<Item = String> {
        let address = self.url.as_deref().or(self.path.as_deref()).unwrap_or_default();
        let last = address.split(['?', '#']).next().and_then(|path| path.rsplit(['/', '\\']).next());
        let decoded = percent_encoding::percent_decode_str(last.unwrap_or_default()).decode_utf8_lossy();
        self.name.iter().map(|name| name.to_lowercase()).chain([decoded.to_lowercase()])
    }

    fn file_name(&self) -> String {
        self.names().next().unwrap_or_default()
    }

    fn is_among(&self, names: &BTreeSet<String>) -> bool {
        self.names().any(|name| names.contains(&name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn urls(text: &str, selected: &[&str], subdir: Subdir, purpose: ResolvedFor) -> Vec<String> {
        let selected = selected.iter().map(|name| name.to_lowercase()).collect();
        let resolved = parse(text, Path::new(""), &Choice { selected: &selected, subdir, purpose }).unwrap();
        resolved.iter().map(|one| one.package.url.to_string()).collect()
    }

    #[test]
    fn uvs_choice_counts_in_whatever_order_the_files_are_listed() {
        let [mac, universal, arm, old, new, musl, other_python, pure, rebuilt, latest] = [
            "cp311-cp311-macosx_14_0_arm64",
            "cp311-cp311-macosx_10_9_universal2",
            "cp311-cp311-manylinux1_aarch64",
            "cp311-cp311-manylinux2014_x86_64.manylinux_2_28_x86_64",
            "cp311-cp311-manylinux_2_34_x86_64",
            "cp311-cp311-musllinux_1_2_x86_64",
            "cp39-cp39-manylinux2014_x86_64",
            "py3-none-any",
            "2-py3-none-any",
            "10-py3-none-any",
        ]
        .map(|tags| format!("Ab-1-{tags}.whl"));
        let source = "Ab-1.tar.gz".to_owned();
        let mut wheels = [&mac, &universal, &arm, &old, &new, &musl, &other_python, &pure, &rebuilt, &latest];
        let mut random = fastrand::Rng::with_seed(9);
        for _ in 0..50 {
            random.shuffle(&mut wheels);
            let listed = wheels.map(|name| format!("{{ url = 'https://me:pw@h/{name}' }}")).join(",");
            let text =
                format!("[[packages]]\nname = 'ab'\nsdist.url = 'https://h/{source}'\nwheels = [{listed}]");
            for (selected, subdir, purpose, expected) in [
                (&[new.as_str()][..], Subdir::Linux64, ResolvedFor::Run, &new),
                (&[&new], Subdir::Linux64, ResolvedFor::Lock, &old),
                (&[&musl], Subdir::Linux64, ResolvedFor::Lock, &musl),
                (&[&rebuilt], Subdir::Linux64, ResolvedFor::Lock, &rebuilt),
                (&[&source], Subdir::Linux64, ResolvedFor::Run, &source),
                (&[&new, &mac], Subdir::OsxArm64, ResolvedFor::Lock, &universal),
                (&[], Subdir::Win64, ResolvedFor::Run, &latest),
                (&[], Subdir::LinuxAarch64, ResolvedFor::Run, &arm),
            ] {
                assert_eq!(urls(&text, selected, subdir, purpose), [format!("https://h/{expected}")]);
            }
        }
        assert_eq!(crate::plan::wheel::oldest_glibc(&old), Some(17));
    }

    #[test]
    fn commits_are_pinned() {
        let text = "[[packages]]\nname = 'b'\nvcs = { url = 'ssh://git@h/b', commit-id = 'c0ffee', subdirectory = 'lib' }";
        assert_eq!(
            urls(text, &[], Subdir::Linux64, ResolvedFor::Run),
            ["git+ssh://git@h/b@c0ffee#subdirectory=lib"]
        );
    }
}
