//! End-to-end tests of the built binary, in one test binary so that it is linked once.

// Most test packages are shell scripts, so Windows uses little of the helpers.
#![cfg_attr(not(unix), allow(dead_code))]

#[path = "../support/channel.rs"]
mod channel;
#[path = "../support/server.rs"]
mod server;
mod world;

mod conda_scripts;
mod layers;
mod live;
mod portable;
mod project;
mod recipes;
mod with_file;

#[cfg(unix)]
mod activation;
#[cfg(unix)]
mod archives;
#[cfg(unix)]
mod arguments;
#[cfg(unix)]
mod cleaning;
#[cfg(unix)]
mod condarc;
#[cfg(unix)]
mod credentials;
#[cfg(unix)]
mod formats;
#[cfg(unix)]
mod index_forms;
#[cfg(unix)]
mod index_settings;
#[cfg(unix)]
mod installing;
#[cfg(unix)]
mod locks;
#[cfg(unix)]
mod macos;
#[cfg(unix)]
mod mirrors;
#[cfg(unix)]
mod network;
#[cfg(unix)]
mod odd_records;
#[cfg(unix)]
mod overlaps;
#[cfg(unix)]
mod process;
#[cfg(unix)]
mod python;
#[cfg(unix)]
mod running;
#[cfg(unix)]
mod scripts;
#[cfg(unix)]
mod solving;
#[cfg(unix)]
mod store;
#[cfg(unix)]
mod stress;
#[cfg(unix)]
mod survival;
#[cfg(unix)]
mod system;
#[cfg(unix)]
mod tls;
#[cfg(unix)]
mod words;
