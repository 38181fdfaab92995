//! Starting uv, so that it knows the script's settings, the user's indexes, and nothing else.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use jiff::Timestamp;
use pep440_rs::Version;
use toml::Table;

use crate::cache::Environment;
use crate::cache::stamp::Stamp;
use crate::config::{cutoff, pypi};
use crate::launch::{self, Activation};
use crate::net::{Network, Revalidation};
use crate::request::Request;
use crate::{child, secret, vars};

/// The first uv that writes a `pylock.toml`.
pub const OLDEST: &str = "0.6.15";
/// The first uv in which one package can be exempt from a cutoff.
pub(super) const FIRST_WITH_PACKAGE_CUTOFFS: &str = "0.9.25";
/// The first uv that says `system-certs` for `native-tls`.
const FIRST_WITH_SYSTEM_CERTS: &str = "0.11.0";

/// Prefixes, after `UV_`, of the variables that uv inherits: those about reaching an index. The choice of
/// index comes from the request, and any other variable could change or redirect the install.
const INHERITED: [&str; 17] = [
    "API_KEY",
    "AUTH_TOKEN",
    "AZURE_",
    "CONCURRENT_",
    "CREDENTIALS_DIR",
    "GCS_",
    "GITHUB_TOKEN",
    "HTTP_",
    "INDEX_",
    "INSECURE_HOST",
    "KEYRING_PROVIDER",
    "LOCK_TIMEOUT",
    "NATIVE_TLS",
    "OFFLINE",
    "REQUEST_TIMEOUT",
    "S3_",
    "SYSTEM_CERTS",
];

pub struct Uv<'a> {
    pub program: PathBuf,
    /// Keeps a cached uv from being cleaned while we use it.
    pub _environment: Option<Environment>,
    pub cache: PathBuf,
    pub network: &'a Network,
    pub version: OnceCell<String>,
    pub is_offline: bool,
    pub revalidation: Revalidation,
    /// The user's `exclude_newer`.
    pub cutoff: Option<Timestamp>,
}

impl Uv<'_> {
    /// As `uv --version` gives it, or empty.
    pub(super) fn version(&self) -> Result<String> {
        if let Some(known) = self.version.get() {
            return Ok(known.clone());
        }
        let mut command = Command::new(&self.program);
        command.arg("--version");
        let (_, output) = child::capture(command, "uv", 1024)?;
        let line = output.lines().find_map(|line| line.strip_prefix("uv ")).unwrap_or_default();
        Ok(self.version.get_or_init(|| line.split(' ').next().unwrap_or_default().to_owned()).clone())
    }

    /// `uv pip` with these `arguments`, in a private `folder`. `requirements` are those that the request lacks.
    pub(super) fn command(
        &self,
        request: &Request,
        stamp: &Stamp,
        folder: &Path,
        arguments: &[impl AsRef<std::ffi::OsStr>],
        requirements: &str,
    ) -> Result<Command> {
        let has_token = secret::has_token_in_query(&format!("{requirements}\n{}", request.pypi.locations()));
        let python = stamp
            .commands
            .get("python")
            .context("the environment has no python to install PyPI packages for")?;
        // With a file named, uv looks for no other: neither the user's nor a project's.
        let (mut settings, is_old) =
            (settings(request)?, is_older(&self.version()?, FIRST_WITH_SYSTEM_CERTS));
        let keys = ["native-tls", "system-certs"];
        let flag = keys.map(|key| settings.remove(key)).into_iter().flatten().next_back();
        settings.extend(flag.map(|flag| (keys[usize::from(!is_old)].to_owned(), flag)));
        fs_err::write(folder.join("settings.toml"), toml::to_string(&settings)?)?;
        let mut command = Command::new(&self.program);
        command.arg("pip").args(arguments);
        command.args([
            "--config-file=settings.toml",
            "--color=never",
            "--no-progress",
            "--no-python-downloads",
        ]);
        // uv's cache has each URL that it has fetched, with any token in its query.
        let cache = if has_token { folder.join("cache") } else { self.cache.clone() };
        command.arg("--python").arg(stamp.prefix.join(python)).arg("--cache-dir").arg(cache);
        command
            .args(self.is_offline.then_some("--offline"))
            .args(request.pypi.uv.no_build.then_some("--no-build"));

        // Compilers that conda installed need their activation to build a source package.
        let mut command = launch::activate(command, stamp, Activation::Full)?;
        for (name, _) in std::env::vars_os() {
            let upper = name.to_string_lossy().to_ascii_uppercase();
            if upper
                .strip_prefix("UV_")
                .is_some_and(|rest| !INHERITED.iter().any(|prefix| rest.starts_with(prefix)))
            {
                command.env_remove(name);
            }
        }
        command
            .envs(request.pypi.indexes.variables.iter().cloned())
            .envs(self.network.clients.variables_for_uv(folder)?);
        rename_system_certs(&mut command, is_old);
        command.current_dir(folder);
        Ok(command)
    }
}

/// Leaves only the variable that this uv knows and has not deprecated.
fn rename_system_certs(command: &mut Command, is_old: bool) {
    let value_of = |name: vars::Var| -> Option<OsString> {
        let set = command.get_envs().find(|(other, _)| *other == name.0);
        set.map_or_else(|| name.get(), |(_, value)| value.map(Into::into))
    };
    let [old, new] = vars::UV_SYSTEM_CERTS;
    let value = value_of(new).or_else(|| value_of(old));
    command
        .env_remove(old.0)
        .env_remove(new.0)
        .envs(value.map(|value| (if is_old { old.0 } else { new.0 }, value)));
}

/// The script's settings above the user's, as a `uv.toml`.
fn settings(request: &Request) -> Result<Table> {
    let mut settings = Table::new();
    settings.insert("index".into(), request.pypi.uv.indexes.clone().into());
    if let Some(cutoff) = script_cutoff(request)? {
        settings.insert("exclude-newer".into(), format!("{cutoff:.0}").into());
    }
    for (key, value) in &request.pypi.indexes.settings {
        pypi::add_below(&mut settings, key, value.clone());
    }
    Ok(settings)
}

pub(super) fn script_cutoff(request: &Request) -> Result<Option<Timestamp>> {
    request.pypi.uv.exclude_newer.as_deref().map_or(Ok(None), cutoff::parse)
}

/// Returns false for a version that cannot be parsed.
pub(super) fn is_older(version: &str, than: &str) -> bool {
    matches!((version.parse::<Version>(), than.parse::<Version>()), (Ok(version), Ok(than)) if version < than)
}
