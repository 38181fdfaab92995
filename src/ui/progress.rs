//! Progress bars, on a terminal only. Each vanishes when it is dropped.

use std::sync::OnceLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

use crate::events::{Advance, ProgressUnit};

static BARS: OnceLock<MultiProgress> = OnceLock::new();

pub fn suspend(write: impl FnOnce()) {
    match BARS.get() {
        Some(bars) => bars.suspend(write),
        None => write(),
    }
}

pub fn bar(label: &'static str, extent: ProgressUnit) -> Advance {
    let (total, rest) = match extent {
        ProgressUnit::Unknown => (0, "{spinner} {elapsed}"),
        ProgressUnit::Bytes => (0, "{spinner} {decimal_bytes}"),
        ProgressUnit::BytesOf(total) => (total, "[{bar:30}] {decimal_bytes} of {decimal_total_bytes}"),
        ProgressUnit::StepsOf(total) => (total, "[{bar:30}] {pos} of {len}"),
    };
    let style = ProgressStyle::with_template(&format!("{{prefix:>11.cyan}} {rest}"));
    let style = style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ");
    let bar = ProgressBar::new(total).with_style(style).with_prefix(label);
    let bar = BARS.get_or_init(MultiProgress::new).add(bar.with_finish(ProgressFinish::AndClear));
    bar.enable_steady_tick(Duration::from_millis(100));
    Box::new(move |amount| bar.inc(amount))
}
