//! Taking over the indexes that version 1.0.0 cached, in the layout of rattler's gateway.

use std::fs;
use std::io::{self, Seek, SeekFrom};
use std::path::Path;

use rattler_digest::{Md5, compute_bytes_digest};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use url::Url;

use super::entry::{self, CacheEntry};
use super::note::{Held, Note};
use crate::text::short_hash;

const SHARD_INDEX_MARK: &[u8] = b"SHARD-CACHE-V1";

#[derive(Deserialize)]
struct OldNote {
    /// `None` where the server had no such file.
    etag: Option<String>,
    checked: i64,
    max_age: u64,
}

#[derive(Deserialize)]
struct State {
    url: Url,
    etag: Option<String>,
    #[serde(rename = "mod")]
    modified: Option<String>,
}

/// Moves the old copy of `url` into `entry`, if there is one.
pub fn adopt(folder: &Path, url: &Url, entry: &CacheEntry) -> Option<Note> {
    let note_path = folder.join("checked").join(short_hash(url.as_str()));
    let OldNote { etag, checked, max_age } = read(&note_path)?;
    let _ = fs::remove_file(note_path);
    let held = match etag {
        Some(etag) => Some(move_content(folder, url, etag, entry)?),
        None => None,
    };
    let note = Note { held, checked, max_age };
    entry.write_note(&note);
    Some(note)
}

/// The note was written before the download, so its ETag has to be the content's too.
fn move_content(folder: &Path, url: &Url, etag: String, entry: &CacheEntry) -> Option<Held> {
    let named_after = |text: &str| folder.join(hex::encode(&compute_bytes_digest::<Md5>(text)[..4]));
    let (old, start, modified) = match url.as_str().rsplit_once("/repodata.json") {
        Some((subdir, _)) => {
            let state: State = read(&named_after(subdir).with_extension("info.json"))?;
            (state.url == *url && state.etag.as_ref() == Some(&etag)).then_some(())?;
            (named_after(subdir).with_extension("json"), 0, state.modified)
        }
        None => {
            let old = named_after(&format!("{url}/")).with_extension("shards-cache-v1");
            let bytes = fs::read(&old).ok()?;
            let (length, rest) = bytes.strip_prefix(SHARD_INDEX_MARK)?.split_first_chunk()?;
            let (header, index) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            memchr::memmem::find(header, etag.as_bytes())?;
            (old, bytes.len() - index.len(), None)
        }
    };
    // Copied, since the old file is for its owner alone.
    let size = copy(&old, start as u64, &entry.content).ok()?;
    let _ = fs::remove_file(old);
    Some(Held { etag: Some(etag), modified, size })
}

fn copy(from: &Path, start: u64, to: &Path) -> io::Result<u64> {
    let (mut source, mut draft) = (fs::File::open(from)?, entry::draft(to)?);
    source.seek(SeekFrom::Start(start))?;
    let size = io::copy(&mut source, draft.as_file_mut())?;
    crate::os::persist(draft, to)?;
    Ok(size)
}

fn read<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}
