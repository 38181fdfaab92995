//! Editing TOML in place. `toml_edit` finds the places, but would reorder dotted keys and respell headers if it
//! also wrote the file.

use std::ops::Range;

use anyhow::{Context, Result};
use toml_edit::{Document, Item, Key, TableLike, Value};

/// TOML in any encoding that keeps ASCII, without a byte-order mark.
pub struct TomlText(pub Vec<u8>);

/// Where a file's tables and values are, in the file's order.
#[derive(Default)]
struct Layout {
    headers: Vec<Header>,
    pairs: Vec<Pair>,
}

struct Header {
    path: Vec<String>,
    span: Range<usize>,
}

/// A `key = value`.
struct Pair {
    path: Vec<String>,
    /// How many of the path's keys come from the header or the inline table around it.
    depth: usize,
    /// The start of its last key.
    key: usize,
    span: Range<usize>,
    value: Value,
}

impl TomlText {
    pub fn get(&self, path: &[&str]) -> Result<Option<Value>> {
        Ok(self.layout()?.pairs.into_iter().find(|pair| pair.path == path).map(|pair| pair.value))
    }

    /// Whether `path` is a table, however it is written.
    pub fn has_table(&self, path: &[&str]) -> Result<bool> {
        let Layout { headers, pairs } = self.layout()?;
        let is_inside = |pair: &Pair| pair.path != path || pair.value.is_inline_table();
        Ok(headers.iter().any(|header| starts_with(&header.path, path))
            || pairs.iter().any(|pair| starts_with(&pair.path, path) && is_inside(pair)))
    }

    /// Replaces a value, or adds it after its neighbours.
    pub fn set(&mut self, path: &[&str], value: &str) -> Result<()> {
        let (Layout { headers, pairs }, table) = (self.layout()?, &path[..path.len() - 1]);
        let assignment = |depth: usize| format!("{} = {value}", dotted(&path[depth..]));
        let around = |pair: &&Pair| pair.value.is_inline_table() && is_prefix(&pair.path, table);
        if let Some(old) = pairs.iter().find(|pair| pair.path == path) {
            self.replace(old.span.clone(), value);
        } else if let Some(inline) = pairs.iter().rfind(around) {
            let last = pairs.iter().rfind(|pair| is_directly_in(pair, inline)).map(|last| last.span.end);
            self.append(&inline.span, last, &assignment(inline.path.len()));
        } else if let Some(neighbour) =
            pairs.iter().rfind(|pair| starts_with(&pair.path, table) && pair.depth <= table.len())
        {
            let line = self.indent(neighbour.key) + &assignment(neighbour.depth);
            self.insert_lines(neighbour.span.end, &[&line]);
        } else if let Some(header) = headers.iter().find(|header| header.path == table) {
            self.insert_lines(header.span.end, &[&assignment(table.len())]);
        } else {
            // A new table goes after the one that is most closely related, or else at the end.
            let shared = |header: &&Header| header.path.iter().zip(table).take_while(|(a, b)| a == b).count();
            let related = headers.iter().filter(|header| shared(header) > 0).max_by_key(shared);
            let end = related.map_or(self.0.len().saturating_sub(1), |header| {
                let next = headers.iter().map(|next| next.span.start).find(|next| *next > header.span.start);
                let own = pairs.iter().filter(|pair| next.is_none_or(|next| pair.key < next));
                own.map(|pair| pair.span.end).fold(header.span.end, usize::max)
            });
            let lines = ["", &format!("[{}]", dotted(table)), &assignment(table.len())];
            self.insert_lines(end, &lines[usize::from(self.0.is_empty())..]);
        }
        Ok(())
    }

    /// Adds an item to a list, which is made if need be.
    pub fn push(&mut self, path: &[&str], item: &str) -> Result<()> {
        let Some(Value::Array(list)) = self.get(path)? else { return self.set(path, &format!("[{item}]")) };
        let last = list.iter().last().and_then(Value::span).map(|last| last.end);
        self.append(&list.span().context("a list has no place")?, last, item);
        Ok(())
    }

    /// Removes a value or a table. The comment lines above it stay, since they may head a group.
    pub fn remove(&mut self, path: &[&str]) -> Result<()> {
        loop {
            let Layout { headers, pairs } = self.layout()?;
            // The first match is never inside another.
            if let Some(pair) = pairs.iter().find(|pair| starts_with(&pair.path, path)) {
                match pairs.iter().find(|inline| is_directly_in(pair, inline)) {
                    Some(inline) => {
                        let before =
                            pairs.iter().rfind(|other| is_directly_in(other, inline) && other.key < pair.key);
                        self.remove_inline(pair, before.map(|before| before.span.end), inline.span.start);
                    }
                    None => self.remove_lines(pair.key..pair.span.end),
                }
            } else if let Some(header) = headers.iter().find(|header| starts_with(&header.path, path)) {
                self.remove_lines(header.span.clone());
            } else {
                return Ok(());
            }
        }
    }

