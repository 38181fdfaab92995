//! A Python script, with or without a PEP 723 block.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_conda_types::Subdir;

use super::{Call, Target};
use crate::config::Config;
use crate::lockfile::LockFiles;
use crate::os;
use crate::request::{Request, spec};
use crate::script::{Metadata, Script};

struct PythonScript<'a> {
    call: &'a Call,
    script: Script,
}

pub fn open(call: &Call) -> Result<Option<Box<dyn Target + '_>>> {
    if !is_named_by(&call.word, call.from.as_deref()) {
        return Ok(None);
    }
    Ok(Some(Box::new(PythonScript { call, script: Script::read(Path::new(&call.word))? })))
}

impl Target for PythonScript<'_> {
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

    fn arguments(&self) -> Vec<OsString> {
        let looks_like_flag = self.call.word.as_encoded_bytes().starts_with(b"-");
        looks_like_flag.then(|| "--".into()).into_iter().chain([self.call.word.clone()]).collect()
    }

    fn ignored_settings(&self) -> Option<(&Path, &[String])> {
        Some((&*self.script.path, self.script.ignored_settings())).filter(|(_, keys)| !keys.is_empty())
    }
}

pub fn is_named_by(word: &OsStr, from: Option<&str>) -> bool {
    from.is_none() && is_script(&word.to_string_lossy())
}

fn is_script(word: &str) -> bool {
    let has_fields = word.ends_with(']') && word.contains('=');
    let is_spec = word.contains("::") || word.contains("://") || has_fields || spec::is_archive(word);
    !is_spec && (word.contains(['/', '\\']) || word.ends_with(".py") || word.ends_with(".pyw"))
}

#[cfg(test)]
mod tests {
    use super::is_script;

    #[test]
    fn specs_are_never_scripts() {
        for script in ["a.py", "a.pyw", "./a", "bin/a", "dir\\a", "runs/n=1/a.py"] {
            assert!(is_script(script), "{script}");
        }
        for spec in ["a", "a.py@1", "c/label/dev::a.py", "./a-1-0.conda", "d/a-1-0.tar.bz2", "a[channel=c/d]"]
        {
            assert!(!is_script(spec), "{spec}");
        }
    }
}
