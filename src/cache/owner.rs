//! Naming this process in a way that other processes, and other hosts, can check.

use crate::os;
use crate::text::short_hash;

pub fn host_tag() -> String {
    short_hash(&os::host_name())[..8].to_owned()
}

/// `<host>.<process>`
pub fn tag() -> String {
    format!("{}.{}", host_tag(), std::process::id())
}

/// Whether the process that a tag names is running, where this host can tell.
pub fn is_alive(tag: &str) -> Option<bool> {
    let mut parts = tag.split('.');
    parts.next().filter(|host| *host == host_tag())?;
    os::process_exists(parts.next()?.parse().ok()?)
}
