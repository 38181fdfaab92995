//! Finding `# /// type` comment blocks, by the inline script metadata specification.
//!
//! This works on bytes, so that the rest of a script can be in any encoding and stays untouched.

use std::ops::Range;

use anyhow::{Result, bail};

use crate::text;

pub const SCRIPT: &str = "script";
pub const LOCK: &str = "conda-exec-lock";
const END: &[u8] = b"# ///";

#[derive(Debug, PartialEq)]
pub struct Block {
    /// Without the comment marks, with `\n` line ends.
    pub content: String,
    /// The number of the opening line.
    pub line: usize,
    /// From the opening line up to the closing line's line end.
    pub bytes: Range<usize>,
}

pub struct Line<'a> {
    pub text: &'a [u8],
    pub start: usize,
}

pub fn lines(source: &[u8]) -> impl Iterator<Item = Line<'_>> + Clone {
    let mut start = if source.starts_with(text::UTF8_BOM) { text::UTF8_BOM.len() } else { 0 };
    std::iter::from_fn(move || {
        let rest = source.get(start..).filter(|rest| !rest.is_empty())?;
        let length = memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
        let line = Line { text: &rest[..length], start };
        start += length + if rest[length..].starts_with(b"\r\n") { 2 } else { 1 };
        Some(line)
    })
}

fn opens(line: &[u8], kind: &str) -> bool {
    line.strip_prefix(b"# /// ") == Some(kind.as_bytes())
}

/// The number and text of a line that was meant to open a script's block, and does not.
pub fn misspelled_opening(source: &[u8]) -> Option<(usize, String)> {
    let mut is_below_code = false;
    for (line, number) in lines(source).zip(1..) {
        let trimmed = line.text.trim_ascii_start();
        // Further down, an indented one is likely an example in a docstring.
        let counts = !is_below_code || trimmed.len() == line.text.len();
        if counts && trimmed.starts_with(b"#") && trimmed.contains(&b'/') {
            let text = text::decode(line.text);
            let comment = text.trim_start().trim_start_matches('#').split('#').next().unwrap_or_default();
            let bare: String = comment.split_whitespace().collect();
            if bare.starts_with("//") && bare.trim_matches(['/', ':']).eq_ignore_ascii_case(SCRIPT) {
                return Some((number, text));
            }
        }
        is_below_code |= !trimmed.is_empty() && !trimmed.starts_with(b"#");
    }
    None
}

fn content(line: &[u8]) -> Option<&[u8]> {
    if line == b"#" { Some(b"") } else { line.strip_prefix(b"# ") }
}

/// The block of this kind. Errors start with the line's number.
pub fn find(source: &[u8], kind: &str) -> Result<Option<Block>> {
    let mut found: Option<Block> = None;
    let mut remaining = lines(source).zip(1..);
    while let Some((opening, line)) = remaining.find(|(line, _)| opens(line.text, kind)) {
        if let Some(first) = found {
            bail!("line {line}: a second `# /// {kind}` block; the first is on line {}", first.line);
        }
        // The last `# ///` of the comment closes it, unless another of our blocks follows at once.
        let inside = |line: &Line| {
            content(line.text).is_some() && !opens(line.text, SCRIPT) && !opens(line.text, LOCK)
        };
        let comment: Vec<_> = remaining.clone().map(|(line, _)| line).take_while(inside).collect();
        let Some(closing) = comment.iter().rposition(|line| line.text == END) else {
            bail!(
                "line {line}: the `# /// {kind}` block is not closed: each of its lines has to be `#` or \
                 start with `# `, and the last has to be exactly `# ///`"
            );
        };
        let mut bytes = Vec::new();
        for line in &comment[..closing] {
            bytes.extend(content(line.text).unwrap_or_default());
            bytes.push(b'\n');
        }
        found = Some(Block {
            content: text::decode(&bytes),
            line,
            bytes: opening.start..comment[closing].start + END.len(),
        });
    }
    Ok(found)
}

