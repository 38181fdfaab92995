//! Everything that people read. Messages go to stderr, with credentials masked. What could steer a terminal
//! is escaped here, on its way out.

pub mod changes;
mod escape;
mod full_disk;
pub mod preview;
mod progress;
pub mod report;
pub mod settings;
mod table;

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Context, Result};
use console::style;

use crate::error::{self, HINT_PREFIX};
use crate::events::{Advance, Level, Listener, ProgressUnit};
use crate::secret;

/// The least important events that are shown.
static VERBOSITY: OnceLock<Level> = OnceLock::new();
static IS_HUSHED: AtomicBool = AtomicBool::new(false);

pub fn set_verbosity(level: Level) {
    let _ = VERBOSITY.set(level);
}

/// Does work that the user has not asked for, and shows only its warnings.
pub fn quietly<T>(work: impl FnOnce() -> T) -> T {
    IS_HUSHED.store(true, Relaxed);
    let outcome = work();
    IS_HUSHED.store(false, Relaxed);
    outcome
}

fn shows(level: Level) -> bool {
    if IS_HUSHED.load(Relaxed) {
        return level == Level::Warning;
    }
    level <= VERBOSITY.get().copied().unwrap_or(Level::Status)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Text,
    Json,
}

/// Shows events on stderr.
pub struct Terminal;

impl Listener for Terminal {
    fn message(&self, level: Level, text: &dyn Display) {
        if level == Level::Warning {
            say(format_args!("{} {text}", style("warning:").for_stderr().yellow().bold()));
        } else if shows(level) {
            say(text);
        }
    }

    fn output(&self, line: &str) {
        if !is_quiet() {
            write_line(line);
        }
    }

    fn task(&self, label: &'static str, extent: ProgressUnit) -> Option<Advance> {
        (!is_quiet() && io::stderr().is_terminal()).then(|| progress::bar(label, extent))
    }
}

fn say(message: impl Display) {
    write_line(&format!("conda-exec: {message}"));
}

fn write_line(text: &str) {
    let line = escape::text(&secret::redact(text), console::colors_enabled_stderr()) + "\n";
    // With stderr gone there is nobody to tell, and the tool may still do its work.
    progress::suspend(|| _ = io::stderr().write_all(line.as_bytes()));
}

pub fn is_quiet() -> bool {
    !shows(Level::Status)
}

pub fn error(error: &anyhow::Error) {
    say(explain(error));
}

/// `what failed: why`, then a line for each hint.
fn explain(error: &anyhow::Error) -> String {
    let mut message = String::new();
    let mut hints = Vec::new();
    for link in error.chain().map(ToString::to_string) {
        match link.strip_prefix(HINT_PREFIX) {
            Some(hint) => hints.insert(0, hint.to_owned()),
            // Some errors repeat their cause in their own text.
            None if message.contains(&link) => {}
            None => message = if message.is_empty() { link } else { format!("{message}: {link}") },
        }
    }
    if error::is_disk_full(error) {
        hints = vec![full_disk::hint(error)];
    }
    let label = style("hint:").for_stderr().cyan().bold();
    hints.iter().fold(message.trim_end().to_owned(), |text, hint| format!("{text}\n  {label} {hint}"))
}

/// Writes a mode's result to stdout.
pub fn print(text: &str) -> Result<()> {
    print_exact(&escape::text(text, console::colors_enabled()))
}

/// Writes a text for another program, such as a prefix or a completion script. No stranger may have a say in it.
pub fn print_exact(text: &str) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print_exact(&(escape::json(&serde_json::to_string_pretty(value)?) + "\n"))
}

pub fn styled_help(help: &clap::builder::StyledStr) -> String {
    if console::colors_enabled() { help.ansi().to_string() } else { help.to_string() }
}

/// Asks a yes-or-no question; `None` without a terminal.
pub fn confirm(question: &str) -> Option<bool> {
    if !io::stdin().is_terminal() {
        return None;
    }
    let _ = write!(io::stderr(), "{question} [y/N] ");
    let mut answer = String::new();
    if io::stdin().read_line(&mut answer).is_err() || !answer.ends_with('\n') {
        let _ = writeln!(io::stderr());
    }
    Some(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}
