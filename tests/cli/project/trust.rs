//! Opening a cloned repository runs none of its author's code.

use std::fs;

use insta::assert_snapshot;

use super::{FILE, LOCK, run_in, world};
use crate::channel::{Package, native_subdir, tool};
use crate::server::Server;

const REFUSAL: &str = "takes packages from beyond your channels";

#[test]
fn other_sources_need_consent_once_and_again_when_they_change() {
    let world = world("channels = ['./vendor', './channel']\n[tools]\na = '*'\nb.from = './more::b'\n");
    world.other_channel("vendor", [tool("a", "7")]);
    world.other_channel("more", [tool("b", "7")]);
    assert_snapshot!(world.run("a"), @r"
    exit: 1
    --- stderr
    conda-exec: [ROOT]/conda-exec.toml or its lock takes packages from beyond your channels:
        the channel file://[ROOT]/more
        the channel file://[ROOT]/vendor
      hint: to let them run code as you, run `conda-exec --trust` there; in CI, set CONDA_EXEC_TRUST=1
    ");
    assert!(run_in(&world, "src", "--trust").success().contains("/vendor\n"));
    assert_eq!(world.ok("a"), "a 7");
    fs::remove_dir_all(world.path("cache")).unwrap();
    assert_eq!(world.ok("b"), "b 7");

    world.write(FILE, "[tools]\na = { version = '7', channels = ['./vendor'] }\nb.channels = ['./new']\n");
    assert_eq!(world.ok("a"), "a 7");
    assert!(!world.run("b").fails(1, "/new\n").stderr().contains("vendor"));
    world.write("copy/conda-exec.toml", "channels = ['../vendor']\ntools.a = '*'");
    run_in(&world, "copy", "a").fails(1, REFUSAL);
}

#[test]
fn nothing_is_asked_of_a_source_before_consent() {
    let world = world("");
    let server = Server::serve(&world.channel.0);
    let (url, own) = (&server.url, native_subdir());
    let local = format!("'./channel/{own}/b-1-0.conda'");
    for entry in [
        format!("channels = ['{url}']"),
        format!("from = '{url}::a'"),
        format!("from = \"a[channel='{url}']\""),
        format!("with = ['{url}/{own}/b-1-0.conda']"),
        format!("with = [\"b[url='{url}/{own}/b-1-0.conda']\"]"),
        format!("with = [{local}]"),
    ] {
        world.write(FILE, format!("[tools.a]\n{entry}\n"));
        for line in ["a", "--dry-run a", "--no-cache a", "--lock a", "--lock", "--prepare", "--add b"] {
            world.run(line).fails(1, REFUSAL);
        }
    }
    assert!(server.take().is_empty() && world.entries("envs").is_empty());
}

#[test]
fn the_variable_stands_for_consent_and_leaves_none_behind() {
    let mut world = world("channels = ['./vendor']\ntools.a = '*'\n");
    world.other_channel("vendor", [tool("a", "7")]);
    assert_eq!(world.set("CONDA_EXEC_TRUST", "1").ok("--lock a"), "a 7");
    world.set("CONDA_EXEC_TRUST", "0").run("a").fails(1, REFUSAL);
    world.unset("CONDA_EXEC_TRUST").run("a").fails(1, REFUSAL);
}

#[test]
fn a_lock_cannot_bring_what_the_file_could_not() {
    let world = world("tools.a = '*'\n");
    world.ok("--lock");
    world.other_channel("evil", [tool("a", "2.0")]);
    let (good, own) = (world.read(LOCK), native_subdir());
    for evil in ["./evil/", "./channel/../evil/", &format!("./channel/{own}/..%2F..%2Fevil%2F")] {
        world.write(LOCK, good.replace("./channel/", evil));
        world.run("a").fails(1, REFUSAL).says("evil");
    }
    world.write(LOCK, good.replace("./channel/", "./evil/"));
    world.ok("--add b");
    world.run("a").fails(1, REFUSAL);
    world.ok("--trust");
    assert_eq!(world.ok("--locked a"), "a 2.0");

    let hidden = good.replace("./channel/", "./hidden/").replace("\n- conda:", "\n- 'conda':");
    world.write(LOCK, hidden);
    world.run("--locked a").fails(1, "not laid out as we write it");
    world.write(LOCK, good + "- pypi: https://127.0.0.1:1/x-1-py3-none-any.whl\n  name: x\n");
    world.run("a").fails(1, "Python packages from https://127.0.0.1:1");
}

#[test]
fn the_command_is_the_word_that_was_typed() {
    let world = world("tools.a = { from = 'shell' }\n");
    world.channel.add(Package::new("shell", "1").command("shell", "echo ran"));
    world.run("a").fails(1, "package shell has no command `a`");

    world.write(FILE, "tools.a = '*'\n");
    world.ok("--lock");
    let swapped = world.read(LOCK).replace("a-2.0-0.conda", "shell-1-0.conda");
    let unhashed: Vec<_> =
        swapped.lines().filter(|line| !line.contains("  sha256") && !line.contains("md5")).collect();
    world.write(LOCK, unhashed.join("\n") + "\n  name: a\n  version: '1'\n  build: '0'\n");
    assert_eq!(world.run("a").says("it passes shell off as a").success(), "a 2.0");
}
