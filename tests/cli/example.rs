//! The README's example channel.

use std::path::Path;

use crate::channel::{Channel, Package};
use crate::world::World;

fn example_channel() -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/channel")
}

fn hello() -> Package {
    let package = Package::new("hello", "1.0")
        .noarch()
        .executable("bin/hello", "#!/bin/sh\necho \"Hello, ${1:-world}!\"\n");
    package.file("Scripts/hello.bat", "@if \"%~1\"==\"\" (echo Hello, world!) else (echo Hello, %~1!)\r\n")
}

#[test]
#[ignore = "rewrites tests/channel"]
fn regenerate_the_example_channel() {
    assert!(Channel::create(example_channel()).add(hello()).exists());
}

#[test]
fn the_example_channel_runs_lists_verifies_and_cleans() {
    let mut world = World::new([]);
    world.set("CONDA_CHANNELS", example_channel());
    assert_eq!(world.run("hello").says("installed hello 1.0").success(), "Hello, world!");
    assert_eq!(world.run("hello conda").hit(), "Hello, conda!");
    assert_eq!(world.run("--refresh hello").says("installed").success(), "Hello, world!");
    assert_eq!(world.column("--list --json", "tool"), ["hello"]);
    assert_eq!(world.column("--verify --json", "status"), ["ok"]);
    world.ok("--clean --all -y");
    assert_eq!(world.ok("--list --json"), "[]");
}
