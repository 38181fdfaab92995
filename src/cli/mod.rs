//! The command line: the arguments become one validated [`Command`] before any work starts.

mod fast_path;
mod flags;
mod generate;
mod modes;
mod values;

use std::ffi::OsString;

use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, ValueHint};

use crate::commands::installed::run::run_of;
use crate::commands::{Command, auto_clean, compile, entrypoint, flush, print};
use crate::error::{Hint, Kind};
use crate::installed;
use crate::ui;
use flags::Flags;
use modes::validate;

pub fn parse(mut line: impl Iterator<Item = OsString>) -> Result<Box<dyn Command>> {
    let (started_as, mut words) = (line.next().unwrap_or_default(), line.collect::<Vec<_>>());
    // Internal flags come first: an installed command also starts its own binary for these jobs.
    match words.first().and_then(|word| word.to_str()) {
        Some(entrypoint::FLAG) => return Ok(Box::new(entrypoint::Entrypoint::from_words(&words[1..])?)),
        Some(compile::FLAG) => return Ok(Box::new(compile::Compile::from_words(&words[1..])?)),
        Some(crate::cache::flush::FLAG) if words.len() == 2 => {
            return Ok(Box::new(flush::Flush { home: words.remove(1).into() }));
        }
        #[cfg(windows)]
        Some(crate::os::REPORT_VARIABLES_FLAG) => {
            return Ok(Box::new(print::Print(crate::os::variables_report())));
        }
        Some(auto_clean::FLAG) => {}
        first => match installed::own(&started_as)? {
            Some(_) if first == Some(installed::CHECK_FLAG) => {
                return Ok(Box::new(print::Print(installed::CHECK_ANSWER.into())));
            }
            Some(launcher) => return Ok(Box::new(run_of(launcher, words)?)),
            None => {}
        },
    }
    // The conda plugin passes conda's root as a flag, since the tool would inherit a variable.
    if let [flag, root, ..] = &words[..]
        && flag == "--internal-conda-root"
    {
        crate::config::set_conda_root(root.into());
        words.drain(..2);
    }
    if words.first().is_some_and(|word| word == "exec") {
        words.remove(0);
    }
    if let Some(flags) = fast_path::read(&words) {
        return validate(flags);
    }
    match read_flags(&words) {
        Ok(flags) => validate(flags),
        Err(error) if error.use_stderr() => {
            let message = error.to_string();
            let cause = message.split("\n\n").next().unwrap_or_default();
            let error = Kind::Usage.error(cause.trim_start_matches("error: ").trim_end());
            let similar = message.lines().find_map(|line| line.trim().strip_prefix("tip: a similar"));
            Err(error
                .hint(similar.map_or("see `conda-exec --help`".into(), |rest| format!("a similar{rest}"))))
        }
        Err(help) => Ok(Box::new(print::Print(ui::styled_help(&help.render())))),
    }
}

fn read_flags(words: &[OsString]) -> Result<Flags, clap::Error> {
    let read = |command: clap::Command| {
        Flags::from_arg_matches(&command.no_binary_name(true).try_get_matches_from(words)?)
    };
    let flags = read(Flags::command())?;
    if (flags.takes_one_tool()
        || flags.upgrade
        || flags.add
        || flags.remove
        || flags.install
        || flags.uninstall)
        && flags.words.len() > 1
    {
        // These modes run no program, so flags after TOOL are conda-exec's too.
        let interleaved = |words: clap::Arg| words.trailing_var_arg(false).value_hint(ValueHint::Other);
        return read(Flags::command().mut_arg("words", interleaved));
    }
    Ok(flags)
}

fn usage(message: impl std::fmt::Display) -> anyhow::Error {
    Kind::Usage.error(message).hint("see `conda-exec --help`")
}
