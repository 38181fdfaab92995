//! The settings that change what a solve picks.

use std::path::Path;

use anyhow::{Context, Result};
use jiff::Timestamp;
use rattler_solve::ChannelPriority;

use super::requirement::Requirement;
use super::spec::Spec;
use crate::config::{Config, settings};
use crate::host::Host;
use crate::yaml::Node;

#[derive(Clone)]
pub struct Rules {
    /// The platform and virtual packages to solve for.
    pub host: Host,
    pub priority: ChannelPriority,
    pub pins: Vec<Spec>,
    pub disallowed: Vec<Spec>,
    pub add_pip: bool,
    /// `exclude_newer`
    pub cutoff: Option<Timestamp>,
}

impl Rules {
    pub(super) fn new(config: &Config, host: Host) -> Result<Self> {
        let specs = |key: &settings::Setting| -> Result<Vec<Spec>> {
            let parse = |item: &Node| {
                Requirement::conda(item.text().unwrap_or_default(), Path::new(""))
                    .and_then(|requirement| Spec::resolve(&requirement, config, host.subdir))
                    .with_context(|| format!("{}: {}", item.origin, key.name))
                    .transpose()
            };
            config.node(key).into_iter().flat_map(Node::items).filter_map(parse).collect()
        };
        let ignores_pins = config.flag(&settings::IGNORE_PINNED);
        Ok(Self {
            priority: settings::priority(config.text(&settings::CHANNEL_PRIORITY).unwrap_or_default())?,
            pins: if ignores_pins { Vec::new() } else { specs(&settings::PINNED_PACKAGES)? },
            disallowed: specs(&settings::DISALLOWED_PACKAGES)?,
            add_pip: config.flag(&settings::ADD_PIP),
            cutoff: config.exclude_newer()?,
            host,
        })
    }

    pub(super) fn foreign_subdir(&self) -> &str {
        if self.host.is_native() { "" } else { self.host.subdir.as_str() }
    }
}
