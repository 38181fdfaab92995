//! A project's folder of commands, and all the commands of its packages.

use std::path::{Path, PathBuf};

use insta::assert_snapshot;

use super::{FILE, LOCK, run_in, world};
use crate::channel::{Package, tool};
use crate::installed::suite;
use crate::world::{Outcome, World, age, names_in};

#[must_use]
fn start(world: &World, program: &Path) -> Outcome {
    world.finish(world.program(program).current_dir(world.path("tmp")).spawn().unwrap())
}

#[test]
fn a_tool_finds_the_others_after_its_own_and_before_the_hosts() {
    let mut world = world("[tools]\nlint = '*'\na = '1.0'\nb = '*'\n");
    world.channel.add(Package::new("lint", "1").command("lint", "a; b").command("b", "echo own b"));
    world.write_command("host/a", "echo host a");
    let path = std::env::join_paths([world.path("host"), "/bin".into()]).unwrap();
    world.set("PATH", path).ok("--lock");
    let before = names_in(&world.root);
    assert_eq!(world.run("lint").says("installed a 1.0").success(), "a 1.0\nown b");
    assert_eq!(world.run("lint").hit(), "a 1.0\nown b");
    assert_eq!(names_in(&world.root), before);
}

#[test]
fn a_path_outlasts_new_versions_and_cleaning_and_works_from_anywhere() {
    let mut world = World::new([tool("a", "1"), tool("a", "2"), tool("b", "1")]);
    run_in(&world, "p", "--add a@1").success();
    let path = PathBuf::from(run_in(&world, "p/src", "--which a").hit());
    assert_eq!(run_in(&world, "p", "--which").hit(), path.parent().unwrap().to_str().unwrap());
    assert_eq!(start(&world, &path).success(), "a 1");
    run_in(&world, "p", "--upgrade a@2").says("a 1 -> 2").success();
    assert_eq!(world.read("p/conda-exec.toml"), "[tools]\na = \"2.*\"\n");
    world.ok("--clean --all --yes");
    world.remove("cache");
    assert_eq!(start(&world, &path).success(), "a 2");
    assert_eq!(start(world.unset("CONDA_EXEC_HOME"), &path).hit(), "a 2");

    run_in(&world, "p", "--add b").success();
    assert_eq!(
        start(&world, &path.with_file_name(format!("b{}", std::env::consts::EXE_SUFFIX))).success(),
        "b 1"
    );
    world.write("p/conda-exec.toml", "tools.b = '*'");
    start(&world, &path).fails(127, "no longer has `a`");
    run_in(&world, "p", "--which a").fails(1, "--add a");
    world.run("--which").fails(2, "needs a TOOL or a project");
}

#[test]
fn a_launcher_needs_the_consent_that_a_typed_call_does() {
    let world = world("channels = ['./vendor']\ntools.c = '*'\n");
    world.other_channel("vendor", [tool("c", "1")]);
    let path = PathBuf::from(world.ok("--which c"));
    start(&world, &path).fails(1, "beyond your channels");
    world.ok("--trust");
    assert_eq!(start(&world, &path).success(), "c 1");
}

#[test]
fn shell_runs_any_command_with_the_projects_tools_or_the_packages() {
    let mut world = World::new([tool("a", "1"), tool("a", "2"), tool("b", "1")]);
    world.write_command("host/make", "a \"$@\"; b");
    let path = std::env::join_paths([world.path("host"), "/bin".into()]).unwrap();
    world.set("PATH", path).run("--shell").fails(2, "needs a project or --with");
    assert_eq!(world.ok("--shell --with a --with b -- make --x"), "a 2 --x\nb 1");

    world.ok("--add a@1");
    assert_eq!(world.ok("--shell -w b make"), "a 1\nb 1");
    assert_eq!(world.ok("--shell -- a x"), "a 1 x");
    world.run("--shell -- none").fails(127, "no command `none`");
    world.write_command("my-shell", "a; exit 7");
    let shell = world.path(if cfg!(windows) { "my-shell.bat" } else { "my-shell" });
    let outcome = world.set("SHELL", shell).run("--shell");
    assert_eq!((outcome.stdout().as_str(), outcome.output.status.code()), ("a 1", Some(7)));
}

