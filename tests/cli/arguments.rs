//! Which words are ours and which are the tool's.

use insta::assert_snapshot;

use crate::channel::{Package, tool};
use crate::world::World;

fn args_tool() -> Package {
    Package::new("args", "1").command("args", r#"printf '<%s>' "$@"; extra 2>/dev/null; true"#)
}

#[test]
fn everything_after_the_tool_is_the_tools() {
    let world = World::new([args_tool()]);
    for ours in ["", "-q", "exec -q --"] {
        assert_eq!(
            world.ok(&format!("{ours} args --help --list -c x -- --with y")),
            "<--help><--list><-c><x><--><--with><y>"
        );
        assert_eq!(world.ok(&format!("{ours} args -- -- a")), "<--><a>");
        assert_eq!(world.ok(&format!("{ours} args -- --with y")), "<--with><y>");
        let raw = world.command(&format!("{ours} args")).args(["é $x", ""]).output();
        assert_eq!(raw.unwrap().stdout, "<é $x><>".as_bytes());
        #[cfg(unix)]
        {
            let word: &std::ffi::OsStr = std::os::unix::ffi::OsStrExt::from_bytes(b"\xFF");
            assert_eq!(world.command(&format!("{ours} args")).arg(word).output().unwrap().stdout, b"<\xFF>");
        }
    }
}

#[test]
fn with_and_channels_directly_after_the_tool_are_ours() {
    let world = World::new([args_tool()]);
    world.other_channel("more", [tool("extra", "1")]);
    assert_eq!(world.ok("args --with extra -c ./more -- -c x"), "<-c><x>extra 1");
    assert_eq!(world.run("-w extra -c ./more args y").hit(), "<y>extra 1");
}

#[test]
fn cache_flags_count_wherever_they_stand() {
    let world = World::new([tool("a", "1"), tool("b", "1")]);
    world.ok("a");
    world.ok("b");
    assert_eq!(world.column("exec --list a --json", "tool"), ["a"]);
    world.ok("--clean a --all -y");
    assert_eq!(world.column("--json --list", "tool"), ["b"]);
}

#[test]
fn wrong_flags_exit_with_2() {
    let world = World::new([]);
    assert_snapshot!(world.run(""), @r"
    exit: 2
    --- stderr
    conda-exec: missing TOOL or SCRIPT
      hint: see `conda-exec --help`
    ");
    assert_snapshot!(world.run("--refersh lint"), @r"
    exit: 2
    --- stderr
    conda-exec: unexpected argument '--refersh' found
      hint: a similar argument exists: '--refresh'
    ");
    for (line, message) in [
        ("exec", "missing TOOL"),
        ("--list --clean", "cannot be used with"),
        ("--list a b", "unexpected argument `b`"),
        ("--logs a", "unexpected argument `a`"),
        ("--all lint", "--all needs --clean"),
        ("--clean --older-than soon", "soon"),
        ("--activate --no-activate lint", "cannot be used with"),
        ("-O lint", "--channel"),
        ("--embed a.py", "--lock"),
        ("--lock lint", "--lock-file"),
        ("--lock --platform amiga a.py", "unknown platform `amiga`"),
        ("--exclude-newer soon lint", "expected a date"),
        ("lint --with", "--with needs a value"),
    ] {
        world.run(line).fails(2, message);
    }
}

#[test]
fn help_opens_with_examples_and_fits_two_screens() {
    let help = World::new([]).run("--help").hit();
    assert_eq!(help.lines().nth(2), Some("Examples:"));
    assert!(help.lines().count() <= 80 && help.lines().all(|line| line.len() <= 100), "{help}");
}

#[test]
fn every_flag_is_in_the_reference_the_manual_page_and_the_completions() {
    let world = World::new([]);
    let help = world.ok("--help");
    let flags: Vec<_> = help.split([' ', '\n', ':']).filter_map(|word| word.strip_prefix("--")).collect();
    assert!(flags.len() > 40);
    let generated = ["bash", "zsh", "fish", "powershell", "man"]
        .map(|kind| world.ok(&format!("--generate {kind}")).replace("\\-", "-"));
    for text in generated.iter().map(String::as_str).chain([include_str!("../../docs/command-line.md")]) {
        assert_eq!(
            flags
                .iter()
                .find(|flag| !text.contains(&format!("-{flag}")) && !text.contains(&format!("-l {flag}"))),
            None
        );
        assert!(!text.contains("internal-auto-clean"));
    }
}

#[cfg(unix)]
#[test]
fn the_short_name_works_and_bash_completes_cached_tools() {
    let mut world = World::new([tool("lint", "1")]);
    for name in ["ce", "conda-exec"] {
        std::os::unix::fs::symlink(crate::world::binary(), world.path("tmp").join(name)).unwrap();
    }
    world.set("PATH", format!("{}:/usr/bin:/bin", world.path("tmp").display()));
    assert_eq!(world.shell("ce lint x").success(), "lint 1 x");
    let complete = |words: &str| {
        let script = format!(
            r#"eval "$(ce --generate bash)"; COMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _conda_exec_with_tools; echo "${{COMPREPLY[*]}}""#
        );
        world.finish(world.program("bash").args(["-c", &script]).spawn().unwrap()).success()
    };
    assert_eq!(
        [complete("ce -c x li"), complete("ce --refr"), complete("ce lint li")],
        ["lint", "--refresh", ""]
    );
}
