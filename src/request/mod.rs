//! What the user asked for, with everything else that decides the result, and its key.

mod built;
mod canonical;
pub mod key;
pub mod local;
mod pypi;
pub mod recipe;
pub mod requirement;
mod source;
pub mod spec;
mod uv;
pub mod words;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use rattler_conda_types::RepoDataRecord;
use rattler_solve::ChannelPriority;

use crate::config::channels::{self, Channel};
use crate::config::{Config, Resolver, policy, settings};
use crate::host::Host;
use crate::plan::Plan;
use crate::{secret, vars};
pub use key::Key;
pub use pypi::Pypi;
pub use source::{LockFile, Source};
pub use spec::Spec;
pub use uv::UvSettings;

pub const SCRIPT_TOOL: &str = "script";

#[derive(Clone)]
pub struct Request {
    pub key: Key,
    /// The command to run, unless it follows from the package.
    pub command: Option<String>,
    /// The first is the tool's own, or Python for a script and for a tool from PyPI.
    pub specs: Vec<Spec>,
    pub channels: Vec<Channel>,
    pub channel_labels: Vec<String>,
    pub pypi: Pypi,
    pub rules: Rules,
    pub source: Source,
    /// What its recipes have built. These take the place of the channels' packages of the same names.
    pub built: Vec<RepoDataRecord>,
}

/// The settings that change what a solve picks.
#[derive(Clone)]
pub struct Rules {
    pub host: Host,
    pub priority: ChannelPriority,
    pub pins: Vec<Spec>,
    pub disallowed: Vec<Spec>,
    pub add_pip: bool,
    /// `exclude_newer`
    pub cutoff: Option<Timestamp>,
}

impl Request {
    /// A request that is named after the first of `specs`.
    pub fn for_specs(config: &Config, specs: Vec<Spec>, channels: Vec<Channel>) -> Result<Self> {
        let tool = specs.first().context("no package was asked for")?.name.clone();
        Self::named(tool.as_normalized(), config, specs, channels)
    }

    fn named(tool: &str, config: &Config, specs: Vec<Spec>, channels: Vec<Channel>) -> Result<Self> {
        let labels = Resolver::new(config).labels(&channels)?;
        let rules = Rules::new(config)?;
        let inputs =
            format!("{}||{}{}", spelled(&specs), sorted(&labels), additions(config, &labels, &rules)?);
        Ok(Self {
            key: Key::new(tool, &inputs)?,
            command: None,
            specs,
            channels,
            channel_labels: labels,
            pypi: Pypi::default(),
            rules,
            source: Source::Solve,
            built: Vec::new(),
        })
    }

    /// A request that is named after `pypi`'s tool, or else after the first of `specs`.
    pub fn for_tool(
        config: &Config,
        mut specs: Vec<Spec>,
        channels: Vec<Channel>,
        pypi: Pypi,
    ) -> Result<Self> {
        if pypi.is_empty() {
            return Self::for_specs(config, specs, channels);
        }
        let is_python = |spec: &Spec| spec.name.as_normalized() == "python";
        if !specs.iter().any(is_python) {
            specs.push(Spec::parse("python", Resolver::new(config))?);
        }
        if pypi.tool.is_some() {
            specs.sort_by_key(|spec| !is_python(spec));
        }
        let pypi = pypi.with_options(&config.pip_options)?;
        let request = Self { pypi, ..Self::for_specs(config, specs, channels)? };
        let mut inputs = request.key.to_string();
        append(&mut inputs, "pypi", &spelled_requirements(&request.pypi));
        append(&mut inputs, "pypi-tool", request.pypi.tool.as_deref().unwrap_or_default());
        inputs += &pypi_additions(&request.pypi);
        Ok(Self { key: Key::new(request.main_package(), &inputs)?, ..request })
    }

    /// Its key is spelled as the original's, which has `requires_python` as written.
    pub fn for_script(
        config: &Config,
        (python, requires_python): (Spec, &str),
        conda: Vec<Spec>,
        channels: Vec<Channel>,
        pypi: Pypi,
    ) -> Result<Self> {
        let pypi = pypi.with_options(&config.pip_options)?;
        let dependencies = format!("{}||{}", spelled(&conda), spelled_requirements(&pypi));
        let request = Self::for_specs(config, [vec![python], conda].concat(), channels)?;
        let labels = &request.channel_labels;
        let mut inputs = format!("{dependencies}||{}||{requires_python}", sorted(labels));
        inputs += &additions(config, labels, &request.rules)?;
        inputs += &pypi_additions(&pypi);
        Ok(Self { key: Key::new(SCRIPT_TOOL, &inputs)?, command: Some("python".into()), pypi, ..request })
    }

