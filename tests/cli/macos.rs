//! What macOS does differently, as far as any Unix can show it.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::time::Duration;

use crate::channel::{Package, TEXT_PLACEHOLDER, sha256, tool};
use crate::server::{Reply, Server};
use crate::system::open_terminal;
use crate::world::{World, wait_until};

/// `all` needs 60 packages from each of `count` servers, which are slow enough to get a connection for each shard.
fn spread_over_servers(count: usize) -> World {
    let name = |server: usize, number: usize| format!("p{server}-{number}");
    let names: Vec<_> =
        (0..count).flat_map(|server| (0..60).map(move |number| name(server, number))).collect();
    let mut world = World::new([Package::new("all", "1").with("depends", names).command("all", "ulimit -n")]);
    let mut channels = world.channel.url();
    for server in 0..count {
        let packages = (0..60).map(|number| Package::new(&name(server, number), "1"));
        let channel = world.other_channel(&format!("channel{server}"), packages);
        channel.shard();
        let slowly = |request: &crate::server::Request| {
            std::thread::sleep(Duration::from_millis(if request.target.contains("/shards/") {
                150
            } else {
                0
            }));
            Reply::File
        };
        channels += &format!(",{}", Server::with(&channel.0, slowly).url);
    }
    world.set("CONDA_CHANNELS", channels);
    world
}

#[test]
fn two_sharded_channels_fit_into_256_open_files() {
    let world = spread_over_servers(2);
    assert_eq!(world.shell("ulimit -n 256; $CE all && $CE -q --clean --all --yes >&2").success(), "256");
}

#[test]
fn a_low_soft_limit_is_raised_for_the_build_and_not_for_the_tool() {
    let world = spread_over_servers(2);
    for way in ["all", "--no-cache all"] {
        assert_eq!(world.shell(&format!("ulimit -S -n 32; $CE {way}")).success(), "32");
    }
}

#[test]
fn the_loaders_variables_get_past_the_shell_of_activation_scripts() {
    let hook = r#"export DYLD_B="$DYLD_B:hook"; unset DYLD_C"#;
    // A link to a program of the system's would lose them on macOS, so a later hook shows them.
    let package = tool("app", "1")
        .file("etc/conda/activate.d/a.sh", hook)
        .file("etc/conda/activate.d/b.sh", "export -p | grep DYLD_ | sed 's/.*DYLD_//' >~/seen")
        .file("etc/conda/env_vars.d/a.json", r#"{"DYLD_D": "package"}"#);
    let mut world = World::new([package]);
    world.set("DYLD_A", "a b;c").set("DYLD_B", "user").set("DYLD_C", "c").set("DYLD_D", "user");
    assert_eq!(world.ok("app x"), "app 1 x");
    assert_eq!(world.read("home/seen"), "A=\"a b;c\"\nB=\"user:hook\"\nD=\"package\"\n");
}

#[test]
fn a_first_line_for_macos_survives_being_split_at_spaces() {
    let package = Package::new("app", "1")
        .with("subdir", "osx-arm64")
        .command("show", r#"printf '<%s>' "$@""#)
        .executable("bin/app", format!("#!{TEXT_PLACEHOLDER}/bin/show -a -b\n"));
    let mut world = World::new([package]);
    world.set("CONDA_EXEC_HOME", world.path("my cache")).set("CONDA_SUBDIR", "osx-arm64");
    let script = std::fs::read_to_string(world.prepare("app").join("bin/app")).unwrap();
    let words: Vec<_> = script["#!".len()..].split_whitespace().collect();
    let child = world.program(words[0]).args(&words[1..]).arg("file").spawn().unwrap();
    assert_eq!(world.finish(child).success(), "<-a><-b><file>");
}

/// Linux has no `codesign`, so every attempt to sign fails.
#[cfg(target_os = "linux")]
#[test]
fn only_apple_silicon_insists_on_signing_an_edited_binary() {
    let package = |subdir| {
        let library = format!("{}/lib\0", crate::channel::binary_placeholder());
        // Without `paths.json`, there is no hash to tell that the file has changed.
        tool("app", "1")
            .with("subdir", subdir)
            .executable("lib/a", library)
            .format(crate::channel::Format::Ancient)
    };
    let mut world = World::new([package("osx-arm64"), package("osx-64")]);
    world.set("CONDA_SUBDIR", "osx-arm64").run("app").fails(1, "cannot link lib/a").says("codesign");
    assert_eq!(world.set("CONDA_SUBDIR", "osx-64").ok("app"), "app 1");
}

#[test]
fn names_that_differ_in_case_alone_do_not_count_as_damage() {
    // As where the file system ignores case: one of the two does not have the content that is listed.
    let package = tool("app", "1").file("share/A", "2").file("share/a", "2").with_path_entries(|entry| {
        if entry["_path"] == "share/A" {
            entry["sha256"] = sha256(b"1").into();
        }
    });
    let world = World::new([package]);
    assert_eq!(world.ok("app"), "app 1");
    world.ok("--verify");
}

#[test]
fn ctrl_c_reaches_a_tool_without_a_cache_once() {
    // The tool leaves the terminal's process group, so whatever reaches it came from us.
    let perl = r#"setpgrp; $SIG{INT} = sub { print "INT " }; $SIG{TERM} = sub { print "TERM"; exit };
        open F, ">ready"; sleep 1 while 1"#;
    let world = World::new([Package::new("app", "1").command("app", r#"exec perl -e "$1""#)]);
    let (mut keyboard, terminal) = open_terminal();
    let mut command = world.command("--no-cache app");
    command.arg(perl).stdin(terminal);
    // SAFETY: these system calls may be made between `fork` and `exec`.
    unsafe {
        command.pre_exec(|| {
            libc::signal(libc::SIGINT, libc::SIG_DFL);
            rustix::process::setsid()?;
            Ok(rustix::process::ioctl_tiocsctty(std::os::fd::BorrowedFd::borrow_raw(0))?)
        })
    };
    let child = command.spawn().unwrap();
    wait_until(|| world.path("ready").exists());
    keyboard.write_all(b"\x03").unwrap();
    // The terminal shows `^C` once it has sent the signal.
    std::io::Read::read_exact(&mut keyboard, &mut [0; 2]).unwrap();
    std::thread::sleep(Duration::from_millis(100));
    crate::system::signal(&child, rustix::process::Signal::TERM);
    assert_eq!(world.finish(child).success(), "TERM");
}
