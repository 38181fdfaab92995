//! Keeps credentials out of everything but the HTTP request that they belong to.

mod text;
mod url;

pub use self::url::{SafeUrl, UrlKind};
pub use text::{redact, redact_value, strip, strip_for_storage, unset_variable};
