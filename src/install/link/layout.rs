//! Resolving path conflicts between packages, in memory.
//!
//! The rules are conda's: a later file or symlink replaces whatever has its path, a folder replaces anything
//! that does not lead to a folder, and a symlink to a folder is followed. We add that nothing is written
//! outside the prefix or into `conda-meta`.

use std::borrow::Cow;
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};

use super::item::{Content, Item};
use crate::cache::beneath::MAX_SYMLINKS_FOLLOWED;

pub const RECORDS: &str = "conda-meta";

/// Whether the file system takes `A` and `a` for one name.
#[derive(Clone, Copy)]
pub enum Case {
    Matters,
    Ignored,
}

impl Case {
    pub fn in_prefix(folder: &Path) -> Self {
        if folder.join(RECORDS.to_uppercase()).exists() { Self::Ignored } else { Self::Matters }
    }

    fn key(self, path: &Path) -> Cow<'_, Path> {
        match self {
            Self::Matters => path.into(),
            Self::Ignored => PathBuf::from(path.to_string_lossy().to_lowercase()).into(),
        }
    }
}

/// The paths that packages have taken so far, in any order. Items' paths are already normalized.
pub struct Claims {
    case: Case,
    taken: HashMap<OsString, Claim>,
}

#[derive(Clone, Copy, PartialEq)]
enum Claim {
    Folder,
    Other,
}

impl Claims {
    pub fn new(case: Case) -> Self {
        Self { case, taken: HashMap::from([("".into(), Claim::Folder), (RECORDS.into(), Claim::Other)]) }
    }

    /// Takes the item's path; false if it conflicts with an earlier one. Without
    /// conflicts, link order does not matter.
    pub fn claim(&mut self, item: &Item) -> bool {
        let has_folder = self.claim_folder(&self.case.key(item.folder()));
        if !has_folder || matches!(item.content, Content::Folder) {
            return has_folder;
        }
        let entry = self.taken.entry(self.case.key(&item.path).into_owned().into());
        let is_free = matches!(entry, Entry::Vacant(_));
        entry.or_insert(Claim::Other);
        is_free
    }

    fn claim_folder(&mut self, folder: &Path) -> bool {
        match self.taken.get(folder.as_os_str()) {
            Some(claim) => *claim == Claim::Folder,
            None => {
                folder.parent().is_none_or(|parent| self.claim_folder(parent))
                    && self.taken.insert(folder.into(), Claim::Folder).is_none()
            }
        }
    }
}

/// A package's index in link order, and an item's index in that package.
pub type Owner = (usize, usize);

/// The tree that linking packages one by one would give. No path in it goes through a symlink.
pub struct Layout<'a> {
    case: Case,
    /// By case-folded path, each with its original path. A folder's contents sort directly after it.
    nodes: BTreeMap<PathBuf, (PathBuf, Node<'a>)>,
}

#[derive(Clone, Copy)]
enum Node<'a> {
    Folder,
    Item(Owner, &'a Item),
}

impl<'a> Layout<'a> {
    pub fn of(packages: impl Iterator<Item = &'a [Item]>, case: Case) -> Self {
        let mut layout = Self { case, nodes: BTreeMap::new() };
        layout.put(RECORDS.into(), Node::Folder);
        for (package, items) in packages.enumerate() {
            for folder in items.iter().map(Item::folder).collect::<BTreeSet<_>>() {
                layout.make_folder(folder);
            }
            for (index, item) in items.iter().enumerate() {
                let name = item.path.file_name().filter(|_| !matches!(item.content, Content::Folder));
                if let Some(path) = name.and_then(|name| Some(layout.make_folder(item.folder())?.join(name)))
                    && !layout.is_reserved(&path)
                {
                    layout.put(path, Node::Item((package, index), item));
                }
            }
        }
        layout
    }

