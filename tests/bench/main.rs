//! `cargo bench -- --help` lists the options and the groups of cases.
//!
//! `docs/performance.md` has the method and the figures.

// The tests use the rest of these two.
#[allow(dead_code)]
#[path = "../support/channel.rs"]
mod channel;
#[allow(dead_code)]
#[path = "../support/server.rs"]
mod server;

#[cfg(unix)]
mod cases;
#[cfg(unix)]
mod first_runs;
#[cfg(unix)]
mod hits;
#[cfg(unix)]
mod inputs;
#[cfg(unix)]
mod link;
#[cfg(unix)]
mod measure;
#[cfg(unix)]
mod peers;
#[cfg(unix)]
mod projects;

fn main() {
    #[cfg(unix)]
    cases::main();
    #[cfg(not(unix))]
    println!("The benchmark compares with /usr/bin/env, and runs on Unix only.");
}
