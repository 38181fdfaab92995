//! An interpreter for the batch files that only set variables and start programs.
//!
//! It gives what cmd.exe would, or `None`. Like cmd.exe, it replaces `%NAME%` in a whole statement,
//! reads the result as code, and only then runs it.

use std::path::Path;
use std::str::Lines;

use super::script::Interpreted;
use super::variables::Variables;

const MAX_LINE_BYTES: usize = 8000;
const MAX_DEPTH: usize = 40;
const BLANKS: [char; 2] = [' ', '\t'];
/// cmd.exe computes these, or has defaults for them.
const CMDS_OWN: &str = "CD DATE TIME RANDOM ERRORLEVEL CMDEXTVERSION CMDCMDLINE HIGHESTNUMANODENUMBER __CD__ __APPDIR__ PROMPT COMSPEC PATHEXT";
/// They cannot change a variable. Any other bare name might be a batch file, which can.
const PROGRAMS: [&str; 9] = ["echo", "echo.", "md", "mkdir", "copy", "xcopy", "del", "type", "mklink"];

enum Statement {
    Simple(String),
    Block(Vec<Statement>),
    If { condition: Condition, is_negated: bool, then: Box<Statement>, otherwise: Option<Box<Statement>> },
}

enum Condition {
    Defined(String),
    Exists(String),
    Equal { left: String, right: String, ignores_case: bool },
}

pub fn run(text: &str, prefix: &Path, variables: &mut Variables) -> Option<Interpreted> {
    // cmd.exe is told to read UTF-8 only where the prefix needs that.
    (text.is_ascii() || !prefix.as_os_str().is_ascii()).then_some(())?;
    let mut cmd =
        Cmd { prefix, variables, saved: Vec::new(), delays: false, programs: Vec::new(), has_ended: false };
    let mut lines = text.lines();
    while !cmd.has_ended && lines.clone().next().is_some() {
        let mut parser =
            Parser { lines: &mut lines, variables: cmd.variables, rest: String::new(), open_blocks: 0 };
        let statement =
            parser.next_line().and_then(|()| parser.sequence(0)).filter(|_| parser.rest.is_empty())?;
        cmd.run(&statement)?;
    }
    if let Some((outermost, _)) = cmd.saved.into_iter().next() {
        *cmd.variables = outermost;
    }
    Some(Interpreted { programs: cmd.programs, remainder: None })
}

fn is_name(name: &str) -> bool {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "_()".contains(c));
    let is_cmds_own = CMDS_OWN.split(' ').any(|own| own.eq_ignore_ascii_case(name));
    is_plain && name.starts_with(|c: char| !c.is_ascii_digit()) && !is_cmds_own
}

/// Replaces `%NAME%` and `%NAME:old=new%`, or the same between other marks.
fn expand(text: &str, mark: char, variables: &Variables) -> Option<String> {
    let (mut expanded, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once(mark) {
        let inner;
        (inner, rest) = after.split_once(mark)?;
        expanded += before;
        if inner.is_empty() && mark == '%' {
            expanded.push(mark);
            continue;
        }
        let (name, edit) = inner.split_once(':').map_or((inner, None), |(name, edit)| (name, Some(edit)));
        let value = variables.text(Some(name).filter(|name| is_name(name))?)?;
        expanded += &match edit {
            None => value.unwrap_or_default(),
            Some(edit) => {
                // Letters would match in either case.
                let is_plain = |old: &str| !old.is_empty() && old.chars().all(|c| " \\/;:\"".contains(c));
                let (old, new) = edit.split_once('=').filter(|(old, _)| is_plain(old))?;
                value.filter(|value| !value.is_empty())?.replace(old, new)
            }
        };
    }
    Some(expanded + rest).filter(|line| line.len() <= MAX_LINE_BYTES && !line.contains(['\r', '\n', '\x1a']))
}

/// What follows `word` and a blank, or the end, in any letter case.
fn after_word<'a>(text: &'a str, word: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(word.len())?;
    (start.eq_ignore_ascii_case(word) && (rest.is_empty() || rest.starts_with(BLANKS)))
        .then(|| rest.trim_start_matches(BLANKS))
}

struct Parser<'a, 'b> {
    lines: &'a mut Lines<'b>,
    variables: &'a Variables,
    /// Of the current line.
    rest: String,
    open_blocks: usize,
}

impl Parser<'_, '_> {
    fn next_line(&mut self) -> Option<()> {
        let line = self.lines.next()?.trim_start_matches([' ', '\t', '@']);
        let is_comment =
            after_word(line, "rem").is_some() || (line.starts_with("::") && self.open_blocks == 0);
        (!line.ends_with('^')).then_some(())?;
        self.rest = if is_comment { String::new() } else { expand(line, '%', self.variables)? };
        Some(())
    }

    fn eat(&mut self, token: &str) -> bool {
        let rest = self.rest.trim_start_matches(BLANKS).strip_prefix(token);
        rest.map(|rest| rest.trim_start_matches(BLANKS).to_owned()).map(|rest| self.rest = rest).is_some()
    }

