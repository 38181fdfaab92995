//! The `Retry-After` header.

use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use reqwest::header::{DATE, HeaderMap, RETRY_AFTER};

/// The three forms of a date in HTTP, after the day of the week.
const DATE_FORMATS: [&str; 3] = ["%d %b %Y %H:%M:%S GMT", "%d-%b-%y %H:%M:%S GMT", "%b %e %H:%M:%S %Y"];

/// How long the server asks us to wait.
pub fn wait(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let asked = text(RETRY_AFTER)?;
    if !asked.is_empty() && asked.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(asked.parse().unwrap_or(u64::MAX)));
    }
    // By the server's clock, since ours may differ.
    let now = text(DATE).and_then(date).unwrap_or_else(Timestamp::now);
    Some(date(asked)?.duration_since(now).try_into().unwrap_or_default())
}

fn date(text: &str) -> Option<Timestamp> {
    let (_, text) = text.split_once(' ')?;
    let time = DATE_FORMATS.iter().find_map(|format| DateTime::strptime(format, text).ok())?;
    TimeZone::UTC.to_timestamp(time).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seconds_and_every_form_of_date_are_read() {
        for (asked, seconds) in [
            ("300", Some(300)),
            ("99999999999999999999999", Some(u64::MAX)),
            ("Sun, 06 Nov 1994 08:49:37 GMT", Some(37)),
            ("Sunday, 06-Nov-94 08:49:37 GMT", Some(37)),
            ("Sun Nov  6 08:49:37 1994", Some(37)),
            ("Sat, 05 Nov 1994 08:49:37 GMT", Some(0)),
            ("-1", None),
            ("", None),
        ] {
            let headers = [(RETRY_AFTER, asked), (DATE, "Sun, 06 Nov 1994 08:49:00 GMT")];
            let headers = HeaderMap::from_iter(headers.map(|(name, value)| (name, value.parse().unwrap())));
            assert_eq!(wait(&headers), seconds.map(Duration::from_secs), "{asked}");
        }
    }
}
