//! What is compared with what.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use clap::{Parser, ValueEnum};

use crate::channel::{Channel, Package};
use crate::inputs::{self, output};
use crate::measure::{self, Contender, compare};
use crate::projects;
use crate::server::{Reply, Server};

const HIT_ROUNDS: usize = 2000;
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
    Solves,
    Listing,
}

struct Bench {
    root: PathBuf,
    binary: PathBuf,
    peers: PathBuf,
    channel: PathBuf,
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
    let peers = inputs::install_peers(&Path::new(env!("CARGO_TARGET_TMPDIR")).join("peers"));
    inputs::download_wheels(&peers, &root.join("wheels"), &["ruff"]);
    let given = options.channel.map(|channel| channel.canonicalize().unwrap());
    let channel =
        given.unwrap_or_else(|| inputs::make_channel(&root.join("channel"), &peers, &root.join("wheels")));
    fs::create_dir(root.join("home")).unwrap();
    fs::write(root.join("home/.condarc"), TYPICAL_CONDARC.replace("@CHANNEL@", channel.to_str().unwrap()))
        .unwrap();
    // A copy, so that a rebuild cannot change it halfway.
    fs::copy(&options.binary, root.join("conda-exec")).unwrap();

    let bench = Bench { binary: root.join("conda-exec"), root, peers, channel };
    let wanted = |group| options.groups.is_empty() || options.groups.contains(&group);
    if wanted(Group::Hits) {
        bench.hits();
        bench.project_hits();
        bench.script_hits();
    }
    if wanted(Group::Recipes) {
        bench.recipe_hits();
    }
    if wanted(Group::FirstRuns) {
        bench.first_runs();
    }
    if wanted(Group::Solves) {
        bench.solves(
            &options.repodata.map_or_else(inputs::synthetic_index, |folder| inputs::read_index(&folder)),
        );
    }
    if wanted(Group::Listing) {
        bench.listing();
    }
}

impl Bench {
    fn program(&self, program: impl AsRef<OsStr>, line: &str) -> Command {
        let mut command = Command::new(program);
        command.args(line.split_whitespace()).current_dir(&self.root).env_clear();
        command.env("HOME", self.root.join("home")).env("PATH", "/usr/bin:/bin").env("LANG", "C");
        command
    }

    fn ours(&self, home: &str, line: &str) -> Command {
        let mut command = self.program(&self.binary, line);
        command
            .env("CONDA_EXEC_HOME", self.root.join(home))
            .env("CONDA_EXEC_SYSTEM_CONFIG", self.root.join("etc"));
        command
    }

    fn prefix(&self, home: &str, request: &str) -> String {
        output(&mut self.ours(home, &format!("--prepare {request}")))
    }

    fn uvx(&self, cache: &str) -> Command {
        let mut command =
            self.program(self.peers.join("uvx"), "--quiet --no-index --find-links wheels ruff --version");
        command
            .env("UV_CACHE_DIR", self.root.join(cache))
            .env("UV_PYTHON", self.peers.join("python").canonicalize().unwrap());
        command
    }

    fn py_rattler(&self, line: &str) -> Contender {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/bench/peer.py");
        let mut command = self.program(self.peers.join("python"), "");
        command.args([script, "rattler"]).args(line.split(' '));
        Contender {
            times_itself: true,
            ..Contender::new("py-rattler", command).without(self.root.join("rattler"))
        }
    }

    /// Ours from an empty cache, on `channel` alone. py-rattler adds no pip, so neither do we.
    fn cold(&self, name: &str, channel: &str, line: &str) -> Contender {
        let mut command = self.ours("cold", &format!("-q -O -c {channel} {line}"));
        command.env("CONDA_ADD_PIP_AS_PYTHON_DEPENDENCY", "false");
        Contender::new(name, command).without(self.root.join("cold"))
    }

    /// Fills a home with `count` copies of an environment's metadata.
    fn crowd(&self, home: &str, tool: &str, count: usize) {
        let original = Path::new(&self.prefix(home, tool)).join("conda-meta");
        for number in 1..count {
            let key = format!("other--{number:016x}");
            let copy = self.root.join(home).join("envs").join(&key).join("conda-meta");
            fs::create_dir_all(&copy).unwrap();
            for file in fs::read_dir(&original).unwrap().flatten() {
                fs::hard_link(file.path(), copy.join(file.file_name())).unwrap();
            }
            fs::write(self.root.join(home).join("locks-v1").join(key + ".use"), "").unwrap();
        }
    }

