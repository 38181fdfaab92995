//! Packages' own activation, and the two flags that change it.

use crate::channel::{Package, TEXT_PLACEHOLDER};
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
    let prefix = world.prepare("show").display().to_string();
    let var = slashed(&prefix);
    assert_eq!(
        world.run("show").says("noise").success(),
        format!("hook={prefix} var={var}/$(x) prefix=unset level=unset")
    );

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

#[cfg(unix)]
#[test]
fn no_shell_starts_without_hooks() {
    let package =
        Package::new("show", "1").command("show", SHOW).file("etc/conda/env_vars.d/a.json", r#"{"VAR": 1}"#);
    // A shell would have set SHLVL.
    let world = World::new([package.executable(
        "bin/show",
        "#!/usr/bin/awk -f\nBEGIN { print ENVIRON[\"VAR\"], (\"SHLVL\" in ENVIRON) }\n",
    )]);
    assert_eq!(world.ok("show"), "1 0");
}
