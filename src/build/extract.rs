//! Unpacking an archive while it arrives, and checking its hash.

use std::io::{self, Read};
use std::path::Path;
use std::pin::pin;

use anyhow::{Result, anyhow, ensure};
use bytes::Bytes;
use rattler_conda_types::RepoDataRecord;
use rattler_conda_types::package::{CondaArchiveType, DistArchiveType};
use rattler_package_streaming::tokio::async_read;
use rattler_package_streaming::{ExtractError, ExtractResult};
use tokio_util::io::StreamReader;
use url::Url;

use super::Builder;
use super::fetch::Transfer;
use super::net::Body;
use super::runtime::unless_interrupted;
use crate::cache::Scratch;
use crate::error::{self, Hint, Kind};

const FILE_CHUNK_BYTES: u64 = 256 * 1024;
const DAMAGE_HINT: &str = "the channel's file or its index is damaged, or was changed; nothing was cached";

/// A transfer that began and did not end.
#[derive(Debug)]
pub struct BrokenBody(Url);

impl std::fmt::Display for BrokenBody {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "cannot download {}", self.0)
    }
}

enum Input {
    File(fs_err::File),
    Http(Body),
}

impl Input {
    /// Empty at the end.
    async fn next_chunk(&mut self, url: &Url, transfer: &Transfer<'_>) -> Result<Bytes> {
        error::check_interrupt()?;
        ensure!(!(transfer.is_cancelled)(), "cancelled");
        let chunk = match self {
            Self::File(file) => {
                let mut chunk = Vec::with_capacity(FILE_CHUNK_BYTES as usize);
                file.take(FILE_CHUNK_BYTES).read_to_end(&mut chunk)?;
                chunk.into()
            }
            Self::Http(body) => unless_interrupted(body.next_chunk())
                .await
                .map_err(|error| error.context(BrokenBody(url.clone())))?,
        };
        transfer.bar.advance(chunk.len() as u64);
        Ok(chunk)
    }
}

impl Builder<'_> {
    /// Returns the record with the archive's size, and its hash if it had none.
    pub(super) fn extract(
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
            None => Input::Http(self.runtime.wait(self.network.download(url))?),
        };
        let staged = self.home.stage_package(record)?;

        // The extractor would hide why a read failed.
        let mut failure = None;
        let chunks = futures::stream::try_unfold((input, &mut failure), |(mut input, failure)| async move {
            match input.next_chunk(url, transfer).await {
                Ok(chunk) => Ok((!chunk.is_empty()).then_some((chunk, (input, failure)))),
                Err(error) => {
                    *failure = Some(error);
                    Err(io::Error::other("the transfer failed"))
                }
            }
        });
        // An interruption has to arrive as a failed read: only then has the writing stopped on return.
        let extracted = self.runtime.finish(async {
            unpack(StreamReader::new(pin!(chunks)), record, buffered, staged.path()).await
        })?;
        failure.map_or(Ok(()), Err)?;
        let actual = extracted.map_err(anyhow::Error::from).map_err(|error| {
            let doubt = if error::is_disk_full(&error) { "" } else { ", so its hash cannot be confirmed" };
            error.context(format!("cannot extract {url}{doubt}")).hint(DAMAGE_HINT)
        })?;
        Ok((staged, confirm(record.clone(), url, &actual)?))
    }
}

/// Hashes on this thread while another decompresses.
async fn unpack(
    reader: impl tokio::io::AsyncRead + Unpin,
    record: &RepoDataRecord,
    buffered: bool,
    folder: &Path,
) -> Result<ExtractResult, ExtractError> {
    match record.identifier.archive_type {
        DistArchiveType::Conda(CondaArchiveType::TarBz2) => async_read::extract_tar_bz2(reader, folder).await,
        DistArchiveType::Conda(_) if buffered => {
            async_read::extract_conda_via_buffering(reader, folder).await
        }
        DistArchiveType::Conda(_) => async_read::extract_conda(reader, folder).await,
        _ => Err(ExtractError::UnsupportedArchiveType),
    }
}

fn confirm(mut record: RepoDataRecord, url: &Url, actual: &ExtractResult) -> Result<RepoDataRecord> {
    let package = &mut record.package_record;
    let mismatch = |kind: &str, expected: &[u8], actual: &[u8]| {
        let (expected, actual) = (hex::encode(expected), hex::encode(actual));
        Err(anyhow!("{kind} hash mismatch for {url}: expected {expected}, got {actual}").hint(DAMAGE_HINT))
    };
    match (package.sha256, package.md5) {
        (Some(expected), _) if expected != actual.sha256 => {
            return mismatch("SHA-256", &expected, &actual.sha256);
        }
        (None, Some(expected)) if expected != actual.md5 => return mismatch("MD5", &expected, &actual.md5),
        (None, None) => package.sha256 = Some(actual.sha256),
        _ => {}
    }
    package.size = Some(actual.total_size);
    Ok(record)
}
