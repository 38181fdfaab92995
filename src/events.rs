//! Messages and progress from the lower layers. They know nothing of the terminal: `ui` listens.

use std::fmt::Display;
use std::sync::OnceLock;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Level {
    Warning,
    Status,
    Detail,
}

/// The unit of a task's progress, and its total if known.
#[derive(Clone, Copy)]
pub enum ProgressUnit {
    Unknown,
    Bytes,
    BytesOf(u64),
    StepsOf(u64),
}

/// Receives messages and progress.
pub trait Listener: Send + Sync {
    fn message(&self, level: Level, text: &dyn Display);

    /// A line that another program has printed.
    fn output(&self, line: &str);

    /// Starts showing a task. The callback reports progress, and is dropped when the task ends.
    fn task(&self, label: &'static str, extent: ProgressUnit) -> Option<Advance>;
}

pub type Advance = Box<dyn Fn(u64) + Send + Sync>;

static LISTENER: OnceLock<&'static dyn Listener> = OnceLock::new();

pub fn listen(listener: &'static dyn Listener) {
    let _ = LISTENER.set(listener);
}

fn send(level: Level, text: &dyn Display) {
    LISTENER.get().inspect(|listener| listener.message(level, text));
}

pub fn warn(text: impl Display) {
    send(Level::Warning, &text);
}

pub fn status(text: impl Display) {
    send(Level::Status, &text);
}

pub fn detail(text: impl Display) {
    send(Level::Detail, &text);
}

pub fn output(line: &str) {
    LISTENER.get().inspect(|listener| listener.output(line));
}

/// Work under way, which ends when this is dropped.
#[derive(Default)]
pub struct Task(Option<Advance>);

impl Task {
    pub fn start(label: &'static str, extent: ProgressUnit) -> Self {
        Self(LISTENER.get().and_then(|listener| listener.task(label, extent)))
    }

    pub fn advance(&self, amount: u64) {
        self.0.iter().for_each(|advance| advance(amount));
    }
}
