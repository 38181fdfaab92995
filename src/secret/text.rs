//! Credentials in text that has URLs in it: messages, requirements and settings.

use anyhow::{Result, anyhow};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::scan::{Context, Found, rewrite};
use super::url::{UrlKind, split_at_t, split_token};
use crate::error::Hint;
use crate::events;

const MASK: &str = "***";
/// `%` stays for what is encoded already, and `${}` for variables.
const LOGIN_ESCAPES: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'%')
    .remove(b'$')
    .remove(b'{')
    .remove(b'}')
    .remove(b'_')
    .remove(b'-')
    .remove(b'.');
/// The usual names of query parameters that choose a file, and are no credential.
const SELECTORS: [&str; 12] =
    ["at", "branch", "commit", "file", "id", "ref", "rev", "revision", "tag", "v", "version", "versionid"];

/// The name of a variable that a URL still refers to, because it is not set.
///
/// A password may contain `$`, so a bare `$NAME` counts only as a token, or if it is upper case and has a `_`.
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

/// Percent-encodes the logins in a value, so that no parser after this one can split it inside a password.
/// Fails for a login that would make a URL's parser take part of it for the host.
pub fn escape_logins(value: &str) -> Result<String> {
    if !value.contains('@') {
        return Ok(value.to_owned());
    }
    let mut is_plain = true;
    let escaped = rewrite(value, Context::Value, |Found { login, address, .. }| {
        let Some(login) = login else { return address.to_owned() };
        is_plain &= !login.contains(['/', '\\', '?', '#']);
        let parts = login.splitn(2, ':').map(|part| utf8_percent_encode(part, LOGIN_ESCAPES).to_string());
        format!("{}@{address}", parts.collect::<Vec<_>>().join(":"))
    });
    if !is_plain {
        let error = anyhow!("bad URL in `{}`", mask(value, UrlKind::Channel));
        return Err(error.hint(
            r"in a password, write / as %2F, \ as %5C, ? as %3F and # as %23; after the host, @ as %40",
        ));
    }
    Ok(escaped)
}

/// Masks the credentials of every URL in a message, well-formed or not.
/// It cannot tell a channel from other URLs, so it masks whatever follows a `/t/`.
pub fn redact(message: &str) -> String {
    rewrite(message, Context::Message, |url| masked(&url, split_at_t))
}

/// Masks one value that should have been a URL, and may lack its scheme.
pub fn redact_value(value: &str) -> String {
    match value.rsplit_once('@') {
        Some((user, host)) if user.contains(':') && !user.starts_with("file:") => {
            let scheme = user.find("://").map_or("", |end| &user[..end + 3]);
            redact_value_with_scheme(&format!("{scheme}{MASK}@{host}"))
        }
        _ => redact_value_with_scheme(value),
    }
}

fn redact_value_with_scheme(value: &str) -> String {
    rewrite(value, Context::Value, |url| masked(&url, split_at_t))
}

/// Masks the credentials in one value, and nothing that says where it leads.
pub fn mask(value: &str, kind: UrlKind) -> String {
    rewrite(value, Context::Value, |url| match ssh_user(&url) {
        Some(user) if url.login == Some(user) => format!("{user}@{}", url.address),
        _ => masked(&url, token_finder(kind)),
    })
}

/// Removes the credentials from one value, which still names the same place.
pub fn strip_value(value: &str, kind: UrlKind) -> String {
    // A channel's name may have a token too.
    let is_name = value.starts_with(char::is_alphanumeric)
        && !value.contains(":/")
        && ![".conda", ".tar.bz2"].iter().any(|ending| value.ends_with(ending));
    if is_name && kind == UrlKind::Channel {
        let (name, package) = value.split_at(value.find("::").unwrap_or(value.len()));
        let without = stripped(&format!("/{name}"), kind);
        return without.strip_prefix('/').unwrap_or(name).to_owned() + package;
    }
    rewrite(value, Context::Value, |url| {
        ssh_user(&url).map(|user| format!("{user}@")).unwrap_or_default() + &stripped(url.address, kind)
    })
}

