//! Finding one section of a project's lock without reading the others.

use std::cmp::Ordering;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use memchr::memmem;

use super::sections::{SEPARATOR, heading_id};

/// Small, since allocating fresh pages costs a hit more than extra reads do.
pub(super) const CHUNK_BYTES: usize = 8 * 1024;

/// A part of the file that grows at its end.
struct Window {
    file: File,
    bytes: Vec<u8>,
    /// The offset of `bytes` in the file.
    start: u64,
}

/// The lines of the section `id`. We write sections sorted, so this is a binary search. `None` if that does not
/// find it: the file may still have it in another order or encoding.
pub(super) fn section(file: &Path, id: (&str, &str)) -> io::Result<Option<Vec<u8>>> {
    let file = File::open(file)?;
    let (mut low, mut high) = (0, file.metadata()?.len());
    let mut window = Window { file, bytes: Vec::with_capacity(4 * CHUNK_BYTES), start: 0 };
    // If it is there, its separator starts between the two.
    while low < high {
        let middle = if high - low > 2 * CHUNK_BYTES as u64 { low.midpoint(high) } else { low };
        let Some((found, heading_bytes)) = window.heading_between(middle, high)? else {
            high = middle;
            continue;
        };
        let heading = String::from_utf8_lossy(&window.bytes[SEPARATOR.len()..heading_bytes]);
        match heading_id(&heading).map_or(Ordering::Less, |own| own.cmp(&id)) {
            Ordering::Less => low = found + 1,
            Ordering::Greater => high = middle,
            Ordering::Equal => {
                let end = window
                    .find(SEPARATOR.as_bytes(), heading_bytes)?
                    .map_or(window.bytes.len(), |end| end + 1);
                window.bytes.truncate(end);
                window.bytes.drain(..end.min(heading_bytes + 1));
                return Ok(Some(window.bytes));
            }
        }
    }
    Ok(None)
}

impl Window {
    /// Moves to the first separator that starts between the offsets. Returns its offset, and its line's length.
    fn heading_between(&mut self, from: u64, to: u64) -> io::Result<Option<(u64, usize)>> {
        if !(self.start..self.start + self.bytes.len() as u64).contains(&from) {
            self.bytes.clear();
            self.start = self.file.seek(SeekFrom::Start(from))?;
        }
        self.skip((from - self.start) as usize);
        loop {
            if let Some(found) = memmem::find(&self.bytes, SEPARATOR.as_bytes()) {
                self.skip(found);
                break;
            }
            self.skip(self.bytes.len().saturating_sub(SEPARATOR.len()));
            if self.start >= to || !self.grow()? {
                return Ok(None);
            }
        }
        let length = self.find(b"\n", 1)?.unwrap_or(self.bytes.len());
        Ok((self.start < to).then_some((self.start, length)))
    }

    /// Reads on until `needle` is at or after the index `from`.
    fn find(&mut self, needle: &[u8], mut from: usize) -> io::Result<Option<usize>> {
        loop {
            if let Some(found) = memmem::find(&self.bytes[from..], needle) {
                return Ok(Some(from + found));
            }
            from = from.max(self.bytes.len().saturating_sub(needle.len()));
            if !self.grow()? {
                return Ok(None);
            }
        }
    }

    fn skip(&mut self, count: usize) {
        self.bytes.drain(..count);
        self.start += count as u64;
    }

    fn grow(&mut self) -> io::Result<bool> {
        let filled = self.bytes.len();
        self.bytes.resize(filled + CHUNK_BYTES, 0);
        let count = self.file.read(&mut self.bytes[filled..])?;
        self.bytes.truncate(filled + count);
        Ok(count > 0)
    }
}
