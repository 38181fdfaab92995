//! An environment's Python, and the packages that it is likely to import from.

use std::path::Path;

use rattler::install::PythonInfo;
use rattler_conda_types::{PackageName, PackageRecord, PrefixRecord, Subdir};

use super::compiler::{Compilers, Priority};
use crate::plan::dependencies;

/// Older ones have another kind of `.pyc` file.
const OLDEST_PYTHON: (u64, u64) = (3, 7);

/// An environment whose Python modules are worth compiling.
pub struct PythonEnv<'a> {
    pub folder: &'a Path,
    python: PythonInfo,
    pub version: String,
    /// The requested packages, their dependencies, and last Python itself, without its pip.
    pub packages: Vec<PackageName>,
}

impl<'a> PythonEnv<'a> {
    /// `None` if Python is missing, or only comes along with a tool in another language.
    pub fn new(folder: &'a Path, records: &[PrefixRecord], subdir: Subdir) -> Option<Self> {
        let asked = records.iter().filter(|record| !record.requested_specs.is_empty());
        let asked: Vec<_> = asked.map(|record| record.name().clone()).collect();
        let all: Vec<_> = records.iter().map(|record| &record.repodata_record.package_record).collect();
        let record = all.iter().find(|record| record.name.as_normalized() == "python")?;
        let python = PythonInfo::from_python_record(record, subdir).ok()?;
        let is_asked = asked.contains(&record.name);
        let mut packages = dependencies::transitive(asked, &all);
        // A lock's records do not say which kind of noarch they are.
        let is_source = |one: &&PackageRecord| {
            let is_pure = one.subdir == "noarch" && dependencies::direct(one).any(|name| name == record.name);
            (one.noarch.is_python() || is_pure) && packages.contains(&one.name)
        };
        let is_used = is_asked || all.iter().any(is_source);
        packages.retain(|name| *name != record.name);
        packages.push(record.name.clone());
        let version = record.version.to_string();
        (is_used && python.short_version >= OLDEST_PYTHON).then_some(Self {
            folder,
            python,
            version,
            packages,
        })
    }

    pub fn compilers(&self, priority: Priority) -> Compilers {
        Compilers::new(self.folder.join(&self.python.path), self.tag(), priority)
    }

    /// The cache tag in `.pyc` file names, such as `cpython-312`.
    pub fn tag(&self) -> String {
        format!("cpython-{}{}", self.python.short_version.0, self.python.short_version.1)
    }

    /// Whether a path in the prefix is a module that Python can import, other than a test.
    pub fn is_module(&self, path: &Path) -> bool {
        let site_packages = &self.python.site_packages_path;
        let inner = || {
            path.strip_prefix(site_packages).ok().or_else(|| path.strip_prefix(site_packages.parent()?).ok())
        };
        path.as_os_str().as_encoded_bytes().ends_with(b".py")
            && inner().is_some_and(|inner| inner.iter().all(|folder| folder != "tests"))
    }
}
