//! Walking up from the working folder to the nearest project.

use std::io::Read;
use std::path::Path;

use anyhow::Result;

use super::{FILE, MAX_FILE_MB, PYPROJECT, Project, parse};
use crate::{events, os, text};

/// How far into an oversized `pyproject.toml` we look for our table.
const MAX_SEARCHED_BYTES: u64 = 32 * 1024 * 1024;

pub fn find() -> Result<Option<Project>> {
    // A folder that has been deleted is in no project.
    let Ok(mut path) = std::env::current_dir() else { return Ok(None) };
    loop {
        for name in [FILE, PYPROJECT] {
            path.push(name);
            if let Some(project) = read(&path)? {
                return Ok(Some(project));
            }
            path.pop();
        }
        if !path.pop() {
            return Ok(None);
        }
    }
}

/// Reads a project's file again, without repeating its warnings. A missing file gives an empty project.
pub fn reread(file: &Path) -> Result<Project> {
    let parsed = parse::project(file, &text::read_optional(file, MAX_FILE_MB)?.unwrap_or_default())?;
    Ok(parsed.map_or_else(|| Project { file: file.to_owned(), ..Project::default() }, |(project, _)| project))
}

fn read(file: &Path) -> Result<Option<Project>> {
    if !file.is_file() || (file.ends_with(PYPROJECT) && !has_our_table(file)) {
        return Ok(None);
    }
    if !os::is_owned_by_user_or_root(file) {
        events::warn(format!("{} belongs to another user, so it is ignored", file.display()));
        return Ok(None);
    }
    let text = text::decode_owned(text::read_limited(file, MAX_FILE_MB)?);
    let parsed = parse::project(file, &text)?;
    Ok(parsed.map(|(project, warnings)| {
        warnings.iter().for_each(events::warn);
        project
    }))
}

/// Whether the file has a `tool.conda-exec` key. Parsing would be slower, and fail on unrelated broken files.
fn has_our_table(pyproject: &Path) -> bool {
    let mut bytes = Vec::with_capacity(16 * 1024);
    let read =
        std::fs::File::open(pyproject).and_then(|file| file.take(MAX_SEARCHED_BYTES).read_to_end(&mut bytes));
    read.is_ok()
        && if text::is_utf16(&bytes) {
            has_our_key(text::decode(&bytes).as_bytes())
        } else {
            has_our_key(&bytes)
        }
}

/// Whether `conda-exec` is a key below `tool`, and not only in a dependency, a command or a comment.
fn has_our_key(toml: &[u8]) -> bool {
    const NAME: &[u8] = b"conda-exec";
    let is_mark = |byte: &&u8| !b" \t\"'".contains(byte);
    memchr::memmem::find_iter(toml, NAME).any(|start| {
        let (above, after) = (&toml[..start], &toml[start + NAME.len()..]);
        let mut lines =
            above.strip_prefix(text::UTF8_BOM).unwrap_or(above).rsplit(|byte| b"\r\n".contains(byte));
        let marks = |line: &[u8]| line.iter().filter(is_mark).copied().collect::<Vec<_>>();
        let before = lines.next().map(marks).unwrap_or_default();
        let table = lines.map(marks).find(|line| line.starts_with(b"["));
        let ends_key = after.iter().find(is_mark).is_none_or(|byte| b".]=\r\n".contains(byte));
        ends_key
            && match &before[..] {
                b"[tool." | b"[[tool." | b"tool." => true,
                b"" => table.is_some_and(|table| table.starts_with(b"[tool]")),
                inline => inline.starts_with(b"tool={"),
            }
    })
}

#[cfg(test)]
mod tests {
    use super::has_our_key;

    #[test]
    fn only_a_key_below_tool_is_a_mention() {
        for ours in [
            "[tool.conda-exec]",
            "\u{FEFF}[tool.conda-exec.tools]",
            "a = 1\r\n  [ tool . \"conda-exec\" . tools ]",
            "[tool.conda-exec\nbroken",
            "tool.conda-exec.tools.a = '1'",
            "[tool] # x\nb = 1\nconda-exec = { tools = {} }",
            "tool = { conda-exec = {} }",
        ] {
            assert!(has_our_key(ours.as_bytes()), "{ours}");
        }
        for other in [
            "dependencies = ['conda-exec']",
            "dependencies = [\n  'conda-exec',\n]",
            "# [tool.conda-exec]",
            "[tool.conda-exec-extras]",
            "[project.scripts]\nconda-exec = 'a:b'",
            "[tool.poe.tasks]\nlint = 'conda-exec ruff'",
        ] {
            assert!(!has_our_key(other.as_bytes()), "{other}");
        }
    }
}
