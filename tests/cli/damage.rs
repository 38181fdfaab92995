//! Power cuts, damaged files, and edits that must not spread.

use std::fs;
use std::path::{Path, PathBuf};

use crate::channel::{Package, tool};
use crate::server::Server;
use crate::world::World;

const STAMP: &str = "conda-meta/conda-exec-stamp";

/// `a` and `b` print a file of `lib`. `a` also prints what its post-link script has made.
fn world() -> World {
    World::new([
        Package::new("lib", "1").file("share/data", "data"),
        Package::new("a", "1")
            .depends(&["lib"])
            .command("a", "cat @PREFIX@/share/data @PREFIX@/made")
            .post_link("echo made > $PREFIX/made"),
        Package::new("b", "1").depends(&["lib"]).command("b", "cat @PREFIX@/share/data"),
    ])
}

fn command(prefix: &Path, name: &str) -> PathBuf {
    prefix.join("bin").join(if cfg!(windows) { format!("{name}.bat") } else { name.into() })
}

/// Changes the content in place and keeps the time, as a disk does.
fn damage(file: &Path, change: impl Fn(&mut Vec<u8>)) {
    let (mut content, time) = (fs::read(file).unwrap(), file.metadata().unwrap().modified().unwrap());
    change(&mut content);
    fs::write(file, content).unwrap();
    fs::File::options().write(true).open(file).unwrap().set_modified(time).unwrap();
}

fn edit_json(file: &Path, change: impl Fn(&mut serde_json::Value)) {
    let mut json = serde_json::from_slice(&fs::read(file).unwrap()).unwrap();
    change(&mut json);
    // A new file, which a flush that is under way cannot mark.
    fs::remove_file(file).unwrap();
    fs::write(file, json.to_string()).unwrap();
}

/// Makes a stamp or a summary look as if the machine had stopped before the flush.
fn restart_before_flush(file: &Path) {
    edit_json(file, |json| json["flush"] = serde_json::json!({"done": 0, "mount": "earlier"}));
}

