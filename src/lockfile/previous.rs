//! What an existing lock has for one platform: whether it can stay, and the packages to keep if not.

use std::cmp::{Ordering, Reverse};
use std::fmt;

use anyhow::Result;
use rattler_conda_types::{MatchSpec, Matches, RepoDataRecord, Subdir, Version};

use super::{DIGEST_LINES, LockFiles, SYSTEM_PREFIX};
use crate::error::Kind;
use crate::plan::{Plan, PypiPackage, record};
use crate::request::{LockFile, Request, pep508};
use crate::{conflict, host};

/// Why a lock does not fit its inputs.
#[derive(Clone, Copy, PartialEq)]
pub enum Fault {
    Missing,
    Stale,
    Conflicted,
    Unreadable,
    /// A project's section that no entry asks for.
    LeftOver,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "is not locked",
            Self::Stale => "is stale: it has changed since it was locked",
            Self::Conflicted => "has a merge conflict",
            Self::Unreadable => "cannot be read",
            Self::LeftOver => "is left over: it is locked, and not asked for",
        })
    }
}

#[derive(Default)]
pub struct Previous {
    pub fault: Option<Fault>,
    /// The lock that fits the inputs. After a conflict, it is the better of the sides that do.
    pub fitting: Option<LockFile>,
    /// The packages of that lock, or else of the best that can be read.
    pub plan: Option<Plan>,
    /// The packages of all sides, the newest first.
    pub all: Plan,
    /// Whether it was solved under the same `[system-requirements]`.
    pub is_for_same_system: bool,
}

impl LockFiles<'_> {
    /// The locks that are there, in the order in which a run tries them.
    pub fn existing(&self) -> Result<Vec<LockFile>> {
        let read = self.candidates().into_iter().filter_map(|candidate| candidate.read().transpose());
        read.filter(|lock| !lock.as_ref().is_err_and(|error| Kind::UnusableLock.caused(error))).collect()
    }

    /// The platforms of the lock that a new one replaces: the one that a run takes, or else the first.
    pub fn platforms(&self, existing: &[LockFile]) -> Vec<Subdir> {
        let lock = existing.iter().find(|lock| self.matches(lock)).or(existing.first());
        let sides = lock.map(sides).unwrap_or_default();
        Subdir::all().filter(|subdir| sides.iter().any(|side| has_platform(side, *subdir))).collect()
    }

    pub fn previous(&self, existing: &[LockFile]) -> Previous {
        let first = existing.iter().position(|lock| self.matches(lock) || conflict::is_in(&lock.text));
        let locks = first.map_or(existing, |first| &existing[first..=first]);
        let is_conflicted = locks.iter().any(|lock| conflict::is_in(&lock.text));
        let system = host::canonical(&self.tool.system);

        let (mut previous, mut readable) = (Previous::default(), Vec::new());
        let (mut fault, mut salvaged) = (Fault::Missing, Plan::default());
        for lock in locks.iter().flat_map(sides) {
            let is_for_same_system = system_in(&lock) == system;
            previous.is_for_same_system |= is_for_same_system;
            let plan = super::plan(&lock, self.request);
            if is_conflicted || plan.is_err() {
                add(&mut salvaged, salvage(&lock, self.request));
            }
            if has_platform(&lock, self.request.rules.host.subdir) {
                fault = Fault::Unreadable;
            }
            let Ok(plan) = plan else { continue };
            // git mixes both sides outside its markers, and so do people, which may give what no solve gave.
            let has_hash = |record: &RepoDataRecord| {
                record.package_record.sha256.is_some() || record.package_record.md5.is_some()
            };
            let fits = self.matches(&lock)
                && is_for_same_system
                && (!is_conflicted || plan.conda.iter().all(has_hash))
                && (!(is_conflicted || lock.folder.is_some()) || is_whole(&plan, self.request));
            add(&mut previous.all, plan.clone());
            readable.push((fits.then_some(lock), plan));
        }
        let best = readable.into_iter().rev().max_by(|(one_lock, one), (other_lock, other)| {
            one_lock.is_some().cmp(&other_lock.is_some()).then_with(|| by_versions(one, other, self.request))
        });
        if let Some((lock, plan)) = best {
            (previous.fitting, previous.plan, fault) = (lock, Some(plan), Fault::Stale);
        }
        let known = previous.all.versions();
        salvaged.conda.retain(|record| !known.contains_key(record.package_record.name.as_normalized()));
        salvaged.pypi.retain(|package| !known.contains_key(&package.name));
        add(&mut previous.all, salvaged);
        previous.all.conda.sort_by_key(|record| Reverse(record.package_record.version.clone()));
        previous.all.pypi.sort_by_key(|package| Reverse(package.version.parse::<pep440_rs::Version>().ok()));
        previous.fault = match is_conflicted {
            true => Some(Fault::Conflicted),
            false => previous.fitting.is_none().then_some(fault),
        };
        previous
    }
}