#[cfg(unix)]
#[test]
fn a_launcher_never_starts_itself_in_a_loop() {
    let mut world = world("[tools]\ncc = '*'\nping = '*'\npong = '*'\n");
    world.channel.add(Package::new("cc", "1").command("cc", "PATH=${PATH#*:} exec cc"));
    world.channel.add(Package::new("ping", "1").command("ping", "exec pong"));
    world.channel.add(Package::new("pong", "1").command("pong", "exec ping"));
    world.write_command("host/cc", "echo host cc");
    let path = std::env::join_paths([world.path("host"), "/bin".into()]).unwrap();
    assert_eq!(world.set("PATH", path).ok("cc"), "host cc");
    world.run("ping").fails(1, "looks like a loop");
}

#[test]
fn all_of_a_packages_commands_are_locked_with_no_build() {
    let world = world("");
    for version in ["24", "26"] {
        world.channel.add(suite("nodejs", version, &["node", "npm"]).depends(&["b"]));
    }
    world.channel.add(Package::new("mypy", "1").noarch_python(&["mypy = m:a", "dmypy = m:b"]));
    world.channel.add(Package::new("python", "3.12"));
    world.channel.add(tool("npm", "9"));
    world.ok("--add nodejs@24 mypy");
    assert!(world.entries("envs").is_empty());
    assert!(world.read(LOCK).contains("\n# commands of mypy: dmypy mypy\n# commands of nodejs: node npm\n"));
    assert_eq!([world.ok("node"), world.run("--locked npm").hit()], ["node nodejs 24", "npm nodejs 24"]);
    assert_eq!(world.ok("--internal-complete-tools"), "dmypy\nmypy\nnode\nnodejs\nnpm");
    world.run("nodejs").fails(1, "its commands are: node, npm").says("call one by its name");
    assert_snapshot!(world.run("--locked b"), @r"
    exit: 2
    --- stderr
    conda-exec: b is not listed in [ROOT]/conda-exec.toml
      hint: `conda-exec --add b` adds it
    ");

    world.ok("--add npm");
    assert_eq!(world.ok("npm"), "npm 9");
    world.ok("--upgrade node@26");
    assert_eq!(world.ok("--locked node"), "node nodejs 26");
}

#[test]
fn a_clash_is_an_error_that_names_both_and_its_hint_cures_it() {
    let world = world("");
    world.channel.add(suite("one", "1", &["one", "shared"]));
    world.channel.add(suite("two", "1", &["two", "shared"]));
    world.ok("--add one two");
    let outcome = world.run("shared");
    outcome.fails(1, "both one and two");
    world.ok(outcome.stderr().split('`').nth(3).unwrap().trim_start_matches("conda-exec"));
    assert_eq!([world.ok("shared"), world.ok("two")], ["shared one 1", "two two 1"]);
}

#[test]
fn what_a_lock_says_of_commands_is_a_claim() {
    let world = world("");
    world.channel.add(tool("c", "1").depends(&["b"]));
    world.ok("--add c");
    let good = world.read(LOCK);
    world.write(LOCK, good.replacen('\n', "\n# commands of c: c b a ../../up\n", 1));
    world.run("a").fails(1, "package c has no command `a`").says("--lock");
    world.run("b").fails(1, "package c has no command `b`");
    let folder = PathBuf::from(world.ok("--which"));
    assert_eq!(names_in(folder.parent().unwrap().parent().unwrap()), ["projects-v1"]);
    world.ok("--lock");
    assert_eq!((world.read(LOCK), world.ok("a")), (good, "a 2.0".into()));
}

#[test]
fn an_earlier_lock_gets_its_commands_and_keeps_its_keys() {
    let world = world("");
    world.channel.add(suite("nodejs", "24", &["node"]));
    world.ok("--add a nodejs");
    let prefix = world.prepare("node");
    let bare: String =
        world.read(LOCK).split_inclusive('\n').filter(|line| !line.starts_with("# commands")).collect();
    world.write(LOCK, &bare);
    world.ok("--lock --locked");
    world.ok("--lock");
    assert_eq!(world.read(LOCK), bare.replacen('\n', "\n# commands of nodejs: node\n", 1));
    assert_eq!(world.prepare("node"), prefix);
}

#[test]
fn an_entry_can_activate_and_leave_the_callers_programs_ahead() {
    let mut world = world("");
    let hooks = Package::new("hooks", "1").command("hooks", "python; helper; echo $CONDA_SHLVL");
    world.channel.add(hooks.depends(&["python"]).hook("a", "export PATH=$PATH", "@set PATH=%PATH%"));
    world.channel.add(
        Package::new("python", "3.12").command("python", "echo own python").command("helper", "echo helper"),
    );
    world.write_command("venv/python", "echo venv python");
    let path = std::env::join_paths([world.path("venv"), "/bin".into()]).unwrap();
    assert_eq!(world.set("PATH", path).ok("hooks"), "own python\nhelper");
    assert_eq!(world.run("--path-last hooks").hit(), "venv python\nhelper");
    world.ok("--add --path-last --activate hooks");
    assert_eq!(world.read(FILE), "[tools]\nhooks = { activate = true, path-last = true }\n");
    assert_eq!(world.ok("hooks"), "venv python\nhelper\n1");
    assert_eq!(world.set("CONDA_EXEC_LIVE_ACTIVATION", "1").ok("hooks"), "venv python\nhelper\n1");
}

#[cfg(unix)]
#[test]
fn with_path_last_a_script_keeps_its_own_interpreter() {
    let script = Package::new("script", "1")
        .executable("bin/script", "#!/usr/bin/env -S node -x\n")
        .depends(&["node"]);
    let mut world =
        World::new([script, Package::new("node", "1").command("node", "echo own $1 ${2##*/} $3")]);
    world.write_command("host/node", "echo host");
    let path = std::env::join_paths([world.path("host"), "/bin".into()]).unwrap();
    assert_eq!(world.set("PATH", path).ok("--path-last script arg"), "own -x script arg");
}

#[test]
fn cleaning_by_age_spares_an_environment_while_a_lock_names_it() {
    let world = world("[tools]\na = '1.0'\n");
    let prefix = PathBuf::from(world.ok("--lock --prepare"));
    let is_spared = || {
        age(&prefix, 5000);
        world.ok("--clean --yes");
        prefix.exists()
    };
    assert!(is_spared());
    world.ok("--add b");
    assert!(is_spared());
    world.ok("--upgrade a@2");
    assert!(!is_spared());
}

#[test]
fn outdated_shows_what_lies_beyond_the_spec() {
    let world = world("[tools]\na = '1.*'\nb = '1'\n");
    world.ok("--lock");
    assert_snapshot!(world.run("--outdated"), @r"
    exit: 0
    --- stdout
    TOOL  IN USE  NEWEST  BEYOND SPEC  STATUS  ASKED FOR
    a  1.1  1.1  2.0  held by its spec  a=1
    b  1  1  -  current  b=1
    ");
    assert_eq!(world.column("--outdated --json", "latest"), ["2.0", "1"]);
    world.run("--upgrade a@9").fails(1, "a");
    world.run("--upgrade --dry-run a@latest").says("a 1.1 -> 2.0");
    world.run("--upgrade --no-project a@2").fails(1, "has no spec to change");
    assert_eq!(world.read(FILE), "[tools]\na = '1.*'\nb = '1'\n");
}

#[test]
fn a_lock_without_commands_is_named_in_the_hint() {
    let world = world("tools.a = '*'");
    world.run("node").fails(1, "run `conda-exec --lock` and then this again");
}
