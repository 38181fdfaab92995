//! Decompressing an index on another thread while it arrives.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read, Write};

use anyhow::{Context, Result};
use bytes::{Buf, Bytes};
use tokio::sync::mpsc;
use url::Url;

use super::Body;

const CHUNKS_AHEAD: usize = 32;
const BUFFER_BYTES: usize = 256 * 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum Compression {
    None,
    Zstd,
    Bzip2,
}

/// Marks a file that arrived whole, and is not what its name says.
#[derive(Debug)]
pub struct Damaged(pub Url);

impl fmt::Display for Damaged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (folder, file) = self.0.as_str().rsplit_once('/').unwrap_or_default();
        write!(f, "failed to parse {file} in {folder}")
    }
}

/// Writes the content of `url` to `output`, and hands that back.
pub async fn unpack<W: Write + Send + 'static>(
    url: &Url,
    mut body: Body,
    compression: Compression,
    mut output: W,
    on_progress: impl Fn(usize),
) -> Result<W> {
    let (sender, receiver) = mpsc::channel(CHUNKS_AHEAD);
    let damaged = Damaged(url.clone());
    let writer = tokio::task::spawn_blocking(move || {
        let mut content = decoder(Chunks { receiver, current: Bytes::new() }, compression)?;
        loop {
            let piece = match content.fill_buf() {
                Ok([]) => return Ok(output),
                Ok(piece) => piece,
                Err(error) => return Err(error).context(damaged),
            };
            output.write_all(piece).context("cannot write to the cache")?;
            let written = piece.len();
            content.consume(written);
        }
    });
    loop {
        let chunk = body.next_chunk().await.with_context(|| url.clone())?;
        on_progress(chunk.len());
        if chunk.is_empty() || sender.send(chunk).await.is_err() {
            drop(sender);
            return writer.await?;
        }
    }
}

/// Each of these reads on through several frames or streams, as parallel compressors write them.
fn decoder(chunks: Chunks, compression: Compression) -> io::Result<Box<dyn BufRead>> {
    let decoder: Box<dyn Read> = match compression {
        Compression::None => return Ok(Box::new(chunks)),
        Compression::Zstd => Box::new(zstd::Decoder::with_buffer(chunks)?),
        Compression::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(chunks)),
    };
    Ok(Box::new(BufReader::with_capacity(BUFFER_BYTES, decoder)))
}

struct Chunks {
    receiver: mpsc::Receiver<Bytes>,
    current: Bytes,
}

impl BufRead for Chunks {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.current.is_empty() {
            self.current = self.receiver.blocking_recv().unwrap_or_default();
        }
        Ok(&self.current)
    }

    fn consume(&mut self, amount: usize) {
        self.current.advance(amount);
    }
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}
