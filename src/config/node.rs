//! A setting's value with its origin, and conda's rules for merging values.

use std::fmt;
use std::sync::Arc;

#[derive(Clone)]
pub struct Node {
    pub value: Value,
    pub mark: Mark,
    pub origin: Origin,
}

#[derive(Clone)]
pub enum Value {
    Null,
    Text(String),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

/// The `#!final`, `#!top` or `#!bottom` comment on a value's line.
#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    None,
    Final,
    Top,
    Bottom,
}

#[derive(Clone)]
pub struct Origin {
    pub source: Arc<str>,
    pub line: Option<usize>,
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.source)?;
        self.line.map_or(Ok(()), |line| write!(f, ", line {line}"))
    }
}

impl Node {
    pub fn new(value: Value, source: &str) -> Self {
        Self { value, mark: Mark::None, origin: Origin { source: source.into(), line: None } }
    }

    pub fn list<'a>(items: impl Iterator<Item = &'a str>, source: &str) -> Self {
        Self::new(
            Value::List(items.map(|item| Self::new(Value::Text(item.into()), source)).collect()),
            source,
        )
    }

    pub fn text(&self) -> Option<&str> {
        if let Value::Text(text) = &self.value { Some(text) } else { None }
    }

    pub fn items(&self) -> &[Node] {
        if let Value::List(items) = &self.value { items } else { &[] }
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.items().iter().filter_map(Node::text)
    }

    pub fn entries(&self) -> &[(String, Node)] {
        if let Value::Map(entries) = &self.value { entries } else { &[] }
    }

    /// Merges one setting's values, given from the lowest source to the highest.
    pub fn merge(layers: &[&Node]) -> Option<Node> {
        let heeded =
            layers.iter().position(|node| node.mark == Mark::Final).map_or(layers, |last| &layers[..=last]);
        let highest = heeded.iter().rfind(|node| !matches!(node.value, Value::Null)).or(heeded.last())?;
        let value = match &highest.value {
            Value::List(_) => Value::List(merge_lists(heeded)),
            Value::Map(_) => Value::Map(merge_maps(heeded)),
            scalar => scalar.clone(),
        };
        Some(Node { value, mark: highest.mark, origin: highest.origin.clone() })
    }
}

/// Higher sources come first, but the lowest source has the last word on top and bottom.
fn merge_lists(layers: &[&Node]) -> Vec<Node> {
    let highest_first = || layers.iter().rev().flat_map(|list| list.items());
    let top = layers.iter().flat_map(|list| list.items()).filter(|item| item.mark == Mark::Top);
    let mut merged: Vec<Node> = Vec::new();
    for item in top.chain(highest_first()) {
        if item.text().is_some() && !merged.iter().any(|kept| kept.text() == item.text()) {
            merged.push(item.clone());
        }
    }
    for item in highest_first().filter(|item| item.mark == Mark::Bottom && item.text().is_some()) {
        merged.retain(|kept| kept.text() != item.text());
        merged.push(item.clone());
    }
    merged
}

fn merge_maps(layers: &[&Node]) -> Vec<(String, Node)> {
    let entries = || layers.iter().flat_map(|map| map.entries());
    let mut merged: Vec<(String, Node)> = Vec::new();
    for (name, _) in entries() {
        if !merged.iter().any(|(kept, _)| kept == name) {
            let values: Vec<_> = entries().filter(|(other, _)| other == name).map(|(_, node)| node).collect();
            merged.extend(Node::merge(&values).map(|node| (name.clone(), node)));
        }
    }
    merged
}
