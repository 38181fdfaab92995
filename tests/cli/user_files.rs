//! Rebuilding and cleaning take away neither the user's files, nor those of a tool that is running.

use std::fs;
use std::path::{Path, PathBuf};

use insta::assert_snapshot;

use crate::channel::{Package, tool};
use crate::world::{SITE_PACKAGES, World, age, slashed, wait_until};

const LONG_AGO: u64 = 24 * 400;

fn write(prefix: &Path, file: &str, content: &str) {
    fs::create_dir_all(prefix.join(file).parent().unwrap()).unwrap();
    fs::write(prefix.join(file), content).unwrap();
}

fn read(prefix: &Path, file: &str) -> Option<String> {
    fs::read_to_string(prefix.join(file)).ok()
}

/// Prints its data once the file `stop` is there.
fn slow(version: &str) -> Package {
    let script = "touch started; while [ ! -e stop ]; do sleep 0.02; done; cat @PREFIX@/data";
    Package::new("slow", version).command("slow", script).file("data", version)
}

/// Calls `work` while `slow` runs, and returns what that printed.
fn while_running(world: &World, work: impl FnOnce()) -> String {
    ["started", "stop"].into_iter().for_each(|file| drop(fs::remove_file(world.path(file))));
    let running = world.command("slow").spawn().unwrap();
    wait_until(|| world.path("started").exists());
    work();
    world.write("stop", "");
    world.finish(running).success()
}

/// Refreshes `slow` at another path.
fn refresh_beside(world: &World) -> (PathBuf, String) {
    let mut outcome = None;
    while_running(world, || outcome = Some(world.run("--prepare --refresh slow")));
    outcome.map(|outcome| (outcome.success().into(), outcome.stderr())).unwrap()
}

fn python(version: &str) -> Package {
    let folder = SITE_PACKAGES.replace("3.12", version);
    Package::new("python", version).file(&format!("{folder}/README.txt"), "")
}

fn pip_install(prefix: &Path) {
    let up = "../".repeat(SITE_PACKAGES.split('/').count());
    write(prefix, &format!("{SITE_PACKAGES}/plugin/__init__.py"), "plugin");
    write(prefix, "bin/plugin", &format!("#!{}/bin/python", slashed(prefix)));
    let record = format!("plugin/__init__.py,,\n{up}bin/plugin,,\nplugin-1.dist-info/RECORD,,\n");
    write(prefix, &format!("{SITE_PACKAGES}/plugin-1.dist-info/RECORD"), &record);
}

#[test]
fn a_running_tool_keeps_its_files_through_every_kind_of_rebuild() {
    let world = World::new([slow("1")]);
    for (version, line) in
        [(1, "--upgrade slow"), (2, "--prepare --refresh slow"), (3, "--prepare slow@latest")]
    {
        let said = while_running(&world, || {
            world.channel.add(slow(&(version + 1).to_string()));
            world.ok(line);
            world.run("--clean -y").says("it is in use").success();
        });
        assert_eq!([said, world.run("slow").hit()], [version, version + 1].map(|n| n.to_string()));
    }
    world.ok("--clean -y");
    assert_eq!((world.run("slow").hit(), world.entries("envs").len()), ("4".into(), 1));
    world.ok("--clean --all -y");
    assert!(world.entries("successors-v1").is_empty());
}

