//! Rewriting `#!` lines that the prefix would break: too long, or with a space.
//!
//! conda and rattler write `#!/usr/bin/env perl -w`, in which Linux takes `perl -w` for one name.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use anyhow::Result;
use rattler::install::link::copy_and_replace_textual_placeholder;
use rattler_conda_types::Subdir;
use rattler_conda_types::package::{FileMode, PathsEntry};
use rattler_conda_types::prefix_record::PathType;

use super::item::{Content, Item, LinkTarget};
use crate::os;
use crate::text::short_hash;

/// The longest `#!` line that every kernel reads. rattler rewrites only longer ones.
const PORTABLE_LENGTH: usize = 127;
const MAX_LINE_BYTES: u64 = 4096;
const ENV: &str = "/usr/bin/env";

/// Whether `env` has `-S`. GNU's has since 2018; BusyBox's does not.
static ENV_SPLITS: LazyLock<bool> = LazyLock::new(|| {
    let mut probe = Command::new(ENV);
    probe.args(["-S", "/bin/sh -c :"]).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
    probe.status().is_ok_and(|status| status.success())
});

/// A script with its `#!` line rewritten.
pub struct Script {
    pub bytes: Vec<u8>,
    /// A wrapper that the `#!` line finds on PATH, if that line cannot name the interpreter.
    pub wrapper: Option<Item>,
}

/// The script with a working `#!` line; `None` if rattler's own replacement works.
pub fn rewrite(entry: &PathsEntry, package: &Path, target: &LinkTarget) -> Result<Option<Script>> {
    let is_script = |mode| mode == FileMode::Text && target.subdir.is_unix();
    let Some(placeholder) = entry.prefix_placeholder.as_ref().filter(|found| is_script(found.file_mode))
    else {
        return Ok(None);
    };
    let placeholder = placeholder.placeholder.as_str();
    let path = package.join(&entry.relative_path);
    let file = fs_err::File::open(&path)?;
    let can_be_run = os::has_execute_bit(&file.metadata()?);
    let mut first = Vec::new();
    if can_be_run {
        BufReader::new(file.take(MAX_LINE_BYTES)).read_until(b'\n', &mut first)?;
    }
    let Some(line) = str::from_utf8(&first).ok().and_then(|line| line.strip_prefix("#!")).map(str::trim)
    else {
        return Ok(None);
    };
    let placed = |text: &str| text.replace(placeholder, target.prefix);
    let is_fine = !target.prefix.contains([' ', '\t']) && placed(line).len() + 3 <= PORTABLE_LENGTH;
    if is_fine || !line.contains(placeholder) {
        return Ok(None);
    }

    // Linux hands the rest of the line over as one argument, and macOS splits it.
    let most = if target.subdir.is_osx() { usize::MAX } else { 2 };
    let words = line.splitn(most, [' ', '\t']).map(str::trim).filter(|word| !word.is_empty());
    let words: Vec<_> = words.map(placed).collect();
    let interpreter = words.first().and_then(|path| path.rsplit('/').next()).unwrap_or_default();
    let (line, wrapper) = match through_env(&words, target.subdir).filter(|_| *ENV_SPLITS) {
        Some(line) => (line, None),
        // rattler has a line that both the shell and Python read, which needs no PATH.
        None if is_python(interpreter) => return Ok(None),
        None => {
            // Perl and Ruby look for their name in the line.
            let name = format!(".{interpreter}-{}", short_hash(&words.join("\0")));
            (format!("#!{ENV} {name}"), Some(wrapper(&name, &words)))
        }
    };

    let source = fs_err::read(&path)?;
    let body = source.get(first.strip_suffix(b"\n").unwrap_or(&first).len()..).unwrap_or_default();
    let mut bytes = line.into_bytes();
    copy_and_replace_textual_placeholder(body, &mut bytes, placeholder, target.prefix, &target.subdir)?;
    Ok(Some(Script { bytes, wrapper }))
}

fn is_python(name: &str) -> bool {
    name.strip_prefix("python").is_some_and(|version| version.chars().all(|c| c.is_ascii_digit() || c == '.'))
}

/// A line for `env -S`, if the words need no escape but the one for a space, and fit.
fn through_env(words: &[String], subdir: Subdir) -> Option<String> {
    let is_plain = |word: &String| !word.contains(|c: char| c.is_control() || "\"\\$#=".contains(c));
    let quoted: Vec<_> = words.iter().map(|word| format!("\"{}\"", word.replace(' ', "\\_"))).collect();
    // macOS splits the line at spaces first, and `-S` would then read the quotes of the first word alone.
    let line = format!("#!{ENV} -S {}", quoted.join(if subdir.is_osx() { "\\_" } else { " " }));
    (words.iter().all(is_plain) && line.len() <= os::longest_shebang()).then_some(line)
}

fn wrapper(name: &str, words: &[String]) -> Item {
    let quoted: Vec<_> = words.iter().map(|word| format!("'{}'", word.replace('\'', "'\\''"))).collect();
    let bytes = format!("#!/bin/sh\nexec {} \"$@\"\n", quoted.join(" ")).into_bytes();
    Item { path: Path::new("bin").join(name), content: Content::Program { bytes, kind: PathType::HardLink } }
}
