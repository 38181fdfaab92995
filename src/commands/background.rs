//! Starting a background copy of conda-exec, which outlives the `exec` into the tool.

use std::process::{Command, Stdio};

use crate::{events, os};

/// No run depends on background work, so a failure is only logged. `what` names the work.
pub fn start(what: &str, configure: impl FnOnce(&mut Command) -> &mut Command) {
    let started = std::env::current_exe().and_then(|program| {
        let mut command = Command::new(program);
        configure(&mut command).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        os::spawn_detached(command)
    });
    if let Err(error) = started {
        events::detail(format_args!("cannot start {what}: {error}"));
    }
}
