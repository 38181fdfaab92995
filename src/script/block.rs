//! Finding `# /// type` comment blocks, by the inline script metadata specification.
//!
//! This works on bytes, so that the rest of a script can be in any encoding and stays untouched.

use std::ops::Range;

use anyhow::{Result, bail};

use crate::{conflict, text};

pub const SCRIPT: &str = "script";
pub const LOCK: &str = "conda-exec-lock";
pub const PYTHON_MARKER: &[u8] = b"# ";
const END: &[u8] = b"///";

#[derive(Debug, PartialEq)]
pub struct Block {
    /// Without the comment marks, with `\n` line ends.
    pub content: String,
    /// The number of the opening line.
    pub line: usize,
    /// From the opening line up to the closing line's line end.
    pub bytes: Range<usize>,
    /// The comment marker that starts each line, with the space after it.
    pub marker: Vec<u8>,
}

/// Whether an indented block below code counts. In Python it is an example in a docstring.
#[derive(Clone, Copy, PartialEq)]
pub enum Indented {
    Counts,
    IsExample,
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

fn opens(content: &[u8], kind: &str) -> bool {
    content.strip_prefix(b"/// ") == Some(kind.as_bytes())
}

/// A filter that drops the lines of examples. It must see all of a file's lines, in order.
pub(super) fn outside_examples(indented: Indented) -> impl FnMut(&(Line, usize)) -> bool {
    let mut is_below_code = false;
    move |(line, _)| {
        let trimmed = line.text.trim_ascii_start();
        let counts = indented == Indented::Counts || !is_below_code || trimmed.len() == line.text.len();
        is_below_code |= !trimmed.is_empty() && !trimmed.starts_with(b"#");
        counts
    }
}

/// The number and text of a line that was meant to open a script's block, and does not.
pub fn misspelled_opening(source: &[u8]) -> Option<(usize, String)> {
    for (line, number) in lines(source).zip(1..).filter(outside_examples(Indented::IsExample)) {
        let trimmed = line.text.trim_ascii_start();
        if trimmed.starts_with(b"#") && trimmed.contains(&b'/') {
            let text = text::decode(line.text);
            let comment = text.trim_start().trim_start_matches('#').split('#').next().unwrap_or_default();
            let bare: String = comment.split_whitespace().collect();
            // A draft of PEP 723 had the second.
            let kinds = [SCRIPT, "pyproject"];
            if bare.starts_with("//")
                && kinds.iter().any(|kind| bare.trim_matches(['/', ':']).eq_ignore_ascii_case(kind))
            {
                return Some((number, text));
            }
        }
    }
    None
}

fn content<'a>(line: &'a [u8], marker: &[u8]) -> Option<&'a [u8]> {
    if line == marker.trim_ascii_end() { Some(b"") } else { line.strip_prefix(marker) }
}

/// The block of this kind. Errors start with the line's number.
pub fn find(source: &[u8], marker: &[u8], kind: &str) -> Result<Option<Block>> {
    let mut found: Option<Block> = None;
    let mut remaining = lines(source).zip(1..);
    let is_opening = |line: &Line| content(line.text, marker).is_some_and(|content| opens(content, kind));
    while let Some((opening, line)) = remaining.find(|(line, _)| is_opening(line)) {
        let shown = text::decode(marker);
        if let Some(first) = found {
            bail!("line {line}: a second `{shown}/// {kind}` block; the first is on line {}", first.line);
        }
        // The last `# ///` of the comment closes it, unless another of our blocks follows at once.
        // A merge conflict within a lock is a part of it, so that a new lock can take its place.
        let in_conflict = |text| (kind == LOCK && conflict::marker(text).is_some()).then_some(text);
        let comment = remaining.clone().map_while(|(line, _)| {
            Some((content(line.text, marker).or_else(|| in_conflict(line.text))?, line))
        });
        let comment: Vec<_> =
            comment.take_while(|(content, _)| !opens(content, SCRIPT) && !opens(content, LOCK)).collect();
        let Some(closing) = comment.iter().rposition(|(content, _)| *content == END) else {
            bail!(
                "line {line}: the `{shown}/// {kind}` block is not closed: each of its lines has to be `{}` or \
                 start with `{shown}`, and the last has to be exactly `{shown}///`",
                shown.trim_end()
            );
        };
        let bytes: Vec<_> =
            comment[..closing].iter().flat_map(|(content, _)| [content, &b"\n"[..]]).collect();
        let last = &comment[closing].1;
        found = Some(Block {
            content: text::decode(&bytes.concat()),
            line,
            bytes: opening.start..last.start + last.text.len(),
            marker: marker.into(),
        });
    }
    Ok(found)
}

/// The script with `lock` as its lock block, in the comments of `metadata`, and every other byte as it was.
pub fn embed_lock(source: &[u8], metadata: Option<&Block>, lock: &str) -> Result<Vec<u8>> {
    let newline: &[u8] = match memchr::memchr2(b'\n', b'\r', source).map(|end| &source[end..]) {
        Some([b'\r', b'\n', ..]) => b"\r\n",
        Some([b'\r', ..]) => b"\r",
        _ => b"\n",
    };
    let marker = metadata.map_or(PYTHON_MARKER, |block| &block.marker);
    let commented = |line: &str| [marker, line.as_bytes()].concat().trim_ascii_end().to_vec();
    let block = format!("/// {LOCK}\n{}\n///", lock.trim_end());
    let block = &block.lines().map(commented).collect::<Vec<_>>().join(newline)[..];

    let (replaced, inserted) = match (find(source, marker, LOCK)?, metadata) {
        (Some(old), _) => (old.bytes, block.to_vec()),
        (None, Some(metadata)) => {
            (metadata.bytes.end..metadata.bytes.end, [newline, newline, block].concat())
        }
        (None, None) => {
            // A shebang and an encoding declaration work only on the first two lines.
            let header = lines(source).take(2).take_while(|line| line.text.starts_with(b"#")).last();
            let first = lines(source).next().map_or(source.len(), |line| line.start);
            match header.map(|line| line.start + line.text.len()) {
                Some(end) => (end..end, [newline, block, newline].concat()),
                None => (first..first, [block, newline, newline].concat()),
            }
        }
    };
    Ok([&source[..replaced.start], &inserted, &source[replaced.end..]].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(source: &[u8], kind: &str) -> Result<Option<Block>> {
        super::find(source, PYTHON_MARKER, kind)
    }

    fn embed_lock(source: &[u8], lock: &str) -> Result<Vec<u8>> {
        super::embed_lock(source, find(source, SCRIPT)?.as_ref(), lock)
    }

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
        lines.push(b"# ///".into());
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
