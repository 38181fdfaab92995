//! The user's list and its lock.

use insta::assert_snapshot;

use super::{LIST, call, on_path, path, suite, world};
use crate::channel::{Package, tool};
use crate::scripts::{self, script};

#[test]
fn no_setting_of_the_caller_moves_a_command() {
    let mut world = world();
    world.ok("--install a");
    world.channel.add(tool("a", "3"));
    world.other_channel("new", [tool("a", "4")]);
    world.condarc("channels: ['@ROOT@/new']\nchannel_priority: strict\npinned_packages: [a<2]\nexclude_newer: 2001-01-01\nsubdir: linux-s390x");
    world.set("CONDA_OVERRIDE_GLIBC", "1.0");
    assert_eq!(call(&world, "", "a").hit(), "a 2");
    world.remove("cache");
    assert_eq!(call(&world, "", "a").success(), "a 2");

    world.remove("cache");
    world.remove("channel");
    call(&world, "", "a").fails(1, "--upgrade --no-project a");
    world
        .condarc("channels: ['@ROOT@/new']\nsubdir: linux-s390x")
        .unset("CONDA_OVERRIDE_GLIBC")
        .ok("--upgrade --no-project a");
    assert_eq!(call(&world, "", "a").hit(), "a 4");
}

#[test]
fn it_is_solved_for_this_machine_with_its_gpu() {
    let mut world = world();
    world.channel.add(tool("a", "3").depends(&["__cuda >=12"]));
    world.set("CONDA_OVERRIDE_CUDA", "12.4").ok("--install a");
    assert_eq!(call(world.unset("CONDA_OVERRIDE_CUDA"), "", "a").hit(), "a 3");
}

