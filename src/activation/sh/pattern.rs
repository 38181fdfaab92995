//! Shell patterns whose only wildcard is `*`. The others depend on the locale.

/// The texts between the wildcards.
pub struct Pattern(Vec<String>);

impl Pattern {
    /// From pieces of text, each with whether it was quoted.
    pub fn new<'a>(pieces: impl Iterator<Item = (&'a str, bool)>) -> Option<Self> {
        let mut texts = vec![String::new()];
        for (piece, is_quoted) in pieces {
            if !is_quoted && piece.contains(['?', '[', '\\', '(']) {
                return None;
            }
            let mut between = piece.split(|c| c == '*' && !is_quoted);
            texts.last_mut()?.push_str(between.next()?);
            texts.extend(between.map(str::to_owned));
        }
        Some(Self(texts))
    }

    pub fn matches(&self, text: &str) -> bool {
        let [first, middle @ .., last] = &self.0[..] else { return self.0 == [text] };
        let inner = text.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
        inner.is_some_and(|inner| {
            middle.iter().try_fold(inner, |rest, next| Some(rest.split_once(next)?.1)).is_some()
        })
    }

    /// `${text#…}` and the like, for the operators `#`, `##`, `%` and `%%`.
    pub fn remove<'t>(&self, text: &'t str, operator: &str) -> &'t str {
        let mut cuts =
            (0..=text.len()).filter(|cut| text.is_char_boundary(*cut)).map(|cut| text.split_at(cut));
        let kept = |(start, end): (&'t str, &'t str)| match operator.starts_with('#') {
            true => self.matches(start).then_some(end),
            false => self.matches(end).then_some(start),
        };
        if matches!(operator, "#" | "%%") { cuts.find_map(kept) } else { cuts.rev().find_map(kept) }
            .unwrap_or(text)
    }
}
