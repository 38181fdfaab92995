//! Writing an archive's files in order. That is slower than decompressing them, so if a core is idle, it
//! writes one batch while the next is read.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, channel};
use std::time::SystemTime;

use anyhow::{Context, Result};

use crate::cache::Files;
use crate::os;

const BATCH_BYTES: usize = 256 * 1024;
const MAX_PIECES: usize = 512;

static WRITERS: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone)]
pub struct NewFile {
    /// Below the root, in a folder that exists.
    pub path: PathBuf,
    pub mode: u32,
    pub modified: Option<SystemTime>,
}

/// The part of a batch that belongs to one file.
struct Piece {
    file: NewFile,
    range: Range<usize>,
    is_last: bool,
}

pub struct Writer {
    batch: Vec<u8>,
    pieces: Vec<Piece>,
    output: Output,
    /// Returns `output` from the pool thread that is writing the previous batch.
    pending: Option<Receiver<Result<Output>>>,
}

#[derive(Default)]
struct Output {
    root: PathBuf,
    batch: Vec<u8>,
    unfinished: Option<File>,
    written: Option<Files>,
}

impl Writer {
    pub fn new(root: PathBuf) -> Self {
        WRITERS.fetch_add(1, Relaxed);
        let output = Output { root, written: Some(Files::default()), ..Output::default() };
        Self { batch: Vec::with_capacity(BATCH_BYTES), pieces: Vec::new(), output, pending: None }
    }

    pub fn add(&mut self, file: NewFile, content: &mut impl Read, mut left: u64) -> Result<()> {
        loop {
            let start = self.pieces.last().map_or(0, |piece| piece.range.end);
            let range = start..start + left.min((BATCH_BYTES - start) as u64) as usize;
            self.batch.resize(self.batch.len().max(range.end), 0);
            content
                .read_exact(&mut self.batch[range.clone()])
                .context("the archive breaks off in the middle of it")?;
            left -= range.len() as u64;
            self.pieces.push(Piece { file: file.clone(), range, is_last: left == 0 });
            if left > 0 || self.pieces.len() == MAX_PIECES {
                // Use the pool only if it has a thread for each writer. Otherwise it would limit parallel
                // writes, which matters on a network disk.
                self.write_batch(WRITERS.load(Relaxed) <= rayon::current_num_threads())?;
            }
            if left == 0 {
                return Ok(());
            }
        }
    }

    /// Writes all that was added, and returns the list of written files. The list is `None` once a file may
    /// have two names: then the folder has to be walked.
    pub fn flush(&mut self) -> Result<&mut Option<Files>> {
        self.write_batch(false).map(|()| &mut self.output.written)
    }

    fn write_batch(&mut self, to_pool: bool) -> Result<()> {
        if let Some(pending) = self.pending.take() {
            self.output = pending.recv()??;
        }
        let pieces = std::mem::take(&mut self.pieces);
        if !to_pool {
            return self.output.write(&self.batch, pieces);
        }
        let ((sender, pending), mut output) = (channel(), std::mem::take(&mut self.output));
        // Double buffering: reuse the previous batch's buffer.
        let batch = std::mem::replace(&mut self.batch, std::mem::take(&mut output.batch));
        self.pending = Some(pending);
        rayon::spawn(move || {
            _ = sender.send(output.write(&batch, pieces).map(|()| Output { batch, ..output }))
        });
        Ok(())
    }
}

impl Drop for Writer {
    /// Waits for the pending batch, since the folder may be deleted next.
    fn drop(&mut self) {
        self.pending.iter().for_each(|pending| drop(pending.recv()));
        WRITERS.fetch_sub(1, Relaxed);
    }
}

impl Output {
    fn write(&mut self, batch: &[u8], pieces: Vec<Piece>) -> Result<()> {
        pieces.iter().try_for_each(|piece| {
            self.write_piece(piece, batch)
                .with_context(|| format!("cannot write {}", self.root.join(&piece.file.path).display()))
        })
    }

    fn write_piece(&mut self, piece: &Piece, batch: &[u8]) -> io::Result<()> {
        let mut file = self.unfinished.take().map_or_else(|| self.create(&piece.file), Ok)?;
        file.write_all(&batch[piece.range.clone()])?;
        if !piece.is_last {
            self.unfinished = Some(file);
            return Ok(());
        }
        // Python checks its bytecode against the mtime. Some file systems refuse to set it.
        let _ = piece.file.modified.map(|time| file.set_modified(time));
        if let Some(written) = &mut self.written {
            written.0.insert(piece.file.path.clone().into(), file.metadata()?);
        }
        Ok(())
    }

    fn create(&mut self, file: &NewFile) -> io::Result<File> {
        let path = self.root.join(&file.path);
        match os::create_file(&path, file.mode) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                self.written = None;
                std::fs::remove_file(&path).and_then(|()| os::create_file(&path, file.mode))
            }
            created => created,
        }
    }
}
