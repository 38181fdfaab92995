//! What both interpreters read, and what they give back.

use std::io::Read;
use std::path::Path;

use crate::text;

pub const MAX_FILE_BYTES: u64 = 64 * 1024;

/// What interpreting a script gives, besides its variables.
pub struct Interpreted {
    /// The words of each program that it would have started.
    pub programs: Vec<Vec<String>>,
    /// Its text without the programs that are the same for every caller, if it has any.
    pub remainder: Option<String>,
}

impl Interpreted {
    /// The words may hold a caller's values, so only these are stored.
    pub fn digests(&self, prefix: &Path) -> impl Iterator<Item = String> {
        let digest =
            |words: &Vec<String>| text::short_hash(&format!("{}\0{}", prefix.display(), words.join("\0")));
        self.programs.iter().map(digest)
    }
}

/// A small, ordinary file of text.
pub fn read_text(path: &Path) -> Option<String> {
    let size = path.metadata().ok().filter(|file| file.is_file() && file.len() <= MAX_FILE_BYTES)?.len();
    let mut text = String::with_capacity(size as usize + 1);
    std::fs::File::open(path).ok()?.take(size + 1).read_to_string(&mut text).ok()?;
    (text.len() as u64 == size && !text.contains('\0')).then_some(text)
}