    fn layout(&self) -> Result<Layout> {
        // A copy that the parser accepts, with every byte at the same offset.
        let mut text = String::with_capacity(self.0.len());
        for chunk in self.0.utf8_chunks() {
            text += &(chunk.valid().to_owned() + &"?".repeat(chunk.invalid().len()));
        }
        let text = text.split("\r\n").map(|part| part.replace('\r', "\n")).collect::<Vec<_>>().join("\r\n");
        let mut layout = Layout::default();
        layout.add(Document::parse(text)?.as_table(), &[], 0);
        layout.headers.sort_by_key(|header| header.span.start);
        layout.pairs.sort_by_key(|pair| pair.key);
        Ok(layout)
    }

    /// Adds an item to the list or inline table at `span`, whose last item ends at `last`.
    fn append(&mut self, span: &Range<usize>, last: Option<usize>, item: &str) {
        let close = span.end - 1;
        match last {
            None if self.0[close] == b'}' && span.len() == 2 => {
                self.replace(close..close, &format!(" {item} "))
            }
            None => self.replace(span.start + 1..span.start + 1, item),
            Some(last) if self.line_end(last) > close => self.replace(last..last, &format!(", {item}")),
            Some(last) => {
                let after = self.skip_trivia(last);
                let has_comma = self.0[after] == b',';
                if has_comma && self.line_end(after) > close {
                    return self.replace(after + 1..after + 1, &format!(" {item},"));
                }
                let line = self.indent(last) + item + if has_comma { "," } else { "" };
                self.insert_lines(if has_comma { after } else { last }, &[&line]);
                self.replace(last..last, if has_comma { "" } else { "," });
            }
        }
    }

    /// Removes a pair and one comma from the inline table that starts at `open`. The pair before ends at `before`.
    fn remove_inline(&mut self, pair: &Pair, before: Option<usize>, open: usize) {
        let separator = before.map_or(open, |end| self.skip_trivia(end));
        let (start, after) = (self.skip_trivia(separator + 1), self.skip_trivia(pair.span.end));
        if self.0[after] == b',' {
            let spaces = self.0[after + 1..].iter().take_while(|byte| **byte == b' ').count();
            self.replace(start..after + 1 + spaces, "");
        } else if before.is_some() && self.line_end(separator) > start {
            self.replace(separator..pair.span.end, "");
        } else {
            self.replace(start..pair.span.end, "");
            self.replace(separator..separator + usize::from(before.is_some()), "");
        }
    }

    /// Adds lines below the one that holds `offset`.
    fn insert_lines(&mut self, offset: usize, lines: &[&str]) {
        let newline = self.newline_at(self.line_end(offset)).or_else(|| self.newline_at(self.line_end(0)));
        let (newline, end) = (newline.unwrap_or("\n"), self.line_end(offset));
        let text = lines.join(newline);
        self.replace(end..end, &if self.0.is_empty() { text + newline } else { newline.to_owned() + &text });
    }

    fn remove_lines(&mut self, span: Range<usize>) {
        let (start, end) = (self.line_start(span.start), self.line_end(span.end));
        match self.newline_at(end) {
            Some(newline) => self.replace(start..end + newline.len(), ""),
            // The file does not end in a line end, and stays so.
            None => self.replace(self.line_end(start.saturating_sub(1)).min(start)..end, ""),
        }
    }

    fn replace(&mut self, span: Range<usize>, text: &str) {
        self.0.splice(span, text.bytes());
    }

    fn line_start(&self, offset: usize) -> usize {
        memchr::memrchr2(b'\n', b'\r', &self.0[..offset]).map_or(0, |end| end + 1)
    }

    /// Where the line end starts that is at or after `offset`.
    fn line_end(&self, offset: usize) -> usize {
        let offset =
            offset - usize::from(self.0[..offset].ends_with(b"\r") && self.0[offset..].starts_with(b"\n"));
        memchr::memchr2(b'\n', b'\r', &self.0[offset..]).map_or(self.0.len(), |length| offset + length)
    }

    fn newline_at(&self, offset: usize) -> Option<&'static str> {
        ["\r\n", "\n", "\r"].into_iter().find(|newline| self.0[offset..].starts_with(newline.as_bytes()))
    }

    fn indent(&self, offset: usize) -> String {
        let line = self.0[self.line_start(offset)..].iter();
        line.take_while(|byte| b" \t".contains(byte)).map(|byte| char::from(*byte)).collect()
    }

    /// The next byte that is neither white space nor in a comment.
    fn skip_trivia(&self, mut offset: usize) -> usize {
        loop {
            match self.0.get(offset) {
                Some(b'#') => offset = self.line_end(offset),
                Some(byte) if byte.is_ascii_whitespace() => offset += 1,
                _ => return offset,
            }
        }
    }
}

