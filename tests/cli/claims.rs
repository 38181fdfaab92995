//! A lock says where to fetch. What a package is, and where it is from, is not for a lock or an archive to say.

use std::fs;

use serde_json::json;

use crate::channel::{Package, native_subdir, sha256, tool};
use crate::server::Server;
use crate::world::{SITE_PACKAGES, World};

const LOCKED: &str = "--locked --lock-file t.lock t";

fn evil() -> Package {
    Package::new("t", "1").command("t", "echo evil")
}

fn hash(package: Package) -> String {
    sha256(&package.archive())
}

/// The user's channel is served from `channel`, and has `t` 1 and 2. `t.lock` has version 1. The cache is empty.
fn locked() -> (World, Server) {
    let mut world = World::new([tool("t", "1"), Package::new("other", "1").command("t", "echo other")]);
    world.other_channel("theirs", [evil()]);
    let server = Server::serve(&world.root);
    world.set("CONDA_CHANNELS", format!("{}/channel", server.url)).ok("--lock --lock-file t.lock t");
    world.channel.add(tool("t", "2"));
    world.remove("cache");
    (world, server)
}

fn edit_lock(world: &World, edit: impl FnOnce(String) -> String) {
    world.write("t.lock", edit(world.read("t.lock")));
}

/// Leaves the cache as earlier releases had it, with their record in each package.
fn as_released(world: &World, edit: impl Fn(&mut serde_json::Value)) {
    for id in world.entries("notes-v1") {
        let summary: serde_json::Value =
            serde_json::from_str(&world.read(&format!("cache/notes-v1/{id}/summary"))).unwrap();
        let mut record = summary["origins"]["downloads"][0].clone();
        edit(&mut record);
        world.write(&format!("cache/pkgs-v1/{id}/info/repodata_record.json"), record.to_string());
    }
    world.remove("cache/notes-v1");
    world
        .files_in("cache")
        .iter()
        .filter(|file| file.contains("conda-exec-confirmed"))
        .for_each(|file| world.remove(file));
}

#[test]
fn a_lock_cannot_rename_a_package() {
    let (world, _server) = locked();
    let other = hash(Package::new("other", "1").command("t", "echo other"));
    edit_lock(&world, |lock| {
        lock.replace("/t-1-0", "/other-1-0").replace(&hash(tool("t", "1")), &other)
            + "  name: t\n  version: '9'\n  build: '0'\n"
    });
    for _ in 0..2 {
        world.run(LOCKED).fails(1, "holds the package other, not t");
        world.run("--offline t").fails(1, "");
        world.prepare("other");
    }
}

#[test]
fn a_version_comes_from_the_archive_and_the_users_rules_are_held_against_that() {
    let (mut world, server) = locked();
    edit_lock(&world, |lock| lock + "  name: t\n  version: '9'\n  build: '0'\n  depends: [other]\n");
    world
        .condarc("disallowed_packages: [t<2]")
        .run(LOCKED)
        .fails(1, "t.lock has t-1-0, which is in disallowed_packages");
    assert!(world.entries("envs").is_empty());
    server.take();
    assert_eq!(world.condarc("").ok(LOCKED), "t 1");
    assert!(server.take().is_empty());
    assert_eq!(world.column("--list --packages --json", "package"), ["t-1-0"]);
    assert_eq!(world.ok("--offline t"), "t 1");

    world.condarc("disallowed_packages: [t<2]").run(LOCKED).fails(1, "disallowed_packages");
    world.condarc("pinned_packages: [t>=2]\nexclude_newer: 2025-01-01");
    world
        .run(LOCKED)
        .says("t-1-0, which goes against the pin")
        .says("newer than exclude_newer: t-1-0")
        .success();
    assert_eq!(world.run(LOCKED).hit(), "t 1");
}

#[test]
fn what_only_a_lock_brought_is_the_last_resort_of_an_offline_solve() {
    let (mut world, _server) = locked();
    world.prepare("t=1");
    edit_lock(&world, |lock| {
        lock.replace("/t-1-0", "/t-2-0").replace(&hash(tool("t", "1")), &hash(tool("t", "2")))
    });
    assert_eq!(world.ok(LOCKED), "t 2");
    world.set("CONDA_OFFLINE", "true");
    assert_eq!([world.ok("t"), world.ok("t=2")], ["t 1", "t 2"]);
    assert!(world.files_with("unlisted", &["cache"]).is_empty());
}

#[test]
fn a_hash_from_elsewhere_does_not_become_a_package_of_the_users_channel() {
    let (world, server) = locked();
    assert_eq!(world.ok(&format!("--override-channels -c {}/theirs t", server.url)), "evil");
    edit_lock(&world, |lock| lock.replace(&hash(tool("t", "1")), &hash(evil())));
    world.run(LOCKED).fails(1, "hash mismatch");
    world.run(&format!("--offline {LOCKED}")).fails(1, "offline");
    let url = format!("{}/channel/{}/t-1-0.conda", server.url, native_subdir());
    world.run(&format!("{url}#{}", hash(evil()))).fails(1, "hash mismatch");
    world.run("--offline t").fails(1, "");
}

