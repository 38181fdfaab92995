//! Finding the URLs in a text, and where each one's user and password end.
//!
//! People write passwords as they are, with spaces, quotes and slashes, so no character is sure to end one.
//! An `@` ends a login unless what stands before it already reads as a host and a path.

/// The kind of text, which decides where a URL in it ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Context {
    /// One channel, requirement or address.
    Value,
    Message,
    /// Values, JSON or TOML that a key or a digest hashes. What is left of them must never change.
    Hashed,
}

/// A URL on a server, from after its `://`.
pub struct Found<'a> {
    pub scheme: &'a str,
    /// Without the `@`.
    pub login: Option<&'a str>,
    /// The host and all that follows it.
    pub address: &'a str,
}

/// Replaces what follows the `://` of each URL, except for `file:` URLs.
pub fn rewrite(text: &str, context: Context, mut replacement: impl FnMut(Found) -> String) -> String {
    let mut rewritten = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("://") {
        rewritten.extend([before, "://"]);
        let is_in_scheme = |c: char| c.is_ascii_alphanumeric() || c == '+';
        let scheme = &before[before.trim_end_matches(is_in_scheme).len()..];
        if scheme.ends_with("file") {
            rest = after;
            continue;
        }
        let (login, after) = after.split_at(host_start(after, scheme, context));
        let (address, tail) = after.split_at(address_length(after, context));
        rewritten += &replacement(Found { scheme, login: login.strip_suffix('@'), address });
        rest = tail;
    }
    rewritten + rest
}

fn host_start(rest: &str, scheme: &str, context: Context) -> usize {
    let mut start = 0;
    while let Some((before, after)) = rest[start..].split_once('@') {
        let candidate = Candidate { before, after, follows_login: start > 0 };
        if candidate.is_past_the_host(scheme, context) {
            break;
        }
        start += before.len() + 1;
    }
    start
}

/// An `@` that may end a login.
struct Candidate<'a> {
    /// From the `://` or the previous `@`.
    before: &'a str,
    after: &'a str,
    follows_login: bool,
}

impl Candidate<'_> {
    fn is_past_the_host(&self, scheme: &str, context: Context) -> bool {
        let Self { before, after, follows_login } = *self;
        let is_separator = |c: char| c.is_whitespace() || c == ',';
        let has_next_url = before.split_once("://").is_some_and(|(first, _)| first.contains(is_separator));
        if has_next_url || before.contains("\n  ") {
            return true;
        }
        let (host, rest) = split_host(before);
        let has_only_user = !follows_login && !before.split('/').next().unwrap_or_default().contains(':');
        if has_only_user && (before.contains('/') || rest.starts_with(['?', '#'])) {
            return true;
        }
        // A document's string or line has ended.
        let has_ended = ["\n", "\",", "\"]", "\"}"].iter().any(|end| rest.contains(end));
        if context == Context::Hashed && has_ended && !rest.starts_with(':') {
            return true;
        }
        let next_word = after.split(is_separator).next().unwrap_or_default();
        match rest.chars().next() {
            // In `me:p@ss/word@host`, `ss` is no host. In a repository's URL, an `@` starts the revision.
            Some('/') if follows_login && !host.contains(['.', ':']) && host != "localhost" => {
                let is_in_later_word =
                    context != Context::Value && rest.contains(is_separator) && !next_word.contains('/');
                !host.is_empty() && (scheme.contains("git") || rest.contains("::") || is_in_later_word)
            }
            Some('/') => true,
            // `channel::package@version`
            Some(':') if context != Context::Hashed => {
                rest.starts_with("::") && !next_word.contains(['/', ':', '@'])
            }
            _ => false,
        }
    }
}

/// Splits off a host and its port. Either may be a variable.
fn split_host(text: &str) -> (&str, &str) {
    let is_in_name = |c: char| c.is_alphanumeric() || "._-${}".contains(c);
    let ipv6 = text.strip_prefix('[').and_then(|inner| Some(inner.split_once(']')?.1));
    let mut rest = ipv6.unwrap_or_else(|| text.trim_start_matches(is_in_name));
    if let Some(port) = rest.strip_prefix(':') {
        let (port, after) = port.split_at(port.find(|c| !is_in_name(c)).unwrap_or(port.len()));
        if port.parse::<u16>().is_ok() || (port.starts_with("${") && port.ends_with('}')) {
            rest = after;
        }
    }
    text.split_at(text.len() - rest.len())
}

fn address_length(text: &str, context: Context) -> usize {
    let end = match context {
        // Before a marker, or the end of a field in a spec's brackets.
        Context::Value => {
            [" ;", "; ", "']", "\"]", "',", "\","].iter().filter_map(|end| text.find(end)).min()
        }
        _ => text.find(|c: char| c.is_whitespace() || c == '`' || c == '"'),
    };
    let end = end.unwrap_or(text.len());
    // In a list without spaces, the next URL's scheme ends this one.
    let next = text[..end].find("://").map(|next| text[..next].trim_end_matches(char::is_alphabetic).len());
    next.unwrap_or(end)
}
