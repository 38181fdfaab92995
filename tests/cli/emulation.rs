//! Intel's packages on the ARM platforms that can run them.

use crate::channel::tool;
use crate::server::{Reply, Server, only};
use crate::world::World;

const PLATFORMS: [(&str, &str); 2] = [("osx-arm64", "osx-64"), ("win-arm64", "win-64")];

/// `old` exists only for Intel, and `both` is newer there. `wrapper` is for any platform, and needs `old`.
fn world(arm: &str, intel: &str) -> World {
    let packages =
        [("old", "1", intel), ("both", "2", intel), ("both", "1", arm), ("wrapper", "1", "noarch")];
    let mut world = World::new(packages.map(|(name, version, subdir)| {
        tool(name, version).with("subdir", subdir).depends(if name == "wrapper" { &["old"] } else { &[] })
    }));
    world.set("CONDA_SUBDIR", arm);
    world
}

#[test]
fn a_tool_that_only_intel_has_runs_from_there_with_one_notice() {
    for (arm, intel) in PLATFORMS {
        let world = world(arm, intel);
        for name in ["old", "wrapper"] {
            let outcome = world.run(name);
            assert_eq!(outcome.success(), format!("{name} 1"));
            assert_eq!(outcome.stderr().matches(&format!("so it runs from {intel}")).count(), 1);
            world.run(name).hit();
        }
        let native = world.run("both");
        assert_eq!((native.success().as_str(), native.stderr().contains(intel)), ("both 1", false));
        world.run("none").fails(1, &format!("for {arm}"));
    }
    world("linux-aarch64", "linux-64").run("old").fails(1, "was not found");
}

#[test]
fn it_is_locked_so_and_stays_until_it_is_upgraded() {
    for (arm, intel) in PLATFORMS {
        let world = world(arm, intel);
        world.run("--add old both").says(&format!("old is not available for {arm}")).success();
        let lock = world.read("conda-exec.lock");
        assert!(
            lock.contains(&format!("# old ({arm})")) && lock.contains(&format!("{intel}/old-1")),
            "{lock}"
        );
        assert!(lock.contains(&format!("{arm}/both-1")), "{lock}");

        world.channel.add(tool("old", "2").with("subdir", arm));
        world.ok("--add old<9");
        assert_eq!(world.run("--locked old").says(intel).success(), "old 1");
        world.run("--upgrade old").says("old 1 -> 2");
    }
}

#[test]
fn a_native_index_that_cannot_be_read_is_no_reason_to_emulate() {
    let mut world = world("osx-arm64", "osx-64");
    let server = Server::with(&world.channel.0, only("osx-arm64/repodata.json", || Reply::Status(503)));
    world.set("CONDA_CHANNELS", &server.url).run("both").fails(1, "503");
}
