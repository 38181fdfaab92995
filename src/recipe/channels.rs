//! The channels that a recipe's variants name in `channel_sources`.

use anyhow::{Context, Result};

use crate::config::channels::{self, Channel};
use crate::config::{Config, Resolver, policy};
use crate::request::recipe::{Recipe, alternatives};

const KEY: &str = "channel_sources";

/// Where a build's dependencies come from.
pub enum Sources {
    /// Only the request's channels.
    Given(Vec<Channel>),
    /// For each variant, its own channels and then the request's.
    ByVariant(Vec<Vec<Channel>>),
    /// One of these, by a condition that only rattler-build evaluates.
    Conditional(Vec<Channel>),
}

impl Sources {
    pub fn of(recipe: &Recipe, config: &Config, given: &[Channel]) -> Result<Self> {
        let Some(node) = recipe.variant(KEY) else { return Ok(Self::Given(given.to_vec())) };
        let resolver = Resolver { config, folder: recipe.folder() };
        let values = alternatives(node);
        let texts = values.iter().filter_map(|value| value.text()).filter(|text| !text.contains("${{"));
        let lists = texts.map(|text| policy::channels(resolver, text.split(',').map(str::trim)));
        let mut lists: Vec<_> =
            lists.collect::<Result<_>>().with_context(|| format!("{}: {KEY}", node.origin))?;

        // conda-build's selectors are comments.
        let lines = || recipe.variants.iter().flat_map(|file| file.text.lines());
        let has_selector = |line: usize| lines().nth(line - 1).is_some_and(|text| text.contains("# ["));
        let is_conditional = lists.len() != values.len()
            || node
                .items()
                .iter()
                .any(|item| item.text().is_none() || item.origin.line.is_some_and(has_selector));
        if is_conditional {
            return Ok(Self::Conditional(lists.concat()));
        }
        lists.iter_mut().for_each(|list| channels::extend_unique(list, given.iter().cloned()));
        Ok(Self::ByVariant(lists))
    }

    pub fn all(&self) -> Vec<Channel> {
        match self {
            Self::Given(channels) | Self::Conditional(channels) => channels.clone(),
            Self::ByVariant(lists) => lists.concat(),
        }
    }
}

/// A variant file that replaces the recipe's channels with these.
pub(super) fn variant_file(lists: &[Vec<String>]) -> String {
    serde_json::json!({KEY: lists.iter().map(|list| list.join(",")).collect::<Vec<_>>()}).to_string()
}
