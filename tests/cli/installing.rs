//! Everything that a package can hold works at the final path.

use std::fs;

use insta::assert_snapshot;

use crate::channel::{
    Format, Package, TEXT_PLACEHOLDER, binary_placeholder, native_subdir, python_showing_imports, tool,
};
use crate::server::Server;
use crate::world::{SITE_PACKAGES, World, slashed};

const BATCH: &str = if cfg!(windows) { ".bat" } else { "" };

fn with_placeholders(format: Format) -> Package {
    Package::new("app", "1")
        .format(format)
        .command("runner", r#"echo "@PREFIX@""#)
        .executable("bin/real", format!("#!{TEXT_PLACEHOLDER}/bin/runner\n"))
        .symlink(&format!("bin/app{BATCH}"), &format!("runner{BATCH}"))
        .file("lib/binary", format!("\0{}/lib\0", binary_placeholder()))
}

#[test]
fn placeholders_and_symlinks_work_in_every_format_from_disk_and_http() {
    for format in
        [Format::Conda, Format::StreamedConda, Format::TarBz2, Format::ParallelTarBz2, Format::Ancient]
    {
        let mut world = World::new([with_placeholders(format)]);
        let server = Server::serve(&world.channel.0);
        for (channel, home) in [(world.channel.url(), "one"), (server.url, "two")] {
            let prefix = world.set("CONDA_CHANNELS", channel).set("CONDA_EXEC_HOME", home).prepare("app");
            assert_eq!(world.ok("app"), slashed(&prefix));
            // As in conda, binaries are left alone on Windows.
            let baked = if cfg!(windows) { binary_placeholder() } else { slashed(&prefix) };
            let binary = fs::read_to_string(prefix.join("lib/binary")).unwrap();
            assert_eq!((binary.trim_matches('\0'), binary.len()), (&*format!("{baked}/lib"), 255 + 6));
            assert_eq!(
                fs::read_to_string(prefix.join("bin/real")).unwrap(),
                format!("#!{}/bin/runner\n", slashed(&prefix))
            );
            assert_eq!(world.column("--verify --json", "status"), ["ok"]);
        }
    }
}

#[test]
fn entry_points_work_in_a_home_with_spaces_accents_or_a_long_path() {
    let app =
        Package::new("app", "1").noarch_python(&["app = app.cli:main"]).file("site-packages/app/cli.py", "");
    let mut world = World::new([python_showing_imports(), app]);
    // On Windows the launcher starts Python, within its own limit of 260 characters.
    for home in ["my café's cache".to_owned(), "deep/".repeat(if cfg!(windows) { 20 } else { 60 })] {
        let prefix = world.set("CONDA_EXEC_HOME", world.path(&home)).prepare("app");
        assert_eq!(world.ok("app"), "from app.cli import main");
        assert!(prefix.join(SITE_PACKAGES).join("app/cli.py").exists());
        #[cfg(unix)]
        assert_eq!(
            std::os::unix::fs::MetadataExt::mode(&prefix.join("bin/app").metadata().unwrap()) & 0o777,
            0o755
        );
    }
    #[cfg(unix)]
    world.set("CONDA_EXEC_HOME", "my $(touch x) cache").run("app").fails(1, "a shell would misread the path");
}

#[cfg(unix)]
#[test]
fn a_path_too_long_for_a_binary_is_refused() {
    let mut world = World::new([with_placeholders(Format::Conda)]);
    world
        .set("CONDA_EXEC_HOME", "deep/".repeat(60))
        .run("app")
        .fails(1, "lib/binary has room for a path of 255 bytes");
}

#[test]
fn post_link_scripts_run_in_order_at_the_final_prefix_without_our_streams() {
    let script = r#"echo noise; echo "$PKG_NAME $PKG_VERSION $PREFIX [$(cat)]" >> "$PREFIX/log""#;
    let app = Package::new("app", "1")
        .depends(&["lib"])
        .command("app", r#"cat "@PREFIX@/log" -"#)
        .post_link(script);
    let lib = Package::new("lib", "2")
        .file("log", "")
        .post_link(&format!("{script}; echo note > $PREFIX/.messages.txt"));
    let world = World::new([app, lib]);
    assert_snapshot!(world.run_with_input("app", "input\n"), @r"
    exit: 0
    --- stdout
    lib 2 [ROOT]/cache/envs/app--[HASH] []
    app 1 [ROOT]/cache/envs/app--[HASH] []
    input
    --- stderr
    conda-exec: lib: note
    conda-exec: installed app 1 (2 packages, [TIME])
    ");
    assert_eq!(world.column("--verify --json", "status"), ["ok"]);
    assert_eq!(fs::read(world.stored("lib").join("log")).unwrap(), b"");
}

#[test]
fn a_failing_post_link_script_shows_its_output_and_caches_nothing() {
    let world = World::new([tool("app", "1").post_link("echo one; echo two >&2; exit 3")]);
    assert_snapshot!(world.run("app"), @r"
    exit: 1
    --- stderr
    conda-exec: the post-link script of app failed (exit status: 3)
      one
      two
    ");
    assert!(world.entries("envs").is_empty());
}

#[test]
fn refresh_takes_a_new_version_and_keeps_the_old_one_on_failure() {
    let world = World::new([tool("app", "1")]);
    world.ok("app");
    world.channel.add(tool("app", "2"));
    assert_eq!([world.ok("app"), world.ok("--refresh app")], ["app 1", "app 2"]);

    world.channel.add(tool("app", "3").post_link("exit 1"));
    world.run("--refresh app").fails(1, "post-link");
    fs::write(world.channel.add(tool("app", "4")), "junk").unwrap();
    world.run("--refresh app").fails(1, "cannot extract");
    assert_eq!(world.run("app").hit(), "app 2");
    assert_eq!(world.entries("envs").len(), 1);
}

#[test]
fn of_two_packages_with_one_file_the_dependent_wins() {
    let world = World::new([
        tool("app", "1").depends(&["lib"]).command("same", "echo app"),
        Package::new("lib", "1").command("same", "echo lib").file("big", "x".repeat(9999)),
        tool("other", "1")
            .depends(&["base"])
            .command("same", "echo other")
            .file("big", format!("{:?}", (0..9999).collect::<Vec<_>>())),
        Package::new("base", "1").command("same", "echo base"),
    ]);
    assert_eq!([world.ok("--from app same"), world.ok("--from other same")], ["app", "other"]);
    assert_eq!(world.column("--verify --json", "status"), ["ok", "ok"]);
}

#[test]
fn the_prefix_is_an_ordinary_conda_one() {
    let world = World::new([tool("app", "1").depends(&["lib"]), tool("lib", "2")]);
    let meta = world.prepare("--with lib>=2 app").join("conda-meta");
    let records: Vec<rattler_conda_types::PrefixRecord> =
        rattler_conda_types::PrefixRecord::collect_from_prefix(meta.parent().unwrap()).unwrap();
    assert_eq!(records.len(), 2);
    let history = fs::read_to_string(meta.join("history")).unwrap();
    let origin = format!("{}/{}", world.channel.url(), native_subdir());
    let (header, rest) = history.split_once('\n').unwrap();
    assert!(header.starts_with("==> 20") && header.ends_with(" <=="));
    let specs = r#"['app', "lib[version='>=2']"]"#;
    assert_eq!(
        rest,
        format!(
            "# cmd: conda-exec app --with lib[version='>=2']\n+{origin}::app-1-0\n+{origin}::lib-2-0\n# update specs: {specs}\n"
        )
    );
}
