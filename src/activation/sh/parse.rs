//! The part of bash's grammar that activation scripts use. Anything else gives `None`.

use std::ops::Range;

const MAX_DEPTH: usize = 40;
const WORD_ENDS: [char; 10] = [' ', '\t', '\n', ';', '&', '|', '(', ')', '<', '>'];
const LIST_ENDS: [&str; 8] = ["then", "elif", "else", "fi", "do", "done", "esac", "}"];

pub enum Command<'a> {
    List(Vec<Command<'a>>),
    /// `&&` runs its right side after success, and `||` after failure.
    AndOr {
        left: Box<Self>,
        after_success: bool,
        right: Box<Self>,
    },
    Not(Box<Self>),
    If {
        condition: Box<Self>,
        then: Box<Self>,
        otherwise: Box<Self>,
    },
    While {
        condition: Box<Self>,
        body: Box<Self>,
    },
    For {
        name: &'a str,
        words: Vec<Word<'a>>,
        body: Box<Self>,
    },
    Case {
        subject: Word<'a>,
        arms: Vec<(Vec<Word<'a>>, Self)>,
    },
    /// One condition of a `[[ … ]]`.
    Condition(Vec<Word<'a>>),
    Pipeline(Vec<Simple<'a>>),
}

#[derive(Default)]
pub struct Simple<'a> {
    pub assignments: Vec<(&'a str, Word<'a>)>,
    pub words: Vec<Word<'a>>,
    pub redirections: Vec<(&'a str, Word<'a>)>,
}

pub type Word<'a> = Vec<Part<'a>>;

pub struct Part<'a> {
    pub kind: PartKind<'a>,
    pub is_quoted: bool,
}

pub enum PartKind<'a> {
    Text(&'a str),
    /// The operator is one of [`OPERATORS`], or empty.
    Variable {
        name: &'a str,
        operator: &'a str,
        operand: Word<'a>,
    },
    /// `$(…)`
    Output(Vec<Word<'a>>),
}

/// The longer of two that start alike comes first.
const OPERATORS: [&str; 10] = [":-", ":+", ":=", "-", "+", "=", "##", "#", "%%", "%"];

/// The commands at the top of a script, each with its place in the text.
pub fn script(text: &str) -> Option<Vec<(Range<usize>, Command<'_>)>> {
    let mut parser = Parser { text, rest: text, depth: 0 };
    let commands = parser.commands()?;
    parser.rest.is_empty().then_some(commands)
}

pub fn is_name(text: &str) -> bool {
    !text.is_empty() && name_at_start(text) == text
}

fn name_at_start(text: &str) -> &str {
    let length = text.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count();
    if text.starts_with(|c: char| c.is_ascii_digit()) { "" } else { &text[..length] }
}

/// The word's text, if it is written without quotes or expansions.
pub fn literal<'a>(word: &Word<'a>) -> Option<&'a str> {
    if let [Part { kind: PartKind::Text(text), is_quoted: false }] = word[..] { Some(text) } else { None }
}

#[derive(Clone, Copy, PartialEq)]
enum Context {
    Bare,
    DoubleQuotes,
    /// After an operator in `${…}`.
    Operand,
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn position(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    fn take(&mut self, length: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(length);
        taken
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).inspect(|rest| self.rest = rest).is_some()
    }

    fn skip_blanks(&mut self) {
        while self.eat(" ") || self.eat("\t") || self.eat("\\\n") {}
        if self.rest.starts_with('#') {
            self.take(self.rest.find('\n').unwrap_or(self.rest.len()));
        }
    }

    fn skip_lines(&mut self) {
        self.skip_blanks();
        while self.eat("\n") {
            self.skip_blanks();
        }
    }

    fn is_at(&self, keyword: &str) -> bool {
        self.rest.strip_prefix(keyword).is_some_and(|rest| rest.is_empty() || rest.starts_with(WORD_ENDS))
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        self.skip_blanks();
        self.is_at(keyword) && self.eat(keyword)
    }

    fn expect(&mut self, keyword: &str) -> Option<()> {
        self.skip_lines();
        self.keyword(keyword).then_some(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        self.depth += 1;
        let parsed = (self.depth <= MAX_DEPTH).then(|| parse(self))?;
        self.depth -= 1;
        parsed
    }

    fn commands(&mut self) -> Option<Vec<(Range<usize>, Command<'a>)>> {
        let mut commands = Vec::new();
        loop {
            self.skip_lines();
            if self.rest.is_empty()
                || self.rest.starts_with(";;")
                || LIST_ENDS.iter().any(|end| self.is_at(end))
            {
                return Some(commands);
            }
            let (start, command) = (self.position(), self.and_or()?);
            commands.push((start..self.position(), command));
            (self.rest.is_empty() || self.rest.starts_with(";;") || self.eat(";") || self.eat("\n"))
                .then_some(())?;
        }
    }

    /// At least one command, unless `may_be_empty`.
    fn list(&mut self, may_be_empty: bool) -> Option<Command<'a>> {
        let commands = self.commands().filter(|commands| may_be_empty || !commands.is_empty())?;
        Some(Command::List(commands.into_iter().map(|(_, command)| command).collect()))
    }

