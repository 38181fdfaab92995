//! Compiling or linking the bytecode of one Python file.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use rattler_conda_types::prefix_record::{PathType, PathsEntry};
use rattler_digest::{Sha256, Sha256Hash, compute_bytes_digest};

use super::compiler::Compiler;
use super::library::PythonEnv;
use crate::cache::bytecode::{self, StoredBytecode};
use crate::cache::stamp;

pub struct Module<'a> {
    library: &'a PythonEnv<'a>,
    /// Relative to the prefix.
    path: PathBuf,
    /// The stored package that it is from, and its hash. `None` if it exists only in this environment.
    origin: Option<(PathBuf, Sha256Hash)>,
}

/// The modules of a stored package that it ships no bytecode for.
pub fn modules_of<'a>(library: &'a PythonEnv, stored: &Path, files: &[PathsEntry]) -> Vec<Module<'a>> {
    // As paths, not as text: on Windows, a record that was read back has other slashes than ours.
    let paths = files.iter().map(|file| file.relative_path.as_path());
    let shipped: HashSet<_> =
        paths.filter(|path| path.as_os_str().as_encoded_bytes().ends_with(b".pyc")).collect();
    let module = |file: &PathsEntry| {
        let module =
            Module::new(library, &file.relative_path).filter(|_| file.path_type == PathType::HardLink)?;
        let hash = file.sha256.filter(|_| file.sha256_in_prefix.is_none());
        (!shipped.contains(module.cache_file().as_path()))
            .then(|| Module { origin: hash.map(|hash| (stored.to_owned(), hash)), ..module })
    };
    files.iter().filter_map(module).collect()
}

impl<'a> Module<'a> {
    /// A module that does not come from the store; `None` if `path` is not a module.
    pub fn new(library: &'a PythonEnv, path: &Path) -> Option<Self> {
        library.is_module(path).then(|| Self { library, path: path.to_owned(), origin: None })
    }

    /// Where Python looks for its bytecode, relative to the prefix.
    fn cache_file(&self) -> PathBuf {
        let mut name = self.path.file_stem().unwrap_or_default().to_owned();
        name.push(format!(".{}.pyc", self.library.tag()));
        self.path.with_file_name("__pycache__").join(name)
    }

    fn stored(&self, time: u32) -> Option<StoredBytecode> {
        self.origin
            .as_ref()
            .map(|(package, hash)| StoredBytecode::new(package, &self.library.version, hash, time))
    }

    fn intact(&self) -> Option<StoredBytecode> {
        self.stored(bytecode::source_time(&self.library.folder.join(&self.path))?)
            .filter(StoredBytecode::is_intact)
    }

    /// Links the bytecode that the store has for it. Returns whether there is any.
    pub fn link(&self) -> Result<bool> {
        let Some(stored) = self.intact() else { return Ok(false) };
        Ok(stored.link(&self.prepare_cache_file()?).map(|()| true)?)
    }

    /// Whether it has bytecode, after linking what the store has.
    pub fn is_up_to_date(&self) -> Result<bool> {
        Ok(if self.origin.is_some() {
            self.link()?
        } else {
            self.library.folder.join(self.cache_file()).exists()
        })
    }

    /// Compiles the module, and stores the result for later environments unless `should_stop`.
    pub fn compile(&self, compiler: &mut Compiler, should_stop: impl Fn() -> bool) -> Result<()> {
        match self.bytecode(compiler)?.filter(|_| !should_stop()) {
            Some((code, Some(stored))) => {
                stored.write(code)?;
                stored.link(&self.prepare_cache_file()?)?;
            }
            Some((code, None)) => stamp::write(&self.prepare_cache_file()?, &code)?,
            None => {}
        }
        Ok(())
    }

    /// The bytecode, and where to store it if the source still matches its package.
    fn bytecode(&self, compiler: &mut Compiler) -> Result<Option<(Vec<u8>, Option<StoredBytecode>)>> {
        let path = self.library.folder.join(&self.path);
        // Read the mtime first, so that Python notices if the file changes in between.
        let (Some(time), Ok(source)) = (bytecode::source_time(&path), std::fs::read(&path)) else {
            return Ok(None);
        };
        let is_pristine = |(_, hash): &(_, Sha256Hash)| compute_bytes_digest::<Sha256>(&source) == *hash;
        let stored = self.stored(time).filter(|_| self.origin.iter().all(is_pristine));
        Ok(compiler.compile(&source, time)?.map(|code| (code, stored)))
    }

    /// The full path for its bytecode, in a real folder.
    fn prepare_cache_file(&self) -> Result<PathBuf> {
        let file = self.library.folder.join(self.cache_file());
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
