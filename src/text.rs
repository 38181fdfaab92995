//! Text: reading and writing files as people save them, and short names.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use sha2::{Digest, Sha256};

pub const UTF8_BOM: &[u8] = b"\xEF\xBB\xBF";
const MEGABYTE: u64 = 1024 * 1024;

/// Reads a whole file, unless it is over `limit_mb` megabytes.
pub fn read_limited(path: &Path, limit_mb: u64) -> Result<Vec<u8>> {
    let context = || format!("cannot read {}", path.display());
    let limit = limit_mb * MEGABYTE;
    let file = std::fs::File::open(path).with_context(context)?;
    // A pipe may report no size.
    let size = file.metadata().map_or(0, |file| file.len());
    let mut bytes = Vec::new();
    if size <= limit {
        bytes.reserve(size as usize + 1);
        file.take(limit + 1).read_to_end(&mut bytes).with_context(context)?;
    }
    let fits = size.max(bytes.len() as u64) <= limit;
    ensure!(fits, "{} is larger than the limit of {limit_mb} MB", path.display());
    Ok(bytes)
}

/// Reads and decodes a file that need not exist.
pub fn read_optional(path: &Path, limit_mb: u64) -> Result<Option<String>> {
    use std::io::ErrorKind::{IsADirectory, NotADirectory, NotFound};
    let absent = |error: &anyhow::Error| {
        let kind = error.downcast_ref().map(std::io::Error::kind);
        matches!(kind, Some(NotFound | NotADirectory | IsADirectory))
    };
    // Asking first keeps the common case, no file, from building an error and its backtrace.
    if matches!(path.try_exists(), Ok(false)) {
        return Ok(None);
    }
    match read_limited(path, limit_mb) {
        Ok(bytes) => Ok(Some(decode(&bytes))),
        Err(error) if absent(&error) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Text with `\n` line ends from UTF-8 or UTF-16, with or without a byte-order mark.
/// Bytes that are not UTF-8 are taken as Windows-1252, which keeps the ASCII of every legacy code page.
pub fn decode(bytes: &[u8]) -> String {
    let text = utf16(bytes).unwrap_or_else(|| {
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.strip_prefix(UTF8_BOM).unwrap_or(bytes).utf8_chunks() {
            text.push_str(chunk.valid());
            text.extend(chunk.invalid().iter().copied().map(windows_1252));
        }
        text
    });
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text }
}

/// Like [`decode`], without a copy for text that is clean already.
pub fn decode_owned(bytes: Vec<u8>) -> String {
    let is_clean =
        !is_utf16(&bytes) && !bytes.starts_with(UTF8_BOM) && memchr::memchr(b'\r', &bytes).is_none();
    if is_clean {
        String::from_utf8(bytes).unwrap_or_else(|error| decode(error.as_bytes()))
    } else {
        decode(&bytes)
    }
}

/// `text` in the encoding and with the line ends of `saved`.
pub fn encode_like(saved: &[u8], text: &str) -> Vec<u8> {
    let encoding = Encoding::of(saved);
    let has_crlf = memchr::memmem::find(&encoding.to_8_bit(saved), b"\r\n").is_some();
    encoding.restore(text.replace('\n', if has_crlf { "\r\n" } else { "\n" }).as_bytes())
}

/// How a file was saved, as far as an edit has to know.
#[derive(Clone, Copy)]
pub struct Encoding {
    mark: &'static [u8],
    /// Only for UTF-16.
    unit: Option<ByteOrder>,
}

type ByteOrder = fn(u16) -> [u8; 2];

impl Encoding {
    pub fn of(saved: &[u8]) -> Self {
        let (mark, unit): (&[u8], Option<ByteOrder>) = match saved {
            [0xFF, 0xFE, ..] => (b"\xFF\xFE", Some(u16::to_le_bytes)),
            [0xFE, 0xFF, ..] => (b"\xFE\xFF", Some(u16::to_be_bytes)),
            [1..=0xFF, 0, ..] => (b"", Some(u16::to_le_bytes)),
            [0, 1..=0xFF, ..] => (b"", Some(u16::to_be_bytes)),
            _ if saved.starts_with(UTF8_BOM) => (UTF8_BOM, None),
            _ => (b"", None),
        };
        Self { mark, unit }
    }

    /// The file without its byte-order mark, and with UTF-16 as UTF-8. All other bytes stay as they are.
    pub fn to_8_bit(self, saved: &[u8]) -> Vec<u8> {
        utf16(saved).map_or_else(|| saved[self.mark.len()..].to_vec(), String::into_bytes)
    }

    /// The reverse of [`to_8_bit`](Self::to_8_bit).
    pub fn restore(self, bytes: &[u8]) -> Vec<u8> {
        let wide = |unit| String::from_utf8_lossy(bytes).encode_utf16().flat_map(unit).collect();
        [self.mark.to_vec(), self.unit.map_or_else(|| bytes.to_vec(), wide)].concat()
    }
}

/// Like Latin-1, except for 0x80 to 0x9F, where Latin-1 has control characters that YAML forbids.
fn windows_1252(byte: u8) -> char {
    let replaced = "€\u{FFFD}‚ƒ„…†‡ˆ‰Š‹Œ\u{FFFD}Ž\u{FFFD}\u{FFFD}‘’“”•–—˜™š›œ\u{FFFD}žŸ";
    replaced.chars().nth(byte.wrapping_sub(0x80).into()).unwrap_or(byte.into())
}

pub fn is_utf16(bytes: &[u8]) -> bool {
    utf16(bytes.get(..2).unwrap_or_default()).is_some()
}

fn utf16(bytes: &[u8]) -> Option<String> {
    let (body, unit): (_, fn([u8; 2]) -> u16) = match bytes {
        [0xFF, 0xFE, body @ ..] => (body, u16::from_le_bytes),
        [0xFE, 0xFF, body @ ..] => (body, u16::from_be_bytes),
        [1..=0xFF, 0, ..] => (bytes, u16::from_le_bytes),
        [0, 1..=0xFF, ..] => (bytes, u16::from_be_bytes),
        _ => return None,
    };
    let units: Vec<u16> = body.as_chunks().0.iter().copied().map(unit).collect();
    Some(String::from_utf16_lossy(&units))
}

/// The first 16 hex digits of the SHA-256.
pub fn short_hash(text: &str) -> String {
    hex::encode(&Sha256::digest(text)[..8])
}

pub fn is_hex(text: &str, length: usize) -> bool {
    text.len() == length && text.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
}

/// `1 package`, `2 packages`
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// JSON with sorted keys, so that the order in which they were written does not matter.
pub fn sorted_json(value: &impl serde::Serialize) -> String {
    let mut json = serde_json::json!(value);
    json.sort_all_objects();
    json.to_string()
}

/// What names such as `jupyterlab`, `Jupyter_Lab` and `jupyter-lab` have in common.
pub fn without_separators(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| !"-_.".contains(*c)).map(|c| c.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_decodes_to_the_same_text() {
        let saved = "kanäl:\r\n  - a\r";
        let wide = |mark: &[u8], unit: fn(u16) -> [u8; 2]| {
            mark.iter().copied().chain(saved.encode_utf16().flat_map(unit)).collect::<Vec<_>>()
        };
        for bytes in [
            saved.as_bytes().to_vec(),
            [UTF8_BOM, saved.as_bytes()].concat(),
            b"kan\xE4l:\n  - a\n".to_vec(),
            wide(b"\xFF\xFE", u16::to_le_bytes),
            wide(b"\xFE\xFF", u16::to_be_bytes),
            wide(b"", u16::to_le_bytes),
            wide(b"", u16::to_be_bytes),
        ] {
            assert_eq!(decode(&bytes), "kanäl:\n  - a\n");
        }
    }

    #[test]
    fn a_legacy_byte_changes_nothing_around_it() {
        assert_eq!(
            decode(b"\xC3\xA9quipe # caf\xE9 \x80\x92\x9F\x81\xA0"),
            "équipe # café €’Ÿ\u{FFFD}\u{A0}"
        );
    }
}