/// [`strip_value`] for one that the user asked us to store, with a warning if that loses something.
pub fn strip_for_storage(value: &str, kind: UrlKind) -> String {
    let stripped = strip_value(value, kind);
    if stripped != value {
        events::warn(format!(
            "the credentials for {stripped} are not stored; put them in ~/.netrc or your .condarc"
        ));
    }
    stripped
}

/// Removes the credentials, and SSH's users, from a text that a key or a digest hashes.
pub fn strip(text: &str, kind: UrlKind) -> String {
    rewrite(text, Context::Hashed, |url| stripped(url.address, kind))
}

/// What [`strip`] removes although it chooses a file: parameters such as `rev=2`, each after its address.
pub fn selectors(text: &str) -> Vec<String> {
    parameters(text)
        .into_iter()
        .filter_map(|(parameter, is_selector)| is_selector.then_some(parameter))
        .collect()
}

pub fn has_token_in_query(text: &str) -> bool {
    parameters(text).iter().any(|(_, is_selector)| !is_selector)
}

fn parameters(text: &str) -> Vec<(String, bool)> {
    let mut found = Vec::new();
    rewrite(text, Context::Hashed, |url| {
        let (place, query, _) = split_query(url.address);
        for field in query.split('&').filter(|field| !field.is_empty()) {
            let name = field.split('=').next().unwrap_or_default().to_ascii_lowercase();
            found.push((format!("{place}?{field}"), SELECTORS.contains(&&*name)));
        }
        String::new()
    });
    found
}

/// SSH's `git@` is part of the address.
fn ssh_user<'a>(url: &Found<'a>) -> Option<&'a str> {
    url.login.filter(|_| url.scheme.contains("ssh"))?.split(':').next()
}

type FindToken = fn(&str) -> Option<(&str, &str, &str)>;

fn token_finder(kind: UrlKind) -> FindToken {
    if kind == UrlKind::Channel { split_token } else { |_| None }
}

fn masked(url: &Found, find_token: FindToken) -> String {
    let (place, query, rest) = split_query(url.address);
    let login = url.login.map(|_| format!("{MASK}@")).unwrap_or_default();
    let place =
        find_token(place).map_or(place.into(), |(before, _, after)| format!("{before}/t/{MASK}{after}"));
    let query = if query.is_empty() { String::new() } else { format!("?{MASK}") };
    format!("{login}{place}{query}{rest}")
}

fn stripped(address: &str, kind: UrlKind) -> String {
    let (place, _, rest) = split_query(address);
    let (before, _, after) = token_finder(kind)(place).unwrap_or((place, "", ""));
    [before, after, rest].concat()
}

/// Splits an address around its query, which ends at a fragment or at the `::` before a package's name.
fn split_query(address: &str) -> (&str, &str, &str) {
    let Some((place, query)) = address.split_once('?').filter(|(_, query)| !query.is_empty()) else {
        return (address, "", "");
    };
    let (query, rest) = query.split_at(query.find('#').or_else(|| query.rfind("::")).unwrap_or(query.len()));
    (place, query, rest)
}

#[cfg(test)]
mod tests {
    use url::Url;

    use super::*;
    use crate::secret::SafeUrl;

    #[test]
    fn only_a_channel_loses_its_token() {
        let text = "a @ https://me:pw@h/t/one/a?sig=1";
        for strip in [strip, strip_value] {
            assert_eq!(strip(text, UrlKind::Channel), "a @ https://h/a");
            assert_eq!(strip(text, UrlKind::Other), "a @ https://h/t/one/a");
            assert_eq!(strip("https://h/t/..%2Fb/a", UrlKind::Channel), "https://h/t/..%2Fb/a");
        }
    }