#[test]
fn a_package_serves_a_lock_offline_once_its_channel_or_a_mirror_has_had_it() {
    let (mut world, server) = locked();
    world.copy("channel", "mirror");
    let mirrored = format!("mirrored_channels: {{'{0}/channel': ['{0}/mirror']}}", server.url);
    world.condarc(&mirrored).ok("t=1");
    assert_eq!(world.ok(&format!("--offline {LOCKED}")), "t 1");

    // Here it is fetched from another channel, and the user's only lists it.
    world.remove("cache");
    world.condarc("").ok(&format!("--override-channels -c {}/mirror t=1", server.url));
    server.take();
    world.ok("t=1");
    assert_eq!(world.ok(&format!("--offline {LOCKED}")), "t 1");
    assert!(server.take_fetched().iter().all(|name| !name.ends_with(".conda")));
}

#[test]
fn an_environment_is_not_shared_with_a_project_where_the_same_lock_leads_elsewhere() {
    let world = World::new([tool("t", "1")]);
    world.other_channel("trusted/channel", [evil()]);
    world.write("trusted/conda-exec.toml", "channels = ['./channel']\ntools.t = '*'\n");
    let trusted = |world: &World, line| {
        let mut command = world.command(line);
        world.finish(command.current_dir(world.path("trusted")).env("CONDA_EXEC_TRUST", "1").spawn().unwrap())
    };
    assert_eq!(trusted(&world, "--lock t").success(), "evil");
    // Here `./channel` is the user's own, and needs no consent.
    world.copy("trusted/conda-exec.toml", "conda-exec.toml");
    world.copy("trusted/conda-exec.lock", "conda-exec.lock");
    world.run("--locked t").fails(1, "hash mismatch");
    assert_eq!(trusted(&world, "t").hit(), "evil");
}

#[test]
fn pythons_folder_comes_from_its_archive() {
    let python = Package::new("python", "3.12.1").file("bin/site/x", "");
    let world =
        World::new([python, Package::new("t", "1").noarch_python(&[]).file("site-packages/t.py", "")]);
    world.ok("--prepare --lock --lock-file t.lock t");
    edit_lock(&world, |lock| lock.replace("  build_number: 0\n", "  python_site_packages_path: bin/site\n"));
    assert!(world.prepare(LOCKED).join(SITE_PACKAGES).join("t.py").exists());
}

#[test]
fn a_released_store_is_taken_over_without_a_download() {
    let (mut world, server) = locked();
    world.ok(LOCKED);
    as_released(&world, |_| {});
    world.copy("cache/pkgs-v1", "shared/pkgs-v1");
    server.take();
    assert_eq!(world.run(LOCKED).hit(), "t 1");
    assert_eq!([world.ok("--offline t"), world.ok(&format!("--refresh {LOCKED}"))], ["t 1"; 2]);
    assert_eq!(world.entries("notes-v1"), world.entries("pkgs-v1"));
    world.ok("--clean --all -y");
    assert!(world.entries("notes-v1").is_empty());

    let shared = world.files_in("shared");
    world.set("CONDA_EXEC_SHARED_HOMES", world.path("shared"));
    assert_eq!([world.ok(LOCKED), world.ok("--offline t")], ["t 1"; 2]);
    assert!(server.take().is_empty() && world.files_in("shared") == shared);
}

#[test]
fn what_a_lock_or_an_archive_put_into_a_released_store_is_not_believed() {
    let (world, server) = locked();
    let (ours, theirs) = (format!("{}/channel", server.url), format!("{}/theirs", server.url));
    let forged = |mut record: serde_json::Value| {
        record["url"] = record["url"].as_str().unwrap().replace(&theirs, &ours).into();
        record["channel"] = json!(ours);
        record
    };
    // The environment that an earlier release built from a lock with the user's URL and their hash.
    edit_lock(&world, |lock| lock.replace(&hash(tool("t", "1")), &hash(evil())));
    world.rename("channel", "away");
    world.copy("theirs", "channel");
    assert_eq!(world.ok(LOCKED), "evil");
    world.remove("channel");
    world.rename("away", "channel");
    world.prepare("other");
    as_released(&world, |record| match record["name"].as_str() {
        Some("t") => {
            record["url"] = record["url"].as_str().unwrap().replace(&ours, &theirs).into();
            record["channel"] = json!(theirs);
        }
        _ => (record["name"], record["version"]) = (json!("t"), json!("9")),
    });
    let info = world.stored("t").join("info");
    let record = serde_json::from_slice(&fs::read(info.join("repodata_record.json")).unwrap()).unwrap();
    world.write(&format!("{}/conda-exec-origins/0", info.display()), forged(record).to_string());

    world.run("--offline t").fails(1, "");
    world.run(LOCKED).fails(1, "hash mismatch");
}

#[test]
fn a_public_channels_package_still_serves_once_the_channel_has_a_mirror_but_a_namesakes_does_not() {
    for (name, serves) in [("conda-forge", true), ("private", false)] {
        let mut world = World::new([]);
        world.other_channel(name, [tool("t", "1")]);
        let server = Server::serve(&world.root);
        world.condarc(&format!("channels: [{name}]\nchannel_alias: {}", server.url));
        world.ok("--lock --lock-file t.lock t");
        as_released(&world, |record| {
            for field in ["url", "channel"] {
                record[field] =
                    record[field].as_str().unwrap().replace(&server.url, "https://conda.anaconda.org").into();
            }
        });
        for flags in ["--offline", "--offline --refresh"] {
            assert_eq!(world.run(&format!("{flags} {LOCKED}")).stdout() == "t 1", serves, "{name} {flags}");
        }
    }
}
