//! pip's `requirements.txt`. Each option is applied, or refused by name.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::selector::Selector;
use super::{FileContents, from_folder, read_text};
use crate::config::pypi::{local_path, relative_part};
use crate::error::Hint;
use crate::request::Requirement;
use crate::request::pep508::{self, PypiRequirement};
use crate::text::is_hex;
use crate::yaml::Origin;
use crate::{secret, vars};

const MAX_DEPTH: usize = 32;
const SWITCHES: [&str; 3] = ["--no-index", "--pre", "--require-hashes"];

/// What a file's requirements are.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Role {
    Wanted,
    Constraint,
}

pub struct RequirementsReader<'a> {
    added: &'a mut FileContents,
    /// Where pip would run, and so where the paths of packages start.
    base: &'a Path,
    /// The systems that the requirements are for.
    selector: Option<Selector>,
    /// The files being read, the outermost first.
    open: Vec<PathBuf>,
    finished: BTreeSet<(PathBuf, Role)>,
}

impl<'a> RequirementsReader<'a> {
    pub fn new(added: &'a mut FileContents, base: &'a Path, selector: Option<Selector>) -> Self {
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

    fn read(&mut self, file: &Path, content: &str, role: Role) -> Result<()> {
        let real = file.canonicalize().unwrap_or_else(|_| file.to_owned());
        ensure!(!self.open.contains(&real), "{} includes itself", file.display());
        ensure!(self.open.len() < MAX_DEPTH, "files include each other more than {MAX_DEPTH} deep");
        if self.finished.insert((real.clone(), role)) {
            self.open.push(real);
            for (number, line) in logical_lines(content) {
                self.add_line(&line, file.parent().unwrap_or(Path::new("")), role)
                    .with_context(|| format!("{}, line {number}", file.display()))?;
            }
            self.open.pop();
        }
        Ok(())
    }

    fn add_line(&mut self, line: &str, folder: &Path, role: Role) -> Result<()> {
        let line = &*secret::escape_logins(line)?;
        if let Some(place) = line.strip_prefix("--editable").or_else(|| line.strip_prefix("-e")) {
            ensure!(role == Role::Wanted, "a constraint cannot be editable");
            return self
                .add_editable(place.strip_prefix('=').unwrap_or(place).trim().trim_matches(['"', '\'']));
        }
        let options_at = if line.starts_with('-') { Some(0) } else { line.find(" --") };
        let (wanted, options) = line.split_at(options_at.unwrap_or(line.len()));
        let name = (!wanted.is_empty()).then(|| self.add_requirement(wanted, role)).transpose()?;

        let mut hashes = Vec::new();
        let mut words = split_words(options)?.into_iter();
        while let Some(word) = words.next() {
            let (option, attached) = match word.split_once('=') {
                Some((option, value)) if word.starts_with("--") => (option, Some(value)),
                _ if word.starts_with("--") || word.len() <= 2 => (&*word, None),
                _ => word.split_at_checked(2).map_or((&*word, None), |(option, value)| (option, Some(value))),
            };
            ensure!(option.starts_with('-'), "`{}` is out of place", secret::redact(&word));
            ensure!(attached.is_none() || !SWITCHES.contains(&option), "{option} takes no value");
            let mut value = || {
                let value =
                    attached.map(str::to_owned).or_else(|| words.next()).filter(|value| !value.is_empty());
                value.map(|value| vars::expand(&value)).with_context(|| format!("{option} needs a value"))
            };
            match (option, &name) {
                ("--hash", Some(_)) => hashes.push(value()?),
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
        let (pip, base) = (&mut self.added.pip, self.base);
        let located = |place: String, folder| {
            relative_part(&place).map(|path| from_folder(folder, path)).unwrap_or(place)
        };
        match option {
            "-r" | "--requirement" => self.include(&value()?, folder, Role::Wanted)?,
            "-c" | "--constraint" => self.include(&value()?, folder, Role::Constraint)?,
            "-i" | "--index-url" => pip.index_url = Some(located(value()?, base)),
            "--extra-index-url" => pip.extra_index_urls.push(located(value()?, base)),
            "-f" | "--find-links" => {
                let place = value()?;
                let start = if folder.join(&place).exists() { folder } else { base };
                pip.find_links.push(located(place, start));
            }
            "--no-index" => pip.no_index = true,
            "--pre" => pip.pre = true,
            "--require-hashes" => pip.require_hashes = true,
            "--only-binary" => pip.only_binary.extend(value()?.split(',').map(str::to_owned)),
            "--trusted-host" => pip.trusted_hosts.push(value()?),
            _ => bail!("the option {} is not supported", option.escape_debug()),
        }
        Ok(())
    }

    fn include(&mut self, place: &str, folder: &Path, role: Role) -> Result<()> {
        let file = if place.contains("://") { local_path(place, folder)? } else { Some(folder.join(place)) };
        let file = file
            .with_context(|| {
                format!("{} is on a server, and only local files are read", secret::redact(place))
            })
            .hint("download it, and name the copy")?;
        self.read(&file, &read_text(&file)?, role)
    }

    /// Returns the package's name.
    fn add_requirement(&mut self, text: &str, role: Role) -> Result<String> {
        let advice = "this is for PyPI's packages, such as `numpy==2.1`; conda's go into an environment.yml";
        let mut requirement = PypiRequirement::parse(text, self.base, advice)?;
        let relative =
            requirement.location().and_then(relative_part).map(|path| from_folder(self.base, path));
        relative.iter().for_each(|path| requirement.relocate(path));
        let name = requirement.name.clone();
        match role {
            Role::Wanted => {
                let mut wanted = Requirement::from_pypi(requirement);
                self.selector.iter().for_each(|selector| wanted.add_marker(&selector.marker()));
                self.added.requirements.push(wanted);
            }
            Role::Constraint => {
                let is_relative = requirement.location().and_then(relative_part).is_some();
                ensure!(!is_relative, "a constraint cannot have a relative path");
                self.added.pip.constraints.insert(requirement.text);
            }
        }
        Ok(name)
    }

    fn add_editable(&mut self, text: &str) -> Result<()> {
        ensure!(!text.is_empty(), "-e needs a value");
        ensure!(!text.contains(" --"), "options after -e are not supported");
        let is_named = !pep508::is_bare_location(text) && text.contains('@');
        let text = if is_named { text.to_owned() } else { pep508::for_location(text, self.base)? };
        let place = vars::expand(pep508::location(&text).unwrap_or_default());
        let path = local_path(place.split('#').next().unwrap_or_default(), self.base)?;
        if !path.is_some_and(|path| path.is_dir()) {
            let error = anyhow!("-e needs a local folder, and {} is none", secret::redact(&place));
            return Err(error.hint("leave out -e for a repository or an archive"));
        }
        let name = self.add_requirement(&text, Role::Wanted)?;
        self.added.pip.editable.insert(name);
        Ok(())
    }

    fn add_hashes(&mut self, name: String, written: &[String]) -> Result<()> {
        let hashes = written.iter().filter_map(|hash| hash.strip_prefix("sha256:")).map(str::to_lowercase);
        let hashes: Vec<_> = hashes.collect();
        ensure!(!hashes.is_empty(), "--hash is supported only with sha256");
        ensure!(hashes.iter().all(|hash| is_hex(hash, 64)), "a --hash is not 64 hex digits");
        self.added.pip.hashes.entry(name).or_default().extend(hashes);
        Ok(())
    }
}

/// The lines with their numbers: joined where one ends in `\`, and then without comments, as pip does it.
fn logical_lines(content: &str) -> Vec<(usize, String)> {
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

/// Splits at the spaces outside quotes. A backslash stays, for Windows' paths.
fn split_words(text: &str) -> Result<Vec<String>> {
    let (mut words, mut quote) = (vec![String::new()], None);
    for c in text.chars() {
        match (c, quote) {
            ('"' | '\'', None) => quote = Some(c),
            _ if quote == Some(c) => quote = None,
            (' ', None) => words.push(String::new()),
            _ => words.last_mut().into_iter().for_each(|word| word.push(c)),
        }
    }
    ensure!(quote.is_none(), "a quote is not closed");
    words.retain(|word| !word.is_empty());
    Ok(words)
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
            let mut added = FileContents::default();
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
