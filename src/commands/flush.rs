//! The process that flushes the home after a build, while the tool already runs.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::Command;
use crate::cache::{Home, flush};
use crate::os;

/// It waits for the whole build.
const TIME_LIMIT: Duration = Duration::from_secs(24 * 60 * 60);
/// Leaves the disk and the cores to the tool while that starts.
const DELAY: Duration = Duration::from_secs(2);

pub struct Flush {
    pub home: PathBuf,
}

impl Command for Flush {
    fn execute(&self) -> Result<i32> {
        os::enter_background(TIME_LIMIT);
        io::copy(&mut io::stdin(), &mut io::sink())?;
        std::thread::sleep(DELAY);
        flush::now(&Home::at(&self.home)?);
        Ok(0)
    }
}
