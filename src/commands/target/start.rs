//! What a target's program is started with, and what has to last as long as it runs.

use std::ffi::OsString;
use std::fs::File;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::cache::{Lease, Scratch};
use crate::{launch, os};

#[derive(Default)]
pub struct Start {
    /// In place of the request's command.
    pub program: Option<PathBuf>,
    /// Before the user's.
    pub arguments: Vec<OsString>,
    /// In place of our stdin.
    pub input: Option<File>,
    pub lease: Lease,
    /// Deleted when the program ends.
    pub temporary: Vec<Scratch>,
}

impl Start {
    pub fn temporary_folder(&mut self) -> Result<PathBuf> {
        let folder = Scratch::temporary()?;
        let path = folder.path().to_owned();
        self.temporary.push(folder);
        Ok(path)
    }

    /// Becomes `command`, or waits for it if there is something to delete afterwards.
    pub fn launch(self, mut command: Command, environment: &Lease) -> Result<i32> {
        if let Some(input) = self.input {
            command = os::startable(command)?;
            command.stdin(input);
        }
        if !self.temporary.is_empty() {
            return launch::start(command, os::spawn_and_wait);
        }
        environment.keep_across_exec();
        self.lease.keep_across_exec();
        launch::start(command, os::exec)
    }
}
