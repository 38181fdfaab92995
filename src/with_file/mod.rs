//! `--with-file` and `with-files`: an `environment.yml`, a `requirements.txt` or a `pyproject.toml`, read into
//! the parts of a tool's spec.

mod environment;
mod local_project;
mod options;
mod pyproject;
mod requirements;
mod selector;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use crate::error::Hint;
use crate::request::pep508::PypiRequirement;
use crate::request::requirement::{Requirement, RequirementKind};
use crate::request::{Subject, ToolSpec, WithFiles, key, pep508};
use crate::text;
pub use pyproject::split_selection;

const MAX_FILE_MB: u64 = 10;
/// For all files together, since they can include each other many times over.
const MAX_TOTAL_MB: usize = 30;

/// Who names the files, which decides what may be opened.
#[derive(Clone, Copy)]
pub enum NamedBy<'a> {
    /// Any file is read, even a pipe.
    Flags,
    /// An entry that has consent. Only regular files are read.
    Entry,
    /// An entry whose sources are still to be listed. No package's files are read, and a file outside the
    /// project only if the function allows it.
    Stranger(&'a dyn Fn(&Path) -> bool),
}

/// The combined contents of all the files. Its relative paths start at `files.folder`.
struct FileContents<'a> {
    named_by: NamedBy<'a>,
    bytes_read: usize,
    requirements: Vec<Requirement>,
    /// As `-c` takes them.
    channels: Vec<String>,
    /// Whether the configured channels are shut out.
    no_defaults: bool,
    files: WithFiles,
}

/// Adds the contents of the tool's files to it, as `--with` and `-c` would, and notes what its editable
/// projects require.
pub fn read(tool: &mut ToolSpec, named_by: NamedBy) -> Result<()> {
    let mut added = FileContents::new(std::mem::take(&mut tool.files), named_by);
    for word in added.files.written.clone() {
        added.add_file(&word)?;
    }
    if !matches!(named_by, NamedBy::Stranger(_)) {
        let is_editable = |one: &&Requirement| one.as_pypi().is_some_and(|pypi| pypi.editable);
        let typed = tool.package().into_iter().chain(&tool.with).filter(is_editable);
        // Keys and locks that were made with the flag do not have this, and have to stay valid.
        let listed = added.requirements.iter().filter(|_| matches!(named_by, NamedBy::Entry));
        added.files.projects_require = typed.chain(listed).filter_map(local_project::requires).collect();
    }
    added.add_to(tool)
}

impl<'a> FileContents<'a> {
    fn new(files: WithFiles, named_by: NamedBy<'a>) -> Self {
        let (requirements, channels) = Default::default();
        Self { named_by, bytes_read: 0, requirements, channels, no_defaults: false, files }
    }

    fn add_file(&mut self, word: &Path) -> Result<()> {
        let (file, selection) = word.to_str().map_or((word, ""), |word| {
            let (file, selection) = split_selection(word);
            (file.as_ref(), selection)
        });
        let Some(content) = self.read_text(file)? else { return Ok(()) };
        let extension = file.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        // A pipe has no extension, so look at the content too.
        let has_yaml_key = || content.lines().any(|line| line.starts_with("dependencies:"));
        match &*extension {
            "toml" => pyproject::add(self, file, &content, selection),
            "yml" | "yaml" => environment::add(self, file, &content),
            _ if has_yaml_key() => environment::add(self, file, &content),
            "json" | "py" | "cfg" => Err(anyhow!("--with-file cannot read {}", file.display())
                .hint("it takes an environment.yml, a requirements.txt or a pyproject.toml")),
            _ => requirements::RequirementsReader::new(self, Path::new(""), None).add_file(file, &content),
        }
    }

    /// `None` for a file that may not be read yet.
    fn read_text(&mut self, file: &Path) -> Result<Option<String>> {
        let path = self.files.folder.join(file);
        if !matches!(self.named_by, NamedBy::Flags) {
            let real =
                dunce::canonicalize(&path).with_context(|| format!("cannot read {}", path.display()))?;
            ensure!(real.is_file(), "{} is not a regular file", path.display());
            if let NamedBy::Stranger(may_read) = self.named_by {
                let below = real.strip_prefix(dunce::canonicalize(&self.files.folder)?);
                // git's own files are the user's, and may hold credentials.
                if !below.is_ok_and(|below| !below.iter().any(|name| name.eq_ignore_ascii_case(".git"))) {
                    self.files.outside.push(real.clone());
                    if !may_read(&real) {
                        return Ok(None);
                    }
                }
            }
        }
        let bytes = text::read_limited(&path, MAX_FILE_MB)?;
        self.bytes_read += bytes.len().max(4096);
        ensure!(self.bytes_read <= MAX_TOTAL_MB << 20, "the files have more than {MAX_TOTAL_MB} MB together");
        Ok(Some(text::decode(&bytes)))
    }

    fn is_unread(&self) -> bool {
        matches!(self.named_by, NamedBy::Stranger(_))
    }

    /// Parses a requirement in the command line's syntax.
    fn parse(&self, text: &str) -> Result<Requirement> {
        let parse = if self.is_unread() { Requirement::parse_unread } else { Requirement::parse };
        parse(text, &self.files.folder)
    }

    fn add_to(self, tool: &mut ToolSpec) -> Result<()> {
        if let Subject::Package(package) = &mut tool.subject
            && key::is_tool_name(&package.written)
            && self.takes_from_pypi(&package.written)
        {
            *package = Requirement::from_pypi(PypiRequirement::parse(&package.written, Path::new(""), "")?);
        }
        if matches!(self.named_by, NamedBy::Flags) {
            tool.options.settings.channels.extend(self.channels);
            tool.options.settings.override_channels |= self.no_defaults;
        } else {
            // The entries of a project share one set of settings.
            let folder = if tool.folder == self.files.folder { Path::new("") } else { &self.files.folder };
            let anchored =
                |name: String| if name.starts_with('.') { from_folder(folder, &name) } else { name };
            tool.extra_channels.extend(self.channels.into_iter().map(anchored));
            if self.no_defaults && tool.channels.is_empty() {
                tool.channels = std::mem::take(&mut tool.extra_channels);
            }
        }
        tool.files = WithFiles { is_unread: matches!(self.named_by, NamedBy::Stranger(_)), ..self.files };
        tool.with.extend(self.requirements);
        Ok(())
    }

    /// Whether the files take this package only from PyPI, so that the conda package would conflict.
    fn takes_from_pypi(&self, name: &str) -> bool {
        let is_it = |other: &str| pep508::normalize(other) == pep508::normalize(name);
        let is_condas = |one: &Requirement| matches!(&one.kind, RequirementKind::Conda { name, .. } if is_it(name.as_normalized()));
        let mut pypi = self.requirements.iter().filter_map(Requirement::as_pypi);
        // With a marker, it may not be installed at all.
        pypi.any(|one| is_it(&one.name) && !one.text.contains(';'))
            && !self.requirements.iter().any(is_condas)
    }
}

fn folder_of(file: &Path) -> &Path {
    file.parent().unwrap_or(Path::new(""))
}

/// Joins `path` to `folder`, with forward slashes on every system.
fn from_folder(folder: &Path, path: &str) -> String {
    if folder.as_os_str().is_empty() || path.starts_with('~') {
        return path.to_owned();
    }
    let joined = Path::new(".").join(folder).join(path).components().collect::<PathBuf>();
    joined.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}
