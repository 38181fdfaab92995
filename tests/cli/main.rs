//! End-to-end tests of the built binary, in one test binary so that it is linked once.

// Some helpers serve only the tests of signals, modes and symlinks.
#![cfg_attr(not(unix), allow(dead_code))]

#[path = "../support/channel.rs"]
mod channel;
#[path = "../support/server.rs"]
mod server;
mod world;

mod activation;
mod addresses;
mod archives;
mod arguments;
mod bad_links;
mod claims;
mod cleaning;
mod conda_scripts;
mod condarc;
#[cfg(unix)]
mod containment;
mod credentials;
mod damage;
mod emulation;
mod escapes;
mod example;
mod formats;
mod index_forms;
mod index_settings;
mod installed;
mod installing;
mod layers;
mod live;
mod locks;
#[cfg(unix)]
mod macos;
mod mirrors;
mod network;
mod odd_records;
mod overlaps;
#[cfg(unix)]
mod process;
mod project;
mod python;
mod real;
mod recipes;
mod running;
mod scripts;
mod solving;
mod store;
mod stress;
mod survival;
#[cfg(unix)]
mod system;
mod tls;
mod upgrading;
mod user_files;
#[cfg(windows)]
mod windows;
mod with_file;
mod words;
