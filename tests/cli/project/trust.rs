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
    world.run("a").fails(1, "the Python package at https://127.0.0.1:1/x-1-py3");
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

#[test]
fn what_a_project_adds_to_an_address_needs_consent_and_is_not_stored() {
    let mut world = world("");
    world.other_channel("t/hunter2/channel", [tool("a", "7")]);
    let server = Server::serve(&world.root);
    let (own, host) = (format!("{}/channel", server.url), &server.url["http://".len()..]);
    let users_key = world.set("CONDA_CHANNELS", &own).prepare("--no-project a");
    for (channel, shown) in [
        (format!("{own}?key=hunter2"), format!("{own}?***")),
        (format!("{own}?key=hunter3"), format!("{own}?***")),
        (format!("http://{host}/t/hunter2/channel"), format!("http://{host}/t/***/channel")),
        (format!("http://me:hunter2@{host}/channel"), format!("http://***@{host}/channel")),
    ] {
        world.write(FILE, format!("channels = ['{channel}']\ntools.a = '*'"));
        server.take();
        world.run("a").fails(1, &format!("the channel {shown}\n"));
        assert!(world.ok("--trust").contains(&format!("the channel {shown}\n")) && server.take().is_empty());
        assert_eq!(world.prepare("a") == users_key, channel.contains('@'), "{channel}");
    }
    assert_eq!(world.run("--no-project a").hit(), "a 2.0");
    assert_eq!(world.files_with("hunter", &["home", "cache"]), [""; 0]);

    world.write(FILE, "tools.a = '*'");
    world.ok("--lock");
    world.write(LOCK, world.read(LOCK).replace("-0.conda", "-0.conda?key=hunter4"));
    world.run("a").fails(1, &format!("the channel {own}?***\n"));

    world.remove(LOCK);
    world.write(FILE, format!("channels = ['{own}?key=mine']\ntools.a = '*'"));
    assert_eq!(world.set("CONDA_CHANNELS", format!("{own}?key=mine")).ok("a"), "a 2.0");
}

#[test]
fn a_variable_in_an_address_is_named_and_its_value_is_part_of_the_consent() {
    let mut world = world("tools.a.with = ['pypi:x @ http://127.0.0.1:1/${PLACE}/x-1.zip?k=${KEY}']");
    let shown = "http://127.0.0.1:1/${PLACE}/x-1.zip?***, with the value of $PLACE, with the value of $KEY\n";
    assert!(world.set("PLACE", "hunter2").set("KEY", "hunter3").ok("--trust").contains(shown));
    assert!(!world.set("KEY", "rotated").run("--offline a").stderr().contains(REFUSAL));
    world.set("PLACE", "elsewhere").run("a").fails(1, REFUSAL);
    assert_eq!(world.files_with("hunter", &["home"]), [""; 0]);
}

#[cfg(unix)]
#[test]
fn no_file_that_a_project_names_is_opened_before_consent() {
    let world = world("tools.a = '*'");
    world.ok("--install a");
    world.write("broken/recipe.yaml", "[");
    world.write("lib/pyproject.toml", " ".repeat(2 << 20));
    std::os::unix::fs::symlink("/dev/zero", world.path("a-1-0.conda")).unwrap();
    world.shell("mkfifo b-1-0.conda && truncate -s 64G x-1.zip").success();
    for (entry, shown) in [
        ("from = './a-1-0.conda'", "/a-1-0.conda\n"),
        ("with = ['b-1-0.conda']", "/b-1-0.conda\n"),
        ("from = './broken'", "/broken/recipe.yaml\n"),
        ("with = ['pypi:./lib']", "/lib\n"),
        ("with = ['pypi:x @ ${PROJECT_ROOT}/x-1.zip']", "/x-1.zip\n"),
    ] {
        world.write(FILE, format!("[tools.a]\n{entry}\n"));
        for line in ["a", "--dry-run a", "--lock a", "--prepare"] {
            world.run(line).fails(1, REFUSAL).says(shown);
        }
        for line in ["--lock", "--upgrade", "--add b"] {
            world.run(line).says(if shown.contains("recipe") { "left out of the lock" } else { REFUSAL });
        }
        world.run("--outdated").says(REFUSAL);
        world.shell("home/.local/bin/a").fails(1, REFUSAL);
        assert!(world.ok("--trust").contains(shown));
    }
    world.write(FILE, "tools.a.from = './a-1-0.conda'");
    world.run("a").fails(1, "a-1-0.conda is not a regular file");
}

#[test]
fn consent_of_the_first_format_covers_what_the_project_has_when_it_is_first_used() {
    let world = world("");
    let server = Server::serve(&world.root);
    let channel = format!("{}/channel", server.url);
    world.write(FILE, format!("channels = ['{channel}?key=1']\ntools.a = '*'"));
    let file = world.ok("--trust").rsplit_once("delete ").unwrap().1.to_owned();
    fs::write(file, format!(r#"{{"project": "", "sources": ["the channel {channel}"]}}"#)).unwrap();
    assert_eq!([world.ok("a"), world.run("a").hit()], ["a 2.0"; 2]);
    world.write(FILE, world.read(FILE).replace("key=1", "key=2"));
    world.run("a").fails(1, REFUSAL);
}
