//! A value with its origin.

use std::fmt;
use std::sync::Arc;

#[derive(Clone)]
pub struct Node {
    pub value: Value,
    /// Whether it is a string, whatever it looks like.
    pub is_quoted: bool,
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
        Self {
            value,
            is_quoted: true,
            mark: Mark::None,
            origin: Origin { source: source.into(), line: None },
        }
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

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entries().iter().find(|(name, _)| name == key).map(|(_, value)| value)
    }

    pub fn entries(&self) -> &[(String, Node)] {
        if let Value::Map(entries) = &self.value { entries } else { &[] }
    }
}
