//! The files on PATH.

use std::env::consts::EXE_SUFFIX;
use std::fs;

use super::{LIST, call, on_path, path, world};
use crate::channel::Package;
use crate::world::{binary, wait_until};

#[cfg(unix)]
#[test]
fn all_commands_are_one_file() {
    use std::os::unix::fs::MetadataExt;

    let world = world();
    world.channel.add(super::suite("many", "1", &["x", "y", "z"]));
    world.ok("--install many");
    world.ok("--install a");
    world.ok("--uninstall y");
    assert_eq!(on_path(&world), ["a", "x", "z"]);
    assert_eq!(path(&world, "a").metadata().unwrap().nlink(), 3);
}

#[test]
fn they_outlive_and_follow_the_conda_exec_that_made_them() {
    let world = world();
    let (origin, program) = (world.path(&format!("conda-exec{EXE_SUFFIX}")), fs::read(binary()).unwrap());
    fs::copy(binary(), &origin).unwrap();
    // Another test's child may hold the new file open for a moment, which keeps it from being run.
    wait_until(|| world.program(&origin).args(["--install", "a", "b"]).output().is_ok());
    let is_from = |name: &str, tail: &str| {
        fs::read(path(&world, name)).unwrap().strip_prefix(&program[..]).unwrap().starts_with(tail.as_bytes())
    };
    assert!(is_from("a", "[tools]"));

    fs::remove_file(&origin).unwrap();
    assert_eq!(call(&world, "", "a").hit(), "a 2");
    let mut unfit = vec![b"another program".to_vec(), Vec::new(), program[..program.len() / 2].to_vec()];
    if cfg!(target_os = "linux") {
        let most = &program[..program.len() - 5000];
        unfit.extend([most.to_vec(), [most, &[0; 5000]].concat()]);
    }
    let newer = ([&program[..], b"newer"].concat(), "newer[tools]");
    for (replacement, tail) in unfit.into_iter().map(|bytes| (bytes, "[tools]")).chain([newer]) {
        fs::write(&origin, replacement).unwrap();
        assert_eq!([call(&world, "", "a").hit(), call(&world, "", "a").hit()], ["a 2", "a 2"]);
        assert!(is_from("a", tail) && is_from("b", tail), "{tail}");
    }
    assert_eq!(call(&world, "", "b").hit(), "b 1");
}

#[test]
fn they_find_their_list_and_home_without_any_variable() {
    let mut world = world();
    let (config, other) = (world.path("config"), world.path("other"));
    world.set("XDG_CONFIG_HOME", &config).set("APPDATA", &config).ok("--install a@1");
    assert!(world.path("config/conda-exec/conda-exec.lock").exists());
    for name in ["XDG_CONFIG_HOME", "APPDATA", "CONDA_EXEC_HOME", "CONDA_CHANNELS", "CONDA_EXEC_BIN_DIR"] {
        world.unset(name);
    }
    assert_eq!(call(&world, "", "a").hit(), "a 1");
    world.set("CONDA_EXEC_HOME", other);
    assert_eq!(call(&world, "", "a").says("installed a 1").success(), "a 1");
}

#[test]
fn they_run_as_installed_while_the_list_is_broken_or_gone() {
    let world = world();
    world.ok("--install a@1");
    world.write(LIST, "<<<<<<< HEAD");
    assert_eq!(call(&world, "", "a").says("running a as it was installed").success(), "a 1");
    world.remove(LIST.trim_end_matches("/conda-exec.toml"));
    assert_eq!(call(&world, "", "a").hit(), "a 1");
    world.ok("--install b");
    assert_eq!(call(&world, "", "a").hit(), "a 1");
    world.run("--install").says("removed").success();
    assert_eq!(on_path(&world), ["b"]);
}

#[cfg(unix)]
#[test]
fn an_interruption_leaves_only_the_commands_that_were_finished() {
    let world = world();
    world.channel.add(crate::channel::tool("slow", "1").post_link("kill -TERM $PPID; sleep 5"));
    assert!(!world.run("--install a slow b").output.status.success());
    assert_eq!((on_path(&world), world.read(LIST)), (vec!["a".to_owned()], "[tools]\na = \"*\"\n".into()));
}

#[test]
fn one_can_be_replaced_and_removed_while_it_runs() {
    let world = world();
    world.channel.add(
        Package::new("waits", "1")
            .command("waits", "echo > started; while [ ! -e done ]; do sleep 0.05; done"),
    );
    for change in ["--install waits@1", "--uninstall waits"] {
        world.ok("--install waits");
        let running = world.program(path(&world, "waits")).spawn().unwrap();
        wait_until(|| fs::remove_file(world.path("started")).is_ok());
        let outcome = world.run(change);
        world.write("done", "");
        world.finish(running).success();
        outcome.success();
        fs::remove_file(world.path("done")).unwrap();
    }
    assert!(!path(&world, "waits").exists());
}
