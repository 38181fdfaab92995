//! The client that rattler's gateway gets: our network, with real servers' habits smoothed out.

use std::path::Path;
use std::sync::{Arc, Mutex, Weak};

use anyhow::{Result, anyhow};
use reqwest::header::{
    CACHE_CONTROL, CONTENT_ENCODING, CONTENT_TYPE, ETAG, HeaderMap, HeaderValue, IF_NONE_MATCH, LAST_MODIFIED,
};
use reqwest::{Method, Request, Response, ResponseBuilderExt, StatusCode};
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware, Middleware, Next};
use tokio::sync::broadcast;
use url::Url;

use super::freshness::Freshness;
use super::{Body, CONNECTION_HINT, CREDENTIALS_HINT, Network, locked, refusal};
use crate::error::{Hint, Kind};
use crate::ui::progress::Bar;

/// Starts the ETag that we make up for a server that gives none.
const OWN_ETAG: &str = "\"conda-exec-";

pub struct RepodataClient {
    network: Arc<Network>,
    freshness: Freshness,
    /// Downloads that broke off, with the reason.
    broken: broadcast::Sender<(Url, String)>,
    bar: Mutex<Weak<Bar>>,
}

impl RepodataClient {
    pub fn new(network: Arc<Network>, folder: &Path, ttl: Option<u64>) -> Self {
        Self {
            network,
            freshness: Freshness::new(folder, ttl),
            broken: broadcast::channel(256).0,
            bar: Mutex::default(),
        }
    }

    pub fn into_rattler_client(self: Arc<Self>) -> Result<ClientWithMiddleware> {
        Ok(ClientBuilder::new(self.network.clients.plain()?).with_arc(self).build())
    }

    /// Shows downloads for as long as the result is kept.
    pub fn show_progress(&self) -> Arc<Bar> {
        let bar = Arc::new(Bar::bytes("Repodata"));
        *locked(&self.bar) = Arc::downgrade(&bar);
        bar
    }

    pub fn forget(&self, channel: &Url) {
        self.freshness.forget_below(channel);
    }

    /// Runs a gateway query, and starts it over when one of its downloads breaks off: the
    /// gateway's own retries ignore conda's settings. `channel` narrows which downloads count.
    pub async fn retrying<T, E, F>(&self, channel: Option<&Url>, query: impl Fn() -> F) -> Result<T>
    where
        F: Future<Output = Result<T, E>>,
        anyhow::Error: From<E>,
    {
        let mut failures = 0;
        loop {
            let mut broken = self.broken.subscribe();
            let breakage = async {
                loop {
                    if let Ok((url, reason)) = broken.recv().await
                        && channel.is_none_or(|channel| url.as_str().starts_with(channel.as_str()))
                    {
                        return Kind::Connection.error(format!("{url}: {reason}")).hint(CONNECTION_HINT);
                    }
                }
            };
            let error = tokio::select! {
                outcome = query() => return Ok(outcome?),
                error = breakage => error,
            };
            tokio::time::sleep(self.network.retry_delay(&mut failures).ok_or(error)?).await;
        }
    }

