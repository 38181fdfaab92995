//! Getting a package into the store: extracted while it arrives, kept only if its hash is right.

use std::io::{self, BufReader, Read};

use anyhow::{Context, Result, anyhow, ensure};
use bytes::{Buf, Bytes};
use rattler_conda_types::package::{CondaArchiveType, DistArchiveType, IndexJson, PackageFile, PathsJson};
use rattler_conda_types::{Matches, PackageRecord, RepoDataRecord};
use rattler_package_streaming::{ExtractError, read, seek};
use url::Url;

use super::Builder;
use super::net::Body;
use crate::cache::Scratch;
use crate::cache::store::{self, Stored};
use crate::config::channels::{self, Resolver};
use crate::error::{self, Hint, Kind};
use crate::lock::record_from_url;
use crate::request::Spec;
use crate::ui::{self, progress::Bar};

const READ_BUFFER_BYTES: usize = 256 * 1024;

pub struct Fetched {
    pub stored: Stored,
    pub paths: PathsJson,
    /// With a hash, even if it came without one.
    pub record: RepoDataRecord,
}

/// How a fetch reports and when it gives up.
pub struct Transfer<'a> {
    pub bar: &'a Bar,
    /// Hash every stored file, instead of only those that look changed.
    pub thorough: bool,
    pub is_cancelled: &'a (dyn Fn() -> bool + Sync),
}

impl Builder<'_> {
    pub(super) fn fetch(&self, record: &RepoDataRecord, transfer: &Transfer) -> Result<Fetched> {
        // Without a hash, a local file may have changed under its name, and so may a remote one by a refresh.
        let vouched_for =
            store::id(record).is_some() || (record.url.scheme() != "file" && !transfer.thorough);
        let intact = |stored: Stored| {
            let paths = stored.intact_paths(transfer.thorough).filter(|_| vouched_for)?;
            let mut record = record.clone();
            if store::id(&record).is_none() {
                record.package_record.sha256 = stored.record()?.package_record.sha256;
            }
            Some(Fetched { stored, paths, record })
        };
        let _lock = self
            .home
            .lock(&store::stem(record), || ui::detail(format_args!("waiting for {}", record.identifier)))?;
        if let Some(fetched) = self.home.stored(record).and_then(intact) {
            fetched.stored.add_origin(&fetched.record)?;
            return Ok(fetched);
        }

        let (staged, mut record) = match self.home.stored_in_shared(record).find_map(intact) {
            Some(shared) => (self.home.stage_copy(record, &shared.stored)?, shared.record),
            None => self.download(record, transfer)?,
        };
        complete_from_index(&mut record, staged.path())?;
        let (stored, paths) = self.home.insert(staged, &record)?;
        Ok(Fetched { stored, paths, record })
    }

    pub(super) fn fetch_alone(&self, record: &RepoDataRecord) -> Result<Fetched> {
        self.fetch(
            record,
            &Transfer { bar: &Bar::bytes("Downloading"), thorough: false, is_cancelled: &|| false },
        )
    }

    /// The record of a package that was named by its file or URL.
    pub(super) fn archive_record(&self, spec: &Spec) -> Result<RepoDataRecord> {
        let url = spec.archive.clone().context("not a package file")?;
        let mut record = record_from_url(url.clone())?;
        (record.package_record.sha256, record.package_record.md5) = (spec.matcher.sha256, spec.matcher.md5);
        let (index, size) = match url.to_file_path().ok().filter(|_| url.scheme() == "file") {
            Some(path) => (
                seek::read_package_file::<IndexJson>(&path).map_err(anyhow::Error::from),
                path.metadata().ok().map(|file| file.len()),
            ),
            None => {
                let _store = self.home.lease_store();
                let fetched = self.fetch_alone(&record)?;
                record = fetched.record;
                (
                    IndexJson::from_package_directory(fetched.stored.path).map_err(Into::into),
                    record.package_record.size,
                )
            }
        };
        let index = index.with_context(|| format!("{url} is not a conda package"))?;
        let (sha256, md5) = (record.package_record.sha256, record.package_record.md5);
        record.package_record = PackageRecord::from_index_json(index, size, sha256, md5)?;
        ensure!(
            spec.matcher.matches(&record),
            "{url} holds the package {}",
            record.package_record.name.as_source()
        );
        Ok(record)
    }

    /// The records, each with a hash: a package that its channel gives none for is fetched.
    pub(super) fn with_hashes(&self, records: Vec<RepoDataRecord>) -> Result<Vec<RepoDataRecord>> {
        let hashed = |record: RepoDataRecord| {
            if store::id(&record).is_some() { Ok(record) } else { Ok(self.fetch_alone(&record)?.record) }
        };
        records.into_iter().map(hashed).collect()
    }

    fn download(&self, record: &RepoDataRecord, transfer: &Transfer) -> Result<(Scratch, RepoDataRecord)> {
        let mirrored = Resolver::new(self.config).mirrored()?;
        let at_mirrors = mirrored.iter().find_map(|channel| {
            let path = channel.path_of(&record.url)?;
            channel
                .sources()
                .iter()
                .map(|base| Url::parse(&format!("{}/{path}", channels::trimmed(base))).ok())
                .collect()
        });
        let mut outcome = Err(anyhow!("{} has no URL", record.identifier));
        for url in at_mirrors.unwrap_or_else(|| vec![record.url.clone()]) {
            ui::detail(format_args!("fetching {url}"));
            let mut attempt = 0;
            let mut buffered = false;
            outcome = loop {
                match self.extract(record, &url, buffered, transfer) {
                    // Some zip files give their entries' sizes only at the end.
                    Err(error)
                        if !buffered && matches!(error.downcast_ref(), Some(ExtractError::ZipError(_))) =>
                    {
                        buffered = true
                    }
                    Err(error)
                        if error.is::<BrokenBody>()
                            && let Some(delay) = self.network.retry_delay(&mut attempt) =>
                    {
                        self.wait(async {
                            tokio::time::sleep(delay).await;
                            Ok(())
                        })?;
                    }
                    outcome => break outcome,
                }
            };
            if outcome.as_ref().err().is_none_or(error::is_disk_full) {
                break;
            }
        }
        outcome
    }

    fn extract(
        &self,
        record: &RepoDataRecord,
        url: &Url,
        buffered: bool,
        transfer: &Transfer,
    ) -> Result<(Scratch, RepoDataRecord)> {
        let input = match url.to_file_path().ok().filter(|_| url.scheme() == "file") {
            Some(path) if !path.exists() => {
                return Err(Kind::MissingArchive.error(format!("{} does not exist", path.display())));
            }
            Some(path) => Input::File(fs_err::File::open(path)?),
            None => Input::Http(self.wait(self.network.download(url))?, Bytes::new()),
        };
        let mut source = Source { builder: self, input, transfer, failure: None };
        let staged = self.home.stage_package(record)?;
        let reader = BufReader::with_capacity(READ_BUFFER_BYTES, &mut source);
        let extracted = match record.identifier.archive_type {
            DistArchiveType::Conda(CondaArchiveType::TarBz2) => read::extract_tar_bz2(reader, staged.path()),
            DistArchiveType::Conda(_) if buffered => read::extract_conda_via_buffering(reader, staged.path()),
            DistArchiveType::Conda(_) => read::extract_conda_via_streaming(reader, staged.path()),
            _ => Err(ExtractError::UnsupportedArchiveType),
        };
        if let Some(failure) = source.failure {
            return Err(failure.context(BrokenBody(url.clone())));
        }
        let advice = "the channel's file or its index is damaged, or was changed; nothing was cached";
        let actual = extracted.map_err(anyhow::Error::from).map_err(|error| {
            let doubt = if error::is_disk_full(&error) { "" } else { ", so its hash cannot be confirmed" };
            error.context(format!("cannot extract {url}{doubt}")).hint(advice)
        })?;

        let mut record = record.clone();
        let package = &mut record.package_record;
        let mismatch = |kind: &str, expected: &[u8], actual: &[u8]| {
            let message = format!(
                "{kind} hash mismatch for {url}: expected {}, got {}",
                hex::encode(expected),
                hex::encode(actual)
            );
            Err(anyhow!(message).hint(advice))
        };
        match (package.sha256, package.md5) {
            (Some(expected), _) if expected != actual.sha256 => {
                return mismatch("SHA-256", &expected, &actual.sha256);
            }
            (None, Some(expected)) if expected != actual.md5 => {
                return mismatch("MD5", &expected, &actual.md5);
            }
            (None, None) => package.sha256 = Some(actual.sha256),
            _ => {}
        }
        package.size = Some(actual.total_size);
        Ok((staged, record))
    }
}

