//! `--verify`

use anyhow::{Result, anyhow};

use super::Command;
use crate::cache::{Home, verify};
use crate::error::Hint;
use crate::ui::{Format, report};

pub struct Verify {
    /// A tool's name, or a key.
    pub tool: Option<String>,
    pub format: Format,
}

impl Command for Verify {
    fn execute(&self) -> Result<i32> {
        let home = Home::locate()?;
        let selected = home
            .keys()
            .filter(|key| self.tool.as_deref().is_none_or(|tool| tool == key.tool() || tool == key.as_str()));
        let findings: Vec<_> = selected.map(|key| (verify::environment(&home, &key), key)).collect();
        report::verification(&findings, self.tool.as_deref(), self.format)?;
        if findings.iter().any(|(damage, _)| damage.as_ref().is_some_and(|damage| !damage.is_empty())) {
            return Err(anyhow!("the cache has damaged files").hint(
            "run it with --refresh to repair its environment, or with --refresh --locked if it has a lock",
        ));
        }
        Ok(0)
    }
}
