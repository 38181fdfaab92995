//! HTTP cache metadata for one index file: the server's last answer, and how long it is valid.

use reqwest::header::{CACHE_CONTROL, ETAG, HeaderMap, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED};
use serde::{Deserialize, Serialize};

/// How long a missing index form is not requested again, as in conda.
const ABSENCE_SECONDS: u64 = 7 * 24 * 3600;

/// The server's last answer about an index file.
#[derive(Deserialize, Serialize)]
pub struct Note {
    /// `None` where the server has no such file.
    pub held: Option<CachedCopy>,
    pub checked: i64,
    pub max_age: u64,
}

/// The validators and size of the cached copy.
#[derive(Clone, Deserialize, Serialize)]
pub struct CachedCopy {
    pub etag: Option<String>,
    pub modified: Option<String>,
    pub size: u64,
    /// The CRC-32 of the content. Earlier releases kept none.
    #[serde(default)]
    pub checksum: Option<u32>,
    /// The mount on which the content was last known to be whole. It is never flushed.
    #[serde(default)]
    pub mount: String,
}

impl Note {
    /// `max_age` applies where the response has no `Cache-Control`, which a 304 need not repeat.
    pub fn new(held: Option<CachedCopy>, response: &HeaderMap, max_age: u64) -> Self {
        let max_age = match response.get(CACHE_CONTROL).and_then(|value| value.to_str().ok()) {
            Some(control) if control.contains("no-cache") || control.contains("no-store") => 0,
            Some(control) => control
                .split(',')
                .find_map(|part| part.trim().strip_prefix("max-age=")?.parse().ok())
                .unwrap_or(0),
            None => max_age,
        };
        Self { held, checked: jiff::Timestamp::now().as_second(), max_age }
    }

    /// `ttl` is in seconds; `None` leaves it to the server.
    pub fn is_fresh(&self, ttl: Option<u64>) -> bool {
        self.is_younger_than(ttl.unwrap_or(self.max_age))
    }

    pub fn is_recent_absence(&self) -> bool {
        self.held.is_none() && self.is_younger_than(ABSENCE_SECONDS)
    }

    fn is_younger_than(&self, seconds: u64) -> bool {
        let age = jiff::Timestamp::now().as_second().saturating_sub(self.checked);
        u64::try_from(age).is_ok_and(|age| age < seconds)
    }
}

impl CachedCopy {
    pub fn new(response: &HeaderMap, size: u64, checksum: u32, mount: String) -> Self {
        let text = |name| Some(response.get(name)?.to_str().ok()?.to_owned());
        Self { etag: text(ETAG), modified: text(LAST_MODIFIED), size, checksum: Some(checksum), mount }
    }

    /// The headers that ask for the file only if it has changed.
    pub fn conditions(&self) -> HeaderMap {
        let known = [(IF_NONE_MATCH, &self.etag), (IF_MODIFIED_SINCE, &self.modified)];
        known.into_iter().filter_map(|(name, value)| Some((name, value.as_ref()?.parse().ok()?))).collect()
    }
}
