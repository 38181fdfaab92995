//! Our locks in other programs' hands, and the original's in ours.

use super::{channels, installed, judge, run_from, world};
use crate::scripts::script;
use crate::server::Server;
use crate::world::World;

/// With the channel on a server, which shows what is asked for.
fn served() -> (World, Server) {
    let (mut world, server) = (world(), Server::serve(&channels()));
    world.set("CONDA_CHANNEL_ALIAS", &server.url);
    (world, server)
}

const PUBLIC: &str = "https://conda.anaconda.org";

/// conda fetches from the address that a lock has, and the tests cannot reach the public one.
fn point_at(server: &Server, world: &World, lock: &str) {
    assert!(world.read(lock).contains(PUBLIC));
    world.write(lock, world.read(lock).replace(PUBLIC, &server.url));
}

#[track_caller]
fn assert_nothing_was_solved(server: &Server) {
    let requests = server.take();
    assert!(!requests.is_empty());
    assert!(requests.iter().all(|request| !request.target.contains("repodata")), "{requests:?}");
}

/// conda-lockfiles, the plugin that reads it, goes by the file's name.
#[test]
#[ignore = "needs conda-forge and conda"]
fn conda_creates_the_same_environment_from_a_lock() {
    let (world, server) = served();
    let ours = world.prepare("--lock --lock-file pixi.lock jq");
    point_at(&server, &world, "pixi.lock");
    server.take();
    judge(&world, "conda create --yes --quiet --prefix ./theirs --file pixi.lock").success();
    assert_eq!(installed(&world.path("theirs")), installed(&ours));
    assert_nothing_was_solved(&server);
}

#[test]
#[ignore = "needs conda-forge and pixi"]
fn pixi_finds_a_lock_complete_and_installs_the_same_packages() {
    let (world, server) = served();
    let ours = world.prepare("--lock --lock-file pixi.lock jq");
    world.write(
        ".pixi/config.toml",
        format!("[mirrors]\n'{PUBLIC}/conda-forge' = ['{}/conda-forge']\n", server.url),
    );
    let subdir = crate::channel::native_subdir();
    let workspace = format!("[workspace]\nchannels = ['conda-forge']\nplatforms = ['{subdir}']\n");
    world.write("pixi.toml", workspace + "[dependencies]\njq = '*'\n");
    server.take();
    judge(&world, "pixi install --locked").success();
    assert_eq!(installed(&world.path(".pixi/envs/default")), installed(&ours));
    assert_nothing_was_solved(&server);
}

#[test]
#[ignore = "needs conda-forge and conda"]
fn conda_lists_our_environment_and_finds_it_healthy() {
    let world = world();
    let prefix = world.prepare("jq");
    let listed = judge(&world, &format!("conda list --json --prefix {}", prefix.display())).success();
    let listed: Vec<serde_json::Value> = serde_json::from_str(&listed).unwrap();
    let names: Vec<_> = listed.iter().map(|package| package["dist_name"].as_str().unwrap()).collect();
    assert_eq!(names, installed(&prefix));

    let doctor = || judge(&world, &format!("conda doctor --verbose --prefix {}", prefix.display())).stdout();
    assert!(!doctor().contains("bin/jq"), "{}", doctor());
    std::fs::remove_file(prefix.join("bin/jq")).unwrap();
    assert!(doctor().contains("bin/jq"), "{}", doctor());
}

#[test]
#[ignore = "needs conda-forge and the original conda-exec"]
fn the_original_runs_a_script_from_our_lock_and_we_from_its() {
    let (mut world, server) = served();
    let block = script("[tool.conda]\nchannels = ['conda-forge']\ndependencies = ['jq']");
    world.write("a.py", block.replace("body", "import sys; print(sys.prefix)"));
    let packages_in = |printed: String| installed(printed.lines().last().unwrap().as_ref());
    let ours = packages_in(world.ok("--lock a.py"));

    point_at(&server, &world, "a.py.conda-exec.lock");
    server.take();
    world.set("CONDA_EXEC_HOME", world.path("original"));
    assert_eq!(packages_in(run_from(&world, "original", "conda exec a.py").success()), ours);
    assert_nothing_was_solved(&server);

    world.remove("a.py.conda-exec.lock");
    let theirs = packages_in(run_from(&world, "original", "conda exec --lock a.py").success());
    world.set("CONDA_EXEC_HOME", world.path("cache"));
    assert_eq!(packages_in(world.ok("--locked a.py")), theirs);
}
