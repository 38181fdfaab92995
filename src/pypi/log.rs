//! Facts that appear only in uv's log, and not in its `pylock.toml`.

use std::collections::{BTreeMap, BTreeSet};

use crate::request::pep508::normalize;
use crate::request::word;

/// The `RUST_LOG` that makes uv name the files that it selects, and the indexes' refusals.
pub const FILTER: &str = "uv_resolver::resolver=debug,uv_client::registry_client=debug";

#[derive(Default)]
pub struct UvLog {
    /// The selected files' names, in lower case, including versions that uv tried and rejected.
    pub selected: BTreeSet<String>,
    /// The packages for which uv has looked for a version, and found that the best has no usable file.
    pub passed_over: BTreeSet<String>,
    /// The version that uv tried first for each package. `None` if it was passed over.
    pub first_tried: BTreeMap<String, Option<String>>,
    /// The packages with files that were left out for having no upload date.
    pub undated: BTreeSet<String>,
    /// The status with which an index refused. uv goes on as if it lacked that package.
    pub refusal: Option<String>,
    /// The lines that are not debug output.
    pub messages: String,
}

impl UvLog {
    pub fn parse(output: &str) -> Self {
        let (mut log, mut sought) = (Self::default(), None);
        for line in output.lines() {
            if let Some(detail) = line.strip_prefix("DEBUG ") {
                if let Some(rest) = detail.strip_prefix("Searching for a compatible version of ") {
                    log.settle(sought.take(), None);
                    // A package from a URL has no versions to choose from.
                    sought = Some(normalize(word::name(rest))).filter(|_| !rest.contains(" @ "));
                } else if let Some((_, rest)) =
                    detail.strip_prefix("Selecting: ").and_then(|rest| rest.split_once("=="))
                {
                    log.settle(sought.take(), rest.split(' ').next());
                }
                let file = detail.strip_prefix("Selecting: ").and_then(|rest| rest.rsplit_once('('));
                log.selected.extend(file.map(|(_, file)| file.trim_matches([')', '`']).to_lowercase()));
                if let Some((_, status)) = detail.split_once("status code failure: ") {
                    log.refusal = Some(status.to_owned());
                }
                continue;
            }
            if let Some((start, _)) = line.split_once(" is missing an upload date") {
                log.undated.extend(project_of(start.trim_start_matches("warning: ").trim_matches('`')));
            }
            log.messages.extend([line, "\n"]);
        }
        log
    }

    fn settle(&mut self, sought: Option<String>, selected: Option<&str>) {
        let Some(name) = sought else { return };
        self.passed_over.extend(selected.is_none().then(|| name.clone()));
        self.first_tried.entry(name).or_insert(selected.map(str::to_owned));
    }

    /// Whether uv has found that the requirements cannot be met, as opposed to failing to find out.
    pub fn has_no_solution(&self) -> bool {
        self.messages.contains("No solution found")
    }

    pub fn has_failed_build(&self) -> bool {
        self.messages.contains("Failed to build")
            || self.messages.contains("The build backend returned an error")
    }

    /// The first step of uv's argument that there is no solution, in one line.
    pub fn first_reason(&self) -> Option<String> {
        let words = self.messages.split_whitespace().filter(|word| *word != "│");
        let text = Vec::from_iter(words).join(" ");
        Some(
            text.split_once("Because ")?.1.split(" we can conclude").next()?.trim_end_matches(',').to_owned(),
        )
    }
}

/// The project's name in a file's name. It has no `-` in a wheel, but may in an old source archive.
fn project_of(file: &str) -> Option<String> {
    let (name, _) = if file.ends_with(".whl") { file.split_once('-') } else { file.rsplit_once('-') }?;
    let name = normalize(name);
    (!name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-')).then_some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_spellings_of_uvs_lines_are_read() {
        let log = UvLog::parse(
            "DEBUG Searching for a compatible version of a (*)\n\
             DEBUG Selecting: a-b==1 [compatible] (A_b-1-py3-none-any.whl)\n\
             warning: A_b-1-2-py3-none-any.whl is missing an upload date, but user provided: 2024\n\
             warning: `c-d.e-1.0.tar.gz` is missing an upload date, but user provided: 2024\n",
        );
        assert_eq!(Vec::from_iter(log.selected), ["a_b-1-py3-none-any.whl"]);
        assert_eq!(Vec::from_iter(log.undated), ["a-b", "c-d-e"]);
        assert_eq!(log.first_tried["a"].as_deref(), Some("1"));
        assert!(log.messages.starts_with("warning: A_b"));
    }
}
