//! Packages' `Requires-Python`. uv applies only its lower bound and reports none of it, so it is read from their files.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use anyhow::Result;
use pep440_rs::VersionSpecifiers;
use rattler_conda_types::PrefixRecord;

use super::resolve::{BaseEnvironment, release_of};
use super::{Uv, install, platform};
use crate::cache::dist_info::DistInfo;
use crate::cache::stamp::Stamp;
use crate::cache::{TempDir, beneath};
use crate::plan::wheel::Wheel;
use crate::plan::{PypiPackage, record};
use crate::request::{Request, local};
use crate::{child, error, events, text};

const MAX_ARCHIVE_BYTES: usize = 64 << 20;
const MAX_METADATA_MB: u64 = 1;

/// What has been read so far, by the files' URLs.
#[derive(Default)]
pub struct Limits(BTreeMap<String, Option<VersionSpecifiers>>);

impl Limits {
    /// How many of the main packages, and of those in local folders, rule out the Python of `base`.
    pub fn refusals(
        &mut self,
        uv: &Uv,
        request: &Request,
        stamp: &Stamp,
        base: &BaseEnvironment,
        packages: &[PypiPackage],
    ) -> Result<usize> {
        let folder = |package: &PypiPackage| local::path_of(&package.url).filter(|path| path.is_dir());
        let is_main = |package: &&PypiPackage| {
            folder(package).is_some() || request.pypi.main_requirements().any(|one| one.name == package.name)
        };
        let (mains, mut wheels) = (Vec::from_iter(packages.iter().filter(is_main)), Vec::new());
        for package in &mains {
            if self.0.contains_key(package.url.as_str()) {
                continue;
            }
            let limit = match (folder(package), Wheel::parse(&record::file_name(&package.url))) {
                (Some(folder), _) => in_project(&folder),
                (_, Some(wheel)) => {
                    // A wheel that was built for one Python allows it.
                    wheels.extend((!wheel.is_for_one_python()).then_some(*package));
                    None
                }
                _ => in_source_archive(uv, package),
            };
            self.0.insert(package.url.to_string(), limit);
        }
        self.read_wheels(uv, request, stamp, base, &wheels)?;
        let limits = mains.iter().filter_map(|package| self.0.get(package.url.as_str())?.as_ref());
        Ok(limits.filter(|limit| base.python.as_ref().is_some_and(|python| !limit.contains(python))).count())
    }

    /// Has uv unpack them. They stay in its cache for the install, whichever Python that is for.
    fn read_wheels(
        &mut self,
        uv: &Uv,
        request: &Request,
        stamp: &Stamp,
        base: &BaseEnvironment,
        wheels: &[&PypiPackage],
    ) -> Result<()> {
        if wheels.is_empty() {
            return Ok(());
        }
        let work = TempDir::temporary()?;
        let lines: String = wheels.iter().map(|package| install::line(request, package)).collect();
        fs_err::write(work.path().join("requirements.txt"), &lines)?;
        let arguments =
            ["install", "--quiet", "--requirement=requirements.txt", "--no-deps", "--target=target"];
        let mut command = uv.command(request, stamp, work.path(), &arguments, &lines)?;
        command.args(base.python.as_ref().map(|python| format!("--python-version={python}")));
        platform::candidates(&base.host, base.is_foreign)?
            .last()
            .inspect(|newest| newest.apply(&mut command));
        if let Err(cause) = child::run(command, "uv") {
            // The install will meet the same failure, if it matters.
            events::detail(format_args!("cannot read Requires-Python: {cause}"));
            return error::check_interrupt();
        }
        for package in wheels {
            self.0.insert(package.url.to_string(), installed(work.path(), "target", &package.name));
        }
        Ok(())
    }
}

/// Warns if the tool has been installed with a Python that it rules out.
pub fn warn_if_ruled_out(request: &Request, stamp: &Stamp, records: &[PrefixRecord]) {
    let mut packages = records.iter().map(|record| &record.repodata_record.package_record);
    if let Some((tool, site_packages)) = request.pypi.tool.as_ref().zip(stamp.site_packages.as_ref())
        && let Some(limit) = installed(&stamp.prefix, site_packages, tool)
        && let Some(python) = packages.find(|package| package.name.as_normalized() == "python")
        && !limit.contains(&release_of(&python.version.to_string()))
    {
        events::warn(format!("{tool} asks for Python {limit}, and runs on {}", python.version));
    }
}

fn installed(prefix: &Path, site_packages: &str, name: &str) -> Option<VersionSpecifiers> {
    in_metadata(&beneath::read(prefix, DistInfo::find(prefix, site_packages, name)?.folder.join("METADATA"))?)
}

fn in_metadata(bytes: &[u8]) -> Option<VersionSpecifiers> {
    let content = text::decode(bytes);
    let mut headers = content.lines().take_while(|line| !line.is_empty());
    headers.find_map(|line| line.strip_prefix("Requires-Python:"))?.trim().parse().ok()
}

fn in_project(folder: &Path) -> Option<VersionSpecifiers> {
    let file = Some(folder.join("pyproject.toml")).filter(|file| file.is_file())?;
    let top: toml::Table = text::read_optional(&file, MAX_METADATA_MB).ok()??.parse().ok()?;
    top.get("project")?.get("requires-python")?.as_str()?.parse().ok()
}

/// From `PKG-INFO`, since uv would have to build it. `None` too where only uv can reach the file.
fn in_source_archive(uv: &Uv, package: &PypiPackage) -> Option<VersionSpecifiers> {
    package.url.path().ends_with(".tar.gz").then_some(())?;
    let download = async {
        let (mut body, mut bytes) = (uv.network.download(&package.url).await?, Vec::new());
        loop {
            let chunk = body.next_chunk().await?;
            if chunk.is_empty() || bytes.len() > MAX_ARCHIVE_BYTES {
                return anyhow::Ok(bytes);
            }
            bytes.extend_from_slice(&chunk);
        }
    };
    let source: Box<dyn Read> = match local::path_of(&package.url) {
        Some(path) => Box::new(std::fs::File::open(path).ok()?),
        None => Box::new(std::io::Cursor::new(uv.network.runtime.wait(download).ok()?)),
    };
    let mut archive =
        tar::Archive::new(flate2::read::GzDecoder::new(source).take(16 * MAX_ARCHIVE_BYTES as u64));
    let is_metadata = |path: &Path| path.ends_with("PKG-INFO") && path.components().count() == 2;
    let mut entries = archive.entries().ok()?.map_while(Result::ok);
    let entry = entries.find(|entry| entry.path().is_ok_and(|path| is_metadata(&path)))?;
    let mut bytes = Vec::new();
    entry.take(MAX_METADATA_MB << 20).read_to_end(&mut bytes).ok()?;
    in_metadata(&bytes)
}
