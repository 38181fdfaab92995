//! Keeps credentials out of everything but the HTTP request that they belong to.

mod scan;
mod text;
mod url;

pub use self::url::{SafeUrl, UrlKind};
pub use text::{
    escape_logins, has_token_in_query, mask, redact, redact_value, selectors, strip, strip_for_storage,
    strip_value, unset_variable,
};
