//! Running uv: once to resolve, and once to install exactly what was resolved.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, anyhow, bail};
use rattler_conda_types::Subdir;
use url::Url;

use super::provided::{Distribution, normalize};
use super::pylock;
use crate::build::{Builder, helper};
use crate::cache::stamp::Stamp;
use crate::cache::{Environment, Scratch};
use crate::error::Hint;
use crate::launch::{self, Activation};
use crate::lock::PypiPackage;
use crate::request::{Request, Source};
use crate::script::requirement;
use crate::ui::progress::Bar;
use crate::{secret, vars};

/// These would add to a script's requirements or redirect the install, and belong to the caller's project.
const WITHHELD_VARIABLES: [&str; 9] = [
    "UV_BUILD_CONSTRAINT",
    "UV_CONSTRAINT",
    "UV_EXCLUDE",
    "UV_OVERRIDE",
    "UV_PROJECT",
    "UV_PYTHON",
    "UV_REQUIRE_HASHES",
    "UV_NO_VERIFY_HASHES",
    "UV_WORKING_DIR",
];

pub struct Uv<'a> {
    pub(super) builder: &'a Builder<'a>,
    pub(super) request: &'a Request,
    pub(super) program: PathBuf,
    /// Keeps a cached uv from being cleaned while we use it.
    pub(super) _environment: Option<Environment>,
}

/// Another platform to resolve for.
pub struct Foreign {
    pub subdir: Subdir,
    pub python: (u64, u64),
}

