//! The part of a request that recipes build.

use anyhow::{Result, bail};
use rattler_conda_types::{PackageName, RepoDataRecord};

use super::recipe::Recipe;
use super::{Key, Request, key};
use crate::config::channels::Channel;
use crate::config::{Config, settings};

impl Request {
    /// The recipes that the request names.
    pub fn recipes(&self) -> impl Iterator<Item = &Recipe> {
        self.specs.iter().filter_map(|spec| spec.recipe.as_deref())
    }

    /// Whether the tool itself comes from a recipe.
    pub fn runs_recipe(&self) -> bool {
        !self.is_script && self.specs.first().is_some_and(|spec| spec.recipe.is_some())
    }

    /// The same request, keyed by its recipes' contents as well.
    pub fn with_recipe_digests(&self, digests: &[&str]) -> Result<Self> {
        // The command decides which output is installed.
        let command = self.command.as_deref().filter(|_| self.runs_recipe());
        let tool = command.map(str::to_lowercase).filter(|name| key::is_tool_name(name));
        let inputs =
            format!("{}||recipes={}||command={}", self.key, digests.join("|"), command.unwrap_or_default());
        Ok(Self { key: Key::new(tool.as_deref().unwrap_or(self.key.tool()), &inputs)?, ..self.clone() })
    }

    /// The settings that decide what a recipe is built against.
    pub fn build_settings(&self, config: &Config, channels: &[Channel]) -> String {
        let urls: Vec<_> = channels.iter().flat_map(Channel::sources).map(|url| url.as_str()).collect();
        let [cutoff, priority] =
            [&settings::EXCLUDE_NEWER, &settings::CHANNEL_PRIORITY].map(|key| config.text(key));
        let host = &self.rules.host;
        serde_json::json!([urls, cutoff, priority, host.subdir, host.canonical_overrides()]).to_string()
    }

    /// Adds one recipe's packages.
    pub fn add_built(&mut self, records: Vec<RepoDataRecord>) -> Result<()> {
        let new: Vec<_> = records.into_iter().filter(|record| !self.built.contains(record)).collect();
        if let Some(twice) =
            new.iter().map(|record| &record.package_record.name).find(|name| self.is_built(name))
        {
            bail!("two of the recipes build a package called {}", twice.as_normalized());
        }
        self.built.extend(new);
        Ok(())
    }

    pub fn is_built(&self, name: &PackageName) -> bool {
        self.built.iter().any(|record| record.package_record.name == *name)
    }
}