#[test]
fn a_copy_of_the_folder_restores_the_same_versions() {
    let mut world = world();
    world.channel.add(suite("node", "1", &["npm", "npx"]));
    world.run("--install").fails(2, "needs a TOOL");
    world.ok("--install a node");
    world.ok("--install --from b --with a@1 --no-activate b");
    assert_snapshot!(world.read(LIST), @r#"
    [tools]
    a = "*"
    node = "*"
    b = { with = ["a@1"], commands = ["b"], activate = false }
    "#);
    world.channel.add(tool("a", "3"));
    ["bin", "cache"].into_iter().for_each(|folder| world.remove(folder));
    let lock = world.read(&LIST.replace(".toml", ".lock"));
    world.unset("CONDA_CHANNELS").ok("--install");
    assert_eq!(
        (on_path(&world), call(&world, "", "a").hit()),
        (["a", "b", "npm", "npx"].map(String::from).into(), "a 2".into())
    );
    assert_eq!(world.read(&LIST.replace(".toml", ".lock")), lock);

    world.write(LIST, "[tools]\na = '1' # by hand\n");
    assert_eq!(call(&world, "", "a").hit(), "a 2");
    let channel = world.path("channel");
    world.set("CONDA_CHANNELS", channel).ok("--install");
    assert_eq!((on_path(&world), call(&world, "", "a").hit()), (vec!["a".to_owned()], "a 1".into()));
}

#[test]
fn installing_again_keeps_the_version_unless_the_spec_changes() {
    let world = world();
    world.ok("--install a --with b");
    world.channel.add(tool("a", "3"));
    world.run("--install a").says("a no longer has --with b").success();
    assert_eq!(call(&world, "", "a").hit(), "a 2");
    for (spec, version) in [("a@latest", "a 3"), ("a@1", "a 1"), ("a", "a 3")] {
        world.ok(&format!("--install {spec}"));
        assert_eq!(call(&world, "", "a").hit(), version, "{spec}");
    }
    assert_eq!(world.read(LIST), "[tools]\na = \"*\"\n");
}

#[test]
fn a_package_gives_all_its_own_commands_and_from_picks_some() {
    let world = world();
    world.channel.add(suite("db", "1", &["psql", "dump", "init"]).depends(&["b"]));
    world.write(&format!("bin/init{}", std::env::consts::EXE_SUFFIX), "theirs");
    world
        .run("--install db")
        .says("db 1 now runs as dump, psql")
        .says("conda-exec did not install it")
        .success();
    assert_eq!(std::fs::read(path(&world, "init")).unwrap(), b"theirs");
    world.ok("--uninstall dump");
    world.ok("--install");
    assert_eq!(on_path(&world), ["init", "psql"]);
    world.ok("--uninstall db");

    world.ok("--install --from db psql b");
    assert_eq!(on_path(&world), ["b", "init", "psql"]);
    world.run("--install --from db none").fails(1, "has no command `none`");
    world.channel.add(suite("db", "2", &["psql"]).depends(&["b"]));
    world.run("--upgrade psql").says("psql 1 -> 2").says("b 1 -> 2").success();
    world.ok("--uninstall db");
    assert_eq!(on_path(&world), ["init"]);
    assert!(!world.path(LIST).exists());
}

#[test]
fn the_tool_installed_last_has_a_shared_name() {
    let world = world();
    world.channel.add(suite("one", "1", &["x", "shared"]));
    world.channel.add(suite("two", "1", &["y", "shared"]));
    world.ok("--install one");
    world.run("--install two").says("`shared` now comes from two, and no longer from one");
    world.run("--install one").says("`shared` now comes from one, and no longer from two");
    world.remove("bin");
    world.ok("--install");
    assert_eq!(call(&world, "", "shared").hit(), "shared one 1");
    world.ok("--uninstall one");
    assert_eq!(call(&world, "", "shared").hit(), "shared two 1");
}

#[test]
fn one_failure_stops_no_other_tool_and_changes_nothing_of_its_own() {
    let world = world();
    world.channel.add(tool("a", "3").post_link("exit 1"));
    world.ok("--install a@1");
    world.run("--install none a@3 a@@ b").fails(1, "3 of 4 tools could not be installed");
    assert_eq!([call(&world, "", "a").hit(), call(&world, "", "b").hit()], ["a 1", "b 1"]);
    assert_eq!(world.read(LIST), "[tools]\na = \"1.*\"\nb = \"*\"\n");
}

#[test]
fn a_suffix_puts_two_versions_side_by_side() {
    let world = world();
    world.ok("--install a");
    world.ok("--install --suffix -old a@1");
    assert_eq!([call(&world, "", "a").hit(), call(&world, "", "a-old").hit()], ["a 2", "a 1"]);
    world.run("--install --suffix /x a").fails(2, "a suffix is made of");
    world.run("--suffix 1 a").fails(2, "--suffix needs --install");
    world.ok("--uninstall a");
    assert_eq!(on_path(&world), ["a-old"]);
}

#[test]
fn an_upgrade_takes_several_tools_and_says_which_commands_came_and_went() {
    let world = world();
    world.channel.add(suite("node", "1", &["npm", "old"]));
    world.ok("--install a b node");
    for newer in [suite("node", "2", &["npm", "new"]), tool("a", "3"), tool("b", "2")] {
        world.channel.add(newer);
    }
    world.run("--upgrade --dry-run").says("b 1 -> 2");
    assert_snapshot!(world.run("--upgrade npm a").to_string().replace(".exe", ""), @r"
    exit: 0
    --- stderr
    conda-exec: installed a 3 (1 package, [TIME])
    conda-exec: a 2 -> 3
    conda-exec: installed node 2 (1 package, [TIME])
    conda-exec: node 1 -> 2
    conda-exec: node has a new command, new
    conda-exec: node no longer has the command old
    conda-exec: removed [ROOT]/bin/old
    ");
    assert_eq!(on_path(&world), ["a", "b", "new", "npm"]);
    assert_eq!(["a", "b", "new"].map(|name| call(&world, "", name).hit()), ["a 3", "b 1", "new node 2"]);
    world.run("--upgrade none b").fails(1, "`none` is neither cached nor installed").says("b 1 -> 2");
    world.run("--upgrade npm@1").says("node 2 -> 1").success();
    assert!(world.read(LIST).contains("node = \"1.*\""));
}

#[test]
fn a_running_tool_keeps_its_files_through_an_upgrade() {
    let world = world();
    let waits = |version| {
        let script = "echo > started; while [ ! -e done ]; do sleep 0.05; done; helper";
        Package::new("waits", version).command("waits", script).command("helper", &format!("echo {version}"))
    };
    world.channel.add(waits("1"));
    world.ok("--install waits");
    let running = world.program(path(&world, "waits")).spawn().unwrap();
    crate::world::wait_until(|| world.path("started").exists());
    world.channel.add(waits("2"));
    let upgraded = world.run("--upgrade");
    world.write("done", "");
    assert_eq!(world.finish(running).success(), "1");
    upgraded.says("waits 1 -> 2").success();
}

#[test]
fn the_users_files_come_along_in_an_upgrade() {
    let world = world();
    world.ok("--install a");
    let prefix = format!("cache/envs/{}", world.entries("envs")[0]);
    world.write(&format!("{prefix}/lib/node_modules/mine/index.js"), "my plugin");
    world.write(&format!("{prefix}/envs/thesis/conda-meta/history"), "");
    world.channel.add(tool("a", "3"));
    world.run("--upgrade").says("carried over your lib/node_modules/mine").says("thesis").success();
    world.entries("envs").iter().for_each(|key| crate::world::age(&world.path("cache/envs").join(key), 5000));
    world.ok("--clean --yes");
    assert_eq!(world.files_with("my plugin", &["cache/envs"]).len(), 2);
    assert!(world.path(&format!("{prefix}/envs/thesis")).exists());
}

#[test]
fn a_script_becomes_a_command() {
    let mut world = scripts::world();
    let bin = world.path("bin");
    world.write("home/report.py", script("tool.conda.dependencies = ['lib']"));
    world.set("CONDA_EXEC_BIN_DIR", bin).ok("--lock home/report.py");
    world.channel.add(tool("lib", "3"));
    world.ok("--install ./home/report.py");
    assert!(world.read(LIST).contains("report = { script = "));
    let output = call(&world, "x", "report --flag").hit();
    assert!(output.ends_with("report.py --flag lib 2"), "{output}");

    world.remove("home/report.py.conda-exec.lock");
    world.write("home/report.py", script("tool.conda.dependencies = ['lib>2']"));
    assert!(call(&world, "x", "report").says("asks for other packages").success().ends_with("lib 2"));
    world.ok("--install");
    assert!(call(&world, "x", "report").hit().ends_with("lib 3"));
    world.ok("--uninstall ./report.py");
    assert!(on_path(&world).is_empty());
}

#[cfg(unix)]
#[test]
fn a_clone_cannot_write_to_it_through_a_link() {
    let world = world();
    world.ok("--install a");
    let lock = LIST.replace(".toml", ".lock");
    let before = world.read(&lock);
    world.write("p/conda-exec.toml", "tools.a = '1'");
    std::os::unix::fs::symlink(world.path(&lock), world.path("p/conda-exec.lock")).unwrap();
    crate::project::run_in(&world, "p", "--lock").fails(1, "is for your installed tools");
    assert_eq!(world.read(&lock), before);
}

#[test]
fn a_broken_setting_is_only_a_warning_for_an_installed_command() {
    let mut world = world();
    world.ok("--install a");
    for text in ["channel_priority: bogus", "not: [yaml"] {
        assert_eq!(
            call(world.condarc(text), "", "a").says(".condarc").says("running without it").success(),
            "a 2"
        );
    }
}

#[test]
fn installing_again_names_every_flag_that_it_drops() {
    let world = world();
    world.ok("--install -O -c ./channel --path-last --no-channel-priority a");
    let outcome = world.run("--install a");
    for flag in ["-c ./channel", "--override-channels", "--path-last", "CONDA_CHANNEL_PRIORITY=disabled"] {
        outcome.says(&format!("a no longer has {flag};"));
    }
}

#[test]
fn a_hint_keeps_the_mode() {
    let world = world();
    world.channel.add(suite("ripgrep", "1", &["rg"]));
    for mode in ["--install", "--add"] {
        world.run(&format!("{mode} rg")).fails(1, &format!("conda-exec {mode} --from ripgrep rg"));
    }
}

#[test]
fn the_users_files_outlast_an_uninstall() {
    let world = world();
    world.ok("--install a");
    let prefix = world.path("cache/envs").join(&world.entries("envs")[0]);
    std::fs::write(prefix.join("notes.txt"), "mine").unwrap();
    world.run("--uninstall a").says("notes.txt").success();
    crate::world::age(&prefix, 5000);
    world.ok("--clean --yes");
    assert!(prefix.join("notes.txt").exists());
}
