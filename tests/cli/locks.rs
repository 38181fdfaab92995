//! Writing, finding and trusting locks.

use std::fs;

use insta::assert_snapshot;

use crate::channel::{Package, native_subdir, tool};
use crate::scripts::{self, script};
use crate::server::Server;
use crate::world::{SITE_PACKAGES, World};

const SIDECAR: &str = "a.py.conda-exec.lock";

/// `a.py` is locked to lib 2, and the channel has since gained lib 3.
fn locked(flags: &str) -> World {
    let world = scripts::world();
    world.write("a.py", script("requires-python = '==3.12.*'\ntool.conda.dependencies = ['lib']"));
    assert_eq!(world.run(&format!("--lock {flags} a.py")).says("wrote").success(), "py3.12.1 a.py lib 2");
    world.channel.add(tool("lib", "3"));
    world
}

fn without_lines(text: &str, holding: &[&str]) -> String {
    text.split_inclusive('\n').filter(|line| !holding.iter().any(|part| line.contains(part))).collect()
}

fn lib_version(world: &World, line: &str) -> String {
    world.ok(line).rsplit(' ').next().unwrap().to_owned()
}

#[test]
fn a_lock_is_version_6_and_installs_without_repodata() {
    let world = locked("");
    world.write("shown", without_lines(&world.read(SIDECAR), &["size:"]));
    assert_snapshot!(world.shell("cat shown"), @r"
    exit: 0
    --- stdout
    # conda-exec-lock-input-sha256: [HASH]
    version: 6
    environments:
      default:
        channels:
        - url: file://[ROOT]/channel
        packages:
          [SUBDIR]:
          - conda: file://[ROOT]/channel/[SUBDIR]/lib-2-0.conda
          - conda: file://[ROOT]/channel/[SUBDIR]/python-3.12.1-0.conda
    packages:
    - conda: file://[ROOT]/channel/[SUBDIR]/lib-2-0.conda
      build_number: 0
      sha256: [HASH]
      md5: [HASH]
    - conda: file://[ROOT]/channel/[SUBDIR]/python-3.12.1-0.conda
      build_number: 0
      sha256: [HASH]
      md5: [HASH]
    ");
    for gone in
        ["cache", "channel/noarch/repodata.json", &format!("channel/{}/repodata.json", native_subdir())]
    {
        world.remove(gone);
    }
    assert_eq!([world.ok("--locked a.py"), world.run("a.py").hit()], ["py3.12.1 a.py lib 2"; 2]);
}

#[test]
fn each_set_of_flags_has_its_answer_to_each_state_of_the_lock() {
    let world = locked("");
    let named = format!("--lock-file {SIDECAR}");
    let table = [
        ("", ["use", "warn", "solve"]),
        (&named, ["use", "warn", "warn"]),
        ("--with lib", ["solve", "solve", "solve"]),
        (&format!("--with lib {named}"), ["warn", "warn", "warn"]),
        ("--refresh", ["solve", "solve", "solve"]),
        (&format!("--refresh {named}"), ["solve", "solve", "solve"]),
        (&format!("--ignore-lock {named}"), ["solve", "solve", "solve"]),
        ("--locked", ["use", "fail", "fail"]),
        ("--locked --with lib", ["fail", "fail", "fail"]),
        ("--locked --refresh", ["use", "fail", "fail"]),
    ];
    let changes: [&dyn Fn(); 3] =
        [&|| {}, &|| drop(world.write(SIDECAR, "stale")), &|| world.remove(SIDECAR)];
    for (state, change) in changes.iter().enumerate() {
        change();
        for (flags, expected) in table {
            let outcome = world.run(&format!("{flags} a.py"));
            let answer =
                match (outcome.stdout().chars().last(), outcome.stderr().contains("running without it")) {
                    (Some('2'), false) => "use",
                    (Some('3'), false) => "solve",
                    (Some('3'), true) => "warn",
                    _ => {
                        outcome.fails(1, "--lock to write");
                        "fail"
                    }
                };
            assert_eq!(answer, expected[state], "{flags}: {outcome}");
        }
    }
}

#[test]
fn four_flags_bypass_it_and_locking_again_moves_on() {
    let world = locked("");
    for flag in ["--ignore-lock", "--refresh", "--with python", "-c ./channel"] {
        assert_eq!(lib_version(&world, &format!("{flag} a.py")), "3", "{flag}");
    }
    let versions =
        ["a.py", "--locked --refresh a.py", "--lock a.py", "a.py"].map(|line| lib_version(&world, line));
    assert_eq!(versions, ["2", "2", "3", "3"]);
}

#[cfg(unix)]
#[test]
fn the_embedded_lock_comes_before_either_sidecar_beside_the_real_file() {
    let world = locked("");
    world.shell(&format!("mv {SIDECAR} a.conda-exec.lock && ln -s ../a.py home/link.py")).success();
    assert_eq!(lib_version(&world, "--locked home/link.py"), "2");
    world.ok("--lock home/link.py");
    assert!(world.path(SIDECAR).exists());
    assert_eq!(lib_version(&world, "a.py"), "3");
    world.channel.add(tool("lib", "4"));
    world.ok("--lock --embed home/link.py");
    assert!(world.path("home/link.py").is_symlink());
    assert_eq!(lib_version(&world, "a.py"), "4");
    world.run("--lock a.py").says("the lock in a.py comes first").success();
}

#[test]
fn embedding_keeps_every_other_byte_and_the_mode() {
    let world = scripts::world();
    let (head, tail) = (&b"\xEF\xBB\xBF# /// script\r\n# ///"[..], &b"\r\nx = '\xE9'\n\x0C no newline"[..]);
    let path = world.write("a.py", [head, tail].concat());
    #[cfg(unix)]
    fs::set_permissions(&path, std::os::unix::fs::PermissionsExt::from_mode(0o550)).unwrap();
    let permissions = path.metadata().unwrap().permissions();
    world.ok("--lock --embed a.py");
    let once = fs::read(&path).unwrap();
    assert!(
        once.starts_with(&[head, b"\r\n\r\n# /// conda-exec-lock\r\n"].concat())
            && once.ends_with(&[b"\r\n# ///", tail].concat())
    );
    world.ok("--lock --embed a.py");
    assert_eq!((fs::read(&path).unwrap(), path.metadata().unwrap().permissions()), (once, permissions));
    world.run("--locked a.py").hit();
}

#[test]
fn a_stale_or_unusable_lock_warns_and_with_locked_fails() {
    let world = locked("");
    let good = world.read(SIDECAR);
    world.remove("cache");
    for (text, message) in [
        (good.replacen("sha256: ", "sha256: 0", 1), "is stale"),
        (good.replace("version: 6", "version: 7"), "it is version 7"),
        (good.replace(&format!("{}:", native_subdir()), "win-32:"), "has no packages for"),
        (good.replace("/channel/", "/gone/"), "does not exist"),
        (good.replace("  size:", "  depends: [__absent]\n  size:"), "it needs __absent"),
        (format!("{good}<<<<<<< HEAD\n"), "cannot be used"),
        (String::new(), "digest is missing"),
    ] {
        world.write(SIDECAR, text);
        world.run("--locked a.py").fails(1, message).says("--lock");
        assert_eq!(world.run("a.py").says("warning:").says(message).success(), "py3.12.1 a.py lib 3");
    }
    world.write(SIDECAR, "#".repeat(11_000_000));
    world.run("a.py").fails(1, "limit of 10 MB");
    fs::remove_file(world.path(SIDECAR)).unwrap();
    assert_snapshot!(world.run("--locked a.py"), @r"
    exit: 1
    --- stderr
    conda-exec: there is no lock at a.py.conda-exec.lock
      hint: run it without --locked and with --lock to write the lock
    ");
}

#[test]
fn a_changed_archive_is_an_error_and_never_a_fresh_solve() {
    let world = locked("");
    world.channel.add(tool("lib", "2").file("added", ""));
    world.remove("cache");
    world.run("a.py").fails(1, "hash mismatch");
}

#[test]
fn a_lock_saved_on_windows_is_the_same_environment() {
    let world = locked("");
    world.write(SIDECAR, format!("\u{FEFF}{}", world.read(SIDECAR).replace('\n', "\r\n")));
    assert_eq!(world.run("--locked a.py").hit(), "py3.12.1 a.py lib 2");
}

#[test]
fn settings_that_forbid_a_channel_or_package_hold_for_a_lock() {
    let mut world = locked("");
    world.condarc("disallowed_packages: [lib]").run("a.py").fails(1, "disallowed_packages");
    world.other_channel("other", []);
    world
        .condarc("channels: [@ROOT@/other]\ndenylist_channels: [@ROOT@/channel]")
        .run("a.py")
        .fails(1, "denylist_channels");
}

#[test]
fn a_tool_can_be_locked_for_several_platforms() {
    let foreign = |version| tool("lint", version).with("subdir", "linux-s390x");
    let mut world = World::new([tool("lint", "1"), foreign("0.9"), tool("plugin", "1").noarch()]);
    world.ok("--lock --lock-file lint.lock --platform linux-s390x --with plugin lint");
    world.ok("--lock --lock-file lint.lock --with plugin lint");
    world.channel.add(tool("lint", "2"));
    world.channel.add(foreign("2"));
    assert_eq!(world.ok("--locked --lock-file lint.lock --with plugin lint x"), "lint 1 x");
    for other in ["lint", "--with plugin lint@1", "--with plugin -c ./channel lint"] {
        world.run(&format!("--locked --lock-file lint.lock {other}")).fails(1, "lint.lock is stale");
    }
    assert_eq!(
        world.set("CONDA_SUBDIR", "linux-s390x").ok("--lock-file lint.lock --with plugin lint"),
        "lint 0.9"
    );
}

#[test]
fn a_failed_or_dry_lock_writes_nothing_and_other_files_are_not_overwritten() {
    let world = locked("");
    let before = (world.read(SIDECAR), world.read("a.py"));
    world.run("--lock --platform win-32 a.py").fails(1, "cannot lock for win-32");
    world.ok("--lock --dry-run a.py");
    world.run("--lock --lock-file a.py a.py").fails(1, "is not a conda-exec lock");
    assert_eq!((world.read(SIDECAR), world.read("a.py")), before);
}

#[test]
fn a_lock_made_at_one_mirror_installs_from_another() {
    let mut world = World::new([tool("lint", "1")]);
    let (home, mirror) = (Server::serve(&world.root), Server::serve(&world.root));
    let base = format!("channels: [channel]\nchannel_alias: {}", home.url);
    world.condarc(&base).ok("--lock --lock-file lint.lock lint");
    home.take();
    world
        .condarc(&format!("{base}\nmirrored_channels: {{channel: ['{}/channel']}}", mirror.url))
        .set("CONDA_EXEC_HOME", "empty");
    assert_eq!(world.ok("--locked --lock-file lint.lock lint"), "lint 1");
    assert_eq!((home.take().len(), mirror.take_fetched()), (0, vec!["lint-1-0.conda".to_owned()]));
}

/// The original indents its lists, and leaves out `noarch` and all that the URL implies.
#[test]
fn a_lock_in_the_originals_form_is_read() {
    let world = scripts::world();
    let hello = world
        .channel
        .add(Package::new("pyhello", "1.0").noarch_python(&[]).file("site-packages/pyhello.py", ""));
    let (hash, url) = (crate::channel::sha256(&fs::read(hello).unwrap()), world.channel.url());
    let (hello, python) = (
        format!("{url}/noarch/pyhello-1.0-0.conda"),
        format!("{url}/{0}/python-3.12.1-0.conda", native_subdir()),
    );
    let toml = "requires-python = '>=3.11'\n[tool.conda]\nchannels = ['file:///srv/channel']\ndependencies = ['pyhello']";
    world.write("a.py", script(toml));
    world.write(SIDECAR, format!(
        "# conda-exec-lock-input-sha256: a9d3d27a40b70fe1a0b6790512e6e66a02dae6a9765a0bae22e08e775e260fdf\n\
         version: 6\nenvironments:\n  default:\n    channels:\n      - url: conda-forge\n    packages:\n      {}:\n\
         \x20       - conda: {hello}\n        - conda: {python}\npackages:\n  - conda: {hello}\n    sha256: {hash}\n\
         \x20   features: x\n  - conda: {python}\n",
        native_subdir(),
    ));
    assert!(world.prepare("--locked a.py").join(SITE_PACKAGES).join("pyhello.py").exists());
}

#[test]
fn a_lock_that_does_not_install_replaces_nothing() {
    let world = locked("");
    let before = world.read(SIDECAR);
    world.channel.add(tool("lib", "4").post_link("exit 1"));
    world.run("--lock a.py").fails(1, "post-link");
    assert_eq!(world.read(SIDECAR), before);
}

#[test]
fn a_script_without_a_block_uses_its_lock() {
    for flags in ["--lock", "--lock --embed"] {
        let world = scripts::world();
        world.write("a.py", "body\n");
        assert_eq!(world.ok(&format!("{flags} a.py")), world.run("a.py").hit());
    }
}

#[test]
fn a_lock_that_promises_less_than_it_seems_to_is_warned_of() {
    let world = locked("");
    world.write("bare.lock", without_lines(&world.read(SIDECAR), &[" sha256:", "md5:"]));
    world.run("--locked --lock-file bare.lock a.py").says("has no hash to check lib-2").success();
    world.run("--lock --with lib a.py").says("only with --locked and the same -c and --with").success();
}

#[test]
fn a_package_whose_file_is_oddly_named_can_be_locked() {
    let world = World::new([]);
    let archive = world.channel.add(tool("odd", "0.6").noarch());
    std::fs::rename(&archive, archive.with_file_name("odd-0.6+218_omp_0.conda")).unwrap();
    world.channel.edit("noarch", |index| {
        let record = index["packages.conda"]["odd-0.6-0.conda"].take();
        index["packages.conda"] = serde_json::json!({"odd-0.6+218_omp_0.conda": record});
    });
    world.ok("--lock --lock-file odd.lock odd");
    world.remove("cache");
    assert_eq!(world.ok("--locked --lock-file odd.lock odd"), "odd 0.6");
}
