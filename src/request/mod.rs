//! What users ask for. A [`ToolSpec`] says it as they wrote it; with the settings and a platform it
//! becomes a [`Request`], which has everything that decides the result, and a key.

mod built;
mod canonical;
mod inputs;
pub mod key;
pub mod local;
pub mod pep508;
mod pypi;
pub mod recipe;
pub mod requirement;
mod route;
mod rules;
pub mod script;
mod source;
mod spec;
mod tool;
mod uv;
pub mod word;

use anyhow::{Context, Result, anyhow};
use rattler_conda_types::{PackageName, RangeOperator, RepoDataRecord, VersionSpec};

use crate::config::channels::{self, Channel};
use crate::config::{Config, Resolver, policy, settings};
use crate::error::Hint;
use crate::host::Host;
use crate::plan::Plan;
use crate::secret::SafeUrl;
pub use key::Key;
use pep508::PypiRequirement;
pub use pypi::Pypi;
pub use requirement::Requirement;
pub use route::Route;
pub use rules::Rules;
pub use source::{LockFile, Source};
pub use spec::Spec;
pub use tool::{Activation, CommandName, LockAddresses, Subject, ToolOptions, ToolSpec, WithFiles};
pub use uv::UvSettings;

/// The tool name in scripts' keys. A package may have this name too.
pub const SCRIPT_TOOL: &str = "script";

#[derive(Clone)]
pub struct Request {
    pub key: Key,
    pub is_script: bool,
    /// The command to run, unless it follows from the package.
    pub command: Option<String>,
    /// The first is the tool's package, or Python for a PEP 723 script and for a tool from PyPI.
    pub specs: Vec<Spec>,
    pub channels: Vec<Channel>,
    pub channel_labels: Vec<String>,
    /// Whether the tool names its channels, so that they are the same for every user.
    pub has_own_channels: bool,
    pub addresses: LockAddresses,
    /// The settings that it was made under, which say where a lock's channels are.
    pub config: Config,
    pub pypi: Pypi,
    pub rules: Rules,
    pub source: Source,
    /// The packages built from recipes, which replace the channels' packages of the same names.
    pub built: Vec<RepoDataRecord>,
}

impl Request {
    /// `host` is the platform and the virtual packages to solve for.
    pub fn new(tool: &ToolSpec, config: &Config, host: &Host) -> Result<Self> {
        tool.locate_error(
            channels_of(tool, config).and_then(|channels| Self::with_channels(tool, channels, config, host)),
        )
    }

    fn with_channels(tool: &ToolSpec, channels: Vec<Channel>, config: &Config, host: &Host) -> Result<Self> {
        let (mut requirements, uv) = match &tool.subject {
            Subject::Package(package) => (vec![package], UvSettings::default()),
            Subject::Script(script) => script.on(host.subdir),
        };
        let is_wanted =
            |one: &&Requirement| one.subdirs.as_ref().is_none_or(|all| all.contains(&host.subdir.as_str()));
        requirements.extend(tool.with.iter().filter(is_wanted));
        tool.package().into_iter().try_for_each(Requirement::check_named)?;
        let resolve = |requirement: &Requirement| Spec::resolve(requirement, config, host.subdir).transpose();
        let mut specs: Vec<_> = requirements.iter().copied().filter_map(resolve).collect::<Result<_>>()?;
        let mut pypi = Pypi::new(&requirements, uv, &tool.files, &tool.folder, config)?;
        pypi.tool = tool.package().and_then(Requirement::as_pypi).map(|own| own.name.clone());
        pypi.addresses = tool.addresses;
        let (labels, rules) = (Resolver::new(config).labels(&channels)?, Rules::new(config, host.clone())?);

        let any_python = || Spec::named(PackageName::new_unchecked("python"));
        let key = match tool.script() {
            Some(script) if script.has_entrypoint && pypi.is_empty() => {
                Key::new(SCRIPT_TOOL, &inputs::of_conda(config, &specs, &labels, &rules)?)?
            }
            Some(script) => {
                let (written, python) =
                    script.requires_python.as_ref().map(|(text, one)| (&**text, one)).unzip();
                let inputs =
                    inputs::of_script(config, &specs, &labels, &rules, &pypi, written.unwrap_or_default())?;
                specs.insert(0, python.and_then(resolve).transpose()?.unwrap_or_else(any_python));
                Key::new(SCRIPT_TOOL, &inputs)?
            }
            None => {
                let is_python = |spec: &Spec| spec.name.as_normalized() == "python";
                if !pypi.is_empty() && !specs.iter().any(is_python) {
                    specs.push(any_python());
                }
                if pypi.tool.is_some() {
                    specs.sort_by_key(|spec| !is_python(spec));
                }
                let name = specs.first().context("no package was asked for")?.name.as_normalized();
                let mut conda = inputs::of_conda(config, &specs, &labels, &rules)?;
                if matches!(tool.command, CommandName::Listed(_)) {
                    let of_specs = specs.iter().flat_map(|spec| &spec.channels);
                    conda += &inputs::of_listed(config, channels.iter().chain(of_specs));
                }
                let conda = Key::new(name, &conda)?;
                let name = pypi.tool.as_deref().unwrap_or(name);
                if pypi.is_empty() { conda } else { Key::new(name, &inputs::of_pypi_tool(&conda, &pypi))? }
            }
        };
        let is_default =
            matches!(&tool.command, CommandName::Listed(name) if key.tool().eq_ignore_ascii_case(name));
        Ok(Self {
            key,
            is_script: tool.script().is_some(),
            command: tool.command_name().filter(|_| !is_default).map(str::to_owned),
            specs,
            channels,
            channel_labels: labels,
            has_own_channels: !tool.channels.is_empty(),
            addresses: tool.addresses,
            config: config.clone(),
            pypi,
            rules,
            source: Source::Solve,
            built: Vec::new(),
        })
    }

