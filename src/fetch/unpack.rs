//! Reading a conda archive's files.
//!
//! rattler's reader stops after a bzip2 file's first stream, locks itself out of read-only
//! folders, and overrides the umask.

use std::io::{self, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use rattler_conda_types::package::CondaArchiveType;
use tar::Archive;
use zip::read::ZipFile;

use super::destination::{Destination, plain_path};
use crate::cache::Files;

const MAX_INDEX_BYTES: u64 = 10 * 1024 * 1024;

type Tar<'a> = Archive<&'a mut dyn Read>;

/// How a `.conda` zip file is read.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadMode {
    Streamed,
    /// Through a temporary file, for a zip that gives its entries' sizes only at the end.
    Buffered,
}

pub fn unpack(
    mut archive: impl Read,
    kind: CondaArchiveType,
    read_mode: ReadMode,
    folder: &Path,
) -> Result<Files> {
    let mut destination = Destination::new(folder)?;
    let mut unpack_tar = |tar: &mut Tar| {
        tar.entries()?.try_for_each(|entry| {
            let mut entry = entry?;
            let path = entry.path()?.into_owned();
            destination.add(&path, &mut entry).with_context(|| format!("cannot unpack {}", path.display()))
        })?;
        destination.copy_links()
    };
    match (kind, read_mode) {
        (CondaArchiveType::TarBz2, _) => unpack_tar(&mut Archive::new(&mut bzip2_streams(archive)))?,
        (CondaArchiveType::Conda, ReadMode::Streamed) => {
            while let Some(member) = zip::read::read_zipfile_from_stream(&mut archive)? {
                with_tar(member, "", &mut unpack_tar)?;
            }
        }
        (CondaArchiveType::Conda, ReadMode::Buffered) => {
            let mut file = tempfile::tempfile_in(folder)?;
            io::copy(&mut archive, &mut file)?;
            for_each_tar(file, "", unpack_tar)?;
        }
    }
    destination.into_files()
}

/// The `index.json` of an archive on disk.
pub fn read_index(path: &Path) -> Result<Vec<u8>> {
    let mut index = Vec::new();
    let mut search = |tar: &mut Tar| {
        for entry in tar.entries()? {
            let entry = entry?;
            if plain_path(&entry.path()?).is_some_and(|path| path == Path::new("info/index.json")) {
                entry.take(MAX_INDEX_BYTES).read_to_end(&mut index)?;
                break;
            }
        }
        Ok(())
    };
    let file = fs_err::File::open(path)?;
    match CondaArchiveType::try_from(path) {
        Some(CondaArchiveType::TarBz2) => search(&mut Archive::new(&mut bzip2_streams(file)))?,
        _ => for_each_tar(file, "info-", search)?,
    }
    ensure!(!index.is_empty(), "it has no info/index.json");
    Ok(index)
}

fn bzip2_streams(archive: impl Read) -> impl Read {
    bzip2::read::MultiBzDecoder::new(archive)
}

fn for_each_tar(
    file: impl Read + Seek,
    named: &str,
    mut visit: impl FnMut(&mut Tar) -> Result<()>,
) -> Result<()> {
    let mut zip = zip::ZipArchive::new(file)?;
    (0..zip.len()).try_for_each(|index| with_tar(zip.by_index(index)?, named, &mut visit))
}

/// Visits a member of a `.conda` file, if it is a tar whose name starts with `named`.
fn with_tar(
    member: ZipFile<impl Read>,
    named: &str,
    mut visit: impl FnMut(&mut Tar) -> Result<()>,
) -> Result<()> {
    let name = member.name_raw();
    if name.starts_with(named.as_bytes()) && name.ends_with(b".tar.zst") {
        let mut decoder = zstd::Decoder::new(member)?;
        // As in conda-package-streaming, which reads archives made with `--long=31`.
        decoder.window_log_max(if usize::BITS > 32 { 31 } else { 30 })?;
        visit(&mut Archive::new(&mut decoder))?;
    }
    Ok(())
}
