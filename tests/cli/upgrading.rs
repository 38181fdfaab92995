//! `--outdated` and `--upgrade`

use insta::assert_snapshot;
use serde_json::json;

use crate::channel::{Package, tool};
use crate::installed::call;
use crate::server::Server;
use crate::world::World;

fn world() -> World {
    let mut world =
        World::new([tool("a", "1.0").depends(&["lib"]), tool("b", "1"), Package::new("lib", "1")]);
    let bin = world.path("bin");
    world.set("CONDA_EXEC_BIN_DIR", bin);
    world
}

fn release(world: &World) {
    for newer in [tool("a", "1.1").depends(&["lib"]), tool("a", "2"), Package::new("lib", "2")] {
        world.channel.add(newer);
    }
}

#[test]
fn cached_tools_move_as_far_as_their_specs_allow() {
    let mut world = world();
    let server = Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url).set("CONDA_LOCAL_REPODATA_TTL", "100000");
    world.ok("a@1");
    world.ok("b");
    release(&world);
    let stored = world.entries("pkgs-v1");
    assert_snapshot!(world.run("--outdated"), @r"
    exit: 0
    --- stdout
    TOOL  IN USE  NEWEST  BEYOND SPEC  STATUS  ASKED FOR
    a  1.0  1.1  2  outdated  a=1
    b  1  1  -  current  b
    ");
    world.run("--upgrade --dry-run").says("a 1.0 -> 1.1");
    assert_eq!((world.run("a@1").hit(), world.entries("pkgs-v1")), ("a 1.0".into(), stored));
    assert_snapshot!(world.run("-q --upgrade b"), @"exit: 0");
    assert_snapshot!(world.run("--upgrade"), @r"
    exit: 0
    --- stderr
    conda-exec: installed a 1.1 (2 packages, [TIME])
    conda-exec: a 1.0 -> 1.1
        lib 1 -> 2
    ");
    assert_eq!(world.run("a@1").hit(), "a 1.1");
    world.run("--upgrade a").says("nothing to upgrade");
    world.run("--upgrade none").fails(1, "neither cached nor installed");
}

#[test]
fn each_environment_is_checked_with_its_own_channels_and_extras() {
    let mut world = world();
    let vendor = world.other_channel("vendor", [tool("c", "1")]);
    world.condarc("channels: [team]\nmirrored_channels:\n  team: ['@ROOT@/gone', '@ROOT@/channel']");
    for line in
        ["-c ./vendor -w b c", "./vendor::c>=1", "--lock --lock-file l.lock b", "--no-channel-priority b"]
    {
        world.ok(line);
    }
    vendor.add(tool("c", "2"));
    assert_eq!(world.column("--outdated --json", "newest"), ["2", "2"]);
    world.run("--upgrade").says("leaving out 2 environments").success();
    assert_eq!(world.run("-c ./vendor -w b c").hit(), "c 2");
}

#[test]
fn installed_commands_are_upgraded_with_their_flags() {
    let world = world();
    world.ok("--install --no-channel-priority a");
    world.ok("--install b");
    release(&world);
    let rows = world.json("--outdated --json a");
    let key = &world.json("--list --json a")[0]["key"];
    assert_eq!(
        rows,
        json!([{"tool": "a", "current": "1.0", "newest": "2", "latest": "2", "outdated": true, "specs": ["a"], "key": key}])
    );
    assert!(world.read(crate::installed::LIST).contains("CONDA_CHANNEL_PRIORITY"));
    world.ok("--upgrade a");
    assert_eq!(call(&world, "", "a").hit(), "a 2");
    std::fs::remove_dir_all(world.path("cache")).unwrap();
    assert_eq!(world.column("--outdated --json", "current"), ["2", "1"]);
}

#[test]
fn a_package_called_script_is_a_tool_and_a_script_is_none() {
    let world = crate::scripts::world();
    world.write("a.py", crate::scripts::script("tool.conda.dependencies = ['lib']"));
    world.ok("a.py");
    assert_eq!(world.ok("--internal-complete-tools"), "");
    world.run("--upgrade script").fails(1, "neither cached nor installed");

    world.channel.add(tool("script", "1"));
    assert_eq!([world.ok("script"), world.ok("--internal-complete-tools")], ["script 1", "script"]);
    world.channel.add(tool("script", "2"));
    assert_eq!(world.run("--outdated").hit().lines().count(), 2);
    assert_eq!(world.column("--outdated --json script", "newest"), ["2"]);
    world.run("--upgrade").says("script 1 -> 2").success();
    assert_eq!(world.run("script").hit(), "script 2");

    let listed = world.json("--list --json script");
    let own = listed.as_array().unwrap().iter().find(|entry| entry["specs"] == json!(["script"])).unwrap();
    assert_eq!(own["version"], "2");
    world.ok(&format!("--clean --all -y {}", own["key"].as_str().unwrap()));
    assert_eq!(world.ok("--internal-complete-tools"), "");
    world.run("a.py").hit();
}

#[test]
fn one_failure_stops_no_other_tool_and_breaks_none() {
    let world = world();
    world.ok("a");
    world.ok("b");
    world.channel.add(tool("a", "3").post_link("exit 1"));
    world.channel.add(tool("b", "2"));
    world.run("--upgrade").fails(1, "b 1 -> 2");
    assert_eq!([world.run("a").hit(), world.run("b").hit()], ["a 1.0", "b 2"]);
}

#[test]
fn in_a_project_both_work_on_the_lock() {
    let world = world();
    world.ok("--add a@1 b");
    world.ok("--from b --with lib b");
    release(&world);
    world.channel.add(tool("b", "2"));
    let before = world.read("conda-exec.lock");
    assert_eq!(world.column("--outdated --json", "current"), ["1.0", "1"]);
    assert_eq!(world.column("--outdated a --json", "newest"), ["1.1"]);
    world.run("--upgrade --dry-run").says("b 1 -> 2");
    assert_eq!(world.read("conda-exec.lock"), before);

    world.run("--upgrade a").says("a 1.0 -> 1.1").says("lib 1 -> 2").success();
    assert_eq!([world.ok("--locked a"), world.ok("--locked b")], ["a 1.1", "b 1"]);
    world.ok("--upgrade");
    assert_eq!([world.ok("--locked b"), world.ok("--from b --with lib b")], ["b 2", "b 1"]);
    world.ok("--upgrade --no-project");
    assert_eq!(world.ok("--from b --with lib b"), "b 2");

    world.write("conda-exec.toml", "channels = ['./evil']\ntools.a = '*'");
    world.run("--upgrade").fails(1, "beyond your channels");
    world.run("--outdated").says("beyond your channels");
}
