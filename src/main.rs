//! Runs any conda package's command, or a PEP 723 script, from a cached environment.
//!
//! `docs/architecture.md` shows how the modules fit together.

#![cfg_attr(all(own_entry_point, not(test)), no_main)]

mod allowed;
mod build;
mod cache;
mod cli;
mod config;
mod error;
mod host;
mod launch;
mod lock;
mod manage;
mod os;
mod request;
mod run;
mod script;
mod secret;
mod text;
mod ui;
mod vars;

use anyhow::Result;

use cli::Mode;

fn main() {
    let outcome = cli::parse(std::env::args_os().skip(1).collect()).and_then(dispatch);
    os::die_if_interrupted();
    let code = outcome.unwrap_or_else(|failure| {
        ui::error(&failure);
        error::exit_code(&failure)
    });
    std::process::exit(code)
}

fn dispatch(mode: Mode) -> Result<i32> {
    match mode {
        Mode::Run(args) => return run::run(&args),
        Mode::Verify(query) => manage::verify(&query)?,
        Mode::List(query) => manage::list(&query)?,
        Mode::ListPackages(query) => manage::list_packages(&query)?,
        Mode::Clean(args) => manage::clean(&args)?,
        Mode::AutoClean { days } => manage::auto_clean(days)?,
        Mode::CompleteTools => manage::complete_tools()?,
        Mode::Logs { json } => manage::logs(json)?,
        Mode::ShowConfig { settings, json } => manage::show_config(&settings, json)?,
        Mode::Print(text) => ui::print(&text)?,
    }
    Ok(0)
}