    /// A `conda-script` block's. It has `python` only if its PyPI requirements need one.
    pub fn for_entrypoint(
        config: &Config,
        python: Spec,
        conda: Vec<Spec>,
        channels: Vec<Channel>,
        pypi: Pypi,
    ) -> Result<Self> {
        if pypi.is_empty() {
            Self::named(SCRIPT_TOOL, config, conda, channels)
        } else {
            Self::for_script(config, (python, ""), conda, channels, pypi)
        }
    }

    /// A program that this request needs on this machine, from its channels and then the configured ones.
    pub fn for_helper(&self, config: &Config, name: &str, oldest: &str) -> Result<Self> {
        let resolver = Resolver::new(config);
        let mut sources = self.channels.clone();
        if !config.list(&settings::CHANNELS).is_empty() {
            channels::extend_unique(&mut sources, policy::configured_channels(resolver)?);
        }
        let mut request = Self::for_specs(config, vec![Spec::parse(name, resolver)?], sources)?;
        // Not in the key: the newest passes or none does, so this is the environment of a plain run.
        request.rules.pins.push(Spec::parse(&format!("{name} >={oldest}"), resolver)?);
        Ok(request)
    }

    /// The same request with its packages fixed, keyed by them alone.
    pub fn with_source(&self, source: Source) -> Result<Self> {
        let mut inputs = match &source {
            Source::Solve => return Ok(self.clone()),
            Source::Lock(lock) => {
                let mut inputs = format!("lock={}", lock.text.trim_end());
                append(&mut inputs, "local", &sorted(&lock.left_open(&self.pypi.locals)));
                inputs
            }
            Source::Exact(records) => {
                let archive = |record: &RepoDataRecord| {
                    format!("{} {:?}", record.url, record.package_record.sha256.map(hex::encode))
                };
                format!("packages={}", sorted(&records.iter().map(archive).collect::<Vec<_>>()))
            }
        };
        append(&mut inputs, "subdir", self.rules.foreign_subdir());
        Ok(Self { key: Key::new(self.key.tool(), &inputs)?, source, ..self.clone() })
    }

    /// The same request, to be solved with its main package at one version.
    pub fn at_version(&self, config: &Config, version: &str) -> Result<Self> {
        let mut request = self.clone();
        let pin = format!("{}=={version}", self.main_package());
        match self.pypi.tool {
            Some(_) => request.pypi.requirements.push(pin),
            None => request.rules.pins.push(Spec::parse(&pin, Resolver::new(config))?),
        }
        Ok(request)
    }

    /// Holds a lock's packages to the setting that forbids packages.
    pub fn check_allowed(&self, plan: &Plan) -> Result<()> {
        for record in plan.conda.iter().chain(&plan.installer) {
            let allowed = !self.rules.disallowed.iter().any(|spec| spec.matches(record));
            ensure!(allowed, "the lock has {}, which is in disallowed_packages", record.identifier);
        }
        Ok(())
    }

    /// What was asked for, as listings show it.
    pub fn asked(&self) -> Vec<String> {
        let mut conda: Vec<_> = self.specs.iter().map(Spec::as_asked).collect();
        conda.dedup();
        let conda = conda.into_iter();
        let pypi =
            self.pypi.requirements.iter().map(|text| words::PYPI_PREFIX.to_owned() + &secret::strip(text));
        if self.pypi.tool.is_some() { pypi.chain(conda).collect() } else { conda.chain(pypi).collect() }
    }

    /// The package that the environment is for.
    pub fn main_package(&self) -> &str {
        let conda = || self.specs.first().map_or(self.key.tool(), |spec| spec.name.as_normalized());
        self.pypi.tool.as_deref().unwrap_or_else(conda)
    }

    /// That package as `--from` takes it.
    pub fn main_word(&self) -> String {
        if let Some(recipe) = self.recipes().next().filter(|_| self.runs_recipe()) {
            return recipe.spelled();
        }
        format!("{}{}", if self.pypi.tool.is_some() { words::PYPI_PREFIX } else { "" }, self.main_package())
    }

