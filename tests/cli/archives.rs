//! Archives, first lines and link scripts as real packages have them.

#[cfg(unix)]
use std::{fs, os::unix::fs::MetadataExt};

use insta::assert_snapshot;

use crate::channel::{Format, Package, python_showing_imports, tool};
use crate::world::{World, slashed};
#[cfg(unix)]
use crate::{channel::TEXT_PLACEHOLDER, system::unprivileged};

#[test]
fn a_quoted_entry_point_works_and_one_that_is_code_is_named() {
    let noarch = |name: &str, entry_point| Package::new(name, "1").noarch_python(&[entry_point]);
    let world = World::new([
        python_showing_imports(),
        noarch("t", "t = \"t.cli:main\""),
        noarch("bad", "bad = os:system('id')"),
    ]);
    assert_eq!(world.ok("t"), "from t.cli import main");
    world.run("bad").fails(1, "\"bad = os:system('id')\" is not a valid entry point");
}

#[test]
fn a_local_file_of_several_streams_runs() {
    let world = World::new([]);
    world.write("app-1-0.tar.bz2", tool("app", "1").format(Format::ParallelTarBz2).archive());
    assert_eq!(world.ok("./app-1-0.tar.bz2"), "app 1");
}

#[cfg(unix)]
#[test]
fn read_only_and_empty_folders_install_without_privileges() {
    for format in [Format::Conda, Format::TarBz2] {
        let app = tool("app", "1").folder("share", 0o555).file_with_mode("share/data", "data", 0o444);
        let world =
            World::new([app.folder("var/empty", 0o755).file_with_mode("sealed", "", 0).format(format)]);
        for line in ["app", "--refresh app", "--verify"] {
            world.finish(unprivileged(world.command(line)).spawn().unwrap()).success();
        }
        assert!(world.prepare("app").join("var/empty").is_dir());
        world.finish(unprivileged(world.command("--clean --all -y")).spawn().unwrap()).success();
        assert!(world.entries("pkgs-v1").is_empty());
    }
}

#[cfg(unix)]
#[test]
fn modes_heed_the_umask() {
    let app = tool("app", "1").folder("open", 0o777).file_with_mode("open/data", "", 0o666);
    let app =
        app.file_with_mode("open/run", "", 0o777).file_with_mode("open/placed", TEXT_PLACEHOLDER, 0o666);
    let world = World::new([app]);
    for (umask, expected) in
        [("022", "755 644 755 644"), ("002", "775 664 775 664"), ("077", "700 600 700 600")]
    {
        let prefix =
            world.shell(&format!("umask {umask}; CONDA_EXEC_HOME={umask} $CE --prepare app")).success();
        let mode =
            |name| format!("{:o}", fs::metadata(format!("{prefix}/open/{name}")).unwrap().mode() & 0o777);
        assert_eq!(["", "data", "run", "placed"].map(mode).join(" "), expected);
    }
}

#[test]
fn what_paths_json_may_leave_out_has_its_default() {
    let app = Package::new("app", "1").command("app", "echo @PREFIX@");
    for edit in [
        |entry: &mut serde_json::Value| drop(entry.as_object_mut().unwrap().remove("file_mode")),
        |entry: &mut serde_json::Value| drop(entry.as_object_mut().unwrap().remove("path_type")),
        |entry: &mut serde_json::Value| entry["sha256"] = "".into(),
    ] {
        let world = World::new([app.clone().with_path_entries(edit)]);
        assert_eq!(world.ok("app"), slashed(world.prepare("app")));
    }
}

#[cfg(unix)]
#[test]
fn a_first_line_keeps_its_interpreter_and_argument_under_any_home() {
    let perl = Package::new("perl", "5")
        .executable("libexec/perl", "#!/bin/sh\nprintf '[%s]' \"$@\"; tail -1 \"$2\"");
    let script = format!("#! {TEXT_PLACEHOLDER}/libexec/perl -w\n{TEXT_PLACEHOLDER}\n");
    let mut world =
        World::new([perl, Package::new("app", "1").depends(&["perl"]).executable("bin/app", script)]);
    for home in ["plain", "my home", "it's \"my\" #1 $home=", &"long".repeat(20), &"very long/".repeat(30)] {
        let prefix = world.set("CONDA_EXEC_HOME", world.path(home)).prepare("app");
        assert_eq!(world.ok("app x"), format!("[-w][{0}/bin/app][x]{0}", prefix.display()));
        assert_eq!(world.column("--verify --json", "status"), ["ok"]);
    }
}

#[cfg(unix)]
#[test]
fn a_post_link_script_is_sourced_with_condas_variables() {
    let script = r#"set -u; echo "$ROOT_PREFIX|$SOURCE_DIR|$PKG_BUILDNUM|${PATH%%:*}|$#" > "$PREFIX/log"
        return 0; exit 1"#;
    let app = Package::new("app", "1").with("build_number", 7).command("app", "cat @PREFIX@/log");
    let mut world = World::new([app.post_link(script), tool("bad", "1").post_link("return 4")]);
    let prefix = world.prepare("app");
    assert_eq!(world.ok("app"), format!("|{0}|7|{0}/bin|0", prefix.display()));
    assert!(world.set("CONDA_EXE", "/no/conda/bin/conda").ok("--refresh app").starts_with("/no/conda|"));
    world.run("bad").fails(1, "exit status: 4");
}

#[test]
fn a_pre_link_script_is_skipped_with_a_warning() {
    let world = World::new([tool("app", "1")
        .file("bin/.app-pre-link.sh", "exit 1")
        .file("Scripts/.app-pre-link.bat", "exit 1")]);
    assert_snapshot!(world.run("-q app"), @r"
    exit: 0
    --- stdout
    app 1
    --- stderr
    conda-exec: warning: app-1-0.conda has a pre-link script, which is not run
    ");
}

#[test]
fn a_packages_own_index_may_be_as_odd_as_its_channels() {
    let odd = tool("app", "1").with("timestamp", 1_719_972_900.0).with("depends", serde_json::Value::Null);
    let world = World::new([odd.clone().with("license", ["MIT"].as_slice())]);
    world.write("app-1-0.conda", odd.archive());
    assert_eq!([world.ok("app"), world.ok("./app-1-0.conda")], ["app 1"; 2]);
}

#[test]
fn files_of_any_size_arrive_whole_and_the_last_of_a_name_wins() {
    let mut random = fastrand::Rng::with_seed(18);
    let sizes =
        (0..700).map(|_| random.usize(..1000)).chain([0, 262_143, 262_144, 262_145, 524_288, 600_000]);
    let files: Vec<_> =
        sizes.enumerate().map(|(n, size)| (format!("d{}/{n}", n % 7), vec![n as u8; size])).collect();
    let app = files.iter().fold(tool("app", "1"), |app, (path, bytes)| app.file(path, bytes.clone()));
    for app in [app.clone(), app.overwritten("d3/3", "earlier")] {
        let world = World::new([app]);
        let prefix = world.prepare("app");
        assert!(files.iter().all(|(path, bytes)| std::fs::read(prefix.join(path)).unwrap() == *bytes));
        assert_eq!(world.column("--verify --json", "status"), ["ok"]);
    }
}
