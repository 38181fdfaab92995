//! Finding commands, and what reaches them through cmd.exe.

use std::path::Path;

use crate::channel::{Package, tool};
use crate::world::World;

const SHOW_ARGUMENTS: &str = r#"printf '<%s>' "$@""#;

fn saying(package: Package, path: &str) -> Package {
    package.file(path, format!("@echo {path}\r\n"))
}

#[test]
fn folders_are_searched_in_the_order_of_cep_32() {
    let folders = [
        "",
        "Library/ucrt64/bin/",
        "Library/clang64/bin/",
        "Library/mingw64/bin/",
        "Library/clangarm64/bin/",
        "Library/mingw-w64/bin/",
        "Library/usr/bin/",
        "Library/bin/",
        "Scripts/",
        "bin/",
    ];
    let paths = folders.map(|folder| format!("{folder}t.bat"));
    let from = |first: usize| {
        paths[first..]
            .iter()
            .fold(Package::new("t", &first.to_string()), |package, path| saying(package, path))
    };
    let world = World::new((0..paths.len()).map(from));
    for (first, path) in paths.iter().enumerate() {
        assert_eq!(&world.ok(&format!("t={first}")), path);
    }
}

#[test]
fn path_has_our_folders_once_and_one_of_msys2s() {
    let package = Package::new("t", "1")
        .command("t", "echo $PATH")
        .file("Library/clang64/bin/a", "")
        .file("Library/mingw64/bin/a", "");
    let mut world = World::new([package.hook("a", "", "@rem")]);
    let prefix = world.set("PATH", r"C:\mine").prepare("t");
    let expected = r"@;@\Library\clang64\bin;@\Library\mingw-w64\bin;@\Library\usr\bin;@\Library\bin;@\Scripts;@\bin;C:\mine";
    assert_eq!(
        [world.ok("t"), world.ok("--no-activate t")],
        [&*expected.replace('@', prefix.to_str().unwrap()); 2]
    );
}

#[test]
fn pathext_decides_within_a_folder_on_every_run() {
    let package = Package::new("t", "1").program("Scripts/t", "echo exe");
    let package = ["Scripts/t.bat", "Scripts/t.CMD", "bin/t.com", "U.cmd", "Scripts/u.bat"]
        .into_iter()
        .fold(package, saying);
    let mut world = World::new([package]);
    assert_eq!([world.ok("t"), world.ok("--from t u")], ["exe", "U.cmd"]);
    assert_eq!(world.set("PATHEXT", ".JS;.cmd;.EXE").run("t").hit(), "Scripts/t.CMD");
    assert_eq!(world.set("PATHEXT", ".BAT").run("t").hit(), "Scripts/t.bat");
    assert_eq!(world.unset("PATHEXT").run("t").hit(), "exe");
}

/// `exe` is started directly, `bat` through cmd.exe, and `hook` is a package with an activation script.
fn showing_arguments() -> World {
    World::new([
        Package::new("exe", "1").program("exe", SHOW_ARGUMENTS),
        Package::new("bat", "1").command("bat", SHOW_ARGUMENTS),
        Package::new("hook", "1").hook("a", "", "@set HOOK=1"),
    ])
}

#[track_caller]
fn assert_arrive(world: &World, line: &str, arguments: &[impl AsRef<str>]) {
    let arguments: Vec<_> = arguments.iter().map(AsRef::as_ref).collect();
    let outcome = world.finish(world.command(line).args(&arguments).spawn().unwrap());
    assert_eq!(outcome.success(), format!("<{}>", arguments.join("><")), "{line}");
}

#[test]
fn arguments_arrive_unchanged() {
    let world = showing_arguments();
    let awkward = [
        "a b",
        "\"",
        "&",
        "^",
        r"a\",
        r"a b\",
        "",
        "!PATH!",
        "a\"&echo b",
        r#"\""#,
        "<|>",
        "(a)",
        "a=b,c;d",
        "é日",
    ];
    for line in ["exe", "bat", "--with hook exe", "--with hook bat"] {
        assert_arrive(&world, line, &awkward);
    }
    let mut random = fastrand::Rng::with_seed(13);
    for _ in 0..10 {
        let mut word = || {
            (0..random.usize(..6))
                .map(|_| random.choice("a \"\\&^|<>()!=;".chars().collect::<Vec<_>>()).unwrap())
                .collect()
        };
        let words: Vec<String> = (0..20).map(|_| word()).collect();
        assert_arrive(&world, "bat", &words);
    }
}

