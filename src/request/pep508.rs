//! PEP 508 requirements. uv parses them in full; we need only a name and a location.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use pep440_rs::Version;

use super::word::{self, Parts};
use crate::config::pypi;
use crate::error::Hint;
pub use crate::plan::index_file::normalize;
use crate::{secret, text, vars};

/// Stands for the name of a package that only a build can tell. uv is given its location alone.
pub const UNNAMED: &str = "unnamed";
const MAX_PYPROJECT_MB: u64 = 1;
const ARCHIVES: [&str; 4] = [".whl", ".tar.gz", ".tar.bz2", ".zip"];

#[derive(Clone)]
pub struct PypiRequirement {
    /// Normalized.
    pub name: String,
    /// What uv is given, credentials and all.
    pub text: String,
    /// Whether it was written `name@latest`.
    pub latest: bool,
    /// Whether it was written `-e FOLDER`.
    pub editable: bool,
}

impl PypiRequirement {
    /// Takes strict PEP 508 unchanged. Rejects text that uv could read as an option or as several lines.
    pub fn verbatim(text: &str) -> Result<Self> {
        let text = secret::escape_logins(text)?;
        let trimmed = text.trim();
        let name = Parts::of(trimmed).name;
        let rest = trimmed[name.len()..].trim_start();
        let goes_on = rest.starts_with(['[', '(', '@', ';', '<', '>', '!', '~']) || rest.starts_with("==");
        let valid = name.starts_with(|c: char| c.is_ascii_alphanumeric())
            && !name.contains('+')
            && (rest.is_empty() || goes_on)
            && !trimmed.contains(['\n', '\r', '\0', '\\'])
            && !trimmed.contains(" --");
        ensure!(valid, "`{}` is not a PEP 508 requirement", secret::redact(trimmed).escape_debug());
        Ok(Self { name: normalize(name), text, latest: false, editable: false })
    }

    /// Also takes `name@version`, a bare path or URL and `-e`, and normalizes. `advice` is the hint for anything else.
    pub fn parse(text: &str, folder: &Path, advice: &str) -> Result<Self> {
        let parsed = Self::parse_with(text, advice, |address| project_name(address, folder))?;
        if parsed.editable {
            let place = vars::expand(parsed.location().unwrap_or_default());
            let path = pypi::local_path(place.split('#').next().unwrap_or_default(), folder)?;
            if !path.is_some_and(|path| path.is_dir()) {
                let error =
                    anyhow!("-e needs a folder or a repository, and {} is neither", secret::redact(&place));
                return Err(error.hint("leave out -e for an archive"));
            }
        }
        Ok(parsed)
    }

    /// Like [`parse`](Self::parse), but reads nothing. So a local folder without a name in front is unnamed.
    pub fn parse_unread(text: &str, advice: &str) -> Result<Self> {
        Self::parse_with(text, advice, |_| Ok(None))
    }

    fn parse_with(
        text: &str,
        advice: &str,
        name_at: impl Fn(&str) -> Result<Option<String>>,
    ) -> Result<Self> {
        // A requirement has no backslashes, and Windows takes either kind.
        let text = &secret::escape_logins(text)?.replace(std::path::MAIN_SEPARATOR, "/");
        let Some(place) = word::after_editable(text) else {
            return if is_bare_location(text) {
                Self::named(&with_name(text, name_at)?)
            } else {
                Self::named(text).hint(advice)
            };
        };
        ensure!(!place.is_empty(), "-e needs a value, as in '-e .'");
        let is_named = !is_bare_location(place) && place.contains('@');
        let parsed = Self::named(&if is_named { place.to_owned() } else { with_name(place, name_at)? })?;
        // pip would keep a checkout to edit. Here the commit is installed like any other package.
        Ok(Self { editable: !parsed.location().is_some_and(|place| place.starts_with("git+")), ..parsed })
    }

    fn named(text: &str) -> Result<Self> {
        ensure!(!text.is_empty(), "it names no package");
        let name = Self::verbatim(text)?.name;
        let (wanted, marker) = text.split_at(text.find(';').unwrap_or(text.len()));
        let parts = Parts::of(wanted);
        let compact = |text: &str| text.split_whitespace().collect::<String>();
        let version = parts.at.map(compact);
        let normalized = match version.as_deref().map_or(Some(String::new()), specifier) {
            Some(specifier) => format!("{name}{}{specifier}{marker}", compact(parts.constraint)),
            None => {
                ensure!(
                    version.as_deref() != Some("") && location(text).is_some(),
                    "nothing follows its `@`"
                );
                format!("{name}{}", &text[parts.name.len()..])
            }
        };
        // Checked again, because `a@=1` has become `a=1`.
        Ok(Self { latest: version.as_deref() == Some("latest"), ..Self::verbatim(&normalized)? })
    }

