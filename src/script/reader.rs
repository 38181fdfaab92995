//! Taking values out of TOML, with errors that name their line in the file.

use std::fmt::Display;
use std::ops::Range;

use anyhow::{Result, anyhow};
use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeTable, DeValue, ValueDeserializer};

use super::block::Block;
use crate::error;

pub type Item<'a> = Spanned<DeValue<'a>>;

pub struct Reader<'a> {
    pub text: &'a str,
    /// The line of the file on which `text` starts.
    pub first_line: usize,
}

impl<'a> Reader<'a> {
    pub fn of(block: &'a Block) -> Self {
        Self { text: &block.content, first_line: block.line + 1 }
    }

    pub fn root(&self) -> Result<Item<'a>> {
        let root = DeTable::parse(self.text).map_err(|error| {
            self.error(error.span().unwrap_or_default(), format!("bad TOML: {}", error.message()))
        })?;
        Ok(Spanned::new(root.span(), DeValue::Table(root.into_inner())))
    }

    pub fn line(&self, span: Range<usize>) -> usize {
        self.first_line + self.text.bytes().take(span.start).filter(|&byte| byte == b'\n').count()
    }

    pub fn error(&self, span: Range<usize>, message: impl Display) -> anyhow::Error {
        anyhow!("line {}: {message}", self.line(span))
    }

    pub fn table<'t, 'i>(&self, item: &'t Item<'i>, name: &str) -> Result<&'t DeTable<'i>> {
        item.get_ref().as_table().ok_or_else(|| self.error(item.span(), format!("{name} has to be a table")))
    }

    pub fn string<'t>(&self, item: &'t Item, name: &str) -> Result<&'t str> {
        item.get_ref().as_str().ok_or_else(|| self.error(item.span(), format!("{name} has to be a string")))
    }

    pub fn boolean(&self, item: &Item, name: &str) -> Result<bool> {
        let flag = item.get_ref().as_bool();
        flag.ok_or_else(|| self.error(item.span(), format!("{name} has to be true or false")))
    }

    /// A value of any type, to be handed on as it is.
    pub fn value(&self, item: &Item) -> Result<toml::Value> {
        toml::Value::deserialize(ValueDeserializer::from(item.clone()))
            .map_err(|error| self.error(item.span(), error.message()))
    }

    pub fn get<'t, 'i>(&self, root: &'t Item<'i>, path: &str) -> Result<Option<&'t Item<'i>>> {
        let Some((parent, key)) = path.rsplit_once('.') else { return Ok(self.table(root, path)?.get(path)) };
        self.get(root, parent)?.map_or(Ok(None), |table| Ok(self.table(table, parent)?.get(key)))
    }

    /// The entries of an optional table, in the order in which they are written.
    pub fn entries<'t, 'i>(&self, root: &'t Item<'i>, path: &str) -> Result<Vec<(&'t str, &'t Item<'i>)>> {
        let item = if path.is_empty() { Some(root) } else { self.get(root, path)? };
        let table = item.map(|item| self.table(item, path)).transpose()?;
        let mut entries: Vec<_> = table.into_iter().flatten().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        Ok(entries.into_iter().map(|(key, value)| (key.get_ref().as_ref(), value)).collect())
    }

    /// The full names of a table's keys, apart from those that are `known`.
    pub fn others(&self, root: &Item, path: &str, known: &[&str]) -> Result<Vec<String>> {
        let unknown = self.entries(root, path)?.into_iter().filter(|(key, _)| !known.contains(key));
        Ok(unknown.map(|(key, _)| format!("{path}.{key}").trim_start_matches('.').to_owned()).collect())
    }

    pub fn list<'t, 'i>(&self, root: &'t Item<'i>, path: &str, of: &str) -> Result<&'t [Item<'i>]> {
        let Some(item) = self.get(root, path)? else { return Ok(&[]) };
        let list = item.get_ref().as_array();
        Ok(list.ok_or_else(|| self.error(item.span(), format!("{path} has to be a list of {of}")))?)
    }

    /// Parses each string of an optional list.
    pub fn parsed<T>(&self, root: &Item, path: &str, parse: impl Fn(&str) -> Result<T>) -> Result<Vec<T>> {
        let parse = |item: &Item| self.at(item, parse(self.string(item, &format!("each item of {path}"))?));
        self.list(root, path, "strings")?.iter().map(parse).collect()
    }

    pub fn strings(&self, root: &Item, path: &str) -> Result<Vec<String>> {
        self.parsed(root, path, |text| Ok(text.to_owned()))
    }

    /// Puts the item's line in front of an error.
    pub fn at<T>(&self, item: &Item, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|error| error::prefixed(format_args!("line {}: ", self.line(item.span())), &error))
    }
}
