//! A launcher's file: this program, what its record refers to, the record as JSON, the record's length, and a
//! magic string. The launchers of a folder are hard links to one such file.

use std::env::consts::EXE_SUFFIX;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tempfile::TempPath;

use super::record::Record;
use crate::os;

/// Ends the file, and includes the format's version.
const MAGIC: &[u8; 20] = b"conda-exec-command-2";
const LEGACY_MAGIC: &[u8; 20] = b"conda-exec-command-1";
const END_BYTES: u64 = 4 + MAGIC.len() as u64;
const MAX_RECORD_BYTES: u64 = 1024 * 1024;
/// Starts the names of our temporary files, and on Windows of replaced launchers that are still running.
const TEMPORARY: &str = ".conda-exec-new-";
const ASIDE: &str = ".conda-exec-old-";

/// Asks a new copy of the program whether it recognizes itself as a launcher.
pub const CHECK_FLAG: &str = "--internal-check-command";
pub const CHECK_ANSWER: &str = "installed command";

/// The conda-exec binary that a launcher was copied from, with its size and time at that moment.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct Origin {
    pub path: PathBuf,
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

    pub fn at(path: PathBuf) -> Option<Self> {
        let file = path.metadata().ok().filter(|file| file.is_file())?;
        let modified_ns =
            file.modified().ok()?.duration_since(UNIX_EPOCH).map_or(0, |time| time.as_nanos() as u64);
        Some(Self { path, size: file.len(), modified_ns })
    }
}

/// An open file that may be a launcher.
pub struct Program {
    file: File,
    /// `None` for any other file.
    pub record: Option<Record>,
    /// Where the record starts, or else the file's size.
    record_start: u64,
}

impl Program {
    /// The file of this process, even if its path has been given to another since.
    pub fn running() -> Result<Self> {
        Self::open(&if cfg!(target_os = "linux") {
            "/proc/self/exe".into()
        } else {
            std::env::current_exe()?
        })
    }

    pub fn open(path: &Path) -> Result<Self> {
        let mut file = File::open(path)?;
        let mut end = [0; END_BYTES as usize];
        let position = file.seek(SeekFrom::End(-END_BYTES.cast_signed()));
        let position = position.and_then(|position| file.read_exact(&mut end).map(|()| position));
        let (Ok(position), Some((length, magic))) = (position, end.split_first_chunk()) else {
            return Ok(Self { record_start: file.metadata()?.len(), file, record: None });
        };
        if magic != MAGIC && magic != LEGACY_MAGIC {
            return Ok(Self { file, record: None, record_start: position + END_BYTES });
        }
        let length = u64::from(u32::from_le_bytes(*length));
        ensure!(length <= MAX_RECORD_BYTES.min(position), "its record is too long");
        let mut program = Self { file, record: None, record_start: position - length };
        let json = program.read(program.record_start, length)?;
        program.record = Some(match magic == MAGIC {
            true => serde_json::from_slice(&json)?,
            false => Record::Legacy(serde_json::from_slice(&json)?),
        });
        Ok(program)
    }

    /// The bytes between the program and its record.
    pub fn attachment(&self) -> io::Result<Vec<u8>> {
        self.read(self.program_bytes(), self.record_start - self.program_bytes())
    }

    fn program_bytes(&self) -> u64 {
        self.record_start.saturating_sub(self.record.as_ref().map_or(0, Record::attachment_bytes))
    }

