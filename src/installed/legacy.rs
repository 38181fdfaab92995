//! Launchers of format 1, each of which holds the arguments of its `--install` in place of a list.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::launcher::Origin;
use crate::config::{FlagSettings, settings};
use crate::request::{Activation, Requirement, ToolOptions, ToolSpec, word};

#[derive(Clone, Deserialize, PartialEq, Serialize)]
pub struct Call {
    pub command: String,
    pub word: String,
    pub from: Option<String>,
    pub with: Vec<String>,
    pub channels: Vec<String>,
    pub override_channels: bool,
    /// What the other flags set, by conda's names.
    pub settings: BTreeMap<String, String>,
    pub repodata_fns: Vec<String>,
    pub activation: Activation,
    /// Where relative paths start.
    pub folder: PathBuf,
    pub origin: Origin,
}

impl Call {
    pub fn tool(&self) -> Result<ToolSpec> {
        let set = |key: &&'static settings::Setting| Some((*key, self.settings.get(key.name)?.clone()));
        let settings = FlagSettings {
            scalars: settings::ALL.iter().filter_map(set).collect(),
            channels: self.channels.clone(),
            override_channels: self.override_channels,
            repodata_fns: self.repodata_fns.clone(),
            ..FlagSettings::default()
        };
        Ok(ToolSpec {
            with: Requirement::parse_all(&self.with, &self.folder)?,
            options: ToolOptions { settings, activation: self.activation, path_last: false },
            ..ToolSpec::of_word(&self.word, self.from.as_deref(), &self.folder)?
        })
    }

    /// The package's spec, as it was typed.
    pub fn spec(&self) -> &str {
        self.from.as_ref().unwrap_or(&self.word)
    }

    pub fn package(&self) -> &str {
        word::name(self.spec())
    }
}
