//! An interpreter for the shell scripts that only set variables and start programs.
//!
//! It gives what bash would, or `None`. It starts no program: it notes the words, and gives up if
//! the script goes on to use the program's output or status, or a file that it may have written.

mod condition;
mod expand;
mod parse;
mod pattern;
#[cfg(all(test, unix))]
mod tests;

use std::path::Path;

use super::script::{Interpreted, read_text};
use super::variables::Variables;
use expand::{OPAQUE, Scope};
use parse::{Command, PartKind, Simple, Word};

/// These end a loop that would not end, and a script that sources itself.
const MAX_STEPS: usize = 10_000;
const MAX_SOURCED: usize = 16;
/// bash's keywords and builtins, less `echo` and `printf`. They can change the shell, which no program can.
const BUILTINS: &str = ". : [ ]] alias bg bind break builtin caller cd command compgen complete compopt continue \
    coproc declare dirs disown enable eval exec exit export false fc fg function getopts hash help history in jobs \
    kill let local logout mapfile popd pushd pwd read readarray readonly return select set shift shopt source \
    suspend test time times trap true type typeset ulimit umask unalias unset until wait if while for case ! [[";

pub fn run(text: &str, prefix: &Path, variables: &mut Variables) -> Option<Interpreted> {
    let constants = vec![crate::vars::CONDA_PREFIX.0.into()];
    let scope = Scope { prefix, variables, programs: Vec::new(), reads: 0, writes: 0, constants };
    let mut shell = Shell { scope, steps: 0, sourced: 0, has_returned: false };
    let (mut remainder, mut copied) = (String::new(), 0);
    for (place, command) in parse::script(text)? {
        let counts = |scope: &Scope| (scope.programs.len(), (scope.reads, scope.writes));
        let (programs, accesses) = counts(&shell.scope);
        shell.run(&command)?;
        if shell.has_returned {
            break;
        }
        if counts(&shell.scope).0 > programs && counts(&shell.scope).1 == accesses {
            remainder.extend([&text[copied..place.start], ":"]);
            copied = place.end;
        }
    }
    let remainder = (copied > 0).then(|| remainder + &text[copied..]);
    Some(Interpreted { programs: shell.scope.programs, remainder })
}

/// Whether a command succeeded. `None` for a program that was passed over.
type Status = Option<bool>;

struct Shell<'a> {
    scope: Scope<'a>,
    steps: usize,
    sourced: usize,
    has_returned: bool,
}

