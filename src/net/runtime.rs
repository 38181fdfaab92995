//! Running async work from a build's threads, until it ends or the user interrupts.

use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::{error, os};

const INTERRUPT_POLL: Duration = Duration::from_millis(25);

/// A runtime that does not wait on drop for a name look-up or a solve that was interrupted.
pub struct Runtime(Option<tokio::runtime::Runtime>);

impl Runtime {
    pub fn new() -> Result<Self> {
        os::allow_many_open_files();
        #[cfg(all(target_os = "linux", target_env = "gnu", target_feature = "crt-static"))]
        os::static_glibc::use_built_in_name_services();
        Ok(Self(Some(tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?)))
    }

    pub fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.finish(unless_interrupted(work))?
    }

    /// Waits for work that checks for interruption itself.
    pub fn finish<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        Ok(self.0.as_ref().context("the runtime has stopped")?.block_on(work))
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(tokio::runtime::Runtime::shutdown_background);
    }
}

pub async fn unless_interrupted<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let mut work = pin!(work);
    loop {
        error::check_interrupt()?;
        if let Ok(outcome) = tokio::time::timeout(INTERRUPT_POLL, &mut work).await {
            return outcome;
        }
    }
}
