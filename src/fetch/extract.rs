//! Unpacking an archive while it arrives, and checking its hash.

use std::io::{self, Read};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use rattler_conda_types::RepoDataRecord;
use rattler_conda_types::package::DistArchiveType;
use rattler_digest::digest::Digest;
use rattler_digest::{Md5, Sha256};
use url::Url;

use super::unpack::{ReadMode, unpack};
use crate::cache::store::{Check, ExtractedPackage, Store};
use crate::error::{self, Hint, Kind};
use crate::events::Task;
use crate::net::{Body, Chunks, Network, unless_interrupted};
use crate::secret::SafeUrl;

const FILE_CHUNK_BYTES: u64 = 256 * 1024;
const DAMAGE_HINT: &str = "the channel's file or its index is damaged, or was changed; nothing was cached";

/// A fetch's progress task, integrity check and cancellation test.
pub struct Transfer<'a> {
    pub task: &'a Task,
    pub check: Check,
    pub is_cancelled: &'a (dyn Fn() -> bool + Sync),
}

impl<'a> Transfer<'a> {
    pub fn single(task: &'a Task) -> Self {
        Self { task, check: Check::WhatLooksChanged, is_cancelled: &|| false }
    }
}

enum Input<'a> {
    File(fs_err::File),
    Http(Box<Body<'a>>),
}

impl Input<'_> {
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
                .with_context(|| format!("cannot download {url}"))?,
        };
        transfer.task.advance(chunk.len() as u64);
        Ok(chunk)
    }
}

/// Downloads and extracts a package. Also returns its record, with the size and any missing hash filled in.
pub fn extract(
    network: &Network,
    store: Store,
    record: &RepoDataRecord,
    url: &SafeUrl,
    read_mode: ReadMode,
    transfer: &Transfer,
) -> Result<(ExtractedPackage, RepoDataRecord)> {
    let DistArchiveType::Conda(kind) = record.identifier.archive_type else {
        bail!("{url} is not a conda package")
    };
    let mut input = match url.to_file_path().ok().filter(|_| url.scheme() == "file") {
        Some(path) if !path.exists() => {
            return Err(Kind::MissingArchive.error(format!("{} does not exist", path.display())));
        }
        Some(path) => Input::File(fs_err::File::open(path)?),
        None => Input::Http(network.runtime.wait(network.download(url))?.into()),
    };
    let staged = store.stage(record)?;

    // This thread reads and hashes while another decompresses.
    let mut hashes = Hashes::for_record(record);
    let (sender, archive) = Chunks::pipe();
    let unpacked = std::thread::scope(|scope| {
        let unpacker = std::thread::Builder::new().spawn_scoped(scope, || {
            let mut archive = archive;
            let files = unpack(&mut archive, kind, read_mode, staged.path())?;
            io::copy(&mut archive, &mut io::sink())?;
            Ok(files)
        })?;
        let sender = sender;
        loop {
            let chunk = network.runtime.finish(input.next_chunk(url, transfer))??;
            hashes.add(&chunk);
            if chunk.is_empty() || sender.blocking_send(chunk).is_err() {
                break;
            }
        }
        drop(sender);
        unpacker.join().ok().context("the unpacker failed")
    })?;
    let files = unpacked.map_err(|error: anyhow::Error| {
        let doubt = if error::is_disk_full(&error) { "" } else { ", so its hash cannot be confirmed" };
        error.context(format!("cannot extract {url}{doubt}")).hint(DAMAGE_HINT)
    })?;
    Ok((ExtractedPackage { folder: staged, files }, hashes.verify(record.clone(), url)?))
}

struct Hashes {
    sha256: Sha256,
    /// Computed only if the record has no SHA-256, since it is slow.
    md5: Option<Md5>,
    size: u64,
}

impl Hashes {
    fn for_record(record: &RepoDataRecord) -> Self {
        let package = &record.package_record;
        let md5 = (package.sha256.is_none() && package.md5.is_some()).then(Md5::new);
        Self { sha256: Sha256::new(), md5, size: 0 }
    }

    fn add(&mut self, chunk: &[u8]) {
        self.sha256.update(chunk);
        self.md5.iter_mut().for_each(|md5| md5.update(chunk));
        self.size += chunk.len() as u64;
    }

    fn verify(self, mut record: RepoDataRecord, url: &Url) -> Result<RepoDataRecord> {
        let package = &mut record.package_record;
        let mismatch = |kind: &str, expected: &[u8], actual: &[u8]| {
            let (expected, actual) = (hex::encode(expected), hex::encode(actual));
            Err(Kind::WrongArchive
                .error(format!("{kind} hash mismatch for {url}: expected {expected}, got {actual}"))
                .hint(DAMAGE_HINT))
        };
        let sha256 = self.sha256.finalize();
        match (package.sha256, package.md5.zip(self.md5.map(Md5::finalize))) {
            (Some(expected), _) if expected != sha256 => return mismatch("SHA-256", &expected, &sha256),
            (None, Some((expected, md5))) if expected != md5 => return mismatch("MD5", &expected, &md5),
            (None, None) => package.sha256 = Some(sha256),
            _ => {}
        }
        package.size = Some(self.size);
        Ok(record)
    }
}
