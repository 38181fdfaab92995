//! A script from a file or a pipe. It is Python, unless it has a `conda-script` block.

use std::ffi::OsStr;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;

use super::conda_script::CondaScript;
use super::{Call, Start, Target};
use crate::config::Config;
use crate::lockfile::LockFiles;
use crate::os;
use crate::request::{Request, recipe, spec, words};
use crate::script::{Metadata, STDIN, Script};

pub(super) struct ScriptFile<'a> {
    call: &'a Call,
    pub script: Script,
}

pub fn open(call: &Call) -> Result<Option<Box<dyn Target + '_>>> {
    if !is_named_by(&call.word, call.from.as_deref()) {
        return Ok(None);
    }
    let file = ScriptFile { call, script: Script::read(Path::new(&call.word))? };
    Ok(Some(if file.script.is_python() { Box::new(file) } else { Box::new(CondaScript(file)) }))
}

impl Target for ScriptFile<'_> {
    fn request(&self, config: &Config, subdir: Subdir) -> Result<Request> {
        self.script.request(config, &self.call.with, subdir)
    }

    fn lock_files(&self, _: &Request) -> LockFiles<'_> {
        self.call.lock_files(Some(&self.script), self.script.metadata.clone().unwrap_or_default())
    }

    fn host_program(&self, is_unlocked: &dyn Fn(&LockFiles) -> bool) -> Option<PathBuf> {
        let asks_for_nothing =
            self.script.metadata.is_none() && self.call.with.is_empty() && self.call.channels.is_empty();
        (asks_for_nothing && is_unlocked(&self.call.lock_files(Some(&self.script), Metadata::default())))
            .then(|| os::find_on_path(os::SYSTEM_PYTHON))?
    }

    fn start(&self) -> Result<Start> {
        let mut start = Start::default();
        if self.call.word == STDIN {
            // As `python -`, which imports from the working folder.
            let copy = tempfile::tempfile().and_then(|mut file| {
                file.write_all(&self.script.source)?;
                file.rewind().map(|()| file)
            });
            let input = Some(copy.context("cannot make a temporary file")?);
            return Ok(Start { arguments: vec![STDIN.into()], input, ..start });
        }
        let file = self.as_file(&mut start)?.into_os_string();
        let looks_like_flag = file.as_encoded_bytes().starts_with(b"-");
        Ok(Start {
            arguments: looks_like_flag.then(|| "--".into()).into_iter().chain([file]).collect(),
            ..start
        })
    }

    fn ignored_settings(&self) -> Option<(&Path, &[String])> {
        Some((&*self.script.path, self.script.ignored_settings())).filter(|(_, keys)| !keys.is_empty())
    }
}

impl ScriptFile<'_> {
    /// A path at which a program can read it. What came from a pipe is in a private file until the run ends.
    pub fn as_file(&self, start: &mut Start) -> Result<PathBuf> {
        let word = Path::new(&self.call.word);
        if self.script.real_path.is_some() {
            return Ok(word.to_owned());
        }
        let name = word.file_name().filter(|_| word.extension().is_some()).unwrap_or("script".as_ref());
        let file = start.temporary_folder()?.join(name);
        fs_err::write(&file, &self.script.source)?;
        Ok(file)
    }
}

pub fn is_named_by(word: &OsStr, from: Option<&str>) -> bool {
    let word = word.to_string_lossy();
    from.is_none() && is_script(&word) && recipe::named_by(&word, Path::new("")).is_none()
}

fn is_script(word: &str) -> bool {
    let has_fields = word.ends_with(']') && word.contains('=');
    let is_spec = word.contains("::") || word.contains("://") || has_fields || spec::is_archive(word);
    !is_spec
        && words::after_pypi(word).is_none()
        && (word == STDIN || word.contains(['/', '\\']) || word.ends_with(".py") || word.ends_with(".pyw"))
}

#[cfg(test)]
mod tests {
    use super::is_script;

    #[test]
    fn specs_are_never_scripts() {
        for script in ["-", "a.py", "a.pyw", "./a", "bin/a", "dir\\a", "runs/n=1/a.py"] {
            assert!(is_script(script), "{script}");
        }
        for spec in ["a", "a.py@1", "c/label/dev::a.py", "./a-1-0.conda", "d/a-1-0.tar.bz2", "a[channel=c/d]"]
        {
            assert!(!is_script(spec), "{spec}");
        }
    }
}
