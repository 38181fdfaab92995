//! Installed tools' manual pages and completions, copied to where `man` and the shells look for a user's.
//!
//! They are copies, so that they outlive the cache as the commands do.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::{events, os, text, user_file, vars};

/// The files that we have put in place, so that no other is ever replaced or removed.
const RECEIPT: &str = "shell-files-v1.json";
const MAX_FILE_MB: u64 = 10;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Manual,
    Bash,
    Zsh,
    Fish,
}

/// Where packages keep them. A manual's sections are folders below.
const SOURCES: [(&str, Kind); 8] = [
    ("share/man", Kind::Manual),
    ("man", Kind::Manual),
    ("share/bash-completion/completions", Kind::Bash),
    ("etc/bash_completion.d", Kind::Bash),
    ("share/zsh/site-functions", Kind::Zsh),
    ("share/zsh/vendor-completions", Kind::Zsh),
    ("share/fish/vendor_completions.d", Kind::Fish),
    ("share/fish/completions", Kind::Fish),
];

/// A tool that has just been built.
pub struct Source<'a> {
    pub tool: &'a str,
    pub prefix: &'a Path,
    /// Its package's files, relative to the prefix.
    pub files: Vec<PathBuf>,
    /// The package's commands, and those of them that are on PATH.
    pub own_commands: &'a [String],
    pub placed: Vec<&'a str>,
    /// Whether files that are named after no command come too, such as `git-commit.1`.
    pub is_whole_package: bool,
    pub suffix: &'a str,
}

#[derive(Deserialize, PartialEq, Serialize)]
struct Copied {
    tool: String,
    /// The command on PATH that it is for, if it is named after one.
    command: Option<String>,
    hash: String,
}

/// Copies the files of `sources`, and removes those for which `is_wanted(tool, command)` no longer holds.
pub fn update(bin: &Path, sources: &[Source], is_wanted: impl Fn(&str, Option<&str>) -> bool) -> Result<()> {
    let Some(receipt) = os::data_folder().map(|folder| folder.join(RECEIPT)) else { return Ok(()) };
    let saved = std::fs::read(&receipt).unwrap_or_default();
    let mut ours: BTreeMap<PathBuf, Copied> = serde_json::from_slice(&saved).unwrap_or_default();
    // A file that the user has edited is theirs from then on.
    ours.retain(|path, copied| std::fs::read(path).is_ok_and(|bytes| hash(&bytes) == copied.hash));
    let mut stale: Vec<_> = Vec::new();
    for (path, Copied { tool, command, .. }) in &ours {
        if sources.iter().any(|source| source.tool == tool) || !is_wanted(tool, command.as_deref()) {
            stale.push(path.clone());
        }
    }
    for source in sources {
        for (file, command, path) in source.copies(bin) {
            if path.symlink_metadata().is_ok() && !ours.contains_key(&path) {
                events::detail(format_args!("{} is there already, and is left alone", path.display()));
                continue;
            }
            match copy(&file, &path) {
                Ok(hash) => {
                    stale.retain(|other| *other != path);
                    ours.insert(path, Copied { tool: source.tool.to_owned(), command, hash });
                }
                Err(error) => events::warn(format!("{error:#}")),
            }
        }
    }
    for path in stale.iter().filter(|path| std::fs::remove_file(path).is_ok()) {
        ours.remove(path);
    }
    let json = serde_json::to_vec_pretty(&ours)?;
    if json == saved || (saved.is_empty() && ours.is_empty()) {
        return Ok(());
    }
    receipt.parent().map(fs_err::create_dir_all).transpose()?;
    user_file::replace(&receipt, &json)
}

impl Source<'_> {
    /// Each file to copy, with the command that it is for and its destination.
    fn copies(&self, bin: &Path) -> Vec<(PathBuf, Option<String>, PathBuf)> {
        let real_prefix = self.prefix.canonicalize().unwrap_or_default();
        let mut copies = Vec::new();
        for file in &self.files {
            let Some((kind, section, name)) = classify(file) else { continue };
            let command = self.own_commands.iter().filter(|command| kind.is_for(name, command));
            let command = command.max_by_key(|command| command.len());
            let on_path = command.map(|command| format!("{command}{}", self.suffix));
            let name = match (command, &on_path) {
                (_, Some(on_path)) if !self.placed.contains(&on_path.as_str()) => continue,
                (Some(command), Some(on_path)) if kind == Kind::Manual => name.replacen(command, on_path, 1),
                // A completion names its command, so it cannot serve another name.
                _ if !self.suffix.is_empty() || (command.is_none() && !self.is_whole_package) => continue,
                // bash loads a completion by its command's name.
                (Some(command), _) if kind == Kind::Bash => command.clone(),
                _ => name.to_owned(),
            };
            let real = self.prefix.join(file).canonicalize().unwrap_or_default();
            if real.is_file() && real.starts_with(&real_prefix) {
                let paths = kind.folders(bin).into_iter().map(|folder| folder.join(section).join(&name));
                copies.extend(paths.map(|path| (real.clone(), on_path.clone(), path)));
            }
        }
        copies
    }
}

/// What a package's file is, with its manual's section and its name.
fn classify(file: &Path) -> Option<(Kind, &Path, &str)> {
    let file = file.strip_prefix("Library").unwrap_or(file);
    let (below, kind) =
        SOURCES.iter().find_map(|(folder, kind)| Some((file.strip_prefix(folder).ok()?, *kind)))?;
    let section = below.parent()?;
    let is_section = section.iter().count() == 1 && section.to_str()?.starts_with("man");
    let fits = if kind == Kind::Manual { is_section } else { section.as_os_str().is_empty() };
    fits.then_some((kind, section, below.file_name()?.to_str()?))
}

impl Kind {
    fn is_for(self, file_name: &str, command: &str) -> bool {
        let name = if self == Self::Zsh { file_name.trim_start_matches('_') } else { file_name };
        name.strip_prefix(command).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
    }

    fn folders(self, bin: &Path) -> Vec<PathBuf> {
        let Some(data) = vars::user_data_folder() else { return Vec::new() };
        match self {
            Self::Manual if cfg!(windows) => Vec::new(),
            Self::Manual => {
                // `man` looks beside each `bin` on PATH.
                let beside = bin.parent().filter(|_| bin.ends_with("bin")).map(|above| above.join("share"));
                let beside = beside.filter(|share| *share != data);
                beside.into_iter().chain([data]).map(|share| share.join("man")).collect()
            }
            Self::Bash => {
                let own = vars::BASH_COMPLETION_USER_DIR.paths().into_iter().flatten().next();
                vec![own.unwrap_or_else(|| data.join("bash-completion")).join("completions")]
            }
            Self::Zsh => vec![data.join("zsh").join("site-functions")],
            Self::Fish => vec![data.join("fish").join("vendor_completions.d")],
        }
    }
}

/// Returns the content's hash.
fn copy(file: &Path, path: &Path) -> Result<String> {
    let bytes = text::read_limited(file, MAX_FILE_MB)?;
    let write = || {
        path.parent().map(std::fs::create_dir_all).transpose()?;
        let staged = os::temp_file_for(path)?;
        std::fs::write(staged.path(), &bytes)?;
        os::persist(staged, path)
    };
    write().with_context(|| format!("cannot write {}", path.display())).map(|()| hash(&bytes))
}

fn hash(bytes: &[u8]) -> String {
    hex::encode(&rattler_digest::compute_bytes_digest::<rattler_digest::Sha256>(bytes)[..16])
}
