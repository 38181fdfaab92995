//! What users have stored has to open in every later release. These tests hold format 1 as
//! text: when one fails, add a migration instead of changing the text.

use crate::channel::{native_subdir, tool};
use crate::world::{World, slashed};

const STAMP: &str = r#"{"format":1,"prefix":"@PREFIX@","subdir":"@SUBDIR@","needs":[],"commands":{"rg":"bin/rg"},
"own_commands":["rg"],"hooks":[],"variables":{"FROM":"format 1"},"site_packages":null}"#;
const MANIFEST: &str = r#"{"version":"1","asked":["ruff"],"channels":["conda-forge"],"created":"2026-01-02T03:04:05Z",
"files":3,"size_bytes":7,"exclusive_bytes":7,"stored":["ruff-1-0-00000000000000000000000000000000"],
"pypi":[{"name":"a","version":"1","url":"https://h/a-1-py3-none-any.whl","sha256":null}]}"#;

#[test]
fn an_environment_of_format_1_is_a_hit_and_is_listed() {
    let mut world = World::new([]);
    let prefix = "cache/envs/ruff--78db255ff01eb584";
    let stamp = STAMP.replace("@PREFIX@", &slashed(world.path(prefix))).replace("@SUBDIR@", native_subdir());
    let stamp = if cfg!(windows) { stamp.replace("bin/rg", r"bin\\rg.bat") } else { stamp };
    world.write(&format!("{prefix}/conda-meta/conda-exec-stamp"), stamp);
    world.write(&format!("{prefix}/conda-meta/conda-exec-manifest"), MANIFEST);
    world.write_command(&format!("{prefix}/bin/rg"), "echo $FROM");
    assert_eq!(world.unset("CONDA_CHANNELS").run("--offline ruff").hit(), "format 1");
    assert_eq!(world.column("--list --json", "created"), ["2026-01-02T03:04:05Z"]);
}

#[test]
fn the_stores_names_and_the_keys_additions_do_not_change() {
    let mut world = World::new([tool("app", "1")]);
    let hash = crate::channel::sha256(&tool("app", "1").archive());
    world.condarc("pinned_packages: [x<2]\ndisallowed_packages: [y]\nadd_pip_as_python_dependency: no");
    world.other_channel("zeta", []);
    let prefix = world
        .set("CONDA_OVERRIDE_CUDA", "12")
        .prepare("-c ./zeta --strict-channel-priority --exclude-newer 7d app");
    let (channel, zeta) = (world.channel.url(), world.channel.url().replace("/channel", "/zeta"));
    let inputs = format!(
        "app||{channel}|{zeta}||order={zeta}|{channel}||priority=strict||pins=x[version='<2']||disallowed=y\
         ||add-pip=false||overrides=cuda=12||exclude-newer=7d"
    );
    assert!(prefix.ends_with(format!("app--{}", &crate::channel::sha256(inputs.as_bytes())[..16])));
    assert_eq!(world.entries("pkgs-v1"), [format!("app-1-0-{}", &hash[..32])]);
}

#[test]
fn scripts_and_locks_keep_their_keys() {
    let world = crate::scripts::world();
    let key = |inputs: String| format!("script--{}", &crate::channel::sha256(inputs.as_bytes())[..16]);
    world.write(
        "a.py",
        crate::scripts::script(
            "requires-python = '>=3.10'\ndependencies = ['b', 'a>1']\ntool.conda.dependencies = ['lib>1']",
        ),
    );
    assert_eq!(
        world.json("--dry-run --json a.py")["key"],
        key(format!("lib[version='>1']||a>1|b||{}||>=3.10", world.channel.url()))
    );
    world.write("b.py", crate::scripts::script(""));
    assert!(
        world
            .prepare("--lock b.py")
            .ends_with(key(format!("lock={}", world.read("b.py.conda-exec.lock").trim_end())))
    );
}
