//! A response's content, which goes on from where a connection was cut.

use std::fmt;

use anyhow::Result;
use bytes::{Buf, Bytes};
use reqwest::header::{
    CONTENT_LENGTH, CONTENT_RANGE, ETAG, HeaderMap, HeaderValue, IF_RANGE, LAST_MODIFIED, RANGE,
};
use reqwest::{Response, StatusCode};

use super::{CONNECTION_HINT, Network, RetryPolicy, describe};
use crate::error::{Hint, Kind};
use crate::secret::SafeUrl;

/// Marks a download that broke off, and that can only start over.
#[derive(Debug)]
pub struct MustRestart;

impl fmt::Display for MustRestart {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the download broke off")
    }
}

pub struct Body<'a> {
    network: &'a Network,
    url: &'a SafeUrl,
    retries: RetryPolicy,
    response: Response,
    peeked: Option<Bytes>,
    /// What tells this version of the file from another. Without it, a cut download cannot go on.
    validator: Option<HeaderValue>,
    length: Option<u64>,
    /// How much has been passed on.
    received: u64,
    /// Where `response` is in the file. A server that ignores `Range` starts over.
    position: u64,
    /// The attempts that failed since the last new byte.
    failures: u32,
}

impl<'a> Body<'a> {
    pub(super) fn new(
        network: &'a Network,
        url: &'a SafeUrl,
        retries: RetryPolicy,
        response: Response,
    ) -> Self {
        let (validator, length) = (validator(response.headers()).cloned(), length(response.headers()));
        Self {
            network,
            url,
            retries,
            response,
            peeked: None,
            validator,
            length,
            received: 0,
            position: 0,
            failures: 0,
        }
    }

    /// Empty at the end.
    pub async fn next_chunk(&mut self) -> Result<Bytes> {
        if let Some(chunk) = self.peeked.take() {
            return Ok(chunk);
        }
        loop {
            match self.response.chunk().await {
                Ok(Some(mut chunk)) => {
                    let known = (self.received - self.position).min(chunk.len() as u64);
                    self.position += chunk.len() as u64;
                    chunk.advance(known as usize);
                    if !chunk.is_empty() {
                        (self.received, self.failures) = (self.position, 0);
                        return Ok(chunk);
                    }
                }
                Ok(None) if self.length.is_none_or(|length| self.received >= length) => {
                    return Ok(Bytes::new());
                }
                Ok(None) => self.resume("the server sent only a part".into()).await?,
                Err(error) => self.resume(describe(&error.without_url())).await?,
            }
        }
    }

    async fn resume(&mut self, cause: String) -> Result<()> {
        let broke_off = Kind::Connection.error(&cause);
        // Content that was compressed on the way has no length, and its offsets are not the server's.
        let Some((validator, total)) = self.validator.as_ref().zip(self.length) else {
            return Err(broke_off.context(MustRestart).hint(CONNECTION_HINT));
        };
        let Some(delay) = self.network.retry_delay(self.url, self.retries, &mut self.failures) else {
            return Err(broke_off.context(MustRestart.to_string()).hint(CONNECTION_HINT));
        };
        self.network.pause(self.url, cause, delay).await;
        let rest = format!("bytes={}-", self.received).parse()?;
        let request = HeaderMap::from_iter([(RANGE, rest), (IF_RANGE, validator.clone())]);
        let response = self.network.send(self.url, &request, self.retries).await?;
        let headers = response.headers();
        let start = match response.status() {
            // Some servers ignore `If-Range`.
            _ if self::validator(headers).is_some_and(|now| now != validator) => None,
            StatusCode::PARTIAL_CONTENT => {
                range_start(headers, total).filter(|start| *start <= self.received)
            }
            StatusCode::OK if self::validator(headers).is_some() && length(headers) == self.length => Some(0),
            _ => None,
        };
        self.position = start.ok_or_else(|| broke_off.context(MustRestart).hint(CONNECTION_HINT))?;
        self.response = response;
        Ok(())
    }

    /// Whether the content starts like a web page, whatever type it claims.
    pub(super) async fn is_html(&mut self) -> Result<bool> {
        let first = self.next_chunk().await?;
        let text = first.strip_prefix(crate::text::UTF8_BOM).unwrap_or(&first);
        let is_html = text.trim_ascii_start().starts_with(b"<");
        self.peeked = Some(first);
        Ok(is_html)
    }
}

/// `If-Range` takes no weak tag.
fn validator(headers: &HeaderMap) -> Option<&HeaderValue> {
    headers.get(ETAG).filter(|tag| !tag.as_bytes().starts_with(b"W/")).or_else(|| headers.get(LAST_MODIFIED))
}

fn length(headers: &HeaderMap) -> Option<u64> {
    headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

/// Where a partial answer starts, if it is of a file with `total` bytes.
fn range_start(headers: &HeaderMap, total: u64) -> Option<u64> {
    let (range, whole) =
        headers.get(CONTENT_RANGE)?.to_str().ok()?.strip_prefix("bytes ")?.split_once('/')?;
    range.split_once('-').filter(|_| whole == "*" || whole.parse() == Ok(total))?.0.parse().ok()
}
