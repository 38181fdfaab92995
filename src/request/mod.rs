//! What the user asked for, with everything else that decides the result, and its key.

mod canonical;
pub mod key;
pub mod spec;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rattler_conda_types::{RepoDataRecord, Subdir};
use rattler_solve::ChannelPriority;

use crate::config::channels::{self, Channel, Resolver};
use crate::config::pypi::IndexSettings;
use crate::config::{Config, keys};
use crate::host::Host;
use crate::lock::{Lock, Plan};
use crate::script::{Locals, Metadata, Script, UvSettings};
use crate::{secret, vars};
pub use key::Key;
pub use spec::Spec;

const SCRIPT_TOOL: &str = "script";

#[derive(Clone)]
pub struct Request {
    pub key: Key,
    /// The command to run, unless it follows from the package.
    pub command: Option<String>,
    /// The first is the tool's own, or Python for a script.
    pub specs: Vec<Spec>,
    pub channels: Vec<Channel>,
    pub channel_labels: Vec<String>,
    /// PEP 508 requirements, credentials and all.
    pub pypi: Vec<String>,
    /// The script's own settings for them, and the paths among all that.
    pub uv: UvSettings,
    pub locals: Locals,
    pub indexes: IndexSettings,
    pub rules: Rules,
    pub source: Source,
    /// Kept only where another platform would get other dependencies.
    written: Option<Arc<Written>>,
}

/// What a script's request is made from.
struct Written {
    metadata: Metadata,
    folder: PathBuf,
    with: Vec<String>,
}

/// Where the list of packages comes from.
#[derive(Clone)]
pub enum Source {
    Solve,
    Lock(Lock),
    Exact(Vec<RepoDataRecord>),
}

/// The settings that change what a solve picks.
#[derive(Clone)]
pub struct Rules {
    pub host: Host,
    pub priority: ChannelPriority,
    pub pins: Vec<Spec>,
    pub disallowed: Vec<Spec>,
    pub add_pip: bool,
}

impl Request {
    pub fn for_tool(config: &Config, tool: &str, command: Option<String>, with: &[String]) -> Result<Self> {
        let resolver = Resolver::new(config);
        let specs = std::iter::once(tool).chain(with.iter().map(String::as_str));
        let specs = specs.map(|spec| Spec::parse(spec, resolver)).collect::<Result<_>>()?;
        Ok(Self { command, ..Self::for_specs(config, specs, resolver.configured()?)? })
    }

    /// A request that is named after the first of `specs`.
    pub fn for_specs(config: &Config, specs: Vec<Spec>, channels: Vec<Channel>) -> Result<Self> {
        let labels = Resolver::new(config).labels(&channels)?;
        let rules = Rules::new(config)?;
        let inputs =
            format!("{}||{}{}", spelled(&specs), sorted(&labels), additions(config, &labels, &rules)?);
        Ok(Self {
            key: Key::new(specs.first().context("no package was asked for")?.name.as_normalized(), &inputs)?,
            command: None,
            specs,
            channels,
            channel_labels: labels,
            pypi: Vec::new(),
            uv: UvSettings::default(),
            locals: Locals::default(),
            indexes: IndexSettings::default(),
            rules,
            source: Source::Solve,
            written: None,
        })
    }

    pub fn for_script(config: &Config, script: &Script, with: &[String]) -> Result<Self> {
        let metadata = script.metadata.clone().unwrap_or_default();
        let written = Written { metadata, folder: script.folder(), with: with.to_vec() };
        Self::for_written(config, &Arc::new(written), config.host()?.subdir)
    }

    /// The same request as a machine of another platform would make it. The key is not that machine's.
    pub fn on_platform(&self, config: &Config, subdir: Subdir) -> Result<Self> {
        let mut request = match &self.written {
            Some(written) => Self::for_written(config, written, subdir)?,
            None => self.clone(),
        };
        request.rules.host.subdir = subdir;
        Ok(request)
    }