    fn keyword(&mut self, word: &str) -> bool {
        after_word(&self.rest, word).map(str::to_owned).map(|rest| self.rest = rest).is_some()
    }

    /// Takes the text up to the first character outside quotes at which `is_end`, given the one before.
    fn until(&mut self, is_end: impl Fn(char, char) -> bool) -> String {
        let (mut is_quoted, mut before) = (false, ' ');
        let end = self.rest.find(|c| {
            is_quoted ^= c == '"';
            is_end(std::mem::replace(&mut before, c), c) && !is_quoted
        });
        self.rest.drain(..end.unwrap_or(self.rest.len())).collect()
    }

    /// Statements joined by `&`, up to the end of the line or block.
    fn sequence(&mut self, depth: usize) -> Option<Statement> {
        let mut statements = Vec::new();
        (depth < MAX_DEPTH).then_some(())?;
        loop {
            while self.eat("@") {}
            if self.rest.is_empty() && statements.is_empty() {
                return Some(Statement::Block(statements));
            } else if self.keyword("if") {
                statements.push(self.rest_of_if(depth + 1)?);
                return Some(Statement::Block(statements));
            } else if self.eat("(") {
                statements.push(self.rest_of_block(depth + 1)?);
                return Some(Statement::Block(statements));
            }
            let in_block = self.open_blocks > 0;
            let text = self
                .until(|before, c| "^|".contains(c) || (c == '&' && before != '>') || (c == ')' && in_block));
            statements.push(Statement::Simple(Some(text).filter(|text| !text.is_empty())?));
            if !self.eat("&") {
                return Some(Statement::Block(statements));
            }
        }
    }

    fn rest_of_block(&mut self, depth: usize) -> Option<Statement> {
        let mut statements = Vec::new();
        self.open_blocks += 1;
        while !self.eat(")") {
            match self.rest.is_empty() {
                true => self.next_line()?,
                false => statements.push(
                    self.sequence(depth).filter(|_| self.rest.is_empty() || self.rest.starts_with(')'))?,
                ),
            }
        }
        self.open_blocks -= 1;
        // An empty one is a syntax error.
        (!statements.is_empty()).then_some(Statement::Block(statements))
    }

    fn rest_of_if(&mut self, depth: usize) -> Option<Statement> {
        let (ignores_case, is_negated) = (self.keyword("/i"), self.keyword("not"));
        let condition = if self.keyword("defined") {
            Condition::Defined(self.operand()?)
        } else if self.keyword("exist") {
            Condition::Exists(self.operand()?)
        } else {
            let left = self.operand()?;
            Condition::Equal { left, right: self.eat("==").then(|| self.operand())??, ignores_case }
        };
        (self.rest.starts_with(BLANKS) && self.eat("") && !self.rest.is_empty()).then_some(())?;
        let (has_block, then) = (self.rest.starts_with('('), self.sequence(depth)?.into());
        let otherwise =
            if has_block && self.keyword("else") { Some(self.sequence(depth)?.into()) } else { None };
        Some(Statement::If { condition, is_negated, then, otherwise })
    }

    fn operand(&mut self) -> Option<String> {
        Some(self.until(|_, c| " \t,;=&|<>()^".contains(c))).filter(|operand| !operand.is_empty())
    }
}

struct Cmd<'a> {
    /// Also the scripts' working folder.
    prefix: &'a Path,
    variables: &'a mut Variables,
    /// What each `setlocal` found: the variables, and `delays`.
    saved: Vec<(Variables, bool)>,
    /// Whether `!NAME!` is replaced as a statement runs.
    delays: bool,
    programs: Vec<Vec<String>>,
    has_ended: bool,
}

