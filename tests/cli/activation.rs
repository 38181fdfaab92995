//! Packages' own activation, and the two flags that change it.

use std::fs;
use std::path::Path;

use crate::channel::{Package, TEXT_PLACEHOLDER, batch_file};
use crate::world::{World, slashed};

const SHOW: &str = r#"echo "hook=${HOOK-unset} var=${VAR-unset} prefix=${CONDA_PREFIX-unset} level=${CONDA_SHLVL-unset} $*""#;

fn package(sh: &str, bat: &str) -> Package {
    let package = Package::new("show", "1").command("show", SHOW).hook("a", sh, bat);
    package.file("etc/conda/env_vars.d/a.json", format!(r#"{{"VAR": "{TEXT_PLACEHOLDER}/$(x)"}}"#))
}

#[test]
fn hooks_see_the_environment_and_the_tool_sees_the_callers_prefix() {
    let mut world = World::new([package(
        "echo noise; export HOOK=$CONDA_PREFIX",
        "@echo noise\n@set HOOK=%CONDA_PREFIX%",
    )]);
    let prefix = world.run("--prepare show").says("noise").success();
    let var = slashed(&prefix);
    assert_eq!(world.run("show").hit(), format!("hook={prefix} var={var}/$(x) prefix=unset level=unset"));

    world.set("CONDA_PREFIX", "/my 'project' $(x)").set("CONDA_SHLVL", "1");
    assert_eq!(world.ok("show"), format!("hook={prefix} var={var}/$(x) prefix=/my 'project' $(x) level=1"));
    assert_eq!(world.ok("--activate show"), format!("hook={prefix} var={var}/$(x) prefix={prefix} level=2"));
    assert_eq!(
        world.run("--no-activate show").hit(),
        "hook=unset var=unset prefix=/my 'project' $(x) level=1"
    );
}

#[test]
fn hooks_run_in_order_and_cannot_change_the_arguments_or_folder() {
    let rude = "set -eu -- x y z; shift; cd /; HOOK=a; export HOOK";
    let package = package(rude, "@shift\n@cd \\\n@set HOOK=a")
        .hook("b", "false; export HOOK=${HOOK}b", "@set HOOK=%HOOK%b\n@exit /b 1")
        .file("etc/conda/activate.d/c.csh", "exit");
    let world = World::new([package.command("show", r#"echo "$HOOK $* $(pwd)""#)]);
    assert_eq!(world.ok("show 1 2"), format!("ab 1 2 {}", world.root.display()));
}

#[test]
fn a_hook_that_exits_is_an_error_and_not_a_success() {
    World::new([package("exit 0", "@exit 0")])
        .run("show")
        .fails(1, "an activation script ended the shell")
        .says("activate.d/a.");
}

/// Its script appends a line to a file of the package, as r-base's rewrites two, and to the caller's `HOOK`.
fn appending() -> Package {
    let sh = r#"echo run >>"$CONDA_PREFIX/runs"
        if [ -n "${HOOK+x}" ]; then export VAR="$HOOK"; fi
        export HOOK="${HOOK:+$HOOK;}ours""#;
    let bat = "@echo off\necho run>>\"%CONDA_PREFIX%\\runs\"\nif defined HOOK (\nset \"VAR=%HOOK%\"\n\
        set \"HOOK=%HOOK%;ours\"\n) else (\nset HOOK=ours\n)";
    Package::new("show", "1")
        .command("show", r#"echo "$HOOK ${VAR-unset}""#)
        .file("runs", "")
        .hook("a", sh, bat)
}

fn runs(prefix: &Path) -> usize {
    fs::read_to_string(prefix.join("runs")).unwrap().lines().count()
}

#[test]
fn a_hooks_programs_run_once_and_its_variables_follow_each_caller() {
    let mut world = World::new([appending()]);
    world.set("HOOK", "the builder's secret");
    let firsts = Vec::from_iter((0..4).map(|_| world.command("-q show").spawn().unwrap()));
    for first in firsts {
        assert_eq!(world.finish(first).success(), "the builder's secret;ours the builder's secret");
    }
    assert_eq!(world.unset("HOOK").run("show").hit(), "ours unset");
    assert_eq!(world.set("HOOK", "a $b 'c'").run("show").hit(), "a $b 'c';ours a $b 'c'");

    assert_eq!((runs(&world.prepare("show")), runs(&world.stored("show"))), (1, 0));
    assert_eq!(world.column("--verify --json", "status"), ["ok"]);
    for file in world.files_in("cache") {
        assert!(!String::from_utf8_lossy(&fs::read(world.path(&file)).unwrap()).contains("secret"), "{file}");
    }
}

#[test]
fn hooks_can_be_run_on_every_call_or_not_at_all() {
    let mut world = World::new([appending()]);
    let prefix = world.prepare("--no-activate show");
    assert_eq!((world.ok("--no-activate show").trim(), runs(&prefix)), ("unset", 0));
    assert_eq!((world.ok("show").as_str(), runs(&prefix)), ("ours unset", 1));
    world.set("CONDA_EXEC_LIVE_ACTIVATION", "1");
    assert_eq!([world.ok("show"), world.ok("show")], ["ours unset"; 2]);
    assert_eq!(runs(&prefix), 3);
}

#[test]
fn an_environment_of_an_earlier_release_is_set_up_without_its_channel() {
    let world = World::new([appending()]);
    // Its stamp is that of a build which ran no script, and its runs have edited the file since.
    let prefix = world.prepare("--no-activate show");
    assert!(!fs::read_to_string(prefix.join("conda-meta/conda-exec-stamp")).unwrap().contains("\"setup\""));
    fs::remove_file(prefix.join("runs")).unwrap();
    fs::write(prefix.join("runs"), "run\n").unwrap();
    world.run("--verify").says("damaged");
    world.remove("channel");

    assert_eq!([world.run("show").hit(), world.run("show").hit()], ["ours unset"; 2]);
    assert_eq!(runs(&prefix), 2);
    assert_eq!(world.column("--verify --json", "status"), ["ok"]);
}

#[test]
fn what_a_hook_rewrote_under_an_earlier_release_is_not_damage() {
    let world = World::new([appending().file("settings", "first").file("emptied", "first")]);
    let prefix = world.prepare("--no-activate show");
    // Later than the build, even where file times lag the clock.
    let later = std::time::SystemTime::now() + std::time::Duration::from_secs(2);
    for (name, content) in [("settings", "rewritten"), ("emptied", "")] {
        fs::remove_file(prefix.join(name)).unwrap();
        fs::write(prefix.join(name), content).unwrap();
        fs::File::options().write(true).open(prefix.join(name)).unwrap().set_modified(later).unwrap();
    }
    world.ok("show");
    let report: serde_json::Value = serde_json::from_str(&world.run("--verify --json").stdout()).unwrap();
    assert_eq!(report[0]["files"], serde_json::json!([{"path": "emptied", "problem": "modified"}]));
}

#[test]
fn a_shared_environment_that_is_not_set_up_runs_its_hooks_each_time() {
    let mut world = World::new([appending()]);
    let prefix = world.prepare("--no-activate show");
    world.set("CONDA_EXEC_SHARED_HOMES", world.path("cache")).set("CONDA_EXEC_HOME", "mine");
    assert_eq!([world.run("show").hit(), world.run("show").hit()], ["ours unset"; 2]);
    assert_eq!(runs(&prefix), 2);
}

#[test]
fn a_hook_that_needs_the_shell_gets_it_without_repeating_the_others_programs() {
    let sh = r#"export VAR="$(head -n 1 "$HOME/outside")""#;
    let world = World::new([appending().hook("b", sh, r#"@set /p VAR=<"%HOME%\outside""#)]);
    for value in ["one", "two"] {
        world.write("home/outside", [value, if cfg!(windows) { "\r\n" } else { "\n" }].concat());
        assert_eq!(world.ok("show"), format!("ours {value}"));
    }
    assert_eq!(runs(&world.prepare("show")), 1);
}

#[test]
fn a_hook_sees_the_files_of_today_and_starts_the_programs_that_have_not_run() {
    let sh = r#"if [ -f "$HOME/on" ]; then export HOOK=on; fi; echo run >>"$LOG""#;
    let bat = "@if exist \"%HOME%\\on\" set HOOK=on\n@echo run>>\"%LOG%\"";
    let mut world = World::new([package(sh, bat)]);
    assert!(world.set("LOG", world.path("first")).ok("show").starts_with("hook=unset"));
    world.write("home/on", "");
    assert!(world.ok("show").starts_with("hook=on"));
    assert!(world.set("LOG", world.path("second")).ok("show").starts_with("hook=on"));
    assert_eq!(["first", "second"].map(|log| world.read(log).lines().count()), [1, 1]);
}

#[test]
fn a_folder_that_a_hook_makes_is_made_again_when_it_is_gone() {
    let outside = (r#"mkdir -p "$HOME/made""#, r#"@md "%HOME%\made" 2>nul"#);
    let inside = (
        r#"[ -d "$CONDA_PREFIX/made" ] || mkdir "$CONDA_PREFIX/made""#,
        r#"@if not exist "%CONDA_PREFIX%\made" md "%CONDA_PREFIX%\made""#,
    );
    for (sh, bat) in [outside, inside] {
        let world = World::new([package(sh, bat)]);
        let prefix = world.prepare("show");
        let made = if sh == outside.0 { world.path("home/made") } else { prefix.join("made") };
        fs::remove_dir(&made).unwrap();
        world.run("show").hit();
        assert!(made.is_dir(), "{sh}");
    }
}

#[test]
fn hooks_do_not_run_in_the_callers_folder() {
    let world =
        World::new([package("export HOOK=$(pwd -P)", "@set HOOK=%CD%").command("show", "echo $HOOK; pwd")]);
    assert_eq!(world.ok("show"), format!("{}\n{}", world.prepare("show").display(), world.root.display()));
}

#[cfg(unix)]
#[test]
fn a_live_hook_leaves_the_callers_folders_and_can_set_limits() {
    let show = r#"echo "$(ulimit -n) ${OLDPWD-unset} $(pwd -P 2>/dev/null | wc -l | tr -d ' ')""#;
    let world = World::new([package("ulimit -n 99", "").command("show", show)]);
    assert_eq!(world.ok("show"), "99 unset 1");
    assert_eq!(world.shell("cd /; cd \"$HOME\"; export OLDPWD; $CE show").success(), "99 / 1");
    assert!(world.shell("mkdir gone; cd gone; rmdir ../gone; $CE show").success().starts_with("99 "));
}

#[test]
fn only_a_launcher_that_needs_it_gets_the_environments_conda_prefix() {
    let package = Package::new("app", "1").file("libexec/data", "found").command("other", SHOW);
    let package = match cfg!(windows) {
        true => package.file("bin/app.bat", "@type \"%CONDA_PREFIX%\\libexec\\data\"\r\n"),
        false => package.command("app", r#"exec cat ${CONDA_PREFIX}/libexec/data "$@""#),
    };
    let mut world = World::new([package]);
    assert_eq!(world.ok("app"), "found");
    assert_eq!(world.set("CONDA_PREFIX", "mine").run("app").hit(), "found");
    assert!(world.ok("--from app other").contains("prefix=mine"));
}

#[test]
fn a_command_in_a_folder_that_a_hook_puts_on_path_is_found() {
    let (sh, bat) =
        (r#"export PATH="$CONDA_PREFIX/opt/x:$PATH:$HOME""#, r"@set PATH=%CONDA_PREFIX%\opt\x;%PATH%;%HOME%");
    for (live_sh, live_bat) in [("", ""), ("\neval :", "\n@set /a N=1")] {
        let package = Package::new("app", "1").executable("opt/x/inner", "#!/bin/sh\necho inner\n");
        let package = package.file("opt/x/inner.bat", batch_file("%~dpn0"));
        let world = World::new([package.hook("a", &format!("{sh}{live_sh}"), &format!("{bat}{live_bat}"))]);
        world.write_command("home/hosts", "echo hosts");
        assert_eq!([world.ok("--from app inner"), world.run("app").hit()], ["inner"; 2]);
        world.run("--from app hosts").fails(1, "has no command `hosts`");
    }
}

#[cfg(unix)]
#[test]
fn no_shell_starts_on_a_hit() {
    let package = appending().file("etc/conda/env_vars.d/a.json", r#"{"VAR": 1}"#);
    // A shell would have set SHLVL.
    let world = World::new([package.executable(
        "bin/show",
        "#!/usr/bin/awk -f\nBEGIN { print ENVIRON[\"VAR\"], (\"SHLVL\" in ENVIRON) }\n",
    )]);
    assert_eq!(world.ok("show"), "1 0");
}
