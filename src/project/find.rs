//! Walking up from the working folder to the nearest project.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::{FILE, MAX_FILE_MB, PYPROJECT, Project, parse};
use crate::{consent, events, text};

/// How far into an oversized `pyproject.toml` we look for our table.
const MAX_SEARCHED_BYTES: u64 = 32 * 1024 * 1024;

pub fn find() -> Result<Option<Project>> {
    find_accepted(consent::accepts_owner_or_warns, read)
}

/// For completions, into whose line a message would be printed.
pub fn find_quietly() -> Option<Project> {
    find_accepted(consent::accepts_owner, |file| check_is_file(file).and_then(|()| reread(file)).map(Some))
        .ok()?
}

/// For asking the user about it.
pub fn find_of_any_owner() -> Result<Option<Project>> {
    find_accepted(|_| true, read)
}

/// For a command that may have nothing to do with the project, and may be needed to mend it. A broken file is an
/// error only if it can be seen to list one of `names`.
pub fn find_listing(names: &[&str]) -> Result<Option<Project>> {
    find_accepted(consent::accepts_owner_or_warns, |file| {
        read(file).or_else(|error| {
            let text =
                check_is_file(file).and_then(|()| text::read_limited(file, MAX_FILE_MB)).unwrap_or_default();
            if parse::lists_any(file, &text::decode(&text), names) {
                return Err(error);
            }
            events::warn(format!("{error:#}; running without that project"));
            Ok(Some(Project { file: file.to_owned(), ..Project::default() }))
        })
    })
}

/// The project whose file is in `folder`.
pub fn find_in(folder: &Path) -> Result<Option<Project>> {
    let files = [FILE, PYPROJECT].map(|name| folder.join(name));
    let found = files.iter().find(|file| is_project(file, 0) && consent::accepts_owner_or_warns(file));
    found.map_or(Ok(None), |file| read(file))
}

/// Reads a project's file again, without repeating its warnings. A missing file gives an empty project.
pub fn reread(file: &Path) -> Result<Project> {
    parse::quietly(file, &text::read_optional(file, MAX_FILE_MB)?.unwrap_or_default())
}

fn is_project(file: &Path, levels_up: usize) -> bool {
    exists(file, levels_up) && (file.ends_with(FILE) || has_our_table(file))
}

fn find_accepted(
    accepts: fn(&Path) -> bool,
    read: impl Fn(&Path) -> Result<Option<Project>>,
) -> Result<Option<Project>> {
    // A folder that has been deleted is in no project.
    let Ok(mut path) = std::env::current_dir() else { return Ok(None) };
    for levels_up in 0.. {
        for name in [FILE, PYPROJECT] {
            path.push(name);
            if is_project(&path, levels_up)
                && accepts(&path)
                && let Some(project) = read(&path)?
            {
                return Ok(Some(project));
            }
            path.pop();
        }
        if !path.pop() {
            break;
        }
    }
    Ok(None)
}

/// Whether anything has that name, even a broken link.
fn exists(file: &Path, levels_up: usize) -> bool {
    // After `sudo -u`, the working folder may be open to us while a folder above it is not.
    let from_here =
        || std::iter::repeat_n("..".as_ref(), levels_up).chain(file.file_name()).collect::<PathBuf>();
    match file.symlink_metadata() {
        Err(error) => {
            error.kind() == io::ErrorKind::PermissionDenied && from_here().symlink_metadata().is_ok()
        }
        Ok(_) => true,
    }
}

fn check_is_file(file: &Path) -> Result<()> {
    let found = file.metadata().with_context(|| format!("cannot read {}", file.display()))?;
    ensure!(found.is_file(), "cannot read {}: it is not a regular file", file.display());
    Ok(())
}

fn read(file: &Path) -> Result<Option<Project>> {
    check_is_file(file)?;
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
    let read = check_is_file(pyproject).and_then(|()| {
        let read = std::fs::File::open(pyproject)
            .and_then(|file| file.take(MAX_SEARCHED_BYTES).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read {}", pyproject.display()))
    });
    if let Err(error) = read {
        events::warn(format!("{error:#}; any tools that it lists are ignored"));
        return false;
    }
    if text::is_utf16(&bytes) { has_our_key(text::decode(&bytes).as_bytes()) } else { has_our_key(&bytes) }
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