    fn hits(&self) {
        let noop = self.prefix("warm", "noop") + "/bin/noop";
        self.crowd("crowded", "noop", 5000);
        let hook = Package::new("hook", "1")
            .file("etc/conda/activate.d/a.sh", "export SOME_HOME=$CONDA_PREFIX/lib\n");
        Channel::create(self.root.join("hooks")).add(hook);
        compare(
            "Hit on noop",
            HIT_ROUNDS,
            vec![
                Contender::new("/usr/bin/env noop", self.program("/usr/bin/env", &noop)),
                Contender::new("noop", self.program(&noop, "")),
                Contender::new("conda-exec noop", self.ours("warm", "noop")),
                Contender::new("conda-exec noop, among 5,000", self.ours("crowded", "noop")),
                Contender::new("conda-exec -q noop", self.ours("warm", "-q noop")),
            ],
        );

        let mut shell = self.program("/bin/bash", "-c");
        shell.arg(":");
        compare(
            "Hit with an activate.d script",
            HIT_ROUNDS,
            vec![
                Contender::new(
                    "conda-exec, the script skipped",
                    self.ours("warm", "-q --no-activate -c ./hooks -w hook noop"),
                ),
                Contender::new("conda-exec", self.ours("warm", "-q -c ./hooks -w hook noop")),
                Contender::new("bash -c :", shell),
            ],
        );

        compare(
            "Hit on ruff --version",
            HIT_ROUNDS / 4,
            vec![
                Contender::new("ruff", self.program(self.prefix("warm", "ruff") + "/bin/ruff", "--version")),
                Contender::new("conda-exec ruff", self.ours("warm", "ruff --version")),
                Contender::new("uvx ruff", self.uvx("uv-warm")),
            ],
        );
    }

    fn project_hits(&self) {
        let channel = Channel::create(self.root.join("team"));
        let noop = fs::read(self.prefix("warm", "noop") + "/bin/noop").unwrap();
        projects::write(&self.root.join("project"), &channel, &noop);
        let in_folder = |folder: &str, mut command: Command| {
            fs::create_dir_all(self.root.join(folder)).unwrap();
            command.current_dir(self.root.join(folder)).env("CONDA_CHANNELS", channel.path());
            command.env("CONDA_EXEC_BIN_DIR", self.root.join("bin"));
            command
        };
        let ours = |folder: &str, line: &str| in_folder(folder, self.ours("home/.conda/exec", line));
        output(&mut ours("project", "-q --lock"));
        output(&mut ours("/", "-q --install noop"));
        let mut installed = in_folder("/", self.program(self.root.join("bin/noop"), ""));
        installed.env("CONDA_EXEC_SYSTEM_CONFIG", self.root.join("etc"));
        compare(
            "Hit through a project or an installed command",
            HIT_ROUNDS,
            vec![
                Contender::new("conda-exec noop, in /", ours("/", "noop")),
                Contender::new("eight folders deep, no project", ours("a/b/c/d/e/f", "noop")),
                Contender::new("in a project with a lock", ours("project/src", "noop")),
                Contender::new("noop, installed", installed),
            ],
        );
    }

    /// A hit starts no builder, so one that hands over a finished package serves.
    fn recipe_hits(&self) {
        let noop = fs::read(self.prefix("warm", "noop") + "/bin/noop").unwrap();
        let channel = Channel::create(self.root.join("builder"));
        let built = channel.add(Package::new("built", "1").noarch().executable("bin/built", noop));
        let script = format!("mkdir \"$5/noarch\"; cp '{}' \"$5/noarch\"", built.display());
        channel.add(Package::new("rattler-build", "1").command("rattler-build", &script));
        let write = |path: String, text: String| {
            fs::create_dir_all(self.root.join(&path).parent().unwrap()).unwrap();
            fs::write(self.root.join(path), text).unwrap();
        };
        let recipe =
            "context: {name: built}\npackage:\n  name: ${{ name }}\n  version: 1\nsource: {path: .}\n";
        let mut contenders = vec![Contender::new("conda-exec noop", self.ours("warm", "-q noop"))];
        for count in [10, 1000, 10_000] {
            write(format!("{count}/recipe.yaml"), recipe.into());
            write(format!("{count}/.git/HEAD"), String::new());
            write(format!("{count}/.gitignore"), (0..50).map(|n| format!("*.x{n}\nout{n}/\n")).collect());
            for file in 0..count {
                write(format!("{count}/part{}/{file}.c", file / 20), format!("int a{file};\n").repeat(1000));
            }
            let line = format!("-q -c ./builder ./{count}");
            self.prefix("warm", &line);
            contenders.push(Contender::new(&format!("{count} source files"), self.ours("warm", &line)));
        }
        compare("Hit on a recipe", HIT_ROUNDS / 10, contenders);
    }

