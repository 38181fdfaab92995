//! Installing exactly what was resolved or locked.

use anyhow::{Context, Result, ensure};
use url::Url;

use super::direct_url;
use super::uv::{self, Uv};
use crate::cache::TempDir;
use crate::cache::stamp::Stamp;
use crate::child;
use crate::error::Hint;
use crate::events::{ProgressUnit, Task};
use crate::plan::PypiPackage;
use crate::plan::index_file::IndexFile;
use crate::request::{Request, Route, Source};
use crate::secret::SafeUrl;

/// The first uv that does not write a URL's credentials into the package's `direct_url.json`.
const FIRST_TO_OMIT_CREDENTIALS: &str = "0.7.9";

#[derive(Clone, Copy, PartialEq)]
pub enum NetworkUse {
    Network,
    /// The network is tried only if uv's cache is not enough.
    CacheFirst,
}

pub fn install(
    uv: &Uv,
    request: &Request,
    stamp: &Stamp,
    packages: &[PypiPackage],
    network_use: NetworkUse,
) -> Result<()> {
    if packages.is_empty() {
        return Ok(());
    }
    let has_user = |url: Url| url.scheme().contains("http") && url.authority().contains('@');
    if let Some(package) = packages.iter().find(|one| has_user(with_credentials(request, &one.url))) {
        let version = uv.version()?;
        ensure!(
            !uv::is_older(&version, FIRST_TO_OMIT_CREDENTIALS),
            "the URL of {} has credentials, which uv {version} would store; that needs uv {FIRST_TO_OMIT_CREDENTIALS} or newer",
            package.name
        );
    }
    let _task = Task::start("Installing", ProgressUnit::Unknown);
    let work = TempDir::temporary()?;
    let in_index = |package: &PypiPackage| {
        let is_locked = matches!(request.source, Source::Lock(_));
        let is_routed =
            is_locked && matches!(request.pypi.route(&package.url, package.sha256.is_some()), Route::Index);
        IndexFile::at(&package.url).filter(|_| is_routed)
    };
    let index_options = index_options(uv, request, &Vec::from_iter(packages.iter().filter_map(in_index)))?;
    let line = |package: &PypiPackage| match package.sha256.as_ref().zip(in_index(package)) {
        Some((hash, file)) => format!("{}=={} --hash=sha256:{hash}\n", file.project, file.version),
        None => line(request, package),
    };
    let requirements: String = packages.iter().map(line).collect();
    fs_err::write(work.path().join("requirements.txt"), &requirements)?;
    let attempt = |network_use: NetworkUse| {
        // Copies, so that an edit in the environment cannot reach uv's cache.
        let arguments =
            ["install", "--quiet", "--requirement=requirements.txt", "--no-deps", "--link-mode=copy"];
        let mut command = uv.command(request, stamp, work.path(), &arguments, &requirements)?;
        command.args((network_use == NetworkUse::CacheFirst && !uv.is_offline).then_some("--offline"));
        command.args(&index_options);
        // uv's cache does not notice every edit in a local folder.
        let folders =
            packages.iter().filter(|package| package.url.scheme() == "file" && package.sha256.is_none());
        command.args(folders.map(|package| format!("--reinstall-package={}", package.name)));
        child::run(command, "uv")?;
        packages.iter().try_for_each(|package| direct_url::remove_credentials(stamp, &package.name))
    };
    if network_use == NetworkUse::CacheFirst && attempt(NetworkUse::CacheFirst).is_ok() {
        return Ok(());
    }
    let outcome = attempt(NetworkUse::Network).context("cannot install the PyPI dependencies");
    match &request.source {
        Source::Lock(lock) if lock.folder.is_some() => outcome.hint(
            "if a locked file is gone, `conda-exec --lock` mends the lock; if it was rebuilt, `conda-exec --upgrade TOOL` does",
        ),
        Source::Lock(_) => outcome.hint(
            "if a locked file is gone or was rebuilt, --lock writes a new lock, and --ignore-lock runs without it",
        ),
        _ => outcome,
    }
}

/// The line of a requirements file that names the package's very file.
pub(super) fn line(request: &Request, package: &PypiPackage) -> String {
    // uv would put a variable's value in its place, and a lock may name any.
    let url = with_credentials(request, &package.url).as_str().replace("${", "$%7B");
    match &package.sha256 {
        Some(hash) => format!("{} @ {url} --hash=sha256:{hash}\n", package.name),
        None if package.editable => format!("--editable {url}\n"),
        None => format!("{} @ {url}\n", package.name),
    }
}

/// What makes uv take exactly these `files` from an index.
fn index_options(uv: &Uv, request: &Request, files: &[IndexFile]) -> Result<Vec<String>> {
    if files.is_empty() {
        return Ok(Vec::new());
    }
    // Another index may have the name and not the version.
    let mut options = vec!["--index-strategy=unsafe-first-match".to_owned()];
    // A wheel's entry must not select a source archive by its hash.
    let wheels = files.iter().filter(|file| file.is_wheel() && !request.pypi.uv.no_build);
    options.extend(wheels.map(|file| format!("--only-binary={}", file.project)));
    // A mirror may give no dates.
    if request.pypi.uv.exclude_newer.is_some()
        && !uv::is_older(&uv.version()?, uv::FIRST_WITH_PACKAGE_CUTOFFS)
    {
        options.extend(files.iter().map(|file| format!("--exclude-newer-package={}=false", file.project)));
    }
    Ok(options)
}

/// A package's URL with its own credentials, or those of the requirement or source that names it directly.
fn with_credentials(request: &Request, url: &SafeUrl) -> Url {
    let (repositories, files): (Vec<_>, Vec<_>) =
        request.pypi.named_urls().partition(|written| written.scheme().starts_with("git+"));
    // Compare without the `@revision`, which resolving has replaced with a commit.
    let place = |url: &Url| {
        let path = url.path().split('@').next().unwrap_or_default();
        format!("{}:{:?}:{:?}:{path}", url.scheme(), url.host(), url.port())
    };
    match repositories.into_iter().find(|written| place(written) == place(url)) {
        Some(mut pinned) => {
            pinned.set_path(url.path());
            pinned.set_fragment(url.fragment());
            pinned
        }
        None => url.clone().completed_by(&Vec::from_iter(files.into_iter().map(SafeUrl::from))).expose(),
    }
}
