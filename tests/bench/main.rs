//! `cargo bench -- --help` lists the options and the cases.
//!
//! `docs/performance.md` has the method and the figures.

// The tests use the rest of these two.
#[allow(dead_code)]
#[path = "../support/channel.rs"]
mod channel;
#[allow(dead_code)]
#[path = "../support/server.rs"]
mod server;

#[cfg(target_os = "linux")]
mod cases;
#[cfg(target_os = "linux")]
mod hits;
#[cfg(target_os = "linux")]
mod measure;
#[cfg(target_os = "linux")]
mod nginx;
#[cfg(target_os = "linux")]
mod projects;
#[cfg(target_os = "linux")]
mod tools;

fn main() {
    #[cfg(target_os = "linux")]
    cases::main();
    #[cfg(not(target_os = "linux"))]
    println!("The benchmark runs on Linux only.");
}
