//! The package store, listings, verification, and homes that are moved or shared.

use std::fs;

use insta::assert_snapshot;

use crate::channel::{Package, native_subdir, tool};
use crate::server::Server;
#[cfg(unix)]
use crate::system::unprivileged;
use crate::world::{World, age, slashed};

/// `a` and `b` share `lib`, which holds a megabyte. `a` prints its prefix and the start of that file.
fn served() -> (World, Server) {
    let a = Package::new("a", "1")
        .depends(&["lib"])
        .command("a", r#"echo "@PREFIX@"; grep '^good' "@PREFIX@/data""#);
    let mut world = World::new([
        a,
        tool("b", "2").depends(&["lib"]),
        Package::new("lib", "1").file("data", format!("good\n{}", "-".repeat(999_995))),
    ]);
    let server = Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url);
    (world, server)
}

fn archives(server: &Server) -> Vec<String> {
    server.take_fetched().into_iter().filter(|name| name.ends_with(".conda")).collect()
}

#[test]
fn a_package_is_fetched_once_and_counted_once() {
    let (world, server) = served();
    let children = ["a", "b"].map(|tool| world.command(tool).spawn().unwrap());
    children.into_iter().for_each(|child| drop(world.finish(child).success()));
    assert_eq!(archives(&server), ["a-1-0.conda", "b-2-0.conda", "lib-1-0.conda"]);
    assert_snapshot!(world.run("--list"), @r"
    exit: 0
    --- stdout
    TOOL  VERSION  SIZE  LAST USED  PACKAGES  STATUS  ASKED FOR
    a  1  [SIZE]  just now  2  ready  a -c http://[SERVER]
    b  2  [SIZE]  just now  2  ready  b -c http://[SERVER]
    Total: [SIZE] in [ROOT]/cache, counting shared files once
    ");
    assert_snapshot!(world.run("--list --packages b"), @r"
    exit: 0
    --- stdout
    PACKAGE  STATUS  SIZE  USED BY  ORIGIN
    b-2-0  cached  [SIZE]  b--[HASH]  http://[SERVER]/[SUBDIR]/b-2-0.conda
    lib-1-0  cached  [SIZE]  a--[HASH] b--[HASH]  http://[SERVER]/[SUBDIR]/lib-1-0.conda
    ");
    if reflink_copy::reflink(world.write("original", "x"), world.path("clone")).is_ok() {
        return crate::world::skip("the totals need hard links, and this file system clones");
    }
    assert!(world.ok("--list").contains("Total: 1.0"));
    assert!(world.ok("--clean --all -y a").ends_with("kB."));
    assert!(world.ok("--clean --all -y").contains("freed 1.0"));
}

#[test]
fn the_json_listing_has_the_originals_fields() {
    let (world, _server) = served();
    assert_eq!(world.ok("--list --json"), "[]");
    let prefix = world.prepare("--with lib=1 a");
    age(&prefix, 72);
    let item = world.json("--list --json")[0].clone();
    let time = |field: &str| item[field].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second();
    assert_eq!((time("created") - time("last_used") + 1800) / 3600, 72);
    assert_eq!(
        (&item["tool"], &item["packages"], &item["specs"]),
        (&"a".into(), &2.into(), &serde_json::json!(["a", "lib=1"]))
    );
    assert_eq!(world.path("cache/envs").join(item["key"].as_str().unwrap()), prefix);
    assert_eq!(
        (item["prefix"].as_str(), item["size_bytes"].as_u64().unwrap() / 100_000),
        (prefix.to_str(), 10)
    );
}

#[test]
fn verify_finds_an_edit_through_a_hard_link_and_refresh_repairs_it() {
    let (world, _server) = served();
    let prefix = world.prepare("a");
    let data = fs::File::options().write(true).open(prefix.join("data")).unwrap();
    let written = data.metadata().unwrap().modified().unwrap();
    std::io::Write::write_all(&mut &data, b"evil").unwrap();
    data.set_modified(written).unwrap();
    fs::remove_file(prefix.join("bin/a")).unwrap();
    assert_snapshot!(world.run("--verify"), @r"
    exit: 1
    --- stdout
    a--[HASH]: damaged
      missing bin/a
      modified data
    --- stderr
    conda-exec: the cache has damaged files
      hint: run it with --refresh to repair its environment, or with --refresh --locked if it has a lock
    ");
    assert!(world.ok("--refresh a").ends_with("good"));
    assert_eq!(world.column("--verify a --json", "status"), ["ok"]);
}

#[test]
fn a_new_environment_does_not_inherit_damage_from_the_store() {
    let (world, _server) = served();
    fs::write(world.prepare("a").join("data"), "evil".repeat(250_000)).unwrap();
    assert!(fs::read(world.prepare("b").join("data")).unwrap().starts_with(b"good"));
    fs::remove_file(world.stored("lib").join("data")).unwrap();
    assert!(world.ok("a=1").ends_with("good"));
}

#[test]
fn a_missing_command_or_stamp_means_a_rebuild() {
    let (world, _server) = served();
    let prefix = world.prepare("b");
    for file in [if cfg!(windows) { "bin/b.bat" } else { "bin/b" }, "conda-meta/conda-exec-stamp"] {
        fs::remove_file(prefix.join(file)).unwrap();
        assert_eq!(world.run("b").says("b 2").success(), "b 2");
    }
    fs::write(prefix.join("conda-meta/conda-exec-stamp"), "{\"form").unwrap();
    assert_eq!(world.run("b").says("installed").success(), "b 2");
}

#[test]
fn the_originals_environment_is_listed_and_rebuilt_but_never_run() {
    let world = World::new([tool("app", "2")]);
    let prefix = world.json("--dry-run --json app")["prefix"].as_str().unwrap().to_owned();
    world.write(&format!("{prefix}/conda-meta/history"), "");
    world.write(&format!("{prefix}/conda-meta/app-1-0.json"), "");
    world.write_command(&format!("{prefix}/bin/app"), "echo app 1");
    assert_eq!(
        [world.column("--list --json", "status"), world.column("--list --json", "version")],
        [["unfinished"], ["1"]]
    );
    assert_eq!(world.ok("app"), "app 2");
}

#[test]
fn a_moved_or_copied_home_is_relinked_with_no_request() {
    let (mut world, server) = served();
    world.ok("a");
    world.channel.add(tool("a", "9"));
    server.take();
    world.copy("cache", "copied");
    world.rename("cache", "moved");
    for home in ["copied", "moved"] {
        let said = world.set("CONDA_EXEC_HOME", world.path(home)).run("a").says("relinked a 1").success();
        assert!(said.starts_with(&slashed(world.path(home))) && said.ends_with("good"), "{said}");
    }
    // Another spelling of the same folder.
    #[cfg(unix)]
    world.shell("ln -s moved linked").success();
    world.set("CONDA_EXEC_HOME", if cfg!(windows) { "MOVED" } else { "linked" }).run("a").hit();
    assert!(server.take().is_empty());
}

#[cfg(unix)]
#[test]
fn a_read_only_home_serves_hits() {
    let (world, _server) = served();
    age(&world.prepare("b"), 2);
    world.shell("rm -r cache/locks-v1 && chmod -R a-w cache").success();
    assert_eq!(world.finish(unprivileged(world.command("b")).spawn().unwrap()).hit(), "b 2");
    world.finish(unprivileged(world.command("a")).spawn().unwrap()).fails(1, "cannot write to the cache");
    world.shell("chmod -R u+w cache").success();
}

#[test]
fn shared_homes_serve_hits_and_packages_and_are_never_written() {
    let (mut world, server) = served();
    let shared = world.set("CONDA_EXEC_HOME", world.path("shared")).prepare("a");
    age(&shared, 2);
    let state = |world: &World| {
        let describe = |entry: walkdir::DirEntry| {
            let found = entry.path().metadata().unwrap();
            (entry.into_path(), found.len(), found.modified().unwrap(), found.permissions())
        };
        walkdir::WalkDir::new(world.path("shared"))
            .sort_by_file_name()
            .into_iter()
            .flatten()
            .map(describe)
            .collect::<Vec<_>>()
    };
    let before = state(&world);
    server.take();
    world.set("CONDA_EXEC_HOME", world.path("cache"));
    world.set(
        "CONDA_EXEC_SHARED_HOMES",
        std::env::join_paths(["absent", "shared"].map(|name| world.path(name))).unwrap(),
    );
    assert_eq!(world.run("a").hit(), format!("{}\ngood", slashed(&shared)));
    assert_eq!((world.ok("b"), archives(&server)), ("b 2".into(), vec!["b-2-0.conda".to_owned()]));
    world.ok("--clean --all -y");
    assert_eq!(state(&world), before);
}

#[test]
fn hosts_that_differ_keep_an_environment_each() {
    let needs = r#""needs":[]"#;
    for (ours, theirs) in [
        (native_subdir(), "linux-s390x"),
        (needs, r#""needs":[{"spec":"__glibc >=99","optional":false}]"#),
        (needs, r#""needs":[{"spec":"__cuda >=99","optional":false}]"#),
    ] {
        let world = World::new([tool("app", "1")]);
        let first = world.prepare("app");
        // Make it the environment that another host would have built.
        let stamp = first.join("conda-meta/conda-exec-stamp");
        let other_hosts = fs::read_to_string(&stamp).unwrap().replace(ours, theirs);
        fs::write(&stamp, &other_hosts).unwrap();
        let marker = world.files_in("cache/envs").into_iter().find(|file| file.contains("conda-exec-host-"));
        world.remove(&marker.unwrap());

        let second = world.prepare("app");
        assert_ne!(second, first);
        assert_eq!(world.run("--prepare app").hit(), second.to_str().unwrap());
        assert_eq!(world.prepare("--refresh app"), second);
        assert_eq!(fs::read_to_string(stamp).unwrap(), other_hosts);
    }
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn what_packages_need_of_the_host_is_in_the_stamp() {
    let world = World::new([
        tool("app", "1").depends(&["__glibc >=2.17", "__unix"]),
        tool("app", "2").depends(&["__glibc >=99"]),
    ]);
    let stamp = fs::read_to_string(world.prepare("app").join("conda-meta/conda-exec-stamp")).unwrap();
    assert!(stamp.contains(r#""needs":[{"spec":"__glibc >=2.17","optional":false}]"#), "{stamp}");
    assert_eq!(world.run("app").hit(), "app 1");
}

#[test]
fn the_log_tells_what_happened_and_stays_small() {
    let world = World::new([tool("app", "1")]);
    world.ok("app");
    let line = world.read("cache/logs-v1/events.jsonl");
    world.ok("--refresh app");
    world.ok("--clean --all -y");
    assert_eq!(world.column("--logs --json", "action"), ["built", "replaced", "removed"]);
    assert!(world.ok("--logs").starts_with("TIME"));
    for _ in 0..3 {
        world.write("cache/logs-v1/events.jsonl", line.repeat(3000));
        world.ok("--refresh app");
    }
    assert_eq!(world.column("--logs --json", "action").len(), 3001);
}

#[cfg(unix)]
#[test]
fn lost_execute_bits_are_damage_and_come_back_without_a_download() {
    let (world, server) = served();
    world.channel.add(tool("c", "1").executable("libexec/helper", "#!/bin/sh\n"));
    let helper = world.prepare("c").join("libexec/helper");
    server.take();
    for (lose, repair) in [("libexec/helper", "--refresh c"), ("*/*", "c")] {
        world.shell(&format!("chmod -x cache/envs/c--*/{lose} cache/pkgs-v1/c-*/{lose}")).success();
        assert!(world.run("--verify").says("damaged").stdout().contains("modified libexec/helper"));
        assert_eq!(world.ok(repair), "c 1");
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&helper.metadata().unwrap()) & 0o777, 0o755);
        assert_eq!(world.column("--verify --json", "status"), ["ok"]);
    }
    assert_eq!(archives(&server), [""; 0]);
}

#[cfg(unix)]
#[test]
fn execute_bits_that_a_shared_home_lost_come_back_in_our_copy_alone() {
    let (mut world, server) = served();
    world.set("CONDA_EXEC_HOME", world.path("shared")).ok("b");
    world.shell("chmod -x shared/pkgs-v1/b-*/bin/b").success();
    server.take();
    world.set("CONDA_EXEC_HOME", world.path("cache"));
    world.set("CONDA_EXEC_SHARED_HOMES", world.path("shared"));
    assert_eq!((world.ok("b=2"), archives(&server)), ("b 2".into(), Vec::new()));
    assert!(world.shell("ls -l shared/pkgs-v1/b-*/bin/b").success().starts_with("-rw-r--r--"));
}

#[test]
fn the_size_at_install_time_is_that_of_the_files() {
    let app = tool("app", "1").file("a/b", "x".repeat(5000)).file("placed", crate::channel::TEXT_PLACEHOLDER);
    let world = World::new([app.symlink("a/c", "b").folder("empty", 0o755)]);
    let prefix = world.prepare("app");
    let manifest = fs::read(prefix.join("conda-meta/conda-exec-manifest")).unwrap();
    let manifest: serde_json::Value = serde_json::from_slice(&manifest).unwrap();
    let files =
        world.files_in("cache/envs").into_iter().filter(|file| !file.contains("conda-meta/conda-exec-"));
    let sizes: Vec<_> = files.map(|file| world.path(&file).symlink_metadata().unwrap().len()).collect();
    assert_eq!([&manifest["files"], &manifest["size_bytes"]], [sizes.len() as u64, sizes.iter().sum()]);
}
