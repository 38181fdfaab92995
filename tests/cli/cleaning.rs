//! `--clean`, and the clean-up that runs by itself.

use insta::assert_snapshot;

use crate::channel::{Package, tool};
#[cfg(unix)]
use crate::system::on_terminal;
use crate::world::{World, age, wait_until};

const DAY: u64 = 24;

/// `new` was just used, and `old` 40 days ago.
fn world() -> World {
    let world = World::new([tool("new", "1"), tool("old", "1"), tool("third", "1")]);
    world.ok("new");
    age(&world.prepare("old"), 40 * DAY);
    world
}

fn tools(world: &World) -> Vec<String> {
    world.column("--list --json", "tool")
}

#[test]
fn old_environments_go_with_their_packages() {
    let world = world();
    assert_eq!(world.ok("--clean --older-than 50 -y"), "Nothing to remove.");
    assert_snapshot!(world.run("--clean -y"), @r"
    exit: 0
    --- stdout
    ENVIRONMENT  SIZE  LAST USED  STATUS
    old--[HASH]  [SIZE]  40 days ago  ready
    To remove: 1 environment, 1 unused package.
    Removed 1 environment and 1 package, and freed [SIZE].
    ");
    assert_eq!([tools(&world), world.column("--list --packages --json", "name")], [["new"]; 2]);
}

#[test]
fn nothing_goes_without_consent() {
    let mut world = world();
    assert_snapshot!(world.run_with_input("--clean", "y\n"), @r"
    exit: 1
    --- stdout
    ENVIRONMENT  SIZE  LAST USED  STATUS
    old--[HASH]  [SIZE]  40 days ago  ready
    To remove: 1 environment, 1 unused package.
    --- stderr
    conda-exec: nothing was removed, because there is no terminal to ask on
      hint: add -y, or set CONDA_ALWAYS_YES=true
    ");
    assert!(world.ok("--clean --dry-run -y").contains("Would remove 1 environment"));
    world.set("CONDA_ALWAYS_YES", "true").set("CONDA_DRY_RUN", "1").ok("--clean --all");
    assert_eq!(tools(&world), ["new", "old"]);
    world.unset("CONDA_DRY_RUN").set("CONDA_ALWAYS_YES", "yes").ok("--clean --all");
    assert!(tools(&world).is_empty());
}

#[cfg(unix)]
#[test]
fn a_terminal_is_asked() {
    let world = world();
    assert!(on_terminal(world.command("--clean"), "\n").contains("Remove them? [y/N]"));
    assert_eq!(tools(&world), ["new", "old"]);
    on_terminal(world.command("--clean"), "y\n");
    assert_eq!(tools(&world), ["new"]);
}

#[test]
fn a_hit_counts_as_use() {
    let world = world();
    world.run("old").hit();
    assert_eq!(world.ok("--clean -y"), "Nothing to remove.");
}

#[cfg(unix)]
#[test]
fn all_leaves_only_the_log_and_what_is_not_ours() {
    let mut world = world();
    let server = crate::server::Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url).ok("third");
    world.write("outside/keep", "");
    for file in [
        "cache/notes",
        "cache/envs/my-env/conda-meta/history",
        "cache/pkgs-v1/mine/file",
        "cache/envs/.tmp-x1y2/junk",
    ] {
        world.write(file, "");
    }
    let link = "ln -s $PWD/outside cache/envs/link--0123456789abcdef && cd cache/envs/new--* && ln -s ../../../outside lib && chmod a-w bin";
    world.shell(link).success();
    world.finish(crate::system::unprivileged(world.command("--clean --all -y")).spawn().unwrap()).success();
    assert_snapshot!(world.shell("find cache outside ! -type d | sort"), @r"
    exit: 0
    --- stdout
    cache/envs/link--[HASH]
    cache/envs/my-env/conda-meta/history
    cache/logs-v1/events.jsonl
    cache/logs-v1/runs
    cache/notes
    cache/pkgs-v1/mine/file
    outside/keep
    ");
}

#[cfg(unix)]
#[test]
fn a_folder_that_is_a_symlink_out_of_the_home_is_left_alone() {
    let world = world();
    world.shell("mv cache/envs outside && ln -s ../outside cache/envs").success();
    world.run("--clean --all -y").says("is a symlink out of the cache").success();
    assert_eq!(world.run("old").hit(), "old 1");
}

#[test]
fn an_environment_in_use_stays_even_across_a_refresh() {
    let script = "touch started; while [ ! -e stop ]; do sleep 0.02; done; cat @PREFIX@/data";
    let world = World::new([Package::new("slow", "1").command("slow", script).file("data", "still here")]);
    let running = world.command("slow").spawn().unwrap();
    wait_until(|| world.path("started").exists());
    let [refresh, clean] = ["--prepare --refresh slow", "--clean -y"].map(|line| world.run(line));
    let statuses = world.column("--list --json", "status");
    world.write("stop", "");
    assert_eq!(world.finish(running).success(), "still here");
    clean.says("it is in use").success();
    assert_eq!(refresh.success(), world.run("--prepare slow").success());
    assert!(statuses.contains(&"replaced".into()));
    world.ok("--clean -y");
    assert_eq!(world.column("--list --json", "status"), ["ready"]);
}

#[test]
fn the_automatic_clean_up_counts_only_runs_that_write() {
    let mut world = world();
    world.condarc("plugins:\n  conda_exec_clean_interval: 3");
    (0..5).for_each(|_| drop(world.run("new").hit()));
    assert_eq!(world.read("cache/logs-v1/runs").len(), 2);
    world.set("CONDA_EXEC_AUTO_CLEAN", "false").ok("third");
    assert_eq!(world.read("cache/logs-v1/runs").len(), 2);

    age(&world.prepare("third"), 5 * DAY);
    age(&world.prepare("new"), 2);
    assert_eq!(
        world.unset("CONDA_EXEC_AUTO_CLEAN").set("CONDA_EXEC_CLEAN_AGE", "4").run("new").hit(),
        "new 1"
    );
    wait_until(|| world.entries("envs").len() == 1 && world.entries("pkgs-v1").len() == 1);
    assert_eq!(tools(&world), ["new"]);
}

/// The clean-up blocks on a log that is a pipe with no reader, and the caller must not notice.
#[cfg(unix)]
#[test]
fn the_automatic_clean_up_holds_none_of_the_callers_pipes() {
    let mut world = world();
    age(&world.prepare("new"), 2);
    world.shell("rm cache/logs-v1/events.jsonl && mkfifo cache/logs-v1/events.jsonl").success();
    assert_eq!(world.set("CONDA_EXEC_CLEAN_INTERVAL", "1").shell("$CE new 7>&1 | cat").hit(), "new 1");
    assert!(world.shell("cat cache/logs-v1/events.jsonl").success().contains("removed"));
}

#[test]
fn a_tool_that_selects_nothing_is_explained() {
    let world = world();
    world.run("--clean -y new").says("keeping 1 environment in recent use").success();
    world.run("--clean --all -y new@1").fails(2, "not a package's name");
    assert_eq!(world.ok("--verify nope"), "No cached environments for nope.");

    let listed = world.ok("--list new");
    let key = listed.lines().nth(1).unwrap().split(' ').next().unwrap();
    assert!(key.starts_with("new--"), "{listed}");
    assert_eq!(world.run(&format!("-q --clean --all -y {key}")).hit(), "");
    assert_eq!(tools(&world), ["old"]);
}
