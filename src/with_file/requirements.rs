//! pip's `requirements.txt`. Each option is applied, or refused by name.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::selector::Selector;
use super::{FileContents, NamedBy, folder_of, from_folder, options};
use crate::config::pypi::{local_path, relative_part};
use crate::error::Hint;
use crate::request::pep508::{self, PypiRequirement};
use crate::request::{Requirement, word};
use crate::text::is_hex;
use crate::yaml::Origin;
use crate::{secret, vars};

const MAX_DEPTH: usize = 32;

/// What a file's requirements are.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Role {
    Wanted,
    Constraint,
}

pub struct RequirementsReader<'a, 'f> {
    added: &'a mut FileContents<'f>,
    /// Where pip would run, and so where the paths of packages start.
    base: &'a Path,
    /// The systems that the requirements are for.
    selector: Option<Selector>,
    /// The files being read, the outermost first.
    open: Vec<PathBuf>,
    finished: BTreeSet<(PathBuf, Role)>,
}

impl<'a, 'f> RequirementsReader<'a, 'f> {
    pub fn new(added: &'a mut FileContents<'f>, base: &'a Path, selector: Option<Selector>) -> Self {
        Self { added, base, selector, open: Vec::new(), finished: BTreeSet::new() }
    }

    pub fn add_file(&mut self, file: &Path, content: &str) -> Result<()> {
        self.read(file, content, Role::Wanted)
    }

    /// Adds lines that are embedded in another file, such as an `environment.yml` in `base`.
    pub fn add_lines(&mut self, text: &str, origin: &Origin) -> Result<()> {
        let mut lines = logical_lines(text).into_iter();
        lines
            .try_for_each(|(_, line)| self.add_line(&line, self.base, Role::Wanted))
            .context(origin.to_string())
    }

    /// Adds one requirement, which may be editable.
    pub fn add_wanted(&mut self, text: &str) -> Result<()> {
        self.add_requirement(text, Role::Wanted).map(drop)
    }

    fn read(&mut self, file: &Path, content: &str, role: Role) -> Result<()> {
        let real = self.added.files.folder.join(file).canonicalize().unwrap_or_else(|_| file.to_owned());
        ensure!(!self.open.contains(&real), "{} includes itself", file.display());
        ensure!(self.open.len() < MAX_DEPTH, "files include each other more than {MAX_DEPTH} deep");
        if self.finished.insert((real.clone(), role)) {
            self.open.push(real);
            for (number, line) in logical_lines(content) {
                self.add_line(&line, folder_of(file), role)
                    .with_context(|| format!("{}, line {number}", file.display()))?;
            }
            self.open.pop();
        }
        Ok(())
    }

    fn add_line(&mut self, line: &str, folder: &Path, role: Role) -> Result<()> {
        let line = &*secret::escape_logins(line)?;
        if let Some(place) = word::after_editable(line) {
            ensure!(role == Role::Wanted, "a constraint cannot be editable");
            ensure!(!place.contains(" --"), "options after -e are not supported");
            return self.add_wanted(line);
        }
        let options_at = if line.starts_with('-') { Some(0) } else { line.find(" --") };
        let (wanted, options) = line.split_at(options_at.unwrap_or(line.len()));
        let name = (!wanted.is_empty()).then(|| self.add_requirement(wanted, role)).transpose()?;

        let mut hashes = Vec::new();
        let mut words = options::split_words(options)?.into_iter();
        while let Some(word) = words.next() {
            let (option, attached) = options::parse(&word)?;
            let mut value = || {
                let value =
                    attached.map(str::to_owned).or_else(|| words.next()).filter(|value| !value.is_empty());
                value.with_context(|| format!("{option} needs a value"))
            };
            match (option, &name) {
                ("--hash", Some(_)) => hashes.push(vars::expand(&value()?)),
                ("--hash", None) => {
                    bail!("--hash belongs to no requirement; the line above may lack its `\\`")
                }
                (_, Some(_)) => bail!("{option} is not supported after a requirement"),
                (_, None) => self.add_option(option, value, folder)?,
            }
        }
        name.filter(|_| !hashes.is_empty()).map_or(Ok(()), |name| self.add_hashes(name, &hashes))
    }

    fn add_option(
        &mut self,
        option: &str,
        mut value: impl FnMut() -> Result<String>,
        folder: &Path,
    ) -> Result<()> {
        match option {
            "-r" | "--requirement" => self.include(&value()?, folder, Role::Wanted)?,
            "-c" | "--constraint" => self.include(&value()?, folder, Role::Constraint)?,
            "-i" | "--index-url" | "--pypi-url" => {
                self.added.files.pip.index_url = Some(self.index(&value()?, self.base));
            }
            "--extra-index-url" => {
                let index = self.index(&value()?, self.base);
                self.added.files.pip.extra_index_urls.push(index);
            }
            "-f" | "--find-links" => {
                let place = value()?;
                let is_beside = self.added.files.folder.join(folder).join(vars::expand(&place)).exists();
                let links = self.index(&place, if is_beside { folder } else { self.base });
                self.added.files.pip.find_links.push(links);
            }
            "--no-index" => self.added.files.pip.no_index = true,
            "--pre" => self.added.files.pip.pre = true,
            "--prefer-binary" => self.added.files.pip.prefer_binary = true,
            "--require-hashes" => self.added.files.pip.require_hashes = true,
            "--only-binary" => {
                self.added
                    .files
                    .pip
                    .only_binary
                    .extend(vars::expand(&value()?).split(',').map(str::to_owned));
            }
            "--trusted-host" => {
                let host = value()?;
                self.added.files.pip.trusted_hosts.push(vars::expand(&host));
                self.added.files.written_hosts.push(host);
            }
            _ => bail!("the option {} is not supported", option.escape_debug()),
        }
        Ok(())
    }

