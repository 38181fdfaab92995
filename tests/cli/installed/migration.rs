//! Launchers of format 1, whose record is held here as text.

use std::fs;

use super::{LIST, call, on_path, path, suite, world};
use crate::channel::tool;
use crate::world::{World, binary, slashed, wait_until};

const RECORD: &str = r#"{"command":"@COMMAND@","word":"@WORD@","from":null,"with":[],"channels":[],
"override_channels":false,"settings":{"channel_priority":"strict"},"repodata_fns":[],"activation":"Packages",
"folder":"@ROOT@","origin":{"path":"@ROOT@/gone","size":1,"modified_ns":1}}"#;

/// Installs a command as format 1 did, and as it is once it has followed an upgrade to this program.
fn install(world: &World, command: &str, word: &str) {
    world.prepare(&format!("--strict-channel-priority {word}"));
    let record =
        RECORD.replace("@COMMAND@", command).replace("@WORD@", word).replace("@ROOT@", &slashed(&world.root));
    let end = [record.as_bytes(), &(record.len() as u32).to_le_bytes(), b"conda-exec-command-1"].concat();
    fs::create_dir_all(world.path("bin")).unwrap();
    fs::copy(binary(), path(world, command)).unwrap();
    fs::write(path(world, command), [fs::read(binary()).unwrap(), end].concat()).unwrap();
    // Another test's child may hold the new file open for a moment, which keeps it from being run.
    wait_until(|| world.program(path(world, command)).arg("--internal-check-command").output().is_ok());
}

#[test]
fn a_command_joins_the_list_at_its_first_run_with_no_channel() {
    let world = world();
    world.channel.add(suite("black", "1", &["black", "blackd"]));
    install(&world, "black", "black");
    world.channel.add(suite("black", "2", &["black", "blackd"]));
    world.rename("channel", "away");
    assert_eq!(call(&world, "", "black").hit(), "black black 1");
    assert_eq!(
        world.read(LIST),
        "[tools]\nblack = { commands = [\"black\"], settings = { CONDA_CHANNEL_PRIORITY = \"strict\" } }\n"
    );
    world.rename("away", "channel");
    world.remove("cache");
    assert_eq!(call(&world, "", "black").success(), "black black 1");
    world.ok("--upgrade");
    assert_eq!(
        (call(&world, "", "black").hit(), on_path(&world)),
        ("black black 2".into(), vec!["black".into()])
    );
}

#[test]
fn any_change_to_the_list_brings_them_all_in_at_their_versions() {
    let world = world();
    world.channel.add(suite("ripgrep", "1", &["rg"]));
    install(&world, "a", "a");
    install(&world, "rg", "ripgrep@1");
    world.channel.add(tool("a", "3"));
    assert!(world.ok("--list").contains("ripgrep@1"));
    assert_eq!(world.column("--outdated --json a", "current"), ["2"]);
    assert!(!world.path(LIST).exists());

    world.run("--install b").says("a is now in").success();
    world.remove("cache");
    assert_eq!([call(&world, "", "a").success(), call(&world, "", "rg").success()], ["a 2", "rg ripgrep 1"]);
    world.ok("--uninstall ripgrep");
    assert_eq!(on_path(&world), ["a", "b"]);
}

#[test]
fn one_without_an_environment_runs_as_before_and_joins_afterwards() {
    let world = world();
    install(&world, "a", "a");
    install(&world, "b", "b");
    world.remove("cache");
    assert_eq!(call(&world, "", "a").says("installed a 2").success(), "a 2");
    world.channel.add(tool("a", "3"));
    assert_eq!(call(&world, "", "a").hit(), "a 2");
    assert!(world.read(LIST).contains("\na = "));
    world.ok("--uninstall b");
    assert_eq!(on_path(&world), ["a"]);
}

#[test]
fn a_run_without_its_home_does_not_decide_its_version() {
    let mut world = world();
    install(&world, "a", "a");
    world.channel.add(tool("a", "3"));
    let home = world.path("cache");
    world.unset("CONDA_EXEC_HOME");
    assert_eq!([call(&world, "", "a").success(), call(&world, "", "a").hit()], ["a 3", "a 3"]);
    assert_eq!(call(world.set("CONDA_EXEC_HOME", home), "", "a").hit(), "a 2");
    assert_eq!(call(world.unset("CONDA_EXEC_HOME"), "", "a").hit(), "a 2");
}