/// The script with `lock` as its lock block, and every other byte as it was.
pub fn embed_lock(source: &[u8], lock: &str) -> Result<Vec<u8>> {
    let newline = match memchr::memchr2(b'\n', b'\r', source).map(|end| &source[end..]) {
        Some([b'\r', b'\n', ..]) => "\r\n",
        Some([b'\r', ..]) => "\r",
        _ => "\n",
    };
    let commented: String =
        lock.lines().map(|line| format!("# {line}").trim_end().to_owned() + newline).collect();
    let block = format!("# /// {LOCK}{newline}{commented}# ///");

    let (replaced, inserted) = match (find(source, LOCK)?, find(source, SCRIPT)?) {
        (Some(old), _) => (old.bytes, block),
        (None, Some(metadata)) => {
            (metadata.bytes.end..metadata.bytes.end, format!("{newline}{newline}{block}"))
        }
        (None, None) => {
            // A shebang and an encoding declaration work only on the first two lines.
            let header = lines(source).take(2).take_while(|line| line.text.starts_with(b"#")).last();
            let first = lines(source).next().map_or(source.len(), |line| line.start);
            match header.map(|line| line.start + line.text.len()) {
                Some(end) => (end..end, format!("{newline}{block}{newline}")),
                None => (first..first, format!("{block}{newline}{newline}")),
            }
        }
    };
    Ok([&source[..replaced.start], inserted.as_bytes(), &source[replaced.end..]].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    const BODY: [&[u8]; 7] =
        [b"", b"import os", b"# remark", b"x = '\xE4\xFF'", b"#!/bin/x", b" # /// script", b"# /// other"];
    const INSIDE: [&str; 6] = ["", "a = 1", "///", "/// <summary>", "/// text", "  é = '# ///'"];

    /// A script with one block in it, and that block's content and line.
    fn random_script(random: &mut fastrand::Rng) -> (Vec<u8>, String, usize) {
        let body = |random: &mut fastrand::Rng| {
            (0..random.usize(..5)).map(|_| random.choice(BODY).unwrap().to_vec()).collect::<Vec<_>>()
        };
        let mut lines = body(random);
        let line = lines.len() + 1;
        let inside: Vec<_> = (0..random.usize(..5)).map(|_| random.choice(INSIDE).unwrap()).collect();
        lines.push(b"# /// script".into());
        lines.extend(inside.iter().map(|text| format!("# {text}").trim_end().into()));
        lines.push(END.into());
        lines.extend(body(random));
        let mark = if random.bool() { text::UTF8_BOM } else { b"" };
        let joined = lines.join(random.choice(["\n", "\r\n", "\r"]).unwrap().as_bytes());
        ([mark, &joined].concat(), inside.iter().map(|text| format!("{text}\n")).collect(), line)
    }

    #[test]
    fn a_block_reads_the_same_wherever_and_however_it_is_saved() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..3000 {
            let (source, content, line) = random_script(&mut random);
            let block = find(&source, SCRIPT).unwrap().unwrap();
            assert_eq!((block.content, block.line), (content, line), "{}", source.escape_ascii());
        }
    }

    #[test]
    fn embedding_only_inserts_and_embedding_again_only_replaces() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..1000 {
            let (source, content, _) = random_script(&mut random);
            let once = embed_lock(&source, "a: 1\n\nb: 2\n").unwrap();
            let (metadata, lock) =
                (find(&once, SCRIPT).unwrap().unwrap(), find(&once, LOCK).unwrap().unwrap());
            assert_eq!((metadata.content, lock.content.as_str()), (content, "a: 1\n\nb: 2\n"));
            assert_eq!([&once[..metadata.bytes.end], &once[lock.bytes.end..]].concat(), source);
            assert_eq!(embed_lock(&once, "c: 3\n").unwrap(), embed_lock(&source, "c: 3\n").unwrap());
        }
    }

    #[test]
    fn any_mix_of_markers_gives_a_block_or_an_error_with_a_line() {
        let pieces =
            ["# /// script", "# /// conda-exec-lock", "# ///", "#", "# ", "x", "\n", "\n", "\r\n", "\r"];
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..5000 {
            let source: String = (0..random.usize(..16)).map(|_| random.choice(pieces).unwrap()).collect();
            match find(source.as_bytes(), SCRIPT) {
                Ok(Some(block)) => assert!(
                    source[block.bytes.clone()].starts_with("# /// script")
                        && source[block.bytes].ends_with("# ///")
                ),
                Ok(None) => assert!(!source.split(['\r', '\n']).any(|line| line == "# /// script")),
                Err(error) => assert!(error.to_string().starts_with("line "), "{error}"),
            }
        }
    }

    #[test]
    fn a_lock_without_metadata_goes_below_the_shebang_and_encoding() {
        let embedded = embed_lock(b"#!/bin/x\n# coding: latin-1\nrun()\n", "a\n").unwrap();
        assert_eq!(embedded, b"#!/bin/x\n# coding: latin-1\n# /// conda-exec-lock\n# a\n# ///\n\nrun()\n");
    }
}
