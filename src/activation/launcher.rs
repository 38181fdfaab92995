//! Commands that find their own files through `CONDA_PREFIX`, and so cannot be given the caller's.

use std::io::Read;
use std::path::{Component, Path};

use super::script::MAX_FILE_BYTES;
use crate::vars::CONDA_PREFIX;

/// A compiled program has a zero among these.
const START_BYTES: u64 = 64;

/// Whether the file is a short script that cannot do without the variable.
pub fn needs_conda_prefix(path: &Path, prefix: &Path) -> bool {
    let read = || {
        let mut file = std::fs::File::open(path).ok()?;
        let mut bytes = Vec::with_capacity(START_BYTES as usize);
        (&mut file).take(START_BYTES).read_to_end(&mut bytes).ok().filter(|_| !bytes.contains(&0))?;
        file.take(MAX_FILE_BYTES)
            .read_to_end(&mut bytes)
            .ok()
            .filter(|size| (*size as u64) < MAX_FILE_BYTES)?;
        memchr::memmem::find(&bytes, CONDA_PREFIX.0.as_bytes()).map(|_| bytes)
    };
    read().is_some_and(|bytes| {
        let text = String::from_utf8_lossy(&bytes);
        let lines = text.lines().map(|line| line.trim_start_matches([' ', '\t', '@']));
        let mut code = lines.filter(|line| !starts_with_any(line, &["#", "//", "::", "rem "]));
        code.clone().any(line_needs_it)
            || (code.clone().any(|line| line.contains(CONDA_PREFIX.0))
                && code.any(|line| names_own_file(line, prefix)))
    })
}

fn starts_with_any(line: &str, words: &[&str]) -> bool {
    words.iter().any(|word| line.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word)))
}

/// Whether the line joins a variable or an expression to a path such as `libexec/a` that the environment has.
/// Those in `bin` do not count, since the user's environment has the likes of `bin/python` too.
fn names_own_file(line: &str, prefix: &Path) -> bool {
    let is_in_path = |c: char| c.is_alphanumeric() || "_.+-/\\$".contains(c);
    line.split(|c| !is_in_path(c)).any(|word| {
        let below = if word.starts_with('$') { word.split_once('/').unwrap_or_default().1 } else { word };
        let path = Path::new(below.trim_start_matches(['/', '\\']));
        let is_plain = path.components().all(|step| matches!(step, Component::Normal(_)));
        is_plain && path.iter().count() > 1 && !path.starts_with("bin") && prefix.join(path).exists()
    })
}

/// A line that only prints or tests it, or has a value for when it is unset, may well mean the user's environment.
fn line_needs_it(line: &str) -> bool {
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
        let is_tested =
            ["-n ", "-z "].iter().any(|test| before.trim_end_matches(['$', '{', '"']).ends_with(test));
        starts_path || !(has_default || is_tested || starts_with_any(line, &["echo ", "print"]))
    })
}

#[cfg(test)]
mod tests {
    fn needs_it(script: &str) -> bool {
        let prefix = tempfile::tempdir().unwrap();
        for file in ["libexec/own", "bin/python"].map(|file| prefix.path().join(file)) {
            std::fs::create_dir(file.parent().unwrap()).unwrap();
            std::fs::write(file, script).unwrap();
        }
        super::needs_conda_prefix(&prefix.path().join("bin/python"), prefix.path())
    }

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
            "ROOT=${CONDA_PREFIX:-/usr/local}\nexec $ROOT/libexec/own",
            "exec $(printenv CONDA_PREFIX)/libexec/own",
            "print(open(os.path.join(os.getenv('CONDA_PREFIX'), 'libexec/own')).read())",
            "my $root = $ENV{CONDA_PREFIX};",
        ] {
            assert!(needs_it(line), "{line}");
        }
        for line in [
            "# exec $CONDA_PREFIX/a",
            "\x7fELF\0 $CONDA_PREFIX/libexec/own",
            "exec $ROOT/libexec/own",
            r#"if [ -n "$CONDA_PREFIX" ]; then exec "$USERS/bin/python"; fi"#,
            "REM %CONDA_PREFIX%",
            "exec $CONDA_PREFIX_1/a $MY_CONDA_PREFIX/a",
            "unset CONDA_PREFIX; CONDA_PREFIX=/a b",
            r#"project=${CONDA_PREFIX:-$VIRTUAL_ENV}"#,
            r#"project = os.environ.get("CONDA_PREFIX")"#,
            r#"echo "active: $CONDA_PREFIX""#,
        ] {
            assert!(!needs_it(line), "{line}");
        }
    }
}
