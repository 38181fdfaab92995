//! A project's lock: an ordinary lock for each tool and platform, as the documents of one YAML file.
//!
//! Sections share nothing, so each can change alone, and a hit reads and hashes only one.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use rattler_conda_types::Subdir;
use url::Url;

use super::commands::{self, Commands};
use super::search;
use crate::config::channels;
use crate::error::Kind;
use crate::request::LockFile;
use crate::user_file::UserFile;
use crate::{conflict, text};

pub(super) const HEADER: &str = "# The tools of this project, as `conda-exec --lock` wrote them.\n";
pub(super) const SEPARATOR: &str = "\n--- # ";
pub const MAX_MB: u64 = 50;

/// Identifies the section for one tool and platform in a project's lock.
#[derive(Clone)]
pub struct Section {
    pub file: PathBuf,
    pub tool: String,
    pub subdir: Subdir,
}

impl Section {
    pub(super) fn name(&self) -> String {
        format!("{} in {}", self.tool, self.file.display())
    }

    pub(super) fn lock(&self, text: String) -> LockFile {
        LockFile { text, name: self.name(), folder: self.folder(), urls: Vec::new() }
    }

    fn folder(&self) -> Option<Url> {
        Url::from_directory_path(self.file.parent()?).ok()
    }

    /// Returns a function that makes an address relative to the project's folder, so that it works in any
    /// checkout. That applies inside the folder, and below the `../` paths in `written`.
    pub(super) fn relative<'a>(&self, written: impl Iterator<Item = &'a String>) -> impl Fn(&str) -> String {
        let folder = self.folder();
        let outside = written
            .filter(|text| text.starts_with(".."))
            .filter_map(|text| channels::file_url(text.split("::").next()?, self.file.parent()?).ok());
        let roots: Vec<_> =
            outside.chain(folder.clone()).map(|url| channels::trimmed(&url).to_owned()).collect();
        move |address| {
            let is_below = |root: &String| {
                address.strip_prefix(root).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
            };
            let path = || folder.as_ref()?.make_relative(&address.parse().ok()?);
            match roots.iter().any(is_below).then(path).flatten() {
                Some(path) if path.starts_with("../") => path,
                Some(path) => format!("./{path}"),
                None => address.to_owned(),
            }
        }
    }

    pub fn read_lock(&self) -> Result<Option<LockFile>> {
        Ok(self.read()?.map(|text| self.lock(text)))
    }

    /// The section's text, or `None` if there is no lock file.
    pub(super) fn read(&self) -> Result<Option<String>> {
        if !is_readable(&self.file)? {
            return Ok(None);
        }
        let found = search::section(&self.file, (&self.tool.to_ascii_lowercase(), self.subdir.as_str()));
        let found =
            found.with_context(|| format!("cannot read {}", self.file.display()))?.map(text::decode_owned);
        let text = match found.filter(|text| !conflict::is_in(text)) {
            Some(text) => text,
            // That search fails in other encodings and orders, and a conflict may be about the next section alone.
            None => Sections::read(&self.file)?.get(self).map(|lock| lock.text).ok_or_else(|| {
                let message =
                    format!("{} is stale: it has no {} for {}", self.file.display(), self.tool, self.subdir);
                Kind::UnusableLock.error(message)
            })?,
        };
        Ok(Some(text))
    }

    fn id(&self) -> (String, String) {
        (self.tool.to_ascii_lowercase(), self.subdir.to_string())
    }
}

fn is_readable(file: &Path) -> Result<bool> {
    let Some(size) = super::usable_size(file) else { return Ok(false) };
    ensure!(size <= MAX_MB * 1024 * 1024, "{} is larger than the limit of {MAX_MB} MB", file.display());
    Ok(true)
}

/// The tool and the platform in what follows a separator.
pub(super) fn heading_id(heading: &str) -> Option<(&str, &str)> {
    let (tool, rest) = heading.split_once(" (")?;
    Some((tool, rest.split_once(')')?.0))
}

/// All of a project's lock, by tool and platform.
#[derive(Clone, Default, PartialEq)]
pub struct Sections {
    texts: BTreeMap<(String, String), String>,
    pub commands: Commands,
}

impl Sections {
    /// Skips any text that is not a section.
    pub fn read(file: &Path) -> Result<Self> {
        if is_readable(file)? { Self::read_of_any_owner(file) } else { Ok(Self::default()) }
    }

    /// For asking the user about it.
    pub fn read_of_any_owner(file: &Path) -> Result<Self> {
        let bytes = if file.is_file() { text::read_limited(file, MAX_MB)? } else { Vec::new() };
        Ok(Self::parse(&text::decode(&bytes)))
    }

