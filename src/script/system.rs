//! A `system-requirements` table, with pixi's keys.

use anyhow::{Result, anyhow, ensure};
use rattler_conda_types::Version;
use rattler_virtual_packages::Archspec;

use super::reader::{Item, Reader};
use crate::host::System;

pub const TABLE: &str = "system-requirements";
pub const KEYS: [&str; 5] = ["libc", "linux", "macos", "cuda", "archspec"];

/// Reads the known keys of the optional table at `path`.
pub fn read(reader: &Reader, root: &Item, path: &str) -> Result<System> {
    let mut system = System::new();
    for (key, mut item) in reader.entries(root, path)?.into_iter().filter(|(key, _)| KEYS.contains(key)) {
        if key == "libc" && item.get_ref().is_table() {
            let family =
                reader.get(item, "family")?.map(|family| reader.string(family, "family")).transpose()?;
            // conda's packages for Linux are built for glibc alone.
            if family.is_some_and(|family| !family.eq_ignore_ascii_case("glibc")) {
                continue;
            }
            item = reader
                .get(item, "version")?
                .ok_or_else(|| reader.error(item.span(), "libc needs a version"))?;
        }
        let value = reader.string(item, key)?;
        reader.at(item, check(key, value))?;
        let name = match key {
            "libc" => "glibc",
            "macos" => "osx",
            other => other,
        };
        system.insert(name.into(), value.into());
    }
    Ok(system)
}

fn check(key: &str, value: &str) -> Result<()> {
    let shown = value.escape_debug();
    if key == "archspec" {
        let known = Archspec::from_known_name(value).map(drop);
        return known.ok_or_else(|| anyhow!("`{shown}` is not a processor's name, such as \"x86_64_v3\""));
    }
    let is_version = value.starts_with(|c: char| c.is_ascii_digit())
        && !value.contains(char::is_whitespace)
        && value.parse::<Version>().is_ok();
    ensure!(is_version, "{key} has to be one version, such as \"12.1\", and not `{shown}`");
    Ok(())
}