    /// `python` is noop here, since a real one's own spread would hide the difference.
    fn script_hits(&self) {
        let noop = fs::read(self.prefix("warm", "noop") + "/bin/noop").unwrap();
        let stand_ins = Channel::create(self.root.join("stand-ins"));
        let libraries: Vec<_> = (0..50).map(|number| format!("lib{number}")).collect();
        libraries.iter().for_each(|name| drop(stand_ins.add(Package::new(name, "1").file(name, ""))));
        stand_ins
            .add(Package::new("python", "3.12").with("depends", libraries).executable("bin/python", noop));
        let script = "# /// script\n# requires-python = '>=3.10'\n# [tool.conda]\n# channels = ['./stand-ins']\n# dependencies = ['lib1>=1', 'lib2']\n# ///\n";
        for name in ["plain.py", "locked.py"] {
            fs::write(self.root.join(name), script.to_owned() + &"print('a line of the body')\n".repeat(200))
                .unwrap();
        }
        output(&mut self.ours("warm", "--lock locked.py"));
        self.prefix("warm", "plain.py");
        compare(
            "Hit on a script with 51 packages",
            HIT_ROUNDS,
            vec![
                Contender::new("conda-exec noop", self.ours("warm", "noop")),
                Contender::new("conda-exec plain.py", self.ours("warm", "plain.py")),
                Contender::new("conda-exec locked.py", self.ours("warm", "locked.py")),
            ],
        );
    }

    fn first_runs(&self) {
        let url = Server::serve(&self.channel).url;
        compare(
            "First run of ruff",
            31,
            vec![
                self.py_rattler(&format!("ruff run {url}")),
                self.cold("conda-exec", &url, "ruff --version"),
                Contender::new("uvx, from a local wheel", self.uvx("uv-cold"))
                    .without(self.root.join("uv-cold")),
            ],
        );
        compare(
            "First run of black",
            31,
            vec![
                self.py_rattler(&format!("black run {url}")),
                self.cold("conda-exec", &url, "black --version"),
            ],
        );

        let prepare = |home| self.ours(home, &format!("-q -O -c {url} --prepare black"));
        compare(
            "--prepare black",
            21,
            vec![
                Contender::new("from an empty cache", prepare("cold")).without(self.root.join("cold")),
                Contender::new("with its packages stored", prepare("stored"))
                    .without(self.root.join("stored/envs")),
            ],
        );
    }

    fn solves(&self, index: &inputs::Index) {
        let folder = self.root.join("index");
        let sharded = Server::serve(&folder);
        let plain = Server::with(&folder, |request| {
            if request.target.contains("shards") { Reply::Status(404) } else { Reply::File }
        });
        let given = index.values().map(Vec::len).sum();
        for (size, rounds) in [(given, 31), (150_000, 31), (1_500_000, 11)] {
            inputs::write_index(index, size, &folder);
            for (kind, server) in [("plain", &plain), ("sharded", &sharded)] {
                compare(
                    &format!("--dry-run jupyterlab, {size} records, {kind}"),
                    rounds,
                    vec![
                        self.py_rattler(&format!("jupyterlab solve {}", server.url)),
                        self.cold("conda-exec", &server.url, "--dry-run jupyterlab"),
                    ],
                );
            }
            fs::remove_dir_all(&folder).unwrap();
        }
    }

    fn listing(&self) {
        self.crowd("listed", "black", 1000);
        compare(
            "--list over 1,000 environments",
            11,
            vec![Contender::new("conda-exec --list", self.ours("listed", "--list"))],
        );
    }
}
