//! A package's command.

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;

use super::{Call, Target};
use crate::config::{Config, Resolver, policy};
use crate::lockfile::LockFiles;
use crate::request::{Request, Spec};
use crate::script::Metadata;

struct Tool<'a> {
    call: &'a Call,
    word: &'a str,
}

pub fn open(call: &Call) -> Result<Option<Box<dyn Target + '_>>> {
    let word = call.word.to_str().with_context(|| format!("`{}` is not valid UTF-8", call.word.display()))?;
    Ok(Some(Box::new(Tool { call, word })))
}

impl Target for Tool<'_> {
    fn request(&self, config: &Config, _: Subdir) -> Result<Request> {
        let (Call { from, with, .. }, resolver) = (self.call, Resolver::new(config));
        let specs =
            std::iter::once(from.as_deref().unwrap_or(self.word)).chain(with.iter().map(String::as_str));
        let specs = specs.map(|spec| Spec::parse(spec, resolver)).collect::<Result<_>>()?;
        let request = Request::for_specs(config, specs, policy::configured_channels(resolver)?)?;
        Ok(Request { command: from.is_some().then(|| self.word.into()), ..request })
    }

    /// A tool's digest is that of a script whose one dependency it is.
    fn lock_files(&self, request: &Request) -> LockFiles<'_> {
        let conda = request.specs.iter().take(1).map(|spec| spec.canonical.clone()).collect();
        self.call.lock_files(None, Metadata { conda, ..Metadata::default() })
    }
}
