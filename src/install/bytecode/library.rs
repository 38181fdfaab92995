//! Which of a prefix's Python files lack bytecode, and giving it to one of them.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use rattler::install::PythonInfo;
use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rattler_conda_types::{PackageName, PackageRecord, PrefixRecord, Subdir};
use rattler_digest::{Sha256, Sha256Hash, compute_bytes_digest};

use super::compiler::{Compiler, Compilers, Priority};
use crate::cache::bytecode::{self, Kept};

/// Older ones have another kind of `.pyc` file.
const OLDEST_PYTHON: (u64, u64) = (3, 7);

/// The Python of the environment in `folder`, and the packages that it is likely to import from.
pub struct Library<'a> {
    pub folder: &'a Path,
    python: PythonInfo,
    version: String,
    /// Those that were asked for, their dependencies, and last Python itself. The pip that it brings is left out.
    packages: Vec<PackageName>,
    /// What has to be linked for Python to start.
    pub runtime: Vec<PackageName>,
}

pub struct Module {
    /// Relative to the prefix.
    pub path: PathBuf,
    /// Its stored package and its hash there, unless it is this environment's own.
    origin: Option<(PathBuf, Sha256Hash)>,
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

    fn tag(&self) -> String {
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
    pub fn module(&self, path: &Path) -> Option<Module> {
        let is_wanted = self.importable(path)?.iter().all(|folder| folder != "tests");
        is_wanted.then(|| Module { path: path.to_owned(), origin: None })
    }

    /// The modules of a stored package that it has no bytecode for.
    pub fn modules<'e>(
        &self,
        stored: &Path,
        files: impl Iterator<Item = &'e PathsEntry> + Clone,
    ) -> Vec<Module> {
        let paths = files.clone().map(|file| file.relative_path.as_os_str());
        let shipped: HashSet<&OsStr> =
            paths.filter(|path| path.as_encoded_bytes().ends_with(b".pyc")).collect();
        let module = |file: &PathsEntry| {
            let module = self.module(&file.relative_path).filter(|_| file.path_type == PathType::HardLink)?;
            let hash = file.sha256.filter(|_| file.sha256_in_prefix.is_none());
            (!shipped.contains(self.cache_file(&module).as_os_str()))
                .then(|| Module { origin: hash.map(|hash| (stored.to_owned(), hash)), ..module })
        };
        files.filter_map(module).collect()
    }

    /// Where Python looks for its bytecode, relative to the prefix.
    pub fn cache_file(&self, module: &Module) -> PathBuf {
        let mut name = module.path.file_stem().unwrap_or_default().to_owned();
        name.push(format!(".{}.pyc", self.tag()));
        module.path.with_file_name("__pycache__").join(name)
    }

    fn kept(&self, module: &Module, time: u32) -> Option<Kept> {
        module.origin.as_ref().map(|(package, hash)| Kept::new(package, &self.version, hash, time))
    }

    pub fn intact(&self, module: &Module) -> Option<Kept> {
        self.kept(module, bytecode::source_time(&self.folder.join(&module.path))?).filter(Kept::is_intact)
    }

    /// Compiles a module for its stored package alone, unless that has been done.
    pub fn keep(&self, module: &Module, compiler: &mut Compiler) -> Result<()> {
        if module.origin.is_some()
            && self.intact(module).is_none()
            && let Some((code, Some(kept))) = self.compile(module, compiler)?
        {
            kept.write(code)?;
        }
        Ok(())
    }

    /// Gives a module the bytecode that is kept for it. Returns whether there is any.
    pub fn link(&self, module: &Module) -> Result<bool> {
        let Some(kept) = self.intact(module) else { return Ok(false) };
        Ok(kept.link(&self.make_room(module)?).map(|()| true)?)
    }

    /// Whether nothing is left to do for a module, once it has what is kept for it.
    pub fn is_served(&self, module: &Module) -> Result<bool> {
        Ok(if module.origin.is_some() {
            self.link(module)?
        } else {
            self.folder.join(self.cache_file(module)).exists()
        })
    }

    /// Compiles a module for this environment and for later ones, unless `is_late` by then.
    pub fn serve(&self, module: &Module, compiler: &mut Compiler, is_late: impl Fn() -> bool) -> Result<()> {
        match self.compile(module, compiler)?.filter(|_| !is_late()) {
            Some((code, Some(kept))) => {
                kept.write(code)?;
                kept.link(&self.make_room(module)?)?;
            }
            Some((code, None)) => bytecode::write(&self.make_room(module)?, &code)?,
            None => {}
        }
        Ok(())
    }

    /// With where to keep the bytecode, if the source is still what its package has.
    fn compile(&self, module: &Module, compiler: &mut Compiler) -> Result<Option<(Vec<u8>, Option<Kept>)>> {
        let path = self.folder.join(&module.path);
        // The time comes first: should the file change in between, Python sees that.
        let (Some(time), Ok(source)) = (bytecode::source_time(&path), std::fs::read(&path)) else {
            return Ok(None);
        };
        let is_pristine = |(_, hash): &(_, Sha256Hash)| compute_bytes_digest::<Sha256>(&source) == *hash;
        let kept = self.kept(module, time).filter(|_| module.origin.iter().all(is_pristine));
        Ok(compiler.compile(&source, time)?.map(|code| (code, kept)))
    }

    /// The full path for a module's bytecode, in a real folder.
    fn make_room(&self, module: &Module) -> Result<PathBuf> {
        let file = self.folder.join(self.cache_file(module));
        let folder = file.parent().unwrap_or(&file);
        match folder.symlink_metadata() {
            Ok(found) => ensure!(found.is_dir(), "{} is not a folder", folder.display()),
            Err(_) => fs_err::create_dir(folder).or_else(|error| {
                if error.kind() == ErrorKind::AlreadyExists { Ok(()) } else { Err(error) }
            })?,
        }
        Ok(file)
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