    /// All folders, parents first.
    pub fn folders(&self) -> impl Iterator<Item = &Path> {
        self.nodes.values().filter(|(_, node)| matches!(node, Node::Folder)).map(|(path, _)| path.as_path())
    }

    /// The final path of each file and symlink that is not replaced.
    pub fn places(&self) -> HashMap<Owner, PathBuf> {
        let place = |(path, node): &(PathBuf, Node)| match node {
            Node::Item(owner, _) => Some((*owner, path.clone())),
            Node::Folder => None,
        };
        self.nodes.values().filter_map(place).collect()
    }

    /// The file or symlink that has ended up at `path`, wherever symlinks to folders lead that.
    pub fn owner_of(&self, path: &Path) -> Option<Owner> {
        let folder = self.follow(PathBuf::new(), path.parent()?, &mut 0)?;
        if let Node::Item(owner, _) = self.node(&folder.join(path.file_name()?))? {
            Some(owner)
        } else {
            None
        }
    }

    pub fn is_folder(&self, path: &Path) -> bool {
        matches!(self.node(path), Some(Node::Folder))
    }

    fn node(&self, path: &Path) -> Option<Node<'a>> {
        self.nodes.get(&*self.case.key(path)).map(|(_, node)| *node)
    }

    fn is_reserved(&self, path: &Path) -> bool {
        self.case.key(path).starts_with(RECORDS)
    }

    fn put(&mut self, path: PathBuf, node: Node<'a>) {
        let key = self.case.key(&path).into_owned();
        let replaced = self.nodes.range(key.clone()..).map(|(inner, _)| inner);
        for inner in replaced.take_while(|inner| inner.starts_with(&key)).cloned().collect::<Vec<_>>() {
            self.nodes.remove(&inner);
        }
        self.nodes.insert(key, (path, node));
    }

    /// The real path of the folder, unless that is reserved.
    fn make_folder(&mut self, folder: &Path) -> Option<PathBuf> {
        let mut real = PathBuf::new();
        for name in folder {
            real = self.follow(real.clone(), name.as_ref(), &mut 0).unwrap_or_else(|| {
                self.put(real.join(name), Node::Folder);
                real.join(name)
            });
            if self.is_reserved(&real) {
                return None;
            }
        }
        Some(real)
    }

    /// The real folder that `path` leads to from `folder`, if it leads to one in the prefix.
    fn follow(&self, mut folder: PathBuf, path: &Path, followed: &mut u32) -> Option<PathBuf> {
        for step in path.components() {
            match step {
                Component::CurDir => {}
                Component::ParentDir if folder.pop() => {}
                Component::Normal(name) => match self.node(&folder.join(name))? {
                    Node::Folder => folder.push(name),
                    Node::Item(_, Item { content: Content::Symlink { target, .. }, .. })
                        if *followed < MAX_SYMLINKS_FOLLOWED =>
                    {
                        *followed += 1;
                        folder = self.follow(folder, target, followed)?;
                    }
                    Node::Item(..) => return None,
                },
                _ => return None,
            }
        }
        Some(folder)
    }
}

#[cfg(test)]
mod tests {
    use rattler_conda_types::prefix_record::PathType;

    use super::*;

    #[test]
    fn names_meet_in_other_letter_case_only_where_the_file_system_says_so() {
        let item = |path: &str| Item {
            path: path.into(),
            content: Content::Program { bytes: Vec::new(), kind: PathType::HardLink },
        };
        let packages = [[item("Lib/a")], [item("lib/A")]];
        for (case, staying) in [(Case::Matters, 2), (Case::Ignored, 1)] {
            let mut claims = Claims::new(case);
            assert_eq!(packages.iter().flatten().filter(|item| claims.claim(item)).count(), staying);
            let places = Layout::of(packages.iter().map(|items| &items[..]), case).places();
            assert_eq!((places.len(), &places[&(1, 0)]), (staying, &"lib/A".into()));
        }
    }
}
