//! git's conflict markers, in any of its styles.

/// `conflict-marker-size` can make markers longer, as are those of a conflict within a conflict.
const SHORTEST_MARKER: usize = 7;

#[derive(Clone, Copy, PartialEq)]
enum Part {
    Common,
    Ours,
    Base,
    Theirs,
}

/// The sign and the length of the marker that a line is.
pub fn marker(line: &[u8]) -> Option<(u8, usize)> {
    let sign = *line.first().filter(|sign| b"<|=>".contains(sign))?;
    let length = line.iter().take_while(|byte| **byte == sign).count();
    (length >= SHORTEST_MARKER && line.get(length).is_none_or(u8::is_ascii_whitespace))
        .then_some((sign, length))
}

pub fn is_in(text: &str) -> bool {
    // Hits ask this of a whole lock, so the lines are split only if a marker's signs are there.
    let has_run = |sign: &u8| memchr::memmem::find(text.as_bytes(), &[*sign; SHORTEST_MARKER]).is_some();
    b"<|=>".iter().any(has_run) && text.lines().any(|line| marker(line.as_bytes()).is_some())
}

/// The text as each side of a merge has it, or `None` if it has no markers.
pub fn sides(text: &str) -> Option<[String; 2]> {
    if !is_in(text) {
        return None;
    }
    let (mut sides, mut part, mut size) = ([String::new(), String::new()], Part::Common, SHORTEST_MARKER);
    for line in text.split_inclusive('\n') {
        match (marker(line.as_bytes()), part) {
            (Some((b'<', length)), Part::Common) => (part, size) = (Part::Ours, length),
            (Some((b'|', length)), Part::Ours) if length == size => part = Part::Base,
            (Some((b'=', length)), Part::Ours | Part::Base) if length == size => part = Part::Theirs,
            (Some((b'>', length)), _) if length == size => part = Part::Common,
            (Some(_), _) | (None, Part::Base) => {}
            (None, Part::Ours) => sides[0] += line,
            (None, Part::Theirs) => sides[1] += line,
            (None, Part::Common) => sides.iter_mut().for_each(|side| *side += line),
        }
    }
    // A conflict that was never closed has cut the other side short.
    match part {
        Part::Common => {}
        Part::Theirs => sides[0] = sides[1].clone(),
        Part::Ours | Part::Base => sides[1] = sides[0].clone(),
    }
    Some(sides)
}

/// One conflict between two texts of whole lines.
pub fn between(ours: &str, theirs: &str) -> String {
    let [open, middle, close] = ["<", "=", ">"].map(|sign| sign.repeat(SHORTEST_MARKER));
    format!("{open}\n{ours}{middle}\n{theirs}{close}\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_side_comes_back_whole_in_any_style() {
        let mut random = fastrand::Rng::with_seed(11);
        for _ in 0..500 {
            let (size, has_base, conflicts) = (random.usize(7..10), random.bool(), random.usize(1..4));
            let mut lines = || -> String {
                let pieces = ["a: 1\n", "\n", "--- # b (x)\n", "- c >=1\n", "====\n", "=======x\n"];
                (0..random.usize(..4)).map(|_| random.choice(pieces).unwrap()).collect()
            };
            let long = |sign: &str, extra| sign.repeat(size + extra);
            let (mut merged, mut expected) = (String::new(), [String::new(), String::new()]);
            for _ in 0..conflicts {
                let (before, ours, theirs, after) = (lines(), lines(), lines(), lines());
                let inner =
                    format!("{} one\n{}{}\n{} two\n", long("<", 2), lines(), long("=", 2), long(">", 2));
                let base = if has_base { format!("{} base\n{inner}", long("|", 0)) } else { String::new() };
                let [open, middle, close] = ["<", "=", ">"].map(|sign| long(sign, 0));
                merged += &format!(
                    "{before}{open} HEAD\n{ours}{base}{middle}\n{theirs}{close} 1a (fix: b)\n{after}"
                );
                expected[0] += &format!("{before}{ours}{after}");
                expected[1] += &format!("{before}{theirs}{after}");
            }
            assert_eq!(sides(&expected[0]), None);
            assert_eq!(sides(&between(&expected[0], &expected[1])).as_ref(), Some(&expected));
            assert_eq!(sides(&merged), Some(expected), "{merged}");
        }
    }
}