    pub fn wants_latest(&self) -> bool {
        matches!(self.source, Source::Solve)
            && (self.pypi.latest || self.specs.iter().any(|spec| spec.latest))
    }
}

impl Rules {
    fn new(config: &Config) -> Result<Self> {
        let specs = |key: &settings::Setting| -> Result<Vec<Spec>> {
            let items = config.node(key).map_or(&[][..], |list| list.items());
            let parse = |item: &crate::yaml::Node| {
                let spec = Spec::parse(item.text().unwrap_or_default(), Resolver::new(config));
                spec.with_context(|| format!("{}: {}", item.origin, key.name))
            };
            items.iter().map(parse).collect()
        };
        Ok(Self {
            host: config.host()?,
            priority: settings::priority(config.text(&settings::CHANNEL_PRIORITY).unwrap_or_default())?,
            pins: if config.flag(&settings::IGNORE_PINNED) {
                Vec::new()
            } else {
                specs(&settings::PINNED_PACKAGES)?
            },
            disallowed: specs(&settings::DISALLOWED_PACKAGES)?,
            add_pip: config.flag(&settings::ADD_PIP),
            cutoff: config.exclude_newer()?,
        })
    }

    fn foreign_subdir(&self) -> &str {
        if self.host.is_native() { "" } else { self.host.subdir.as_str() }
    }
}

/// The inputs that the original's key leaves out. Each appears only when it is not at its
/// default, so that a plain request has the original's key.
fn additions(config: &Config, labels: &[String], rules: &Rules) -> Result<String> {
    let mut text = String::new();
    append(&mut text, "order", &if labels.is_sorted() { String::new() } else { labels.join("|") });
    let priority = match rules.priority {
        ChannelPriority::Flexible => "",
        ChannelPriority::Strict => "strict",
        ChannelPriority::Disabled | ChannelPriority::VersionFirst => "disabled",
    };
    append(&mut text, "priority", priority);
    append(&mut text, "pins", &spelled(&rules.pins));
    append(&mut text, "disallowed", &spelled(&rules.disallowed));
    append(&mut text, "add-pip", if rules.add_pip { "" } else { "false" });
    append(&mut text, "subdir", rules.foreign_subdir());
    append(&mut text, "overrides", &rules.host.spelled_overrides().join("|"));
    if rules.cutoff.is_some() {
        append(&mut text, "exclude-newer", config.text(&settings::EXCLUDE_NEWER).unwrap_or_default());
    }
    if config.flag(&settings::USE_ONLY_TAR_BZ2) {
        append(&mut text, "only-tar-bz2", "true");
    }
    if config.node(&settings::REPODATA_FNS).is_some() {
        let files = config.repodata_files()?.join("/");
        append(&mut text, "repodata-fns", if files == settings::DEFAULT_REPODATA_FN { "" } else { &files });
    }
    Ok(text)
}

/// What decides the PyPI packages, beside their requirements.
fn pypi_additions(pypi: &Pypi) -> String {
    let mut text = String::new();
    append(&mut text, "pypi-indexes", &pypi.indexes.fingerprint());
    append(&mut text, "uv", &secret::strip(&pypi.uv.spelled()));
    append(&mut text, "pip-options", &pypi.options.spelled());
    let archives: Vec<_> = pypi.locals.places.iter().filter_map(|place| place.archive()).collect();
    append(&mut text, "archives", &sorted(&archives));
    text
}

fn spelled_requirements(pypi: &Pypi) -> String {
    // uv expands variables in URLs, so their values count.
    sorted(&pypi.requirements.iter().map(|text| secret::strip(&vars::expand(text))).collect::<Vec<_>>())
}

fn append(inputs: &mut String, name: &str, value: &str) {
    if !value.is_empty() {
        inputs.extend(["||", name, "=", value]);
    }
}

fn sorted(items: &[impl AsRef<str>]) -> String {
    let mut items: Vec<&str> = items.iter().map(AsRef::as_ref).collect();
    items.sort_unstable();
    items.dedup();
    items.join("|")
}

fn spelled(specs: &[Spec]) -> String {
    sorted(&specs.iter().map(|spec| &spec.canonical).collect::<Vec<_>>())
}

#[cfg(test)]
mod tests;
