//! conda's rules for merging a setting's values.

use crate::yaml::{Mark, Node, Value};

/// Merges one setting's values, given from the lowest source to the highest.
pub fn merge(layers: &[&Node]) -> Option<Node> {
    let effective =
        layers.iter().position(|node| node.mark == Mark::Final).map_or(layers, |last| &layers[..=last]);
    let highest = effective.iter().rfind(|node| !matches!(node.value, Value::Null)).or(effective.last())?;
    let value = match &highest.value {
        Value::List(_) => Value::List(merge_lists(effective)),
        Value::Map(_) => Value::Map(merge_maps(effective)),
        scalar => scalar.clone(),
    };
    Some(Node { value, is_quoted: highest.is_quoted, mark: highest.mark, origin: highest.origin.clone() })
}

/// Higher sources come first, but the lowest source wins among `#!top` and `#!bottom` items.
fn merge_lists(layers: &[&Node]) -> Vec<Node> {
    let highest_first = || layers.iter().rev().flat_map(|list| list.items());
    let top = layers.iter().flat_map(|list| list.items()).filter(|item| item.mark == Mark::Top);
    let mut merged: Vec<Node> = Vec::new();
    for item in top.chain(highest_first()) {
        if item.text().is_some() && !merged.iter().any(|existing| existing.text() == item.text()) {
            merged.push(item.clone());
        }
    }
    for item in highest_first().filter(|item| item.mark == Mark::Bottom && item.text().is_some()) {
        merged.retain(|existing| existing.text() != item.text());
        merged.push(item.clone());
    }
    merged
}

fn merge_maps(layers: &[&Node]) -> Vec<(String, Node)> {
    let entries = || layers.iter().flat_map(|map| map.entries());
    let mut merged: Vec<(String, Node)> = Vec::new();
    for (name, _) in entries() {
        if !merged.iter().any(|(existing, _)| existing == name) {
            let values: Vec<_> = entries().filter(|(other, _)| other == name).map(|(_, node)| node).collect();
            merged.extend(merge(&values).map(|node| (name.clone(), node)));
        }
    }
    merged
}
