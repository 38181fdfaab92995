//! Finding the `conda-script` block, which is written in any language's line comments.

use anyhow::{Result, bail};

use super::block::{self, Block, Indented, Line, lines};
use crate::text;

pub const OPENING: &str = "/// conda-script";
pub const CLOSING: &str = "/// end-conda-script";

/// The comment marker, if the line opens a block. One with a letter or digit would be code.
fn opening_marker(line: &[u8]) -> Option<&[u8]> {
    let marker = line.trim_ascii_end().strip_suffix(OPENING.as_bytes())?;
    (!marker.is_empty() && !text::decode(marker).contains(char::is_alphanumeric)).then_some(marker)
}

/// Errors start with the line's number.
pub fn find(source: &[u8], indented: Indented) -> Result<Option<Block>> {
    if memchr::memmem::find(source, OPENING.as_bytes()).is_none() {
        return Ok(None);
    }
    let counted = lines(source).zip(1..).filter(block::outside_examples(indented));
    let mut openings = counted.filter_map(|(line, number)| Some((opening_marker(line.text)?, line, number)));
    let Some((marker, opening, line)) = openings.next() else { return Ok(None) };
    if let Some((.., second)) = openings.next() {
        bail!("line {second}: a second conda-script block; the first is on line {line}");
    }

    let shown = text::decode(marker);
    let mut content = Vec::new();
    for (Line { text, start }, number) in lines(source).zip(1..).skip(line) {
        let is_blank = text.trim_ascii_end() == marker.trim_ascii_end();
        let Some(inside) = text.strip_prefix(marker).or(is_blank.then_some(b"")) else {
            bail!(
                "line {line}: the conda-script block is not closed: line {number} does not start with \
                 `{shown}`, and no `{shown}{CLOSING}` comes before it"
            );
        };
        if inside.trim_ascii_end() == CLOSING.as_bytes() {
            let (content, bytes) = (text::decode(&content), opening.start..start + text.len());
            return Ok(Some(Block { content, line, bytes, marker: marker.into() }));
        }
        content.extend(inside);
        content.push(b'\n');
    }
    bail!("line {line}: the conda-script block is not closed: its last line has to be `{shown}{CLOSING}`")
}

/// The number and text of a line that was meant to open a block, and does not.
pub fn misspelled_opening(source: &[u8]) -> Option<(usize, String)> {
    let is_near = |line: &Line| {
        let letters = line.text.iter().filter(|byte| byte.is_ascii_alphanumeric());
        let letters: Vec<_> = letters.map(u8::to_ascii_lowercase).collect();
        matches!(&letters[..], b"condascript" | b"remcondascript")
    };
    let mut counted = lines(source).zip(1..).filter(block::outside_examples(Indented::IsExample));
    let found = counted.find(|(line, _)| memchr::memmem::find(line.text, b"///").is_some() && is_near(line));
    found.map(|(line, number)| (number, text::decode(line.text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const MARKERS: [&[u8]; 9] =
        [b"# ", b"// ", b"//", b"-- ", b";; ", b"!\t", b" * ", b"\xA7 ", "⍝ ".as_bytes()];
    const BODY: [&[u8]; 6] =
        [b"", b"run()", b"#!/bin/x", b"x = '\xE4' // /// conda-script", b"/// conda-script", b"# /// other"];
    const INSIDE: [&str; 5] = ["", "a = 1", "///", "# remark", "  é = '/// end-conda-script'"];

    #[test]
    fn a_block_reads_the_same_in_any_comment_and_keeps_a_lock_in_that_comment() {
        let mut random = fastrand::Rng::with_seed(18);
        for _ in 0..3000 {
            let marker = random.choice(MARKERS).unwrap();
            let inside: Vec<_> = (0..random.usize(..5)).map(|_| random.choice(INSIDE).unwrap()).collect();
            let mut body = || (0..random.usize(..4)).map(|_| random.choice(BODY).unwrap().to_vec()).collect();
            let (mut all, below): (Vec<_>, Vec<_>) = (body(), body());
            let line = all.len() + 1;
            let commented = |text: &str| [marker, text.as_bytes()].concat().trim_ascii_end().to_vec();
            all.extend(
                [&[OPENING], &inside[..], &[CLOSING]].concat().into_iter().map(commented).chain(below),
            );
            let joined = all.join(random.choice(["\n", "\r\n", "\r"]).unwrap().as_bytes());
            let source = [if random.bool() { text::UTF8_BOM } else { b"" }, &joined].concat();

            let found = find(&source, Indented::Counts).unwrap().unwrap();
            let content: String = inside.iter().map(|text| format!("{text}\n")).collect();
            assert_eq!((&found.content, found.line), (&content, line), "{}", source.escape_ascii());

            let locked = block::embed_lock(&source, Some(&found), "a: 1\n\nb: 2\n").unwrap();
            assert_eq!(find(&locked, Indented::Counts).unwrap().as_ref(), Some(&found));
            let lock = block::find(&locked, marker, block::LOCK).unwrap().unwrap();
            assert_eq!(lock.content, "a: 1\n\nb: 2\n");
            assert_eq!([&locked[..found.bytes.end], &locked[lock.bytes.end..]].concat(), source);
        }
    }
}
