//! conda's configuration: read, checked and merged on every run, so it has to stay cheap.

pub mod channels;
pub mod cutoff;
mod merge;
pub mod policy;
pub mod pypi;
mod resolver;
pub mod saved;
pub mod settings;
mod sources;
mod unread;

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use jiff::Timestamp;

use crate::error::{self, Kind};
use crate::host::Host;
use crate::secret::{self, SafeUrl};
use crate::yaml::{Node, Origin, Value};
use crate::{events, vars};
pub use resolver::Resolver;
use settings::{Setting, Shape};
pub use sources::{conda_root, set_conda_root};

/// The settings that flags give.
#[derive(Clone, Default)]
pub struct FlagSettings {
    pub scalars: Vec<(&'static Setting, String)>,
    pub channels: Vec<String>,
    pub override_channels: bool,
    pub repodata_fns: Vec<String>,
    /// An installed tool's settings, which rank just below the flags.
    pub saved: saved::Saved,
    /// The machine to solve for, whatever the settings say.
    pub host: Option<Host>,
    /// Whether a bad file or value is only a warning, as for an installed command, which may be needed to mend it.
    pub skips_bad: bool,
}

impl FlagSettings {
    fn unless_skipped<T>(&self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if self.skips_bad => {
                events::warn(format!("{}; running without it", error::without_hints(&error)));
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }

    /// Only those that do not change what is installed.
    pub fn per_call(&self) -> Self {
        let scalars = self.scalars.iter().filter(|(key, _)| key.is_per_call()).cloned().collect();
        Self { scalars, ..Self::default() }
    }
}

/// The settings in force. Every value has been checked against its key's shape.
#[derive(Clone, Default)]
pub struct Config {
    settings: Arc<[sources::Assignment]>,
    unread: Arc<[sources::Assignment]>,
    /// The `-c` values as written.
    pub flag_channels: Vec<String>,
    override_channels: bool,
    /// URLs with credentials from the command line. `--add` reads them back from a file that omits credentials.
    pub typed_urls: Vec<SafeUrl>,
    pub saved: saved::Saved,
    host: Option<Host>,
}

impl Config {
    pub fn load(flags: &FlagSettings) -> Result<Self> {
        let mut layers = Vec::new();
        for (key, mut node) in sources::read(flags)? {
            let from_flag = &*node.origin.source == sources::FLAGS_SOURCE;
            let checked = check(key, key.shape, &mut node)
                .map_err(|error| if from_flag { Kind::Usage.error(format!("{error:#}")) } else { error });
            layers.extend(flags.unless_skipped(checked)?.map(|()| (key, node)));
        }
        let merged = settings::ALL.iter().filter_map(|&key| {
            let values: Vec<_> =
                layers.iter().filter(|layer| std::ptr::eq(layer.0, key)).map(|layer| &layer.1).collect();
            Some((key, merge::merge(&values).filter(|node| !matches!(node.value, Value::Null))?))
        });
        Ok(Self {
            settings: merged.collect(),
            unread: layers.into_iter().filter(|(key, _)| matches!(key.shape, Shape::Unread)).collect(),
            flag_channels: flags.channels.clone(),
            override_channels: flags.override_channels,
            typed_urls: Vec::new(),
            saved: flags.saved.clone(),
            host: flags.host.clone(),
        })
    }

    /// The value that some source gave, if any did.
    pub fn node(&self, key: &Setting) -> Option<&Node> {
        self.settings.iter().find(|setting| std::ptr::eq(setting.0, key)).map(|setting| &setting.1)
    }

    pub fn text(&self, key: &Setting) -> Option<&str> {
        self.node(key).and_then(Node::text).or(Some(key.default)).filter(|text| !text.is_empty())
    }

    pub fn flag(&self, key: &Setting) -> bool {
        self.text(key).and_then(settings::boolean).unwrap_or_default()
    }

    pub fn number(&self, key: &Setting) -> f64 {
        self.text(key).and_then(settings::number).unwrap_or_default()
    }

    pub fn list(&self, key: &Setting) -> Vec<&str> {
        self.node(key).into_iter().flat_map(Node::texts).collect()
    }

    pub fn map(&self, key: &Setting) -> &[(String, Node)] {
        self.node(key).map_or(&[], Node::entries)
    }

    /// The settings that conda would apply and conda-exec does not, with where each is set.
    pub fn unread(&self) -> impl Iterator<Item = (&'static str, &Origin)> {
        unread::ALL.iter().filter_map(|&key| {
            let counts = |node: &Node| !unread::is_idle_login(key, node, self);
            let (_, highest) =
                self.unread.iter().rfind(|(other, node)| other.name == key.name && counts(node))?;
            unread::has_effect(key, highest).then_some((key.name, &highest.origin))
        })
    }

    /// Whether a `#!final` list of channels overrides a `-c`.
    pub fn ignores_flag_channels(&self) -> bool {
        let in_force = self.list(&settings::CHANNELS);
        !self.override_channels
            && self
                .flag_channels
                .iter()
                .any(|channel| !channel.contains('$') && !in_force.contains(&channel.as_str()))
    }

