//! conda's settings that change what is installed, or from where, and that we do not apply.
//! Those that are in neither this list nor `settings` concern prompts, threads, existing environments
//! or conda's own caches.

use super::settings::{self, Setting, Shape::Unread};
use crate::yaml::{Node, Value};

/// Each default here is the value that matches conda-exec's behaviour, and so needs no warning.
pub static ALL: &[&Setting] = &[
    &Setting::new("channel_settings", Unread),
    &Setting::new("create_default_packages", Unread),
    &Setting::new("deps_modifier", Unread).or("not_set"),
    &Setting::new("exclude_newer_package", Unread).also(&["cooldown_exclude"]),
    &Setting::new("force_32bit", Unread),
    &Setting::new("path_conflict", Unread).or("clobber"),
    &Setting::new("restore_free_channel", Unread),
    &Setting::new("signing_metadata_url_base", Unread),
    &Setting::new("solver_ignore_timestamps", Unread),
    &Setting::new("subdirs", Unread),
    &Setting::new("track_features", Unread),
    &Setting::new("use_index_cache", Unread),
];

pub fn has_effect(key: &Setting, node: &Node) -> bool {
    match &node.value {
        Value::Null => false,
        Value::Text(text) => settings::boolean(text) != Some(false) && text != key.default,
        Value::List(items) => !items.is_empty(),
        Value::Map(entries) => !entries.is_empty(),
    }
}