    /// git's conflicts cut across sections. Here each section that differs between the sides becomes one
    /// conflict of its own.
    pub fn parse(text: &str) -> Self {
        let Some(sides) = conflict::sides(text) else { return Self::parse_side(text) };
        let [Self { texts: ours, mut commands }, Self { texts: theirs, commands: other }] =
            sides.map(|side| Self::parse_side(&side));
        for (tool, names) in other {
            // Where the sides differ, the commands are found again.
            if commands.remove(&tool).is_none_or(|own| own == names) {
                commands.insert(tool, names);
            }
        }
        let has_stray_markers = ours == theirs;
        let section = |id| match [&ours, &theirs].map(|side| side.get(id).map_or("", String::as_str)) {
            [one, other] if one == other && !has_stray_markers => one.to_owned(),
            [one, other] => conflict::between(one, other),
        };
        Self {
            texts: ours.keys().chain(theirs.keys()).map(|id| (id.clone(), section(id))).collect(),
            commands,
        }
    }

    fn parse_side(text: &str) -> Self {
        let mut sections = BTreeMap::new();
        for section in format!("\n{text}").split(SEPARATOR).skip(1) {
            let (heading, body) = section.split_once('\n').unwrap_or((section, ""));
            if let Some((tool, subdir)) = heading_id(heading) {
                sections
                    .entry((tool.into(), subdir.into()))
                    .or_insert_with(|| body.trim_end().to_owned() + "\n");
            }
        }
        Self { texts: sections, commands: commands::parse(text) }
    }

    pub fn get(&self, section: &Section) -> Option<LockFile> {
        self.texts.get(&section.id()).map(|text| section.lock(text.clone()))
    }

    pub fn insert(&mut self, section: &Section, lock: LockFile) {
        self.texts.insert(section.id(), lock.text);
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&str, Subdir) -> bool) {
        self.texts.retain(|(tool, subdir), _| subdir.parse().is_ok_and(|subdir| keep(tool, subdir)));
    }

    pub fn platforms(&self) -> impl Iterator<Item = Subdir> {
        self.texts.keys().filter_map(|(_, subdir)| subdir.parse().ok())
    }

    pub fn is_empty(&self) -> bool {
        self.texts.is_empty()
    }

    /// Refuses a file that is something else than a project's lock.
    pub fn open_to_write(file: &Path) -> Result<UserFile> {
        let is_lock = |text: &str| text.contains(HEADER) || !Self::parse(text).is_empty();
        let opened = UserFile::open(file, MAX_MB, "a project's lock", is_lock)?;
        let text = opened.text();
        let may_replace = text.trim().is_empty() || is_lock(&text);
        ensure!(may_replace, "{} is not a project's lock, and would be overwritten", file.display());
        Ok(opened)
    }

    pub fn to_text(&self) -> String {
        let sections =
            self.texts.iter().map(|((tool, subdir), text)| format!("{SEPARATOR}{tool} ({subdir})\n{text}"));
        let mut commands = self.commands.clone();
        commands.retain(|tool, _| self.texts.keys().any(|(locked, _)| locked == tool));
        HEADER.to_owned() + &commands::to_text(&commands) + &sections.collect::<String>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hit_finds_what_a_whole_reading_finds_wherever_the_chunks_end() {
        let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(9));
        let file = folder.path().join("lock");
        let all: Vec<_> = ["a", "a-b", "a.b", "ab", "b", "c", "d"]
            .into_iter()
            .flat_map(|tool| {
                [Subdir::Linux64, Subdir::Win64].map(|subdir| Section {
                    file: file.clone(),
                    tool: tool.into(),
                    subdir,
                })
            })
            .collect();
        for round in 0..100 {
            let mut sections = Sections::default();
            for section in &all {
                let near_a_chunk =
                    (random.usize(..3) * search::CHUNK_BYTES).saturating_sub(random.usize(..120));
                if random.u8(..4) > 0 {
                    sections.insert(
                        section,
                        section.lock(format!("{}\nx{}\n", section.tool, "x".repeat(near_a_chunk))),
                    );
                    sections.commands.insert(section.tool.clone(), vec!["x".into(); random.usize(..3000)]);
                }
            }
            let text = sections.to_text();
            assert!(Sections::parse(&text) == sections);
            std::fs::write(&file, if round % 2 == 0 { text.replace('\n', "\r\n") } else { text }).unwrap();
            assert!(commands::parse(&commands::read_head(&file)) == sections.commands);
            for section in &all {
                let found = search::section(&file, (&section.tool, section.subdir.as_str())).unwrap();
                let found = found.map(|bytes| text::decode_owned(bytes).trim_end().to_owned() + "\n");
                assert!(found == sections.get(section).map(|lock| lock.text), "round {round}");
            }
        }
    }
}
