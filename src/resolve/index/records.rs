//! All that an index has under one package's name.

use std::collections::HashSet;
use std::sync::Arc;

use rattler_conda_types::package::{CondaArchiveType, DistArchiveType};
use rattler_conda_types::{RepoDataRecord, Version};

use super::passed_over::UnreadableRecord;

#[derive(Default)]
pub struct PackageRecords {
    pub records: Vec<Arc<RepoDataRecord>>,
    pub passed_over: Vec<UnreadableRecord>,
}

impl PackageRecords {
    /// Takes one file for each build: the last that is listed, and a `.conda` before a `.tar.bz2`.
    pub(super) fn new(listed: impl IntoIterator<Item = RepoDataRecord>, only_tar_bz2: bool) -> Self {
        let mut records = Vec::new();
        for mut record in listed {
            if is_format(&record, CondaArchiveType::TarBz2)
                || (!only_tar_bz2 && is_format(&record, CondaArchiveType::Conda))
            {
                // rattler reads `""` as one feature, which would rank the build below all others.
                record.package_record.track_features.retain(|feature| !feature.is_empty());
                records.push(Arc::new(record));
            }
        }
        records.reverse();
        records.sort_by(|one, other| {
            let by_format =
                || is_format(other, CondaArchiveType::Conda).cmp(&is_format(one, CondaArchiveType::Conda));
            one.identifier.identifier.cmp(&other.identifier.identifier).then_with(by_format)
        });
        records.dedup_by(|one, other| one.identifier.identifier == other.identifier.identifier);
        Self { records, passed_over: Vec::new() }
    }

    pub fn at_version(&self, version: &Version) -> Self {
        let records = self.records.iter().filter(|record| record.package_record.version.version() == version);
        Self { records: records.cloned().collect(), passed_over: self.passed_over.clone() }
    }

    /// What its records depend on: always, or for one extra.
    pub fn dependencies(&self, extra: Option<&str>) -> HashSet<&str> {
        let lists = self.records.iter().filter_map(|record| match extra {
            Some(extra) => record.package_record.extra_depends.get(extra),
            None => Some(&record.package_record.depends),
        });
        let (mut all, mut previous) = (HashSet::new(), &[][..]);
        for list in lists {
            // Neighbouring builds mostly agree, and comparing is cheaper than hashing.
            let changed = list.iter().enumerate().filter(|(at, spec)| previous.get(*at) != Some(*spec));
            changed.for_each(|(_, spec)| _ = all.insert(spec.as_str()));
            previous = list;
        }
        all
    }
}

fn is_format(record: &RepoDataRecord, format: CondaArchiveType) -> bool {
    record.identifier.archive_type == DistArchiveType::Conda(format)
}
