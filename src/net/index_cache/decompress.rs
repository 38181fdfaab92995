//! Decompressing an index on another thread while it arrives.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read, Write};

use anyhow::{Context, Result};
use url::Url;

use crate::net::{Body, Chunks};

pub const BUFFER_BYTES: usize = 256 * 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum Compression {
    None,
    Zstd,
    Bzip2,
}

/// Marks a file that downloaded completely but cannot be decompressed or parsed.
#[derive(Debug)]
pub struct Damaged(pub Url);

impl fmt::Display for Damaged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (folder, file) = self.0.as_str().rsplit_once('/').unwrap_or_default();
        write!(f, "failed to parse {file} in {folder}")
    }
}

/// Decompresses `body` into `output`, and returns `output` with the CRC-32 of what it got.
pub async fn decompress<W: Write + Send + 'static>(
    url: &Url,
    mut body: Body<'_>,
    compression: Compression,
    mut output: W,
    on_progress: impl Fn(usize),
) -> Result<(W, u32)> {
    let (sender, chunks) = Chunks::pipe();
    let damaged = Damaged(url.clone());
    let writer = tokio::task::spawn_blocking(move || {
        let (mut content, mut checksum) = (decoder(chunks, compression)?, crc32fast::Hasher::new());
        loop {
            let piece = match content.fill_buf() {
                Ok([]) => return Ok((output, checksum.finalize())),
                Ok(piece) => piece,
                Err(error) => return Err(error).context(damaged),
            };
            output.write_all(piece).context("cannot write to the cache")?;
            checksum.update(piece);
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

/// Both decoders read concatenated frames or streams, which parallel compressors write.
fn decoder(chunks: Chunks, compression: Compression) -> io::Result<Box<dyn BufRead>> {
    let decoder: Box<dyn Read> = match compression {
        Compression::None => return Ok(Box::new(chunks)),
        Compression::Zstd => Box::new(zstd::Decoder::with_buffer(chunks)?),
        Compression::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(chunks)),
    };
    Ok(Box::new(BufReader::with_capacity(BUFFER_BYTES, decoder)))
}
