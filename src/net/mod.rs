//! All network access: credentials, redirects and retries for every request.

mod body;
mod chunks;
mod client;
mod credentials;
pub mod index_cache;
mod retry_after;
mod roots;
mod runtime;

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use reqwest::header::{AUTHORIZATION, HeaderMap, LOCATION};
use reqwest::{Method, Response, StatusCode};
use url::{Origin, Url};

use crate::config::Resolver;
use crate::config::channels;
use crate::config::{Config, settings};
use crate::error::{Hint, Kind};
use crate::events;
use crate::secret::{SafeUrl, UrlKind};
use crate::threads::lock_mutex;
pub use body::{Body, MustRestart};
pub use chunks::Chunks;
pub use client::Clients;
use credentials::Credentials;
pub use runtime::{Runtime, unless_interrupted};

const MAX_REDIRECTS: usize = 10;
const MAX_RETRY_DELAY_SECONDS: f64 = 120.0;
const LONGEST_SILENT_WAIT: Duration = Duration::from_secs(3);
const LONGEST_WAIT: Duration = Duration::from_secs(600);
const CREDENTIALS_HINT: &str = "credentials are missing or wrong; they come from the channel's URL, ~/.netrc, `anaconda login` or `pixi auth login`";
const CONNECTION_HINT: &str = "check the network and the proxy settings, or use --offline";

pub struct Network {
    pub clients: Clients,
    pub runtime: Runtime,
    credentials: Credentials,
    offline: bool,
    max_retries: u32,
    backoff_factor: f64,
    /// Mirrors that are not their channel's last. The next mirror is tried instead of waiting to retry.
    replaceable: Vec<SafeUrl>,
    /// Servers that have used up their retries, and how they failed.
    given_up: Mutex<HashMap<Origin, String>>,
    /// The end of the last wait that was announced for each server. Many requests wait side by side.
    announced: Mutex<HashMap<Origin, Instant>>,
}

/// When a cached index is checked with its server.
#[derive(Clone, Copy, PartialEq)]
pub enum Revalidation {
    WhenStale,
    Always,
}

/// How many retries a request gets.
#[derive(Clone, Copy, PartialEq)]
pub enum RetryPolicy {
    Full,
    /// Only the immediate one, because another file would do as well.
    Once,
}

impl Network {
    pub fn new(config: &Config) -> Result<Self> {
        let mirrored = Resolver::new(config).mirrored()?;
        Ok(Self {
            replaceable: mirrored
                .into_iter()
                .flat_map(|channel| channel.mirrors.into_iter().rev().skip(1))
                .collect(),
            clients: Clients::new(config)?,
            runtime: Runtime::new()?,
            credentials: Credentials::new(config),
            offline: config.flag(&settings::OFFLINE),
            max_retries: config.number(&settings::MAX_RETRIES) as u32,
            backoff_factor: config.number(&settings::BACKOFF_FACTOR),
            given_up: Mutex::default(),
            announced: Mutex::default(),
        })
    }

    /// The content of a `RATTLER_AUTH_FILE` that gives another program our logins, if any are needed.
    pub fn credentials_file(&self, channels: &[SafeUrl]) -> Result<Option<String>> {
        self.credentials.rattler_file(channels)
    }

    pub fn is_offline(&self) -> bool {
        self.offline
    }

    /// Counts a failed attempt, and says how long to wait if another is allowed.
    /// As in conda, the first retry is immediate and the waits then double.
    pub fn retry_delay(&self, url: &Url, retries: RetryPolicy, failures: &mut u32) -> Option<Duration> {
        *failures += 1;
        if *failures > 1 && (retries == RetryPolicy::Once || self.has_next_mirror(url)) {
            return None;
        }
        let seconds =
            if *failures == 1 { 0.0 } else { self.backoff_factor * 2_f64.powf(f64::from(*failures - 1)) };
        (*failures <= self.max_retries).then(|| Duration::from_secs_f64(seconds.min(MAX_RETRY_DELAY_SECONDS)))
    }

    fn has_next_mirror(&self, url: &Url) -> bool {
        self.replaceable
            .iter()
            .any(|mirror| url.as_str().starts_with(&format!("{}/", channels::trimmed(mirror))))
    }