#[test]
fn a_rebuild_at_the_same_path_keeps_all_that_is_the_users() {
    let app = |version| {
        tool("app", version)
            .file(&format!("only-{version}"), "")
            .post_link(&format!("touch $PREFIX/made-{version}"))
    };
    let world = World::new([app("1")]);
    let prefix = world.prepare("app");
    let files = [
        ("notes/a", slashed(&prefix)),
        ("bin/mine", "x".into()),
        ("envs/thesis/conda-meta/history", "y".into()),
    ];
    files.iter().for_each(|(file, content)| write(&prefix, file, content));
    fs::create_dir(prefix.join("notes/empty")).unwrap();
    let caches = ["bin/__pycache__/a.pyc", "var/cache/fonts", "pkgs/urls.txt", "tagged/CACHEDIR.TAG"];
    caches.iter().for_each(|file| write(&prefix, file, ""));

    world.channel.add(app("2"));
    world
        .run("--upgrade app")
        .says("carried over the conda environment envs/thesis, and your bin/mine, notes/a\n")
        .success();
    fs::remove_file(prefix.join(if cfg!(windows) { "bin/app.bat" } else { "bin/app" })).unwrap();
    assert_eq!(world.run("app").says("relinked").success(), "app 2");
    assert_eq!(world.prepare("--refresh app"), prefix);
    assert!(files.iter().all(|(file, content)| read(&prefix, file).as_ref() == Some(content)));
    assert!(prefix.join("notes/empty").is_dir() && prefix.join("made-2").exists());
    assert!(caches.iter().chain(&["made-1", "only-1"]).all(|file| !prefix.join(file).exists()));
}

