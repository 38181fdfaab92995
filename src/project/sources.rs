//! Where a project would take packages from, beyond the channels that the user searches anyway.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use sha2::{Digest, Sha256};
use url::Url;

use super::{Project, ProjectEntry};
use crate::config::pypi::local_path;
use crate::config::{Config, Resolver, channels};
use crate::lockfile::sections::Sections;
use crate::lockfile::{self, Listed, Locator, PackageKind};
use crate::plan::index_file::IndexFile;
use crate::request::requirement::RequirementKind;
use crate::request::{Request, Requirement, Route, Source, ToolSpec, WithFiles, local, pep508};
use crate::secret::{self, SafeUrl, UrlKind};
use crate::vars;

/// Readable descriptions of places. Consent is stored as these same strings. Where a project adds credentials
/// or variables to a place, two more fields follow, after tabs: the form to show, and a hash of the whole.
pub type Sources = BTreeSet<String>;

const CHANNEL: &str = "the channel";
const FILE: &str = "the file";
const ARCHIVE: &str = "the package";
const PYTHON: &str = "the Python package at";
const INDEX: &str = "Python packages from the index";

pub(super) fn place(source: &str) -> &str {
    source.split('\t').next().unwrap_or(source)
}

/// An indented line for each source, with a line break in front.
pub fn list(sources: &Sources) -> String {
    let shown: BTreeSet<_> =
        sources.iter().map(|source| source.split('\t').nth(1).unwrap_or(source)).collect();
    shown.into_iter().map(|source| format!("\n    {source}")).collect()
}

pub(super) struct Found {
    pub source: String,
    /// What it was called in consent of the first format, which told fewer sources apart.
    pub former: String,
}

/// The sources of a request and its lock that are not among the user's channels.
pub fn foreign(config: &Config, request: &Request) -> Result<Sources> {
    Ok(in_request(config, request).into_iter().map(|found| found.source).collect())
}

/// All that a project and its lock name beyond the user's channels, on any platform. None of it is read.
pub fn all(config: &Config, project: &Project, sections: &Sections) -> Result<Sources> {
    Ok(in_project(config, project, sections)?.into_iter().map(|found| found.source).collect())
}

/// Like [`all`], with what the files outside the project name. Those are read, so the user has to be agreeing to them.
pub fn all_agreed(config: &Config, project: &mut Project, sections: &Sections) -> Result<Sources> {
    loop {
        let (known, found) = (project.agreed.len(), all(config, project, sections)?);
        project.agreed.extend(found.iter().filter(|source| source.starts_with(FILE)).cloned());
        if project.agreed.len() == known {
            return Ok(found);
        }
    }
}

/// All that an entry names which the user has typed for the project in `file`.
pub fn of_typed(config: &Config, file: &Path, entry: ProjectEntry) -> Result<Sources> {
    let mut project = Project { file: file.to_owned(), entries: vec![entry], ..Project::default() };
    all_agreed(config, &mut project, &Sections::default())
}

/// What needs consent before a request is made: the files and folders on this machine among a tool's requirements,
/// and all that its `with-files` say besides packages and channels.
pub(super) fn local(tool: &ToolSpec) -> Sources {
    let of_local = |requirement: &Requirement| match &requirement.kind {
        RequirementKind::Conda { .. } => None,
        RequirementKind::Archive { url, .. } => (url.scheme() == "file").then(|| of_archive(url)),
        RequirementKind::Recipe { path, .. } => {
            Some(of_recipe(&dunce::canonicalize(path).unwrap_or_else(|_| path.clone())))
        }
        RequirementKind::Pypi(pypi) => {
            Some(of_location(&local::anchored(pypi.location()?, &requirement.folder)?))
        }
    };
    tool.package().into_iter().chain(&tool.with).filter_map(of_local).chain(in_files(&tool.files)).collect()
}

