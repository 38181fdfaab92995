//! A package's command.

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;

use super::{Call, Target};
use crate::config::channels::Channel;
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

/// What a tool's words ask for, whether they were typed or stand in a file. Paths start at the resolver's folder.
pub(super) fn request(
    resolver: Resolver,
    word: &str,
    from: Option<&str>,
    with: &[String],
    channels: Vec<Channel>,
) -> Result<Request> {
    let specs = std::iter::once(from.unwrap_or(word)).chain(with.iter().map(String::as_str));
    let specs = specs.map(|spec| Spec::parse(spec, resolver)).collect::<Result<_>>()?;
    let request = Request::for_specs(resolver.config, specs, channels)?;
    Ok(Request { command: from.is_some().then(|| word.into()), ..request })
}

impl Target for Tool<'_> {
    fn request(&self, config: &Config, _: Subdir) -> Result<Request> {
        let channels = policy::configured_channels(Resolver::new(config))?;
        let resolver = Resolver { config, folder: &self.call.folder };
        request(resolver, self.word, self.call.from.as_deref(), &self.call.with, channels)
    }

    /// A tool's digest is that of a script whose one dependency it is.
    fn lock_files(&self, request: &Request) -> LockFiles<'_> {
        let conda = request.specs.iter().take(1).map(|spec| spec.canonical.clone()).collect();
        self.call.lock_files(None, Metadata { conda, ..Metadata::default() })
    }
}
