//! Telling that a file with no block is not Python, and which block it needs.

use std::path::Path;

use anyhow::{Result, anyhow};

use super::block::lines;
use super::conda_block::{CLOSING, OPENING};
use crate::error::Hint;
use crate::text;

const PYTHON_EXTENSIONS: [&str; 4] = ["py", "pyw", "pyc", "pyz"];
/// Name prefixes of programs that run Python files, besides those with `py` in their names.
const PYTHON_RUNNERS: [&str; 12] =
    ["uv", "pip", "hatch", "pdm", "poetry", "rye", "jython", "marimo", "streamlit", "sage", "xonsh", "ipy"];
/// These run anything, so they say nothing of the language.
const ANY_RUNNERS: [&str; 7] = ["env", "conda", "ce", "pixi", "mamba", "micromamba", "nix-shell"];

/// Extensions, interpreters, comment marker, package and entrypoint.
type Language = (&'static str, &'static str, &'static str, &'static str, &'static str);

#[rustfmt::skip]
const LANGUAGES: [Language; 19] = [
    ("r", "Rscript", "#", "r-base", "Rscript ${SCRIPT}"),
    ("sh bash", "sh bash dash", "#", "bash", "bash ${SCRIPT}"),
    ("zsh", "zsh", "#", "zsh", "zsh ${SCRIPT}"),
    ("fish", "fish", "#", "fish", "fish ${SCRIPT}"),
    ("nu", "nu", "#", "nushell", "nu ${SCRIPT}"),
    ("ps1", "pwsh", "#", "powershell", "pwsh -File ${SCRIPT}"),
    ("pl", "perl", "#", "perl", "perl ${SCRIPT}"),
    ("rb", "ruby", "#", "ruby", "ruby ${SCRIPT}"),
    ("jl", "julia", "#", "julia", "julia ${SCRIPT}"),
    ("awk", "awk gawk", "#", "gawk", "gawk -f ${SCRIPT}"),
    ("tcl", "tclsh", "#", "tk", "tclsh ${SCRIPT}"),
    ("lua", "lua", "--", "lua", "lua ${SCRIPT}"),
    ("js mjs cjs ts", "node", "//", "nodejs", "node ${SCRIPT}"),
    ("java", "java", "//", "openjdk", "java ${SCRIPT}"),
    ("go", "", "//", "go", "go run ${SCRIPT}"),
    ("c", "", "//", "gcc", "gcc ${SCRIPT} -o ${CACHE}/main && ${CACHE}/main"),
    ("cc cpp cxx", "", "//", "gxx", "g++ ${SCRIPT} -o ${CACHE}/main && ${CACHE}/main"),
    ("rs", "", "//", "rust", "rustc ${SCRIPT} -o ${CACHE}/main && ${CACHE}/main"),
    ("f90 f95 f03 f08", "", "!", "gfortran", "gfortran ${SCRIPT} -o ${CACHE}/main && ${CACHE}/main"),
];

/// Languages for which we know only the comment marker, by extension.
const OTHERS: [(&str, &str); 6] = [
    ("#", "ksh csh tcsh ex exs nim cr raku mojo gp"),
    ("//", "cs fsx kt kts scala groovy swift dart zig d php cu nf"),
    ("--", "hs sql"),
    (";", "lisp scm rkt clj el"),
    ("%", "m erl"),
    ("::", "bat cmd"),
];

pub fn has_python_extension(path: &Path) -> bool {
    PYTHON_EXTENSIONS.contains(&extension(path).as_str())
}

/// Fails for a file that Python could only answer with a traceback.
pub fn check_is_python(path: &Path, source: &[u8]) -> Result<()> {
    let Some((marker, package, entrypoint)) = other_language(path, source) else { return Ok(()) };
    let block = [
        OPENING,
        r#"channels = ["conda-forge"]"#,
        &format!(r#"entrypoint = "{entrypoint}""#),
        "[dependencies]",
        &format!(r#"{package} = "*""#),
        CLOSING,
    ];
    let block = block.map(|line| format!("\n{marker} {line}")).concat();
    let error = anyhow!("{} is not Python, and has no block that says how to run it", path.display());
    Err(error.hint(format!("add one like this:{block}")))
}

fn other_language(path: &Path, source: &[u8]) -> Option<(&'static str, &'static str, String)> {
    let has = |list: &str, word: &str| list.split_whitespace().any(|item| item == word);
    let programs = shebang_programs(source);
    let runs_python =
        |name: &String| name.contains("py") || PYTHON_RUNNERS.iter().any(|start| name.starts_with(start));
    if has_python_extension(path) || programs.iter().any(runs_python) || restarts_as_python(source) {
        return None;
    }
    let is_neutral = |name: &&String| ANY_RUNNERS.contains(&name.trim_end_matches("-exec"));
    let interpreter = programs.iter().find(|name| *name != "env").filter(|name| !is_neutral(name));
    let extension = extension(path);
    let language = LANGUAGES.iter().find(|(extensions, interpreters, ..)| match interpreter {
        Some(name) => has(interpreters, name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')),
        None => has(extensions, &extension),
    });
    if let Some(&(_, _, marker, package, entrypoint)) = language {
        return Some((marker, package, entrypoint.into()));
    }
    let by_extension = LANGUAGES.iter().map(|language| (language.2, language.0)).chain(OTHERS);
    let marker = by_extension.into_iter().find(|(_, extensions)| has(extensions, &extension));
    let marker = marker.map(|(marker, _)| marker).or(interpreter.map(|_| "#"))?;
    Some((marker, "PACKAGE", format!("{} ${{SCRIPT}}", interpreter.map_or("COMMAND", String::as_str))))
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// The words of a shebang that may name a program, without their folders.
fn shebang_programs(source: &[u8]) -> Vec<String> {
    let shebang = lines(source).next().and_then(|line| line.text.strip_prefix(b"#!"));
    // Rust's `#![…]` is an attribute.
    let shebang = text::decode(shebang.filter(|rest| !rest.starts_with(b"[")).unwrap_or_default());
    let words = shebang.split_whitespace().filter(|word| !word.starts_with('-') && !word.contains('='));
    let name = |word: &str| word.rsplit(['/', '\\']).next().unwrap_or(word).trim_end_matches(".exe").into();
    words.map(name).collect()
}

/// Whether the file starts in `sh` only to run itself with Python, as pip's launchers do.
fn restarts_as_python(source: &[u8]) -> bool {
    let is_code = |line: &&[u8]| !line.is_empty() && !line.starts_with(b"#");
    let first = lines(source).map(|line| line.text).find(is_code).unwrap_or_default();
    source.starts_with(b"#!")
        && ["'''", "\"\"\"", "\"exec\"", "\"true\""].iter().any(|s| first.starts_with(s.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_sign_makes_a_file_another_language() {
        for (name, source, expected) in [
            ("a.R", "", Some("# r-base Rscript")),
            ("a.rs", "#![allow(unused)]", Some("// rust rustc")),
            ("a.lua", "#!/usr/bin/env conda-exec", Some("-- lua lua")),
            ("a", "#!/bin/sh -e\n\"$0\"", Some("# bash bash")),
            ("a.sh", "#! /usr/bin/env -S A=b perl5.40 -w\r\n", Some("# perl perl")),
            ("a.ts", "#!/usr/bin/env deno", Some("// PACKAGE deno")),
            ("a", "#!/usr/bin/guile", Some("# PACKAGE guile")),
            ("a.hs", "", Some("-- PACKAGE COMMAND")),
            ("a", "", None),
            ("a.v2", "import os", None),
            ("a.py", "#!/bin/sh", None),
            ("a.sh", "#!/opt/bin/python3.12 -u", None),
            ("a", "#!/usr/bin/env -S uv run --script", None),
            ("a", "#!/usr/bin/env -S conda-exec --with numpy", None),
            ("a", "#!/usr/bin/env -S conda exec", None),
            ("a", "#!/bin/sh\n'''exec' python \"$0\"\n'''", None),
        ] {
            let found =
                other_language(Path::new(name), source.as_bytes()).map(|(marker, package, command)| {
                    format!("{marker} {package} {}", command.split(' ').next().unwrap())
                });
            assert_eq!(found.as_deref(), expected, "{name}: {source}");
        }
    }
}
