//! From cached environments back to the requests that they answer.

use anyhow::{Context, Result};

use crate::cache::stamp::Manifest;
use crate::cache::{Home, lookup};
use crate::commands::target::tool;
use crate::config::channels::{self, Channel};
use crate::config::{Config, Resolver, policy};
use crate::plan::{Plan, Versions};
use crate::request::{Key, Request};

/// The request that has `key` under today's settings. There is none for a lock's environment or a
/// script's, nor for one that was built with other flags.
pub fn request(config: &Config, home: &Home, key: &Key) -> Option<Request> {
    let Manifest { asked, channels, .. } = Manifest::read(&home.prefix(key))?;
    let ((word, with), resolver) = (asked.split_first()?, Resolver::new(config));
    let request = tool::request(resolver, word, None, with, labelled(resolver, &channels).ok()?).ok()?;
    (lookup::find_own(home, &request).ok()?.key() == key).then_some(request)
}

fn labelled(resolver: Resolver, labels: &[String]) -> Result<Vec<Channel>> {
    let known = [policy::configured_channels(resolver).unwrap_or_default(), resolver.mirrored()?].concat();
    let mut found = Vec::new();
    for label in labels {
        let has_label = |channel: &&Channel| {
            resolver.labels(std::slice::from_ref(channel)).is_ok_and(|own| own == [label.as_str()])
        };
        let name = known.iter().find(has_label).map_or(label.as_str(), |channel| channel.url.as_str());
        channels::extend_unique(&mut found, policy::channels(resolver, [name]).context("bad label")?);
    }
    Ok(found)
}

/// What the request's environment holds, if there is one.
pub fn versions(home: &Home, request: &Request) -> Result<Option<Versions>> {
    let read = |prefix: &std::path::Path| {
        let manifest = Manifest::read(prefix)?;
        let conda = manifest.records(prefix)?.into_iter().map(|record| record.repodata_record).collect();
        Some(Plan { conda, pypi: manifest.pypi, installer: Vec::new() }.versions())
    };
    Ok(read(&home.prefix(lookup::find_own(home, request)?.key())))
}
