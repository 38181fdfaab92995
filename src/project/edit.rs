//! Adding and removing tools, with the rest of the file left as it was saved.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use toml_edit::{DocumentMut, InlineTable, Item, Table, TableLike, Value};

use super::{MAX_FILE_MB, PYPROJECT, Project, ProjectEntry, parse, table_path};
use crate::error::Hint;
use crate::text;

/// A project's file with changes that are not saved yet.
pub struct Draft {
    file: PathBuf,
    document: DocumentMut,
    /// The file's bytes on disk. Empty for a new file.
    saved: Vec<u8>,
}

impl Draft {
    pub fn open(file: &Path) -> Result<Self> {
        let saved = if file.exists() { text::read_limited(file, MAX_FILE_MB)? } else { Vec::new() };
        let document =
            text::decode(&saved).parse().with_context(|| format!("cannot edit {}", file.display()))?;
        Ok(Self { file: file.to_owned(), document, saved })
    }

    /// Merges `entry` into the file: fields that it omits stay unchanged, and lists are extended.
    pub fn set(&mut self, entry: &ProjectEntry) -> Result<()> {
        let tools = self.tools()?;
        let written = tools.get(&entry.name).and_then(Item::as_str).filter(|version| *version != "*");
        let version = entry.version.as_deref().or(written).map(str::to_owned);
        if !tools.get(&entry.name).is_some_and(Item::is_table_like) {
            let is_plain = entry.from.is_none() && entry.with.is_empty() && entry.channels.is_empty();
            let plain = || version.as_deref().unwrap_or("*").into();
            put(tools, &entry.name, if is_plain { plain() } else { InlineTable::new().into() });
        }
        let Some(table) = tools.get_mut(&entry.name).and_then(Item::as_table_like_mut) else { return Ok(()) };
        for (key, text) in [("version", &version), ("from", &entry.from)] {
            text.iter().for_each(|text| put(table, key, text.into()));
        }
        for (key, items) in [("with", &entry.with), ("channels", &entry.channels)] {
            let mut list = table.get(key).and_then(Item::as_array).cloned().unwrap_or_default();
            for item in items {
                if !list.iter().any(|old| old.as_str() == Some(item)) {
                    list.push(item);
                    put(table, key, list.clone().into());
                }
            }
        }
        Ok(())
    }

    /// The comment lines above the tool stay, since they may head a group.
    pub fn remove(&mut self, name: &str) -> Result<()> {
        let tools = self.tools()?;
        let comments = match tools.get_key_value(name) {
            Some((_, Item::Table(table))) if !table.is_dotted() => table.decor().prefix(),
            found => found.and_then(|(key, _)| key.leaf_decor().prefix()),
        };
        let comments = comments.and_then(|lines| lines.as_str()).filter(|lines| lines.contains('#'));
        let comments = comments.map(|lines| lines.trim_end_matches([' ', '\t']).to_owned());
        let later = tools.iter().skip_while(|(key, _)| *key != name).skip(1);
        let next = later.filter(|(_, item)| item.is_value()).map(|(key, _)| key.to_owned()).next();
        tools.remove(name);

        let Some(comments) = comments else { return Ok(()) };
        if let Some(mut next) = next.and_then(|next| tools.key_mut(&next)) {
            let own =
                next.leaf_decor().prefix().and_then(|lines| lines.as_str()).unwrap_or_default().to_owned();
            next.leaf_decor_mut().set_prefix(comments + &own);
        } else {
            let trailing = self.document.trailing().as_str().unwrap_or_default().to_owned();
            self.document.set_trailing(comments + &trailing);
        }
        Ok(())
    }

    fn tools(&mut self) -> Result<&mut dyn TableLike> {
        let mut table: &mut dyn TableLike = self.document.as_table_mut();
        for key in table_path(&self.file).iter().chain(&["tools"]) {
            if !table.contains_key(key) {
                table.insert(key, Item::Table(Table::new()));
            }
            let inner = table.get_mut(key).and_then(Item::as_table_like_mut);
            table = inner.with_context(|| format!("{}: {key} has to be a table", self.file.display()))?;
        }
        Ok(table)
    }

    pub fn project(&self) -> Result<Project> {
        let parsed = parse::project(&self.file, &self.document.to_string())?;
        self.bytes()?;
        Ok(parsed.context("the project's table is gone")?.0)
    }

    /// Writes the file, or deletes a `conda-exec.toml` that has become empty.
    pub fn save(&self) -> Result<()> {
        if !self.file.ends_with(PYPROJECT) && self.document.to_string().trim() == "[tools]" {
            return Ok(fs_err::remove_file(&self.file)?);
        }
        text::replace(&self.file, &self.bytes()?)
    }

    fn bytes(&self) -> Result<Vec<u8>> {
        let bytes = text::encode_like(&self.saved, &self.document.to_string());
        let bytes = bytes.with_context(|| format!("cannot edit {} in its encoding", self.file.display()));
        let bytes = bytes.hint("save it as UTF-8")?;
        let fits = bytes.len() as u64 <= MAX_FILE_MB * 1024 * 1024;
        ensure!(fits, "{} would be larger than the limit of {MAX_FILE_MB} MB", self.file.display());
        Ok(bytes)
    }
}

/// Sets a value, and keeps the comments around the one that it replaces.
fn put(table: &mut dyn TableLike, key: &str, mut value: Value) {
    match table.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => {
            // In an inline table, the last value holds the space before the closing brace.
            if let Some(last) = table.iter_mut().last().and_then(|(_, item)| item.as_value_mut())
                && last.decor().suffix().and_then(|space| space.as_str()) == Some(" ")
            {
                last.decor_mut().set_suffix("");
            }
            table.insert(key, Item::Value(value));
        }
    }
}
