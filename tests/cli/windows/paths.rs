//! Drives, shares, long paths, and the names that packages give their files.

use std::fs::{self, File};
use std::os::windows::fs::OpenOptionsExt;
use std::time::Duration;

use crate::channel::{Package, native_subdir, tool};
use crate::scripts::{self, script};
use crate::world::{World, wait_until};

/// The same place, through the share that Windows has for each drive.
fn as_share(world: &World, relative: &str) -> String {
    format!(r"\\localhost\{}", world.path(relative).to_str().unwrap().replacen(':', "$", 1))
}

#[test]
fn everything_works_in_any_home() {
    let app = Package::new("app", "1").program("Library/bin/app", r#"echo app $HOOK $(extra 2>/dev/null)"#);
    let deep = format!("share/{}file", "folder/".repeat(40));
    let mut world =
        World::new([app.file(&deep, "").hook("a", "", "@set HOOK=1").post_link("true"), tool("extra", "1")]);
    let long = world.path(&"a rather long name for a folder/".repeat(9)).display().to_string();
    for home in ["my café".into(), as_share(&world, "shared"), long] {
        world.set("CONDA_EXEC_HOME", &home);
        assert_eq!([world.ok("app"), world.run("app").hit(), world.ok("--refresh app")], ["app 1"; 3]);
        assert_eq!(world.ok("--with app extra"), "extra 1");
        assert_eq!(
            world.ok("--lock --lock-file app.lock app"),
            world.run("--locked --lock-file app.lock app").hit()
        );
        assert!(world.prepare("app").join(&deep).exists());
        assert_eq!(world.column("--list --json", "status"), ["ready"; 3]);
        assert_eq!(world.column("--verify --json", "status"), ["ok"; 3]);
        world.ok("--clean --all -y");
        assert_eq!([world.ok("--list --json"), world.ok("--list --packages --json")], ["[]"; 2]);
    }
}

#[test]
fn a_path_that_has_no_shorter_form_is_named() {
    let mut world = World::new([tool("app", "1")]);
    world
        .set("CONDA_EXEC_HOME", "deep/".repeat(60))
        .run("app")
        .fails(126, "shorter than 260")
        .says("CONDA_EXEC_HOME");
}

#[test]
fn channels_scripts_and_packages_can_be_named_in_every_way() {
    let mut world = scripts::world();
    world.unset("CONDA_CHANNELS").write("my/a.py", script(""));
    let drive = world.root.display().to_string();
    for root in [&drive, &drive.replace('\\', "/"), ".", &as_share(&world, "tmp/..")] {
        assert_eq!(
            world.ok(&format!(r"-c {root}\channel {root}\my\a.py")),
            format!(r"py3.13.0rc1 {root}\my\a.py")
        );
        assert_eq!(world.ok(&format!(r"-c {root}\channel\{} lib", native_subdir())), "lib 2");
        assert_eq!(world.ok(&format!(r"-c .\channel {root}\channel::lib=1")), "lib 1");
        assert_eq!(
            world.ok(&format!(r"-c .\channel {root}\channel\{}\lib-1-0.conda", native_subdir())),
            "lib 1"
        );
    }
}

#[test]
fn a_symlink_to_a_file_of_the_package_becomes_a_copy() {
    let package = tool("app", "1").symlink("first", "second").symlink("second", "lib/../lib/real");
    let world = World::new([package.file("lib/real", "real").symlink("out", "../../../secret")]);
    world.write("secret", "");
    let prefix = world.prepare("app");
    assert_eq!(fs::read(prefix.join("first")).unwrap(), b"real");
    assert!(!prefix.join("out").exists());
    assert_eq!(world.column("--verify --json", "status"), ["ok"]);
}

#[test]
fn a_name_that_would_be_a_drive_or_a_stream_is_refused() {
    for name in ["share/C:file", "file:stream"] {
        World::new([tool("app", "1").file(name, "")]).run("app").fails(1, "does not allow `:`");
    }
}

#[test]
fn records_name_files_with_forward_slashes() {
    let record = World::new([tool("app", "1")]);
    let record: serde_json::Value =
        serde_json::from_slice(&fs::read(record.prepare("app").join("conda-meta/app-1-0.json")).unwrap())
            .unwrap();
    assert_eq!([&record["files"][0], &record["paths_data"]["paths"][0]["_path"]], ["bin/app"; 2]);
}

#[test]
fn a_rename_waits_for_a_virus_scanner() {
    let world = World::new([tool("app", "1")]);
    let stamp = world.prepare("app").join("conda-meta/conda-exec-stamp");
    world.channel.add(tool("app", "2"));
    let only_readers = 1;
    let scanner = File::options().read(true).share_mode(only_readers).open(stamp).unwrap();
    let mut refresh = world.command("--refresh app").spawn().unwrap();
    wait_until(|| world.entries("pkgs-v1").len() == 2);
    std::thread::sleep(Duration::from_secs(7));
    assert!(refresh.try_wait().unwrap().is_none());
    drop(scanner);
    assert_eq!(world.finish(refresh).success(), "app 2");
}