fn in_files(files: &WithFiles) -> impl Iterator<Item = String> {
    let index = |written: &String| {
        let path = local_path(written, &files.folder).ok().flatten().filter(|_| !written.contains('$'));
        of_address(INDEX, &path.map_or_else(|| written.clone(), |path| path.display().to_string()))
    };
    // A value may be a secret, so only its hash is kept.
    let variable = |(name, value): &(String, String)| {
        let noun = "a value for the variable";
        format!(
            "{noun} {}{}",
            name.escape_debug(),
            additions(noun, &name.escape_debug().to_string(), UrlKind::Other, "", value)
        )
    };
    (files.outside.iter().map(|file| of_file(file)))
        .chain(files.written_indexes.iter().map(index))
        .chain(files.written_hosts.iter().map(|host| of_address("unverified connections to", host)))
        .chain(files.pip.constraints.iter().filter_map(|line| pep508::location(line)).map(of_location))
        .chain(files.variables.iter().map(variable))
}

pub(super) fn of_file(path: &Path) -> String {
    format!("{FILE} {}", path.to_string_lossy().replace(char::is_control, "\u{fffd}"))
}

pub(super) fn in_project(config: &Config, project: &Project, sections: &Sections) -> Result<Vec<Found>> {
    let (platforms, host): (BTreeSet<_>, _) = (sections.platforms().collect(), config.host()?);
    let mut all = Vec::new();
    // Skip a broken entry: it cannot run anything, and running it reports the error.
    for entry in &project.entries {
        let Ok(mut tool) = project.parse_unread(entry) else { continue };
        tool.with.iter_mut().for_each(|requirement| requirement.subdirs = None);
        all.extend(local(&tool).into_iter().map(Found::new));
        let Ok(request) = Request::new(&tool, config, &host) else { continue };
        all.extend(in_request(config, &request));
        for lock in platforms.iter().filter_map(|subdir| sections.get(&project.section(entry, *subdir))) {
            all.extend(in_request(config, &request.with_source(Source::Lock(lock))?));
        }
    }
    Ok(all)
}

fn in_request(config: &Config, request: &Request) -> Vec<Found> {
    let (locator, resolver) = (Locator::new(request), Resolver::new(config));
    let mut sources = Vec::new();
    for channel in request.all_channels() {
        if resolver.has_foreign_credentials(&channel.url) {
            sources.push(of_channel(&channel.url));
        } else if !locator.own.iter().any(|own| own.is_at(&channel.url)) {
            sources.push(of_channel(&Url::clone(&channel.url).into()));
        }
    }
    sources.extend(request.archives().map(of_archive));
    sources.extend(request.recipes().map(|recipe| of_recipe(&recipe.path)));
    let requirements = request.pypi.requirements.iter();
    sources.extend(
        requirements.map(|one| one.location().map_or_else(|| format!("{} from PyPI", one.name), of_location)),
    );

    let mut found: Vec<_> = sources.into_iter().map(Found::new).collect();
    if let Source::Lock(lock) = &request.source {
        // A lock has many packages in few folders, and each hit checks them all.
        let mut known_folders: Vec<&str> = Vec::new();
        for listed in lockfile::listed(lock) {
            let mut names = known_folders.iter().filter_map(|folder| listed.address.strip_prefix(folder));
            if listed.kind == PackageKind::Pypi {
                found.extend(of_locked_python(request, &listed));
            } else if !names.any(channels::is_plain_file_name) {
                let address = lock.absolute(listed.address);
                match channels::split_package(&address).filter(|(channel, _)| locator.is_known(channel)) {
                    Some(_) => {
                        known_folders.extend(listed.address.rfind('/').map(|end| &listed.address[..=end]))
                    }
                    None => found.extend(of_locked_archive(request, &locator, &address, &listed)),
                }
            }
        }
    }
    found
}

impl Found {
    fn new(source: String) -> Self {
        Self { former: secret::strip(place(&source), UrlKind::Other), source }
    }
}

/// `None` if the package is taken from one of the user's or the request's channels, or is one of its archives.
fn of_locked_archive(request: &Request, locator: &Locator, address: &str, listed: &Listed) -> Option<Found> {
    let moves_to_known = |channel| {
        locator.moved(channel).is_some_and(|to| locator.is_known(channels::trimmed(&to))) && listed.has_hash()
    };
    if channels::split_package(address).is_some_and(|(channel, _)| moves_to_known(channel))
        || request.archives().any(|archive| archive.as_str() == address)
    {
        return None;
    }
    let as_archive = format!(
        "{ARCHIVE} {}",
        secret::strip_value(address, channels::package_url_kind(address)).escape_debug()
    );
    // Such an address is refused before anything is fetched.
    let Ok(url) = channels::parse_package_url(address) else { return Some(Found::new(as_archive)) };
    let Some((channel, _)) = channels::split_package(url.as_str()) else {
        return Some(Found { source: of_archive(&url), former: as_archive });
    };
    let channel_url = SafeUrl::new(channels::channel_of(&url.expose()), UrlKind::Channel);
    let former = if url.as_str() == address { of_channel(&channel_url) } else { as_archive };
    let moved = locator.moved(channel).filter(|_| listed.has_hash() && !url.has_credentials());
    Some(Found { source: of_channel(&moved.map_or(channel_url, |to| Url::from(to).into())), former })
}