    /// Waits before a retry, and says why if that takes long.
    pub async fn pause(&self, url: &Url, cause: String, delay: Duration) {
        events::detail(format_args!("retrying {url}: {cause}"));
        if delay > LONGEST_SILENT_WAIT {
            let (end, mut announced) = (Instant::now() + delay, lock_mutex(&self.announced));
            if announced.get(&url.origin()).is_none_or(|known| end > *known + LONGEST_SILENT_WAIT) {
                announced.insert(url.origin(), end);
                let server = url.origin().ascii_serialization();
                events::status(format!(
                    "waiting {:.0} s to ask {server} again: {cause}",
                    delay.as_secs_f32()
                ));
            }
        }
        tokio::time::sleep(delay).await;
    }

    /// Starts downloading a package.
    pub async fn download<'a>(&'a self, url: &'a SafeUrl) -> Result<Body<'a>> {
        let response = self.send(url, &HeaderMap::new(), RetryPolicy::Full).await?;
        match response.status() {
            status @ (StatusCode::NOT_FOUND | StatusCode::GONE) => {
                Err(Kind::MissingArchive.error(format!("{url} answered {status}")))
            }
            status @ StatusCode::FORBIDDEN => {
                Err(Kind::WrongArchive.error(format!("{url} answered {status}")).hint(CREDENTIALS_HINT))
            }
            status if !status.is_success() => Err(status_error(url, status)),
            _ => Ok(Body::new(self, url, RetryPolicy::Full, response)),
        }
    }

    /// Whether a file is there. Only "not found" counts as no; any other failure is an error.
    pub fn has(&self, url: &SafeUrl) -> Result<bool> {
        if let Some(path) = url.to_file_path().ok().filter(|_| url.scheme() == "file") {
            return Ok(path.try_exists()?);
        }
        self.runtime.wait(async {
            let headers = HeaderMap::new();
            let head = self.follow_redirects(Method::HEAD, url, &headers);
            if !self.offline && head.await.is_ok_and(|response| response.status().is_success()) {
                return Ok(true);
            }
            // Servers refuse `HEAD` in many ways, so only a download's answer counts against the file.
            match self.download(url).await {
                Err(error) if Kind::MissingArchive.caused(&error) => Ok(false),
                outcome => outcome.map(|_| true),
            }
        })
    }

    /// Whether a single `HEAD` request gets a 404.
    async fn head_is_not_found(&self, url: &SafeUrl) -> bool {
        let is_not_found = |response: Response| response.status() == StatusCode::NOT_FOUND;
        !self.offline
            && self.follow_redirects(Method::HEAD, url, &HeaderMap::new()).await.is_ok_and(is_not_found)
    }

    async fn send(&self, url: &SafeUrl, headers: &HeaderMap, retries: RetryPolicy) -> Result<Response> {
        if self.offline {
            return Err(anyhow!("{url} is not available offline").hint("run it once without --offline"));
        }
        let unreachable = |cause: &str| {
            let route = self
                .clients
                .proxy(url)
                .map(|proxy| format!(" through the proxy {proxy}"))
                .unwrap_or_default();
            Kind::Connection.error(format!("cannot reach {url}{route}: {cause}")).hint(CONNECTION_HINT)
        };
        let mut failures = 0;
        loop {
            if let Some(cause) = lock_mutex(&self.given_up).get(&url.origin()) {
                return Err(unreachable(cause));
            }
            let outcome = self.follow_redirects(Method::GET, url, headers).await;
            // If the whole server is down or busy, asking for another file would not help, so retry fully.
            let (cause, is_server_wide) = match &outcome {
                Ok(response) if is_transient(response.status()) => {
                    (status_text(response.status()), response.status() == StatusCode::TOO_MANY_REQUESTS)
                }
                Ok(_) => return outcome,
                Err(error) => {
                    match error.downcast_ref::<reqwest::Error>().map(|error| (describe(error), error)) {
                        Some((cause, _)) if cause.contains("ertificate") => {
                            return Err(certificate_error(url, &cause));
                        }
                        Some((cause, error)) => (
                            cause,
                            error.is_connect() || (error.is_timeout() && retries == RetryPolicy::Full),
                        ),
                        None => return outcome,
                    }
                }
            };
            let retries = if is_server_wide { RetryPolicy::Full } else { retries };
            let asked = outcome.as_ref().ok().and_then(|response| retry_after::wait(response.headers()));
            let limit = if self.has_next_mirror(url) { LONGEST_SILENT_WAIT } else { LONGEST_WAIT };
            if let Some(asked) = asked.filter(|asked| *asked > limit) {
                return Err(come_back_error(url, &cause, asked));
            }
            let Some(delay) = self.retry_delay(url, retries, &mut failures) else {
                if is_server_wide && outcome.is_err() {
                    lock_mutex(&self.given_up).insert(url.origin(), cause.clone());
                }
                return outcome.map_err(|_| unreachable(&cause));
            };
            drop(outcome);
            self.pause(url, cause, asked.unwrap_or(delay)).await;
        }
    }

