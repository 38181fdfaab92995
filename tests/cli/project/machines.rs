//! The system that a lock is for.

use insta::assert_snapshot;

use super::{FILE, LOCK};
use crate::channel::{Package, native_subdir, tool};
use crate::scripts::{self, script};
use crate::world::World;

fn needing(name: &str, version: &str, needs: &str) -> Package {
    tool(name, version).noarch().depends(&[needs])
}

/// The build of `t` 1 with this name, which the solver likes better the higher its `rank`.
fn build(name: &str, rank: u32, needs: &str) -> Package {
    needing("t", "1", needs).with("build", name).with("build_number", rank)
}

/// The version and build of `t` in each section.
fn locked(world: &World) -> Vec<String> {
    let lock = world.read(LOCK);
    let files =
        lock.lines().filter(|line| line.starts_with("- conda:")).filter_map(|line| line.split("/t-").nth(1));
    files.map(|file| file.trim_end_matches(".conda").to_owned()).collect()
}

fn builds() -> World {
    World::new([
        build("g217", 0, "__glibc >=2.17"),
        build("g228", 1, "__glibc >=2.28"),
        build("g229", 2, "__glibc >=2.29,<3.0.a0"),
        build("gpu", 3, "__cuda >=12"),
    ])
}

#[test]
fn a_lock_is_for_the_baseline_and_a_table_or_override_moves_that() {
    let mut world = builds();
    for (toml, expected) in [
        ("tools.t = '*'", "1-g228"),
        ("system-requirements.libc = '2.29'\ntools.t = '*'", "1-g229"),
        ("system-requirements.libc = { family = 'glibc', version = '2.17' }\ntools.t = '*'", "1-g217"),
        ("system-requirements.libc = '2.17'\ntools.t.system-requirements.libc = '2.28'", "1-g228"),
        ("tools.t.system-requirements.cuda = '12.2'", "1-gpu"),
        ("tools.t = '*'", "1-g228"),
    ] {
        world.write(FILE, toml);
        world.run("--locked t").fails(1, "lock");
        world.ok("--lock");
        assert_eq!(locked(&world), [expected], "{toml}");
    }
    world.set("CONDA_OVERRIDE_CUDA", "12").ok("--upgrade");
    assert_eq!(locked(&world), ["1-gpu"]);
}

#[test]
fn a_version_beyond_the_baseline_does_not_make_a_tool_outdated() {
    let world = World::new([needing("t", "1", "__glibc >=2.28"), needing("t", "2", "__glibc >=2.29")]);
    world.ok("--add t");
    assert_eq!(world.column("--outdated --json", "newest"), ["1"]);
}

#[test]
fn a_bad_table_is_an_error_or_a_warning_with_its_line() {
    let world = builds();
    for (value, message) in [
        ("libc = 2.28", "libc has to be a string"),
        ("libc = '>=2.28'", "libc has to be one version"),
        ("libc = {}", "libc needs a version"),
        ("archspec = 'fast'", "`fast` is not a processor's name"),
        ("glibc = '2.17'", "unknown key `glibc`; the nearest is `libc`"),
    ] {
        world.write(FILE, format!("tools.t = '*'\n[system-requirements]\n{value}"));
        world.run("--lock").says(&format!("line 3: {message}"));
    }
}

