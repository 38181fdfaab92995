//! `--add`: from a tool as it was typed to the entry that says the same in a project's file.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

use super::{Project, ProjectEntry};
use crate::config::Config;
use crate::error::{Hint, Kind};
use crate::request::{Request, ToolSpec, WithFiles, key, requirement, word};
use crate::secret::{self, UrlKind};
use crate::with_file::{self, NamedBy};

impl ProjectEntry {
    /// The entry for `tool`, with its paths rewritten for `file`. It is checked to give `request` again.
    pub fn for_tool(tool: &ToolSpec, request: &Request, config: &Config, file: &Path) -> Result<Self> {
        let here = std::env::current_dir()?;
        let below = file.parent().and_then(|folder| here.strip_prefix(folder).ok()).unwrap_or(Path::new(""));
        let main = tool.package().context("a script cannot be listed")?;
        let (package, version) = word::split_version(&main.written);
        let stored = |text: &str, kind| rebase(&secret::strip_for_storage(text, kind), below);
        let name = tool.command_name().unwrap_or(request.key.tool());
        if !key::is_tool_name(name) {
            return Err(Kind::Usage.error(format!("`{name}` cannot name a command")));
        }
        let entry = Self {
            name: name.to_owned(),
            from: (tool.command_name().is_some() || !key::is_tool_name(package))
                .then(|| stored(package, main.url_kind())),
            version,
            with: tool.with.iter().map(|one| stored(&one.written, one.url_kind())).collect(),
            channels: tool.extra_channels.iter().map(|channel| stored(channel, UrlKind::Channel)).collect(),
            activation: tool.options.activation,
            path_last: tool.options.path_last,
            ..Self::default()
        };
        let project = Project { file: file.to_owned(), ..Project::default() };
        let read_back = project
            .parse(&entry, NamedBy::Entry)
            .and_then(|(tool, _)| Request::new(&tool, config, &request.rules.host));
        if !read_back.is_ok_and(|read_back| read_back.asked() == request.asked()) {
            let error = anyhow!("a path would mean something else in {}", file.display());
            return Err(error.hint("run --add in that file's folder"));
        }
        let stored = |word: &PathBuf| {
            let word = word.to_str().with_context(|| format!("{} is not valid UTF-8", word.display()))?;
            let (path, selection) = with_file::split_selection(word);
            Ok(from_project(path.as_ref(), below, project.folder()) + selection)
        };
        let entry =
            Self { with_files: tool.files.written.iter().map(stored).collect::<Result<_>>()?, ..entry };
        let files = WithFiles {
            written: entry.with_files.iter().map(Into::into).collect(),
            folder: project.folder().into(),
            ..WithFiles::default()
        };
        with_file::read(&mut ToolSpec { files, ..tool.clone() }, NamedBy::Entry)?;
        Ok(entry)
    }
}

/// A file's path, typed in the subfolder `below`, as it is from the project's `folder`.
fn from_project(path: &Path, below: &Path, folder: &Path) -> String {
    let real_folder = path.parent().and_then(|parent| dunce::canonicalize(parent).ok());
    let real = real_folder.zip(path.file_name()).map(|(folder, name)| folder.join(name));
    let inside = real
        .as_deref()
        .filter(|_| path.has_root())
        .and_then(|real| real.strip_prefix(dunce::canonicalize(folder).ok()?).ok());
    let relative = match inside {
        Some(inside) => rebase(&format!("./{}", inside.display()), Path::new("")),
        None if path.has_root() => return path.display().to_string(),
        None => rebase(&format!("./{}", path.display()), below),
    };
    relative.trim_start_matches("./").to_owned()
}

/// Makes a path in a spec or channel, typed in the subfolder `below`, relative to the project's folder.
fn rebase(text: &str, below: &Path) -> String {
    if let Some(place) = word::after_pypi(text).and_then(word::after_editable) {
        let is_bare_folder = !place.contains(['/', '\\', ':', '@', '$', '~']) && !place.starts_with('.');
        return format!(
            "-e {}",
            rebase(&format!("{}{place}", if is_bare_folder { "./" } else { "" }), below)
        );
    }
    if let Some((path, extras)) = text.split_once('[').filter(|(path, _)| path.starts_with('.')) {
        return format!("{}[{extras}", rebase(path, below));
    }
    if let Some(requirement) = word::after_pypi(text) {
        return word::PYPI_PREFIX.to_owned() + &rebase(requirement, below);
    }
    let is_relative = matches!(text.split(['/', '\\']).next(), Some("." | ".."))
        || (requirement::is_archive(text) && !text.contains(':') && !text.starts_with(['/', '\\', '~']));
    if !is_relative {
        return text.to_owned();
    }
    let mut steps: Vec<_> = below.iter().map(|step| step.to_string_lossy().into_owned()).collect();
    for step in text.split(['/', '\\']).filter(|step| !matches!(*step, "" | ".")) {
        match steps.last() {
            Some(last) if step == ".." && last != ".." => _ = steps.pop(),
            _ => steps.push(step.to_owned()),
        }
    }
    if steps.first().is_none_or(|first| first != "..") {
        steps.insert(0, ".".into());
    }
    steps.join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_start_at_the_project() {
        for (typed, written) in [
            ("./chan", "./a/b/chan"),
            ("../../chan::x", "./chan::x"),
            ("../../../chan", "../chan"),
            ("dist/x-1-0.conda", "./a/b/dist/x-1-0.conda"),
            ("pypi:..", "pypi:./a"),
            ("pypi:--editable=../..[x]", "-e .[x]"),
            ("-e lib", "-e ./a/b/lib"),
            ("/srv/x-1-0.conda", "/srv/x-1-0.conda"),
            ("forge/label/dev", "forge/label/dev"),
        ] {
            assert_eq!(rebase(typed, Path::new("a/b")), written);
        }
    }
}
