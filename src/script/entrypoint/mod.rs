//! The small language of a `conda-script` block's `entrypoint`, which is the same on every system.

mod parse;

use std::ffi::OsString;

use anyhow::Result;

pub const SCRIPT: &str = "SCRIPT";
pub const CACHE: &str = "CACHE";

/// Commands with `&&` between them.
#[derive(Debug, PartialEq)]
pub struct Chain {
    pub earlier: Vec<Step>,
    pub last: Step,
}

/// One command, as written.
#[derive(Debug, PartialEq)]
pub struct Step(Vec<Piece>);

#[derive(Debug, PartialEq)]
enum Piece {
    /// Makes a word even when it is empty, as `''` does.
    Text(String),
    /// Whitespace outside quotes.
    Gap,
    Variable(String),
    /// `$(…)`, whose output is split into words.
    Words(Chain),
    /// `"$(…)"`
    Output(Chain),
}

/// Where `${…}` and `$(…)` get their values.
pub trait Values {
    fn variable(&self, name: &str) -> Result<OsString>;
    fn output(&self, chain: &Chain) -> Result<String>;
}

impl Chain {
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.earlier.iter().chain([&self.last])
    }

    pub fn variables(&self) -> Vec<&str> {
        self.steps().flat_map(Step::variables).collect()
    }
}

impl Step {
    pub fn variables(&self) -> Vec<&str> {
        let names = self.0.iter().flat_map(|piece| match piece {
            Piece::Variable(name) => vec![name.as_str()],
            Piece::Words(chain) | Piece::Output(chain) => chain.variables(),
            Piece::Text(_) | Piece::Gap => Vec::new(),
        });
        names.collect()
    }

    /// The program's name, if it is literal text.
    pub fn program(&self) -> Option<&str> {
        match &self.0[..] {
            [Piece::Text(name)] | [Piece::Text(name), Piece::Gap, ..] => Some(name),
            _ => None,
        }
    }

    /// The program and its arguments. A variable's value is never split.
    pub fn words(&self, values: &impl Values) -> Result<Vec<OsString>> {
        let mut words = Words::default();
        for piece in &self.0 {
            match piece {
                Piece::Text(text) => words.open().push(text),
                Piece::Gap => words.close(),
                Piece::Variable(name) => words.add(values.variable(name)?),
                Piece::Output(chain) => words.add(without_line_end(&values.output(chain)?).into()),
                Piece::Words(chain) => {
                    let output = values.output(chain)?;
                    for (index, text) in without_line_end(&output).split(char::is_whitespace).enumerate() {
                        if index > 0 {
                            words.close();
                        }
                        words.add(text.into());
                    }
                }
            }
        }
        words.close();
        Ok(words.closed)
    }
}

fn without_line_end(output: &str) -> &str {
    output.strip_suffix("\r\n").or_else(|| output.strip_suffix('\n')).unwrap_or(output)
}

#[derive(Default)]
struct Words {
    closed: Vec<OsString>,
    current: Option<OsString>,
}

impl Words {
    fn open(&mut self) -> &mut OsString {
        self.current.get_or_insert_default()
    }

    fn add(&mut self, value: OsString) {
        if !value.is_empty() {
            self.open().push(value);
        }
    }

    fn close(&mut self) {
        self.closed.extend(self.current.take());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `${A}` is awkward, any other variable is empty, and a command prints its words.
    struct Echo;

    impl Values for Echo {
        fn variable(&self, name: &str) -> Result<OsString> {
            Ok(if name == "A" { "a '${B}' && b" } else { "" }.into())
        }

        fn output(&self, chain: &Chain) -> Result<String> {
            let line = |step: &Step| Ok(step.words(self)?.join(" ".as_ref()).display().to_string() + "\n");
            chain.steps().map(line).collect()
        }
    }

    fn words(text: &str) -> Vec<Vec<OsString>> {
        Chain::parse(text).unwrap().steps().map(|step| step.words(&Echo).unwrap()).collect()
    }

    #[test]
    fn only_bare_whitespace_and_bare_output_split_words() {
        for (text, expected) in [
            (" a\tb\n", &[&["a", "b"][..]][..]),
            ("a&&b && c", &[&["a"], &["b"], &["c"]]),
            (r#"a '' "" 'b "c'"d' e"f"#, &[&["a", "", "", r#"b "cd' ef"#]]),
            (r"C:\a\ *.c ~ #b (", &[&[r"C:\a\", "*.c", "~", "#b", "("]]),
            (r#"a '${A} $(b) |' "&& ; <""#, &[&["a", "${A} $(b) |", "&& ; <"]]),
            (r#"a ${A} x"${A}""#, &[&["a", "a '${B}' && b", "xa '${B}' && b"]]),
            (r#"a ${B} "${B}" $('')"#, &[&["a", ""]]),
            ("a x$(b c)y", &[&["a", "xb", "cy"]]),
            ("a x$(' b  c ')y", &[&["a", "x", "b", "c", "y"]]),
            (r#"a "$(b "c  d" && $(e))""#, &[&["a", "b c  d\ne"]]),
        ] {
            assert_eq!(words(text), expected, "{text}");
        }
    }

    #[test]
    fn any_words_come_back_from_their_quoted_form() {
        let pieces = ["a", " ", "\n", "'", "\"", "$", "${A}", "$(", ")", "&&", "|", "\\", "é"];
        let mut random = fastrand::Rng::with_seed(17);
        for _ in 0..3000 {
            let mut word = || (0..random.usize(..6)).map(|_| random.choice(pieces).unwrap()).collect();
            let expected: [String; 3] = ["run".into(), word(), word()];
            let quoted = expected.each_ref().map(|word| format!("'{}'", word.replace('\'', r#"'"'"'"#)));
            assert_eq!(words(&quoted.join(" ")), [expected.map(OsString::from)]);
        }
    }
}
