//! From words to text, and the variables that they read.

use std::path::Path;

use super::parse::{PartKind, Word, is_name};
use super::pattern::Pattern;
use crate::activation::script::{MAX_FILE_BYTES, read_text};
use crate::activation::variables::Variables;

const BLANKS: &str = " \t\n";
/// Stands for a value of which we know only that it is not empty. No variable can hold this character.
pub const OPAQUE: char = '\0';
/// bash sets or heeds these itself, and all whose names start with `BASH`.
const BASHS_OWN: &str = "_ COMP_WORDBREAKS DIRSTACK EPOCHREALTIME EPOCHSECONDS EUID FUNCNAME GLOBIGNORE GROUPS \
    HISTCMD HOSTNAME HOSTTYPE LINENO MACHTYPE OLDPWD OPTERR OPTIND OSTYPE PIPESTATUS POSIXLY_CORRECT PPID PS1 PS2 \
    PS4 PWD RANDOM SECONDS SHELLOPTS SHLVL SRANDOM UID";

fn is_bashs_own(name: &str) -> bool {
    name.starts_with("BASH") || BASHS_OWN.split(' ').any(|own| own == name)
}

/// What a script can see and change.
pub struct Scope<'a> {
    /// Also the scripts' working folder.
    pub prefix: &'a Path,
    pub variables: &'a mut Variables,
    /// The words of each program that was passed over.
    pub programs: Vec<Vec<String>>,
    /// Counts the looks at anything that may differ between runs.
    pub reads: usize,
    pub writes: usize,
    /// The variables whose values are the same for every caller.
    pub constants: Vec<String>,
}

struct Piece {
    text: String,
    is_quoted: bool,
    /// Whether it comes from an expansion, which is split into fields unless quoted.
    is_expanded: bool,
}

