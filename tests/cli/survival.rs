//! Races, kills, full disks and poor file systems.

use std::process::{Child, Command};

#[cfg(unix)]
use {crate::system::signal, rustix::process::Signal, std::os::unix::process::ExitStatusExt};

use crate::channel::{Package, tool};
use crate::server::{Reply, Server};
use crate::world::{World, wait_until};

/// Its post-link script counts the builds, and waits for the file `go`.
fn gated(world: &World, version: &str) {
    let root = world.root.display();
    let script = format!(
        "echo >> {root}/builds; while [ ! -e {root}/go ]; do sleep 0.02; done; echo {version} > $PREFIX/made"
    );
    world
        .channel
        .add(Package::new("gated", version).command("gated", "cat @PREFIX@/made").post_link(&script));
}

fn start_gated(world: &World, mut command: Command) -> Child {
    ["go", "builds"].into_iter().for_each(|file| drop(std::fs::remove_file(world.path(file))));
    let child = command.spawn().unwrap();
    wait_until(|| world.path("builds").exists());
    child
}

fn many_first_runs_build_once(adapt: fn(Command) -> Command) {
    let world = World::new([tool("other", "1")]);
    gated(&world, "1");
    let first = start_gated(&world, adapt(world.command("gated")));
    let logs: Vec<_> = (0..6).map(|n| world.path(&format!("log{n}"))).collect();
    let rest: Vec<_> = logs
        .iter()
        .map(|log| adapt(world.command("gated")).stderr(std::fs::File::create(log).unwrap()).spawn().unwrap())
        .collect();
    wait_until(|| {
        logs.iter().all(|log| {
            std::fs::read_to_string(log).unwrap().contains("waiting for another process to build gated")
        })
    });

    assert_eq!(world.finish(adapt(world.command("other")).spawn().unwrap()).success(), "other 1");
    world
        .finish(adapt(world.command("--clean --all -y")).spawn().unwrap())
        .says("it is being built")
        .success();
    world.write("go", "");
    for child in rest.into_iter().chain([first]) {
        assert_eq!(world.finish(child).success(), "1");
    }
    assert_eq!(world.read("builds"), "\n");
    assert_eq!(world.column("--verify --json", "status"), ["ok"]);
}

#[test]
fn many_first_runs_build_once_while_other_keys_go_on() {
    many_first_runs_build_once(|command| command);
}

#[cfg(target_os = "linux")]
#[test]
fn the_same_without_locks_hard_links_or_exchange() {
    many_first_runs_build_once(crate::system::on_poor_file_system);
}

#[cfg(target_os = "linux")]
#[test]
fn without_locks_a_killed_build_is_taken_over_and_sharded_channels_work() {
    let mut world = World::new([]);
    gated(&world, "1");
    world.channel.shard();
    let server = Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url);
    let poor = |line| crate::system::on_poor_file_system(world.command(line));
    let mut killed = start_gated(&world, poor("gated"));
    killed.kill().unwrap();
    killed.wait().unwrap();
    world.write("go", "");
    for line in ["gated", "--refresh gated"] {
        assert_eq!(world.finish(poor(line).spawn().unwrap()).success(), "1");
    }
    assert_eq!(world.entries("envs").len(), 1);
}

#[test]
fn a_run_during_a_refresh_never_gets_the_half_finished_environment() {
    let world = World::new([]);
    gated(&world, "1");
    world.write("go", "");
    world.ok("gated");
    gated(&world, "2");
    let refresh = start_gated(&world, world.command("--refresh gated"));
    let run =
        world.command("gated").stderr(std::fs::File::create(world.path("log")).unwrap()).spawn().unwrap();
    wait_until(|| world.read("log").contains("waiting"));
    world.write("go", "");
    assert_eq!([world.finish(run).success(), world.finish(refresh).success()], ["2", "2"]);
}

