//! An environment's own Python, as processes that turn sources into bytecode and touch no file.

use std::io::{Read, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::{Mutex, OnceLock};

use anyhow::{Context, Result, ensure};

use crate::threads::lock_mutex;
use crate::{child, os};

const PROGRAM: &str = include_str!("compiler.py");
const QUESTION: &str = "import sys; print(sys.implementation.cache_tag)";

#[derive(Clone, Copy, PartialEq)]
pub enum Priority {
    Normal,
    /// Yields the CPU to the tool that the user is waiting for.
    Low,
}

/// A set of compiler processes, killed on drop.
pub struct Compilers {
    python: PathBuf,
    tag: String,
    has_tag: OnceLock<bool>,
    priority: Priority,
    /// `None` once they have been stopped.
    running: Mutex<Option<Vec<Child>>>,
}

/// The pipes to one compiler process.
pub struct Compiler(ChildStdin, ChildStdout);

impl Compilers {
    pub fn new(python: PathBuf, tag: String, priority: Priority) -> Self {
        Self { python, tag, has_tag: OnceLock::new(), priority, running: Mutex::new(Some(Vec::new())) }
    }

    fn command(&self, code: &str) -> Command {
        let mut command = Command::new(&self.python);
        command.args(["-I", "-S", "-B", "-Wignore", "-c", code]);
        os::hide_console(&mut command, self.priority == Priority::Low);
        command
    }

    pub fn start_one(&self) -> Result<Compiler> {
        // Check that it is Python first, without stdin: another program could block on the pipe for ever.
        let ask = || {
            child::capture(self.command(QUESTION), "Python", 100)
                .is_ok_and(|(_, said)| said.trim_end().ends_with(&self.tag))
        };
        ensure!(*self.has_tag.get_or_init(ask), "{} does not run as {}", self.python.display(), self.tag);
        let mut command = self.command(PROGRAM);
        command.arg(if self.priority == Priority::Low { "10" } else { "0" });
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());

        let mut running = lock_mutex(&self.running);
        let running = running.as_mut().context("it is no longer wanted")?;
        let mut child = command.spawn().with_context(|| format!("cannot start {}", self.python.display()))?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        running.push(child);
        pipes.map(|(input, output)| Compiler(input, output)).context("Python has no pipes")
    }

    pub fn stop(&self) {
        let mut children = lock_mutex(&self.running).take().unwrap_or_default();
        children.iter_mut().for_each(|child| _ = child.kill());
        children.iter_mut().for_each(|child| _ = child.wait());
    }
}

impl Drop for Compilers {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Compiler {
    /// The `.pyc` content (PEP 552) for a source with mtime `time`; `None` if it is not valid Python.
    pub fn compile(&mut self, source: &[u8], time: u32) -> Result<Option<Vec<u8>>> {
        let Self(input, output) = self;
        let size = u32::try_from(source.len())?.to_le_bytes();
        let (mut length, mut reply) = ([0; 4], Vec::new());
        let asked = input.write_all(&[&size, source].concat());
        asked.and_then(|()| output.read_exact(&mut length)).context("Python does not answer")?;
        let length = u32::from_le_bytes(length);
        output.take(length.into()).read_to_end(&mut reply)?;
        ensure!(reply.len() == length as usize, "Python broke off");

        let Some((magic, code)) = reply.split_at_checked(4) else { return Ok(None) };
        ensure!(magic.ends_with(b"\r\n"), "Python's answer is not bytecode");
        Ok(Some([magic, &[0; 4], &time.to_le_bytes(), &size, code].concat()))
    }
}
