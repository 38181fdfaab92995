//! Where a project would take packages from, beyond the channels that the user searches anyway.

use std::collections::BTreeSet;

use anyhow::Result;
use url::Url;

use super::Project;
use crate::config::channels::{self, Channel};
use crate::config::{Config, Resolver, policy, settings};
use crate::lockfile::sections::Sections;
use crate::lockfile::{self, Listed};
use crate::request::pep508::PypiRequirement;
use crate::request::{LockFile, Request, Source};
use crate::secret::{self, SafeUrl, UrlKind};

/// Readable descriptions of sources. Consent is stored as these same strings.
pub type Sources = BTreeSet<String>;

/// The sources of a request and its lock that are not among the user's channels.
pub fn foreign(config: &Config, request: &Request) -> Result<Sources> {
    // If the settings forbid the user's own channels, every source is foreign.
    let own = policy::configured_channels(Resolver::new(config)).unwrap_or_default();
    let named: Vec<_> =
        request.channels.iter().chain(request.specs.iter().flat_map(|spec| &spec.channels)).collect();
    let archives: Vec<_> = request.specs.iter().filter_map(|spec| spec.archive.as_ref()).collect();

    let is_own = |channel: &Channel| own.iter().any(|own| own.all_urls().any(|url| *url == channel.url));
    let mut sources: Sources =
        named.iter().filter(|channel| !is_own(channel)).map(|channel| of_channel(&channel.url)).collect();
    sources.extend(archives.iter().map(|url| of_archive(url.as_str())));
    let recipes = request.recipes().map(|recipe| recipe.path.to_string_lossy());
    sources.extend(recipes.map(|path| format!("the recipe {}", path.escape_debug())));
    sources.extend(request.pypi.requirements.iter().map(of_requirement));

    if let Source::Lock(lock) = &request.source {
        let covered: Vec<_> = own.iter().chain(named).flat_map(Channel::all_urls).collect();
        sources.extend(of_lock(lock, &covered, &archives));
    }
    Ok(sources)
}

/// All that a project and its lock name beyond the user's channels, on any platform.
pub fn all(config: &Config, project: &Project) -> Result<Sources> {
    all_with(config, project, &Sections::read(&project.lock_file())?)
}

pub fn all_with(config: &Config, project: &Project, sections: &Sections) -> Result<Sources> {
    let host = config.host()?;
    let platforms: BTreeSet<_> = sections.platforms().collect();
    let mut all = Sources::new();
    for entry in &project.entries {
        // Skip a broken entry: it cannot run anything, and running it reports the error.
        let Ok(request) = project.tool(entry).and_then(|tool| Request::new(&tool, config, &host)) else {
            continue;
        };
        all.extend(foreign(config, &request)?);
        for lock in platforms.iter().filter_map(|subdir| sections.get(&project.section(entry, *subdir))) {
            all.extend(foreign(config, &request.with_source(Source::Lock(lock))?)?);
        }
    }
    Ok(all)
}

fn of_channel(url: &Url) -> String {
    format!("the channel {}", channels::label(url.as_str()))
}

fn of_archive(address: &str) -> String {
    format!("the package {}", strip_package(address).escape_debug())
}

fn strip_package(address: &str) -> String {
    secret::strip(address, channels::package_url_kind(address))
}

fn of_requirement(requirement: &PypiRequirement) -> String {
    match requirement.location() {
        Some(location) => format!("the Python package at {}", secret::strip(location, UrlKind::Other)),
        None => format!("{} from PyPI", requirement.name),
    }
}

/// What a lock has outside the `covered` channels and the `archives`.
fn of_lock(lock: &LockFile, covered: &[&SafeUrl], archives: &[&SafeUrl]) -> Sources {
    let mut sources = Sources::new();
    for listed in lockfile::listed(lock) {
        match listed {
            Listed::Conda(address) => {
                let address = lock.absolute(address);
                let is_covered = covered.iter().any(|channel| is_plainly_in(channel, &address))
                    || archives.iter().any(|archive| archive.as_str() == address);
                if !is_covered {
                    let channel = Url::parse(&strip_package(&address)).map(|url| channels::channel_of(&url));
                    sources.insert(match channel {
                        Ok(channel) if is_plainly_in(&channel, &address) => of_channel(&channel),
                        _ => of_archive(&address),
                    });
                }
            }
            Listed::Pypi(address) => _ = sources.insert(of_pypi_file(address)),
        }
    }
    sources
}

/// Whether `address` is `channel/subdir/file`, with nothing that could be decoded into a path outside it.
fn is_plainly_in(channel: &Url, address: &str) -> bool {
    let below = address.strip_prefix(channels::trimmed(channel)).and_then(|rest| rest.strip_prefix('/'));
    below.and_then(|path| path.split_once('/')).is_some_and(|(subdir, file)| {
        let is_plain =
            |part: &str| part.bytes().all(|c| c.is_ascii_alphanumeric() || b"._+-!=~".contains(&c));
        // `+` and `!` are in versions, and may be escaped.
        let mut parts = file.split('%');
        settings::known_subdir(subdir).is_some()
            && parts.next().is_some_and(is_plain)
            && parts.all(|part| matches!(part.get(..2), Some("2B" | "2b" | "21")) && is_plain(part))
    })
}

/// Describes a file by its server or repository, since files' URLs change with every release.
fn of_pypi_file(address: &str) -> String {
    let address = secret::strip(address, UrlKind::Other);
    match Url::parse(&address) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => {
            format!("Python packages from {}", url.origin().ascii_serialization())
        }
        Ok(url) if url.scheme().starts_with("git+") => {
            let repository = url.as_str().split(['@', '#']).next().unwrap_or_default();
            format!("the Python package at {repository}")
        }
        _ => format!("the Python package at {}", address.escape_debug()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_leads_out_of_a_channel() {
        let channel = Url::parse("https://h/forge").unwrap();
        for inside in ["noarch/a-1-0.conda", "linux-64/a-1!2+x-h_0.tar.bz2", "noarch/a-1%212%2Bx-0.conda"] {
            assert!(is_plainly_in(&channel, &format!("https://h/forge/{inside}")), "{inside}");
        }
        for outside in [
            "-evil/noarch/a-1-0.conda",
            "/label/dev/noarch/a-1-0.conda",
            "/../a-1-0.conda",
            "/noarch/../../evil/noarch/a-1-0.conda",
            "/noarch/..%2F..%2Fevil%2Fnoarch%2Fa-1-0.conda",
            "/noarch/..\\..\\evil\\a-1-0.conda",
            "/noarch/x?to=a-1-0.conda",
            "@evil/noarch/a-1-0.conda",
        ] {
            assert!(!is_plainly_in(&channel, &format!("https://h/forge{outside}")), "{outside}");
        }
    }
}