impl Shell<'_> {
    fn run(&mut self, command: &Command) -> Option<Status> {
        self.steps += 1;
        (self.steps <= MAX_STEPS).then_some(())?;
        if self.has_returned {
            return Some(None);
        }
        let mut status = Some(true);
        match command {
            Command::List(commands) => {
                for command in commands {
                    status = self.run(command)?;
                }
            }
            Command::AndOr { left, after_success, right } => {
                status = self.run(left)?;
                let (writes, has_returned) = (self.scope.writes, self.has_returned);
                match status {
                    Some(succeeded) if succeeded == *after_success => status = self.run(right)?,
                    Some(_) => {}
                    // `program || true`: where the right side changes nothing, the status does not matter.
                    None => {
                        _ = self
                            .run(right)
                            .filter(|_| (self.scope.writes, self.has_returned) == (writes, has_returned))?
                    }
                }
            }
            Command::Not(command) => status = self.run(command)?.map(|succeeded| !succeeded),
            Command::If { condition, then, otherwise } => {
                let branch = if self.run(condition)?? { then } else { otherwise };
                status = self.run(branch)?;
            }
            Command::While { condition, body } => {
                while !self.has_returned && self.run(condition)?? {
                    status = self.run(body)?;
                }
            }
            Command::For { name, words, body } => {
                for value in self.scope.fields(words)? {
                    if !self.has_returned {
                        self.scope.assign(name, value)?;
                        status = self.run(body)?;
                    }
                }
            }
            Command::Case { subject, arms } => {
                let subject = self.scope.text(subject).filter(|subject| !subject.contains(OPAQUE))?;
                for (pattern, body) in
                    arms.iter().flat_map(|(all, body)| all.iter().map(move |one| (one, body)))
                {
                    if self.scope.pattern(pattern)?.matches(&subject) {
                        return self.run(body);
                    }
                }
            }
            Command::Condition(words) => status = Some(condition::conditional(&mut self.scope, words)?),
            Command::Pipeline(stages) => {
                for stage in stages {
                    status = self.simple(stage, stages.len() == 1)?;
                }
            }
        }
        Some(status)
    }

    /// Only a command that stands alone can change the shell. The stages of a pipeline run in copies of it.
    fn simple(&mut self, command: &Simple, is_alone: bool) -> Option<Status> {
        let (is_plain, reads) = (is_alone && command.redirections.is_empty(), self.scope.reads);
        let Some((first, rest)) = command.words.split_first() else {
            for (name, value) in &command.assignments {
                let value = self.scope.text(value).filter(|_| is_plain)?;
                self.scope.assign(name, value)?;
                self.scope.mark_constant(name, reads);
            }
            return Some(Some(true));
        };
        let is_plain = is_plain && command.assignments.is_empty();
        if is_plain && parse::literal(first) == Some("export") {
            return self.export(rest).map(|()| Some(true));
        }
        let (writes, mut words) = (self.scope.writes, self.scope.fields(&command.words)?);
        match Vec::from_iter(words.iter().map(String::as_str))[..] {
            [":" | "true", ..] | ["set", "+e" | "+u" | "+x" | "+eu"] | ["hash", "-r"] if is_plain => {
                return Some(Some(true));
            }
            ["false", ..] if is_plain => return Some(Some(false)),
            ["test", ref arguments @ ..] | ["[", ref arguments @ .., "]"] if is_plain => {
                return condition::test(&mut self.scope, arguments).map(Some);
            }
            ["unset", "-v", ref names @ ..] | ["unset", ref names @ ..] if is_plain => {
                names.iter().try_for_each(|name| self.scope.change(name).map(|all| all.unset(name)))?;
                return Some(Some(true));
            }
            ["return"] | ["return", "0" | "1"] if is_plain => {
                self.has_returned = true;
                return Some(None);
            }
            ["." | "source", path] if is_plain && path.contains('/') => return self.source(path),
            // With these it sets a variable.
            ["printf", format, ..] if format.starts_with('-') || format.contains("%n") => return None,
            [":" | "true", ..] => {}
            // `A+=b` and `A[1]=b` are assignments.
            [program, ..]
                if !program.contains('=') && BUILTINS.split(' ').all(|builtin| builtin != program) => {}
            _ => return None,
        }
        let mut only_prints = is_alone && matches!(&*words[0], "echo" | "printf");
        for (name, word) in command.assignments.iter().chain(&command.redirections) {
            let text = self.scope.text(word)?;
            only_prints &= name.ends_with(">>") || name.ends_with(">&") || text.starts_with("/dev/");
            words.extend([(*name).to_owned(), text]);
        }
        // Once is enough for a message or a log's line, and for work on the environment that is the same for
        // every caller. What a program does elsewhere may be undone at any time.
        let is_outside = |word: &String| {
            let path = Path::new(word.rsplit('=').next().unwrap_or(word));
            path.has_root() && !path.starts_with(self.scope.prefix) && !path.starts_with("/dev")
        };
        (only_prints || (self.scope.reads == reads && !words[1..].iter().any(is_outside))).then_some(())?;
        (self.scope.writes == writes && words.iter().all(|word| !word.contains(OPAQUE))).then_some(())?;
        self.scope.programs.push(words);
        Some(None)
    }

    fn export(&mut self, words: &[Word]) -> Option<()> {
        let (mut arguments, writes) = (Vec::new(), self.scope.writes);
        let reads = self.scope.reads;
        for word in words {
            let is_assignment = word.first().filter(|part| !part.is_quoted).is_some_and(|part| {
                matches!(part.kind, PartKind::Text(text) if text.split_once('=').is_some_and(|(name, _)| parse::is_name(name)))
            });
            match is_assignment {
                true => arguments.push(self.scope.text(word)?),
                false => arguments.extend(self.scope.fields(std::slice::from_ref(word))?),
            }
        }
        // Without any, it prints them all. bash expands them in an order of its own, which `${A:=b}` would show.
        arguments.first().filter(|_| self.scope.writes == writes)?;
        for argument in &arguments {
            let name = match argument.split_once('=') {
                Some((name, value)) => self.scope.assign(name, value.into()).map(|()| name)?,
                // bash has values of its own for these.
                None if matches!(&**argument, "IFS" | "SHELL" | "TERM") => return None,
                None => argument,
            };
            let was_constant = self.scope.constants.iter().any(|constant| constant == name);
            self.scope.change(name)?.export(name);
            if was_constant || argument.contains('=') {
                self.scope.mark_constant(name, reads);
            }
        }
        Some(())
    }

    fn source(&mut self, path: &str) -> Option<Status> {
        self.sourced += 1;
        let text = read_text(&self.scope.file(path).filter(|_| self.sourced <= MAX_SOURCED)?)?;
        let commands = parse::script(&text)?.into_iter().map(|(_, command)| command).collect();
        let status = self.run(&Command::List(commands));
        self.has_returned = false;
        status
    }
}