#[test]
fn a_newer_system_is_the_last_resort_and_the_oldest_that_will_do() {
    let world = World::new([
        needing("t", "1", "__glibc >=2.29"),
        needing("t", "2", "__glibc >=2.99"),
        needing("t", "3", "__cuda"),
        needing("g", "1", "__cuda >=99"),
    ]);
    assert_snapshot!(world.run("--add t"), @r"
    exit: 0
    --- stderr
    conda-exec: warning: t is locked for a newer system than the baseline: on [SUBDIR] it needs __glibc >=2.29
    conda-exec: t 1 ([SUBDIR])
    conda-exec: wrote [ROOT]/conda-exec.lock for [SUBDIR]
    ");
    world.run("--add g").says("it needs __cuda >=99").says("g will not run here").success();
    world.run("--lock").says("g will not run here").says("is up to date").success();

    // It stays where it is when its entry changes, although the baseline now has a version.
    world.channel.add(tool("t", "0.5").noarch());
    world.run("--add t<9").says("it needs __glibc >=2.29");
    assert_eq!(locked(&world), ["1-0"]);
}

#[test]
fn a_machine_that_an_entry_does_not_fit_mends_it() {
    let mut world = builds();
    let library = |version, build, needs| needing("lib", version, needs).with("build", build);
    for package in [
        tool("app", "1").noarch().depends(&["t", "lib"]),
        library("1", "old", "__glibc >=2.17"),
        library("1", "new", "__glibc >=2.29").with("build_number", 1),
        needing("only", "1", "__glibc >=2.29"),
    ] {
        world.channel.add(package);
    }
    world.set("CONDA_OVERRIDE_GLIBC", "2.36").ok("--add app only");
    world.channel.add(tool("app", "2").noarch());
    world.channel.add(library("2", "old", "__glibc >=2.17"));

    world.set("CONDA_OVERRIDE_GLIBC", "2.28");
    world.run("--locked app").fails(1, "it needs __glibc >=2.29").says("`conda-exec --lock`");
    world
        .run("--lock")
        .says("app stays at 1")
        .says("lib 1, build new -> old")
        .says("only will not run here")
        .success();
    assert_eq!((world.ok("--locked app"), locked(&world)), ("app 1".into(), vec!["1-g228".into()]));
    assert!(world.read(LOCK).contains("only-1-0"));
}

#[test]
fn a_scripts_lock_has_the_same_baseline_and_pixis_table() {
    let mut world = scripts::world();
    for package in [
        build("g217", 0, "__glibc >=2.17"),
        build("g228", 1, "__glibc >=2.28"),
        build("g229", 2, "__glibc >=2.29"),
    ] {
        world.channel.add(package);
    }
    let has = |world: &World, build| world.read("a.py.conda-exec.lock").contains(&format!("t-1-{build}"));
    world.write("a.py", script("tool.conda.dependencies = ['t']"));
    world.ok("--lock a.py");
    assert!(has(&world, "g228"));
    world.set("CONDA_OVERRIDE_GLIBC", "2.17").ok("--lock a.py");
    assert!(has(&world, "g217"));

    // A lock from before the table counted stays in use.
    world.unset("CONDA_OVERRIDE_GLIBC");
    world.write("a.py", script("tool.conda.dependencies = ['t']\ntool.pixi.system-requirements.cuda = '99'"));
    world.run("--locked a.py").hit();
    world.run("--lock --locked a.py").fails(1, "is stale");
    world.channel.add(build("gpu", 3, "__cuda >=99"));
    world.run("--lock a.py").says("wrote").fails(1, "it needs __cuda >=99");
    assert!(has(&world, "gpu"));
}

#[test]
fn other_platforms_get_their_own_baseline_and_nothing_of_this_machine() {
    let mut world = builds();
    for package in [
        build("mac13", 1, "__osx >=13"),
        build("mac14", 2, "__osx >=14"),
        build("v3", 9, "__archspec 1.* x86_64_v3"),
    ] {
        world.channel.add(package);
    }
    world.write(FILE, "platforms = ['linux-aarch64', 'osx-arm64']\ntools.t = '*'");
    world.set("CONDA_SUBDIR", "linux-64").ok("--lock");
    assert_eq!(locked(&world), ["1-g228", "1-g228", "1-mac13"]);
    world.set("CONDA_OVERRIDE_ARCHSPEC", "x86_64_v3").set("CONDA_OVERRIDE_CUDA", "12").ok("--upgrade");
    assert_eq!(locked(&world), ["1-v3", "1-gpu", "1-mac13"]);
}

#[test]
fn a_build_for_the_generic_processor_runs_on_its_successors() {
    let (generic, successor) =
        if native_subdir() == "linux-64" { ("x86_64", "zen3") } else { ("aarch64", "neoverse_n1") };
    let mut world =
        World::new([generic, successor].map(|name| build(name, 0, &format!("__archspec 1.* {name}"))));
    world.ok("--add t");
    assert_eq!(locked(&world), [format!("1-{generic}")]);
    world.set("CONDA_OVERRIDE_ARCHSPEC", successor).ok("--locked t");
    world.run("--locked t").hit();
}
