//! Running async work from a build's threads, until it ends or the user interrupts.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use futures::task::AtomicWaker;

use crate::error;

const INTERRUPT_POLL: Duration = Duration::from_millis(25);
const STAY_AWAKE: Duration = Duration::from_micros(100);

/// A runtime that does not wait on drop for a name look-up or a solve that was interrupted.
pub struct Runtime(Option<tokio::runtime::Runtime>);

impl Runtime {
    pub fn new() -> Result<Self> {
        Ok(Self(Some(tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?)))
    }

    pub fn wait<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        self.finish(unless_interrupted(work))?
    }

    /// Waits for work that heeds interruptions by itself.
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

/// Stays awake for a moment whenever `work` has to wait. The gateway hands each 8 kB of an index
/// to another thread to write, and falling asleep each time takes longer than the write.
pub async fn staying_awake<T>(work: impl Future<Output = T>) -> T {
    let mut work = pin!(work);
    let alarm = Arc::new(Alarm::default());
    let waker = Waker::from(alarm.clone());
    std::future::poll_fn(|context| {
        alarm.task.register(context.waker());
        alarm.has_rung.store(false, Relaxed);
        let outcome = work.as_mut().poll(&mut std::task::Context::from_waker(&waker));
        let start = Instant::now();
        while outcome.is_pending() && !alarm.has_rung.load(Relaxed) && start.elapsed() < STAY_AWAKE {
            std::thread::yield_now();
        }
        outcome
    })
    .await
}

#[derive(Default)]
struct Alarm {
    task: AtomicWaker,
    has_rung: AtomicBool,
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.task.wake();
        self.has_rung.store(true, Relaxed);
    }
}
