//! Post-link scripts. rattler would run them before the rename, and ignore their failure.

use std::path::{Path, PathBuf};

use anyhow::Result;
use rattler_conda_types::PrefixRecord;

use crate::cache::beneath;
use crate::cache::stamp::Stamp;
use crate::child;
use crate::events::{self, ProgressUnit, Task};
use crate::launch::{self, Activation};
use crate::{config, os};

const ACTION: &str = "post-link";
/// Where scripts leave what the user should read.
const MESSAGES: &str = ".messages.txt";

pub fn is_needed(folder: &Path, records: &[PrefixRecord]) -> bool {
    records.iter().any(|record| script_of(folder, record).is_some())
}

fn script_of(prefix: &Path, record: &PrefixRecord) -> Option<PathBuf> {
    let script = os::link_script(record.name().as_normalized(), ACTION);
    Some(prefix.join(&script)).filter(|path| path.exists() && beneath::resolve(prefix, script).is_some())
}

pub fn run_all(stamp: &Stamp, records: &[PrefixRecord]) -> Result<()> {
    let prefix = &stamp.prefix;
    for record in records {
        let package = &record.repodata_record.package_record;
        let name = package.name.as_normalized();
        let Some(script) = script_of(prefix, record) else { continue };
        let _task = Task::start("Finishing", ProgressUnit::Unknown);
        let mut command = os::script_command(&script)?;
        command.env("ROOT_PREFIX", config::conda_root().unwrap_or_default());
        command.env("PREFIX", prefix).env("SOURCE_DIR", prefix).env("PKG_NAME", name);
        command
            .env("PKG_VERSION", package.version.to_string())
            .env("PKG_BUILDNUM", package.build_number.to_string());
        let mut command = launch::activate(command, stamp, Activation::Full)?;
        if command.get_current_dir().is_none() {
            command.current_dir(script.parent().unwrap_or(prefix));
        }
        let outcome = child::run(command, &format!("the post-link script of {name}"));

        let messages = beneath::read(prefix, MESSAGES).unwrap_or_default();
        let _ = std::fs::remove_file(prefix.join(MESSAGES));
        match (String::from_utf8_lossy(&messages).trim(), &outcome) {
            ("", _) => {}
            (text, Ok(())) => events::status(format!("{name}: {text}")),
            (text, Err(_)) => events::warn(format!("{name}: {text}")),
        }
        // On Windows a script can die of Ctrl-C, with a status of success, before we hear of it.
        if cfg!(windows) {
            std::thread::sleep(std::time::Duration::from_millis(150));
            crate::error::check_interrupt()?;
        }
        outcome?;
    }
    Ok(())
}