    fn list_until(&mut self, keyword: &str) -> Option<Box<Command<'a>>> {
        let list = self.list(false)?;
        self.expect(keyword).map(|()| list.into())
    }

    fn and_or(&mut self) -> Option<Command<'a>> {
        self.chain(&["&&", "||"], Self::command)
    }

    fn chain(
        &mut self,
        operators: &[&str],
        item: fn(&mut Self) -> Option<Command<'a>>,
    ) -> Option<Command<'a>> {
        let mut left = self.nested(item)?;
        for _ in 0..MAX_DEPTH {
            self.skip_blanks();
            let Some(operator) = operators.iter().find(|operator| self.eat(operator)) else {
                return Some(left);
            };
            self.skip_lines();
            let right = self.nested(item)?.into();
            left = Command::AndOr { left: left.into(), after_success: *operator == "&&", right };
        }
        None
    }

    fn command(&mut self) -> Option<Command<'a>> {
        if self.keyword("!") {
            Some(Command::Not(self.nested(Self::command)?.into()))
        } else if self.keyword("{") {
            self.list_until("}").map(|list| *list)
        } else if self.keyword("if") {
            self.rest_of_if()
        } else if self.keyword("while") {
            Some(Command::While { condition: self.list_until("do")?, body: self.list_until("done")? })
        } else if self.keyword("for") {
            let name = self.word().as_ref().and_then(literal).filter(|name| is_name(name))?;
            let words = self.expect("in").and_then(|()| self.words())?;
            self.eat(";");
            Some(Command::For {
                name,
                words,
                body: self.expect("do").and_then(|()| self.list_until("done"))?,
            })
        } else if self.keyword("case") {
            self.rest_of_case()
        } else if self.keyword("[[") {
            // Here `&&` binds tighter than `||`.
            let conditions = self.chain(&["||"], |parser| parser.chain(&["&&"], Self::condition))?;
            self.keyword("]]").then_some(conditions)
        } else {
            let mut stages = vec![self.simple()?];
            while !self.rest.starts_with("||") && self.eat("|") {
                self.skip_lines();
                stages.push(self.simple()?);
            }
            Some(Command::Pipeline(stages))
        }
    }

    fn rest_of_if(&mut self) -> Option<Command<'a>> {
        let (condition, then) = (self.list_until("then")?, self.list(false)?.into());
        let otherwise = if self.keyword("elif") {
            self.nested(Self::rest_of_if)?.into()
        } else if self.keyword("else") {
            self.list_until("fi")?
        } else {
            self.expect("fi").map(|()| Command::List(Vec::new()).into())?
        };
        Some(Command::If { condition, then, otherwise })
    }

    fn rest_of_case(&mut self) -> Option<Command<'a>> {
        let (subject, mut arms) = (self.word()?, Vec::new());
        self.expect("in")?;
        while self.expect("esac").is_none() {
            self.eat("(");
            let mut patterns = vec![self.word()?];
            while self.eat("|") {
                patterns.push(self.word()?);
            }
            arms.push((patterns, self.eat(")").then(|| self.list(true))??));
            (self.eat(";;") || self.is_at("esac")).then_some(())?;
        }
        Some(Command::Case { subject, arms })
    }

    fn condition(&mut self) -> Option<Command<'a>> {
        if self.keyword("!") {
            return Some(Command::Not(self.nested(Self::condition)?.into()));
        }
        let mut words = vec![self.word()?];
        while !self.is_at("]]") && !self.rest.starts_with(WORD_ENDS) {
            words.push(self.word()?);
        }
        // bash refuses the whole script for a malformed one, even in a branch that is not taken.
        let is_among = |word: &Word, all: &str| all.split(' ').any(|one| literal(word) == Some(one));
        let is_operand = |word: &Word| literal(word).is_none_or(|text| !text.starts_with(['-', ']']));
        let is_valid = match &words[..] {
            [operand] => is_operand(operand),
            [operator, _] => is_among(operator, "-n -z -e -d -f -s -x -r -w -L -v"),
            [left, operator, _] => is_operand(left) && is_among(operator, "= == != -eq -ne -lt -le -gt -ge"),
            _ => false,
        };
        is_valid.then_some(Command::Condition(words))
    }

    fn simple(&mut self) -> Option<Simple<'a>> {
        let mut simple = Simple::default();
        LIST_ENDS.iter().all(|end| !self.is_at(end)).then_some(())?;
        loop {
            self.skip_blanks();
            let (name, digits) =
                (name_at_start(self.rest), self.rest.bytes().take_while(u8::is_ascii_digit).count());
            let mut operators =
                [">>", ">&", "&>", ">", "<"].into_iter().filter(|one| digits == 0 || *one != "&>");
            if let Some(operator) = operators.find(|operator| self.rest[digits..].starts_with(operator)) {
                simple.redirections.push((self.take(digits + operator.len()), self.word()?));
            } else if self.rest.is_empty() || self.rest.starts_with(WORD_ENDS) {
                return (!simple.words.is_empty() || !simple.assignments.is_empty()).then_some(simple);
            } else if simple.words.is_empty() && !name.is_empty() && self.rest[name.len()..].starts_with('=')
            {
                self.take(name.len() + 1);
                simple.assignments.push((name, self.parts(Context::Bare)?));
            } else {
                simple.words.push(self.word()?);
            }
        }
    }

    fn words(&mut self) -> Option<Vec<Word<'a>>> {
        let mut words = Vec::new();
        self.skip_blanks();
        while !self.rest.starts_with(WORD_ENDS) {
            words.push(self.word()?);
        }
        Some(words)
    }

    /// With the blanks around it.
    fn word(&mut self) -> Option<Word<'a>> {
        self.skip_blanks();
        let word = self.parts(Context::Bare).filter(|parts| !parts.is_empty())?;
        self.skip_blanks();
        Some(word)
    }

    /// Up to the end of the word, or past the `"` or `}` that closes the context.
    fn parts(&mut self, context: Context) -> Option<Word<'a>> {
        let (mut parts, is_quoted) = (Vec::new(), context == Context::DoubleQuotes);
        let quoted = |text| Part { kind: PartKind::Text(text), is_quoted: true };
        let is_special = |c: char| match context {
            Context::DoubleQuotes => "\"\\$`".contains(c),
            Context::Operand => "\"\\$`'~{}".contains(c),
            Context::Bare => "\"\\$`'~{".contains(c) || WORD_ENDS.contains(&c),
        };
        loop {
            let text = self.take(self.rest.find(is_special).unwrap_or(self.rest.len()));
            parts.extend((!text.is_empty()).then_some(Part { kind: PartKind::Text(text), is_quoted }));
            if context == Context::Bare && (self.rest.is_empty() || self.rest.starts_with(WORD_ENDS)) {
                return Some(parts);
            }
            match (self.take(self.rest.chars().next()?.len_utf8()), context) {
                ("\"", Context::DoubleQuotes) | ("}", Context::Operand) => return Some(parts),
                ("\"", _) => {
                    // Quotes make a word even where they hold nothing.
                    parts.push(quoted(""));
                    parts.extend(self.nested(|parser| parser.parts(Context::DoubleQuotes))?);
                }
                ("'", Context::Bare) => {
                    parts.push(quoted(self.take(self.rest.find('\'')?)));
                    self.take(1);
                }
                // Within a word it could join the halves of a name or an operator.
                ("\\", _) if self.rest.starts_with('\n') => {
                    self.take(1);
                    (is_quoted && !text.is_empty() || self.rest.starts_with([' ', '\t'])).then_some(())?;
                }
                ("\\", Context::DoubleQuotes) if !self.rest.starts_with(is_special) => {
                    parts.push(quoted("\\"))
                }
                ("\\", Context::Bare | Context::DoubleQuotes) => {
                    parts.push(quoted(self.take(self.rest.chars().next()?.len_utf8())));
                }
                ("$", _) => parts.push(Part { kind: self.nested(Self::expansion)?, is_quoted }),
                _ => return None,
            }
        }
    }

    /// What follows a `$`.
    fn expansion(&mut self) -> Option<PartKind<'a>> {
        if self.eat("(") {
            let words = self.words()?;
            return self.eat(")").then_some(PartKind::Output(words));
        }
        let has_braces = self.eat("{");
        let name = Some(self.take(name_at_start(self.rest).len())).filter(|name| !name.is_empty())?;
        if !has_braces || self.eat("}") {
            return Some(PartKind::Variable { name, operator: "", operand: Vec::new() });
        }
        let operator = OPERATORS.into_iter().find(|operator| self.eat(operator))?;
        let (start, operand) = (self.position(), self.parts(Context::Operand)?);
        // Here these two mean one thing within double quotes, and another outside.
        let is_plain = !self.text[start..self.position()].contains(['\\', '\'']);
        is_plain.then_some(PartKind::Variable { name, operator, operand })
    }
}
