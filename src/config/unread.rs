//! conda's settings that change what is installed, or from where, and that we do not apply.
//! Those that are in neither this list nor `keys` concern prompts, threads, existing environments
//! or conda's own caches.

use super::keys::{self, Key, Shape::Unread};
use super::node::{Node, Value};

/// A default here is a value that asks for what we do anyway.
pub static ALL: &[&Key] = &[
    &Key::new("channel_settings", Unread),
    &Key::new("create_default_packages", Unread),
    &Key::new("deps_modifier", Unread).or("not_set"),
    &Key::new("exclude_newer_package", Unread).also(&["cooldown_exclude"]),
    &Key::new("force_32bit", Unread),
    &Key::new("path_conflict", Unread).or("clobber"),
    &Key::new("restore_free_channel", Unread),
    &Key::new("signing_metadata_url_base", Unread),
    &Key::new("solver_ignore_timestamps", Unread),
    &Key::new("subdirs", Unread),
    &Key::new("track_features", Unread),
    &Key::new("use_index_cache", Unread),
];

pub fn asks_for_something(key: &Key, node: &Node) -> bool {
    match &node.value {
        Value::Null => false,
        Value::Text(text) => keys::boolean(text) != Some(false) && text != key.default,
        Value::List(items) => !items.is_empty(),
        Value::Map(entries) => !entries.is_empty(),
    }
}
