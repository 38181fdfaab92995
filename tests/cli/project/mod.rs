//! A project's tools.

mod colleagues;
mod editing;
mod files;
mod locking;
#[cfg(target_os = "linux")]
mod machines;
mod mending;
mod merging;
mod team;
mod together;
mod trust;

use std::fs;

use insta::assert_snapshot;

use crate::channel::{Package, native_subdir, tool};
use crate::world::{Outcome, World};

const FILE: &str = "conda-exec.toml";
const LOCK: &str = "conda-exec.lock";

/// `a` 1.0, 1.1 and 2.0, `b` 1 and the project file `text`.
fn world(text: &str) -> World {
    let world = World::new([tool("a", "1.0"), tool("a", "1.1"), tool("a", "2.0"), tool("b", "1")]);
    world.write(FILE, text);
    world
}

#[must_use]
pub fn run_in(world: &World, folder: &str, line: &str) -> Outcome {
    fs::create_dir_all(world.path(folder)).unwrap();
    world.finish(world.command(line).current_dir(world.path(folder)).spawn().unwrap())
}

#[test]
fn a_plain_call_anywhere_below_runs_the_listed_version() {
    let world = world("[tools]\na = '1.*'\n");
    assert_eq!(world.ok("a x"), "a 1.1 x");
    assert_eq!(run_in(&world, "src/deep", "a").hit(), "a 1.1");
    assert_eq!(world.run("-q A").hit(), "a 1.1");
    assert_eq!(world.run("a@1").hit(), "a 1.1", "the same request has the same environment");
    assert_eq!(world.ok("b"), "b 1");
}

#[test]
fn a_call_that_chooses_for_itself_does_not_read_the_project() {
    let world = world("broken");
    for line in
        ["a@2", "a>=1", "a@latest", "--from a a", "-w b a", "a --with b", "-c ./channel a", "--no-project a"]
    {
        assert_eq!(world.ok(line), "a 2.0", "{line}");
    }
    assert_eq!(world.ok("--lock --lock-file a.lock a"), "a 2.0");
}

#[test]
fn the_nearest_file_with_our_table_is_the_project() {
    let world = world("tools.a = '1.0'\n");
    world.write("pyproject.toml", "[tool.conda-exec.tools]\na = '2'\n");
    world.write("inner/pyproject.toml", "[project]\nname = 'x'\n[tool.conda-exec.tools]\na = '1.1'\n");
    world.write("other/conda-exec.toml", "");
    assert_eq!(world.ok("a"), "a 1.0");
    assert_eq!(run_in(&world, "inner/src", "a").success(), "a 1.1");
    assert_eq!(run_in(&world, "other", "a").success(), "a 2.0");

    let huge = "# filler\n".repeat(200_000);
    for not_ours in ["[project]\ndependencies = ['conda-exec']", "not = = toml 'conda-exec'", &huge] {
        world.write("inner/pyproject.toml", not_ours);
        assert_eq!(run_in(&world, "inner", "a").hit(), "a 1.0");
    }
    world.write("inner/pyproject.toml", huge + "[tool.conda-exec]\n");
    run_in(&world, "inner", "a").fails(1, "pyproject.toml is larger than the limit of 1 MB");
}

#[test]
fn an_entry_can_add_packages_and_name_its_package() {
    let world =
        world("[tools]\nrg = { from = 'ripgrep', version = '<2' }\nboth = { with = ['b'] }\nripgrep = '2'\n");
    for version in ["1", "2"] {
        world.channel.add(Package::new("ripgrep", version).command("rg", &format!("echo rg {version}")));
    }
    world.channel.add(Package::new("both", "1").command("both", "b from both"));
    assert_eq!([world.ok("rg"), world.ok("both"), world.ok("ripgrep")], ["rg 1", "b 1 from both", "rg 2"]);
}