    fn read(&self, start: u64, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length as usize];
        (&self.file).seek(SeekFrom::Start(start))?;
        (&self.file).read_exact(&mut bytes).map(|()| bytes)
    }

    /// False for an ELF file whose end is missing or still blank. Linux would start it, and it would crash
    /// later. Other systems refuse such a file.
    pub fn is_whole(&self) -> bool {
        let Some(header) = self.read(0, 64).ok().filter(|header| header.starts_with(b"\x7FELF\x02\x01"))
        else {
            return true;
        };
        let field = |start: usize, length: usize| {
            header[start..start + length].iter().rev().fold(0, |number, byte| number << 8 | u64::from(*byte))
        };
        // The table of sections ends the file.
        let (table, entry_bytes, entries) = (field(0x28, 8), field(0x3A, 2), field(0x3C, 2));
        let last = || self.read(table.saturating_add(entry_bytes * (entries - 1)), entry_bytes);
        entries < 2 || last().is_ok_and(|entry| entry.iter().any(|byte| *byte != 0))
    }

    /// Writes a launcher with this program under a temporary name in `folder`.
    pub fn stage(&self, folder: &Path, record: &Record, attachment: &[u8]) -> io::Result<Staged> {
        // Without write permission, a careless `cp` onto one command cannot overwrite them all.
        let mut staged = temporary().make_in(folder, |path| os::create_file(path, 0o555))?;
        (&self.file).rewind()?;
        io::copy(&mut (&self.file).take(self.program_bytes()), staged.as_file_mut())?;
        let (json, magic) = match record {
            Record::Legacy(call) => (serde_json::to_vec(call)?, LEGACY_MAGIC),
            _ => (serde_json::to_vec(record)?, MAGIC),
        };
        staged.write_all(&[attachment, &json, &(json.len() as u32).to_le_bytes(), magic].concat())?;
        staged.as_file().sync_all()?;
        Ok(Staged(staged.into_temp_path()))
    }
}

/// A launcher that has no command's name yet. It is deleted when dropped.
pub struct Staged(TempPath);

impl Staged {
    pub fn recognizes_itself(&self) -> bool {
        let output =
            Command::new(&self.0).arg(CHECK_FLAG).stdin(Stdio::null()).stderr(Stdio::null()).output();
        output.is_ok_and(|output| output.stdout == CHECK_ANSWER.as_bytes())
    }

    pub fn link_all(&self, paths: impl IntoIterator<Item = PathBuf>) -> Result<()> {
        let mut source = self.0.to_path_buf();
        paths.into_iter().try_for_each(|path| link(&mut source, &path))
    }
}

/// Makes `path` another name of the launcher `source`, in one step. Where a file can have no more names, `path` is
/// a copy, and becomes the source.
pub fn link(source: &mut PathBuf, path: &Path) -> Result<()> {
    let original = source.clone();
    let mut link = |name: &Path| match std::fs::hard_link(&original, name) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
            path.clone_into(source);
            std::fs::copy(&original, name).map(drop)
        }
        outcome => outcome,
    };
    let mut put = || -> io::Result<()> {
        let linked = temporary().make_in(path.parent().unwrap_or(path), &mut link)?.into_temp_path();
        linked.persist(path).or_else(|refusal| {
            move_aside(path).map_err(|_| refusal.error)?;
            Ok(refusal.path.persist(path)?)
        })
    };
    put().with_context(|| format!("cannot write {}", path.display()))
}

pub fn remove(path: &Path) -> Result<()> {
    let removed = std::fs::remove_file(path).or_else(|error| move_aside(path).map_err(|_| error));
    removed.with_context(|| format!("cannot remove {}", path.display()))
}

/// Deletes what a killed process has left in `folder`. The caller holds the folder's lock.
pub fn remove_leftovers(folder: &Path) {
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        let name = entry.file_name();
        if [TEMPORARY, ASIDE].iter().any(|start| name.as_encoded_bytes().starts_with(start.as_bytes())) {
            let _ = std::fs::remove_file(entry.path());
        }
    }
}

fn temporary() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(TEMPORARY).suffix(EXE_SUFFIX);
    builder
}

/// Windows lets a running program be renamed, but neither replaced nor deleted.
fn move_aside(path: &Path) -> io::Result<()> {
    if !cfg!(windows) {
        return Err(io::ErrorKind::Unsupported.into());
    }
    let name = format!("{ASIDE}{}-{}", std::process::id(), path.file_name().unwrap_or_default().display());
    std::fs::rename(path, path.with_file_name(name))
}
