//! A URL that carries its credentials, and never shows them.

use std::fmt;
use std::ops::Deref;

use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};
use url::Url;

#[derive(Clone, Copy, PartialEq)]
pub enum UrlKind {
    /// A conda channel or a file in one, where `/t/TOKEN` is a credential.
    Channel,
    /// Any other, where `/t/…` is a folder like the rest.
    Other,
}

/// A URL whose user, password, query and channel token are stored apart from the rest.
///
/// It dereferences to, prints, compares and serializes as the URL without them. Only [`expose`](Self::expose)
/// adds them, and they cannot lead to another host or folder.
#[derive(Clone, Deserialize, Serialize)]
#[serde(from = "Url", into = "Url")]
pub struct SafeUrl {
    redacted: Url,
    credentials: Option<Box<Credentials>>,
}

#[derive(Clone, Default)]
struct Credentials {
    /// The path at and below which they apply, without a slash at its end.
    scope: String,
    /// A user and a password, percent-encoded.
    login: Option<(String, Option<String>)>,
    /// The channel token, and its offset in the redacted URL's path.
    token: Option<(usize, String)>,
    /// A signed URL has its signature here.
    query: Option<String>,
}

impl SafeUrl {
    pub fn new(mut url: Url, kind: UrlKind) -> Self {
        let mut credentials = Credentials::default();
        // SSH's `git@` is part of the address.
        let kept = if url.scheme().contains("ssh") { url.username().to_owned() } else { String::new() };
        if url.username() != kept || url.password().is_some() {
            credentials.login = Some((url.username().to_owned(), url.password().map(str::to_owned)));
            set_login(&mut url, &kept, None);
        }
        if matches!(url.scheme(), "http" | "https") {
            credentials.query = url.query().map(str::to_owned);
            url.set_query(None);
            if let Some((before, token, after)) = split_token(url.path()).filter(|_| kind == UrlKind::Channel)
            {
                credentials.token = Some((before.len(), token.to_owned()));
                url.set_path(&format!("{before}{after}"));
            }
        }
        let has_any =
            credentials.login.is_some() || credentials.token.is_some() || credentials.query.is_some();
        let scope = || url.path().trim_end_matches('/').to_owned();
        Self {
            credentials: has_any.then(|| Box::new(Credentials { scope: scope(), ..credentials })),
            redacted: url,
        }
    }

    /// The URL as it is to be requested. It must not be printed or stored.
    pub fn expose(&self) -> Url {
        let mut url = self.redacted.clone();
        let Some(Credentials { login, token, query, .. }) = self.credentials.as_deref() else { return url };
        if let Some((user, password)) = login {
            set_login(&mut url, user, password.as_deref());
        }
        if let Some((offset, token)) = token {
            let (before, after) = self.redacted.path().split_at(*offset);
            url.set_path(&format!("{before}/t/{token}{after}"));
        }
        url.set_query(query.as_deref().or(self.redacted.query()));
        url
    }

    pub fn has_credentials(&self) -> bool {
        self.credentials.is_some()
    }

    /// The channel token in the path that is requested, if any.
    pub fn token(&self) -> Option<&str> {
        let credentials = self.credentials.as_ref().and_then(|credentials| credentials.token.as_ref());
        credentials.map(|(_, token)| token.as_str()).or_else(|| Some(split_token(self.redacted.path())?.1))
    }

    /// Whether a server's path has a `/t/` that is followed by something other than a plain token.
    pub fn has_bad_token(&self) -> bool {
        self.redacted.scheme() != "file"
            && self.token().is_none()
            && split_at_t(self.redacted.path()).is_some()
    }

    /// Wraps another URL, such as a file in this channel. It inherits the credentials if it is in their scope.
    pub fn at(&self, url: Url) -> Self {
        Self::from(url).completed_by([self])
    }

    /// Fills in missing credentials from the URL in `others` with the narrowest scope that covers this one.
    pub fn completed_by<'a>(mut self, others: impl IntoIterator<Item = &'a Self>) -> Self {
        let covering = others.into_iter().filter_map(|other| other.credentials_for(&self.redacted));
        let Some(inherited) = covering.min_by_key(|credentials| std::cmp::Reverse(credentials.scope.len()))
        else {
            return self;
        };
        // A channel's name may bring a token of its own, as in `t/TOKEN/channel`.
        let has_other_token =
            split_token(self.redacted.path()).is_some() && split_token(&inherited.scope).is_none();
        let token = inherited.token.clone().filter(|_| !has_other_token);
        let own = self.credentials.take().unwrap_or_default();
        self.credentials = Some(Box::new(Credentials {
            scope: std::cmp::max_by_key(own.scope, inherited.scope.clone(), String::len),
            login: own.login.or_else(|| inherited.login.clone()),
            token: own.token.or(token),
            query: own.query.or_else(|| inherited.query.clone()),
        }));
        self
    }

    fn credentials_for(&self, url: &Url) -> Option<&Credentials> {
        let credentials = self.credentials.as_deref()?;
        let rest = url.path().strip_prefix(&credentials.scope)?;
        // A token's offset within trailing slashes is not valid in the paths below the scope.
        let has_room =
            credentials.token.as_ref().is_none_or(|(offset, _)| *offset <= credentials.scope.len());
        ((rest.is_empty() || rest.starts_with('/')) && has_room && url.origin() == self.redacted.origin())
            .then_some(credentials)
    }
}