    pub fn location(&self) -> Option<&str> {
        location(&self.text)
    }

    pub fn specifiers(&self) -> Option<&str> {
        let before_marker = self.text.split(';').next().filter(|_| self.location().is_none())?;
        Some(before_marker[before_marker.find(['<', '>', '=', '!', '~'])?..].trim_end_matches([')', ' ']))
    }

    /// Whether its specifiers exclude that version.
    pub fn rules_out(&self, version: &str) -> bool {
        let specifiers = self.specifiers().and_then(|text| text.parse::<pep440_rs::VersionSpecifiers>().ok());
        specifiers
            .zip(version.parse().ok())
            .is_some_and(|(specifiers, version)| !specifiers.contains(&version))
    }

    pub fn is_unnamed(&self) -> bool {
        self.name == UNNAMED && self.location().is_some()
    }

    /// Normalized.
    pub fn extras(&self) -> Vec<String> {
        let listed = Parts::of(self.text.trim()).constraint.trim_start().strip_prefix('[');
        let listed = listed.and_then(|rest| rest.split(']').next()).unwrap_or_default();
        listed.split(',').map(str::trim).filter(|name| !name.is_empty()).map(normalize).collect()
    }

    pub fn marker(&self) -> Option<&str> {
        let rest = self
            .location()
            .map_or(Some(&*self.text), |place| Some(self.text.split_once('@')?.1.split_once(place)?.1));
        Some(rest?.split_once(';')?.1.trim())
    }

    /// Limits it to where the PEP 508 `marker` holds.
    pub fn add_marker(&mut self, marker: &str) {
        let (wanted, marker) = match self.text.split_once(';') {
            Some((wanted, own)) => (wanted, format!("({own}) and ({marker})")),
            None => (self.text.as_str(), marker.to_owned()),
        };
        // Keys hash the normalized form, which has the space only where a URL needs it.
        let space = if self.location().is_some() { " " } else { "" };
        self.text = format!("{wanted}{space}; {marker}");
    }

    /// Its line in a requirements file.
    pub fn for_uv(&self) -> String {
        let Some(place) = self.location().filter(|_| self.is_unnamed()) else { return self.text.clone() };
        let extras = Parts::of(&self.text).constraint.trim();
        format!("{place}{extras}{}", self.marker().map(|marker| format!(" ; {marker}")).unwrap_or_default())
    }

    pub fn without_credentials(&self) -> String {
        secret::strip_value(&self.text, secret::UrlKind::Other)
    }

    /// Replaces the location, if there is one.
    pub fn relocate(&mut self, new: &str) {
        if let (Some(old), Some((name, rest))) = (self.location(), self.text.split_once('@')) {
            self.text = format!("{name}@{}", rest.replacen(old, new, 1));
        }
    }
}

/// The PEP 440 specifier for `@version`, with the same meaning as for conda. `None` for a path or URL.
fn specifier(version: &str) -> Option<String> {
    let is_version = version.trim_end_matches(".*").parse::<Version>().is_ok();
    match version {
        "latest" | "*" => Some(String::new()),
        _ if version.starts_with(['<', '>', '=', '!']) || version.starts_with("~=") => {
            Some(version.to_owned())
        }
        _ if !is_version => None,
        _ if word::is_dotted_number(version) => Some(format!("=={version}.*")),
        _ => Some(format!("=={version}")),
    }
}

/// The URL or path in `name @ location`. As in uv, it ends at a marker or a comment.
pub fn location(requirement: &str) -> Option<&str> {
    let (_, rest) = requirement.split_once('@').filter(|(name, _)| !name.contains(';'))?;
    let end = [" ;", "\t;", "; ", " #"].iter().filter_map(|mark| rest.find(mark)).min();
    Some(rest[..end.unwrap_or(rest.len())].trim()).filter(|location| !location.is_empty())
}

/// Whether it is a path or URL with no `name @` in front, as pip allows.
pub fn is_bare_location(text: &str) -> bool {
    let first = text.split(['@', ';', '[']).next().unwrap_or_default().trim_end();
    first.starts_with(['.', '$'])
        || first.contains(['/', '\\', ':'])
        || ARCHIVES.iter().any(|ending| first.ends_with(ending))
}

