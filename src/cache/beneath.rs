//! Resolving a path in a tree of packages' files, whose symlinks may point anywhere.
//!
//! Such a tree changes only through us, or through code that already runs as the user, so a path that was
//! resolved stays what it is.

use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

/// As in Linux.
pub const MAX_SYMLINKS_FOLLOWED: u32 = 40;

/// `root.join(path)` with every symlink followed, unless a step leaves `root`. It need not exist.
pub fn resolve(root: &Path, path: impl AsRef<Path>) -> Option<PathBuf> {
    follow(root, PathBuf::new(), path.as_ref(), &mut 0).map(|real| root.join(real))
}

/// Like [`resolve`], but a symlink at the end is not followed.
pub fn entry(root: &Path, path: &Path) -> Option<PathBuf> {
    Some(resolve(root, path.parent()?)?.join(path.file_name()?))
}

/// The content of a file in `root`.
pub fn read(root: &Path, path: impl AsRef<Path>) -> Option<Vec<u8>> {
    std::fs::read(resolve(root, path)?).ok()
}

fn follow(root: &Path, mut real: PathBuf, path: &Path, followed: &mut u32) -> Option<PathBuf> {
    for step in path.components() {
        let name = match step {
            Component::CurDir => continue,
            Component::ParentDir if real.pop() => continue,
            Component::Normal(name) => name,
            _ => return None,
        };
        let next = root.join(&real).join(name);
        match next.symlink_metadata() {
            Ok(found) if found.is_symlink() => {
                *followed += 1;
                let target = next.read_link().ok().filter(|_| *followed <= MAX_SYMLINKS_FOLLOWED)?;
                let from_root = target
                    .strip_prefix(root)
                    .or_else(|_| target.strip_prefix(root.canonicalize().unwrap_or(root.into())));
                real = match from_root {
                    Ok(inner) => follow(root, PathBuf::new(), inner, followed),
                    Err(_) => follow(root, real, &target, followed),
                }?;
            }
            // A path that is too long to look at, say, may still hold a symlink.
            Err(error) if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return None;
            }
            _ => real.push(name),
        }
    }
    Some(real)
}