fn set_login(url: &mut Url, user: &str, password: Option<&str>) {
    // These fail only for a URL that cannot have a user.
    let _ = url.set_username(user);
    let _ = url.set_password(password);
}

/// Splits a path around the segment after its first `/t/`.
pub(super) fn split_at_t(path: &str) -> Option<(&str, &str, &str)> {
    let (before, rest) = path.split_once("/t/")?;
    let (segment, after) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    (!segment.is_empty()).then_some((before, segment, after))
}

/// Like [`split_at_t`], but only for a token that no server can decode into a path to another folder.
pub(super) fn split_token(path: &str) -> Option<(&str, &str, &str)> {
    split_at_t(path).filter(|(_, token, _)| {
        let decoded = percent_decode_str(token).decode_utf8_lossy();
        let is_special = |c: char| c.is_control() || "/\\;%".contains(c);
        !decoded.contains(is_special) && !matches!(&*decoded, "." | "..")
    })
}

impl From<Url> for SafeUrl {
    fn from(url: Url) -> Self {
        Self::new(url, UrlKind::Other)
    }
}

/// Drops the credentials.
impl From<SafeUrl> for Url {
    fn from(url: SafeUrl) -> Self {
        url.redacted
    }
}

impl Deref for SafeUrl {
    type Target = Url;

    fn deref(&self) -> &Url {
        &self.redacted
    }
}

impl fmt::Display for SafeUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.redacted.fmt(f)
    }
}

impl fmt::Debug for SafeUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl PartialEq for SafeUrl {
    fn eq(&self, other: &Self) -> bool {
        self.redacted == other.redacted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn url(text: &str) -> Url {
        text.parse().unwrap()
    }

    #[test]
    fn credentials_apply_only_below_their_own_url() {
        let channel = SafeUrl::new(url("https://me:pw@one.test/conda/t/tk-1/private?k=1"), UrlKind::Channel);
        assert_eq!(channel.as_str(), "https://one.test/conda/private");
        let file = channel.at(url("https://one.test/conda/private/noarch/a.conda"));
        assert_eq!(file.expose().as_str(), "https://me:pw@one.test/conda/t/tk-1/private/noarch/a.conda?k=1");
        for other in [
            "https://one.test/conda/private2/a",
            "https://one.test/conda/private/../a",
            "http://one.test/conda/private/a",
            "https://one.test:8443/conda/private/a",
            "https://two.test/conda/private/a",
        ] {
            assert_eq!(file.at(url(other)).expose(), url(other));
        }
    }

    #[test]
    fn what_is_shown_is_the_place_that_is_asked_and_has_no_secret() {
        let pieces =
            ["/", "/", "/t/", "/t/", "a", "SECRET", ".", "..", "%2F", "%2e", "%5C", "%252F", ";", "é"];
        let (mut random, mut tokens) = (fastrand::Rng::with_seed(22), 0);
        for _ in 0..20_000 {
            let path: String = (0..random.usize(..8)).map(|_| random.choice(pieces).unwrap()).collect();
            let written = url(&format!("https://me:hunter2@h/c{path}/y/z?hunter2"));
            let safe = SafeUrl::new(written.clone(), UrlKind::Channel);
            assert_eq!(safe.expose(), written);
            assert!(!format!("{safe} {safe:?} {}", serde_json::json!(safe)).contains("hunter2"));
            assert_eq!(SafeUrl::from(written.clone()).path(), written.path());

            let file = safe.at(url(&format!("{safe}/noarch/a.conda")));
            assert_eq!(file.expose().path(), format!("{}/noarch/a.conda", written.path()), "{written}");
            if safe.path() != written.path() {
                tokens += 1;
                let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
                let as_served = decode(&decode(safe.token().unwrap()));
                assert!(!as_served.contains(['/', '\\']) && as_served != "..", "{written}");
                assert_eq!(
                    safe.path(),
                    written.path().replacen(&format!("/t/{}", safe.token().unwrap()), "", 1)
                );
            }
        }
        assert!(tokens > 1000, "{tokens}");
    }
}
