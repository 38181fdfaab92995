//! The `exclude_newer` setting.

use anyhow::{Context, Result, ensure};
use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};

/// The newest release time that is allowed, or `None` where the setting is off.
///
/// Everything without an offset is UTC, so that machines in different places agree.
pub fn parse(text: &str) -> Result<Option<Timestamp>> {
    if ["false", "no", "off"].contains(&text.to_ascii_lowercase().as_str()) {
        return Ok(None);
    }
    let is_year = text.parse().is_ok_and(|number: u32| (2001..=2099).contains(&number));
    ensure!(!is_year, "write {text}-12-31 for the year, or {text}s for that many seconds");
    let in_utc = |time: DateTime| Some(TimeZone::UTC.to_zoned(time).ok()?.timestamp());
    let whole_day = || in_utc(Date::strptime("%F", text).ok()?.at(23, 59, 59, 999_000_000));
    let age = || {
        let seconds = || Span::new().try_seconds(text.parse::<i64>().ok()?).ok();
        let age = seconds().or_else(|| text.parse::<Span>().ok())?;
        Some(Timestamp::now().to_zoned(TimeZone::UTC).checked_sub(age.abs()).ok()?.timestamp())
    };
    let cutoff = text.parse().ok().or_else(whole_day).or_else(|| in_utc(text.parse().ok()?)).or_else(age);
    cutoff.map(Some).context("expected a date (2026-01-31), a time (2026-01-31T12:00:00Z) or an age (7d)")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_times_and_ages() {
        let cutoff = |text| parse(text).unwrap().unwrap();
        assert_eq!(cutoff("2026-01-31").to_string(), "2026-01-31T23:59:59.999Z");
        assert_eq!(cutoff("2026-01-31T12:00:00+02:00").to_string(), "2026-01-31T10:00:00Z");
        for week in ["7d", "1w", "P7D", "7 days", "6d24h", "604800"] {
            let hours = (Timestamp::now().as_second() - cutoff(week).as_second() + 1800) / 3600;
            assert_eq!(hours, 168, "{week}");
        }
        assert!(["soon", "2026-13-01", "2026"].iter().all(|text| parse(text).is_err()));
    }
}