fn is_flushed(prefix: &Path) -> bool {
    fs::read_to_string(prefix.join(STAMP)).unwrap().contains(r#"{"done":1,"#)
}

#[test]
fn a_command_of_another_size_is_repaired_before_it_runs() {
    let world = World::new([tool("app", "1")]);
    let prefix = world.prepare("app");
    for size in [0, 12] {
        damage(&command(&prefix, "app"), |content| content.truncate(size));
        assert_eq!(world.run("app").says("repairing app--").says("the size of bin/app").success(), "app 1");
    }
    edit_json(&prefix.join(STAMP), |stamp| {
        stamp.as_object_mut().unwrap().retain(|name, _| name != "sizes" && name != "flush");
    });
    assert_eq!(world.run("app").hit(), "app 1", "an earlier release's stamp has no sizes");
    damage(&command(&prefix, "app"), Vec::clear);
    assert_eq!(world.run("app").says("repairing").success(), "app 1");
}

#[cfg(unix)]
#[test]
fn so_are_a_links_target_and_the_environments_python() {
    let app =
        Package::new("app", "1").program("libexec/app", "echo ran").symlink("bin/app", "../libexec/app");
    let world = World::new([app.depends(&["python"]), tool("python", "3.12.1")]);
    let prefix = world.prepare("app");
    for file in ["libexec/app", "bin/python"] {
        damage(&prefix.join(file), Vec::clear);
        assert_eq!(world.run("app").says("repairing").success(), "ran");
        world.ok("--verify");
    }
}

#[test]
fn an_environment_that_was_not_flushed_is_checked_after_a_restart() {
    let world = world();
    let prefix = world.prepare("a");
    let zeros: fn(&mut Vec<u8>) = |content| content.fill(0);
    for (file, change) in
        [("share/data", zeros), ("made", Vec::clear), ("conda-meta/lib-1-0.json", Vec::clear)]
    {
        damage(&prefix.join(file), change);
        restart_before_flush(&prefix.join(STAMP));
        assert_eq!(world.run("a").says("did not all reach the disk").success(), "datamade", "{file}");
        assert_eq!(world.entries("envs").len(), 1);
    }
    restart_before_flush(&prefix.join(STAMP));
    let edited = fs::File::create(prefix.join("made")).unwrap();
    std::io::Write::write_all(&mut &edited, b" and mine").unwrap();
    edited.set_modified(std::time::SystemTime::now() + std::time::Duration::from_secs(5)).unwrap();
    drop(edited);
    assert_eq!(world.run("a").hit(), "data and mine");
    assert!(is_flushed(&prefix));
}

#[test]
fn so_is_a_stored_package() {
    let world = world();
    world.ok("a");
    damage(&world.stored("lib").join("share/data"), |content| content.fill(0));
    restart_before_flush(
        &world.path("cache/notes-v1").join(world.stored("lib").file_name().unwrap()).join("summary"),
    );
    assert_eq!(world.ok("b"), "data");
}

/// Only administrators can flush on Windows.
#[cfg(unix)]
#[test]
fn a_first_run_is_flushed_afterwards_and_prepare_at_once() {
    let world = world();
    assert!(is_flushed(&world.prepare("a")));
    world.ok("b");
    let prefix = world.path("cache/envs").join(&world.entries("envs")[1]);
    crate::world::wait_until(|| is_flushed(&prefix));
    assert_eq!(world.run("b").hit(), "data");
}

#[test]
fn refresh_repairs_each_file_of_a_home_in_turn_and_the_environments_that_share_it() {
    let library =
        Package::new("lib", "1").noarch_python(&["entry = lib:main"]).file("site-packages/lib.py", "data");
    let script = format!("cat @PREFIX@/{}/lib.py", crate::world::SITE_PACKAGES);
    let reader = |name| Package::new(name, "1").depends(&["lib"]).command(name, &script);
    let mut world = World::new([Package::new("python", "3.12.1"), library, reader("a"), reader("b")]);
    world.channel.shard();
    let server = Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url).set("CONDA_EXEC_AUTO_CLEAN", "false");
    assert_eq!([world.ok("a"), world.ok("b")], ["data", "data"]);
    let entry_point = world.files_in("cache/envs").into_iter().find(|file| file.contains("/entry")).unwrap();

    let changes: [fn(&mut Vec<u8>); 2] = [Vec::clear, |content| {
        let middle = content.len() / 2;
        content[middle] ^= 1;
    }];
    let is_ours = |file: &String| !file.contains("/b-") && world.path(file).metadata().unwrap().len() > 0;
    let files: Vec<_> = world.files_in("cache").into_iter().filter(is_ours).collect();
    assert!(files.len() > 30, "{files:?}");
    // Processes are slow to start on Windows.
    for (file, change) in files
        .iter()
        .step_by(if cfg!(windows) { 5 } else { 1 })
        .flat_map(|file| changes.map(|change| (file, change)))
    {
        // A damaged record may have moved the environment, with all of its files.
        if !world.path(file).metadata().is_ok_and(|found| found.len() > 0) {
            continue;
        }
        damage(&world.path(file), change);
        assert_eq!(world.ok("--refresh a"), "data", "{file}");
        let verified = world.run("--verify");
        assert!(verified.output.status.success(), "{file}\n{verified}");
        let name = entry_point.rsplit('/').next().unwrap();
        let has_it = |found: &String| found.contains("/a--") && found.ends_with(name);
        assert!(world.files_in("cache/envs").iter().any(has_it), "{file}");
    }
    assert_eq!(world.run("b").hit(), "data");
}

#[test]
fn verify_finds_damaged_metadata_in_the_store() {
    let world = world();
    world.ok("b");
    damage(&world.stored("lib").join("info/index.json"), Vec::clear);
    let verified = world.run("--verify");
    assert!(!verified.output.status.success() && verified.stdout().contains("lib-1-0-"), "{verified}");
}

#[test]
fn a_refresh_to_a_newer_version_still_repairs_the_others() {
    let world = world();
    world.ok("a");
    damage(&world.prepare("b").join("share/data"), Vec::clear);
    world.channel.add(Package::new("lib", "2").file("share/data", "newer"));
    assert_eq!([world.ok("--refresh b"), world.run("a").hit()], ["newer", "datamade"]);
}

#[test]
fn settings_and_certificates_are_each_environments_own() {
    let own = [
        "ssl/cacert.pem",
        "etc/a/b",
        "var/db",
        "lib/R/etc/Renviron",
        "lib/p/site/certifi/cacert.pem",
        "lib/x.ini",
    ];
    let library = own.iter().fold(Package::new("lib", "1"), |package, file| package.file(file, "shipped"));
    let user = |name| tool(name, "1").depends(&["lib"]);
    let world = World::new([library, user("a").post_link("true"), user("b")]);
    let (a, b) = (world.prepare("a"), world.prepare("b"));
    for file in own {
        fs::write(a.join(file), "edited").unwrap();
        for other in [&b, &world.stored("lib")] {
            assert_eq!(fs::read_to_string(other.join(file)).unwrap(), "shipped", "{file}");
        }
    }
}

