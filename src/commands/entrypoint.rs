//! Running a `conda-script` block's entrypoint.
//!
//! A run launches conda-exec itself as the tool. That way the activation scripts run once for all the
//! commands, and the variables that they set can be used in `${…}`.

use std::ffi::{OsStr, OsString};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{self, Stdio};

use anyhow::{Context, Result, anyhow, ensure};

use super::Command;
use crate::cache::scripts;
use crate::error::{self, Hint, Kind};
use crate::script::entrypoint::{CACHE, Chain, SCRIPT, Step, Values};
use crate::{events, launch, os, vars};

pub const FLAG: &str = "--internal-entrypoint";
const MAX_OUTPUT_MB: u64 = 10;

pub struct Entrypoint {
    pub text: String,
    pub script: OsString,
    /// Empty unless the text has `${CACHE}`.
    pub cache: OsString,
    pub arguments: Vec<OsString>,
}

impl Entrypoint {
    /// Parses the arguments after [`FLAG`].
    pub fn from_words(words: &[OsString]) -> Result<Self> {
        let [text, script, cache, arguments @ ..] = words else {
            return Err(Kind::Usage.error(format!("{FLAG} is for our own use")));
        };
        let (text, arguments) = (text.to_string_lossy().into_owned(), arguments.to_vec());
        Ok(Self { text, script: script.clone(), cache: cache.clone(), arguments })
    }

    pub fn into_words(self) -> Vec<OsString> {
        [vec![FLAG.into(), self.text.into(), self.script, self.cache], self.arguments].concat()
    }

    /// Returns `None` if the step expands to nothing.
    fn command(&self, step: &Step) -> Result<Option<process::Command>> {
        let words = step.words(self)?;
        let Some((name, arguments)) = words.split_first() else { return Ok(None) };
        let mut command = process::Command::new(find_program(name)?);
        command.args(arguments);
        Ok(Some(command))
    }
}

impl Command for Entrypoint {
    fn execute(&self) -> Result<i32> {
        let chain = Chain::parse(&self.text)?;
        chain.variables().into_iter().try_for_each(|name| self.variable(name).map(drop))?;

        // Without the lock, one run could start a program that another run is still compiling.
        let uses_cache = |step: &Step| step.variables().contains(&CACHE);
        let _lock = if chain.earlier.iter().any(uses_cache) && uses_cache(&chain.last) {
            let announce = || events::detail(format_args!("waiting for another run of this script"));
            scripts::lock_exclusive(Path::new(&self.cache), announce)?
        } else {
            None
        };
        for step in &chain.earlier {
            let Some(command) = self.command(step)? else { continue };
            match launch::start(command, os::spawn_and_wait)? {
                0 => error::check_interrupt()?,
                failure => return Ok(failure),
            }
        }
        let Some(mut command) = self.command(&chain.last)? else { return Ok(0) };
        command.args(&self.arguments);
        launch::start(command, os::exec)
    }
}

impl Values for Entrypoint {
    fn variable(&self, name: &str) -> Result<OsString> {
        match name {
            SCRIPT => Ok(self.script.clone()),
            CACHE => Ok(self.cache.clone()),
            _ => std::env::var_os(name)
                .with_context(|| format!("the entrypoint uses ${{{name}}}, which is not set"))
                .hint("it can use ${SCRIPT}, ${CACHE} and the variables of its environment"),
        }
    }

    fn output(&self, chain: &Chain) -> Result<String> {
        let mut output = String::new();
        for step in chain.steps() {
            let Some(command) = self.command(step)? else { continue };
            let name = Path::new(command.get_program()).file_name().unwrap_or_default().to_owned();
            output +=
                &capture(command).with_context(|| format!("`$({})` in the entrypoint", name.display()))?;
        }
        Ok(output)
    }
}

fn capture(command: process::Command) -> Result<String> {
    let mut command = os::startable(command)?;
    let (reader, writer) = std::io::pipe()?;
    command.stdin(Stdio::null()).stdout(writer);
    let limit = MAX_OUTPUT_MB << 20;
    // Read on another thread, so that the main thread can forward signals while it waits.
    let reading = std::thread::spawn(move || {
        let mut bytes = Vec::new();
        reader.take(limit + 1).read_to_end(&mut bytes).map(|_| bytes)
    });
    let status = launch::start(command, os::spawn_and_wait)?;
    let bytes = reading.join().map_err(|_| anyhow!("cannot read its output"))??;
    ensure!(bytes.len() as u64 <= limit, "it printed more than {MAX_OUTPUT_MB} MB");
    ensure!(status == 0, "it failed with exit status {status}");
    String::from_utf8(bytes).context("its output is not UTF-8")
}

/// Looks a command up as a shell does, which on Windows means trying each extension.
fn find_program(name: &OsStr) -> Result<PathBuf> {
    let is_bare = Path::new(name).parent() == Some(Path::new(""));
    let folders = if is_bare { vars::PATH.paths().unwrap_or_default() } else { vec![PathBuf::new()] };
    let mut files = vec![name.to_owned()];
    files.extend(name.to_str().into_iter().flat_map(os::command_files).map(OsString::from));
    files.dedup();
    let mut candidates = folders.iter().flat_map(|folder| files.iter().map(|file| folder.join(file)));
    match candidates.find(|path| os::command_name(path).is_some()) {
        // `cmd.exe` takes a forward slash for the start of a flag.
        Some(path) => Ok(path.components().collect()),
        None if !is_bare && Path::new(name).exists() => Ok(name.into()),
        None => {
            let error =
                Kind::NotFound.error(format!("the entrypoint's command `{}` was not found", name.display()));
            Err(if is_bare {
                error.hint("add the package that has it to the script's [dependencies]")
            } else {
                error
            })
        }
    }
}