    /// The request for a helper such as uv, from this request's channels and then the configured ones.
    pub fn for_helper(&self, config: &Config, name: &str, oldest: &str) -> Result<Self> {
        let mut channels = self.channels.clone();
        if !config.list(&settings::CHANNELS).is_empty() {
            channels::extend_unique(&mut channels, policy::configured_channels(Resolver::new(config))?);
        }
        let tool = ToolSpec::of_word(name, None, "".as_ref())?;
        let mut request = Self::with_channels(&tool, channels, config, &self.rules.host)?;
        // The pin is not in the key: it can only reject the newest version, so a plain run gets the same result.
        let new_enough = VersionSpec::Range(RangeOperator::GreaterEquals, oldest.parse()?);
        request.rules.pins.push(Spec::versions(name, new_enough)?);
        Ok(request)
    }

    /// The same request with its packages fixed, keyed by them alone.
    pub fn with_source(&self, source: Source) -> Result<Self> {
        let Some(inputs) = inputs::of_source(&source, &self.pypi, &self.rules) else {
            return Ok(self.clone());
        };
        Ok(Self { key: Key::new(self.key.tool(), &inputs)?, source, ..self.clone() })
    }

    /// The same request, to be solved for another host. Its key stays.
    pub fn on(&self, host: Host) -> Self {
        let mut request = self.clone();
        request.rules.host = host;
        request
    }

    /// Fails if a lock has a package that is in `disallowed_packages`.
    pub fn check_allowed(&self, plan: &Plan) -> Result<()> {
        for record in plan.conda.iter().chain(&plan.installer) {
            let allowed = !self.rules.disallowed.iter().any(|spec| spec.matches(record));
            if !allowed {
                let error = anyhow!("the lock has {}, which is in disallowed_packages", record.identifier);
                return Err(error.hint("--lock looks for a solution without it"));
            }
        }
        Ok(())
    }

    /// The URLs of the channels, mirrors and archives, whose credentials the packages may need.
    pub fn urls(&self) -> impl Iterator<Item = &SafeUrl> {
        self.all_channels().flat_map(Channel::all_urls).chain(self.archives())
    }

    /// The channels to search, and those of single specs.
    pub fn all_channels(&self) -> impl Iterator<Item = &Channel> {
        self.channels.iter().chain(self.specs.iter().flat_map(|spec| &spec.channels))
    }

    pub fn archives(&self) -> impl Iterator<Item = &SafeUrl> {
        self.specs.iter().filter_map(|spec| spec.archive.as_ref())
    }

    /// What was asked for, as listings show it.
    pub fn asked(&self) -> Vec<String> {
        let mut conda: Vec<_> = self.specs.iter().map(Spec::as_asked).collect();
        conda.dedup();
        let conda = conda.into_iter();
        let as_word = |one: &PypiRequirement| word::PYPI_PREFIX.to_owned() + &one.without_credentials();
        let pypi = self.pypi.requirements.iter().map(as_word);
        if self.pypi.tool.is_some() { pypi.chain(conda).collect() } else { conda.chain(pypi).collect() }
    }

    /// The request for any version of the main package, by itself. `None` if that is all that it asks for.
    pub fn without_version(&self) -> Result<Option<Self>> {
        let (mut any, name) = (self.clone(), self.main_package());
        if self.pypi.tool.is_some() {
            let own = self.pypi.requirements.iter().find(|one| one.name == name);
            if own.is_none_or(|own| own.location().is_some() || !own.text.contains(['<', '>', '='])) {
                return Ok(None);
            }
            any.pypi.requirements = vec![PypiRequirement::verbatim(name)?];
        } else {
            let Some(main) = self.specs.first().filter(|main| main.matcher.version.is_some()) else {
                return Ok(None);
            };
            any.specs = vec![Spec { channels: main.channels.clone(), ..Spec::named(main.name.clone()) }];
            any.pypi = Pypi::default();
        }
        Ok(Some(any))
    }

    /// The package that the environment is for.
    pub fn main_package(&self) -> &str {
        let conda = || self.specs.first().map_or(self.key.tool(), |spec| spec.name.as_normalized());
        self.pypi.tool.as_deref().unwrap_or_else(conda)
    }

    /// The main package, in the form that `--from` takes.
    pub fn main_word(&self) -> String {
        if let Some(recipe) = self.recipes().next().filter(|_| self.runs_recipe()) {
            return recipe.canonical();
        }
        format!("{}{}", if self.pypi.tool.is_some() { word::PYPI_PREFIX } else { "" }, self.main_package())
    }

    pub fn wants_latest(&self) -> bool {
        matches!(self.source, Source::Solve)
            && (self.pypi.latest || self.specs.iter().any(|spec| spec.latest))
    }
}

/// The tool's extra channels, then its own or else the configured ones. `-c` counts in either case.
fn channels_of(tool: &ToolSpec, config: &Config) -> Result<Vec<Channel>> {
    let names = tool.extra_channels.iter().chain(&tool.channels).map(String::as_str);
    let mut found = policy::channels(Resolver { config, folder: &tool.folder }, names)?;
    let more = if tool.channels.is_empty() || (found.is_empty() && tool.script().is_some()) {
        policy::configured_channels(Resolver::new(config))?
    } else {
        policy::channels(Resolver::new(config), config.flag_channels.iter().map(String::as_str))?
    };
    channels::extend_unique(&mut found, more);
    Ok(found)
}

#[cfg(test)]
mod tests;