#[test]
fn a_refresh_that_is_killed_or_interrupted_leaves_the_old_environment() {
    let ways: &[fn(&mut Child)] = &[
        |child| child.kill().unwrap(),
        #[cfg(unix)]
        |child| {
            signal(child, Signal::TERM);
            assert_eq!(child.wait().unwrap().signal(), Some(libc::SIGTERM));
        },
    ];
    for stop in ways {
        let world = World::new([]);
        gated(&world, "1");
        world.write("go", "");
        world.ok("gated");
        gated(&world, "2");
        let mut refresh = start_gated(&world, world.command("--refresh gated"));
        stop(&mut refresh);
        assert!(!world.finish(refresh).output.status.success());
        assert_eq!(world.run("gated").hit(), "1");
        assert_eq!(world.entries("envs").len(), 1);
        world.write("go", "");
    }
}

/// A first run that is stuck in the middle of a download.
fn stuck() -> (World, Child) {
    let mut world = World::new([tool("app", "1")]);
    let first = std::sync::Once::new();
    let server = Server::with(&world.channel.0, move |request| {
        let mut reply = Reply::File;
        if request.target.ends_with(".conda") {
            first.call_once(|| reply = Reply::Stall);
        }
        reply
    });
    let mut command = world.set("CONDA_CHANNELS", &server.url).command("app");
    #[cfg(unix)]
    // SAFETY: `signal` takes no pointers, and may be called between `fork` and `exec`.
    unsafe {
        // A shell ignores SIGINT for its background jobs.
        std::os::unix::process::CommandExt::pre_exec(&mut command, || {
            libc::signal(libc::SIGINT, libc::SIG_DFL);
            Ok(())
        })
    };
    let child = command.spawn().unwrap();
    wait_until(|| !world.entries("pkgs-v1").is_empty());
    (world, child)
}

fn statuses(world: &World) -> Vec<String> {
    [world.column("--list --json", "status"), world.column("--list --packages --json", "status")].concat()
}

#[cfg(unix)]
#[test]
fn ctrl_c_leaves_no_temporary_folder() {
    let (world, child) = stuck();
    signal(&child, Signal::INT);
    let outcome = world.finish(child);
    assert_eq!((outcome.output.status.signal(), outcome.stderr()), (Some(libc::SIGINT), String::new()));
    assert_eq!([world.entries("envs"), world.entries("pkgs-v1")].concat(), [""; 0]);
}

#[test]
fn a_killed_build_shows_as_stalled_and_is_cleaned_at_any_age() {
    let (world, mut child) = stuck();
    assert_eq!(statuses(&world), ["building", "copying"]);
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(statuses(&world), ["stalled", "stalled"]);
    world.ok("--clean -y");
    assert_eq!([statuses(&world), world.entries("locks-v1")].concat(), [""; 0]);
    assert_eq!(world.ok("app"), "app 1");
}

#[test]
fn so_is_one_that_was_killed_in_its_post_link_script() {
    let world = World::new([]);
    gated(&world, "1");
    let mut child = start_gated(&world, world.command("gated"));
    child.kill().unwrap();
    child.wait().unwrap();
    world.write("go", "");
    assert_eq!(statuses(&world), ["stalled", "cached"]);
    world.ok("--clean -y");
    assert!(statuses(&world).is_empty());
}

#[test]
fn the_run_after_a_kill_works_and_tidies_up() {
    let (world, mut child) = stuck();
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(world.ok("app"), "app 1");
    assert_eq!(statuses(&world), ["ready", "cached"]);
}

#[cfg(unix)]
#[test]
fn a_write_that_finds_no_room_is_explained_and_leaves_nothing() {
    let world = World::new([tool("app", "1").file("big", vec![0; 500_000])]);
    world.shell("ulimit -f 100; exec $CE app").fails(1, "hint: the disk is full");
    assert_eq!([world.entries("envs"), world.entries("pkgs-v1")].concat(), [""; 0]);
    assert_eq!(world.ok("app"), "app 1");
}
