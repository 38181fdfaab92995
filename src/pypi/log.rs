//! Facts that appear only in uv's log, and not in its `pylock.toml`.

use std::collections::BTreeSet;

use crate::request::pep508::normalize;

/// The `RUST_LOG` that makes uv name the files that it selects, and the indexes' refusals.
pub const FILTER: &str = "uv_resolver::resolver=debug,uv_client::registry_client=debug";

#[derive(Default)]
pub struct UvLog {
    /// The selected files' names, in lower case, including versions that uv tried and rejected.
    pub selected: BTreeSet<String>,
    /// The packages with files that were left out for having no upload date.
    pub undated: BTreeSet<String>,
    /// The status with which an index refused. uv goes on as if it lacked that package.
    pub refusal: Option<String>,
    /// The lines that are not debug output.
    pub messages: String,
}

impl UvLog {
    pub fn parse(output: &str) -> Self {
        let mut log = Self::default();
        for line in output.lines() {
            if let Some(detail) = line.strip_prefix("DEBUG ") {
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
        assert!(log.messages.starts_with("warning: A_b"));
    }
}
