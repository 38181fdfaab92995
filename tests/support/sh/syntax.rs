//! From a script's text to statements.

pub type List = Vec<(Condition, Statement)>;
pub type Word = Vec<Part>;

/// How the previous statement has to have ended.
pub enum Condition {
    Anyhow,
    Succeeded,
    Failed,
}

pub enum Statement {
    Simple(Vec<Word>),
    While(List, List),
}

pub enum Part {
    Text(String),
    Quoted(Vec<Part>),
    Variable { name: String, default: String },
    Output(List),
    Redirect(&'static str),
}

const REDIRECTS: [&str; 5] = ["2>/dev/null", ">/dev/null", ">&2", ">>", ">"];

pub fn parse(script: &str) -> List {
    Reader(script).list("")
}

/// What is left to read.
struct Reader<'a>(&'a str);

impl<'a> Reader<'a> {
    fn eat(&mut self, text: &str) -> bool {
        self.0.strip_prefix(text).map(|rest| self.0 = rest).is_some()
    }

    fn until(&mut self, is_end: impl Fn(char) -> bool) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.find(is_end).unwrap_or(self.0.len()));
        taken
    }

    fn through(&mut self, end: char) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_once(end).unwrap();
        taken
    }

    /// The statements before `end`, or all of them if that is empty.
    fn list(&mut self, end: &str) -> List {
        let mut list = Vec::new();
        loop {
            self.until(|c| !c.is_whitespace() && c != ';');
            if self.0.is_empty() || (!end.is_empty() && self.eat(end)) {
                return list;
            }
            if self.eat("#") {
                self.until(|c| c == '\n');
                continue;
            }
            let condition = match (self.eat("&&"), self.eat("||")) {
                (true, _) => Condition::Succeeded,
                (_, true) => Condition::Failed,
                _ => Condition::Anyhow,
            };
            let statement = if self.eat("while ") {
                Statement::While(self.list("do "), self.list("done"))
            } else {
                let words: Vec<_> = std::iter::from_fn(|| self.word()).collect();
                assert!(!words.is_empty(), "unknown syntax at `{}`", self.0);
                Statement::Simple(words)
            };
            list.push((condition, statement));
        }
    }

    fn word(&mut self) -> Option<Word> {
        self.until(|c| c != ' ');
        if let Some(operator) = REDIRECTS.into_iter().find(|operator| self.eat(operator)) {
            return Some(vec![Part::Redirect(operator)]);
        }
        let word: Word = std::iter::from_fn(|| self.part(" \r\n;&|<>()`'\"$")).collect();
        (!word.is_empty()).then_some(word)
    }

    fn part(&mut self, special: &str) -> Option<Part> {
        let text = self.until(|c| special.contains(c));
        Some(if !text.is_empty() {
            Part::Text(text.into())
        } else if self.eat("$") {
            self.expansion()
        } else if self.eat("'") {
            Part::Text(self.through('\'').into())
        } else if self.eat("\"\"") {
            Part::Text(String::new())
        } else if self.eat("\"") {
            let inner = std::iter::from_fn(|| if self.eat("\"") { None } else { self.part("\"$") });
            Part::Quoted(inner.collect())
        } else {
            return None;
        })
    }

    fn expansion(&mut self) -> Part {
        if self.eat("(") {
            return Part::Output(self.list(")"));
        }
        let (name, default) = if self.eat("{") {
            let inner = self.through('}');
            inner.split_once('-').unwrap_or((inner, ""))
        } else {
            let special = ["@", "*", "#"].into_iter().find(|name| self.eat(name));
            (special.unwrap_or_else(|| self.until(|c| !c.is_ascii_alphanumeric() && c != '_')), "")
        };
        assert!(!name.is_empty() && !name.contains(['%', '/']), "unknown expansion before `{}`", self.0);
        Part::Variable { name: name.trim_end_matches(':').into(), default: default.into() }
    }
}
