//! Text to [`Node`]s.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use anyhow::{Result, anyhow, bail, ensure};
use saphyr_parser::{Event, Parser, ScalarStyle, StrInput};

use super::node::{Mark, Node, Origin, Value};

const MAX_DEPTH: usize = 32;
/// The limit on values beyond one per input byte, since aliases can multiply a small file.
const MAX_EXTRA_VALUES: usize = 100_000;

pub fn parse(text: &str, source: &str) -> Result<Node> {
    let mut reader = Reader {
        parser: Parser::new_from_str(text),
        lines: if text.contains("#!") { text.lines().collect() } else { Vec::new() },
        source: source.into(),
        anchors: HashMap::new(),
        values: 0,
        max_values: text.len() + MAX_EXTRA_VALUES,
    };
    let mut document = Node::new(Value::Null, source);
    while let Some(node) = reader.node(0)? {
        if !matches!(node.value, Value::Null) {
            ensure!(matches!(document.value, Value::Null), "{}: a second YAML document", node.origin);
            document = node;
        }
    }
    Ok(document)
}

struct Reader<'a> {
    parser: Parser<'a, StrInput<'a>>,
    lines: Vec<&'a str>,
    source: Arc<str>,
    /// Each anchor's node, and the number of values in it.
    anchors: HashMap<usize, (Node, usize)>,
    values: usize,
    max_values: usize,
}

impl Reader<'_> {
    fn origin(&self, line: usize) -> Origin {
        Origin { source: self.source.clone(), line: Some(line) }
    }

    /// The next value, or `None` at the end of the enclosing one.
    fn node(&mut self, depth: usize) -> Result<Option<Node>> {
        let (event, span) = loop {
            match self.parser.next_event() {
                Some(Ok((Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _))) => {}
                Some(Ok(event)) => break event,
                Some(Err(error)) => bail!("{}: {}", self.origin(error.marker().line()), error.info()),
                None => return Ok(None),
            }
        };
        let origin = self.origin(span.start.line());
        let before = self.values;
        self.values += 1;
        ensure!(
            depth <= MAX_DEPTH && self.values <= self.max_values,
            "{origin}: too many or too deeply nested values"
        );
        let mut is_quoted = matches!(event, Event::Scalar(_, style, ..) if style != ScalarStyle::Plain);
        let (value, anchor) = match event {
            Event::Scalar(text, _, anchor, _) => {
                let is_null = !is_quoted && matches!(&*text, "" | "~" | "null" | "Null" | "NULL");
                (if is_null { Value::Null } else { Value::Text(text.into_owned()) }, anchor)
            }
            Event::SequenceStart(anchor, _) => {
                let items = std::iter::from_fn(|| self.node(depth + 1).transpose());
                (Value::List(items.collect::<Result<_>>()?), anchor)
            }
            Event::MappingStart(anchor, _) => (Value::Map(self.entries(depth + 1)?), anchor),
            Event::Alias(anchor) => {
                let (node, size) =
                    self.anchors.get(&anchor).ok_or_else(|| anyhow!("{origin}: unknown alias"))?;
                self.values += size;
                is_quoted = node.is_quoted;
                (node.value.clone(), 0)
            }
            _ => return Ok(None),
        };
        let node = Node { value, is_quoted, mark: self.mark(span.start.line()), origin };
        if anchor != 0 {
            self.anchors.insert(anchor, (node.clone(), self.values - before));
        }
        Ok(Some(node))
    }

    fn entries(&mut self, depth: usize) -> Result<Vec<(String, Node)>> {
        let mut entries: Vec<(String, Node)> = Vec::new();
        let mut inherited = Vec::new();
        while let Some(key) = self.node(depth)? {
            let Some(value) = self.node(depth)? else { break };
            let name = key.text().unwrap_or_default().to_owned();
            if name == "<<" {
                inherited.extend(value.items().iter().chain([&value]).flat_map(Node::entries).cloned());
            } else {
                // A mark, and an error's line, belong to the key even when the value starts below it.
                entries.push((name, Node { mark: key.mark, origin: key.origin, ..value }));
            }
        }
        if !inherited.is_empty() {
            let mut names: HashSet<_> = entries.iter().map(|(name, _)| name.clone()).collect();
            entries.extend(inherited.into_iter().filter(|(name, _)| names.insert(name.clone())));
        }
        Ok(entries)
    }

    fn mark(&self, line: usize) -> Mark {
        let comment = self.lines.get(line.wrapping_sub(1)).and_then(|text| text.rsplit_once("#!"));
        match comment.and_then(|(_, words)| words.split_whitespace().next()) {
            Some("final") => Mark::Final,
            Some("top") => Mark::Top,
            Some("bottom") => Mark::Bottom,
            _ => Mark::None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_parses_or_fails_with_its_line() {
        let pieces = [
            "a", ": ", "- ", "\n", "  ", "[", "]", "{", "}", ",", "&x ", "*x", "#!final", "'", "---\n", "<<",
            "é",
        ];
        let mut random = fastrand::Rng::with_seed(1);
        let mut failures = 0;
        for _ in 0..5000 {
            let text: String = (0..random.usize(..14)).map(|_| random.choice(pieces).unwrap()).collect();
            if let Err(error) = parse(&text, "rc") {
                failures += 1;
                assert!(error.to_string().starts_with("rc, line "), "{text:?}: {error}");
            }
        }
        assert!((500..4500).contains(&failures), "{failures}");
    }

    #[test]
    fn a_maps_own_keys_win_over_merged_ones_and_earlier_ones_over_later() {
        let node = parse("<<: [{a: 1, b: 2}, {b: 3, c: 4}]\na: 5", "rc").unwrap();
        let entries: Vec<_> =
            node.entries().iter().map(|(key, value)| (&**key, value.text().unwrap())).collect();
        assert_eq!(entries, [("a", "5"), ("b", "2"), ("c", "4")]);
    }

    #[test]
    fn multiplying_aliases_are_refused() {
        let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{}, ", n - 1).repeat(10));
        let text = "a0: &a0 x\n".to_owned() + &(1..12).map(level).collect::<String>();
        assert!(parse(&text, "rc").err().unwrap().to_string().contains("too many"));
    }
}
