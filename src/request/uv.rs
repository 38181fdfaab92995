//! The uv settings in a request, in uv's own form.

use std::collections::BTreeMap;

use serde::Serialize;
use toml::{Table, Value};

use crate::text;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct UvSettings {
    /// By normalized name. Markers choose among several.
    pub sources: BTreeMap<String, Vec<Table>>,
    pub indexes: Vec<Table>,
    pub exclude_newer: Option<String>,
    pub no_build: bool,
}

impl UvSettings {
    /// The form that keys and digests hash, credentials and all. Empty where nothing is set.
    pub fn canonical(&self) -> String {
        if *self == Self::default() { String::new() } else { text::sorted_json(self) }
    }

    /// The sources that are addresses, as a requirement would write them.
    pub fn source_urls(&self) -> impl Iterator<Item = String> {
        self.sources.values().flatten().filter_map(|source| {
            let text = |key| source.get(key).and_then(Value::as_str);
            let git = text("git").map(|url| format!("git+{}", url.trim_start_matches("git+")));
            git.or(text("url").map(str::to_owned))
        })
    }
}