    /// We follow redirects ourselves, so that each hop gets its own credentials and no other's.
    async fn follow_redirects(
        &self,
        method: Method,
        first: &SafeUrl,
        headers: &HeaderMap,
    ) -> Result<Response> {
        let mut url = first.clone();
        let mut first_authorization = None;
        for hop in 0..=MAX_REDIRECTS {
            let is_downgrade = first.scheme() == "https" && url.scheme() != "https";
            let (address, own) =
                if is_downgrade { (url.expose(), None) } else { self.credentials.apply(&url)? };
            let authorization =
                own.or_else(|| first_authorization.clone().filter(|_| url.origin() == first.origin()));
            let mut request =
                self.clients.get(&url)?.request(method.clone(), address.clone()).headers(headers.clone());
            if let Some(authorization) = &authorization {
                request = request.header(AUTHORIZATION, authorization);
            }
            if hop == 0 {
                first_authorization = authorization;
            }
            let response = request.send().await.map_err(reqwest::Error::without_url)?;
            let location = response.headers().get(LOCATION).filter(|_| response.status().is_redirection());
            let Some(location) = location else { return Ok(response) };
            let next = location.to_str().ok().and_then(|location| address.join(location).ok());
            url = next
                .filter(|next| matches!(next.scheme(), "http" | "https"))
                .map(|next| SafeUrl::new(next, UrlKind::Channel).completed_by([first]))
                .with_context(|| format!("{first} redirects to a bad address"))?;
        }
        bail!("{first} redirects more than {MAX_REDIRECTS} times")
    }
}

/// Whether asking again may help. Some CDNs answer 413 when they are overloaded, and 52x is Cloudflare's.
fn is_transient(status: StatusCode) -> bool {
    matches!(status.as_u16(), 408 | 413 | 429 | 500 | 502..=504 | 520..=529)
}

fn status_text(status: StatusCode) -> String {
    status.canonical_reason().map_or_else(|| status.as_str().to_owned(), |_| status.to_string())
}

fn come_back_error(url: &Url, status: &str, wait: Duration) -> anyhow::Error {
    let time =
        jiff::Zoned::now().checked_add(wait).map(|time| time.strftime("%Y-%m-%d %H:%M:%S %Z").to_string());
    let error = format!("{url} answered {status}, and asks for a wait of {} s", wait.as_secs());
    Kind::Connection
        .error(error)
        .hint(time.map_or("use another mirror".into(), |time| format!("come back at {time}")))
}

fn certificate_error(url: &Url, cause: &str) -> anyhow::Error {
    let (cause, advice) = if cause.contains("CaUsedAsEndEntity") {
        (
            "the server's own certificate is marked as an authority",
            "have it issued with basicConstraints=CA:FALSE, and point ssl_verify at it or at its issuer",
        )
    } else {
        (
            cause,
            "point ssl_verify at the certificate authority's bundle; for a client certificate, set client_ssl_cert",
        )
    };
    Kind::Connection.error(format!("cannot trust {url}: {cause}")).hint(advice)
}

fn status_error(url: &Url, status: StatusCode) -> anyhow::Error {
    let error = anyhow!("{url} answered {}", status_text(status));
    match status {
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => error.hint(CREDENTIALS_HINT),
        StatusCode::PROXY_AUTHENTICATION_REQUIRED => {
            error.hint("put the proxy's user and password in its URL")
        }
        _ => error,
    }
}

/// The one cause in reqwest's long error chain that is useful to a user.
fn describe(error: &reqwest::Error) -> String {
    if error.is_timeout() {
        return "timed out; remote_connect_timeout_secs and remote_read_timeout_secs set the limits".into();
    }
    let chain = std::iter::successors(Some(error as &dyn std::error::Error), |cause| cause.source());
    chain.last().map(ToString::to_string).unwrap_or_default()
}
