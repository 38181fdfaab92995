//! Keeps credentials out of everything but the request that they belong to.
//!
//! A URL loses its credentials in [`take`], where it enters the program. They wait here
//! until `build::net` asks for them, so no key, record or lock can hold one.

use std::sync::{Mutex, MutexGuard};

use url::Url;

const MASK: &str = "***";

/// Pairs of a clean URL and the same URL as the user wrote it.
static TAKEN: Mutex<Vec<(Url, Url)>> = Mutex::new(Vec::new());

fn taken() -> MutexGuard<'static, Vec<(Url, Url)>> {
    crate::threads::guarded(&TAKEN)
}

/// The URL without user, password, `/t/<token>` and query, which are kept for [`restore`].
pub fn take(url: Url) -> Url {
    if !matches!(url.scheme(), "http" | "https") {
        return url;
    }
    let mut clean = without_user(url.clone());
    clean.set_query(None);
    if let Some((before, _, after)) = split_token(url.path()) {
        clean.set_path(&format!("{before}{after}"));
    }
    if clean != url {
        taken().push((clean.clone(), url));
    }
    clean
}

pub fn without_user(mut url: Url) -> Url {
    // These fail only for a URL that cannot have a user.
    let _ = url.set_username("");
    let _ = url.set_password(None);
    url
}

/// `url` with the credentials of the closest URL above it that had some.
pub fn restore(url: &Url) -> Option<Url> {
    let taken = taken();
    let below =
        taken.iter().filter(|(clean, _)| clean.origin() == url.origin()).filter_map(|(clean, written)| {
            let rest = url.path().strip_prefix(clean.path().trim_end_matches('/'))?;
            (rest.is_empty() || rest.starts_with('/')).then_some((rest, written))
        });
    let (rest, written) = below.min_by_key(|(rest, _)| rest.len())?;
    let mut restored = written.clone();
    if split_token(url.path()).is_some() {
        restored.set_path(url.path());
    } else {
        restored.set_path(&format!("{}{rest}", written.path().trim_end_matches('/')));
    }
    restored.set_query(url.query().or(written.query()));
    Some(restored)
}

/// Splits a path around its `/t/<token>` segments.
pub fn split_token(path: &str) -> Option<(&str, &str, &str)> {
    let (before, rest) = path.split_once("/t/")?;
    let (token, after) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    (!token.is_empty()).then_some((before, token, after))
}

/// The name of a variable that a URL still refers to, because it is not set.
///
/// A password may have a `$` of its own, so `$NAME` counts only as a token or with a `_` in capitals.
pub fn unset_variable(url: &str) -> Option<String> {
    let url = percent_encoding::percent_decode_str(url).decode_utf8_lossy();
    url.match_indices('$').find_map(|(start, _)| {
        let (before, after) = (&url[..start], &url[start + 1..]);
        let name = match after.strip_prefix('{') {
            Some(inner) => inner.split_once('}')?.0,
            None => after.split(['/', ':', '@', '&']).next().filter(|name| {
                let looks_like_one = name.contains('_') && !name.contains(char::is_lowercase);
                before.ends_with("/t/") || (looks_like_one && before.ends_with(['/', ':', '=']))
            })?,
        };
        let is_name = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        (is_name && std::env::var_os(name).is_none()).then(|| name.to_owned())
    })
}

/// Masks the credentials of every URL in a text, well-formed or not.
pub fn redact(text: &str) -> String {
    let mut redacted = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("://") {
        let end = after.find(|c: char| c.is_whitespace() || c == '`' || c == '"');
        let end = end.unwrap_or(after.len());
        // In a list without spaces, the next URL's scheme ends this one.
        let next =
            after[..end].find("://").map(|next| after[..next].trim_end_matches(char::is_alphabetic).len());
        let (address, tail) = after.split_at(next.unwrap_or(end));
        redacted.extend([before, "://"]);
        if before.ends_with("file") {
            redacted.push_str(address);
        } else {
            redacted.push_str(&redact_address(address));
        }
        rest = tail;
    }
    redacted + rest
}

/// A text as it would be if its URLs had no credentials.
pub fn strip(text: &str) -> String {
    redact(text).replace("://***@", "://").replace("/t/***", "").replace("?***", "")
}

/// [`strip`] for a text that the user asked us to store, with a warning if that loses something.
pub fn strip_for_storage(text: &str) -> String {
    let kept = strip(text);
    if kept != text {
        crate::events::warn(format!(
            "the credentials in {text} are not stored; put them in ~/.netrc or your .condarc"
        ));
    }
    kept
}

/// Masks one value that should have been a URL, and may hold anything before its `@`.
pub fn redact_value(value: &str) -> String {
    match value.rsplit_once('@') {
        Some((user, host)) if user.contains(':') && !user.starts_with("file:") => {
            let scheme = user.find("://").map_or("", |end| &user[..end + 3]);
            redact(&format!("{scheme}{MASK}@{host}"))
        }
        _ => redact(value),
    }
}

fn redact_address(address: &str) -> String {
    let authority = address.split('/').next().unwrap_or(address);
    // A password with an unescaped slash looks like a host with a port that is no number.
    let bad_port = authority.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_err());
    let user_end = authority.rfind('@').or_else(|| address.rfind('@').filter(|_| bad_port));
    let mut masked = user_end.map_or_else(|| address.to_owned(), |at| format!("{MASK}{}", &address[at..]));
    if let Some((before, _, after)) = split_token(&masked) {
        masked = format!("{before}/t/{MASK}{after}");
    }
    match masked.split_once('?') {
        Some((before, query)) if !query.is_empty() => {
            format!("{before}?{MASK}{}", query.find('#').map_or("", |start| &query[start..]))
        }
        _ => masked,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_return_only_below_their_own_url() {
        let url = |text: &str| Url::parse(text).unwrap();
        let clean = take(url("https://me:pw@one.test/conda/t/tk-1/private"));
        assert_eq!(clean.as_str(), "https://one.test/conda/private");
        let restored = restore(&url("https://one.test/conda/private/noarch/a.conda")).unwrap();
        assert_eq!(restored.as_str(), "https://me:pw@one.test/conda/t/tk-1/private/noarch/a.conda");
        for other in [
            "https://one.test/conda/private2/a",
            "http://one.test/conda/private/a",
            "https://one.test:8443/conda/private/a",
            "https://two.test/conda/private/a",
        ] {
            assert_eq!(restore(&url(other)), None, "{other}");
        }
    }

    #[test]
    fn redaction_masks_secrets_and_nothing_else() {
        for (text, expected) in [
            ("at https://me:pw@h/c now", "at https://***@h/c now"),
            ("https://me:p/w@h/c", "https://***@h/c"),
            ("https://me:p@w@h/t/tk/c?sig=1", "https://***@h/t/***/c?***"),
            ("https://h/a,https://me:pw@h/b?k=1#sha256=0", "https://h/a,https://***@h/b?***#sha256=0"),
            ("git+https://h:80/repo@v1 file:///a/t/b@c", "git+https://h:80/repo@v1 file:///a/t/b@c"),
        ] {
            assert_eq!(redact(text), expected);
        }
        assert_eq!(redact_value("me:p w@proxy:80"), "***@proxy:80");
    }
}
