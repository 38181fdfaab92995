//! Runs any conda package's command, or a PEP 723 script, from a cached environment.
//!
//! `docs/architecture.md` shows how the modules fit together.

#![cfg_attr(all(own_entry_point, not(test)), no_main)]

mod activation;
mod cache;
mod child;
mod cli;
mod commands;
mod config;
mod conflict;
mod consent;
mod draft;
mod environment;
mod error;
mod events;
mod fetch;
mod host;
mod install;
mod installed;
mod launch;
mod lockfile;
mod net;
mod os;
mod plan;
mod project;
mod pypi;
mod recipe;
mod request;
mod resolve;
mod script;
mod secret;
mod text;
mod threads;
mod ui;
mod user_file;
mod vars;
mod with_file;
mod yaml;

fn main() {
    events::listen(&ui::Terminal);
    let outcome = cli::parse(std::env::args_os()).and_then(|command| command.execute());
    os::die_if_interrupted();
    let code = outcome.unwrap_or_else(|failure| {
        ui::error(&failure);
        error::exit_code(&failure)
    });
    os::exit(code)
}

/// The C runtime's entry point, in place of Rust's.
///
/// Rust's start-up code ignores SIGPIPE and opens `/dev/null` over closed standard streams.
/// The tool has to inherit both as the caller left them.
#[cfg(all(own_entry_point, not(test)))]
// SAFETY: the crate is `no_main`, so this is the only symbol of that name.
#[unsafe(export_name = "main")]
extern "C" fn start() -> std::ffi::c_int {
    main();
    0
}
