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

/// A URL whose user, password, query and channel token are held apart from its place.
///
/// It dereferences to the place, and prints, compares and serializes as the place. Only
/// [`expose`](Self::expose) gives the credentials, and they cannot lead anywhere else.
#[derive(Clone, Deserialize, Serialize)]
#[serde(from = "Url", into = "Url")]
pub struct SafeUrl {
    place: Url,
    credentials: Option<Box<Credentials>>,
}

#[derive(Clone, Default)]
struct Credentials {
    /// The path at and below which they apply, without a slash at its end.
    scope: String,
    /// A user and a password, percent-encoded.
    login: Option<(String, Option<String>)>,
    /// With its offset in the place's path.
    token: Option<(usize, String)>,
    /// A signed URL has its signature here.
    query: Option<String>,
}

impl SafeUrl {
    pub fn new(mut place: Url, kind: UrlKind) -> Self {
        let mut held = Credentials::default();
        // SSH's `git@` is part of the address.
        if !place.scheme().contains("ssh") && (!place.username().is_empty() || place.password().is_some()) {
            held.login = Some((place.username().to_owned(), place.password().map(str::to_owned)));
            set_login(&mut place, "", None);
        }
        if matches!(place.scheme(), "http" | "https") {
            held.query = place.query().map(str::to_owned);
            place.set_query(None);
            if let Some((before, token, after)) =
                split_token(place.path()).filter(|_| kind == UrlKind::Channel)
            {
                held.token = Some((before.len(), token.to_owned()));
                place.set_path(&format!("{before}{after}"));
            }
        }
        let has_any = held.login.is_some() || held.token.is_some() || held.query.is_some();
        let scope = || place.path().trim_end_matches('/').to_owned();
        Self { credentials: has_any.then(|| Box::new(Credentials { scope: scope(), ..held })), place }
    }

    /// The URL as it is to be requested. It must not be printed or stored.
    pub fn expose(&self) -> Url {
        let mut url = self.place.clone();
        let Some(Credentials { login, token, query, .. }) = self.credentials.as_deref() else { return url };
        if let Some((user, password)) = login {
            set_login(&mut url, user, password.as_deref());
        }
        if let Some((offset, token)) = token {
            let (before, after) = self.place.path().split_at(*offset);
            url.set_path(&format!("{before}/t/{token}{after}"));
        }
        url.set_query(query.as_deref().or(self.place.query()));
        url
    }

    pub fn has_credentials(&self) -> bool {
        self.credentials.is_some()
    }

    /// The channel token that a request for it has in its path.
    pub fn token(&self) -> Option<&str> {
        let held = self.credentials.as_ref().and_then(|held| held.token.as_ref());
        held.map(|(_, token)| token.as_str()).or_else(|| Some(split_token(self.place.path())?.1))
    }

    /// Whether a server's path has a `/t/` that is followed by something other than a plain token.
    pub fn has_bad_token(&self) -> bool {
        self.place.scheme() != "file" && self.token().is_none() && split_at_t(self.place.path()).is_some()
    }

    /// Another place, such as a file in this channel. It has these credentials if it lies below them.
    pub fn at(&self, place: Url) -> Self {
        Self::from(place).completed_by([self])
    }

    /// Adds the kinds of credential that it lacks from the closest of `others` that it lies below.
    pub fn completed_by<'a>(mut self, others: impl IntoIterator<Item = &'a Self>) -> Self {
        let covering = others.into_iter().filter_map(|other| other.credentials_for(&self.place));
        let Some(lent) = covering.min_by_key(|held| std::cmp::Reverse(held.scope.len())) else { return self };
        // A channel's name may bring a token of its own, as in `t/TOKEN/channel`.
        let has_other_token = split_token(self.place.path()).is_some() && split_token(&lent.scope).is_none();
        let token = lent.token.clone().filter(|_| !has_other_token);
        let own = self.credentials.take().unwrap_or_default();
        self.credentials = Some(Box::new(Credentials {
            scope: std::cmp::max_by_key(own.scope, lent.scope.clone(), String::len),
            login: own.login.or_else(|| lent.login.clone()),
            token: own.token.or(token),
            query: own.query.or_else(|| lent.query.clone()),
        }));
        self
    }

    fn credentials_for(&self, place: &Url) -> Option<&Credentials> {
        let held = self.credentials.as_deref()?;
        let rest = place.path().strip_prefix(&held.scope)?;
        // An offset in the slashes that end a path is no offset in the paths below it.
        let has_room = held.token.as_ref().is_none_or(|(offset, _)| *offset <= held.scope.len());
        ((rest.is_empty() || rest.starts_with('/')) && has_room && place.origin() == self.place.origin())
            .then_some(held)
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

/// The same where that segment is a token: one that no server can decode into a way to another folder.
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
        url.place
    }
}

impl Deref for SafeUrl {
    type Target = Url;

    fn deref(&self) -> &Url {
        &self.place
    }
}

impl fmt::Display for SafeUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.place.fmt(f)
    }
}

impl fmt::Debug for SafeUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl PartialEq for SafeUrl {
    fn eq(&self, other: &Self) -> bool {
        self.place == other.place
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
