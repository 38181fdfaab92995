//! How a tool or script is launched, and the resources that must live as long as it runs.

use std::ffi::OsString;
use std::fs::File;
use std::io::{Seek, Write};
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, bail};

use super::entrypoint::Entrypoint;
use crate::cache::stamp::Stamp;
use crate::cache::{Home, SharedLock, TempDir, scripts};
use crate::script::entrypoint::{CACHE, Chain, SCRIPT, Values};
use crate::script::{STDIN, Script};
use crate::{events, launch, os};

#[derive(Default)]
pub struct Start {
    /// Overrides the request's command.
    pub program: Option<PathBuf>,
    /// Passed before the user's arguments.
    pub arguments: Vec<OsString>,
    /// Replaces the program's stdin.
    pub input: Option<File>,
    pub shared_lock: SharedLock,
    /// Deleted when the program ends.
    pub temporary: Vec<TempDir>,
}

impl Start {
    /// For a script in the environment that `stamp` describes.
    pub fn of_script(script: &Script, home: &Home, stamp: &Stamp) -> Result<Self> {
        let Some((text, chain)) = script.entrypoint(stamp.subdir.parse()?)? else {
            return Self::of_python(script);
        };
        let mut start = Self::default();
        let file = std::path::absolute(start.script_file(script)?)?.into();
        let cache = if chain.variables().contains(&CACHE) {
            start.script_cache(script, home, stamp)?.into()
        } else {
            "".into()
        };
        let entrypoint = Entrypoint { text: text.into(), script: file, cache, arguments: Vec::new() };

        // Most entrypoints are a single command from the environment, which can be launched directly.
        let own_command = chain.last.program().and_then(|name| stamp.commands.get(name));
        if let (Some(command), []) = (own_command, &chain.earlier[..])
            && let Ok(words) = chain.last.words(&BeforeActivation(&entrypoint))
        {
            let arguments = words.into_iter().skip(1).collect();
            return Ok(Self { program: Some(stamp.prefix.join(command)), arguments, ..start });
        }
        let program = std::env::current_exe().context("cannot tell where conda-exec is")?;
        Ok(Self { program: Some(program), arguments: entrypoint.into_words(), ..start })
    }

    pub fn of_python(script: &Script) -> Result<Self> {
        let mut start = Self::default();
        if script.is_stdin() {
            // Run it as `python -`, so that imports come from the working folder.
            let copy = tempfile::tempfile().and_then(|mut file| {
                file.write_all(&script.source)?;
                file.rewind().map(|()| file)
            });
            let input = Some(copy.context("cannot make a temporary file")?);
            return Ok(Self { arguments: vec![STDIN.into()], input, ..start });
        }
        let file = start.script_file(script)?.into_os_string();
        let looks_like_flag = file.as_encoded_bytes().starts_with(b"-");
        Ok(Self {
            arguments: looks_like_flag.then(|| "--".into()).into_iter().chain([file]).collect(),
            ..start
        })
    }

    /// A path from which a program can read the script. A piped script is copied to a temporary file.
    fn script_file(&mut self, Script { path, real_path, source, .. }: &Script) -> Result<PathBuf> {
        if real_path.is_some() {
            return Ok(path.clone());
        }
        let name = path.file_name().filter(|_| path.extension().is_some()).unwrap_or("script".as_ref());
        let file = self.temporary_folder()?.join(name);
        fs_err::write(&file, source)?;
        Ok(file)
    }

    /// The `${CACHE}` folder, keyed by the script's real path or, for a pipe, by its content.
    fn script_cache(&mut self, script: &Script, home: &Home, stamp: &Stamp) -> Result<PathBuf> {
        let identity = match &script.real_path {
            Some(file) => fs_err::canonicalize(file)?.into_os_string().into_encoded_bytes(),
            None => script.source.clone(),
        };
        match scripts::open(home, &format!("{}|{}", stamp.subdir, identity.escape_ascii())) {
            Ok((folder, shared_lock)) => {
                self.shared_lock = shared_lock;
                Ok(folder)
            }
            // A read-only home still serves hits.
            Err(error) => {
                events::detail(format_args!("${{CACHE}} lasts only for this run: {}", error.root_cause()));
                self.temporary_folder()
            }
        }
    }

    fn temporary_folder(&mut self) -> Result<PathBuf> {
        let folder = TempDir::temporary()?;
        let path = folder.path().to_owned();
        self.temporary.push(folder);
        Ok(path)
    }

    /// Execs `command`, or spawns it and waits if temporary folders must be deleted afterwards.
    pub fn launch(self, mut command: Command, environment: &SharedLock) -> Result<i32> {
        if let Some(input) = self.input {
            command = os::startable(command)?;
            command.stdin(input);
        }
        if !self.temporary.is_empty() {
            return launch::start(command, os::spawn_and_wait);
        }
        environment.keep_across_exec();
        self.shared_lock.keep_across_exec();
        launch::start(command, os::exec)
    }
}

/// Gives an entrypoint only the values that do not depend on activation.
struct BeforeActivation<'a>(&'a Entrypoint);

impl Values for BeforeActivation<'_> {
    fn variable(&self, name: &str) -> Result<OsString> {
        if [SCRIPT, CACHE].contains(&name) { self.0.variable(name) } else { bail!("not yet known") }
    }

    fn output(&self, _: &Chain) -> Result<String> {
        bail!("not yet known")
    }
}
