//! Making text harmless for a terminal. Names from an index, an archive or a lock may hold any character.

/// What `ui` itself writes: reset, bold, dim, yellow and cyan. None of them hides or moves text.
const OWN_STYLES: [&str; 5] = ["\x1b[0m", "\x1b[1m", "\x1b[2m", "\x1b[33m", "\x1b[36m"];

/// Control characters, and those that break a line or change the direction of text.
fn is_harmful(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Lines and tabs stay, and so do our own styles if the stream `has_colors`.
pub fn text(text: &str, has_colors: bool) -> String {
    let is_style = |at: usize| has_colors && OWN_STYLES.iter().any(|style| text[at..].starts_with(style));
    replace(text, |at, c| (!matches!(c, '\n' | '\t') && !is_style(at)).then(|| c.escape_default().collect()))
}

/// A table's cell, which has to stay on its line.
pub fn cell(text: &str) -> String {
    replace(text, |_, c| Some(c.escape_default().collect()))
}

/// The same JSON value. Its serializer has escaped the ASCII controls in strings, apart from DEL.
pub fn json(json: &str) -> String {
    replace(json, |_, c| (c > '~').then(|| format!("\\u{:04x}", u32::from(c))))
}

fn replace(text: &str, escape: impl Fn(usize, char) -> Option<String>) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (at, c) in text.char_indices() {
        match is_harmful(c).then(|| escape(at, c)).flatten() {
            Some(replacement) => escaped += &replacement,
            None => escaped.push(c),
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_our_own_styles_pass_and_only_with_colors() {
        let styled = "\x1b[1mé\x1b[0m\x1b[8m\r\u{9b}\u{202e}\n";
        assert_eq!(text(styled, true), "\x1b[1mé\x1b[0m\\u{1b}[8m\\r\\u{9b}\\u{202e}\n");
        assert!(!text(styled, false).contains('\x1b'));
        assert_eq!(cell("a\n\tb"), "a\\n\\tb");
    }

    #[test]
    fn json_keeps_every_character_and_shows_no_harmful_one() {
        let all: String = ('\0'..='\u{2100}').collect();
        let escaped = json(&serde_json::to_string(&all).unwrap());
        assert!(!escaped.contains(is_harmful));
        assert_eq!(serde_json::from_str::<String>(&escaped).unwrap(), all);
    }
}