    fn for_written(config: &Config, written: &Arc<Written>, subdir: Subdir) -> Result<Self> {
        let Written { metadata, folder, with } = &**written;
        let mut wanted = metadata.dependencies(subdir);
        let from_here = Resolver::new(config);
        let from_script = Resolver { config, folder };

        let mut channels = from_script.resolve_all(metadata.channels.iter().map(String::as_str))?;
        if channels.is_empty() {
            channels = from_here.configured()?;
        } else {
            channels::extend_unique(
                &mut channels,
                from_here.resolve_all(config.flag_channels.iter().map(String::as_str))?,
            );
        }
        let own = wanted.conda.iter().map(|spec| Spec::parse(spec, from_script));
        let conda: Vec<_> =
            own.chain(with.iter().map(|spec| Spec::parse(spec, from_here))).collect::<Result<_>>()?;
        let python = Spec::parse(&metadata.python_spec()?, from_here)?;
        let indexes = if wanted.pypi.is_empty() { IndexSettings::default() } else { IndexSettings::load()? };

        let locals = Locals::anchor(&mut wanted, folder)?;
        // uv expands variables in URLs, so their values count.
        let expanded: Vec<_> = wanted.pypi.iter().map(|text| secret::strip(&vars::expand(text))).collect();
        let dependencies = format!("{}||{}", spelled(&conda), sorted(&expanded));
        let request = Self::for_specs(config, [vec![python], conda].concat(), channels)?;
        let labels = &request.channel_labels;
        let requires_python = metadata.requires_python.as_deref().unwrap_or_default();
        let mut inputs = format!("{dependencies}||{}||{requires_python}", sorted(labels));
        inputs += &additions(config, labels, &request.rules)?;
        append(&mut inputs, "pypi-indexes", &indexes.fingerprint());
        append(&mut inputs, "uv", &secret::strip(&wanted.uv.spelled()));
        let archives: Vec<_> = locals.places.iter().filter_map(|place| place.archive()).collect();
        append(&mut inputs, "archives", &sorted(&archives));
        Ok(Self {
            key: Key::new(SCRIPT_TOOL, &inputs)?,
            command: Some("python".into()),
            pypi: wanted.pypi,
            uv: wanted.uv,
            locals,
            indexes,
            written: metadata.pixi.differs_by_platform().then(|| written.clone()),
            ..request
        })
    }

    /// The same request with its packages fixed, keyed by them alone.
    pub fn with_source(&self, source: Source) -> Result<Self> {
        let mut inputs = match &source {
            Source::Solve => return Ok(self.clone()),
            Source::Lock(lock) => {
                let mut inputs = format!("lock={}", lock.text.trim_end());
                append(&mut inputs, "local", &sorted(&lock.left_open(&self.locals)));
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
        let conda = self.specs.iter().map(|spec| spec.canonical.clone());
        conda
            .chain(self.pypi.iter().map(|requirement| format!("pypi:{}", secret::strip(requirement))))
            .collect()
    }

    /// The package that the environment is for.
    pub fn main_package(&self) -> &str {
        self.specs.first().map_or(self.key.tool(), |spec| spec.name.as_normalized())
    }

    pub fn wants_latest(&self) -> bool {
        matches!(self.source, Source::Solve) && self.specs.iter().any(|spec| spec.latest)
    }
}

impl Rules {
    fn new(config: &Config) -> Result<Self> {
        let specs = |key: &keys::Key| -> Result<Vec<Spec>> {
            let items = config.node(key).map_or(&[][..], |list| list.items());
            let parse = |item: &crate::config::node::Node| {
                let spec = Spec::parse(item.text().unwrap_or_default(), Resolver::new(config));
                spec.with_context(|| format!("{}: {}", item.origin, key.name))
            };
            items.iter().map(parse).collect()
        };
        Ok(Self {
            host: config.host()?,
            priority: keys::priority(config.text(&keys::CHANNEL_PRIORITY).unwrap_or_default())?,
            pins: if config.flag(&keys::IGNORE_PINNED) { Vec::new() } else { specs(&keys::PINNED_PACKAGES)? },
            disallowed: specs(&keys::DISALLOWED_PACKAGES)?,
            add_pip: config.flag(&keys::ADD_PIP),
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
    if config.exclude_newer()?.is_some() {
        append(&mut text, "exclude-newer", config.text(&keys::EXCLUDE_NEWER).unwrap_or_default());
    }
    if config.flag(&keys::USE_ONLY_TAR_BZ2) {
        append(&mut text, "only-tar-bz2", "true");
    }
    if config.node(&keys::REPODATA_FNS).is_some() {
        let files = config.repodata_files()?.join("/");
        append(&mut text, "repodata-fns", if files == keys::DEFAULT_REPODATA_FN { "" } else { &files });
    }
    Ok(text)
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
