//! A script in any language, which its `conda-script` block says how to run.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, bail};
use rattler_conda_types::Subdir;

use super::script::ScriptFile;
use super::{Start, Target};
use crate::cache::stamp::Stamp;
use crate::cache::{Home, scripts};
use crate::commands::entrypoint::Entrypoint;
use crate::config::Config;
use crate::events;
use crate::launch::Activation;
use crate::lockfile::LockFiles;
use crate::request::Request;
use crate::script::entrypoint::{CACHE, Chain, SCRIPT, Values};

pub(super) struct CondaScript<'a>(pub ScriptFile<'a>);

impl Target for CondaScript<'_> {
    fn request(&self, config: &Config, subdir: Subdir) -> Result<Request> {
        // Before anything is built. A lock may be for platforms that have no entrypoint.
        let entrypoint =
            if subdir == config.host()?.subdir { self.0.script.entrypoint(subdir)? } else { None };
        let first = entrypoint.as_ref().and_then(|(_, chain)| chain.steps().next()?.program());
        // An environment that has lost this command is linked again.
        Ok(Request { command: Some(first.unwrap_or_default().into()), ..self.0.request(config, subdir)? })
    }

    fn lock_files(&self, request: &Request) -> LockFiles<'_> {
        self.0.lock_files(request)
    }

    fn ignored_settings(&self) -> Option<(&Path, &[String])> {
        self.0.ignored_settings()
    }

    /// As under pixi: compilers and the scripts themselves find libraries by `CONDA_PREFIX`.
    fn activation(&self, asked: Activation) -> Activation {
        if asked == Activation::Packages { Activation::Full } else { asked }
    }

    fn start_in(&self, home: &Home, stamp: &Stamp) -> Result<Start> {
        let (text, chain) =
            self.0.script.entrypoint(stamp.subdir.parse()?)?.context("it has no entrypoint")?;
        let mut start = Start::default();
        let script = std::path::absolute(self.0.as_file(&mut start)?)?.into();
        let cache =
            if chain.variables().contains(&CACHE) { self.cache(home, stamp, &mut start)? } else { "".into() };
        let entrypoint = Entrypoint { text: text.into(), script, cache, arguments: Vec::new() };

        // The usual one is a single command of the environment's, which can start as a tool does.
        let own_command = chain.last.program().and_then(|name| stamp.commands.get(name));
        if let (Some(command), []) = (own_command, &chain.earlier[..])
            && let Ok(words) = chain.last.words(&Paths(&entrypoint))
        {
            let arguments = words.into_iter().skip(1).collect();
            return Ok(Start { program: Some(stamp.prefix.join(command)), arguments, ..start });
        }
        let program = std::env::current_exe().context("cannot tell where conda-exec is")?;
        Ok(Start { program: Some(program), arguments: entrypoint.into_words(), ..start })
    }
}

impl CondaScript<'_> {
    /// `${CACHE}`, which follows the script's real path, or for a pipe its content.
    fn cache(&self, home: &Home, stamp: &Stamp, start: &mut Start) -> Result<OsString> {
        let script = &self.0.script;
        let identity = match &script.real_path {
            Some(file) => fs_err::canonicalize(file)?.into_os_string().into_encoded_bytes(),
            None => script.source.clone(),
        };
        let folder = match scripts::open(home, &format!("{}|{}", stamp.subdir, identity.escape_ascii())) {
            Ok((folder, lease)) => {
                start.lease = lease;
                folder
            }
            // A read-only home still serves hits.
            Err(error) => {
                events::detail(format_args!("${{CACHE}} lasts only for this run: {}", error.root_cause()));
                start.temporary_folder()?
            }
        };
        Ok(folder.into())
    }
}

/// The values that are known before activation.
struct Paths<'a>(&'a Entrypoint);

impl Values for Paths<'_> {
    fn variable(&self, name: &str) -> Result<OsString> {
        if [SCRIPT, CACHE].contains(&name) { self.0.variable(name) } else { bail!("not yet known") }
    }

    fn output(&self, _: &Chain) -> Result<String> {
        bail!("not yet known")
    }
}
