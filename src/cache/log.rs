//! The log of what was built and removed, and the count of runs between automatic clean-ups.

use std::fs::File;
use std::io::Write;
use std::time::Instant;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::home::{Home, LOGS};

const CURRENT: &str = "events.jsonl";
const PREVIOUS: &str = "events.1.jsonl";
const RUN_COUNTER: &str = "runs";
const ROTATE_AT_BYTES: u64 = 256 * 1024;

/// One line of the log.
#[derive(Deserialize, Serialize)]
pub struct Event {
    pub time: Timestamp,
    pub pid: u32,
    /// `built`, `replaced`, `relinked`, `removed`, or `packaged` for a recipe's build.
    pub action: String,
    pub key: String,
    pub seconds: f64,
}

pub struct Log<'a>(pub &'a Home);

impl Log<'_> {
    /// Appends to a file, which is one atomic write, and returns its new size.
    fn append(&self, name: &str, bytes: &[u8]) -> Option<u64> {
        let mut file =
            File::options().append(true).create(true).open(self.0.folder(LOGS).ok()?.join(name)).ok()?;
        file.write_all(bytes).ok()?;
        Some(file.metadata().ok()?.len())
    }

    /// Never fails: the work that it records is done either way.
    pub fn record(&self, action: &str, key: &str, started: Instant) {
        let seconds = started.elapsed().as_millis() as f64 / 1000.0;
        let event = Event {
            time: Timestamp::now(),
            pid: std::process::id(),
            action: action.into(),
            key: key.into(),
            seconds,
        };
        let line = serde_json::to_string(&event).unwrap_or_default() + "\n";
        if self.append(CURRENT, line.as_bytes()).is_some_and(|size| size > ROTATE_AT_BYTES) {
            let folder = self.0.path(LOGS);
            let _ = std::fs::rename(folder.join(CURRENT), folder.join(PREVIOUS));
        }
    }

    /// Oldest first.
    pub fn events(&self) -> Vec<Event> {
        let logs =
            [PREVIOUS, CURRENT].map(|name| std::fs::read(self.0.path(LOGS).join(name)).unwrap_or_default());
        logs.iter()
            .flat_map(|log| log.split(|&byte| byte == b'\n'))
            .filter_map(|line| serde_json::from_slice(line).ok())
            .collect()
    }

    /// Counts a run by appending a byte. Returns true in exactly one process every `interval` runs.
    pub fn count_run(&self, interval: u64) -> bool {
        self.append(RUN_COUNTER, b".").is_some_and(|runs| runs >= interval)
            && std::fs::remove_file(self.0.path(LOGS).join(RUN_COUNTER)).is_ok()
    }
}
