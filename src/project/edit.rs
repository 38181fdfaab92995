//! Changing a project's file and its lock together.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};
use toml_edit::Value;

use super::splice::TomlText;
use super::{LOCK, MAX_FILE_MB, PYPROJECT, Project, ProjectEntry, parse, table_path, user_list};
use crate::lockfile::sections::Sections;
use crate::request::{Activation, word};
use crate::text::Encoding;
use crate::user_file::{self, Content, UserFile};
use crate::{consent, text};

/// A project's two files as they were read, and changes to its list that are not saved yet.
pub struct Edit {
    file: UserFile,
    lock_file: UserFile,
    text: TomlText,
    _turn: Option<File>,
}

impl Edit {
    /// Waits for other edits of this project to end, whichever cache they use. Neither file has to exist.
    pub fn begin(file: &Path) -> Result<Self> {
        let _turn = user_file::wait_for_folder(
            file.parent().unwrap_or(file),
            "waiting for another change to this project",
        )?;
        let lock_file = file.with_file_name(LOCK);
        [file, &lock_file].into_iter().try_for_each(consent::check_owner)?;
        user_list::check_not_linked(file)?;
        let is_list = |text: &str| parse::is_project_file(file, text);
        let file = UserFile::open(file, MAX_FILE_MB, "a project's file", is_list)?;
        let text = TomlText(Encoding::of(file.bytes()).to_8_bit(file.bytes()));
        Ok(Self { file, lock_file: Sections::open_to_write(&lock_file)?, text, _turn })
    }

    /// The project with the changes so far. Its warnings are not repeated.
    pub fn project(&self) -> Result<Project> {
        parse::quietly(self.file.path(), &text::decode(&self.text.0))
    }

    /// Merges `entry` into the file: fields that it omits stay unchanged, and lists are extended.
    pub fn set(&mut self, entry: &ProjectEntry) -> Result<()> {
        let path = self.path_of(&entry.name);
        let field = |key| [&path[..], &[key]].concat();
        let mut edit = || {
            let written = self.text.get(&path)?;
            let written = written.as_ref().and_then(Value::as_str).filter(|version| *version != "*");
            let version = entry.version.as_deref().or(written);
            if !self.text.has_table(&path)? {
                if entry.from.is_none()
                    && entry.with.is_empty()
                    && entry.with_files.is_empty()
                    && entry.channels.is_empty()
                    && switches(entry).iter().all(|(_, value)| value.is_none())
                {
                    return set_string(&mut self.text, &path, version.unwrap_or("*"));
                }
                self.text.set(&path, "{}")?;
            }
            for (key, text) in [("version", version), ("from", entry.from.as_deref())] {
                text.into_iter().try_for_each(|text| set_string(&mut self.text, &field(key), text))?;
            }
            for (key, value) in switches(entry) {
                value.iter().try_for_each(|value| self.text.set(&field(key), &value.to_string()))?;
            }
            for (key, items) in
                [("with", &entry.with), ("with-files", &entry.with_files), ("channels", &entry.channels)]
            {
                for item in items {
                    let list = self.text.get(&field(key))?;
                    let mut listed = list.iter().filter_map(Value::as_array).flatten();
                    if !listed.any(|old| old.as_str() == Some(item)) {
                        self.text.push(&field(key), &Value::from(item).to_string())?;
                    }
                }
            }
            Ok(())
        };
        edit().with_context(|| format!("cannot edit {}", self.file.path().display()))
    }

    /// Gives a listed entry another version, even if it has had its version in `from`.
    pub fn set_version(&mut self, name: &str, version: &str) -> Result<()> {
        let project = self.project()?;
        let from = project
            .entry(name)
            .and_then(|entry| entry.from.as_deref())
            .map(|from| word::split_version(from).0.to_owned());
        self.set(&ProjectEntry {
            name: name.into(),
            version: Some(version.into()),
            from,
            ..ProjectEntry::default()
        })
    }