    /// The location of an index, whose path starts at `folder`.
    fn index(&mut self, written: &str, folder: &Path) -> String {
        let located =
            |place: &str| relative_part(place).map_or_else(|| place.into(), |path| from_folder(folder, path));
        self.added.files.written_indexes.push(located(written));
        located(&vars::expand(written))
    }

    fn include(&mut self, written: &str, folder: &Path, role: Role) -> Result<()> {
        let place = &vars::expand(written);
        // Any message would show the value.
        let may_expand = !matches!(self.added.named_by, NamedBy::Stranger(_));
        ensure!(
            may_expand || place == written,
            "in a project's with-files, a file's path cannot have a variable"
        );
        let file = match place.contains("://") {
            true => local_path(place, &self.added.files.folder.join(folder))?,
            false => Some(folder.join(place)),
        };
        let file = file
            .with_context(|| {
                format!("{} is on a server, and only local files are read", secret::redact(place))
            })
            .hint("download it, and name the copy")?;
        self.added.read_text(&file)?.map_or(Ok(()), |content| self.read(&file, &content, role))
    }

    /// Returns the package's name.
    fn add_requirement(&mut self, text: &str, role: Role) -> Result<String> {
        let advice = "this is for PyPI's packages, such as `numpy==2.1`; conda's go into an environment.yml";
        let (is_unread, files) = (self.added.is_unread(), &mut self.added.files);
        let mut requirement = match is_unread {
            true => PypiRequirement::parse_unread(text, advice)?,
            false => PypiRequirement::parse(text, &files.folder.join(self.base), advice)?,
        };
        let relative =
            requirement.location().and_then(relative_part).map(|path| from_folder(self.base, path));
        relative.iter().for_each(|path| requirement.relocate(path));
        let name = requirement.name.clone();
        match role {
            Role::Wanted => {
                files.pip.editable.extend(requirement.editable.then(|| name.clone()));
                let mut wanted = Requirement::from_pypi(requirement);
                (wanted.folder, wanted.is_unread) = (files.folder.clone(), is_unread);
                self.selector.iter().for_each(|selector| wanted.add_marker(&selector.marker()));
                self.added.requirements.push(wanted);
            }
            Role::Constraint => {
                ensure!(relative.is_none(), "a constraint cannot have a relative path");
                ensure!(is_unread || !requirement.is_unnamed(), "a constraint needs the package's name");
                files.pip.constraints.insert(requirement.text);
            }
        }
        Ok(name)
    }

    fn add_hashes(&mut self, name: String, written: &[String]) -> Result<()> {
        ensure!(name != pep508::UNNAMED, "a --hash needs the package's name, as in `NAME @ URL`");
        let hashes = written.iter().filter_map(|hash| hash.strip_prefix("sha256:")).map(str::to_lowercase);
        let hashes: Vec<_> = hashes.collect();
        ensure!(!hashes.is_empty(), "--hash is supported only with sha256");
        ensure!(hashes.iter().all(|hash| is_hex(hash, 64)), "a --hash is not 64 hex digits");
        self.added.files.pip.hashes.entry(name).or_default().extend(hashes);
        Ok(())
    }
}

/// The lines with their numbers: joined where one ends in `\`, and then without comments, as pip does it.
pub fn logical_lines(content: &str) -> Vec<(usize, String)> {
    let mut lines: Vec<(usize, String)> = Vec::new();
    let mut goes_on = false;
    for (index, line) in content.lines().enumerate() {
        let line = if line.trim_start().starts_with('#') { "" } else { line.trim_end() };
        let text = line.trim_end_matches('\\').replace(char::is_whitespace, " ");
        match lines.last_mut().filter(|_| goes_on) {
            Some((_, joined)) => joined.push_str(&text),
            None => lines.push((index + 1, text)),
        }
        goes_on = line.ends_with('\\');
    }
    let uncommented = |(number, line): (usize, String)| {
        Some((number, line.split(" #").next()?.trim().to_owned())).filter(|(_, line)| !line.is_empty())
    };
    lines.into_iter().filter_map(uncommented).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_file_gives_plain_requirements_or_an_error_with_its_line() {
        let pieces = [
            "a",
            "==1",
            " ",
            "\n",
            "\n",
            "\\\n",
            "#",
            "-",
            "--",
            "-i",
            "-e",
            "--pre",
            "--hash",
            "=",
            "'",
            "é",
            "@",
            ";",
            "\t",
            "[x]",
            "https://h/a-1.zip",
        ];
        let mut random = fastrand::Rng::with_seed(17);
        let mut words = 0;
        for _ in 0..20_000 {
            let content: String = (0..random.usize(..8)).map(|_| random.choice(pieces).unwrap()).collect();
            let mut added = FileContents::new(Default::default(), NamedBy::Flags);
            match RequirementsReader::new(&mut added, Path::new(""), None)
                .add_file(Path::new("r.txt"), &content)
            {
                Ok(()) => words += added.requirements.len(),
                Err(error) => assert!(format!("{error:#}").starts_with("r.txt, line "), "{content}"),
            }
            for one in added.requirements {
                assert!(PypiRequirement::verbatim(&one.as_pypi().unwrap().text).is_ok(), "{content}");
            }
        }
        assert!(words > 500, "{words}");
    }
}
