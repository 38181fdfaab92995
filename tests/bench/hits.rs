//! What each way of finding an environment costs, shown on a program that does nothing.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::cases::{Bench, on_path, output};
use crate::channel::{Channel, Package, sha256};
use crate::measure::Contender;
use crate::projects;
use crate::server::{NOBODY, Server};

const HIT_ROUNDS: u16 = 2000;
const NOOP: &str = "/usr/bin/true";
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

type Case = fn(&Bench);

pub const CASES: [(&str, Case); 5] = [
    ("noop", plain),
    ("project", project_hits),
    ("script", script_hits),
    ("recipe", recipe_hits),
    ("listing", listing),
];

pub fn all(bench: &Bench) {
    let channel = Channel::create(bench.root.join("channel"));
    channel.add(Package::new("noop", "1").executable("bin/noop", fs::read(NOOP).unwrap()));
    fs::create_dir(bench.root.join("home")).unwrap();
    fs::write(bench.root.join("home/.condarc"), TYPICAL_CONDARC.replace("@CHANNEL@", channel.path()))
        .unwrap();
    CASES.iter().filter(|(name, _)| bench.wants(&["hits", name])).for_each(|(_, case)| case(bench));
}

/// DotSlash and mise, each starting the same `noop` from a cache of its own, if they are on PATH.
fn launchers(bench: &Bench, noop: &str) -> Vec<Contender> {
    let (bytes, served) = (fs::read(noop).unwrap(), Server::serve(Path::new(noop).parent().unwrap()).url);
    let artifact = json!({
        "size": bytes.len(), "hash": "sha256", "digest": sha256(&bytes), "path": "noop",
        "providers": [{"url": served + "/noop"}],
    });
    let platform = format!("{}-{}", std::env::consts::OS, std::env::consts::ARCH);
    let file = json!({"name": "noop", "platforms": {platform: artifact}});
    fs::write(bench.root.join("noop.dotslash"), format!("#!/usr/bin/env dotslash\n{file}")).unwrap();
    let peer = |name| on_path(name).filter(|_| bench.wants_peer(name));
    let dotslash = peer("dotslash").map(|dotslash| bench.program(dotslash, "./noop.dotslash"));
    let mut all = Vec::from_iter(dotslash.map(|command| Contender::new("dotslash", command)));

    all.extend(
        mise(bench, None, "--quiet exec conda:noop@1 -- noop").map(|mise| Contender::new("mise exec", mise)),
    );
    all
}

/// mise, or its `shim`, with the benchmark's channel. `None` if mise is not on PATH.
fn mise(bench: &Bench, shim: Option<&Path>, line: &str) -> Option<Command> {
    let mise = on_path("mise").filter(|_| bench.wants_peer("mise"))?;
    let mut command = bench.program(shim.unwrap_or(&mise), line);
    command
        .env("MISE_CONDA_CHANNEL", Server::serve(&bench.root.join("channel")).url)
        .env("MISE_EXPERIMENTAL", "1");
    // It has no business anywhere else.
    command.env("MISE_USE_VERSIONS_HOST", "0").env("HTTPS_PROXY", NOBODY);
    Some(command)
}

/// The shim for `noop`, called in a project of mise's that lists it.
fn mise_shim(bench: &Bench) -> Option<Contender> {
    let (folder, data) = (bench.root.join("mise-project"), bench.root.join("mise-data"));
    let in_project = |mut command: Command| {
        command.current_dir(&folder).env("MISE_DATA_DIR", &data).env("MISE_TRUSTED_CONFIG_PATHS", &folder);
        command
    };
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("mise.toml"), "[tools]\n\"conda:noop\" = \"1\"\n").unwrap();
    output(&mut in_project(mise(bench, None, "--quiet install")?));
    Some(Contender::new("noop, mise's shim", in_project(mise(bench, Some(&data.join("shims/noop")), "")?)))
}

fn plain(bench: &Bench) {
    let noop = bench.prefix("warm", "noop") + "/bin/noop";
    crowd(bench, "crowded", "noop", 5000);
    let flagged = format!("-O -c {} --from noop noop", bench.root.join("channel").display());
    let other_builds = bench.binaries.iter().enumerate().skip(1).map(|(number, (name, binary))| {
        Contender::new(name, bench.build(binary, &format!("warm{number}"), "noop"))
    });
    bench.compare(
        "Hit on noop",
        HIT_ROUNDS,
        [
            Contender::new("/usr/bin/env noop", bench.program("/usr/bin/env", &noop)),
            Contender::new("noop", bench.program(&noop, "")),
            Contender::new("conda-exec noop", bench.ours("warm", "noop")),
            Contender::new("conda-exec noop, among 5,000", bench.ours("crowded", "noop")),
            Contender::new("conda-exec -q noop", bench.ours("warm", "-q noop")),
            Contender::new("conda-exec with three flags", bench.ours("warm", &flagged)),
        ]
        .into_iter()
        .chain(other_builds)
        .chain(launchers(bench, &noop))
        .collect(),
    );
}

