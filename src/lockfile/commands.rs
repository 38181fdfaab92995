//! The commands of each tool's own package, as comments at the head of a project's lock.
//!
//! They stand apart from the sections, so that they are in no key, and a call finds them in one short read.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use memchr::memmem;

use super::sections::{MAX_MB, SEPARATOR};
use crate::request::key;
use crate::{consent, text};

const PREFIX: &str = "# commands of ";
const FIRST_READ_BYTES: u64 = 4096;

/// By the tool's name in lower case. A tool with no other command than its name is left out.
pub type Commands = BTreeMap<String, Vec<String>>;

/// What precedes the first section of the lock at `file`. Empty if that cannot be used, which a run then reports.
pub fn read_head(file: &Path) -> String {
    let mut bytes = Vec::new();
    let is_usable = file.is_file() && consent::accepts_owner(file);
    if let Some(mut file) = is_usable.then(|| std::fs::File::open(file).ok()).flatten() {
        let mut more = FIRST_READ_BYTES;
        while more <= MAX_MB << 20 {
            bytes.reserve(more as usize);
            let has_read = (&mut file).take(more).read_to_end(&mut bytes).is_ok_and(|count| count > 0);
            if let Some(end) =
                memmem::find(&bytes, SEPARATOR.as_bytes()).or((!has_read).then_some(bytes.len()))
            {
                bytes.truncate(end);
                break;
            }
            more = bytes.len() as u64;
        }
    }
    text::decode_owned(bytes)
}

/// Each tool in a lock's text, with its commands. They become files' names, so odd ones are dropped.
pub fn lines(text: &str) -> impl Iterator<Item = (&str, impl Iterator<Item = &str>)> {
    let head = text.lines().take_while(|line| !line.starts_with(&SEPARATOR[1..]));
    let lines = head.filter_map(|line| line.strip_prefix(PREFIX)?.split_once(':'));
    lines.map(|(tool, commands)| {
        (tool, commands.split_ascii_whitespace().filter(|name| key::is_tool_name(name)))
    })
}

pub(super) fn parse(text: &str) -> Commands {
    lines(text).map(|(tool, commands)| (tool.to_owned(), commands.map(str::to_owned).collect())).collect()
}

pub(super) fn to_text(commands: &Commands) -> String {
    let line = |(tool, names): (&String, &Vec<String>)| format!("{PREFIX}{tool}: {}", names.join(" ")) + "\n";
    commands.iter().map(line).collect()
}
