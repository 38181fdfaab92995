//! An installed command's file: the program, its record as JSON, the record's length, and a magic string.

use std::env::consts::EXE_SUFFIX;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tempfile::TempPath;

use super::{Installed, Record};
use crate::error::Hint;
use crate::{events, os};

/// Ends the file, and includes the format's version.
const MAGIC: &[u8; 20] = b"conda-exec-command-1";
const END_BYTES: u64 = 4 + MAGIC.len() as u64;
const MAX_RECORD_BYTES: u64 = 1024 * 1024;
const ASIDE: &str = ".conda-exec-old-";

/// Asks a new copy of the program whether it recognizes itself as an installed command.
pub const CHECK_FLAG: &str = "--internal-check-command";
pub const CHECK_ANSWER: &str = "installed command";

/// The conda-exec binary that a command was copied from, with its size and time at that moment.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct Origin {
    path: PathBuf,
    size: u64,
    modified_ns: u64,
}

impl Origin {
    /// Prefers the path on PATH if that resolves to this binary, since an upgrade may move a link's target.
    pub fn this_program() -> Result<Self> {
        let program = std::env::current_exe().context("cannot tell where conda-exec is")?;
        let on_path = os::find_on_path("conda-exec")
            .filter(|path| path.canonicalize().ok() == program.canonicalize().ok());
        Self::at(on_path.unwrap_or(program)).context("cannot read conda-exec's own file")
    }

    fn at(path: PathBuf) -> Option<Self> {
        let file = path.metadata().ok().filter(|file| file.is_file())?;
        let modified_ns =
            file.modified().ok()?.duration_since(UNIX_EPOCH).map_or(0, |time| time.as_nanos() as u64);
        Some(Self { path, size: file.len(), modified_ns })
    }
}

pub(super) fn own() -> Result<Option<Installed>> {
    let Ok(path) = std::env::current_exe() else { return Ok(None) };
    // On Linux, the path may be that of a file that has just been replaced.
    let running = if cfg!(target_os = "linux") { Path::new("/proc/self/exe") } else { &path };
    let Ok(file) = File::open(running) else { return Ok(None) };
    let record = record_in(&file).with_context(|| format!("{} is damaged", path.display()));
    let Some(record) = record.hint("install it again with `conda-exec --install`")? else { return Ok(None) };
    let path = match path.to_str().and_then(|path| path.strip_suffix(" (deleted)")) {
        Some(replaced) => replaced.into(),
        None if cfg!(target_os = "macos") => path.canonicalize().unwrap_or(path),
        None => path,
    };
    Ok(Some(Installed { path, record }))
}

pub(super) fn record_in(mut file: &File) -> Result<Option<Record>> {
    let Some((start, length)) = record_range(file) else { return Ok(None) };
    ensure!(length <= MAX_RECORD_BYTES, "its record is too long");
    let mut json = vec![0; length as usize];
    file.seek(SeekFrom::Start(start))?;
    file.read_exact(&mut json)?;
    Ok(Some(serde_json::from_slice(&json)?))
}

/// The record's start and length.
fn record_range(mut file: &File) -> Option<(u64, u64)> {
    let mut end = [0; END_BYTES as usize];
    let position = file.seek(SeekFrom::End(-END_BYTES.cast_signed())).ok()?;
    file.read_exact(&mut end).ok()?;
    let length = u64::from(u32::from_le_bytes(end.strip_suffix(MAGIC)?.try_into().ok()?));
    Some((position.saturating_sub(length), length))
}

impl Installed {
    pub fn write(&self) -> Result<()> {
        let write = || {
            self.path.parent().map(std::fs::create_dir_all).transpose()?;
            self.put(self.stage(&self.record.origin.path)?)
        };
        write().with_context(|| format!("cannot write {}", self.path.display()))
    }

    pub fn remove(&self) -> Result<()> {
        let removed = std::fs::remove_file(&self.path).or_else(|error| self.move_aside().map_err(|_| error));
        removed.with_context(|| format!("cannot remove {}", self.path.display()))
    }

    /// Replaces this command with a new copy if conda-exec was upgraded. Costs a hit one `stat`.
    pub fn follow_upgrade(&self) {
        let origin = Origin::at(self.record.origin.path.clone()).filter(|now| *now != self.record.origin);
        let Some(origin) = origin.filter(|origin| os::is_owned_by_user_or_root(&origin.path)) else { return };
        let renewed = Self { path: self.path.clone(), record: Record { origin, ..self.record.clone() } };
        let renew = || {
            let staged = renewed.stage(&renewed.record.origin.path)?;
            // If another program is at that path now, keep the old copy, but record the new origin so that
            // the check is not repeated on every run.
            renewed.put(if recognizes_record(&staged) { staged } else { renewed.stage(&self.path)? })
        };
        if let Err(error) = renew() {
            events::detail(format_args!("cannot renew {}: {error}", self.path.display()));
        }
    }

    fn stage(&self, program: &Path) -> io::Result<TempPath> {
        let mut builder = tempfile::Builder::new();
        let mut staged = builder
            .prefix(".conda-exec-")
            .suffix(EXE_SUFFIX)
            .make_in(self.folder(), |path| os::create_file(path, 0o755))?;
        let mut program = File::open(program)?;
        let length = record_range(&program).map_or(u64::MAX, |(start, _)| start);
        program.rewind()?;
        io::copy(&mut program.take(length), staged.as_file_mut())?;
        let record = serde_json::to_vec(&self.record)?;
        staged.write_all(&[&record[..], &(record.len() as u32).to_le_bytes(), MAGIC].concat())?;
        staged.as_file().sync_all()?;
        Ok(staged.into_temp_path())
    }

    fn put(&self, staged: TempPath) -> io::Result<()> {
        for entry in self.folder().read_dir()?.flatten() {
            if entry.file_name().as_encoded_bytes().starts_with(ASIDE.as_bytes()) {
                let _ = std::fs::remove_file(entry.path());
            }
        }
        staged.persist(&self.path).or_else(|refusal| {
            self.move_aside().map_err(|_| refusal.error)?;
            Ok(refusal.path.persist(&self.path)?)
        })
    }

    /// Windows lets a running program be renamed, but neither replaced nor deleted.
    fn move_aside(&self) -> io::Result<()> {
        if !cfg!(windows) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        let name = format!("{ASIDE}{}-{}", std::process::id(), self.record.command);
        std::fs::rename(&self.path, self.folder().join(name))
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new("."))
    }
}

fn recognizes_record(program: &Path) -> bool {
    let output = Command::new(program).arg(CHECK_FLAG).stdin(Stdio::null()).stderr(Stdio::null()).output();
    output.is_ok_and(|output| output.stdout == CHECK_ANSWER.as_bytes())
}
