//! A record as conda would read it, where rattler's types are stricter.

use anyhow::{Result, anyhow};
use rattler_conda_types::PackageRecord;
use serde::Deserialize;
use serde_json::{Map, Value, json};

/// The year 9999. conda takes a larger time for milliseconds.
const LAST_SECOND: f64 = 253_402_300_799.0;

/// Without these we would install something else, or check less. Any other field may be dropped.
const ESSENTIAL: [&str; 13] = [
    "name",
    "version",
    "build",
    "build_number",
    "depends",
    "constrains",
    "extra_depends",
    "track_features",
    "noarch",
    "python_site_packages_path",
    "timestamp",
    "sha256",
    "md5",
];

pub fn record(fields: Map<String, Value>) -> Result<PackageRecord> {
    let known = fields.into_iter().filter_map(|(name, value)| Some((coerce(&name, value)?, name)));
    let mut fields: Map<_, _> = known.map(|(value, name)| (name, value)).collect();
    if let Some(build) = fields.remove("build_string") {
        fields.entry("build").or_insert(build);
    }
    fields.entry("build_number").or_insert(0.into());
    if let Ok(record) = PackageRecord::deserialize(&fields) {
        return Ok(record);
    }

    let has_sha256 = fields.contains_key("sha256");
    let is_essential = |name: &str| ESSENTIAL.contains(&name) && !(name == "md5" && has_sha256);
    fields.retain(|name, value| is_essential(name) || is_readable(name, value));
    PackageRecord::deserialize(&fields).map_err(|error| {
        match fields.iter().find(|(name, value)| !is_readable(name, value)) {
            Some((name, _)) => anyhow!("its `{name}` cannot be read"),
            None => error.into(),
        }
    })
}

fn is_readable(name: &str, value: &Value) -> bool {
    let mut record = json!({"name": "a", "version": "1", "build": "0", "build_number": 0});
    record[name] = value.clone();
    PackageRecord::deserialize(&record).is_ok()
}

/// Converts a field to the type that rattler expects, if possible. `None` for an empty value.
fn coerce(name: &str, value: Value) -> Option<Value> {
    let number =
        value.as_f64().or_else(|| value.as_str()?.trim().parse().ok().filter(|n: &f64| n.is_finite()));
    Some(match (name, value, number) {
        (_, Value::Null, _) => return None,
        ("build", value @ Value::String(_), _) => value,
        (_, Value::String(text), _) if text.is_empty() => return None,
        ("name" | "version" | "build" | "build_string", Value::Number(number), _) => {
            number.to_string().into()
        }
        ("build_number" | "size" | "legacy_bz2_size", _, Some(number)) => (number as u64).into(),
        ("timestamp" | "indexed_timestamp", _, Some(number)) => timestamp(number).into(),
        ("noarch", value, _) => noarch(value),
        ("sha256" | "md5", value, _) => hex_digits(&value).map_or(value, Value::from),
        ("features", Value::Array(items), _) => {
            items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" ").into()
        }
        ("depends" | "constrains", Value::Object(entries), _) if entries.is_empty() => return None,
        ("extra_depends", Value::Array(items), _) if items.is_empty() => return None,
        (_, value, _) => value,
    })
}

/// Converts seconds or any finer unit to milliseconds, except for early times that
/// rattler would then misread.
fn timestamp(mut time: f64) -> i64 {
    while time > LAST_SECOND * 1000.0 {
        time /= 1000.0;
    }
    let is_seconds_since_1978 = (LAST_SECOND / 1000.0 + 1.0..=LAST_SECOND).contains(&time);
    (if is_seconds_since_1978 { time * 1000.0 } else { time.max(0.0) }).round() as i64
}

fn noarch(value: Value) -> Value {
    let word = match &value {
        Value::String(word) => word.trim().to_lowercase(),
        Value::Object(fields) if fields.contains_key("type") => return noarch(fields["type"].clone()),
        other => other.to_string(),
    };
    match word.as_str() {
        "python" | "generic" => word.into(),
        "none" | "null" => false.into(),
        word => crate::config::settings::boolean(word).map_or(value, Value::from),
    }
}

/// A hash that is written as text or as a list of bytes.
pub fn hex_digits(hash: &Value) -> Option<String> {
    match hash {
        Value::String(text) => Some(text.trim().to_owned()),
        other => Vec::<u8>::deserialize(other).ok().map(hex::encode),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clean() -> Map<String, Value> {
        let record = json!({
            "name": "app", "version": "1.2", "build": "h0_3", "build_number": 3, "depends": ["lib >=1"],
            "constrains": ["other <2"], "noarch": "python", "timestamp": 1_719_972_900_123_i64, "size": 10,
            "sha256": "ab".repeat(32), "md5": "cd".repeat(16), "license": "MIT", "subdir": "noarch",
        });
        record.as_object().unwrap().clone()
    }

    #[test]
    fn other_spellings_give_the_same_record() {
        let expected = PackageRecord::deserialize(&clean()).unwrap();
        for (field, value) in [
            ("version", json!(1.2)),
            ("build_number", json!(3.0)),
            ("build_number", json!("3")),
            ("timestamp", json!(1_719_972_900.123)),
            ("timestamp", json!(1_719_972_900_123.0)),
            ("timestamp", json!("1719972900123")),
            ("timestamp", json!(1_719_972_900_123_000_i64)),
            ("noarch", json!("Python")),
            ("noarch", json!({"type": "python"})),
            ("size", json!(10.0)),
            ("sha256", json!(vec![0xab; 32])),
            ("track_features", json!(null)),
            ("purls", json!(["not a purl"])),
            ("run_exports", json!(7)),
            ("legacy_bz2_md5", json!("?")),
        ] {
            let mut fields = clean();
            fields.insert(field.into(), value.clone());
            assert_eq!(record(fields).unwrap(), expected, "{field}: {value}");
        }
    }

    #[test]
    fn junk_in_one_field_never_changes_another_or_drops_a_check() {
        let mut random = fastrand::Rng::with_seed(9);
        let junk = [json!("? ?"), json!([1, "a"]), json!({"a": 1}), json!([[]])];
        let names: Vec<_> = clean().keys().cloned().collect();
        let expected = PackageRecord::deserialize(&clean()).unwrap();
        for _ in 0..300 {
            let (mut fields, mut spoiled) = (clean(), Vec::new());
            for _ in 0..random.usize(1..3) {
                let name = names[random.usize(..names.len())].as_str();
                // Any text is a name or a build.
                let first = usize::from(matches!(name, "name" | "build"));
                fields.insert(name.into(), junk[random.usize(first..junk.len())].clone());
                spoiled.push(name);
            }
            let is_harmless = spoiled.iter().all(|name| ["size", "license", "subdir", "md5"].contains(name));
            match record(fields) {
                Ok(read) => assert!(
                    is_harmless && (&read.depends, read.sha256) == (&expected.depends, expected.sha256),
                    "{spoiled:?}"
                ),
                Err(error) => assert!(!is_harmless, "{spoiled:?}: {error}"),
            }
        }
    }
}
