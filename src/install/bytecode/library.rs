//! Which of a prefix's Python files lack bytecode.

use std::collections::HashSet;
use std::path::Path;

use rattler::install::PythonInfo;
use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rattler_conda_types::{PackageName, PackageRecord, PrefixRecord, Subdir};

use super::compiler::{Compilers, Priority};
use super::module::Module;

/// Older ones have another kind of `.pyc` file.
const OLDEST_PYTHON: (u64, u64) = (3, 7);

/// The Python of the environment in `folder`, and the packages that it is likely to import from.
pub struct Library<'a> {
    pub folder: &'a Path,
    python: PythonInfo,
    pub version: String,
    /// Those that were asked for, their dependencies, and last Python itself. The pip that it brings is left out.
    packages: Vec<PackageName>,
    /// What has to be linked for Python to start.
    pub runtime: Vec<PackageName>,
}

impl<'a> Library<'a> {
    /// `None` if Python is missing, or only comes along with a tool in another language.
    pub fn new(
        folder: &'a Path,
        asked: Vec<PackageName>,
        all: &[&PackageRecord],
        subdir: Subdir,
    ) -> Option<Self> {
        let record = all.iter().find(|record| record.name.as_normalized() == "python")?;
        let python = PythonInfo::from_python_record(record, subdir).ok()?;
        let is_asked = asked.contains(&record.name);
        let mut packages = with_dependencies(asked, all);
        // A lock's records do not say which kind of noarch they are.
        let is_source = |one: &&PackageRecord| {
            let is_pure = one.subdir == "noarch" && dependencies(one).any(|name| name == record.name);
            (one.noarch.is_python() || is_pure) && packages.contains(&one.name)
        };
        let is_used = is_asked || all.iter().any(is_source);
        packages.retain(|name| *name != record.name);
        packages.push(record.name.clone());
        (is_used && python.short_version >= OLDEST_PYTHON).then(|| Self {
            folder,
            python,
            version: record.version.to_string(),
            packages,
            runtime: with_dependencies(vec![record.name.clone()], all),
        })
    }

    pub fn linked(folder: &'a Path, records: &[PrefixRecord], subdir: Subdir) -> Option<Self> {
        let asked = records.iter().filter(|record| !record.requested_specs.is_empty());
        let all: Vec<_> = records.iter().map(|record| &record.repodata_record.package_record).collect();
        Self::new(folder, asked.map(|record| record.name().clone()).collect(), &all, subdir)
    }

    /// Lower for a package that is more likely to be imported.
    pub fn rank(&self, package: &PackageName) -> Option<usize> {
        self.packages.iter().position(|name| name == package)
    }

    pub fn compilers(&self, priority: Priority) -> Compilers {
        Compilers::new(self.folder.join(&self.python.path), self.tag(), priority)
    }

    pub fn tag(&self) -> String {
        format!("cpython-{}{}", self.python.short_version.0, self.python.short_version.1)
    }

    /// The part of a module's path that is in its name.
    fn importable<'p>(&self, path: &'p Path) -> Option<&'p Path> {
        let site_packages = &self.python.site_packages_path;
        let path = Some(path).filter(|path| path.as_os_str().as_encoded_bytes().ends_with(b".py"))?;
        let inner = path.strip_prefix(site_packages).ok();
        inner.or_else(|| path.strip_prefix(site_packages.parent()?).ok())
    }

    pub fn dotted_name(&self, path: &Path) -> Option<String> {
        let name = self.importable(path)?.to_str()?.strip_suffix(".py")?.replace(['/', '\\'], ".");
        Some(name.trim_end_matches(".__init__").to_owned())
    }

    /// A file of this environment's own, if it is a module other than a test.
    pub fn module(&self, path: &Path) -> Option<Module<'_>> {
        let is_wanted = self.importable(path)?.iter().all(|folder| folder != "tests");
        is_wanted.then(|| Module { library: self, path: path.to_owned(), origin: None })
    }

    /// The modules of a stored package that it has no bytecode for.
    pub fn modules<'e>(
        &self,
        stored: &Path,
        files: impl Iterator<Item = &'e PathsEntry> + Clone,
    ) -> Vec<Module<'_>> {
        // As paths, not as text: on Windows, a record that was read back has other slashes than ours.
        let paths = files.clone().map(|file| file.relative_path.as_path());
        let shipped: HashSet<_> =
            paths.filter(|path| path.as_os_str().as_encoded_bytes().ends_with(b".pyc")).collect();
        let module = |file: &PathsEntry| {
            let module = self.module(&file.relative_path).filter(|_| file.path_type == PathType::HardLink)?;
            let hash = file.sha256.filter(|_| file.sha256_in_prefix.is_none());
            (!shipped.contains(module.cache_file().as_path()))
                .then(|| Module { origin: hash.map(|hash| (stored.to_owned(), hash)), ..module })
        };
        files.filter_map(module).collect()
    }
}

fn dependencies(record: &PackageRecord) -> impl Iterator<Item = PackageName> {
    record.depends.iter().flat_map(|spec| PackageName::from_matchspec_str(spec))
}

/// Nearest first, and without pip.
fn with_dependencies(mut names: Vec<PackageName>, all: &[&PackageRecord]) -> Vec<PackageName> {
    let mut next = 0;
    while let Some(name) = names.get(next) {
        next += 1;
        for dependency in
            all.iter().find(|record| record.name == *name).into_iter().flat_map(|one| dependencies(one))
        {
            let is_there = all.iter().any(|record| record.name == dependency);
            if is_there && !names.contains(&dependency) && dependency.as_normalized() != "pip" {
                names.push(dependency);
            }
        }
    }
    names
}