fn sides(lock: &LockFile) -> Vec<LockFile> {
    let texts = conflict::sides(&lock.text).map_or_else(|| vec![lock.text.clone()], Vec::from);
    texts.into_iter().map(|text| LockFile { text, ..lock.clone() }).collect()
}

/// By its lines, so that this holds for a lock that cannot be parsed.
fn has_platform(lock: &LockFile, subdir: Subdir) -> bool {
    let is_key =
        |line: &str| line.trim().strip_prefix(subdir.as_str()).is_some_and(|rest| rest.starts_with(':'));
    subdir != Subdir::NoArch && lock.text.lines().any(is_key)
}

fn system_in(lock: &LockFile) -> &str {
    lock.text.lines().take(DIGEST_LINES).find_map(|line| line.strip_prefix(SYSTEM_PREFIX)).unwrap_or_default()
}

fn add(all: &mut Plan, more: Plan) {
    all.conda.extend(more.conda);
    all.pypi.extend(more.pypi);
    all.installer.extend(more.installer);
}

/// By the main package's version, and then by the others'. It does not depend on which side is "ours".
fn by_versions(one: &Plan, other: &Plan, request: &Request) -> Ordering {
    let (one, other) = (one.versions(), other.versions());
    let parsed = |version: &str| version.parse::<Version>().ok();
    let compare = |name: &str| Some(parsed(&one.get(name)?.version).cmp(&parsed(&other.get(name)?.version)));
    let names = [request.main_package()].into_iter().chain(one.keys().map(String::as_str));
    names.filter_map(compare).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

/// Whether the plan has what the request and its own packages ask for, and each package once.
fn is_whole(plan: &Plan, request: &Request) -> bool {
    let holds = |spec: &MatchSpec, is_needed: bool| {
        let named: Vec<_> =
            plan.conda.iter().filter(|one| spec.name.matches(&one.package_record.name)).collect();
        match named[..] {
            _ if spec.is_virtual() || spec.condition.is_some() => true,
            // A PyPI package may have taken its place.
            [] => !is_needed || !plan.pypi.is_empty(),
            [only] => spec.matches(&only.package_record),
            _ => false,
        }
    };
    let all_hold = |specs: &[String], is_needed| {
        specs.iter().filter_map(|spec| spec.parse().ok()).all(|spec| holds(&spec, is_needed))
    };
    let mut packages = plan.conda.iter().map(|record| &record.package_record);
    request.specs.iter().all(|spec| holds(&spec.matcher, true))
        && packages.all(|package| all_hold(&package.depends, true) && all_hold(&package.constrains, false))
}

/// What the names of files say, in a lock whose structure is broken.
fn salvage(lock: &LockFile, request: &Request) -> Plan {
    let addresses = |kind: &'static str| {
        let listed = lock.text.lines().filter_map(move |line| line.trim().strip_prefix(kind));
        listed.filter_map(|address| lock.absolute(address.trim_matches(['\'', '"'])).parse::<url::Url>().ok())
    };
    let subdirs = [request.rules.host.subdir.as_str(), "noarch"];
    let is_for_host = |record: &RepoDataRecord| subdirs.contains(&record.package_record.subdir.as_str());
    let wheel = |url: url::Url| {
        let file_name = record::file_name(&url);
        let mut parts = file_name.strip_suffix(".whl")?.split('-');
        PypiPackage::new(pep508::normalize(parts.next()?), parts.next()?.into(), url, None).ok()
    };
    Plan {
        conda: addresses("- conda: ")
            .filter_map(|url| record::from_url(url).ok())
            .filter(is_for_host)
            .collect(),
        pypi: addresses("- pypi: ").filter_map(wheel).collect(),
        ..Plan::default()
    }
}
