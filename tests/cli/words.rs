//! Words that name a command or a mode, and not a package.

use insta::assert_snapshot;

use crate::channel::{Package, tool};
use crate::world::World;

fn world() -> World {
    let with = |name: &str, commands: &[&str]| {
        commands.iter().fold(Package::new(name, "1"), |package, command| {
            package.command(command, &format!("echo {command}"))
        })
    };
    World::new([
        with("jupyterlab", &["jupyter-lab", "jlpm"]),
        with("twins", &["t-wins", "t_wins"]),
        with("ripgrep", &["rg"]),
        with("r-base", &["R", "Rscript"]),
        with("nodejs", &["node", "npm"]),
        with("kit", &["saw", "drill"]),
        tool("app", "1").depends(&["kit"]),
    ])
}

#[test]
fn the_one_command_that_differs_only_in_separators_is_taken() {
    let world = world();
    assert_eq!([world.ok("jupyterlab"), world.ok("--from jupyterlab Jupyter_Lab")], ["jupyter-lab"; 2]);
    world.run("twins").fails(1, "its commands are: t-wins, t_wins");
}

#[test]
fn a_commands_name_installs_nothing_and_ends_with_the_line_that_works() {
    let world = world();
    assert_snapshot!(world.run("rg"), @r"
    exit: 1
    --- stderr
    conda-exec: package rg was not found in file://[ROOT]/channel for [SUBDIR]
      hint: rg is a command of the package ripgrep: conda-exec --from ripgrep rg
    ");
    assert!(world.entries("pkgs-v1").is_empty());
    world.run("saw").fails(1, "use --from PACKAGE saw");
    world.ok("app");
    for (typed, line, said) in [
        ("Rscript", "--from r-base Rscript", "Rscript"),
        ("node@1", "--from nodejs=1 node", "node"),
        ("jupyter-lab", "--from jupyterlab jupyter-lab", "jupyter-lab"),
        ("saw", "--from kit saw", "saw"),
        ("--offline drill", "--from kit drill", "drill"),
    ] {
        let error = world.run(typed).fails(1, "hint").stderr();
        assert!(error.ends_with(&format!(": conda-exec {line}\n")), "{error}");
        assert_eq!(world.ok(line), said);
    }
    assert!(!world.run("--with rg app").fails(1, "not found").stderr().contains("--from"));
}

#[test]
fn another_programs_subcommand_points_to_our_flag_unless_it_is_a_package() {
    let world = world();
    for (word, flag) in
        [("list", "--list"), ("clean", "--clean"), ("help", "--help"), ("install", "--prepare")]
    {
        world.run(word).fails(1, &format!("conda-exec {flag}"));
    }
    world.channel.add(tool("list", "1"));
    assert_eq!(world.ok("list"), "list 1");
}

#[test]
fn a_name_to_list_is_held_to_the_keys_rule() {
    let longest = "x".repeat(128);
    let world = World::new([tool(&longest, "1")]);
    let key = world.prepare(&longest).file_name().unwrap().to_str().unwrap().to_owned();
    for mode in ["--list", "--verify", "--clean --dry-run"] {
        for bad in ["a*", "a,b", "a\\b", ".a", "é", "a!=1", &"x".repeat(129)] {
            world.run(&format!("{mode} {bad}")).fails(2, "is not a package's name");
        }
    }
    assert_eq!(world.column(&format!("--list --json {key}"), "tool"), [longest]);
}