#[test]
fn a_tool_may_be_limited_to_some_platforms() {
    let own = native_subdir();
    let world =
        world(&format!("[tools]\na = {{ platforms = ['{own}'] }}\nb = {{ platforms = ['linux-s390x'] }}\n"));
    assert_eq!(world.ok("a"), "a 2.0");
    world.run("b").fails(1, "conda-exec.toml, line 3: b is only for linux-s390x").says("--no-project");
    assert_eq!(world.ok("--lock --prepare").lines().count(), 1);
    assert!(!world.read(LOCK).contains("# b ("));
}

#[test]
fn a_broken_file_is_an_error_with_its_line() {
    let world = world("");
    for (text, message) in [
        ("\n[tools\n", "line 2: bad TOML"),
        ("tools = 1", "line 1: tools has to be a table"),
        ("[tools]\na = 1.0", "line 2: a version has to be a string"),
        ("[tools]\nb = '1'\na = '>>1'", "line 3: bad package spec"),
        ("[tools]\na = './chan::b'", "line 2: `./chan::b` is not a version"),
        ("[tools]\n'../a' = '1'", "line 2: `../a` cannot name a command"),
        ("[tools]\na = '1'\nA = '2'", "line 3: A is listed twice"),
        ("[tools.a]\nwith = 'b'", "line 2: with has to be a list of strings"),
        ("\nplatforms = ['linux']", "line 2: unknown platform `linux`"),
        ("channels = [\"\\u001b[2J\"]", "line 1: `\\u{1b}[2J` has a control character"),
    ] {
        world.write(FILE, text);
        world.run("a").fails(1, &format!("conda-exec.toml, {message}"));
    }
    world.write(FILE, "#".repeat(1024 * 1024 + 1));
    world.run("a").fails(1, "conda-exec.toml is larger than the limit of 1 MB");
}

#[test]
fn an_unknown_key_gets_a_warning_with_the_nearest() {
    let world = world("chanels = []\n[tools]\na = { verison = '1' }\n");
    assert_snapshot!(world.run("-q a"), @r"
    exit: 0
    --- stdout
    a 2.0
    --- stderr
    conda-exec: warning: [ROOT]/conda-exec.toml, line 1: unknown key `chanels`; the nearest is `channels`
    conda-exec: warning: [ROOT]/conda-exec.toml, line 3: unknown key `verison`; the nearest is `version`
    ");
}

#[test]
fn files_give_the_same_however_they_were_saved() {
    let world = world("# café\n[tools]\na = '1'\nb = '*'\n");
    world.ok("--lock --prepare");
    world.channel.add(tool("a", "1.2"));
    let clean = [FILE, LOCK].map(|name| (name, world.read(name)));
    let encodings: [fn(&str) -> Vec<u8>; 3] = [
        |text| format!("\u{FEFF}{}", text.replace('\n', "\r\n")).into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for encode in encodings {
        clean.iter().for_each(|(name, text)| drop(world.write(name, encode(text))));
        assert_eq!([world.run("--locked a").hit(), world.run("--locked b").hit()], ["a 1.1", "b 1"]);
    }
}

#[test]
fn prepare_builds_every_tool_side_by_side() {
    let world = world("[tools]\nwaits = '*'\nsignals = '*'\n");
    let flag = world.path("flag").display().to_string().replace('\\', "/");
    world.channel.add(tool("waits", "1").post_link(&format!("while [ ! -e '{flag}' ]; do sleep 0.05; done")));
    world.channel.add(tool("signals", "1").post_link(&format!("echo > '{flag}'")));
    let prefixes = world.ok("--prepare");
    assert_eq!(prefixes, format!("{}\n{}", world.ok("--prepare waits"), world.ok("--prepare signals")));

    world.write(FILE, "[tools]\nnone = '*'\na = '*'\nb = '9'\n");
    let outcome = world.run("--prepare");
    outcome.says("2 of 3 tools could not be prepared").says("none");
    assert_eq!((outcome.output.status.code(), world.run("a").hit()), (Some(1), "a 2.0".into()));
}

#[test]
fn without_a_project_the_modes_say_how_to_start_one() {
    let world = World::new([]);
    for line in ["--lock", "--prepare", "--trust", "--remove a"] {
        world.run(line).fails(2, "conda-exec --add TOOL");
    }
}