    #[test]
    fn a_stored_value_loses_its_credentials_and_nothing_else() {
        for (value, stored) in [
            ("a @ git+ssh://git:pw@h/a@v1 ; os_name == 'b@c'", "a @ git+ssh://git@h/a@v1 ; os_name == 'b@c'"),
            ("git+https://me:pw@gitlab/a@v1", "git+https://gitlab/a@v1"),
            ("https://h/c?key=a \"b::app@1", "https://h/c::app@1"),
            ("https://me:pw@h:80::app@1", "https://h:80::app@1"),
            ("https://me:pw@h/c::app@1", "https://h/c::app@1"),
            ("a[channel='https://me:p'w@h/c?k=1',build=x]", "a[channel='https://h/c',build=x]"),
            ("https://h/me@work/c", "https://h/me@work/c"),
            ("t/tk/private::app", "private::app"),
            ("t/noarch/a-1-0.conda", "t/noarch/a-1-0.conda"),
        ] {
            assert_eq!(strip_value(value, UrlKind::Channel), stored);
        }
    }

    #[test]
    fn what_keys_hash_does_not_change() {
        for (text, hashed) in [
            ("a @ git+ssh://git@h/a@v1", "a @ git+ssh://h/a@v1"),
            (r#"{"url":"http://me:pw@h:80","z":"a@b"}"#, r#"{"url":"http://h:80","z":"a@b"}"#),
            ("url = 'http://h:80' # ours\n# me@work", "url = 'http://h:80' # ours\n# me@work"),
            ("UV_INDEX=http://h:80 b=http://me:pw@b/x?k=1", "UV_INDEX=http://h:80 b=http://b/x"),
        ] {
            assert_eq!(strip(text, UrlKind::Other), hashed);
        }
        assert_eq!(selectors("a @ https://me:pw@h/a.whl?sig=1&Rev=2#x"), ["h/a.whl?Rev=2"]);
    }

    #[test]
    fn redaction_masks_secrets_and_nothing_else() {
        for (text, expected) in [
            ("at https://me:pw@h/c now, a@1", "at https://***@h/c now, a@1"),
            ("https://me:p/w@h/c", "https://***@h/c"),
            ("https://me:p@s#w@h/c https://me:p@s/w@h/c", "https://***@h/c https://***@h/c"),
            ("https://me:p@w@h/t/tk/c?sig=1", "https://***@h/t/***/c?***"),
            ("https://h/a,https://me:pw@h/b?k=1#sha256=0", "https://h/a,https://***@h/b?***#sha256=0"),
            ("git+https://[::1]/a@v1 https://[::1]:80/a@b", "git+https://[::1]/a@v1 https://[::1]:80/a@b"),
            ("git+https://h:80/repo@v1 file:///a/t/b@c", "git+https://h:80/repo@v1 file:///a/t/b@c"),
            ("at https://h: no\n  hint: a@1", "at https://h: no\n  hint: a@1"),
        ] {
            assert_eq!(redact(text), expected);
        }
        assert_eq!(redact_value("me:p w@proxy:80"), "***@proxy:80");
    }

    #[test]
    fn any_password_is_refused_or_reaches_its_host_and_is_in_no_text() {
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(23), 0);
        for _ in 0..20_000 {
            let mut piece =
                || random.choice(" \"`'@:/\\?#;,[]<>&=*!\n\té".chars().collect::<Vec<_>>()).unwrap();
            let password = format!("Qq{}Qq{}{}Qq{}", piece(), piece(), piece(), piece());
            let value = format!("https://me:{password}@h.test/c");
            let message = format!("bad `{value}`, or `{}`", value.escape_debug());
            let json = serde_json::json!([value]).to_string();
            let shown = [redact(&message), redact_value(&value), strip(&json, UrlKind::Other)];
            // In these, the rest of the password reads as another URL or line.
            if !["://", "\n  ", "\",", "\"]"].iter().any(|end| password.contains(end)) {
                assert!(!shown.concat().contains("Qq"), "{password:?}: {shown:?}");
                assert_eq!(strip_value(&value, UrlKind::Channel), "https://h.test/c");
                let Ok(escaped) = escape_logins(&value) else { continue };
                let url = Url::parse(&escaped).unwrap();
                let sent =
                    percent_encoding::percent_decode_str(url.password().unwrap()).decode_utf8().unwrap();
                assert_eq!((&*sent, SafeUrl::from(url.clone()).as_str()), (&*password, "https://h.test/c"));
                accepted += 1;
            }
        }
        assert!(accepted > 5000, "{accepted}");
    }
}
