//! What a launcher knows. Later releases read stored records, so fields can only be added, with defaults.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::launcher::Origin;
use super::legacy::Call;
use crate::config::settings;
use crate::host::Host;

#[derive(Clone, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Record {
    User(Index),
    /// A note in the launcher's folder names the project.
    Project {
        origin: Origin,
    },
    /// Of format 1, which has a magic string of its own.
    #[serde(skip)]
    Legacy(Call),
}

/// The commands of the user's list. A copy of the list and one of its lock precede it in the file.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct Index {
    pub list: PathBuf,
    /// In the list's order.
    pub tools: Vec<ToolRecord>,
    pub list_bytes: u64,
    pub lock_bytes: u64,
    pub origin: Origin,
}

/// What holds for an entry of the list on this machine alone.
#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct ToolRecord {
    pub name: String,
    /// As they are called on PATH, whether or not the name was free.
    pub commands: Vec<String>,
    pub home: PathBuf,
    pub subdir: String,
    /// The virtual packages' overrides that it was installed with.
    pub overrides: BTreeMap<String, String>,
}

impl Record {
    pub fn origin(&self) -> &Origin {
        match self {
            Self::User(Index { origin, .. })
            | Self::Project { origin }
            | Self::Legacy(Call { origin, .. }) => origin,
        }
    }

    pub fn with_origin(&self, origin: Origin) -> Self {
        match self.clone() {
            Self::User(index) => Self::User(Index { origin, ..index }),
            Self::Project { .. } => Self::Project { origin },
            Self::Legacy(call) => Self::Legacy(Call { origin, ..call }),
        }
    }

    pub(super) fn attachment_bytes(&self) -> u64 {
        if let Self::User(index) = self { index.list_bytes.saturating_add(index.lock_bytes) } else { 0 }
    }
}

/// The tool that gives `command`. Of two, the later one in the list does.
pub fn owner<'a>(tools: &'a [ToolRecord], command: &str) -> Option<&'a ToolRecord> {
    tools.iter().rfind(|tool| tool.commands.iter().any(|own| own == command))
}

impl ToolRecord {
    pub fn host(&self) -> Result<Host> {
        Ok(Host {
            subdir: settings::subdir(&self.subdir)?,
            overrides: self.overrides.clone(),
            baseline: None,
        })
    }
}
