//! `--add` and `--remove`

use std::fs;

use insta::assert_snapshot;

use super::{FILE, LOCK, run_in, world};
use crate::channel::{Package, tool};
use crate::server::Server;

#[test]
fn add_starts_a_project_and_remove_undoes_it() {
    let world = world("");
    fs::remove_file(world.path(FILE)).unwrap();
    world.channel.add(Package::new("ripgrep", "14.1").command("rg", "echo rg"));
    world.ok("--add a@1 b");
    world.ok("--add rg --from ripgrep@14 --with b");
    assert_snapshot!(world.read(FILE), @r#"
    [tools]
    a = "1.*"
    b = "*"
    rg = { version = "14.*", from = "ripgrep", with = ["b"] }
    "#);
    assert_eq!([world.ok("--locked a"), world.ok("--locked rg")], ["a 1.1", "rg"]);

    world.ok("--remove b rg");
    assert!(!world.read(LOCK).contains("ripgrep"));
    assert_eq!(world.run("--locked a").hit(), "a 1.1");
    world.run("--remove b").fails(1, "does not list `b`").says("it lists: a");
    world.ok("--remove a@1");
    assert!(!world.path(FILE).exists() && !world.path(LOCK).exists());
}

#[test]
fn comments_and_other_settings_stay() {
    let world = world("");
    fs::remove_file(world.path(FILE)).unwrap();
    let text = "[project] # ours\nname = 'x'\n\n[tool.conda-exec.tools]\n# Linters\na = '1.0'  # for now\n\n[tool.other]\nx = 1\n";
    world.write("pyproject.toml", text);
    run_in(&world, "src", "--add b").success();
    world.ok("--remove b");
    assert_eq!(world.read("pyproject.toml"), text);

    world.ok("--add a --with b");
    world.ok("--add A>=2 --with b");
    world.ok("--add b@latest");
    assert!(
        world
            .read("pyproject.toml")
            .contains("a = { version = \">=2\", with = [\"b\"] }  # for now\nb = \"*\"\n")
    );
    world.ok("--remove a");
    assert_eq!(world.read("pyproject.toml"), text.replace("a = '1.0'  # for now", "b = \"*\""));
}

#[test]
fn every_way_to_write_the_table_can_be_edited() {
    let world = world("");
    for text in
        ["tools = { a = '1' }\n", "tools.a.version = '1'\n", "[tools.a]\nversion = '1'\n", "channels = []"]
    {
        world.write(FILE, text);
        world.ok("--add a@1.0 b");
        assert_eq!([world.ok("--locked a"), world.ok("--locked b")], ["a 1.0", "b 1"], "{text}");
        world.ok("--remove a");
        assert_eq!([world.ok("a"), world.ok("--locked b")], ["a 2.0", "b 1"], "{text}");
    }
}

#[test]
fn the_encoding_and_line_ends_stay() {
    let world = world("");
    let wide = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let (before, after) =
        ("\u{FEFF}# é\r\n[tools]\r\na = '1'\r\n", "\u{FEFF}# é\r\n[tools]\r\na = '1'\r\nb = \"*\"\r\n");
    for (before, after) in [(before.into(), after.into()), (wide(before), wide(after))] {
        world.write(FILE, before);
        world.ok("--add b");
        assert_eq!(fs::read(world.path(FILE)).unwrap(), after);
    }
    world.write(FILE, b"# caf\xE9\n");
    world.ok("--add b");
    assert_eq!(fs::read(world.path(FILE)).unwrap(), b"# caf\xE9\n\n[tools]\nb = \"*\"\n");
}

#[test]
fn a_failure_or_a_dry_run_changes_nothing() {
    let world = world("[tools]\na = '1'\n");
    world.ok("--lock");
    let before = [FILE, LOCK].map(|name| world.read(name));
    world.run("--add b none").fails(1, "none");
    world.run("--add a@9").fails(1, "cannot lock");
    world.run("--add ./x.py").fails(2, "is a script");
    world.run("--add --dry-run b").says("b 1").success();
    world.run("--remove --dry-run a").says("would remove a").success();
    assert_eq!([FILE, LOCK].map(|name| world.read(name)), before);
}

#[test]
fn what_was_typed_is_trusted_and_written_for_the_projects_folder() {
    let world = world("[tools]\na = '1'\n");
    world.other_channel("vendor", [tool("c", "1")]);
    run_in(&world, "src", "--add -c ../vendor c").success();
    assert!(world.read(FILE).ends_with("c = { channels = [\"./vendor\"] }\n"));
    assert_eq!(world.ok("--locked c"), "c 1");
}

#[test]
fn credentials_are_used_and_not_stored() {
    let world = world("");
    let server = Server::serve(&world.other_channel("private", [tool("c", "1")]).0);
    let outcome = world.run(&format!("--add -c {} c", server.url.replace("//", "//me:hunter2@")));
    outcome.says("are not stored").success();
    assert!(server.take().iter().all(|request| request.header("authorization").is_some()));
    assert!(![outcome.stderr(), world.read(FILE), world.read(LOCK)].concat().contains("hunter2"));
}

#[test]
fn additions_at_the_same_time_all_arrive_whatever_their_caches() {
    let world = world("");
    let names = ["c", "d", "e", "f"];
    names.iter().for_each(|name| drop(world.channel.add(tool(name, "1"))));
    let add = |name| world.command(&format!("--add {name}")).env("CONDA_EXEC_HOME", world.path(name)).spawn();
    let children = names.map(|name| add(name).unwrap());
    children.into_iter().for_each(|child| drop(world.finish(child).success()));
    assert_eq!(world.ok("--locked --prepare").lines().count(), 4);
}