impl Cmd<'_> {
    fn run(&mut self, statement: &Statement) -> Option<()> {
        match statement {
            _ if self.has_ended => Some(()),
            Statement::Simple(text) => self.simple(text),
            Statement::Block(statements) => statements.iter().try_for_each(|statement| self.run(statement)),
            Statement::If { condition, is_negated, then, otherwise } => {
                let branch =
                    if self.holds(condition)? != *is_negated { Some(then) } else { otherwise.as_ref() };
                branch.map_or(Some(()), |branch| self.run(branch))
            }
        }
    }

    fn delayed(&self, text: &str) -> Option<String> {
        match self.delays && text.contains('!') {
            true => expand(Some(text).filter(|text| !text.contains('^'))?, '!', self.variables),
            false => Some(text.to_owned()),
        }
    }

    fn holds(&self, condition: &Condition) -> Option<bool> {
        match condition {
            Condition::Defined(name) => {
                let value = self.variables.value(Some(name).filter(|name| is_name(name))?);
                value.map_or(Some(false), |value| (!value.is_empty()).then_some(true))
            }
            Condition::Exists(path) => {
                // A program that was passed over may have been meant to change the file.
                let path = self.delayed(path).filter(|_| self.programs.is_empty())?.replace('"', "");
                (!path.is_empty() && !path.contains(['*', '?'])).then(|| self.prefix.join(path).exists())
            }
            Condition::Equal { left, right, ignores_case } => {
                let (left, right) = (self.delayed(left)?, self.delayed(right)?);
                match ignores_case {
                    true => (left.is_ascii() && right.is_ascii()).then(|| left.eq_ignore_ascii_case(&right)),
                    false => Some(left == right),
                }
            }
        }
    }

    fn simple(&mut self, written: &str) -> Option<()> {
        let text = self.delayed(written)?;
        let is_redirected = written.split('"').step_by(2).any(|unquoted| unquoted.contains(['<', '>']));
        let lower = text.to_ascii_lowercase();
        match Vec::from_iter(lower.split_ascii_whitespace())[..] {
            ["set", ..] if !is_redirected => self.set(after_word(&text, "set")?)?,
            ["echo", "off" | "on"] => {}
            ["exit", "/b"] | ["exit", "/b", "0" | "1"] | ["goto", ":eof"] => self.has_ended = true,
            ["setlocal", ref options @ ..] => {
                self.saved.push((self.variables.clone(), self.delays));
                for option in options.iter().filter(|option| **option != "enableextensions") {
                    self.delays = *option == "enabledelayedexpansion";
                    (self.delays || *option == "disabledelayedexpansion").then_some(())?;
                }
            }
            ["endlocal"] => {
                self.saved.pop().into_iter().for_each(|saved| (*self.variables, self.delays) = saved)
            }
            [first, ..] => {
                let program =
                    lower.strip_prefix('"').and_then(|rest| rest.split('"').next()).unwrap_or(first);
                // What a program does outside the environment may be undone at any time, but for a log's line.
                let prefix = self.prefix.to_string_lossy().to_ascii_lowercase().replace('\\', "/");
                let rest = lower.replace('\\', "/").replace(&prefix, "");
                let only_prints =
                    first.starts_with("echo") && !rest.replace(">>", "").replace(">&", "").contains('>');
                (only_prints || !(rest.contains(":/") || rest.contains("//"))).then_some(())?;
                (PROGRAMS.contains(&first) || program.ends_with(".exe"))
                    .then(|| self.programs.push(vec![text]))?;
            }
            [] => return None,
        }
        Some(())
    }

    fn set(&mut self, text: &str) -> Option<()> {
        let assignment = match text.strip_prefix('"') {
            Some(quoted) => quoted.trim_end_matches(BLANKS).strip_suffix('"')?,
            None => text,
        };
        match assignment.split_once('=').filter(|(name, _)| is_name(name))? {
            (name, "") => self.variables.unset(name),
            (name, value) => {
                self.variables.assign(name, value.into());
                self.variables.export(name);
            }
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    /// The value of `CE_A` afterwards, where `CE_B` starts as `b\c d`.
    fn result(script: &str) -> Option<String> {
        let mut variables = Variables::of(Command::new("t").env("CE_B", r"b\c d"));
        run(script, Path::new(env!("CARGO_MANIFEST_DIR")), &mut variables)?;
        Some(variables.text("CE_A")?.unwrap_or("unset".into()))
    }

    #[test]
    fn a_statement_is_expanded_whole_before_it_runs() {
        for (script, expected) in [
            ("@echo off\r\n:: 100%\r\nREM %~\r\n\r\n@set \"CE_A=%CE_B%;%CE_C%;%%\" \r\n", r"b\c d;;%"),
            ("set CE_A=a \nset CE_C=c& set CE_A=%CE_A%%CE_C%&set CE_C=", "a "),
            (
                "if defined CE_B (\n set CE_B=new\n rem (\n set CE_A=%CE_B%\n) else (\n set CE_A=no\n)",
                r"b\c d",
            ),
            ("if \"%CE_C%\" == \"\" set CE_A=\"1\"", "\"1\""),
            ("if /i not x==X (set CE_A=1) else if exist Cargo.toml (set CE_A=2) else set CE_A=3", "2"),
            ("if defined CE_C set CE_C=& set CE_A=1", "unset"),
            (
                "setlocal EnableDelayedExpansion\nset CE_C=!CE_B: =%%20!\nendlocal & set \"CE_A=%CE_C:\\=/%\"",
                "b/c%20d",
            ),
            ("set CE_A=1\nsetlocal\nset CE_A=2", "1"),
            ("echo a>b 2>&1\nset CE_A=!1!\nexit /b\nset CE_A=2", "!1!"),
        ] {
            assert_eq!(result(script).as_deref(), Some(expected), "{script}");
        }
    }

    #[test]
    fn what_depends_on_more_than_variables_is_left_to_cmd() {
        for script in [
            "set CE_A=%DATE%",
            "set CE_A=%~dp0",
            "set /p CE_A=<file",
            "set CE_A=1 >nul",
            "for /f %%a in ('date') do set CE_A=%%a",
            "call other",
            r"md C:\outside",
            "other",
            "a.exe && set CE_A=1",
            "md x\nif exist x set CE_A=1",
            "if errorlevel 1 set CE_A=1",
            "if defined CE_B (set CE_A=C:\\Program Files (x86)\\a)",
            "if defined CE_B (\nset CE_A=1",
            "set CE_A=a^&b",
            "exit 0",
        ] {
            assert_eq!(result(script), None, "{script}");
        }
    }
}
