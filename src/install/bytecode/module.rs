//! Giving one Python file its bytecode.

use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use rattler_digest::{Sha256, Sha256Hash, compute_bytes_digest};

use super::compiler::Compiler;
use super::library::Library;
use crate::cache::bytecode::{self, Kept};

pub struct Module<'a> {
    pub library: &'a Library<'a>,
    /// Relative to the prefix.
    pub path: PathBuf,
    /// Its stored package and its hash there, unless it is this environment's own.
    pub origin: Option<(PathBuf, Sha256Hash)>,
}

impl Module<'_> {
    /// Where Python looks for its bytecode, relative to the prefix.
    pub fn cache_file(&self) -> PathBuf {
        let mut name = self.path.file_stem().unwrap_or_default().to_owned();
        name.push(format!(".{}.pyc", self.library.tag()));
        self.path.with_file_name("__pycache__").join(name)
    }

    fn kept(&self, time: u32) -> Option<Kept> {
        self.origin.as_ref().map(|(package, hash)| Kept::new(package, &self.library.version, hash, time))
    }

    pub fn intact(&self) -> Option<Kept> {
        self.kept(bytecode::source_time(&self.library.folder.join(&self.path))?).filter(Kept::is_intact)
    }

    /// Compiles it for its stored package alone, unless that has been done.
    pub fn keep(&self, compiler: &mut Compiler) -> Result<()> {
        if self.origin.is_some()
            && self.intact().is_none()
            && let Some((code, Some(kept))) = self.compile(compiler)?
        {
            kept.write(code)?;
        }
        Ok(())
    }

    /// Links the bytecode that is kept for it. Returns whether there is any.
    pub fn link(&self) -> Result<bool> {
        let Some(kept) = self.intact() else { return Ok(false) };
        Ok(kept.link(&self.make_room()?).map(|()| true)?)
    }

    /// Whether nothing is left to do, once it has what is kept for it.
    pub fn is_served(&self) -> Result<bool> {
        Ok(if self.origin.is_some() {
            self.link()?
        } else {
            self.library.folder.join(self.cache_file()).exists()
        })
    }

    /// Compiles it for this environment and for later ones, unless `is_late` by then.
    pub fn serve(&self, compiler: &mut Compiler, is_late: impl Fn() -> bool) -> Result<()> {
        match self.compile(compiler)?.filter(|_| !is_late()) {
            Some((code, Some(kept))) => {
                kept.write(code)?;
                kept.link(&self.make_room()?)?;
            }
            Some((code, None)) => bytecode::write(&self.make_room()?, &code)?,
            None => {}
        }
        Ok(())
    }

    /// With where to keep the bytecode, if the source is still what its package has.
    fn compile(&self, compiler: &mut Compiler) -> Result<Option<(Vec<u8>, Option<Kept>)>> {
        let path = self.library.folder.join(&self.path);
        // The time comes first: should the file change in between, Python sees that.
        let (Some(time), Ok(source)) = (bytecode::source_time(&path), std::fs::read(&path)) else {
            return Ok(None);
        };
        let is_pristine = |(_, hash): &(_, Sha256Hash)| compute_bytes_digest::<Sha256>(&source) == *hash;
        let kept = self.kept(time).filter(|_| self.origin.iter().all(is_pristine));
        Ok(compiler.compile(&source, time)?.map(|code| (code, kept)))
    }

    /// The full path for its bytecode, in a real folder.
    fn make_room(&self) -> Result<PathBuf> {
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