/// Turns a bare path or URL into `name[extras] @ location`. The name comes from
/// `#egg=`, an archive's name or `name_at`.
fn with_name(text: &str, name_at: impl Fn(&str) -> Result<Option<String>>) -> Result<String> {
    let marker_at = ["; ", " ;"].iter().filter_map(|mark| text.find(mark)).min();
    let (place, marker) = text.split_at(marker_at.unwrap_or(text.len()));
    let (place, extras) =
        place.split_at(place.rfind('[').filter(|_| place.ends_with(']')).unwrap_or(place.len()));
    let place = place.replace(std::path::MAIN_SEPARATOR, "/");
    let (address, fragment) = place.split_once('#').unwrap_or((&place, ""));

    let egg = fragment.split('&').find_map(|field| field.strip_prefix("egg="));
    let file = address.split('?').next().and_then(|path| path.rsplit('/').next()).unwrap_or_default();
    let of_archive = || {
        let stem = ARCHIVES.iter().find_map(|ending| file.strip_suffix(ending))?;
        let (name, version) =
            if file.ends_with(".whl") { stem.split_once('-') } else { stem.rsplit_once('-') }?;
        version.starts_with(|c: char| c.is_ascii_digit()).then_some(name)
    };
    let name = match egg.or_else(of_archive) {
        Some(name) => name.to_owned(),
        None => name_at(address)?.unwrap_or(UNNAMED.into()),
    };
    // So that a file's name cannot pass for a version.
    let start = if place.contains(['/', ':']) || place.starts_with(['.', '$']) { "" } else { "./" };
    Ok(format!("{name}{extras} @ {start}{place}{}{marker}", if marker.starts_with(';') { " " } else { "" }))
}

fn project_name(address: &str, folder: &Path) -> Result<Option<String>> {
    let Some(path) = pypi::local_path(&vars::expand(address), folder)? else { return Ok(None) };
    ensure!(path.exists(), "{} does not exist", path.display());
    let is_project = ["pyproject.toml", "setup.py", "setup.cfg"].iter().any(|name| path.join(name).exists());
    ensure!(is_project || !path.is_dir(), "{} has no pyproject.toml or setup.py", path.display());
    let file = path.join("pyproject.toml");
    let file = file.is_file().then(|| text::read_optional(&file, MAX_PYPROJECT_MB));
    let top =
        file.transpose()?.flatten().and_then(|text| text.parse::<toml::Table>().ok()).unwrap_or_default();
    let tables = [top.get("project"), top.get("tool").and_then(|tools| tools.get("poetry"))];
    Ok(tables.into_iter().flatten().find_map(|table| table.get("name")?.as_str()).map(str::to_owned))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_becomes_one_spelling_of_its_requirement() {
        for (word, requirement) in [
            ("Foo_Bar", "foo-bar"),
            ("a [x, y] >= 1, < 2", "a[x,y]>=1,<2"),
            ("a@0.4", "a==0.4.*"),
            ("a[x]@1.*", "a[x]==1.*"),
            ("a@1.0rc1", "a==1.0rc1"),
            ("a@>=1", "a>=1"),
            ("a[x]@latest", "a[x]"),
            ("a@1 ; os_name == 'b@c'", "a==1.*; os_name == 'b@c'"),
            ("A @ git+https://h/a@v1", "a @ git+https://h/a@v1"),
            ("a@./my folder", "a@./my folder"),
            ("a@~/a", "a@~/a"),
        ] {
            let parsed = PypiRequirement::named(word).unwrap();
            assert_eq!((&*parsed.text, parsed.latest), (requirement, word.ends_with("latest")));
        }
    }

    #[test]
    fn any_word_is_refused_or_stays_one_requirement() {
        let pieces =
            ["a", "B_c", "@", "1", ".*", "latest", "[x]", " ", ";", "-", "--", "\n", ">=", "é", "/", "#"];
        let mut random = fastrand::Rng::with_seed(16);
        let mut read = 0;
        for _ in 0..20_000 {
            let word: String = (0..random.usize(..6)).map(|_| random.choice(pieces).unwrap()).collect();
            let Ok(parsed) = PypiRequirement::named(word.trim()) else { continue };
            read += 1;
            assert_eq!(parsed.name, normalize(word::name(&word)), "{word}");
            assert!(PypiRequirement::verbatim(&parsed.text).is_ok(), "{word}");
        }
        assert!(read > 1000, "{read}");
    }
}
