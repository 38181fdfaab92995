//! A lenient parser for an index or shard that rattler rejects, so that a bad entry affects no other.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::{Context, Result};
use rattler_conda_types::package::{ArchiveIdentifier, CondaArchiveType, DistArchiveIdentifier};
use rattler_conda_types::{PackageName, RepoDataRecord};
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use url::Url;

use super::location::IndexLocation;
use super::passed_over::UnreadableRecord;
use super::records::PackageRecords;
use crate::plan::repair;

/// For a repeated key, the last value wins, as in Python.
type Object<'a> = BTreeMap<String, &'a RawValue>;

/// A leniently parsed index or shard.
pub struct Listing {
    base_url: String,
    /// For each package, its files with their records, which are parsed when they are asked for.
    files: HashMap<String, Vec<(String, Box<RawValue>)>>,
}

impl Listing {
    pub fn parse(text: &str) -> Result<Self> {
        let text = if text.is_empty() { "{}".into() } else { without_non_numbers(text) };
        let document: Object = serde_json::from_str(&text)?;
        let v3 = section(&document, "v3").unwrap_or_default();
        let removed = document.get("removed").map(|list| value(list)).unwrap_or_default();
        let removed: HashSet<_> =
            removed.as_array().into_iter().flatten().filter_map(Value::as_str).collect();

        let mut files: HashMap<_, Vec<_>> = HashMap::new();
        for (parent, key, extension) in [
            (&document, "packages", ""),
            (&document, "packages.conda", ""),
            (&v3, "tar.bz2", ".tar.bz2"),
            (&v3, "conda", ".conda"),
        ] {
            for (file, record) in section(parent, key)? {
                let file = file + extension;
                if let Some(name) = package_name(&file, record).filter(|_| !removed.contains(file.as_str())) {
                    files.entry(name).or_default().push((file, record.to_owned()));
                }
            }
        }
        let info = section(&document, "info").unwrap_or_default();
        let base_url = info.get("base_url").and_then(|url| serde_json::from_str(url.get()).ok());
        Ok(Self { base_url: base_url.unwrap_or_default(), files })
    }

    pub fn base_url(&self) -> &str {
        &self.base_url
    }

    pub fn names(&self) -> Vec<String> {
        self.files.keys().cloned().collect()
    }

    /// `folder` is where the files are.
    pub fn package(
        &self,
        name: &PackageName,
        location: &IndexLocation,
        folder: &Url,
        only_tar_bz2: bool,
    ) -> PackageRecords {
        let (mut records, mut passed_over) = (Vec::new(), Vec::new());
        let files = self.files.get(name.as_normalized()).into_iter().flatten();
        for (file, record) in files.filter(|(file, _)| !only_tar_bz2 || file.ends_with(".tar.bz2")) {
            let fields = serde_json::from_str::<Object>(record.get()).unwrap_or_default();
            let fields: Map<_, _> = fields.into_iter().map(|(field, raw)| (field, value(raw))).collect();
            match read_record(name, file, fields.clone(), location, folder) {
                Ok(record) => records.push(record),
                Err(cause) => passed_over.push(UnreadableRecord::new(
                    name,
                    &location.url(),
                    file,
                    &fields,
                    format!("{cause:#}"),
                )),
            }
        }
        PackageRecords { passed_over, ..PackageRecords::new(records, only_tar_bz2) }
    }
}

fn read_record(
    name: &PackageName,
    file: &str,
    fields: Map<String, Value>,
    location: &IndexLocation,
    folder: &Url,
) -> Result<RepoDataRecord> {
    let package = repair::record(fields)?;
    let (stem, format) = CondaArchiveType::split_str(file).context("it is no .conda or .tar.bz2 file")?;
    // A file may have any name. Its record says what it is.
    let build = stem.parse().ok().filter(|build: &ArchiveIdentifier| build.name == name.as_normalized());
    let build = build.unwrap_or_else(|| ArchiveIdentifier {
        name: name.as_normalized().into(),
        version: package.version.to_string(),
        build_string: package.build.to_string(),
    });
    let url = Url::parse(&format!("{folder}{file}"))?;
    Ok(location.record(url, DistArchiveIdentifier::new(build, format), package))
}

/// The name in the record, or failing that, in the file's name.
fn package_name(file: &str, record: &RawValue) -> Option<String> {
    #[derive(serde::Deserialize)]
    struct Named {
        name: String,
    }
    let named = serde_json::from_str::<Named>(record.get()).ok().map(|record| record.name);
    Some(named.as_deref().or_else(|| file.rsplitn(3, '-').last())?.to_lowercase())
}

/// Some programs write an empty map as `null` or `[]`.
fn section<'a>(parent: &Object<'a>, key: &str) -> Result<Object<'a>> {
    let Some(raw) = parent.get(key) else { return Ok(Object::new()) };
    serde_json::from_str(raw.get()).or_else(|error| match value(raw) {
        Value::Null => Ok(Object::new()),
        Value::Array(items) if items.is_empty() => Ok(Object::new()),
        _ => Err(error).with_context(|| format!("bad `{key}`")),
    })
}

/// Unparsable JSON, such as a lone surrogate, becomes a value that no field accepts.
fn value(raw: &RawValue) -> Value {
    serde_json::from_str(raw.get()).unwrap_or_else(|_| serde_json::json!([[]]))
}

/// Python writes and reads `NaN` and `Infinity`, which JSON lacks. They become `null`.
fn without_non_numbers(text: &str) -> Cow<'_, str> {
    const WORDS: [&str; 3] = ["NaN", "-Infinity", "Infinity"];
    if !WORDS.iter().any(|word| text.contains(word)) {
        return text.into();
    }
    let mut result = String::with_capacity(text.len());
    let (mut copied, mut in_string, mut is_escaped) = (0, false, false);
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = in_string,
            b'"' => in_string = !in_string,
            b'N' | b'-' | b'I' if !in_string && at >= copied => {
                if let Some(word) = WORDS.iter().find(|word| text[at..].starts_with(*word)) {
                    result.extend([&text[copied..at], "null"]);
                    copied = at + word.len();
                }
            }
            _ => {}
        }
    }
    (result + &text[copied..]).into()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn non_numbers_are_replaced_outside_strings_only() {
        let mut random = fastrand::Rng::with_seed(9);
        let pieces = ["NaN", "Infinity", "-Infinity", "\\", "\"", "é", "-", " "];
        for _ in 0..500 {
            let text: String = (0..random.usize(..6)).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let written = format!("[{0},{1},{0},-1]", json!(text), pieces[random.usize(..3)]);
            let read: Value = serde_json::from_str(&without_non_numbers(&written)).unwrap();
            assert_eq!(read, json!([text, null, text, -1]));
        }
    }
}