    /// Makes the file's entry say what `entry` does. The keys that no flag can set stay.
    pub fn replace(&mut self, entry: &ProjectEntry) -> Result<()> {
        let (path, install) = (self.path_of(&entry.name), &entry.install);
        let text = |text: &Option<String>| text.as_ref().map(Value::from);
        let list = |items: &[String]| (!items.is_empty()).then(|| Value::from_iter(items));
        let [activate, path_last] = switches(entry);
        let fields = [
            ("version", text(&entry.version)),
            ("from", text(&entry.from)),
            ("script", text(&install.script)),
            ("with", list(&entry.with)),
            ("with-files", list(&entry.with_files)),
            ("channels", list(&entry.channels)),
            ("override-channels", install.override_channels.then(|| true.into())),
            ("commands", list(&install.commands)),
            ("suffix", (!install.suffix.is_empty()).then(|| Value::from(&install.suffix))),
            activate,
            path_last,
            ("folder", text(&install.folder)),
            ("settings", (!install.settings.is_empty()).then(|| Value::from_iter(&install.settings))),
        ];
        let same = |listed: &ProjectEntry| ProjectEntry { line: entry.line, ..listed.clone() } == *entry;
        if self.project()?.entry(&entry.name).is_some_and(same) {
            return Ok(());
        }
        let mut edit = || {
            if !self.text.has_table(&path)? {
                self.text.set(&path, "{}")?;
            }
            for (key, value) in &fields {
                let field = [&path[..], &[key]].concat();
                if value.as_ref().is_none_or(Value::is_inline_table) {
                    self.text.remove(&field)?;
                }
                value.iter().try_for_each(|value| self.text.set(&field, &value.to_string()))?;
            }
            let is_plain = |table: &Value| {
                table.as_inline_table().is_some_and(|table| table.iter().all(|(key, _)| key == "version"))
            };
            if !self.text.has_table(&path)? || self.text.get(&path)?.is_some_and(|table| is_plain(&table)) {
                set_string(&mut self.text, &path, entry.version.as_deref().unwrap_or("*"))?;
            }
            anyhow::Ok(())
        };
        edit().with_context(|| format!("cannot edit {}", self.file.path().display()))
    }

    /// Makes an entry the last in its table. One that is a table of its own stays where it is.
    pub fn move_to_end(&mut self, name: &str) -> Result<()> {
        let path = self.path_of(name);
        let Some(span) = self.text.get(&path)?.and_then(|value| value.span()) else { return Ok(()) };
        let written = text::decode(&self.text.0[span]);
        self.text.remove(&path)?;
        self.text.set(&path, &written)
    }

    pub fn has_changes(&self) -> bool {
        self.bytes() != self.file.bytes()
    }

    fn bytes(&self) -> Vec<u8> {
        Encoding::of(self.file.bytes()).restore(&self.text.0)
    }

    pub fn remove(&mut self, name: &str) -> Result<()> {
        let path = self.path_of(name);
        self.text.remove(&path).with_context(|| format!("cannot edit {}", self.file.path().display()))
    }

    fn path_of<'a>(&self, name: &'a str) -> Vec<&'a str> {
        [table_path(self.file.path()), &["tools", name]].concat()
    }

    /// Writes the file and `sections` as its lock, or neither. Returns whether the lock has changed.
    pub fn commit(&self, sections: &Sections) -> Result<bool> {
        let (file, lock_file) = (&self.file, &self.lock_file);
        let bytes = self.bytes();
        // Files that an edit leaves empty are deleted, unless they are shared through a link.
        let is_emptied = self.has_changes() && sections.is_empty();
        let is_bare =
            matches!(text::decode(&bytes).trim(), "" | "[tools]") && !file.path().ends_with(PYPROJECT);
        let list = match bytes {
            _ if is_emptied && is_bare && !file.path().is_symlink() => Content::Deleted,
            bytes if bytes == file.bytes() => Content::Unchanged,
            bytes => Content::Bytes(bytes),
        };
        let lock = if is_emptied && !lock_file.path().is_symlink() {
            Content::Deleted
        } else {
            lock_file.encoded(&sections.to_text())
        };
        let has_changed = lock_file.differs_from(&lock);
        user_file::commit(&[(file, list), (lock_file, lock)]).map(|()| has_changed)
    }
}

/// The keys that say how the tool is started, with their values unless those are the defaults.
fn switches(entry: &ProjectEntry) -> [(&'static str, Option<Value>); 2] {
    let activate = (entry.activation != Activation::Packages).then_some(entry.activation == Activation::Full);
    [("activate", activate.map(Value::from)), ("path-last", entry.path_last.then(|| true.into()))]
}

/// Leaves the value's spelling alone if it means the same.
fn set_string(text: &mut TomlText, path: &[&str], value: &str) -> Result<()> {
    if text.get(path)?.as_ref().and_then(Value::as_str) == Some(value) {
        return Ok(());
    }
    text.set(path, &Value::from(value).to_string())
}
