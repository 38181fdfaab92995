//! Choosing the package and its command.

use insta::assert_snapshot;

use crate::channel::{Package, tool};
use crate::server::NOBODY;
#[cfg(unix)]
use crate::system::{on_terminal, unprivileged};
use crate::world::World;

#[test]
fn a_first_run_says_one_line_and_a_hit_needs_no_channel() {
    let world = World::new([tool("lint", "1.0"), tool("lint", "2.0")]);
    assert_snapshot!(world.run("lint check ."), @r"
    exit: 0
    --- stdout
    lint 2.0 check .
    --- stderr
    conda-exec: installed lint 2.0 (1 package, [TIME])
    ");
    std::fs::remove_dir_all(&world.channel.0).unwrap();
    assert_eq!(world.run("exec lint again").hit(), "lint 2.0 again");
}

#[test]
fn a_version_can_be_asked_for_in_every_form() {
    let world = World::new([tool("lint", "1.2.3"), tool("lint", "1.20"), tool("lint", "2.0")]);
    for spec in ["lint@1.2", "lint=1.2", "lint==1.2.3", "lint<1.3", "lint@<1.3", "LINT[version='1.2.*']"] {
        assert_eq!(world.ok(spec), "lint 1.2.3", "{spec}");
    }
}

#[test]
fn the_command_is_the_namesake_from_any_package_or_else_the_only_one() {
    let world = World::new([
        Package::new("meta", "1").depends(&["core"]).command("helper", "echo helper"),
        Package::new("core", "1").command("meta", "echo from core"),
        Package::new("ripgrep", "1").depends(&["core"]).command("rg", "echo rg").file("bin/README", ""),
        Package::new("snpeff", "1").command("snpEff", "echo snpEff").command("other", ""),
    ]);
    assert_eq!([world.ok("meta"), world.ok("ripgrep"), world.ok("snpeff")], ["from core", "rg", "snpEff"]);
}

#[test]
fn several_commands_are_listed_and_from_picks_one() {
    let world = World::new([Package::new("kit", "1").command("saw", "echo saw $1").command("drill", "")]);
    assert_snapshot!(world.run("-q kit"), @r"
    exit: 1
    --- stderr
    conda-exec: package kit has no command `kit`; its commands are: drill, saw
      hint: pick one with `conda-exec --from kit drill`
    ");
    assert_eq!(world.run("--from kit saw wood").hit(), "saw wood");
}

#[test]
fn a_host_program_is_never_run() {
    let world = World::new([
        Package::new("ls", "1"),
        Package::new("env", "1").symlink("bin/env", "/usr/bin/env"),
        tool("lint", "1"),
    ]);
    world.run("ls").fails(1, "has no commands");
    world.run("env").fails(1, "has no commands");
    world.run("--from lint ls").fails(1, "has no command `ls`");
    world.run("--from lint /bin/ls").fails(1, "has no command `/bin/ls`");
}

#[cfg(unix)]
#[test]
fn a_command_that_became_a_symlink_to_the_hosts_is_restored() {
    let world = World::new([tool("lint", "1")]);
    let command = world.prepare("lint").join("bin/lint");
    std::fs::remove_file(&command).unwrap();
    std::os::unix::fs::symlink("/bin/ls", command).unwrap();
    assert_eq!(world.ok("lint"), "lint 1");
}

#[test]
fn a_dry_run_prints_the_plan_and_installs_nothing() {
    let world = World::new([tool("lint", "1").depends(&["lib"]), tool("lib", "2")]);
    let plan = world.json("--dry-run --json lint");
    assert_eq!(plan["packages"][0]["name"], "lib");
    assert_eq!(
        plan["download_bytes"],
        (0..2).map(|n| plan["packages"][n]["size_bytes"].as_u64().unwrap()).sum::<u64>()
    );
    assert!(world.entries("envs").is_empty() && world.entries("pkgs-v1").is_empty());

    world.ok("lib");
    assert_snapshot!(world.run("--dry-run lint"), @r"
    exit: 0
    --- stdout
    PACKAGE  VERSION  BUILD  CHANNEL  DOWNLOAD
    lib  2  0  file://[ROOT]/channel  cached
    lint  1  0  file://[ROOT]/channel  [SIZE]
    2 packages for lint--[HASH], [SIZE] to download
    ");
}

#[test]
fn an_unknown_package_gets_near_names() {
    assert_snapshot!(World::new([tool("ruff", "1")]).run("rufff"), @r"
    exit: 1
    --- stderr
    conda-exec: package rufff was not found in file://[ROOT]/channel for [SUBDIR]
      hint: did you mean ruff?
      hint: many tools are on conda-forge: add -c conda-forge
    ");
}

#[test]
fn a_conflict_is_explained() {
    let world = World::new([tool("lint", "1").depends(&["lib <2"]), tool("lib", "1"), tool("lib", "2")]);
    world.run("--with lib=2 lint").fails(1, "lint 1 would require").says("lib <2");
    assert_snapshot!(world.run("lib@3"), @r"
    exit: 1
    --- stderr
    conda-exec: cannot install lib=3:
    No candidates were found for lib 3.*.
      hint: the newest versions of lib are 2, 1
    ");
}

#[test]
fn bad_specs_and_channels_name_the_cause() {
    let world = World::new([]);
    assert_snapshot!(world.run("lint>=>1"), @r"
    exit: 1
    --- stderr
    conda-exec: bad package spec `lint>=>1`: unable to parse version spec: >=>1
      hint: write it like ruff, ruff@0.4, 'ruff>=0.4,<0.5' or conda-forge::ruff
    ");
    world.run(&"x".repeat(129)).fails(1, "at most 128");
    world.run("li*t").fails(1, "bad package spec");
    world.run("-c ./nowhere lint").fails(1, "/nowhere does not exist");
    world.run("-c s3://bucket/x lint").fails(1, "only http, https and file");
    world.run(&format!("-c {NOBODY}/c lint")).fails(1, "refused").says("hint: check the network");
    assert!(world.entries("envs").is_empty());
}

#[cfg(unix)]
#[test]
fn an_unwritable_home_is_named() {
    let world = World::new([tool("lint", "1")]);
    world.shell("mkdir cache && chmod a-w cache").success();
    assert_snapshot!(world.finish(unprivileged(world.command("lint")).spawn().unwrap()), @r"
    exit: 1
    --- stderr
    conda-exec: cannot write to the cache at [ROOT]/cache: Permission denied (os error 13)
      hint: set CONDA_EXEC_HOME to a folder that you can write to, or use --no-cache
    ");
}

#[test]
fn the_default_home_is_the_originals_and_a_tilde_is_expanded() {
    let mut world = World::new([tool("lint", "1")]);
    assert!(world.set("CONDA_EXEC_HOME", "~/mine").prepare("lint").starts_with(world.path("home/mine/envs")));
    assert!(world.set("CONDA_EXEC_HOME", "near").prepare("lint").starts_with(world.path("near/envs")));
    let default = if cfg!(windows) { "home/AppData/Local/conda/conda/exec" } else { "home/.conda/exec" };
    assert!(world.unset("CONDA_EXEC_HOME").prepare("lint").starts_with(world.path(default).join("envs")));
}

#[cfg(unix)]
#[test]
fn a_terminal_gets_progress_bars_unless_quiet() {
    let mut world = World::new([tool("lint", "1")]);
    let server = crate::server::Server::with(&world.channel.0, |_| {
        std::thread::sleep(std::time::Duration::from_millis(150));
        crate::server::Reply::File
    });
    world.set("CONDA_CHANNELS", &server.url);
    let shown = on_terminal(world.command("lint"), "");
    for part in ["Repodata", "Downloading", "Linking", "\x1b[36m", "installed lint 1"] {
        assert!(shown.contains(part), "{part} in {shown:?}");
    }
    assert_eq!(on_terminal(world.command("-q --refresh lint"), ""), "");
    let plain = on_terminal(world.set("NO_COLOR", "1").command("--refresh lint"), "");
    assert!(plain.contains("Repodata") && !plain.contains("\x1b[36m"), "{plain:?}");
}

#[test]
fn verbose_names_the_environment() {
    let world = World::new([tool("lint", "1")]);
    assert_snapshot!(world.run("-v lint"), @r"
    exit: 0
    --- stdout
    lint 1
    --- stderr
    conda-exec: reading file://[ROOT]/channel
    conda-exec: fetching file://[ROOT]/channel/[SUBDIR]/lint-1-0.conda
    conda-exec: installed lint 1 (1 package, [TIME])
    conda-exec: using [ROOT]/cache/envs/lint--[HASH]
    ");
}
