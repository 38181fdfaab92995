//! A lock in the hands of someone with other channels, other rules, or a merge under way.

use super::{FILE, LOCK, world};
use crate::channel::{Package, tool};
use crate::server::Server;
use crate::world::World;

#[test]
fn solving_again_keeps_to_the_channel_that_a_tool_is_locked_from() {
    let mut world = world("");
    world.ok("--add a");
    world.other_channel("mine", [tool("a", "7")]);
    world
        .condarc("channels: ['@ROOT@/mine', '@ROOT@/channel']\nchannel_priority: strict")
        .ok("--add a --with b");
    assert_eq!(world.ok("--locked a"), "a 2.0");
    world.run("--upgrade a").says("a 2.0 -> 7");
}

#[test]
fn a_stock_miniconda_keeps_a_conda_forge_project_there() {
    let mut world = World::new([]);
    let forge = world.other_channel("served/conda-forge", [tool("a", "1"), tool("b", "1"), tool("c", "1")]);
    let server = Server::serve(&world.path("served"));
    world.unset("CONDA_CHANNELS").set("CONDA_CHANNEL_ALIAS", &server.url).ok("--add a");
    forge.add(tool("a", "2"));
    // Any request for `defaults` would fail.
    world.condarc("channels: [defaults]").set("https_proxy", crate::server::NOBODY);
    world.ok("--add a --with b");
    world.ok("--add c");
    assert_eq!(world.ok("--locked a"), "a 1");
    assert_eq!(world.column("--outdated --json a", "newest"), ["2"]);
    world.run("--upgrade").says("a 1 -> 2").success();
    assert!(!world.read(LOCK).contains("repo.anaconda.com"));
}

#[test]
fn a_conflict_about_other_tools_leaves_this_one_locked() {
    let world = world("");
    world.ok("--add a");
    world.channel.add(tool("a", "3"));
    let lock = world.read(LOCK)
        + "<<<<<<< HEAD\n\n--- # b (linux-64)\nx\n=======\n\n--- # c (linux-64)\ny\n>>>>>>> other\n";
    world.write(LOCK, lock);
    assert_eq!(world.ok("--locked a"), "a 2.0");
}

#[test]
fn a_lock_that_has_lost_a_dependency_or_has_a_disallowed_one_is_mended() {
    let mut world = world("");
    world.channel.add(Package::new("g", "1").command("g", "a").depends(&["a"]));
    world.ok("--add g");
    let good = world.read(LOCK);
    let is_reference = |line: &&str| line.starts_with(' ') && line.contains("/a-2.0-");
    world.write(LOCK, good.split_inclusive('\n').filter(|line| !is_reference(line)).collect::<String>());
    world.run("--lock --locked").fails(1, "g (");
    world.ok("--lock");
    assert_eq!((world.read(LOCK), world.read(FILE)), (good, "[tools]\ng = \"*\"\n".into()));

    world.condarc("disallowed_packages: [a>=2]").run("g").fails(1, "--lock");
    world.ok("--lock");
    assert_eq!(world.ok("--locked g"), "a 1.1");
}

#[test]
fn a_comma_in_a_password_does_not_split_the_variable() {
    let mut world = world("");
    let server = Server::serve(&world.channel.0);
    let channels = format!("{},./other", server.url.replace("//", "//me:hun,ter2@"));
    world.other_channel("other", [tool("c", "1")]);
    world.set("CONDA_CHANNELS", channels);
    let shown = format!("{}{}{}", world.run("--show-config"), world.run("a"), world.run("c"));
    assert!(
        shown.contains("a 2.0") && shown.contains("c 1") && !shown.contains("hun") && !shown.contains("ter2"),
        "{shown}"
    );
}

#[test]
fn a_file_that_was_rebuilt_under_its_name_has_a_hint_that_cures_it() {
    let world = world("");
    world.ok("--add b");
    world.remove("cache");
    world.channel.add(tool("b", "1").file("share/more", ""));
    world.run("b").fails(1, "hash mismatch").says("`conda-exec --upgrade b`");
    world.ok("--upgrade b");
    assert_eq!(world.ok("--locked b"), "b 1");
}
