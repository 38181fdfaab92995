//! Records that could not be read, and telling the user when one of them may have mattered.

use std::collections::{HashMap, HashSet};

use rattler_conda_types::package::CondaArchiveType;
use rattler_conda_types::{
    MatchSpec, PackageName, ParseMatchSpecOptions, RepoDataRecord, RepodataRevision, Version,
};
use rattler_solve::ChannelPriority;
use serde_json::{Map, Value};
use url::Url;

use crate::config::channels::{self, Channel};
use crate::error::Hint;
use crate::events;
use crate::request::Request;
use crate::secret::SafeUrl;

const MAX_HINTS: usize = 3;

#[derive(Clone)]
pub struct UnreadableRecord {
    pub name: PackageName,
    /// The subdir's URL, with the file's name.
    address: String,
    /// `None` if neither the record nor the file name gives one.
    version: Option<Version>,
    build_number: Option<u64>,
    cause: String,
}

impl UnreadableRecord {
    pub(super) fn new(
        name: &PackageName,
        subdir: &Url,
        file: &str,
        fields: &Map<String, Value>,
        cause: String,
    ) -> Self {
        let stem = CondaArchiveType::split_str(file).map_or(file, |(stem, _)| stem);
        let in_name = stem.strip_prefix(name.as_normalized()).and_then(|rest| rest.split('-').nth(1));
        let versions = fields.get("version").and_then(Value::as_str).into_iter().chain(in_name);
        Self {
            name: name.clone(),
            address: format!("{subdir}{}", file.escape_debug()),
            version: versions.filter_map(|version| version.parse().ok()).next(),
            build_number: fields.get("build_number").and_then(Value::as_u64),
            cause,
        }
    }

    /// Detects a record that the solver silently drops because a dependency does not parse. `parsable` caches
    /// the dependencies that are known to parse.
    fn by_solver<'a>(record: &'a RepoDataRecord, parsable: &mut HashSet<&'a str>) -> Option<Self> {
        let package = &record.package_record;
        let options = ParseMatchSpecOptions::lenient().with_repodata_revision(RepodataRevision::V3);
        let mut specs = package.depends.iter().chain(&package.constrains);
        let odd = specs
            .find(|spec| parsable.insert(spec.as_str()) && MatchSpec::from_str(spec, options).is_err())?;
        parsable.remove(odd.as_str());
        Some(Self {
            name: package.name.clone(),
            address: format!("{}{}/{}", record.channel.as_deref()?, package.subdir, record.identifier),
            version: Some(package.version.version().clone()),
            build_number: Some(package.build_number),
            cause: format!("its dependency `{}` cannot be read", odd.escape_debug()),
        })
    }

    fn is_newer_than(&self, chosen: &RepoDataRecord) -> bool {
        let chosen = &chosen.package_record;
        let is_twin = self.address.contains(&format!("-{}-{}.", chosen.version, chosen.build));
        let build_number = self.build_number.unwrap_or(if is_twin { 0 } else { u64::MAX });
        let is_newer = |version| (version, build_number) > (chosen.version.version(), chosen.build_number);
        self.version.as_ref().is_none_or(is_newer)
    }

    fn is_wanted(&self, request: &Request) -> bool {
        let specs = request.specs.iter().chain(&request.rules.pins).filter(|spec| spec.name == self.name);
        let mut ranges = specs.filter_map(|spec| spec.matcher.version.as_ref());
        self.version.as_ref().is_none_or(|version| ranges.all(|range| range.matches(version)))
    }

    fn is_in(&self, channel: &Channel) -> bool {
        let below = |url: &SafeUrl| self.address.strip_prefix(channels::trimmed(url))?.strip_prefix('/');
        channel.all_urls().filter_map(below).any(|path| path.matches('/').count() == 1)
    }
}

/// Warns once for each chosen package that an unreadable record might have beaten: by being
/// newer, or by being in a channel that comes first.
pub fn warn_of_better<'a>(
    request: &Request,
    channels: &[Channel],
    solution: &[RepoDataRecord],
    unread: &[UnreadableRecord],
    candidates: impl Iterator<Item = &'a RepoDataRecord>,
) {
    let chosen: HashMap<_, _> =
        solution.iter().map(|record| (&record.package_record.name, &record.package_record)).collect();
    let is_newer = |record: &&RepoDataRecord| {
        let package = &record.package_record;
        let release = (&package.version, package.build_number);
        chosen.get(&package.name).is_some_and(|chosen| release > (&chosen.version, chosen.build_number))
    };
    let mut parsable = HashSet::new();
    let unparsed: Vec<_> = candidates
        .filter(is_newer)
        .filter_map(|record| UnreadableRecord::by_solver(record, &mut parsable))
        .collect();

    if unread.is_empty() && unparsed.is_empty() {
        return;
    }

    let order_counts = matches!(request.rules.priority, ChannelPriority::Strict | ChannelPriority::Flexible);
    for chosen in solution {
        let earlier = || channels.iter().take_while(|channel| order_counts && !channel.has(chosen));
        let is_better = |other: &&UnreadableRecord| {
            other.name == chosen.package_record.name
                && other.is_wanted(request)
                && (other.is_newer_than(chosen) || earlier().any(|channel| other.is_in(channel)))
        };
        let better = unread.iter().chain(&unparsed).filter(is_better);
        if let Some(best) = better.max_by_key(|other| (&other.version, other.build_number)) {
            events::warn(format!(
                "passed over {}, because {}; using {}",
                best.address, best.cause, chosen.identifier
            ));
        }
    }
}

/// Adds hints about the unreadable records to a failed solve, requested packages first.
pub fn explain_failure(
    error: anyhow::Error,
    request: &Request,
    unread: &[UnreadableRecord],
) -> anyhow::Error {
    let mut unread: Vec<_> = unread.iter().filter(|other| other.is_wanted(request)).collect();
    unread.sort_by_key(|other| (!request.specs.iter().any(|spec| spec.name == other.name), &other.address));
    let hints = unread.into_iter().take(MAX_HINTS);
    hints.fold(error, |error, other| {
        error.hint(format!("passed over {}, because {}", other.address, other.cause))
    })
}