impl Scope<'_> {
    /// The outer `None` is for a value that we cannot know.
    fn get(&mut self, name: &str) -> Option<Option<String>> {
        self.reads += usize::from(!self.constants.iter().any(|constant| constant == name));
        match name {
            "IFS" if !self.variables.is_changed(name) => Some(Some(BLANKS.into())),
            // Scripts ask whether they are in an interactive bash.
            "BASH_VERSION" => Some(Some(OPAQUE.into())),
            "PS1" => Some(None),
            // bash has defaults for these.
            "PATH" | "SHELL" | "TERM" => self.variables.text(name).filter(Option::is_some),
            _ if is_bashs_own(name) => None,
            _ => self.variables.text(name),
        }
    }

    /// The variables, for a change to `name`.
    pub fn change(&mut self, name: &str) -> Option<&mut Variables> {
        self.writes += 1;
        self.constants.retain(|constant| constant != name);
        (is_name(name) && !is_bashs_own(name)).then_some(self.variables)
    }

    pub fn assign(&mut self, name: &str, value: String) -> Option<()> {
        let is_fine = !value.contains(OPAQUE) && value.len() as u64 <= MAX_FILE_BYTES;
        self.change(name).filter(|_| is_fine).map(|variables| variables.assign(name, value))
    }

    /// Notes that `name` has just been set from constants, unless there have been more than `reads` since.
    pub fn mark_constant(&mut self, name: &str, reads: usize) {
        self.constants.extend((self.reads == reads).then(|| name.to_owned()));
    }

    /// A file to look at, unless a program that was passed over may have been meant to change it.
    pub fn file(&mut self, path: &str) -> Option<std::path::PathBuf> {
        self.reads += 1;
        let is_fine = self.programs.is_empty() && !path.contains(OPAQUE);
        is_fine.then(|| if path.is_empty() { path.into() } else { self.prefix.join(path) })
    }

    /// As in an assignment: one text, in which wildcards mean nothing.
    pub fn text(&mut self, word: &Word) -> Option<String> {
        Some(self.pieces(word)?.into_iter().map(|piece| piece.text).collect())
    }

    pub fn pattern(&mut self, word: &Word) -> Option<Pattern> {
        let pieces =
            self.pieces(word).filter(|pieces| pieces.iter().all(|piece| !piece.text.contains(OPAQUE)))?;
        Pattern::new(pieces.iter().map(|piece| (&*piece.text, piece.is_quoted)))
    }

    /// As a command's arguments.
    pub fn fields(&mut self, words: &[Word]) -> Option<Vec<String>> {
        let mut fields = Vec::new();
        for word in words {
            let mut current: Option<String> = None;
            for Piece { text, is_quoted, is_expanded } in self.pieces(word)? {
                let is_glob = text.contains(['*', '?', '[', '\\']) && !(text == "[" && word.len() == 1);
                (is_quoted || !is_glob).then_some(())?;
                let separators = if is_expanded && !is_quoted { self.separators()? } else { String::new() };
                for (index, between) in text.split(|c| separators.contains(c)).enumerate() {
                    fields.extend(current.take_if(|_| index > 0));
                    if is_quoted || !between.is_empty() {
                        current.get_or_insert_default().push_str(between);
                    }
                }
            }
            fields.extend(current);
        }
        Some(fields)
    }

    /// Other separators than blanks split by other rules.
    fn separators(&self) -> Option<String> {
        let changed = self.variables.text("IFS")?.filter(|_| self.variables.is_changed("IFS"));
        Some(changed.unwrap_or(BLANKS.into()))
            .filter(|separators| separators.chars().all(|c| BLANKS.contains(c)))
    }

    fn pieces(&mut self, word: &Word) -> Option<Vec<Piece>> {
        let mut pieces = Vec::new();
        for part in word {
            let expanded = |text| Piece { text, is_quoted: part.is_quoted, is_expanded: true };
            match &part.kind {
                PartKind::Text(text) => pieces.push(Piece { is_expanded: false, ..expanded((*text).into()) }),
                PartKind::Output(words) => pieces.push(expanded(self.output(words)?)),
                PartKind::Variable { name, operator, operand } => {
                    let value = self.get(name)?;
                    let is_set =
                        value.as_ref().is_some_and(|value| !operator.starts_with(':') || !value.is_empty());
                    let value = value.unwrap_or_default();
                    match (operator.trim_start_matches(':'), is_set) {
                        ("", _) | ("-" | "=", true) | ("+", false) => pieces.push(expanded(value)),
                        ("-" | "+", _) => pieces.extend(self.pieces(operand)?.into_iter().map(|inner| {
                            Piece { is_quoted: inner.is_quoted || part.is_quoted, ..expanded(inner.text) }
                        })),
                        ("=", _) => {
                            let default = self.text(operand)?;
                            self.assign(name, default.clone())?;
                            pieces.push(expanded(default));
                        }
                        _ if value.contains(OPAQUE) => return None,
                        // bash does not look at the pattern then.
                        _ if value.is_empty() => pieces.push(expanded(value)),
                        _ => pieces.push(expanded(self.pattern(operand)?.remove(&value, operator).into())),
                    }
                }
            }
        }
        Some(pieces)
    }

    /// Of the few programs whose output we can tell.
    fn output(&mut self, words: &[Word]) -> Option<String> {
        let (writes, fields) = (self.writes, self.fields(words)?);
        let [program, path] = &fields[..] else { return None };
        let is_plain = !path.starts_with('-') && !path.ends_with('/') && !path.contains("//");
        (is_plain && !path.contains(OPAQUE) && self.writes == writes).then_some(())?;
        let output = match program.as_str() {
            "cat" => read_text(&self.file(path)?)?,
            "dirname" => path.rsplit_once('/').filter(|(folder, _)| !folder.is_empty())?.0.into(),
            "basename" => path.rsplit('/').next()?.into(),
            _ => return None,
        };
        Some(output.trim_end_matches('\n').into())
    }
}
