//! A fast scan of a project's lock, for the consent check on every hit. The lock is untrusted, so before an
//! install the full parse is checked to contain nothing that the scan missed.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use rattler_conda_types::RepoDataRecord;

use super::format::Document;
use crate::plan::index_file::{IndexFile, normalize};
use crate::plan::{Plan, record};
use crate::request::{LockAddresses, LockFile, Request};

const ITEM: &str = "\n- ";

#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub enum PackageKind {
    Conda,
    Pypi,
}

/// A package, as a lock has it.
pub struct Listed<'a> {
    pub kind: PackageKind,
    pub address: &'a str,
    /// The lock from this package on.
    rest: &'a str,
}

impl Listed<'_> {
    pub fn has_hash(&self) -> bool {
        let mut fields = self.rest.lines().skip(1).take_while(|line| !line.starts_with("- "));
        fields.any(|line| {
            line.starts_with("  sha256: ") || (self.kind == PackageKind::Conda && line.starts_with("  md5: "))
        })
    }
}

pub fn listed(lock: &LockFile) -> impl Iterator<Item = Listed<'_>> {
    memchr::memmem::find_iter(lock.text.as_bytes(), ITEM).filter_map(|start| {
        let rest = &lock.text[start + ITEM.len()..];
        let (kind, address) = match rest.lines().next()?.split_once(' ')? {
            ("conda:", address) => (PackageKind::Conda, address),
            ("pypi:", address) => (PackageKind::Pypi, address),
            _ => return None,
        };
        Some(Listed { kind, address: address.trim().trim_matches(['\'', '"']), rest })
    })
}

pub(super) fn check_layout(lock: &LockFile, document: &Document) -> Result<()> {
    let shown: HashSet<_> =
        listed(lock).map(|package| (package.kind, package.address, package.has_hash())).collect();
    ensure!(document.listed().all(|package| shown.contains(&package)), "it is not laid out as we write it");
    // Consent would take them for a channel's packages.
    ensure!(!document.has_conda_wheels(), "it lists a wheel as a conda package");
    Ok(())
}

/// Rejects a lock that passes another package off as the tool, as uv or as a Python project. Its command would
/// then run under that name.
pub(super) fn check_names(plan: &Plan, request: &Request) -> Result<()> {
    check_name(&plan.conda, request.main_package())?;
    check_name(&plan.installer, "uv")?;
    let is_uv = |record: &RepoDataRecord| record.package_record.name.as_normalized() == "uv";
    ensure!(plan.installer.is_empty() || plan.installer.iter().any(is_uv), "its installer is not uv");
    // An installed tool keeps its lock when its files no longer ask for those.
    ensure!(
        plan.pypi.is_empty() || !request.pypi.is_empty() || request.addresses == LockAddresses::Real,
        "it has PyPI packages, and the tool asks for none"
    );
    for package in
        plan.pypi.iter().filter(|package| package.url.scheme() != "file" && !request.pypi.names(&package.url))
    {
        if let Some(IndexFile { project, .. }) = IndexFile::at(&package.url) {
            ensure!(project == normalize(&package.name), "it passes {project} off as {}", package.name);
        }
    }
    Ok(())
}

fn check_name(records: &[RepoDataRecord], name: &str) -> Result<()> {
    for main in records.iter().filter(|record| record.package_record.name.as_normalized() == name) {
        let named = record::from_url(main.url.clone())?.package_record.name;
        ensure!(named.as_normalized() == name, "it passes {} off as {name}", named.as_normalized());
    }
    Ok(())
}
