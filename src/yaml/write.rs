//! [`Node`]s as block-style YAML, laid out and quoted as libyaml does it. An environment is keyed
//! by its lock file's text, so the same lock has to give the same bytes in every release.

use super::node::{Node, Value};

#[derive(Clone, Copy, PartialEq)]
pub enum Quotes {
    /// Quote only a string that would not read back otherwise.
    Fewest,
    /// Also keep the original quotes: in a template, they decide the result's type.
    Kept,
}

pub fn write(node: &Node, quotes: Quotes) -> String {
    let mut text = String::new();
    write_node(&mut text, node, 0, quotes);
    text
}

/// Writes `node` from the middle of the current line. Later lines get `indent` spaces.
fn write_node(text: &mut String, node: &Node, indent: usize, quotes: Quotes) {
    let margin = |text: &mut String, index: usize| *text += &" ".repeat(if index == 0 { 0 } else { indent });
    match &node.value {
        Value::Null => *text += "null\n",
        // Check the syntax again: a scalar that was plain in flow style may need quotes in block style.
        Value::Text(plain) if !node.is_quoted && !plain.contains('\n') && !has_syntax(plain) => {
            text.extend([plain, "\n"])
        }
        Value::Text(string) => *text += &(scalar(string, indent, quotes) + "\n"),
        Value::List(items) if items.is_empty() => *text += "[]\n",
        Value::Map(entries) if entries.is_empty() => *text += "{}\n",
        Value::List(items) => {
            for (index, item) in items.iter().enumerate() {
                margin(text, index);
                *text += "- ";
                write_node(text, item, indent + 2, quotes);
            }
        }
        Value::Map(entries) => {
            for (index, (name, value)) in entries.iter().enumerate() {
                margin(text, index);
                *text += &if name.contains('\n') {
                    double_quoted(name)
                } else {
                    scalar(name, indent, Quotes::Fewest)
                };
                *text += ":";
                let inner = if value.items().is_empty() { indent + 2 } else { indent };
                let starts_below = !value.items().is_empty() || !value.entries().is_empty();
                *text += &if starts_below { format!("\n{:inner$}", "") } else { " ".into() };
                write_node(text, value, inner, quotes);
            }
        }
    }
}

fn scalar(text: &str, indent: usize, quotes: Quotes) -> String {
    let is_multiline = text.contains('\n');
    if text.contains(|c| c != '\n' && needs_escape(c))
        || (is_multiline && (text.ends_with(' ') || text.contains(" \n")))
    {
        double_quoted(text)
    } else if is_multiline {
        literal(text, indent)
    } else if quotes == Quotes::Kept || has_syntax(text) || is_typed(text) {
        format!("'{}'", text.replace('\'', "''"))
    } else {
        text.to_owned()
    }
}

fn needs_escape(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}' | '\u{2029}' | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}')
}

fn has_syntax(text: &str) -> bool {
    let padded = format!("{text} ");
    text.starts_with(|c| " #,[]{}&*!|>'\"%@`".contains(c))
        || ["---", "...", "- ", "? "].iter().any(|start| padded.starts_with(start))
        || text.ends_with(' ')
        || padded.contains(": ")
        || text.contains(" #")
}

/// Whether it would be read as a null, a boolean or a number.
fn is_typed(text: &str) -> bool {
    let words = ["", "~", "null", "Null", "NULL", "true", "True", "TRUE", "false", "False", "FALSE"];
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let is_integer = [("0x", 16), ("0o", 8), ("0b", 2), ("", 10)].into_iter().any(|(start, radix)| {
        unsigned
            .strip_prefix(start)
            .is_some_and(|rest| !rest.is_empty() && rest.chars().all(|c| c.is_digit(radix)))
    });
    words.contains(&text)
        || [".nan", ".NaN", ".NAN"].contains(&text)
        || [".inf", ".Inf", ".INF"].contains(&unsigned)
        || is_integer
        || text.parse().is_ok_and(f64::is_finite)
}

fn literal(text: &str, indent: usize) -> String {
    let margin = if text.starts_with([' ', '\n']) { "2" } else { "" };
    let (body, line_ends) = match text.strip_suffix('\n') {
        None => (text, "-"),
        Some(body) => (body, if body.is_empty() || body.ends_with('\n') { "+" } else { "" }),
    };
    let line = |line: &str| format!("\n{:1$}{line}", "", if line.is_empty() { 0 } else { indent });
    format!("|{margin}{line_ends}{}", body.split('\n').map(line).collect::<String>())
}

fn double_quoted(text: &str) -> String {
    let named = "\x000\x07a\x08b\tt\nn\x0Bv\x0Cf\rr\x1Be\"\"\\\\\u{85}N\u{2028}L\u{2029}P";
    let named = || named.chars().step_by(2).zip(named.chars().skip(1).step_by(2));
    let escaped = |c: char| match named().find(|(raw, _)| *raw == c) {
        Some((_, letter)) => format!("\\{letter}"),
        None if !needs_escape(c) => c.to_string(),
        None if u32::from(c) <= 0xFF => format!("\\x{:02X}", u32::from(c)),
        None => format!("\\u{:04X}", u32::from(c)),
    };
    format!("\"{}\"", text.chars().map(escaped).collect::<String>())
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;
    use serde_json::json;

    use crate::yaml::{parse, to_string};

    #[test]
    fn strings_are_spelled_as_released_lock_files_spell_them() {
        for (text, spelled) in [
            ("python >=3.9,<4.0a0", "python >=3.9,<4.0a0"),
            ("https://h/a#b=c", "https://h/a#b=c"),
            ("1.2.3", "1.2.3"),
            ("1.10", "'1.10'"),
            ("00123", "'00123'"),
            ("12e4", "'12e4'"),
            ("", "''"),
            ("MIT: it's free", "'MIT: it''s free'"),
            ("a\tb", "\"a\\tb\""),
            ("a\n\nb", "|-\n  a\n\n  b"),
        ] {
            assert_eq!(to_string(&json!({"k": text})).unwrap(), format!("k: {spelled}\n"));
        }
    }

    #[test]
    fn what_was_plain_between_brackets_or_a_key_of_two_lines_reads_back() {
        let node = parse(r#"{a: >x, b: [|y, -1], "c\nd": e}"#, "test").unwrap();
        assert_eq!(super::write(&node, super::Quotes::Fewest), "a: '>x'\nb:\n- '|y'\n- -1\n\"c\\nd\": e\n");
    }

    #[test]
    fn any_string_reads_back() {
        let pieces = [
            "a", "1", "0", "e", "x", ".", "-", "+", " ", ":", "#", "'", "\"", "\\", "\n", "\t", "\r", "é",
            "?", "[", ",", "*", "~", "null", "true", "yes", "inf", "---", "_", "\x1B", "\x01", "|", "%",
        ];
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..5000 {
            let text: String = (0..random.usize(..5)).map(|_| random.choice(pieces).unwrap()).collect();
            let value = json!({"a": [{"b": text, "c": [text, "end"], "d": []}], "e": {"f": text, "g": {}}});
            let written = to_string(&value).unwrap();
            let read = serde_json::Value::deserialize(&parse(&written, "test").unwrap()).unwrap();
            assert_eq!(read, value, "{written}");
        }
    }
}
