//! First runs and hits of conda-forge's own packages, beside pixi and micromamba.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::cases::{Bench, on_path, output};
use crate::measure::Contender;

/// Each one's name, and its channel in the mirror.
pub const SETTINGS: [(&str, &str); 2] = [("loopback", "full"), ("far", "sharded")];

#[derive(Clone, Copy)]
pub struct Tool {
    pub name: &'static str,
    specs: &'static str,
    line: &'static str,
    prints: &'static str,
    groups: &'static [&'static str],
    /// What has run before its first run.
    after: Option<&'static Tool>,
}

const fn tool(name: &'static str, specs: &'static str, line: &'static str, prints: &'static str) -> Tool {
    Tool { name, specs, line, prints, groups: &["first-runs"], after: None }
}

const BOTH: &[&str] = &["first-runs", "hits"];
const LAB: Tool = tool("jupyterlab", "jupyterlab", "jupyter-lab --version", "4.");
/// A line is split at spaces, so this has a tab.
const IMPORTS: &str = "python -c import\tpandas,scipy,matplotlib;print(pandas.Series([1,2]).sum()*1111)";

pub const TOOLS: [Tool; 10] = [
    tool("shellcheck", "shellcheck", "shellcheck --version", "ShellCheck - "),
    Tool { groups: BOTH, ..tool("ruff", "ruff", "ruff --version", "ruff ") },
    tool("pandoc", "pandoc", "pandoc --version", "User data directory"),
    LAB,
    tool("pandas", "pandas scipy matplotlib", IMPORTS, "3333"),
    Tool { groups: BOTH, ..tool("r-base", "r-base", "Rscript --version", "Rscript (R) version") },
    Tool { groups: BOTH, ..tool("graphviz", "graphviz", "dot -V", "dot - graphviz version") },
    Tool { groups: &["hits"], ..tool("openjdk", "openjdk", "java -version", "openjdk version") },
    Tool { after: Some(&LAB), ..tool("second", "jupyterlab jq", "jq --version", "jq-") },
    Tool { name: "second-lab", specs: "jupyterlab jq", after: Some(&LAB), ..LAB },
];

/// Downloaded once, and kept in cargo's target folder.
pub fn mirror() -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("mirror");
    if !folder.join("complete").exists() {
        let mut script = Command::new("python3");
        script.args([concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/mirror.py"), "--whole-index"]);
        output(script.arg(&folder).arg("pixi").args(TOOLS.map(|tool| tool.specs)));
        fs::write(folder.join("complete"), "").unwrap();
    }
    folder
}

enum Runner {
    Ours(PathBuf),
    Pixi(PathBuf),
    Micromamba(PathBuf),
}

impl Runner {
    /// Runs the tool, with all caches and settings in `home`. A hit of micromamba's `creates` nothing.
    fn command(&self, bench: &Bench, home: &Path, channel: &str, tool: &Tool, creates: bool) -> Command {
        let (specs, name) = (tool.specs, tool.specs.replace(' ', "-"));
        let channel = format!("{}/{channel}/conda-forge", bench.url);
        let mut command = match self {
            Self::Ours(binary) if tool.line.starts_with(specs) => bench.program(binary, ""),
            Self::Ours(binary) => bench.program(binary, &format!("--from {}", specs.replace(' ', " -w "))),
            Self::Pixi(pixi) => {
                bench.program(pixi, &format!("exec -c {channel} -s {}", specs.replace(' ', " -s ")))
            }
            Self::Micromamba(micromamba) if creates => {
                let script =
                    format!(r#""$0" create -q -y --no-rc -n {name} {specs} && exec "$0" run -n {name} "$@""#);
                let mut shell = bench.program("/bin/sh", "-c");
                shell.arg(script).arg(micromamba);
                shell
            }
            Self::Micromamba(micromamba) => bench.program(micromamba, &format!("run -n {name}")),
        };
        command.args(tool.line.split(' ')).env("HOME", home).env("MAMBA_ROOT_PREFIX", home.join("mamba"));
        command.env("CONDA_CHANNELS", channel);
        // Otherwise pixi asks the user's keyring for the channel's credentials.
        command.env("DBUS_SESSION_BUS_ADDRESS", format!("unix:path={}/no-bus", home.display()));
        // pixi adds no pip to Python, so nobody does.
        command
            .envs(["CONDA", "MAMBA"].map(|kind| (format!("{kind}_ADD_PIP_AS_PYTHON_DEPENDENCY"), "false")));
        command
    }

    fn contender(&self, name: &str, tool: &Tool, command: Command) -> Contender {
        let is_reference = !matches!(self, Self::Ours(_));
        Contender { prints: tool.prints, is_reference, ..Contender::new(name, command) }
    }
}

fn runners(bench: &Bench) -> Vec<(&str, Runner)> {
    let ours = bench.binaries.iter().map(|(name, binary)| (name.as_str(), Runner::Ours(binary.clone())));
    let mut all: Vec<_> = ours.collect();
    let micromamba = || on_path("micromamba").expect("the benchmark needs micromamba");
    if bench.wants_peer("pixi") {
        let mut install = bench.program(micromamba(), "create -y --no-rc -r ./peers -n pixi pixi -c");
        output(install.arg(format!("file://{}/small/conda-forge", bench.mirror.display())));
        all.push(("pixi", Runner::Pixi(bench.root.join("peers/envs/pixi/bin/pixi"))));
    }
    all.extend(bench.wants_peer("micromamba").then(|| ("micromamba", Runner::Micromamba(micromamba()))));
    all
}

pub fn all(bench: &Bench) {
    let runners = runners(bench);
    let in_group = |group| TOOLS.iter().filter(move |tool| tool.groups.contains(&group));
    for tool in in_group("hits").filter(|tool| bench.wants(&["hits", tool.name])) {
        hit(bench, &runners, tool);
    }
    for tool in in_group("first-runs") {
        for setting in SETTINGS.into_iter().filter(|(name, _)| bench.wants(&["first-runs", tool.name, name]))
        {
            first_run(bench, &runners, tool, setting);
        }
    }
}

fn first_run(bench: &Bench, runners: &[(&str, Runner)], tool: &Tool, (setting, channel): (&str, &str)) {
    let home = bench.root.join("fresh");
    let contenders = runners.iter().map(|(name, runner)| Contender {
        fresh_home: Some(home.clone()),
        before: tool.after.map(|earlier| runner.command(bench, &home, channel, earlier, true)),
        ..runner.contender(name, tool, runner.command(bench, &home, channel, tool, true))
    });
    bench.compare(&format!("First run: {}, {setting}", tool.name), 5, contenders.collect());
}

fn hit(bench: &Bench, runners: &[(&str, Runner)], tool: &Tool) {
    let homes = tempfile::tempdir_in(&bench.root).unwrap();
    let mut contenders = Vec::new();
    for (number, (name, runner)) in runners.iter().enumerate() {
        let home = homes.path().join(number.to_string());
        fs::create_dir(&home).unwrap();
        output(&mut runner.command(bench, &home, "full", tool, true));
        contenders.push(runner.contender(name, tool, runner.command(bench, &home, "full", tool, false)));
    }
    // The very files that our first build runs.
    let prefix = fs::read_dir(homes.path().join("0/.conda/exec/envs")).unwrap().next().unwrap().unwrap();
    let (program, arguments) = tool.line.split_once(' ').unwrap();
    let direct = bench.program(prefix.path().join("bin").join(program), arguments);
    contenders.insert(0, Contender { prints: tool.prints, ..Contender::new("directly", direct) });
    bench.compare(&format!("Hit: {}", tool.line), 1000, contenders);
}