    /// `proxy_servers`, completed from the standard proxy variables.
    pub fn proxies(&self) -> Vec<(String, Node)> {
        let configured = self.map(&settings::PROXY_SERVERS).iter();
        let mut proxies: Vec<_> = configured.map(|(key, node)| (key.to_lowercase(), node.clone())).collect();
        for (key, names) in vars::PROXIES {
            let set = names.iter().find_map(|name| Some(Node::new(Value::Text(name.text()?), name.0)));
            if let Some(node) = set.filter(|_| !proxies.iter().any(|(other, _)| other == key)) {
                proxies.push((key.into(), node));
            }
        }
        proxies
    }

    pub fn exclude_newer(&self) -> Result<Option<Timestamp>> {
        self.text(&settings::EXCLUDE_NEWER).map_or(Ok(None), cutoff::parse)
    }

    /// The index files to solve with, in order. conda appends `repodata.json`, and reads only that with
    /// `use_only_tar_bz2`.
    pub fn repodata_files(&self) -> Result<Vec<&str>> {
        let is_flag = |node: &Node| &*node.origin.source == sources::FLAGS_SOURCE;
        // This list is conda's default, for which its solver reads only `repodata.json`.
        let is_conda_default = |list: &Node| {
            !is_flag(list) && list.texts().eq(["current_repodata.json", settings::DEFAULT_REPODATA_FN])
        };
        let listed = self
            .node(&settings::REPODATA_FNS)
            .filter(|list| !is_conda_default(list) && !self.flag(&settings::USE_ONLY_TAR_BZ2));
        let mut files = Vec::new();
        for item in listed.map_or(&[][..], Node::items) {
            let Some(file) = item.text() else { continue };
            if file.trim_matches('.').is_empty() || file.contains(['/', '\\']) {
                let shown = secret::redact_value(file);
                let message = format!("{}: bad repodata_fns `{shown}`: expected a file's name", item.origin);
                return Err(if is_flag(item) {
                    Kind::Usage.error(message)
                } else {
                    anyhow::Error::msg(message)
                });
            }
            files.push(file);
        }
        files.extend(
            (!files.contains(&settings::DEFAULT_REPODATA_FN)).then_some(settings::DEFAULT_REPODATA_FN),
        );
        Ok(files)
    }

    /// The same settings, with `key` at its default.
    pub fn without(&self, key: &Setting) -> Self {
        let rest = self.settings.iter().filter(|setting| !std::ptr::eq(setting.0, key));
        Self { settings: rest.cloned().collect(), ..self.clone() }
    }

    /// The machine to solve for: this one, unless the settings say otherwise.
    pub fn host(&self) -> Result<Host> {
        if let Some(host) = &self.host {
            return Ok(host.clone());
        }
        let subdir = match self.text(&settings::SUBDIR) {
            Some(name) => settings::subdir(name)?,
            None => crate::host::native_subdir().context("conda has no packages for this kind of machine")?,
        };
        let overrides = self.map(&settings::OVERRIDE_VIRTUAL_PACKAGES).iter();
        let overrides = overrides
            .filter_map(|(name, node)| Some((name.trim_start_matches('_').into(), node.text()?.into())));
        Ok(Host { subdir, overrides: overrides.collect(), baseline: None })
    }
}

/// Checks a value against a shape, and expands the variables in it.
fn check(key: &Setting, shape: Shape, node: &mut Node) -> Result<()> {
    let expected = match (shape, &mut node.value) {
        (_, Value::Null) | (Shape::Unread, _) => return Ok(()),
        (Shape::Map | Shape::MapOfLists, Value::List(items)) if items.is_empty() => {
            node.value = Value::Null;
            return Ok(());
        }
        (Shape::List(_), Value::List(items)) => {
            return items.iter_mut().try_for_each(|item| check(key, Shape::Text, item));
        }
        (Shape::Map | Shape::MapOfLists, Value::Map(entries)) => {
            let inner = if matches!(shape, Shape::Map) { Shape::Text } else { Shape::List(',') };
            return entries.iter_mut().try_for_each(|(_, value)| check(key, inner, value));
        }
        (Shape::Text, Value::Text(text)) => {
            if key.expands && text.contains(['$', '%']) {
                *text = vars::expand_setting(text);
            }
            return Ok(());
        }
        (Shape::Checked(accept), Value::Text(text)) => {
            let shown = |text: &str| secret::redact_value(text);
            return accept(text)
                .with_context(|| format!("{}: bad {} `{}`", node.origin, key.name, shown(text)));
        }
        (Shape::Bool, Value::Text(text)) if settings::boolean(text).is_some() => return Ok(()),
        (Shape::Number, Value::Text(text)) if settings::number(text).is_some() => return Ok(()),
        (Shape::Bool, _) => "true or false",
        (Shape::Number, _) => "a number, zero or more",
        (Shape::Text | Shape::Checked(_), _) => "a single value",
        (Shape::List(_), _) => "a list, with `- ` before each item",
        (Shape::Map | Shape::MapOfLists, _) => "`name: value` lines",
    };
    bail!("{}: {} needs {expected}", node.origin, key.name)
}
