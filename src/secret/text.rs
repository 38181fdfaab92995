//! Credentials in text that has URLs in it: messages, requirements and settings.

use super::url::{UrlKind, split_at_t, split_token};
use crate::events;

const MASK: &str = "***";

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

/// Masks the credentials of every URL in a text, well-formed or not.
/// It cannot tell a channel from other URLs, so it masks whatever follows a `/t/`.
pub fn redact(text: &str) -> String {
    mask(text, split_at_t)
}

type FindToken = fn(&str) -> Option<(&str, &str, &str)>;

fn mask(text: &str, find_token: FindToken) -> String {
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
            redacted.push_str(&mask_address(address, find_token));
        }
        rest = tail;
    }
    redacted + rest
}

/// Removes the credentials from every URL in a text.
pub fn strip(text: &str, kind: UrlKind) -> String {
    let masked = mask(text, if kind == UrlKind::Channel { split_token } else { |_| None });
    masked.replace("://***@", "://").replace("/t/***", "").replace("?***", "")
}

/// [`strip`] for a text that the user asked us to store, with a warning if that loses something.
pub fn strip_for_storage(text: &str, kind: UrlKind) -> String {
    let stripped = strip(text, kind);
    if stripped != text {
        events::warn(format!(
            "the credentials in {text} are not stored; put them in ~/.netrc or your .condarc"
        ));
    }
    stripped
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

fn mask_address(address: &str, find_token: FindToken) -> String {
    let authority = address.split('/').next().unwrap_or(address);
    // A password with an unescaped slash looks like a host with a port that is no number.
    let after_ipv6 = authority.rsplit_once(']').filter(|_| authority.starts_with('[')).map(|(_, rest)| rest);
    let bad_port = after_ipv6
        .unwrap_or(authority)
        .rsplit_once(':')
        .is_some_and(|(_, port)| port.parse::<u16>().is_err());
    let user_end = authority.rfind('@').or_else(|| address.rfind('@').filter(|_| bad_port));
    let mut masked = user_end.map_or_else(|| address.to_owned(), |at| format!("{MASK}{}", &address[at..]));
    if let Some((before, _, after)) = find_token(&masked) {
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
    fn only_a_channel_loses_its_token() {
        let text = "a @ https://me:pw@h/t/one/a?sig=1";
        assert_eq!(strip(text, UrlKind::Channel), "a @ https://h/a");
        assert_eq!(strip(text, UrlKind::Other), "a @ https://h/t/one/a");
        assert_eq!(strip("https://h/t/..%2Fb/a", UrlKind::Channel), "https://h/t/..%2Fb/a");
    }

    #[test]
    fn redaction_masks_secrets_and_nothing_else() {
        for (text, expected) in [
            ("at https://me:pw@h/c now", "at https://***@h/c now"),
            ("https://me:p/w@h/c", "https://***@h/c"),
            ("https://me:p@w@h/t/tk/c?sig=1", "https://***@h/t/***/c?***"),
            ("https://h/a,https://me:pw@h/b?k=1#sha256=0", "https://h/a,https://***@h/b?***#sha256=0"),
            ("git+https://[::1]/a@v1 https://[::1]:80/a@b", "git+https://[::1]/a@v1 https://[::1]:80/a@b"),
            ("git+https://h:80/repo@v1 file:///a/t/b@c", "git+https://h:80/repo@v1 file:///a/t/b@c"),
        ] {
            assert_eq!(redact(text), expected);
        }
        assert_eq!(redact_value("me:p w@proxy:80"), "***@proxy:80");
    }
}
