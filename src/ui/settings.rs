//! `--show-config`.

use anyhow::Result;
use serde_json::{Map, Value as Json, json};

use super::{Format, print, print_json};
use crate::config::settings::{self, Setting, Shape};
use crate::config::{Config, Resolver, policy};
use crate::secret;
use crate::yaml::{Node, Value};

const DEFAULT_SOURCE: &str = "default";

pub fn show(config: &Config, format: Format) -> Result<()> {
    let resolved = policy::configured_channels(Resolver::new(config)).map(|channels| {
        let urls = channels
            .iter()
            .flat_map(|channel| channel.sources())
            .map(|url| Node::new(Value::Text(url.to_string()), "resolved"));
        Node::new(Value::List(urls.collect()), "resolved")
    });
    // Only warn: settings that rule out every channel are what users run this to debug.
    let resolved = resolved.inspect_err(|error| crate::events::warn(super::explain(error))).ok();
    let settings = settings::ALL.iter().map(|key| (key.name, key.shape, in_force(config, key)));
    let settings = settings.chain(resolved.map(|urls| ("channel_urls", Shape::List(','), urls)));
    let unread = config.unread().map(|(name, origin)| Node {
        origin: origin.clone(),
        ..Node::new(Value::Text(name.into()), DEFAULT_SOURCE)
    });
    let unread = Node::new(Value::List(unread.collect()), DEFAULT_SOURCE);
    let settings = settings.chain([("unread", Shape::List(','), unread)]);
    settings::ALL.iter().filter_map(|key| config.node(key)).for_each(warn_of_unset_variables);

    if format == Format::Json {
        let describe = |(name, shape, node): (&str, Shape, Node)| {
            let mut sources = Vec::new();
            let value = to_json(&node, shape, &mut sources);
            (name.to_owned(), json!({"value": value, "sources": sources}))
        };
        return print_json(&settings.map(describe).collect::<Map<_, _>>());
    }
    let mut text = String::new();
    for (name, _, node) in settings {
        write(&mut text, &format!("{name}:"), &node, 0);
    }
    print(&text)
}

/// Redacting the values would otherwise hide an unset variable.
fn warn_of_unset_variables(node: &Node) {
    if let Some(name) = node.text().and_then(secret::unset_variable) {
        crate::events::warn(format!("{}: the variable {name} is not set", node.origin));
    }
    node.items()
        .iter()
        .chain(node.entries().iter().map(|(_, value)| value))
        .for_each(warn_of_unset_variables);
}

fn in_force(config: &Config, key: &Setting) -> Node {
    let default = || match key.shape {
        _ if std::ptr::eq(key, &settings::DEFAULT_CHANNELS) => {
            let members = Resolver::new(config).members("defaults").ok().flatten().unwrap_or_default();
            Node::list(members.iter().map(String::as_str), DEFAULT_SOURCE).value
        }
        _ if std::ptr::eq(key, &settings::SUBDIR) => {
            config.host().map_or(Value::Null, |host| Value::Text(host.subdir.to_string()))
        }
        Shape::List(_) => Value::List(Vec::new()),
        Shape::Map | Shape::MapOfLists => Value::Map(Vec::new()),
        _ => config.text(key).map_or(Value::Null, |text| Value::Text(text.into())),
    };
    if std::ptr::eq(key, &settings::PROXY_SERVERS) {
        return Node::new(Value::Map(config.proxies()), DEFAULT_SOURCE);
    }
    config.node(key).cloned().unwrap_or_else(|| Node::new(default(), DEFAULT_SOURCE))
}

/// Writes YAML, with each value's origin as a comment.
fn write(text: &mut String, label: &str, node: &Node, indent: usize) {
    let leaf = match &node.value {
        Value::Null => Some("null".to_owned()),
        Value::Text(value) => Some(secret::redact_value(value)),
        Value::List(items) => items.is_empty().then(|| "[]".to_owned()),
        Value::Map(entries) => entries.is_empty().then(|| "{}".to_owned()),
    };
    let origin = console::style(format!("# {}", node.origin)).dim();
    *text += &format!(
        "{:indent$}{label}{}\n",
        "",
        leaf.map(|value| format!(" {value}  {origin}")).unwrap_or_default()
    );
    node.items().iter().for_each(|item| write(text, "-", item, indent + 2));
    node.entries().iter().for_each(|(name, value)| {
        write(text, &format!("{}:", secret::redact_value(name)), value, indent + 2)
    });
}

fn to_json(node: &Node, shape: Shape, sources: &mut Vec<String>) -> Json {
    let source = node.origin.source.to_string();
    if node.items().is_empty() && node.entries().is_empty() && !sources.contains(&source) {
        sources.push(source);
    }
    match (&node.value, shape) {
        (Value::Null, _) => Json::Null,
        (Value::Text(text), Shape::Bool) => json!(settings::boolean(text)),
        (Value::Text(text), Shape::Number) => {
            text.parse().map_or_else(|_| json!(settings::number(text)), Json::Number)
        }
        (Value::Text(text), _) => json!(secret::redact_value(text)),
        (Value::List(items), _) => items.iter().map(|item| to_json(item, Shape::Text, sources)).collect(),
        (Value::Map(entries), _) => entries
            .iter()
            .map(|(name, value)| (secret::redact_value(name), to_json(value, Shape::Text, sources)))
            .collect(),
    }
}
