//! A fast scan of a project's lock, for the consent check on every hit. The lock is untrusted, so before an
//! install the full parse is checked to contain nothing that the scan missed.

use std::collections::HashSet;

use anyhow::{Result, ensure};

use super::format::{Document, Listed};
use crate::plan::{Plan, record};
use crate::request::LockFile;

/// The addresses of a lock's packages.
pub fn listed(lock: &LockFile) -> impl Iterator<Item = Listed<'_>> {
    const ITEM: &[u8] = b"\n- ";
    memchr::memmem::find_iter(lock.text.as_bytes(), ITEM).filter_map(|start| {
        let (kind, address) = lock.text[start + ITEM.len()..].lines().next()?.split_once(' ')?;
        let address = address.trim().trim_matches(['\'', '"']);
        match kind {
            "conda:" => Some(Listed::Conda(address)),
            "pypi:" => Some(Listed::Pypi(address)),
            _ => None,
        }
    })
}

pub(super) fn check_layout(lock: &LockFile, document: &Document) -> Result<()> {
    let shown: HashSet<_> = listed(lock).collect();
    ensure!(document.listed().all(|package| shown.contains(&package)), "it is not laid out as we write it");
    Ok(())
}

/// Rejects a lock that passes another package off as `name`, whose command would then run under that name.
pub(super) fn check_name(plan: &Plan, name: &str) -> Result<()> {
    for main in plan.conda.iter().filter(|record| record.package_record.name.as_normalized() == name) {
        let named = record::from_url(main.url.clone())?.package_record.name;
        ensure!(named.as_normalized() == name, "it passes {} off as {name}", named.as_normalized());
    }
    Ok(())
}
