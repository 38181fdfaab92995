//! Progress bars, on a terminal only. Each vanishes when it is dropped.

use std::io::IsTerminal;
use std::sync::OnceLock;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

static BARS: OnceLock<MultiProgress> = OnceLock::new();

pub(super) fn suspend(write: impl FnOnce()) {
    match BARS.get() {
        Some(bars) => bars.suspend(write),
        None => write(),
    }
}

#[derive(Clone)]
pub struct Bar(ProgressBar);

impl Bar {
    /// Bytes of an unknown total.
    pub fn bytes(label: &'static str) -> Self {
        Self::new(label, 0, "{prefix:>11.cyan} {spinner} {decimal_bytes}")
    }

    pub fn bytes_of(label: &'static str, total: u64) -> Self {
        Self::new(label, total, "{prefix:>11.cyan} [{bar:30}] {decimal_bytes} of {decimal_total_bytes}")
    }

    pub fn steps(label: &'static str, total: usize) -> Self {
        Self::new(label, total as u64, "{prefix:>11.cyan} [{bar:30}] {pos} of {len}")
    }

    pub fn spinner(label: &'static str) -> Self {
        Self::new(label, 0, "{prefix:>11.cyan} {spinner} {elapsed}")
    }

    pub fn hidden() -> Self {
        Self(ProgressBar::hidden())
    }

    fn new(label: &'static str, total: u64, template: &str) -> Self {
        if super::is_quiet() || !std::io::stderr().is_terminal() {
            return Self::hidden();
        }
        let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(total).with_style(style.progress_chars("=> ")).with_prefix(label);
        let bar = BARS.get_or_init(MultiProgress::new).add(bar.with_finish(ProgressFinish::AndClear));
        bar.enable_steady_tick(Duration::from_millis(100));
        Self(bar)
    }

    pub fn advance(&self, amount: u64) {
        self.0.inc(amount);
    }
}
