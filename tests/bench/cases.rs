//! The benchmark's options, and how each contender is started.

use std::ffi::OsStr;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use clap::{Parser, ValueEnum};

use crate::inputs::{self, output};
use crate::measure::{self, Contender};
use crate::peers::Peers;
use crate::{first_runs, hits};

const TYPICAL_CONDARC: &str = "\
channels:
  - @CHANNEL@
channel_priority: strict
show_channel_urls: true
auto_activate: false
ssl_verify: true
envs_dirs:
  - ~/envs
proxy_servers:
  https: http://proxy.example:8080
custom_channels:
  team: https://conda.example/artifactory
";

#[derive(Parser)]
struct Options {
    /// A channel with noop, ruff, black and python. Without it, one is made from PyPI's wheels
    #[arg(long)]
    channel: Option<PathBuf>,
    /// A channel with jupyterlab, six and python. Without it, one is made from PyPI's wheels
    #[arg(long)]
    large_channel: Option<PathBuf>,
    /// A folder of channels from which jupyterlab can be solved. Without it, one is made up
    #[arg(long)]
    repodata: Option<PathBuf>,
    /// Measure this binary instead of the one that cargo built
    #[arg(long, default_value = env!("CARGO_BIN_EXE_conda-exec"))]
    binary: PathBuf,
    /// All of them, if none is named
    groups: Vec<Group>,
    /// cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, PartialEq, ValueEnum)]
enum Group {
    Hits,
    Recipes,
    FirstRuns,
    Large,
    Solves,
    Listing,
}

pub struct Bench {
    pub root: PathBuf,
    binary: PathBuf,
    pub peers: Peers,
    pub channel: PathBuf,
}

pub fn main() {
    let words: Vec<_> = std::env::args_os().skip(1).collect();
    if words.first().is_some_and(|word| word == measure::MEMORY_MODE) {
        return measure::print_peak_bytes(&words[1..]);
    }
    let options = Options::parse();
    if !options.bench {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().to_owned();
    let peers = Peers::fetch();
    let given = options.channel.map(|channel| channel.canonicalize().unwrap());
    let channel =
        given.unwrap_or_else(|| inputs::make_channel(&root.join("channel"), &peers, &["ruff", "black"]));
    fs::create_dir(root.join("home")).unwrap();
    fs::write(root.join("home/.condarc"), TYPICAL_CONDARC.replace("@CHANNEL@", channel.to_str().unwrap()))
        .unwrap();
    // A copy, so that a rebuild cannot change it halfway.
    fs::copy(&options.binary, root.join("conda-exec")).unwrap();

    let bench = Bench { binary: root.join("conda-exec"), root, peers, channel };
    let wanted = |group| options.groups.is_empty() || options.groups.contains(&group);
    if wanted(Group::Hits) {
        hits::all(&bench);
    }
    if wanted(Group::Recipes) {
        hits::recipe_hits(&bench);
    }
    if wanted(Group::FirstRuns) {
        first_runs::small(&bench);
    }
    if wanted(Group::Large) {
        let make = || inputs::make_channel(&bench.root.join("large-channel"), &bench.peers, &["jupyterlab"]);
        first_runs::large(&bench, &options.large_channel.unwrap_or_else(make));
    }
    if wanted(Group::Solves) {
        let index =
            options.repodata.map_or_else(inputs::synthetic_index, |folder| inputs::read_index(&folder));
        first_runs::solves(&bench, &index);
    }
    if wanted(Group::Listing) {
        hits::listing(&bench);
    }
}

impl Bench {
    pub fn program(&self, program: impl AsRef<OsStr>, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).current_dir(&self.root).env_clear();
        command.env("HOME", self.root.join("home")).env("PATH", "/usr/bin:/bin").env("LANG", "C");
        command
    }

    pub fn ours(&self, home: &str, line: &str) -> Command {
        let mut command = self.program(&self.binary, line);
        command
            .env("CONDA_EXEC_HOME", self.root.join(home))
            .env("CONDA_EXEC_SYSTEM_CONFIG", self.root.join("etc"));
        command
    }

    pub fn prefix(&self, home: &str, request: &str) -> String {
        output(&mut self.ours(home, &format!("--prepare {request}")))
    }

    /// py-rattler adds no pip, so neither do we.
    pub fn on_channel(&self, home: &str, channel: &str, line: &str) -> Command {
        let mut command = self.ours(home, &format!("-q -O -c {channel} {line}"));
        command.env("CONDA_ADD_PIP_AS_PYTHON_DEPENDENCY", "false");
        command
    }

    pub fn cold(&self, channel: &str, line: &str) -> Contender {
        Contender::new("conda-exec", self.on_channel("cold", channel, line)).without(self.root.join("cold"))
    }

    pub fn uvx(&self, cache: &str, index: &str, line: &str) -> Command {
        let mut command =
            self.program(self.peers.program("uvx"), &format!("--quiet --default-index {index} {line}"));
        let python = self.peers.program("python").canonicalize().unwrap();
        command.env("UV_CACHE_DIR", self.root.join(cache)).env("UV_PYTHON", python);
        command
    }

    pub fn cold_uvx(&self, index: &str, line: &str) -> Contender {
        Contender::new("uvx", self.uvx("uv-cold", index, line)).without(self.root.join("uv-cold"))
    }

    pub fn py_rattler(&self, channel: &str, line: &str) -> Contender {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/bench/peer.py");
        let mut command = self.program(self.peers.program("python"), "");
        command.args([script, "rattler", channel]).args(line.split(' '));
        Contender {
            times_itself: true,
            ..Contender::new("py-rattler", command).without(self.root.join("rattler"))
        }
    }
}