    async fn answer(&self, request: Request) -> Result<Response> {
        let url = request.url();
        let file = url.path().rsplit('/').next().unwrap_or_default();
        // The rest are shards, which are named after their content.
        let is_index = file.starts_with("repodata");
        // The gateway has a next choice for these, so however a server refuses them, they are "not found".
        let has_fallback = is_index && file != "repodata.json";
        let may_be_absent = has_fallback || (is_index && !url.path().ends_with("/noarch/repodata.json"));
        let is_get = request.method() == Method::GET;

        let mut headers = request.headers().clone();
        let held = headers.get(IF_NONE_MATCH).cloned();
        match self.freshness.fresh(url).filter(|_| is_index).map(|note| note.etag) {
            Some(None) => return reply(url, StatusCode::NOT_FOUND, None, &HeaderMap::new(), None),
            Some(Some(etag)) if held.as_ref().is_some_and(|held| *held == etag) => {
                return reply(url, StatusCode::NOT_MODIFIED, held, &HeaderMap::new(), None);
            }
            _ => {}
        }
        if held.as_ref().is_some_and(|etag| etag.as_bytes().starts_with(OWN_ETAG.as_bytes())) {
            headers.remove(IF_NONE_MATCH);
        }

        let response = self.network.send(request.method().clone(), url, &headers).await?;
        let (status, headers) = (response.status(), response.headers().clone());
        let mut body = Body { response, peeked: None };
        let is_html = status.is_success()
            && match is_get {
                true => match body.is_html().await {
                    Ok(is_html) => is_html,
                    Err(error) => return report_breakage(&self.broken, url, &error).await,
                },
                false => {
                    headers.get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"))
                }
            };
        let is_absent = match status.as_u16() {
            404 => is_index,
            // Object stores and some mirrors answer 403 for a file that they lack.
            403 => may_be_absent,
            400 | 405 | 410 | 501 => has_fallback,
            _ => is_html && has_fallback,
        };
        if is_absent {
            self.freshness.note(url, None, &headers);
            return reply(url, StatusCode::NOT_FOUND, None, &HeaderMap::new(), None);
        }
        if is_html {
            return Err(
                anyhow!("{url} is an HTML page, not repodata; it may be a login page").hint(CREDENTIALS_HINT)
            );
        }
        let etag = match status {
            StatusCode::NOT_MODIFIED if held.is_some() => held,
            _ if status.is_success() => headers
                .get(ETAG)
                .cloned()
                .or_else(|| format!("{OWN_ETAG}{}\"", jiff::Timestamp::now().as_nanosecond()).parse().ok()),
            _ => return Err(refusal(url, status)),
        };
        if let Some(etag) = etag.as_ref().and_then(|etag| etag.to_str().ok()).filter(|_| is_index && is_get) {
            self.freshness.note(url, Some(etag), &headers);
        }
        reply(url, status, etag, &headers, Some(self.watched(url, body)))
    }

    /// The body as a stream that moves the progress bar and reports if it breaks off.
    fn watched(&self, url: &Url, body: Body) -> reqwest::Body {
        let state = (body, url.clone(), self.broken.clone(), locked(&self.bar).clone());
        reqwest::Body::wrap_stream(futures::stream::unfold(state, |mut state| async {
            let (body, url, broken, bar) = &mut state;
            let chunk = match body.next_chunk().await {
                Ok(chunk) => chunk,
                Err(error) => report_breakage(broken, url, &error).await,
            };
            bar.upgrade().inspect(|bar| bar.advance(chunk.len() as u64));
            (!chunk.is_empty()).then_some((Ok::<_, std::convert::Infallible>(chunk), state))
        }))
    }
}

/// Tells [`RepodataClient::retrying`], which drops the query that is waiting here.
async fn report_breakage<T>(
    broken: &broadcast::Sender<(Url, String)>,
    url: &Url,
    error: &anyhow::Error,
) -> T {
    let _ = broken.send((url.clone(), error.root_cause().to_string()));
    std::future::pending().await
}

/// A response with the clean URL and only the headers that rattler needs, since it stores both.
fn reply(
    url: &Url,
    status: StatusCode,
    etag: Option<HeaderValue>,
    received: &HeaderMap,
    body: Option<reqwest::Body>,
) -> Result<Response> {
    let mut response =
        http::Response::builder().status(status).url(url.clone()).header(CACHE_CONTROL, "max-age=0");
    let kept = [LAST_MODIFIED, CONTENT_ENCODING]
        .into_iter()
        .filter_map(|name| Some((received.get(&name)?.clone(), name)));
    for (value, name) in kept.chain(etag.map(|etag| (etag, ETAG))) {
        response = response.header(name, value);
    }
    Ok(response.body(body.unwrap_or_default())?.into())
}

#[async_trait::async_trait]
impl Middleware for RepodataClient {
    async fn handle(
        &self,
        request: Request,
        _: &mut http::Extensions,
        _: Next<'_>,
    ) -> reqwest_middleware::Result<Response> {
        Ok(self.answer(request).await?)
    }
}