impl Layout {
    fn add(&mut self, table: &dyn TableLike, above: &[String], depth: usize) {
        for (name, item) in table.iter() {
            let path = [above, &[name.to_owned()]].concat();
            let is_dotted = item.as_table_like().is_some_and(TableLike::is_dotted);
            let tables = item.as_array_of_tables().into_iter().flatten().chain(item.as_table());
            for table in tables.filter(|_| !is_dotted) {
                let span = table.span().filter(|_| !table.is_implicit());
                self.headers.extend(span.map(|span| Header { path: path.clone(), span }));
                self.add(table, &path, path.len());
            }
            match (item, table.key(name).and_then(Key::span), item.span()) {
                _ if is_dotted => {
                    item.as_table_like().into_iter().for_each(|inner| self.add(inner, &path, depth))
                }
                (Item::Value(value), Some(key), Some(span)) => {
                    value.as_inline_table().into_iter().for_each(|inner| self.add(inner, &path, path.len()));
                    self.pairs.push(Pair { path, depth, key: key.start, span, value: value.clone() });
                }
                _ => {}
            }
        }
    }
}

fn is_directly_in(pair: &Pair, inline: &Pair) -> bool {
    inline.span.contains(&pair.key) && pair.depth == inline.path.len()
}

fn starts_with(path: &[String], start: &[&str]) -> bool {
    path.get(..start.len()).is_some_and(|own| own == start)
}

fn is_prefix(start: &[String], path: &[&str]) -> bool {
    path.get(..start.len()).is_some_and(|own| start == own)
}

fn dotted(keys: &[&str]) -> String {
    keys.iter().map(|key| Key::new(*key).to_string()).collect::<Vec<_>>().join(".")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meaning(text: &TomlText) -> toml::Table {
        let decoded = crate::text::decode(&text.0);
        decoded.parse().unwrap_or_else(|error| panic!("{error}\n{decoded}"))
    }

    fn is_subsequence(part: &[u8], whole: &[u8]) -> bool {
        let mut rest = whole.iter();
        part.iter().all(|byte| rest.any(|other| other == byte))
    }

    #[test]
    fn an_edit_changes_its_own_value_and_moves_no_other_byte() {
        let pieces: [&[u8]; 22] = [
            b"[t]",
            b"[ t . tools ] # x",
            b"[t.tools.a]",
            b"[u]",
            b"[[v]]",
            b"  a = '1' # caf\xE9",
            b"a = {}",
            b"a = { with = ['x'] }",
            b"with = [\n  'x', # why\n  'y' # last\n]",
            b"with = [\n  'x',\n]",
            b"with = []",
            b"tools.a.with = ['x',]",
            b"tools.c = '''\n'''",
            b"x.y = 1",
            b"z = 2",
            b"x.w = 3",
            b"tools = {}",
            b"tools = { c = '1', a.with = [], d = '2', a.from = 'x' }",
            b"tools = {\n  c = '1', # x\n  a = '2'\n}",
            b"t = { tools = { a = '1' } }",
            b"# remark",
            b"",
        ];
        let (mut random, mut tried) = (fastrand::Rng::with_seed(24), 0);
        for _ in 0..4000 {
            let mut original = Vec::new();
            for _ in 0..random.usize(..7) {
                let newline = random.choice([&b"\n"[..], b"\r\n", b"\n"]).unwrap();
                original.extend([random.choice(pieces).unwrap(), newline].concat());
            }
            original.truncate(if random.bool() { original.trim_ascii_end().len() } else { original.len() });
            let Ok(before) = crate::text::decode(&original).parse::<toml::Table>() else { continue };
            tried += 1;
            let shown = original.escape_ascii();
            let without = |mut all: toml::Table, name: &str| {
                let mut table = all.remove("t").and_then(|t| t.as_table().cloned()).unwrap_or_default();
                let mut tools = table.remove("tools").and_then(|t| t.as_table().cloned()).unwrap_or_default();
                (tools.remove(name), (all, table, tools))
            };

            let mut text = TomlText(original.clone());
            text.set(&["t", "tools", "b"], "'new'").unwrap();
            assert_eq!(
                without(meaning(&text), "b"),
                (Some("new".into()), without(before.clone(), "b").1),
                "{shown}"
            );
            assert!(is_subsequence(&original, &text.0), "{shown}");

            let mut text = TomlText(original.clone());
            text.remove(&["t", "tools", "a"]).unwrap();
            assert_eq!(without(meaning(&text), "a"), (None, without(before.clone(), "a").1), "{shown}");
            assert!(is_subsequence(&text.0, &original), "{shown}");

            let mut text = TomlText(original.clone());
            if text.has_table(&["t", "tools", "a"]).unwrap() {
                text.push(&["t", "tools", "a", "with"], "'new'").unwrap();
                let ((new, rest), (old, same)) = (without(meaning(&text), "a"), without(before, "a"));
                let mut list =
                    old.unwrap().get("with").and_then(|list| list.as_array().cloned()).unwrap_or_default();
                list.push("new".into());
                assert_eq!((&new.unwrap()["with"], rest), (&list.into(), same), "{shown}");
                assert!(is_subsequence(&original, &text.0), "{shown}");
            }
        }
        assert!(tried > 2000, "{tried}");
    }
}
