//! Commands that find their own files through `CONDA_PREFIX`, and so cannot be given the caller's.

use std::io::Read;
use std::path::Path;

use super::script::MAX_FILE_BYTES;
use crate::vars::CONDA_PREFIX;

/// Whether the file is a short script that cannot do without the variable.
pub fn needs_conda_prefix(path: &Path) -> bool {
    let is_batch =
        path.extension().is_some_and(|end| ["bat", "cmd"].iter().any(|one| end.eq_ignore_ascii_case(one)));
    let read = || {
        let mut file = std::fs::File::open(path).ok()?;
        let mut bytes = vec![0; 2];
        file.read_exact(&mut bytes).ok().filter(|()| is_batch || bytes == b"#!")?;
        file.take(MAX_FILE_BYTES)
            .read_to_end(&mut bytes)
            .ok()
            .filter(|size| (*size as u64) < MAX_FILE_BYTES)?;
        memchr::memmem::find(&bytes, CONDA_PREFIX.0.as_bytes()).map(|_| bytes)
    };
    read().is_some_and(|bytes| String::from_utf8_lossy(&bytes).lines().any(line_needs_it))
}

/// A line that only prints it, or has a value for when it is unset, may well mean the user's environment.
fn line_needs_it(line: &str) -> bool {
    let line = line.trim_start_matches([' ', '\t', '@']);
    let starts_with = |words: &[&str]| {
        words.iter().any(|word| line.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word)))
    };
    if starts_with(&["#", "//", "::", "rem "]) {
        return false;
    }
    let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
    line.match_indices(CONDA_PREFIX.0).any(|(start, name)| {
        let (before, after) = (&line[..start], &line[start + name.len()..]);
        if !before.ends_with(['$', '{', '%', '!', '"', '\'']) || after.starts_with(is_in_name) {
            return false;
        }
        let has_default = after.trim_start_matches([':', '"', '\'']).starts_with(['-', '+', '=', ')', ',']);
        let beyond = if has_default { after.split_once(['}', ')']).unwrap_or_default().1 } else { after };
        let starts_path =
            beyond.trim_start_matches(['}', ']', '%', '!', '"', '\'', ' ', '+']).starts_with(['/', '\\'])
                && !beyond.starts_with("\\n");
        starts_path || !(has_default || starts_with(&["echo ", "print"]))
    })
}

#[cfg(test)]
mod tests {
    use super::line_needs_it;

    #[test]
    fn a_launcher_is_told_from_a_program_that_looks_for_the_users_environment() {
        for line in [
            r#"exec ${CONDA_PREFIX}/libexec/a "$@""#,
            r#"ROOT="$CONDA_PREFIX""#,
            r#"jar=$(ls "$CONDA_PREFIX"/share/a.jar)"#,
            r#"cd "${CONDA_PREFIX:?}""#,
            r#". "${CONDA_PREFIX:-/usr}/share/a""#,
            r"@%CONDA_PREFIX%\libexec\a.bat %*",
            "jar = os.path.join(os.environ['CONDA_PREFIX'], 'share')",
            r#"jar = os.getenv("CONDA_PREFIX") + "/share/a.jar""#,
            "my $root = $ENV{CONDA_PREFIX};",
        ] {
            assert!(line_needs_it(line), "{line}");
        }
        for line in [
            "# exec $CONDA_PREFIX/a",
            "REM %CONDA_PREFIX%",
            "exec $CONDA_PREFIX_1/a $MY_CONDA_PREFIX/a",
            "unset CONDA_PREFIX; CONDA_PREFIX=/a b",
            r#"project=${CONDA_PREFIX:-$VIRTUAL_ENV}"#,
            r#"project = os.environ.get("CONDA_PREFIX")"#,
            r#"echo "active: $CONDA_PREFIX""#,
        ] {
            assert!(!line_needs_it(line), "{line}");
        }
    }
}
