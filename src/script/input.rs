//! Getting a script's bytes, from a file, a pipe or stdin.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use crate::error::Hint;
use crate::request::{recipe, requirement, word};
use crate::text;

/// The word that stands for a script on stdin.
pub const STDIN: &str = "-";
/// What messages call that script.
pub const STDIN_NAME: &str = "<stdin>";
const MAX_SCRIPT_MB: u64 = 10;
/// Path prefixes of file descriptors and Windows' pipes, which may be readable only once.
const STREAMS: [&str; 4] = ["/dev/stdin", "/dev/fd/", "/proc/self/fd/", r"\\.\pipe\"];

pub struct Input {
    pub path: PathBuf,
    pub real_path: Option<PathBuf>,
    pub source: Vec<u8>,
}

pub fn read(path: &Path) -> Result<Input> {
    if path.as_os_str() == STDIN {
        let (mut source, limit) = (Vec::new(), MAX_SCRIPT_MB << 20);
        io::stdin().take(limit + 1).read_to_end(&mut source).context("cannot read a script from stdin")?;
        ensure!(source.len() as u64 <= limit, "<stdin> is larger than the limit of {MAX_SCRIPT_MB} MB");
        return Ok(Input { path: STDIN_NAME.into(), real_path: None, source });
    }
    let is_file = is_file(path)?;
    let source = text::read_limited(path, MAX_SCRIPT_MB)?;
    let real_path = if is_file && path.is_symlink() { path.canonicalize()? } else { path.to_owned() };
    Ok(Input { path: path.to_owned(), real_path: is_file.then_some(real_path), source })
}

/// Whether it is a file rather than a pipe.
fn is_file(path: &Path) -> Result<bool> {
    if STREAMS.iter().any(|start| path.as_os_str().as_encoded_bytes().starts_with(start.as_bytes())) {
        return Ok(false);
    }
    let shown = path.display();
    match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            let error = anyhow!("script {shown} does not exist");
            let could_be_package = path.components().count() == 1;
            Err(if could_be_package {
                error.hint(format!("for a package of that name, write '{shown}=*'"))
            } else {
                error
            })
        }
        Ok(file) => {
            ensure!(!file.is_dir(), "script {shown} is not a regular file");
            Ok(file.is_file())
        }
        // Reading the file will report the error.
        Err(_) => Ok(true),
    }
}

/// Whether a word on the command line names a script rather than a package or a recipe.
pub fn is_script(word: &str) -> bool {
    looks_like_script(word) && recipe::named_by(word, Path::new("")).is_none()
}

fn looks_like_script(word: &str) -> bool {
    let has_fields = word.ends_with(']') && word.contains('=');
    let is_spec = word.contains("::") || word.contains("://") || has_fields || requirement::is_archive(word);
    !is_spec
        && word::after_pypi(word).is_none()
        && (word == STDIN || word.contains(['/', '\\']) || word.ends_with(".py") || word.ends_with(".pyw"))
}

#[cfg(test)]
mod tests {
    use super::looks_like_script;

    #[test]
    fn specs_are_never_scripts() {
        for script in ["-", "a.py", "a.pyw", "./a", "bin/a", "dir\\a", "runs/n=1/a.py"] {
            assert!(looks_like_script(script), "{script}");
        }
        for spec in ["a", "a.py@1", "c/label/dev::a.py", "./a-1-0.conda", "d/a-1-0.tar.bz2", "a[channel=c/d]"]
        {
            assert!(!looks_like_script(spec), "{spec}");
        }
    }
}
