//! What the listing modes print on stdout.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;
use serde_json::json;

use super::table::{ago, size, table};
use super::{Format, print, print_json};
use crate::cache::clean::{CleanPlan, Outcome};
use crate::cache::inventory::{EnvironmentEntry, PackageEntry};
use crate::cache::log::Event;
use crate::cache::verify::Damage;
use crate::events::status;
use crate::request::Key;
use crate::text::count;

const MAX_USERS_SHOWN: usize = 3;
const MAX_DAMAGE_SHOWN: usize = 20;

/// An enum variant's name, as in JSON.
fn word(value: impl Serialize) -> String {
    json!(value).as_str().unwrap_or_default().to_owned()
}

fn or_dash(text: String) -> String {
    if text.is_empty() { "-".into() } else { text }
}

fn none_cached(tool: Option<&str>) -> String {
    format!("No cached environments{}.\n", tool.map(|tool| format!(" for {tool}")).unwrap_or_default())
}

/// One tool's environments are told apart by their keys, which start with its name.
pub fn environments(
    entries: &[EnvironmentEntry],
    tool: Option<&str>,
    total_bytes: u64,
    home: &Path,
) -> Result<()> {
    if entries.is_empty() {
        return print(&none_cached(tool));
    }
    let row = |entry: &EnvironmentEntry| {
        [
            if tool.is_some() { &entry.key } else { &entry.tool }.clone(),
            or_dash(entry.version.clone().unwrap_or_default()),
            size(entry.size_bytes),
            ago(entry.last_used),
            entry.packages.to_string(),
            word(entry.status),
            or_dash(
                entry.specs.join(" ")
                    + &entry.channels.iter().map(|channel| format!(" -c {channel}")).collect::<String>(),
            ),
        ]
    };
    let header = ["TOOL", "VERSION", "SIZE", "LAST USED", "PACKAGES", "STATUS", "ASKED FOR"];
    let total = format!("Total: {} in {}, counting shared files once\n", size(total_bytes), home.display());
    print(&(table(header, entries.iter().map(row)) + &total))
}

pub fn commands(rows: &[[String; 3]]) -> Result<()> {
    let text = table(["INSTALLED COMMAND", "VERSION", "ASKED FOR"], rows.iter().cloned());
    if rows.is_empty() { Ok(()) } else { print(&format!("\n{text}")) }
}

pub fn packages(entries: &[PackageEntry]) -> Result<()> {
    if entries.is_empty() {
        return print("No stored packages.\n");
    }
    let row = |entry: &PackageEntry| {
        let (shown, more) = entry.environments.split_at(entry.environments.len().min(MAX_USERS_SHOWN));
        let users = shown.join(" ")
            + &if more.is_empty() { String::new() } else { format!(" and {} more", more.len()) };
        [
            entry.package.clone(),
            word(entry.status),
            size(entry.size_bytes),
            or_dash(users),
            or_dash(entry.origin.clone().unwrap_or_default()),
        ]
    };
    print(&table(["PACKAGE", "STATUS", "SIZE", "USED BY", "ORIGIN"], entries.iter().map(row)))
}

pub fn events(events: &[Event]) -> Result<()> {
    if events.is_empty() {
        return print("Nothing has been logged.\n");
    }
    let row = |event: &Event| {
        [
            format!("{:.0}", event.time),
            event.pid.to_string(),
            event.action.clone(),
            format!("{:.2} s", event.seconds),
            event.key.clone(),
        ]
    };
    print(&table(["TIME", "PROCESS", "ACTION", "TOOK", "ENVIRONMENT"], events.iter().map(row)))
}

/// Each key with its damage, or with `None` if it is not a finished environment.
pub fn verification(
    findings: &[(Option<Vec<Damage>>, Key)],
    tool: Option<&str>,
    format: Format,
) -> Result<()> {
    let verdict = |damage: &Option<Vec<Damage>>| match damage.as_deref() {
        None => "unfinished",
        Some([]) => "ok",
        Some(_) => "damaged",
    };
    if format == Format::Json {
        let item = |(damage, key): &(Option<Vec<Damage>>, Key)| json!({"key": key.as_str(), "tool": key.tool(), "status": verdict(damage), "files": damage.as_deref().unwrap_or_default()});
        return print_json(&findings.iter().map(item).collect::<Vec<_>>());
    }
    let mut text = if findings.is_empty() { none_cached(tool) } else { String::new() };
    for (damage, key) in findings {
        text += &format!("{key}: {}\n", verdict(damage));
        let files = damage.as_deref().unwrap_or_default();
        text.extend(
            files
                .iter()
                .take(MAX_DAMAGE_SHOWN)
                .map(|file| format!("  {} {}\n", word(file.problem), file.path.display())),
        );
        if files.len() > MAX_DAMAGE_SHOWN {
            text += &format!("  and {} more\n", files.len() - MAX_DAMAGE_SHOWN);
        }
    }
    print(&text)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    Remove,
    DryRun,
}

pub fn clean_plan(plan: &CleanPlan, intent: Intent) -> Result<()> {
    plan.skipped.iter().for_each(|reason| status(format!("skipping {reason}")));
    if plan.is_empty() {
        if plan.recent > 0 {
            status(format!(
                "keeping {} in recent use or installed, which --all would remove",
                count(plan.recent, "environment")
            ));
        }
        return print("Nothing to remove.\n");
    }
    let row = |entry: &EnvironmentEntry| {
        [entry.key.clone(), size(entry.size_bytes), ago(entry.last_used), word(entry.status)]
    };
    let mut text = String::new();
    if !plan.environments.is_empty() {
        text = table(["ENVIRONMENT", "SIZE", "LAST USED", "STATUS"], plan.environments.iter().map(row));
    }
    text.extend(plan.warnings.iter().map(|warning| format!("{warning}\n")));
    let (environments, packages) =
        (count(plan.environments.len(), "environment"), count(plan.packages.len(), "unused package"));
    let downloads = if plan.downloads.is_empty() { "" } else { ", cached downloads" };
    let bytecode = if plan.bytecode.is_empty() { "" } else { ", unused bytecode" };
    let caches = match plan.script_caches.len() {
        0 => String::new(),
        number => format!(", {}", count(number, "script cache")),
    };
    text += &if intent == Intent::DryRun {
        format!(
            "Would remove {environments}, {packages}{caches}{bytecode}{downloads}, and free {}.\n",
            size(plan.freeable_bytes())
        )
    } else {
        format!("To remove: {environments}, {packages}{caches}{bytecode}{downloads}.\n")
    };
    print(&text)
}

pub fn cleaned(outcome: &Outcome) -> Result<()> {
    outcome.skipped.iter().for_each(|reason| status(format!("skipping {reason}")));
    let (environments, packages) =
        (count(outcome.environments, "environment"), count(outcome.packages, "package"));
    print(&format!("Removed {environments} and {packages}, and freed {}.\n", size(outcome.freed_bytes)))
}
