//! Knowing what a power cut may have damaged, without making a run wait for the disk.
//!
//! A stamp, a package's summary or a helper's cache is written with a pending [`Flush`], which names the current
//! mount. A process in the background flushes the disk and marks it done. One that is still pending from another
//! mount is suspect, and is checked before it is believed.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, PipeWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use super::disk;
use super::home::{ENVS, Home, NOTES, PYPI, RECIPES};
use super::stamp::{Flush, STAMP, read_json, write_json};
use super::stored_package::SUMMARY;
use crate::os;
use crate::threads::lock_mutex;

pub const FLAG: &str = "--internal-flush";
/// The [`Flush`] of a folder that another program fills.
const IN_FOLDER: &str = "conda-exec-flush";
const BEFORE_DONE: &str = r#"{"done":"#;

/// Whether a power cut may have damaged what was written into `folder` before the last [`note_writes`].
pub fn is_suspect(folder: &Path) -> bool {
    let file = folder.join(IN_FOLDER);
    file.exists() && read_json(&file).is_none_or(|flush: Flush| flush.is_suspect(folder))
}

/// To be called before and after another program writes into `folder`, which must not be suspect.
pub fn note_writes(folder: &Path) {
    let _ = write_json(&folder.join(IN_FOLDER), &Flush::pending(folder));
}

/// Has the home flushed once this process has become the tool, or has ended.
///
/// The process that does it starts now, while ours is small and quick to fork, and waits for its stdin to close.
pub fn schedule(home: &Home) {
    static SCHEDULED: Mutex<Vec<(PathBuf, PipeWriter)>> = Mutex::new(Vec::new());
    let mut scheduled = lock_mutex(&SCHEDULED);
    if scheduled.iter().any(|(root, _)| root == home.root()) {
        return;
    }
    let start = || -> io::Result<_> {
        os::reserve_standard_streams();
        os::Disk::of(home.root())?;
        let ((reader, writer), mut command) = (io::pipe()?, Command::new(std::env::current_exe()?));
        command.arg(FLAG).arg(home.root()).stdin(reader).stdout(Stdio::null()).stderr(Stdio::null());
        os::spawn_detached(command).map(|()| writer)
    };
    // Failing is usual, as on Windows for all but administrators. What is unmarked is then checked after a restart.
    if let Ok(writer) = start() {
        scheduled.push((home.root().to_owned(), writer));
    }
}

/// Flushes all that is pending in the home, and marks it. What fails stays pending.
pub fn now(home: &Home) {
    os::allow_many_open_files();
    let in_each = |folder, name| disk::subfolders(&home.path(folder)).map(move |(_, path)| path.join(name));
    let files = in_each(ENVS, STAMP)
        .chain([home.path(PYPI).join(IN_FOLDER)])
        .chain(in_each(RECIPES, IN_FOLDER))
        .chain(in_each(NOTES, SUMMARY));
    // Opened before the flush, so that a file that is replaced meanwhile is not marked.
    let (mut pending, mut disks) = (Vec::new(), HashMap::new());
    for path in files {
        if let Some(mark) = Mark::open(&path).filter(|mark| !mark.flush.is_suspect(&path)) {
            disks.entry(mark.flush.mount.clone()).or_insert(path);
            pending.push(mark);
        }
    }
    if disks.values().all(|path| os::Disk::of(path).and_then(|disk| disk.flush()).is_ok()) {
        pending.into_iter().for_each(Mark::set);
    }
}

/// Runs `is_intact` on a suspect environment, and spares later runs that check if it passes.
pub(super) fn clear_if(prefix: &Path, is_intact: impl FnOnce() -> bool) -> bool {
    let mark = Mark::open(&prefix.join(STAMP));
    let is_intact = is_intact();
    if let Some(mark) = mark.filter(|_| is_intact) {
        // After a restart the files have come from the disk. Through a second mount, they may have come from memory.
        let _ = os::Disk::of(prefix).and_then(|disk| disk.flush());
        mark.set();
    }
    is_intact
}

/// A pending [`Flush`] in a JSON file.
struct Mark {
    file: File,
    /// Where its `done` is.
    offset: u64,
    flush: Flush,
}

impl Mark {
    fn open(path: &Path) -> Option<Self> {
        let mut json = String::new();
        let mut file = File::options().read(true).write(true).open(path).ok()?;
        file.read_to_string(&mut json).ok()?;
        // In a string, the quotes would be escaped.
        let start = json.rfind(&format!("{BEFORE_DONE}0,"))?;
        let flush = serde_json::Deserializer::from_str(&json[start..]).into_iter().next()?.ok()?;
        Some(Self { file, offset: (start + BEFORE_DONE.len()) as u64, flush })
    }

    fn set(mut self) {
        let _ = self.file.seek(SeekFrom::Start(self.offset)).and_then(|_| self.file.write_all(b"1"));
    }
}
