//! An entrypoint's text to its commands. A backslash is an ordinary character, as in Windows' paths.

use anyhow::{Context, Result, bail, ensure};

use super::{Chain, Piece, Step};

const MAX_NESTING: usize = 64;
/// An entrypoint has to fit on Windows' command line.
const MAX_LENGTH: usize = 8192;
/// Shell operators that an entrypoint does not support.
const REFUSED: [char; 6] = ['&', '|', ';', '<', '>', '`'];

impl Chain {
    pub fn parse(text: &str) -> Result<Self> {
        ensure!(!text.contains('\0'), "it has a NUL character");
        ensure!(text.len() <= MAX_LENGTH, "it is longer than {MAX_LENGTH} bytes");
        let mut rest = Rest(text);
        let chain = rest.chain(0)?;
        ensure!(rest.0.is_empty(), "a `)` closes nothing");
        Ok(chain)
    }
}

/// The text that is still to be read.
struct Rest<'a>(&'a str);

impl<'a> Rest<'a> {
    fn skip(&mut self, start: &str) -> bool {
        self.0.strip_prefix(start).inspect(|rest| self.0 = rest).is_some()
    }

    fn until(&mut self, is_end: impl Fn(char) -> bool) -> &'a str {
        let taken;
        (taken, self.0) = self.0.split_at(self.0.find(is_end).unwrap_or(self.0.len()));
        taken
    }

    fn chain(&mut self, nesting: usize) -> Result<Chain> {
        ensure!(nesting <= MAX_NESTING, "it has more than {MAX_NESTING} levels of `$(`");
        let mut chain = Chain { earlier: Vec::new(), last: self.step(nesting)? };
        while self.skip("&&") {
            chain.earlier.push(std::mem::replace(&mut chain.last, self.step(nesting)?));
        }
        Ok(chain)
    }

    fn step(&mut self, nesting: usize) -> Result<Step> {
        self.0 = self.0.trim_start();
        if let Some((name, _)) = self.0.split_once('=').filter(|(name, _)| is_name(name)) {
            bail!("it cannot set the variable {name}");
        }
        let mut pieces = Vec::new();
        while let Some(next) = self.0.chars().next().filter(|&next| next != ')' && !self.0.starts_with("&&"))
        {
            ensure!(!REFUSED.contains(&next), "`{next}` has no meaning in it, since no shell reads it");
            if next.is_whitespace() {
                self.0 = self.0.trim_start();
                pieces.push(Piece::Gap);
            } else if self.skip("'") {
                pieces.push(Piece::Text(self.until(|c| c == '\'').into()));
                ensure!(self.skip("'"), "a `'` is not closed");
            } else if self.skip("\"") {
                self.double_quoted(&mut pieces, nesting)?;
            } else if self.skip("$") {
                pieces.push(self.substitution(Piece::Words, nesting)?);
            } else {
                let is_special = |c: char| c.is_whitespace() || REFUSED.contains(&c) || "'\"$)".contains(c);
                pieces.push(Piece::Text(self.until(is_special).into()));
            }
        }
        ensure!(!pieces.is_empty(), "a command is missing");
        Ok(Step(pieces))
    }

    fn double_quoted(&mut self, pieces: &mut Vec<Piece>, nesting: usize) -> Result<()> {
        loop {
            pieces.push(Piece::Text(self.until(|c| c == '"' || c == '$').into()));
            if self.skip("\"") {
                return Ok(());
            }
            ensure!(self.skip("$"), "a `\"` is not closed");
            pieces.push(self.substitution(Piece::Output, nesting)?);
        }
    }

    /// Parses what follows a `$`.
    fn substitution(&mut self, of_command: fn(Chain) -> Piece, nesting: usize) -> Result<Piece> {
        if self.skip("(") {
            let chain = self.chain(nesting + 1)?;
            return self.skip(")").then(|| of_command(chain)).context("a `$(` is not closed");
        }
        ensure!(self.skip("{"), "a `$` has to start `${{NAME}}` or `$(command)`");
        let name = self.until(|c| c == '}');
        ensure!(self.skip("}"), "a `${{` is not closed");
        ensure!(is_name(name), "`{name}` is not the name of a variable");
        Ok(Piece::Variable(name.into()))
    }
}

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| !c.is_ascii_digit())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_needs_a_shell_is_refused_by_name() {
        for (text, message) in [
            ("", "a command is missing"),
            ("a &&", "a command is missing"),
            ("a $( )", "a command is missing"),
            ("a & b", "`&` has no meaning"),
            ("a||b", "`|` has no meaning"),
            ("a 2>b", "`>` has no meaning"),
            ("a; b", "`;` has no meaning"),
            ("a && CC=b c", "cannot set the variable CC"),
            ("a $SCRIPT", "a `$` has to start"),
            ("a \"$\"", "a `$` has to start"),
            ("a ${B:-c}", "`B:-c` is not the name"),
            ("a ${}", "`` is not the name"),
            ("a ${B", "a `${` is not closed"),
            ("a $(b", "a `$(` is not closed"),
            ("a 'b", "a `'` is not closed"),
            ("a \"b", "a `\"` is not closed"),
            ("(a)", "a `)` closes nothing"),
            (&"$(".repeat(4000), "more than 64 levels"),
            (&"a ".repeat(100_000), "longer than 8192 bytes"),
        ] {
            let error = Chain::parse(text).unwrap_err().to_string();
            assert!(error.contains(message), "{text}: {error}");
        }
    }
}
