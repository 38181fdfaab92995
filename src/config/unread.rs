//! conda's settings that change what is installed, or from where, and that we do not apply.
//! Those that are in neither this list nor `settings` concern prompts, threads, existing environments
//! or conda's own caches.

use super::settings::{self, Setting, Shape::Unread};
use super::{Config, Resolver, channels, policy};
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

/// Whether `node` only has Anaconda's login for servers that the user gets nothing private from. Anaconda's
/// installers bring such a `channel_settings`.
pub fn is_idle_login(key: &Setting, node: &Node, config: &Config) -> bool {
    let is_idle = |entry: &Node| {
        let field = |name| entry.get(name).and_then(Node::text);
        let is_used = |pattern: &str| {
            let start = pattern.split('*').next().unwrap_or(pattern);
            let channels = policy::configured_channels(Resolver::new(config)).unwrap_or_default();
            let mut urls = channels.iter().flat_map(|channel| channel.sources()).map(|url| url.as_str());
            !start.contains("://")
                || urls.any(|url| url.starts_with(start) && !url.starts_with(channels::ANACONDA_REPOSITORY))
        };
        field("auth") == Some("anaconda-auth") && field("channel").is_some_and(|pattern| !is_used(pattern))
    };
    key.name == "channel_settings" && !node.items().is_empty() && node.items().iter().all(is_idle)
}
