//! How pip reads the options on a line of a requirements file.

use anyhow::{Result, bail, ensure};

use crate::secret;

/// All that pip knows there, since those that we refuse also make a short form ambiguous.
const LONG: [&str; 18] = [
    "--config-settings",
    "--constraint",
    "--editable",
    "--extra-index-url",
    "--find-links",
    "--global-option",
    "--hash",
    "--index-url",
    "--no-binary",
    "--no-index",
    "--only-binary",
    "--pre",
    "--prefer-binary",
    "--pypi-url",
    "--require-hashes",
    "--requirement",
    "--trusted-host",
    "--use-feature",
];
const SWITCHES: [&str; 4] = ["--no-index", "--pre", "--prefer-binary", "--require-hashes"];

/// An option's full name, and the value that is attached to it.
pub fn parse(word: &str) -> Result<(&str, Option<&str>)> {
    let (written, attached) = match word.split_once('=') {
        Some((option, value)) if word.starts_with("--") => (option, Some(value)),
        _ if word.starts_with("--") || word.len() <= 2 => (word, None),
        _ => word.split_at_checked(2).map_or((word, None), |(option, value)| (option, Some(value))),
    };
    ensure!(written.starts_with('-'), "`{}` is out of place", secret::redact(word));
    let option = match Vec::from_iter(LONG.into_iter().filter(|long| long.starts_with(written)))[..] {
        _ if written.len() <= 2 || LONG.contains(&written) => written,
        [] => written,
        [only] => only,
        ref several => bail!("{written} can be short for {}", several.join(" or ")),
    };
    ensure!(attached.is_none() || !SWITCHES.contains(&option), "{option} takes no value");
    Ok((option, attached))
}

/// Splits at the spaces outside quotes. A backslash stays, for Windows' paths.
pub fn split_words(text: &str) -> Result<Vec<String>> {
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