fn project_hits(bench: &Bench) {
    let channel = Channel::create(bench.root.join("team"));
    let noop = fs::read(NOOP).unwrap();
    projects::write(&bench.root.join("project"), &channel, &noop, 10);
    projects::write(&bench.root.join("large"), &channel, &noop, 200);
    channel.add(Package::new("unlisted", "1").executable("bin/unlisted", noop));
    let in_folder = |folder: &str, mut command: Command| {
        fs::create_dir_all(bench.root.join(folder)).unwrap();
        command.current_dir(bench.root.join(folder)).env("CONDA_CHANNELS", channel.path());
        command.env("CONDA_EXEC_BIN_DIR", bench.root.join("bin"));
        command
    };
    let ours = |folder: &str, line: &str| in_folder(folder, bench.ours("home/.conda/exec", line));
    output(&mut ours("project", "-q --lock"));
    output(&mut ours("large", "-q --lock"));
    output(&mut ours("/", "-q --install noop"));
    let launcher = in_folder("/", bench.program(output(&mut ours("project", "--which noop")).trim(), ""));
    let installed = in_folder("/", bench.program(bench.root.join("bin/noop"), ""));
    bench.compare(
        "Hit through a project or an installed command",
        HIT_ROUNDS,
        [
            Contender::new("conda-exec noop, in /", ours("/", "noop")),
            Contender::new("eight folders deep, no project", ours("a/b/c/d/e/f", "noop")),
            Contender::new("in a project with a lock", ours("project/src", "noop")),
            Contender::new("in a project of 200 tools", ours("large/src", "noop")),
            Contender::new("not listed in that project", ours("large/src", "unlisted")),
            Contender::new("noop, installed", installed),
            Contender::new("noop, a project's launcher", launcher),
        ]
        .into_iter()
        .chain(mise_shim(bench))
        .collect(),
    );
}

/// A hit starts no builder, so one that hands over a finished package serves.
fn recipe_hits(bench: &Bench) {
    let noop = fs::read(NOOP).unwrap();
    let channel = Channel::create(bench.root.join("builder"));
    let built = channel.add(Package::new("built", "1").noarch().executable("bin/built", noop));
    let script = format!("mkdir \"$5/noarch\"; cp '{}' \"$5/noarch\"", built.display());
    channel.add(Package::new("rattler-build", "1").command("rattler-build", &script));
    let write = |path: String, text: String| {
        fs::create_dir_all(bench.root.join(&path).parent().unwrap()).unwrap();
        fs::write(bench.root.join(path), text).unwrap();
    };
    let recipe = "context: {name: built}\npackage:\n  name: ${{ name }}\n  version: 1\nsource: {path: .}\n";
    let mut contenders = vec![Contender::new("conda-exec noop", bench.ours("warm", "-q noop"))];
    for count in [10, 1000, 10_000] {
        write(format!("{count}/recipe.yaml"), recipe.into());
        write(format!("{count}/.git/HEAD"), String::new());
        write(format!("{count}/.gitignore"), (0..50).map(|n| format!("*.x{n}\nout{n}/\n")).collect());
        for file in 0..count {
            write(format!("{count}/part{}/{file}.c", file / 20), format!("int a{file};\n").repeat(1000));
        }
        let line = format!("-q -c ./builder ./{count}");
        bench.prefix("warm", &line);
        contenders.push(Contender::new(&format!("{count} source files"), bench.ours("warm", &line)));
    }
    bench.compare("Hit on a recipe", HIT_ROUNDS / 10, contenders);
}

/// `python` is noop here, since a real one's own spread would hide the difference.
fn script_hits(bench: &Bench) {
    let noop = fs::read(NOOP).unwrap();
    let stand_ins = Channel::create(bench.root.join("stand-ins"));
    let libraries: Vec<_> = (0..50).map(|number| format!("lib{number}")).collect();
    libraries.iter().for_each(|name| drop(stand_ins.add(Package::new(name, "1").file(name, ""))));
    stand_ins.add(Package::new("python", "3.12").with("depends", libraries).executable("bin/python", noop));
    let script = "# /// script\n# requires-python = '>=3.10'\n# [tool.conda]\n# channels = ['./stand-ins']\n# dependencies = ['lib1>=1', 'lib2']\n# ///\n";
    for name in ["plain.py", "locked.py"] {
        fs::write(bench.root.join(name), script.to_owned() + &"print('a line of the body')\n".repeat(200))
            .unwrap();
    }
    output(&mut bench.ours("warm", "--lock locked.py"));
    bench.prefix("warm", "plain.py");
    bench.compare(
        "Hit on a script with 51 packages",
        HIT_ROUNDS,
        vec![
            Contender::new("conda-exec noop", bench.ours("warm", "noop")),
            Contender::new("conda-exec plain.py", bench.ours("warm", "plain.py")),
            Contender::new("conda-exec locked.py", bench.ours("warm", "locked.py")),
        ],
    );
}

/// Fills a home with `count` copies of an environment's metadata.
fn crowd(bench: &Bench, home: &str, tool: &str, count: usize) {
    let original = Path::new(&bench.prefix(home, tool)).join("conda-meta");
    for number in 1..count {
        let key = format!("other--{number:016x}");
        let copy = bench.root.join(home).join("envs").join(&key).join("conda-meta");
        fs::create_dir_all(&copy).unwrap();
        for file in fs::read_dir(&original).unwrap().flatten() {
            fs::hard_link(file.path(), copy.join(file.file_name())).unwrap();
        }
        fs::write(bench.root.join(home).join("locks-v1").join(key + ".use"), "").unwrap();
    }
}

fn listing(bench: &Bench) {
    crowd(bench, "listed", &format!("-O -c {}/full/conda-forge ruff", bench.url), 1000);
    bench.compare(
        "--list over 1,000 environments",
        11,
        vec![Contender::new("conda-exec --list", bench.ours("listed", "--list"))],
    );
}