impl Uv<'_> {
    /// The files that satisfy the request's requirements, given what conda provides.
    pub fn resolve(
        &self,
        stamp: &Stamp,
        provided: &[Distribution],
        foreign: Option<Foreign>,
    ) -> Result<Vec<PypiPackage>> {
        let _bar = Bar::spinner("Resolving");
        let work = Scratch::temporary()?;
        let from_conda =
            |name: &str| provided.iter().find(|distribution| distribution.name == normalize(name));
        let mut constraints = String::new();
        for distribution in
            provided.iter().filter(|one| from_conda(&one.name).is_some_and(|first| std::ptr::eq(first, *one)))
        {
            let stand_in = Url::from_file_path(distribution.write_stand_in(work.path())?)
                .map_err(|()| anyhow!("bad temporary folder"))?;
            constraints += &format!("{} @ {stand_in}\n", distribution.name);
        }
        fs_err::write(work.path().join("conda.txt"), constraints)?;
        fs_err::write(work.path().join("requirements.in"), self.request.pypi.join("\n"))?;

        let mut command = self.command(stamp, "compile", work.path(), false)?;
        command.args([
            "requirements.in",
            "--constraint",
            "conda.txt",
            "--generate-hashes",
            "--output-file",
            "pylock.toml",
        ]);
        command.args((self.builder.revalidates && !self.builder.network.is_offline()).then_some("--refresh"));
        if let Some(cutoff) = self.builder.config.exclude_newer()? {
            command.arg(format!("--exclude-newer={cutoff:.0}"));
        }
        if let Some(Foreign { subdir, python: (major, minor) }) = foreign {
            command
                .arg(format!("--python-platform={}", uv_platform(subdir)?))
                .arg(format!("--python-version={major}.{minor}"));
        }
        helper::run(command, "uv").context("cannot resolve the PyPI dependencies").map_err(|error| {
            let words: Vec<_> = error
                .root_cause()
                .to_string()
                .split(|c: char| !c.is_alphanumeric() && c != '-')
                .map(str::to_owned)
                .collect();
            let involved: Vec<_> = provided
                .iter()
                .filter(|one| words.contains(&one.name))
                .map(|one| format!("{} {}", one.name, one.version))
                .collect();
            if involved.is_empty() {
                error
            } else {
                error.hint(format!(
                    "conda installs {}, which PyPI packages cannot replace",
                    involved.join(", ")
                ))
            }
        })?;

        let mut packages =
            pylock::parse(&fs_err::read_to_string(work.path().join("pylock.toml"))?, work.path())?;
        let is_stand_in = |package: &PypiPackage| {
            package
                .url
                .to_file_path()
                .is_ok_and(|path| path.parent().and_then(Path::file_name) == work.path().file_name())
        };
        packages.retain(|package| !is_stand_in(package));
        if let Some(package) = packages.iter().find(|package| from_conda(&package.name).is_some()) {
            bail!("the PyPI dependencies would replace {}, which conda installs", package.name);
        }
        Ok(packages)
    }

    /// With `prefer_cache`, the network is tried only if uv's cache is not enough.
    pub fn install(&self, stamp: &Stamp, packages: &[PypiPackage], prefer_cache: bool) -> Result<()> {
        if packages.is_empty() {
            return Ok(());
        }
        let _bar = Bar::spinner("Installing");
        let work = Scratch::temporary()?;
        let line = |package: &PypiPackage| {
            let hash =
                package.sha256.as_ref().map(|hash| format!(" --hash=sha256:{hash}")).unwrap_or_default();
            format!("{} @ {}{hash}\n", package.name, self.with_credentials(&package.url))
        };
        fs_err::write(work.path().join("requirements.txt"), packages.iter().map(line).collect::<String>())?;
        let attempt = |offline| {
            let mut command = self.command(stamp, "install", work.path(), offline)?;
            // Copies, so that an edit in the environment cannot reach uv's cache.
            command.args(["--requirement", "requirements.txt", "--no-deps", "--link-mode=copy"]);
            // uv's cache does not notice every edit in a local folder.
            let folders =
                packages.iter().filter(|package| package.url.scheme() == "file" && package.sha256.is_none());
            command.args(folders.map(|package| format!("--reinstall-package={}", package.name)));
            helper::run(command, "uv")
        };
        if prefer_cache && attempt(true).is_ok() {
            return Ok(());
        }
        let outcome = attempt(false).context("cannot install the PyPI dependencies");
        match self.request.source {
            Source::Lock(_) => outcome.hint(
                "if a locked file is gone, --lock writes a new lock, and --ignore-lock runs without it",
            ),
            _ => outcome,
        }
    }

    /// A package's URL with the credentials of the requirement that names it directly.
    fn with_credentials(&self, url: &Url) -> Url {
        let written = self
            .request
            .pypi
            .iter()
            .filter_map(|text| Url::parse(&vars::expand(requirement::location(text)?)).ok());
        let path = |url: &Url| url.path().split('@').next().unwrap_or_default().to_owned();
        let mut direct = written.filter(|written| {
            written.host() == url.host() && path(&secret::take(written.clone())) == path(url)
        });
        match direct.next() {
            Some(written) if written.scheme().starts_with("git+") => {
                let mut pinned = written;
                pinned.set_path(url.path());
                pinned
            }
            _ => secret::restore(url).unwrap_or_else(|| url.clone()),
        }
    }

    fn command(&self, stamp: &Stamp, action: &str, folder: &Path, offline: bool) -> Result<Command> {
        let python = stamp
            .commands
            .get("python")
            .context("the environment has no python to install PyPI packages for")?;
        let mut command = Command::new(&self.program);
        command
            .args(["pip", action, "--quiet", "--color=never", "--no-python-downloads", "--python"])
            .arg(stamp.prefix.join(python));
        // Ends uv's search for a project here, before it finds the caller's and takes its settings.
        fs_err::write(folder.join("pyproject.toml"), "[tool.uv.workspace]\n")?;
        command.arg("--cache-dir").arg(self.builder.home.uv_cache());
        command.args((offline || self.builder.network.is_offline()).then_some("--offline"));
        command.args(self.request.indexes.no_index.then_some("--no-index"));
        // Compilers that conda installed need their activation to build a source package.
        let mut command = launch::activate(command, stamp, Activation::Full)?;
        command
            .envs(self.request.indexes.variables.iter().cloned())
            .envs(self.builder.network.clients.variables_for_uv());
        for name in WITHHELD_VARIABLES {
            command.env_remove(name);
        }
        command.current_dir(folder);
        Ok(command)
    }
}

fn uv_platform(subdir: Subdir) -> Result<&'static str> {
    Ok(match subdir.as_str() {
        "linux-64" => "x86_64-unknown-linux-gnu",
        "linux-aarch64" => "aarch64-unknown-linux-gnu",
        "osx-64" => "x86_64-apple-darwin",
        "osx-arm64" => "aarch64-apple-darwin",
        "win-64" => "x86_64-pc-windows-msvc",
        "win-arm64" => "aarch64-pc-windows-msvc",
        "win-32" => "i686-pc-windows-msvc",
        _ => bail!("uv cannot resolve for {subdir} from another platform"),
    })
}