#[test]
fn overwritten_files_get_one_line_unless_they_are_the_same() {
    let with = |package: Package, text| package.file("lib/1", text).file("lib/2", text).file("lib/same", "x");
    let world =
        World::new([with(Package::new("lib", "1"), "old"), with(tool("app", "1").depends(&["lib"]), "new")]);
    let said = world.run("app").says("app overwrites files of lib: lib/1 and 1 more\n").stderr();
    assert_eq!(said.lines().count(), 2);
    world.run("app").hit();
}

#[test]
fn a_draft_that_a_killed_edit_left_goes_with_the_next() {
    let world = World::new([tool("app", "1")]);
    let mut ended = world.command("--version").spawn().unwrap();
    ended.wait().unwrap();
    let draft = |owner| world.write(&format!(".conda-exec-draft-{owner}-abcdef"), "");
    let files = [draft(ended.id()), draft(std::process::id()), world.write(".conda-exec-config", "")];
    world.write("conda-exec.toml", "[tools]\n");
    world.ok("--add app");
    assert_eq!(files.map(|file| file.exists()), [false, true, true]);
}

/// A file system, mounted until this is dropped.
#[cfg(target_os = "linux")]
struct Mounted(PathBuf);

#[cfg(target_os = "linux")]
impl Mounted {
    /// `line` is a line of shell that ends where the folder goes.
    fn new(world: &World, line: &str, folder: &str) -> Option<Self> {
        fs::create_dir_all(world.path(folder)).unwrap();
        let outcome = world.shell(&format!("PATH=$PATH:/usr/sbin:/sbin; {line} {folder}"));
        if !outcome.output.status.success() {
            crate::world::skip(&format!("cannot mount: {}", outcome.stderr().trim()));
            return None;
        }
        Some(Self(world.path(folder)))
    }
}

#[cfg(target_os = "linux")]
impl Drop for Mounted {
    fn drop(&mut self) {
        let _ = std::process::Command::new("umount").arg("--lazy").arg(&self.0).status();
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_copy_of_a_mounted_disk_gives_the_right_results() {
    let mut world = world();
    let server = Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url).set("CONDA_LOCAL_REPODATA_TTL", "600");
    let make = "truncate -s 16M disk.img && mkfs.ext4 -q disk.img && mount -o loop disk.img";
    let Some(disk) = Mounted::new(&world, make, "cache") else { return };
    // The tool runs before the flush. Syncing one new file commits the journal, as ext4 does every five seconds:
    // the other files' names are then on the disk, and their content is not.
    let cut = "cp disk.img early.img; echo > cache/x; sync cache/x; cp disk.img torn.img";
    world.channel.add(Package::new("cut", "1").depends(&["a"]).command("cut", cut));
    world.ok("cut");
    world.prepare("a");
    world.shell("cp disk.img flushed.img").success();
    drop(disk);

    for image in ["early.img", "torn.img", "flushed.img"] {
        let _disk = Mounted::new(&world, &format!("mount -o loop {image}"), "cache").unwrap();
        let is_emptied = |file: &String| file.ends_with("/index.json") && world.read(file).is_empty();
        assert_eq!(world.files_in("cache").iter().any(is_emptied), image == "torn.img", "{image}");
        if image == "flushed.img" {
            assert_eq!(world.run("a").hit(), "datamade");
        }
        assert_eq!(
            [world.ok("--from cut a"), world.ok("a"), world.ok("b")],
            ["datamade", "datamade", "data"],
            "{image}"
        );
        world.ok("--verify");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_named() {
    let world = World::new([tool("app", "1")]);
    let Some(_disk) = Mounted::new(&world, "mount -t tmpfs -o size=64k tmpfs", "full") else { return };
    world.write("full/conda-exec.toml", "[tools]\n");
    world.shell("cat /dev/zero > full/filler").fails(1, "No space");
    let folder = world.path("full").display().to_string();
    world
        .shell("cd full; $CE --add app")
        .fails(1, &format!("the disk is full at {folder}: free space there\n"));
    world
        .shell("CONDA_EXEC_HOME=$PWD/full $CE app")
        .fails(1, &format!("full at {folder}: free space with `conda-exec"));
    world
        .shell("TMPDIR=$PWD/full $CE --no-cache app")
        .fails(1, &format!("full at {folder}: free space there, or set TMPDIR"));
    world.shell("$CE --list --json > /dev/full").fails(1, "the disk is full where standard output goes");
}
