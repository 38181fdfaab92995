//! The user's installed tools: a project in their configuration folder, whose entries have a few more keys.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::{FILE, LOCK, MAX_FILE_MB, Project, ProjectEntry, ProjectKind, parse};
use crate::config::{Config, FlagSettings, saved};
use crate::error::Hint;
use crate::lockfile::sections;
use crate::request::{Request, Requirement, ToolSpec, key, word};
use crate::script::reader::{Item, Reader};
use crate::secret::{self, UrlKind};
use crate::{os, text, user_file, vars};

pub(super) const KEYS: [&str; 6] =
    ["commands", "suffix", "script", "folder", "override-channels", "settings"];

/// What only an installed tool has.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct InstallOptions {
    /// The commands to put on PATH. Empty for all of the package's, or for the one that names the entry.
    pub commands: Vec<String>,
    /// Ends the entry's name, and each command's.
    pub suffix: String,
    /// The path of a script, which takes the place of a package.
    pub script: Option<String>,
    /// Where relative paths start, if not at the list's folder.
    pub folder: Option<String>,
    pub override_channels: bool,
    /// By the names of their variables.
    pub settings: BTreeMap<String, String>,
}

pub fn file() -> Result<PathBuf> {
    let folder = os::config_folder().context("cannot tell where your home folder is");
    Ok(folder.hint("set XDG_CONFIG_HOME")?.join(FILE))
}

/// Fails if the project file `other`, or its lock, is a link to the user's own. A clone could otherwise have its
/// packages locked as installed tools, which need no consent.
pub(super) fn check_not_linked(other: &Path) -> Result<()> {
    let Some(own) = file().ok().filter(|own| own != other) else { return Ok(()) };
    for (other, own) in
        [(other.to_owned(), own.clone()), (other.with_file_name(LOCK), own.with_file_name(LOCK))]
    {
        let is_linked =
            other.is_symlink() && user_file::resolve(&other).ok() == user_file::resolve(&own).ok();
        ensure!(
            !is_linked,
            "{} is a link to {}, which is for your installed tools",
            other.display(),
            own.display()
        );
    }
    Ok(())
}

/// The list at `file`, which need not exist.
pub fn read(file: &Path) -> Result<Project> {
    parse_list(file, &text::read_optional(file, MAX_FILE_MB)?.unwrap_or_default())
}

fn parse_list(file: &Path, text: &str) -> Result<Project> {
    Ok(parse::project_of_kind(file, text, ProjectKind::User)?.context("the list has no table")?.0)
}

/// The bytes of the list and of its lock.
pub struct Snapshot {
    pub list: Vec<u8>,
    pub lock: Vec<u8>,
}

impl Snapshot {
    pub fn read(file: &Path) -> Result<Self> {
        let read =
            |file: &Path, limit| if file.exists() { text::read_limited(file, limit) } else { Ok(Vec::new()) };
        Ok(Self { list: read(file, MAX_FILE_MB)?, lock: read(&file.with_file_name(LOCK), sections::MAX_MB)? })
    }

    pub fn project(&self, file: &Path) -> Result<Project> {
        parse_list(file, &text::decode(&self.list))
    }
}

impl InstallOptions {
    pub(super) fn parse(reader: &Reader, table: &Item) -> Result<Self> {
        let string = |key: &str, check: fn(&str) -> Result<String>| {
            reader.get(table, key)?.map(|item| reader.at(item, check(reader.string(item, key)?))).transpose()
        };
        let setting = |(name, item): (&str, &Item)| {
            reader.at(item, saved::check_name(name))?;
            Ok((name.to_owned(), reader.string(item, name)?.to_owned()))
        };
        let flag = reader.get(table, "override-channels")?;
        Ok(Self {
            commands: reader.parsed(table, "commands", check_command)?,
            suffix: string("suffix", check_suffix)?.unwrap_or_default(),
            script: string("script", parse::check_word)?,
            folder: string("folder", parse::check_word)?,
            override_channels: flag.map_or(Ok(false), |flag| reader.boolean(flag, "override-channels"))?,
            settings: reader.entries(table, "settings")?.into_iter().map(setting).collect::<Result<_>>()?,
        })
    }

    /// The flags that the tool was installed with, below those of this call.
    pub fn flags(&self, typed: &FlagSettings) -> FlagSettings {
        FlagSettings { saved: self.settings.clone(), ..typed.clone() }
    }
}

fn check_command(name: &str) -> Result<String> {
    ensure!(!name.contains(['/', '\\']) && !name.starts_with('.'), "`{name}` cannot name a command");
    parse::check_word(name)
}

