//! The benchmark's options, and the folder in which its cases run.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use clap::Parser;
use clap::builder::PossibleValuesParser;

use crate::measure::{self, Contender};
use crate::{hits, nginx, tools};

/// The groups, the rows and the settings.
fn filters() -> [Vec<&'static str>; 3] {
    let rows = hits::CASES.iter().map(|(name, _)| *name).chain(tools::TOOLS.iter().map(|tool| tool.name));
    [vec!["hits", "first-runs"], rows.collect(), tools::SETTINGS.map(|(name, _)| name).into()]
}

#[derive(Parser)]
struct Options {
    /// What `tests/support/mirror.py --whole-index` made. Without it, one is made in the target folder
    #[arg(long, value_name = "DIR")]
    mirror: Option<PathBuf>,
    /// Measure this binary instead of the one that cargo built. Repeat it to compare builds
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_conda-exec"))]
    binary: Vec<PathBuf>,
    /// Instead of each case's own number
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    rounds: Option<u16>,
    /// Leave out this peer. Repeatable
    #[arg(long, value_name = "PEER", value_parser = ["pixi", "micromamba", "dotslash", "mise"])]
    without: Vec<String>,
    /// Groups, rows and settings. Where none of a kind is named, all of that kind run
    #[arg(value_parser = PossibleValuesParser::new(filters().concat()))]
    filters: Vec<String>,
    /// cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

pub struct Bench {
    options: Options,
    pub root: PathBuf,
    pub mirror: PathBuf,
    /// The mirror's URL.
    pub url: String,
    /// Our builds, by name.
    pub binaries: Vec<(String, PathBuf)>,
}

pub fn main() {
    let words: Vec<_> = std::env::args_os().skip(1).collect();
    if words.first().is_some_and(|word| word == measure::MEMORY_MODE) {
        return measure::record_peak_kilobytes(&words[1..]);
    }
    let options = Options::parse();
    if !options.bench {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().to_owned();
    let mirror = options.mirror.clone().unwrap_or_else(tools::mirror).canonicalize().unwrap();
    // Copies, so that a rebuild cannot change them halfway.
    let copy = |(number, given): (usize, &PathBuf)| {
        let copy = root.join(format!("build{number}/conda-exec"));
        fs::create_dir(copy.parent().unwrap()).unwrap();
        fs::copy(given, &copy).unwrap();
        (if options.binary.len() > 1 { given.display().to_string() } else { "conda-exec".into() }, copy)
    };
    let binaries = options.binary.iter().enumerate().map(copy).collect();
    let bench = Bench { url: nginx::serve(&mirror, &root), options, root, mirror, binaries };
    hits::all(&bench);
    tools::all(&bench);
}

pub fn output(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

pub fn on_path(name: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders).map(|folder| folder.join(name)).find(|file| file.exists())
}

impl Bench {
    /// Takes a case's group, its row, and its setting if it has one.
    pub fn wants(&self, case: &[&str]) -> bool {
        let is_named = |word: &&str| self.options.filters.iter().any(|filter| filter == word);
        case.iter().zip(filters()).all(|(word, kind)| is_named(word) || !kind.iter().any(is_named))
    }

    pub fn wants_peer(&self, name: &str) -> bool {
        self.options.without.iter().all(|left_out| left_out != name)
    }

    pub fn compare(&self, title: &str, rounds: u16, contenders: Vec<Contender>) {
        measure::compare(title, self.options.rounds.unwrap_or(rounds), contenders);
    }

    pub fn program(&self, program: impl AsRef<OsStr>, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).current_dir(&self.root).env_clear();
        command.env("HOME", self.root.join("home")).env("PATH", "/usr/bin:/bin").env("LANG", "C");
        command.env("TMPDIR", &self.root).env("CONDA_EXEC_SYSTEM_CONFIG", self.root.join("etc"));
        command
    }

    pub fn build(&self, binary: &Path, cache: &str, line: &str) -> Command {
        let mut command = self.program(binary, line);
        command.env("CONDA_EXEC_HOME", self.root.join(cache));
        command
    }

    /// The first of our builds.
    pub fn ours(&self, cache: &str, line: &str) -> Command {
        self.build(&self.binaries[0].1, cache, line)
    }

    pub fn prefix(&self, cache: &str, request: &str) -> String {
        output(&mut self.ours(cache, &format!("--prepare {request}")))
    }
}
