//! A package's command.

use anyhow::{Context, Result};
use rattler_conda_types::Subdir;

use super::{Call, Target};
use crate::config::channels::Channel;
use crate::config::{Config, Resolver, policy};
use crate::lockfile::LockFiles;
use crate::request::{Pypi, Request, UvSettings, requirement, words};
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
pub fn request(
    resolver: Resolver,
    word: &str,
    from: Option<&str>,
    with: &[String],
    channels: Vec<Channel>,
) -> Result<Request> {
    let mut pypi = Pypi::new(Vec::new(), UvSettings::default(), resolver.folder)?;
    let mut specs = words::parse([from.unwrap_or(word)], resolver, &mut pypi)?;
    pypi.tool = pypi.requirements.first().map(|text| requirement::name(text));
    specs.extend(words::parse(with.iter().map(String::as_str), resolver, &mut pypi)?);
    let request = Request::for_tool(resolver.config, specs, channels, pypi)?;
    Ok(Request { command: from.is_some().then(|| word.into()), ..request })
}

impl Target for Tool<'_> {
    fn request(&self, config: &Config, _: Subdir) -> Result<Request> {
        let channels = policy::configured_channels(Resolver::new(config))?;
        let resolver = Resolver { config, folder: &self.call.folder };
        request(resolver, self.word, self.call.from.as_deref(), &self.call.with, channels)
    }

    fn has_place_for_lock(&self) -> bool {
        self.call.lock_file.is_some()
    }

    /// A tool's digest is that of a script whose one dependency it is.
    fn lock_files(&self, request: &Request) -> LockFiles<'_> {
        let mut metadata = Metadata::default();
        match words::after_pypi(self.call.from.as_deref().unwrap_or(self.word)) {
            // As written, since the request has this checkout's paths in full.
            Some(text) => metadata.pypi.push(text.trim_end_matches("@latest").into()),
            None => metadata.conda.extend(request.specs.first().map(|spec| spec.canonical.clone())),
        }
        self.call.lock_files(None, metadata)
    }
}
