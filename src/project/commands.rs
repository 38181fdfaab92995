//! The commands that a project provides: its entries' names, and what its lock says that their packages have.

use anyhow::{Result, anyhow};
use rattler_conda_types::Subdir;

use super::{Project, ProjectEntry};
use crate::error::Hint;
use crate::lockfile::commands;

impl Project {
    /// The entry that `command` runs. A listed name wins over a package's command.
    pub fn provider(&self, command: &str) -> Result<Option<&ProjectEntry>> {
        if let Some(entry) = self.entry(command) {
            return Ok(Some(entry));
        }
        // A package's name ignores case, so this finds `snpEff` too. `R` and `r` may be two commands, though.
        let mut claiming = self.claiming(|own| own == command);
        if claiming.is_empty() {
            claiming = self.claiming(|own| own.eq_ignore_ascii_case(command));
        }
        if claiming.iter().any(|entry| !entry.platforms.is_empty()) {
            claiming.retain(|entry| crate::host::native_subdir().is_none_or(|subdir| entry.runs_on(subdir)));
        }
        let Some(first) = claiming.first() else { return Ok(None) };
        // Entries that pick several commands of one package agree.
        match claiming.iter().find(|other| other.as_typed() != first.as_typed()) {
            None => Ok(Some(first)),
            Some(other) => {
                let (one, other, file) = (&first.name, &other.name, self.file.display());
                let package = first.from.as_ref().unwrap_or(one);
                Err(anyhow!("both {one} and {other} in {file} have a command `{command}`").hint(format!(
                    "list the one that you mean, as in `conda-exec --add {command} --from {package}`"
                )))
            }
        }
    }

    /// Whether the lock names the commands of the entry's package, and `command` is not among them.
    pub fn is_known_to_lack(&self, entry: &ProjectEntry, command: &str) -> bool {
        let mut own =
            commands::lines(self.lock_head()).filter(|(tool, _)| entry.name.eq_ignore_ascii_case(tool));
        own.next().is_some_and(|(_, mut commands)| !commands.any(|own| own == command))
    }

    fn claiming(&self, is_it: impl Fn(&str) -> bool) -> Vec<&ProjectEntry> {
        let lines = commands::lines(self.lock_head());
        let tools = lines.filter_map(|(tool, mut commands)| commands.any(&is_it).then_some(tool));
        tools.filter_map(|tool| self.entry(tool)).collect()
    }

    /// Every command on a platform, sorted.
    pub fn commands(&self, subdir: Subdir) -> Vec<&str> {
        let entries = self.entries.iter().filter(|entry| entry.runs_on(subdir));
        let mut names: Vec<_> = entries.map(|entry| entry.name.as_str()).collect();
        for (tool, commands) in commands::lines(self.lock_head()) {
            let mut others = commands.filter(|command| *command != tool).peekable();
            if others.peek().is_some() && self.entry(tool).is_some_and(|entry| entry.runs_on(subdir)) {
                names.extend(others);
            }
        }
        names.sort_unstable();
        names.dedup();
        names
    }

    fn lock_head(&self) -> &str {
        self.lock_head.get_or_init(|| commands::read_head(&self.lock_file()))
    }
}