#[test]
fn what_cannot_be_carried_over_keeps_the_old_environment_until_the_user_removes_it() {
    let world = World::new([tool("app", "1")]);
    let old = world.prepare("app");
    write(&old, "taken", "mine");
    write(&old, "free", "mine");
    world.channel.add(tool("app", "2").file("taken", "theirs"));
    assert_snapshot!(world.run("--refresh app"), @r"
    exit: 0
    --- stdout
    app 2
    --- stderr
    conda-exec: installed app 2 (1 package, [TIME])
    conda-exec: carried over your free
    conda-exec: warning: [ROOT]/cache/envs/app--[HASH] is kept, because it holds your taken
    ");
    let new = world.prepare("app");
    assert_eq!([read(&new, "taken"), read(&new, "free")], [Some("theirs".into()), Some("mine".into())]);
    age(&old, LONG_AGO);
    world.run("--clean -y").says("it holds your taken").success();
    assert!(world.ok("--clean --all --dry-run").contains("holds your taken\n"));
    assert_eq!(read(&old, "taken").unwrap(), "mine");
    fs::remove_file(old.join("taken")).unwrap();
    world.ok("--clean -y");
    assert!(!old.exists() && read(&new, "free").is_some());
    assert_eq!(world.run("app").hit(), "app 2");
}

#[test]
fn at_another_path_only_what_does_not_hold_the_old_one_is_carried_over() {
    let world = World::new([slow("1").depends(&["python"]), python("3.12")]);
    let old = world.prepare("slow");
    pip_install(&old);
    write(&old, "project/plain", "");
    write(&old, "project/settings", &format!("{}{}", "x".repeat(1024 * 1024 - 5), old.display()));
    write(&old, "envs/thesis/conda-meta/history", "");
    let (new, said) = refresh_beside(&world);
    assert!(slashed(&said).contains("holds the conda environment envs/thesis, and your project;"), "{said}");
    assert!(slashed(&said).contains(&format!("`conda activate {}/envs/thesis`", slashed(&old))), "{said}");
    assert_eq!(read(&new, "bin/plugin").unwrap(), format!("#!{}/bin/python", slashed(&new)));
    assert_eq!(read(&old, "bin/plugin").unwrap(), format!("#!{}/bin/python", slashed(&old)));
    assert!(new.join(SITE_PACKAGES).join("plugin/__init__.py").exists());
    assert!(!new.join("project").exists() && !new.join("envs").exists());
}

#[test]
fn a_plugin_for_another_python_stays_behind_whole() {
    let world = World::new([tool("app", "1").depends(&["python"]), python("3.12")]);
    let old = world.prepare("app");
    pip_install(&old);
    world.channel.add(python("3.13"));
    world.run("--refresh app").says("plugin-1.dist-info").success();
    assert!(!world.prepare("app").join("bin/plugin").exists() && old.join("bin/plugin").exists());
}

#[cfg(unix)]
#[test]
fn a_global_npm_package_goes_along_unless_it_is_compiled_for_another_node() {
    let node = |version| tool("nodejs", version).file("lib/node_modules/npm/x", "");
    let world = World::new([node("24.1")]);
    let old = world.prepare("nodejs");
    for (name, file) in [("plain", "cli.js"), ("native", "addon.node")] {
        write(&old, &format!("lib/node_modules/{name}/{file}"), name);
        std::os::unix::fs::symlink(format!("../lib/node_modules/{name}/{file}"), old.join("bin").join(name))
            .unwrap();
    }
    world.channel.add(node("24.2"));
    assert_eq!(read(&world.prepare("--refresh nodejs"), "bin/native").unwrap(), "native");
    world.channel.add(node("26.0"));
    world.run("--refresh nodejs").says("holds your bin/native, lib/node_modules/native\n").success();
    assert_eq!(read(&world.prepare("nodejs"), "bin/plain").unwrap(), "plain");
}

#[test]
fn what_a_tool_writes_after_it_was_replaced_is_not_cleaned_away() {
    let world = World::new([slow("1")]);
    let old = world.prepare("slow");
    refresh_beside(&world);
    write(&old, "result", "");
    world.run("--clean -y").says("it holds your result").success();
}

#[test]
fn age_never_removes_a_conda_environment_and_all_names_it_first() {
    let hook = ("touch \"$CONDA_PREFIX/activated\"", "@type nul > \"%CONDA_PREFIX%\\activated\"");
    let world = World::new([tool("conda", "1").hook("a", hook.0, hook.1), tool("other", "1")]);
    let [conda, other] = ["conda", "other"].map(|name| world.prepare(name));
    write(&conda, "envs/thesis/conda-meta/history", "");
    write(&other, "notes", "");
    [&conda, &other].into_iter().for_each(|prefix| age(prefix, LONG_AGO));
    assert_snapshot!(world.run("--clean -y"), @r"
    exit: 0
    --- stdout
    ENVIRONMENT  SIZE  LAST USED  STATUS
    other--[HASH]  [SIZE]  400 days ago  ready
    other--[HASH] holds your notes
    To remove: 1 environment, 1 unused package.
    Removed 1 environment and 1 package, and freed [SIZE].
    --- stderr
    conda-exec: skipping conda--[HASH]: it holds the conda environment envs/thesis; --all would remove it
    ");
    assert!(
        slashed(world.run("--clean --all").stdout()).contains("holds the conda environment envs/thesis\n")
    );
    assert!(conda.join("activated").exists());
}

#[test]
fn an_environment_of_an_earlier_release_or_without_a_stamp_loses_nothing() {
    let world = World::new([tool("app", "1").post_link("echo $PREFIX > $PREFIX/made; sleep 0.05")]);
    for lost in ["conda-exec-generated", "conda-exec-stamp"] {
        let prefix = world.prepare("app");
        fs::remove_file(prefix.join("conda-meta").join(lost)).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(50));
        write(&prefix, lost, "mine");
        assert!(!world.run("--refresh app").says("carried over").stderr().contains("kept"));
        assert_eq!(read(&world.prepare("app"), lost).unwrap(), "mine");
    }
}

#[test]
fn a_killed_refresh_loses_nothing_to_a_clean_up() {
    let world = World::new([tool("app", "1")]);
    let prefix = world.prepare("app");
    write(&prefix, "notes", "mine");
    let root = slashed(&world.root);
    world.channel.add(
        tool("app", "2")
            .post_link(&format!("touch {root}/started; while [ ! -e {root}/stop ]; do sleep 0.02; done")),
    );
    let mut refresh = world.command("--refresh app").spawn().unwrap();
    wait_until(|| world.path("started").exists());
    refresh.kill().unwrap();
    world.write("stop", "");
    refresh.wait().unwrap();
    world.run("--clean -y").says("it holds your notes").success();
    assert_eq!((world.ok("app"), read(&prefix, "notes")), ("app 1".into(), Some("mine".into())));
}