pub fn check_suffix(text: &str) -> Result<String> {
    let is_plain = !text.is_empty() && key::is_tool_name(&format!("a{text}"));
    ensure!(is_plain, "a suffix is made of letters, digits and `_.+-`, and `{}` is not", text.escape_debug());
    Ok(text.to_owned())
}

impl ProjectEntry {
    /// The entry for a tool that is being installed, whose request is `request`.
    pub fn to_install(
        tool: &ToolSpec,
        request: &Request,
        config: &Config,
        list: &Path,
        suffix: &str,
    ) -> Result<Self> {
        let stored =
            |one: &Requirement| secret::strip_for_storage(word::without_latest(&one.written), one.url_kind());
        let flags = &tool.options.settings;
        let mut entry = Self {
            with: tool.with.iter().map(stored).collect(),
            with_files: tool.files.written.iter().map(|file| file.to_string_lossy().into_owned()).collect(),
            channels: flags
                .channels
                .iter()
                .map(|one| secret::strip_for_storage(one, UrlKind::Channel))
                .collect(),
            activation: tool.options.activation,
            path_last: tool.options.path_last,
            ..Self::default()
        };
        entry.install = InstallOptions {
            suffix: suffix.to_owned(),
            override_channels: flags.override_channels,
            settings: saved::of_call(flags, !request.pypi.is_empty()),
            ..InstallOptions::default()
        };
        let name = match (tool.package(), tool.script()) {
            (Some(main), _) => {
                let written = stored(main);
                let (package, version) = word::split_version(&written);
                let name = tool.command_name().unwrap_or(request.key.tool());
                entry.version = version.filter(|version| version != "*");
                entry.from = Some(package.to_owned()).filter(|package| !package.eq_ignore_ascii_case(name));
                if tool.command_name().is_some_and(|name| name.eq_ignore_ascii_case(request.key.tool())) {
                    entry.install.commands = vec![name.to_owned()];
                }
                name.to_owned()
            }
            (None, script) => {
                let file = std::path::absolute(&script.context("nothing was named")?.file)?;
                entry.install.script = Some(portable(&file)?);
                file.file_stem().unwrap_or_default().to_string_lossy().into_owned()
            }
        };
        entry.name = name + suffix;
        ensure!(key::is_tool_name(&entry.name), "`{}` cannot name a command", entry.name);

        let project = Project { file: list.to_owned(), kind: ProjectKind::User, ..Project::default() };
        let meaning = |entry: &Self| {
            let request = Request::new(&project.tool(entry).ok()?, config, &request.rules.host).ok()?;
            Some((request.asked(), request.key))
        };
        let mut anchored = entry.clone();
        let typed_in = tool.package().map_or(Path::new(""), |main| &main.folder);
        anchored.install.folder = Some(portable(&std::path::absolute(Path::new(".").join(typed_in))?)?);
        let has_paths = tool.files.written.iter().any(|file| file.is_relative());
        Ok(if !has_paths && meaning(&entry) == meaning(&anchored) { entry } else { anchored })
    }

    /// The entry's name without its suffix.
    pub fn base_name(&self) -> &str {
        self.name.strip_suffix(&self.install.suffix).filter(|base| !base.is_empty()).unwrap_or(&self.name)
    }

    /// The package's name as far as that can be told without reading anything.
    pub fn package_name(&self) -> &str {
        self.from.as_deref().map_or(self.base_name(), word::name)
    }

    /// Approximately the arguments that install it.
    pub fn as_typed(&self) -> String {
        let subject = self.install.script.as_ref().or(self.from.as_ref());
        let mut text = subject.map_or(self.base_name(), String::as_str).to_owned();
        text.extend(self.version.iter().flat_map(|version| ["@", version.trim_end_matches(".*")]));
        text.extend(self.with.iter().flat_map(|word| [" --with ", word]));
        text.extend(self.with_files.iter().flat_map(|file| [" --with-file ", file]));
        text.extend(self.channels.iter().flat_map(|channel| [" -c ", channel]));
        text
    }
}

/// A path that starts with `~` where it can, so that it also holds for another account.
fn portable(path: &Path) -> Result<String> {
    let home = vars::expand_tilde("~");
    let below = path.strip_prefix(&home).ok().filter(|_| home.parent().is_some());
    let path: PathBuf =
        below.map_or_else(|| path.into(), |below| Path::new("~").join(below)).components().collect();
    Ok(path.to_str().with_context(|| format!("{} is not valid UTF-8", path.display()))?.to_owned())
}
