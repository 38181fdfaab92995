//! Reading a conda archive's files.
//!
//! rattler's reader stops after a bzip2 file's first stream, locks itself out of read-only
//! folders, and overrides the umask.

use std::collections::HashSet;
use std::io::{self, BufWriter, ErrorKind, Read, Seek, Write};
use std::path::{Component, Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use rattler_conda_types::package::CondaArchiveType;
use tar::{Archive, Entry, EntryType};
use zip::read::ZipFile;

use crate::os;

const WRITE_BUFFER_BYTES: u64 = 128 * 1024;
const MAX_INDEX_BYTES: u64 = 10 * 1024 * 1024;
/// 1980, before which FAT file systems have no times.
const EARLIEST_TIME: u64 = 315_532_800;
const OWNER_READS: u32 = 0o400;

type Tar<'a> = Archive<&'a mut dyn Read>;

#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    Streamed,
    /// Through a temporary file, for a zip that gives its entries' sizes only at the end.
    Buffered,
}

pub fn unpack(mut archive: impl Read, kind: CondaArchiveType, reading: Reading, folder: &Path) -> Result<()> {
    // Some of Windows' file systems cannot tell a real path.
    let root = folder.canonicalize().or_else(|_| std::path::absolute(folder))?;
    let mut destination = Destination { root, folders: HashSet::new(), links: Vec::new() };
    let mut unpack_tar = |tar: &mut Tar| {
        tar.entries()?.try_for_each(|entry| {
            let mut entry = entry?;
            let path = entry.path()?.into_owned();
            destination.add(&path, &mut entry).with_context(|| format!("cannot unpack {}", path.display()))
        })?;
        destination.copy_links()
    };
    match (kind, reading) {
        (CondaArchiveType::TarBz2, _) => unpack_tar(&mut Archive::new(&mut bzip2_streams(archive))),
        (CondaArchiveType::Conda, Reading::Streamed) => {
            while let Some(member) = zip::read::read_zipfile_from_stream(&mut archive)? {
                with_tar(member, "", &mut unpack_tar)?;
            }
            Ok(())
        }
        (CondaArchiveType::Conda, Reading::Buffered) => {
            let mut file = tempfile::tempfile_in(folder)?;
            io::copy(&mut archive, &mut file)?;
            for_each_tar(file, "", unpack_tar)
        }
    }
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

/// The path below the archive's root, unless it has a `..`.
fn plain_path(path: &Path) -> Option<PathBuf> {
    let steps = path.components().filter(|step| matches!(step, Component::Normal(_)));
    path.components().all(|step| step != Component::ParentDir).then(|| steps.collect())
}

struct Destination {
    root: PathBuf,
    /// Real folders, to which no later entry can do anything.
    folders: HashSet<PathBuf>,
    /// On Windows, which lets few users make symlinks: each one that is due, and its target.
    links: Vec<(PathBuf, PathBuf)>,
}

impl Destination {
    fn add(&mut self, path: &Path, entry: &mut Entry<impl Read>) -> Result<()> {
        ensure!(os::is_plain_name(path), "Windows does not allow `:` in a name");
        let Some(path) = plain_path(path) else { return Ok(()) };
        let Some(parent) = path.parent() else { return Ok(()) };
        let kind = entry.header().entry_type();
        // Old tars mark a folder by its slash alone. Its mode is left out: we have to write into it.
        if kind.is_dir() || entry.path_bytes().ends_with(b"/") {
            return self.make_folder(&path);
        }
        if kind == EntryType::XGlobalHeader {
            return Ok(());
        }
        self.make_folder(parent)?;
        let target = self.root.join(&path);
        if cfg!(windows) && kind.is_symlink() {
            let original = entry.link_name()?.filter(|name| os::is_plain_name(name) && !name.has_root());
            self.links.extend(original.map(|name| (target, self.root.join(parent).join(name))));
            return Ok(());
        }
        if kind.is_symlink() || kind.is_hard_link() {
            let _ = std::fs::remove_file(&target);
            entry.set_preserve_mtime(false);
            return Ok(entry.unpack_in(&self.root).map(drop)?);
        }

        let mode = entry.header().mode().unwrap_or(0o644) & 0o777 | OWNER_READS;
        let file = match os::create_file(&target, mode) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                std::fs::remove_file(&target).and_then(|()| os::create_file(&target, mode))?
            }
            file => file?,
        };
        let size = entry.size();
        let mut writer = BufWriter::with_capacity(size.min(WRITE_BUFFER_BYTES) as usize, &file);
        ensure!(io::copy(entry, &mut writer)? == size, "the archive ends in the middle of it");
        writer.flush()?;
        // Python checks its bytecode against this time, and a file system may not take it.
        let seconds = entry.header().mtime().unwrap_or(0).max(EARLIEST_TIME);
        let _ = UNIX_EPOCH.checked_add(Duration::from_secs(seconds)).map(|time| file.set_modified(time));
        Ok(())
    }

    /// Puts a copy in place of each symlink that leads to a file of the package, perhaps through others.
    fn copy_links(&mut self) -> Result<()> {
        let is_ours = |path: &Path| {
            std::path::absolute(path).is_ok_and(|real| real.starts_with(&self.root) && real.is_file())
        };
        while let Some(ready) = self.links.iter().position(|(_, original)| is_ours(original)) {
            let (link, original) = self.links.swap_remove(ready);
            fs_err::copy(original, link)?;
        }
        Ok(())
    }

    fn make_folder(&mut self, folder: &Path) -> Result<()> {
        let Some(parent) = folder.parent().filter(|_| !self.folders.contains(folder)) else { return Ok(()) };
        self.make_folder(parent)?;
        let path = self.root.join(folder);
        match std::fs::create_dir(&path) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error.into()),
            Err(_) if path.is_symlink() => {
                let stays_inside = path.canonicalize()?.starts_with(&self.root);
                ensure!(stays_inside, "{} is a symlink out of the package", folder.display());
            }
            _ if parent.as_os_str().is_empty() || self.folders.contains(parent) => {
                self.folders.insert(folder.to_owned());
            }
            _ => {}
        }
        Ok(())
    }
}
