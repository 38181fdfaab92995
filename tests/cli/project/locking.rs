//! `conda-exec.lock`

use insta::assert_snapshot;

use super::{FILE, LOCK, run_in, world};
use crate::channel::{Channel, native_subdir, tool};
use crate::server::Server;
use crate::world::World;

const OTHER: &str = "linux-s390x";

#[test]
fn runs_install_from_the_lock_without_an_index() {
    let mut world = world("[tools]\na = '1.*'\n");
    let server = Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url);
    assert_snapshot!(run_in(&world, "src", "--lock"), @r"
    exit: 0
    --- stderr
    conda-exec: a 1.1 ([SUBDIR])
    conda-exec: wrote [ROOT]/conda-exec.lock for [SUBDIR]
    ");
    assert!(world.entries("envs").is_empty());
    world.channel.add(tool("a", "1.2"));
    server.take();
    world.remove("cache");
    assert_eq!(world.ok("a"), "a 1.1");
    assert_eq!(server.take().len(), 1);
    assert_eq!(world.run("--locked a").hit(), "a 1.1");
}

#[test]
fn one_tools_change_moves_and_rebuilds_no_other() {
    let world = world("[tools]\nb = '*'\n");
    world.ok("--lock --prepare");
    let before = world.read(LOCK);
    world.channel.add(tool("b", "2"));
    world.run("--lock").says("is up to date");

    world.write(FILE, "[tools]\nb = '*'\na = '1'\nc = { from = 'a' }\n");
    world.ok("--lock");
    assert!(world.read(LOCK).contains(before.split_once('\n').unwrap().1));
    assert_eq!(world.run("b").hit(), "b 1");
    world.write(FILE, "[tools]\nb = '*'\n");
    world.ok("--lock");
    assert_eq!(world.read(LOCK), before);
}

#[test]
fn a_changed_entry_keeps_its_version_while_that_still_fits() {
    let world = world("[tools]\na = '1.0'\n");
    world.ok("--lock");
    world.write(FILE, "[tools]\na = { version = '>=1', with = ['b'] }\n");
    world.run("--lock").says("a stays at 1.0").says("b 1 added");
    world.write(FILE, "[tools]\na = '>=1.1'\n");
    world.run("--lock").says("a 1.0 -> 2.0").says("b 1 removed");
}

#[test]
fn naming_a_tool_or_refreshing_solves_afresh() {
    let world = world("[tools]\na = '*'\nb = '*'\n");
    world.ok("--lock");
    world.channel.add(tool("a", "3"));
    world.channel.add(tool("b", "2"));
    let before = world.read(LOCK);
    world.run("--lock --refresh --dry-run").says("a 2.0 -> 3");
    assert_eq!(world.read(LOCK), before);
    assert_eq!([world.ok("--lock a x"), world.ok("--locked b")], ["a 3 x", "b 1"]);
    world.ok("--lock --refresh");
    assert_eq!(world.ok("--locked b"), "b 2");
}

#[test]
fn a_stale_lock_is_a_warning_or_with_locked_an_error() {
    let world = world("[tools]\na = '1.0'\nb = '*'\n");
    world.run("--locked a").fails(1, "there is no lock at");
    world.ok("--lock --prepare");
    world.write(FILE, "[tools]\na = '2'\nb = '*'\nc = { from = 'b' }\n");
    assert_eq!(world.run("a").says("conda-exec.lock is stale").success(), "a 2.0");
    world.run("--locked a").fails(1, "is stale");
    world.run("--locked c").fails(1, &format!("it has no c for {}", native_subdir()));
    assert_eq!(world.run("--locked b").hit(), "b 1");
    assert_eq!(world.run("--locked --prepare").output.status.code(), Some(1));
}

#[test]
fn a_merge_conflict_is_mended_by_locking() {
    let world = world("[tools]\na = '*'\nb = '*'\n");
    world.ok("--lock");
    let good = world.read(LOCK);
    world.write(LOCK, good.replacen("  build_number", "<<<<<<< HEAD\n=======\n  build_number", 1));
    world.run("--locked a").fails(1, "cannot be used");
    world.ok("--lock");
    assert_eq!(world.read(LOCK), good);
}

#[test]
fn every_platform_gets_the_same_version() {
    let world = world("[tools]\na = '1.*'\n");
    world.ok("--lock --prepare");
    for version in ["1.1", "1.2"] {
        world.channel.add(tool("a", version).with("subdir", OTHER));
    }
    world.ok(&format!("--lock --platform {OTHER}"));
    assert!(world.read(LOCK).contains(&format!("{OTHER}/a-1.1-0.conda")));
    assert_eq!(world.run("a").hit(), "a 1.1");
    world.run("--lock").says("is up to date");

    world.write(FILE, "platforms = []\n[tools]\na = '1.*'\n");
    world.ok("--lock");
    assert!(!world.read(LOCK).contains(OTHER));
    world.write(FILE, format!("platforms = ['{OTHER}']\n[tools]\na = '*'\n"));
    world
        .run("--lock --refresh")
        .says(&format!("a is locked at 2.0 for {}, but at 1.2 for {OTHER}", native_subdir()));
}

#[test]
fn a_failed_solve_leaves_the_lock_as_it_was() {
    let world = world("[tools]\na = '*'\n");
    world.ok("--lock");
    let before = world.read(LOCK);
    world.write(FILE, format!("platforms = ['{OTHER}']\n[tools]\na = '*'\n"));
    world.run("--lock").fails(1, &format!("line 3: cannot lock for {OTHER}"));
    assert_eq!(world.read(LOCK), before);
}

#[test]
fn channels_in_the_project_move_with_it() {
    let mut world = World::new([]);
    world.set("CONDA_EXEC_TRUST", "1");
    Channel::create(world.path("one é/vendor")).add(tool("a", "1"));
    let archive = Channel::create(world.path("one é/p/dist")).add(tool("b", "1").noarch());
    assert!(archive.exists());
    world.write(
        "one é/p/conda-exec.toml",
        "channels = ['../vendor']\n[tools]\na = '*'\nb.from = 'dist/noarch/b-1-0.conda'\n",
    );
    run_in(&world, "one é/p", "--lock").success();
    let lock = world.read("one é/p/conda-exec.lock");
    assert!(!lock.contains("file:") && lock.contains("- conda: ./dist/noarch/b-1-0.conda"), "{lock}");

    std::fs::rename(world.path("one é"), world.path("two")).unwrap();
    std::fs::remove_dir_all(world.path("cache")).unwrap();
    assert_eq!(run_in(&world, "two/p/src", "--locked a").success(), "a 1");
    assert_eq!(run_in(&world, "two/p/src", "--locked b").success(), "b 1");
    Channel(world.path("two/p/dist")).add(tool("b", "1").noarch().file("new", ""));
    run_in(&world, "two/p", "--locked b").fails(1, "is stale");
}

#[test]
fn the_two_kinds_of_lock_do_not_overwrite_each_other() {
    let world = world("[tools]\na = '*'\n");
    world.ok("--lock --lock-file conda-exec.lock b");
    world.run("--lock").fails(1, "is not a project's lock");
    world.write(LOCK, "");
    world.ok("--lock");
    world.run("--lock --lock-file conda-exec.lock b").fails(1, "is a project's lock");
}
