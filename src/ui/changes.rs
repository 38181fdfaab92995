//! What a new solve has changed, or would.

use anyhow::Result;
use rattler_conda_types::Subdir;
use serde::Serialize;

use super::table::table;
use super::{Format, print, print_json};
use crate::events;
use crate::lockfile::Fault;
use crate::plan::Versions;

/// A tool's packages before and after a solve.
pub struct Change {
    pub tool: String,
    /// The package that provides the tool.
    pub package: String,
    pub platform: Option<Subdir>,
    pub before: Option<Versions>,
    pub after: Versions,
}

/// One message for all the platforms on which a tool changed alike.
pub fn show(changes: &[Change]) {
    let described: Vec<_> = changes.iter().filter_map(|change| Some((change, change.describe()?))).collect();
    for alike in described.chunk_by(|(_, one), (_, other)| one == other) {
        let platforms: Vec<_> =
            alike.iter().filter_map(|(change, _)| Some(change.platform?.as_str())).collect();
        let place = if platforms.is_empty() { String::new() } else { format!(" ({})", platforms.join(", ")) };
        let (headline, details) = &alike[0].1;
        events::status(format!("{headline}{place}{details}"));
    }
}

impl Change {
    pub fn is_empty(&self) -> bool {
        self.before.as_ref() == Some(&self.after)
    }

    /// The tool's own line, and one for each other package.
    fn describe(&self) -> Option<(String, String)> {
        let version =
            |versions: &Versions| versions.get(&self.package).map(|release| release.version.clone());
        let now = version(&self.after).unwrap_or_default();
        let Some(before) = &self.before else { return Some((format!("{} {now}", self.tool), String::new())) };
        let headline = match version(before).filter(|then| *then != now) {
            Some(then) => format!("{} {then} -> {now}", self.tool),
            None => format!("{} stays at {now}", self.tool),
        };
        let names: std::collections::BTreeSet<_> = before.keys().chain(self.after.keys()).collect();
        let line = |name: &String| match (before.get(name), self.after.get(name)) {
            (then, now) if then == now => None,
            (Some(then), Some(now)) if then.version == now.version => {
                Some(format!("\n    {name} {}, build {} -> {}", now.version, then.build, now.build))
            }
            (Some(_), Some(_)) if *name == self.package => None,
            (Some(then), Some(now)) => Some(format!("\n    {name} {} -> {}", then.version, now.version)),
            (Some(then), None) => Some(format!("\n    {name} {} removed", then.version)),
            (None, now) => Some(format!("\n    {name} {} added", now?.version)),
        };
        (!self.is_empty()).then(|| (headline, names.into_iter().filter_map(line).collect()))
    }
}

/// A tool and a platform for which a lock does not fit.
#[derive(Clone)]
pub struct Mismatch {
    pub tool: String,
    pub platform: Subdir,
    pub fault: Fault,
}

/// An indented line for each tool and fault, after a colon. Empty if there are none.
pub fn list_mismatches(mismatches: &[Mismatch]) -> String {
    let line = |alike: &[Mismatch]| {
        let platforms: Vec<_> = alike.iter().map(|mismatch| mismatch.platform.as_str()).collect();
        format!("\n    {} ({}) {}", alike[0].tool, platforms.join(", "), alike[0].fault)
    };
    let alike = mismatches.chunk_by(|one, other| one.tool == other.tool && one.fault == other.fault);
    if mismatches.is_empty() { String::new() } else { format!(":{}", alike.map(line).collect::<String>()) }
}

/// A row of `--outdated`. The field names are its JSON.
#[derive(Serialize)]
pub struct VersionCheck {
    pub tool: String,
    pub current: Option<String>,
    /// The newest that the spec allows.
    pub newest: Option<String>,
    /// The newest whatever the spec.
    pub latest: Option<String>,
    pub outdated: bool,
    pub specs: Vec<String>,
    /// `None` for a project's tool.
    pub key: Option<String>,
}

pub fn print_checks(rows: &[&VersionCheck], format: Format) -> Result<()> {
    let row = |row: &&VersionCheck| {
        let version = |version: &Option<String>| version.clone().unwrap_or_else(|| "-".into());
        let status = match row {
            VersionCheck { outdated: true, .. } => "outdated",
            VersionCheck { current: None, .. } => "not built",
            VersionCheck { latest: Some(_), .. } if row.latest != row.newest => "held by its spec",
            _ => "current",
        };
        [
            row.tool.clone(),
            version(&row.current),
            version(&row.newest),
            version(&row.latest.clone().filter(|_| row.latest != row.newest)),
            status.into(),
            row.specs.join(" "),
        ]
    };
    match format {
        Format::Json => print_json(&rows),
        Format::Text if rows.is_empty() => print("No tools to check.\n"),
        Format::Text => print(&table(
            ["TOOL", "IN USE", "NEWEST", "BEYOND SPEC", "STATUS", "ASKED FOR"],
            rows.iter().map(row),
        )),
    }
}