/// A file from an index is described by its project, since its URL changes with every release.
/// `None` if a requirement names that very file.
fn of_locked_python(request: &Request, listed: &Listed) -> Option<Found> {
    let address = listed.address.trim_start_matches("direct+");
    let url = match Url::parse(address) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => SafeUrl::from(url),
        Ok(url) if url.scheme().starts_with("git+") => {
            let mut repository = url.clone();
            repository.set_path(url.path().rsplit_once('@').map_or(url.path(), |(path, _)| path));
            repository.set_fragment(None);
            return Some(Found::new(of_plain(PYTHON, repository.as_str())));
        }
        _ => {
            return Some(Found::new(format!(
                "{PYTHON} {}",
                secret::strip_value(address, UrlKind::Other).escape_debug()
            )));
        }
    };
    if !url.has_credentials() && request.pypi.names(&url) {
        return None;
    }
    let index = match request.pypi.route(&url, listed.has_hash()) {
        Route::Index | Route::Pypi(_) => Some("PyPI".to_owned()),
        Route::AsWritten => request.pypi.index_of(&url).filter(|_| !url.has_credentials()),
    };
    let source = match index.zip(IndexFile::at(&url)) {
        Some((index, file)) if file.is_wheel() => format!("wheels of {} from {index}", file.project),
        Some((index, file)) => format!("source archives of {} from {index}, which are built", file.project),
        None => of_plain(PYTHON, url.expose().as_str()),
    };
    Some(Found { source, former: format!("Python packages from {}", url.origin().ascii_serialization()) })
}

fn of_channel(url: &SafeUrl) -> String {
    of_url(CHANNEL, channels::label(url.as_str()), url, UrlKind::Channel)
}

fn of_archive(url: &SafeUrl) -> String {
    of_url(ARCHIVE, &url.as_str().escape_debug().to_string(), url, channels::package_url_kind(url.path()))
}

fn of_url(noun: &str, place: &str, url: &SafeUrl, kind: UrlKind) -> String {
    let additions = url.has_credentials().then(|| additions(noun, url.expose().as_str(), kind, "", ""));
    format!("{noun} {place}{}", additions.unwrap_or_default())
}

fn of_recipe(path: &Path) -> String {
    format!("the recipe {}", path.to_string_lossy().escape_debug())
}

fn of_location(location: &str) -> String {
    of_address(PYTHON, location)
}

/// Variables' values are put into a location. They may be secret, so only their names are shown.
fn of_address(noun: &str, location: &str) -> String {
    if !location.contains('$') {
        return of_plain(noun, location);
    }
    let names = location.split("${").skip(1).filter_map(|rest| Some(rest.split_once('}')?.0));
    let note: String = names.map(|name| format!(", with the value of ${name}")).collect();
    let leads_to = secret::strip_value(&vars::expand(location), UrlKind::Other);
    let additions = additions(noun, location, UrlKind::Other, &note, &leads_to);
    format!("{noun} {}{additions}", secret::strip_value(location, UrlKind::Other))
}

fn of_plain(noun: &str, address: &str) -> String {
    let place = secret::strip_value(address, UrlKind::Other);
    let additions = (place != address).then(|| additions(noun, address, UrlKind::Other, "", ""));
    format!("{noun} {place}{}", additions.unwrap_or_default())
}

/// The fields that follow a place.
fn additions(noun: &str, address: &str, kind: UrlKind, note: &str, leads_to: &str) -> String {
    let hash = hex::encode(Sha256::digest(format!("{address}\n{leads_to}")));
    format!("\t{noun} {}{note}\t{hash}", secret::mask(address, kind))
}