#[test]
fn what_cmd_cannot_carry_is_refused_for_a_batch_file_alone() {
    let world = showing_arguments();
    for (argument, message) in
        [("a\nb", r#"cmd.exe cannot pass on the argument "a\nb""#), (&"x".repeat(9000), "8191 characters")]
    {
        world.finish(world.command("bat").arg(argument).spawn().unwrap()).fails(126, message);
        assert_arrive(&world, "--with hook exe", &[argument]);
    }
}

#[test]
fn hooks_see_the_users_variables_and_change_only_what_they_set() {
    let hook = "@if \"%A%\"==\"\" set A=default\n@set GONE=\n@set PATH=C:\\hook;%PATH%";
    let mut world = World::new([Package::new("env", "1").program("env", "env").hook("a", "", hook)]);
    assert!(world.ok("env").lines().any(|line| line == "A=default"));

    world.set("A", "mine").set("GONE", "1").set("ODD", "é日 \"%A%\" & ^\nB=2");
    let sorted = |text: String| {
        let mut lines: Vec<_> =
            text.lines().filter(|line| !line.starts_with('=')).map(str::to_uppercase).collect();
        lines.sort();
        lines
    };
    let plain = world.ok("--no-activate env").replace("\nPATH=", "\nPATH=C:\\hook;").replace("GONE=1\n", "");
    assert_eq!(sorted(world.run("env").hit()), sorted(plain.clone()));
    let live = world.set("CONDA_EXEC_LIVE_ACTIVATION", "1").run("env").hit();
    assert_eq!(sorted(live.replace("CONDA_EXEC_LIVE_ACTIVATION=1\n", "")), sorted(plain));
}

#[test]
fn a_hit_gives_what_cmd_makes_of_the_same_hooks() {
    let hooks = [
        "@echo off\nif \"%A%\"==\"\" (\n  set A=%CONDA_PREFIX%\\a.pem\n  set A_SET=\"1\"\n)",
        ":: Why.\n@if defined B (\n  set \"OLD_B=%B%\"\n)\n@set \"B=%CONDA_PREFIX%\\b\"",
        "@if exist \"%CONDA_PREFIX%\\env.exe\" (\n  rem Why.\n  @set \"C=on;%C%\"\n) else (\n  @set C=off\n)",
        "@echo off\nsetlocal EnableDelayedExpansion\nset T=!CONDA_PREFIX!\nendlocal & set \"D=%D%%T:\\=/%\"",
    ];
    let add = |package: Package, (place, hook): (usize, &&str)| package.hook(&format!("h{place}"), "", hook);
    let mut world =
        World::new([hooks.iter().enumerate().fold(Package::new("env", "1").program("env", "env"), add)]);
    let shown = |world: &World| {
        let text = world.ok("env").to_uppercase();
        let lines = text.lines().filter(|line| !line.starts_with('=') && !line.contains("LIVE_ACTIVATION"));
        lines.map(str::to_owned).collect::<std::collections::BTreeSet<_>>()
    };
    for value in [None, Some(r"C:\my files;x"), Some("é")] {
        for name in ["A", "B", "C", "D"] {
            value.into_iter().for_each(|value| _ = world.set(name, value));
        }
        let live = shown(world.set("CONDA_EXEC_LIVE_ACTIVATION", "1"));
        assert!(live.iter().any(|line| line.starts_with("C=ON;")), "{live:?}");
        assert_eq!(shown(world.unset("CONDA_EXEC_LIVE_ACTIVATION")), live);
    }
}

#[test]
fn a_percent_sign_is_never_expanded() {
    let world = showing_arguments();
    let is_wine = Path::new(&std::env::var_os("SystemRoot").unwrap()).join("System32/wineboot.exe").exists();
    for argument in ["%PATH%", "100%", "a%20b%20c"] {
        assert_arrive(&world, "--with hook exe", &[argument]);
        if is_wine {
            world
                .run(&format!("bat {argument}"))
                .fails(126, &format!("cannot pass on the argument {argument:?}"));
        } else {
            assert_arrive(&world, "bat", &[argument]);
        }
    }
}

#[test]
fn scripts_run_at_a_prefix_with_accents_or_cmds_own_characters() {
    let post_link = "@echo %PKG_NAME%> \"%PREFIX%\\made\"\r\n";
    let package = Package::new("t", "1").command("t", r#"cat "$PLACE/made""#);
    let package = package.hook("a", "", "@set \"PLACE=%CONDA_PREFIX%\"\n@\"%TEST_SH%\" -c code-page");
    let mut world = World::new([package.file("Scripts/.t-post-link.bat", post_link)]);
    assert_eq!(world.set("CONDA_EXEC_HOME", "R&D (x86)").ok("t"), "t");
    // A prefix is written into scripts as UTF-8.
    world.set("CONDA_EXEC_LIVE_ACTIVATION", "1");
    assert_eq!(world.set("CONDA_EXEC_HOME", "café 日本").run("t").says("65001").success(), "t");
}

#[test]
fn a_condarc_expands_percent_variables() {
    let mut world = World::new([tool("t", "1")]);
    world.set("Place", world.root.clone()).set("ODD", "$Place%Place%");
    assert_eq!(world.condarc(r"channels: ['%PLACE%\channel']").ok("t"), "t 1");
    let shown = world.condarc("channels: ['./a%20b%20c/%UNSET%/%ODD%/100%%/%']").json("--show-config --json");
    assert_eq!(shown["channels"]["value"][0], "./a%20b%20c/%UNSET%/$Place%Place%/100%/%");
    assert_eq!(world.set("conda_offline", "1").json("--show-config --json")["offline"]["value"], true);
}
