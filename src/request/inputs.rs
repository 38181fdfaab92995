//! The text that a key hashes. Users' caches are named after it, so it must never change.

use anyhow::Result;
use rattler_conda_types::RepoDataRecord;
use rattler_solve::ChannelPriority;
use url::Position;

use super::key::Key;
use super::pypi::Pypi;
use super::rules::Rules;
use super::source::Source;
use super::spec::Spec;
use crate::config::channels::Channel;
use crate::config::{Config, Resolver, policy, settings};
use crate::secret::{self, UrlKind};
use crate::vars;

/// For conda packages alone.
pub fn of_conda(config: &Config, specs: &[Spec], labels: &[String], rules: &Rules) -> Result<String> {
    Ok(format!("{}||{}{}", canonical_specs(specs), sorted(labels), additions(config, labels, rules)?))
}

/// What a project adds to the addresses of its `channels`, where that may lead to other packages than the user
/// gets under the same labels: any query, and a token for one of the user's own channels.
pub fn of_listed<'a>(config: &Config, channels: impl Iterator<Item = &'a Channel>) -> String {
    let resolver = Resolver::new(config);
    let is_own = |channel: &Channel| policy::own_channels(config).iter().any(|own| own.is_at(&channel.url));
    let leads_elsewhere = |channel: &&Channel| {
        resolver.has_foreign_credentials(&channel.url)
            && (channel.url.expose().query().is_some() || (channel.url.token().is_some() && is_own(channel)))
    };
    let addresses = channels
        .filter(leads_elsewhere)
        .map(|channel| channel.url.expose()[Position::BeforeHost..].to_owned());
    let mut text = String::new();
    append(&mut text, "addresses", &sorted(&addresses.collect::<Vec<_>>()));
    text
}

/// For a tool with PyPI packages, whose conda packages have the key `conda`.
pub fn of_pypi_tool(conda: &Key, pypi: &Pypi) -> String {
    let mut inputs = conda.to_string();
    append(&mut inputs, "pypi", &canonical_requirements(pypi));
    append(&mut inputs, "pypi-tool", pypi.tool.as_deref().unwrap_or_default());
    inputs + &pypi_additions(pypi)
}

/// For a script with Python, as in the Python conda-exec: `requires_python` is as written, and not in `specs`.
pub fn of_script(
    config: &Config,
    specs: &[Spec],
    labels: &[String],
    rules: &Rules,
    pypi: &Pypi,
    requires_python: &str,
) -> Result<String> {
    let (conda, requirements) = (canonical_specs(specs), canonical_requirements(pypi));
    let additions = additions(config, labels, rules)? + &pypi_additions(pypi);
    Ok(format!("{conda}||{requirements}||{}||{requires_python}{additions}", sorted(labels)))
}

/// For packages that are already chosen. `None` if they are still to be solved.
pub fn of_source(source: &Source, pypi: &Pypi, rules: &Rules) -> Option<String> {
    let mut inputs = match source {
        Source::Solve => return None,
        Source::Lock(lock) => {
            let mut inputs = format!("lock={}", lock.text.trim_end());
            append(&mut inputs, "local", &sorted(&lock.key_inputs(&pypi.locals)));
            inputs
        }
        Source::Exact(records) => {
            let archive = |record: &RepoDataRecord| {
                format!("{} {:?}", record.url, record.package_record.sha256.map(hex::encode))
            };
            format!("packages={}", sorted(&records.iter().map(archive).collect::<Vec<_>>()))
        }
    };
    append(&mut inputs, "subdir", rules.foreign_subdir());
    Some(inputs)
}

/// The inputs that the Python conda-exec's key lacks. Each appears only when it is not at its default, so
/// that a plain request has the same key in both.
fn additions(config: &Config, labels: &[String], rules: &Rules) -> Result<String> {
    let mut text = String::new();
    append(&mut text, "order", &if labels.is_sorted() { String::new() } else { labels.join("|") });
    let priority = match rules.priority {
        ChannelPriority::Flexible => "",
        ChannelPriority::Strict => "strict",
        ChannelPriority::Disabled | ChannelPriority::VersionFirst => "disabled",
    };
    append(&mut text, "priority", priority);
    append(&mut text, "pins", &canonical_specs(&rules.pins));
    append(&mut text, "disallowed", &canonical_specs(&rules.disallowed));
    append(&mut text, "add-pip", if rules.add_pip { "" } else { "false" });
    append(&mut text, "subdir", rules.foreign_subdir());
    append(&mut text, "overrides", &rules.host.canonical_overrides().join("|"));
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
    append(&mut text, "uv", &secret::strip(&pypi.uv.canonical(), UrlKind::Other));
    append(&mut text, "pip-options", &pypi.options.canonical());
    let archives: Vec<_> = pypi.locals.paths.iter().filter_map(|local| local.archive()).collect();
    append(&mut text, "archives", &sorted(&archives));
    append(&mut text, "projects-require", &sorted(&pypi.projects_require));
    append(&mut text, "selectors", &sorted(&secret::selectors(&pypi.locations())));
    text
}

fn canonical_requirements(pypi: &Pypi) -> String {
    // uv expands variables in URLs, so their values count.
    let expanded = pypi.requirements.iter().map(|one| vars::expand(&one.text));
    sorted(&expanded.map(|text| secret::strip(&text, UrlKind::Other)).collect::<Vec<_>>())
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

fn canonical_specs(specs: &[Spec]) -> String {
    sorted(&specs.iter().map(|spec| &spec.canonical).collect::<Vec<_>>())
}