/// Adds what a lock or a bare URL leaves out of a record.
pub fn complete_from_index(record: &mut RepoDataRecord, package: &std::path::Path) -> Result<IndexJson> {
    let index = IndexJson::from_package_directory(package)
        .with_context(|| format!("{} has no valid index.json", record.url))?;
    let package = &mut record.package_record;
    package.noarch = index.noarch;
    if package.timestamp.is_none() && package.depends.is_empty() {
        package.depends.clone_from(&index.depends);
    }
    package.timestamp = package.timestamp.or(index.timestamp);
    Ok(index)
}

/// A transfer that began and did not end.
#[derive(Debug)]
struct BrokenBody(Url);

impl std::fmt::Display for BrokenBody {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "cannot download {}", self.0)
    }
}

enum Input {
    File(fs_err::File),
    /// With what is left of the last chunk.
    Http(Body, Bytes),
}

/// An archive's bytes for the extractor, which would hide why a read failed.
struct Source<'a> {
    builder: &'a Builder<'a>,
    input: Input,
    transfer: &'a Transfer<'a>,
    failure: Option<anyhow::Error>,
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_cancelled = self.transfer.is_cancelled;
        if self.failure.is_some() || is_cancelled() || crate::os::interrupted() {
            return Err(io::Error::other("cancelled"));
        }
        let length = match &mut self.input {
            Input::File(file) => file.read(buffer)?,
            Input::Http(body, chunk) => {
                if chunk.is_empty() {
                    *chunk = self.builder.wait(body.next_chunk()).map_err(|error| {
                        self.failure = Some(error);
                        io::Error::other("the download failed")
                    })?;
                }
                let length = buffer.len().min(chunk.len());
                chunk.copy_to_slice(&mut buffer[..length]);
                length
            }
        };
        self.transfer.bar.advance(length as u64);
        Ok(length)
    }
}
