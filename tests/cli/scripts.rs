//! Scripts' metadata, against a stand-in for Python. `python.rs` uses a real one.

use insta::assert_snapshot;

use crate::channel::{Package, native_subdir, tool};
use crate::world::World;

/// Each Python prints its version, its arguments, and what `lib` says if that is installed.
pub fn world() -> World {
    let python = |version| {
        Package::new("python", version)
            .command("python", &format!(r#"echo py{version} "$@" $(lib 2>/dev/null)"#))
    };
    World::new([python("3.10.4"), python("3.12.1"), python("3.13.0rc1"), tool("lib", "1"), tool("lib", "2")])
}

pub fn script(toml: &str) -> String {
    format!(
        "# /// script\n{}# ///\nbody\n",
        toml.lines().map(|line| format!("# {line}\n")).collect::<String>()
    )
}

#[test]
fn the_block_decides_the_environment_and_the_body_and_path_do_not() {
    let world = world();
    let text = script("requires-python = '>=3.10,<3.13'\n[tool.conda]\ndependencies = ['lib<2', 'python']");
    world.write("a.py", &text);
    assert_snapshot!(world.run("a.py --with x"), @r"
    exit: 0
    --- stdout
    py3.12.1 a.py --with x lib 1
    --- stderr
    conda-exec: installed python 3.12.1 (2 packages, [TIME])
    ");
    world.write("other/b", text + "more\n");
    assert_eq!(world.run("other/b -- y").hit(), "py3.12.1 other/b y lib 1");
}

#[cfg(unix)]
#[test]
fn a_shebang_works_without_an_extension() {
    let world = world();
    world.write("text", format!("#!/usr/bin/env conda-exec\n{}", script("requires-python = '==3.10.*'")));
    let run =
        world.shell("install -m 755 text tmp/tool && ln -s $CE tmp/conda-exec && PATH=tmp:$PATH tool --help");
    assert_eq!(run.success(), "py3.10.4 tmp/tool --help");
}

#[test]
fn the_scripts_channels_come_first_and_replace_the_configured_ones() {
    let world = world();
    world.other_channel("project/own", [tool("lib", "0.5")]);
    world.write("project/a.py", script("tool.conda = { channels = ['./own'], dependencies = ['lib'] }"));
    world.run("project/a.py").fails(1, "package python was not found");
    assert_eq!(world.ok("-c ./channel project/a.py"), "py3.13.0rc1 project/a.py lib 0.5");
}

#[test]
fn pixis_tables_are_read_and_settings_that_we_ignore_are_named() {
    let mut world = world();
    let toml = "[tool.pixi.workspace]\nchannels = [{ channel = './channel' }]\n[tool.pixi.dependencies]\npython = '3.10.*'\n\
                lib = { version = '<2', build = '0' }\n[tool.uv.sources]\nx = { path = '.' }\n[tool.ruff]\nline-length = 1";
    world.write("a.py", script(toml));
    assert_snapshot!(world.set("CONDA_CHANNELS", "./nowhere").run("a.py"), @r"
    exit: 0
    --- stdout
    py3.10.4 a.py lib 1
    --- stderr
    conda-exec: warning: a.py: [tool.uv.sources.x] is ignored, so other packages may be installed than it asks for
    conda-exec: installed python 3.10.4 (2 packages, [TIME])
    ");
}

#[test]
fn however_it_is_saved_it_is_the_same_environment() {
    let world = world();
    let text = script("tool.conda.dependencies = ['lib']");
    world.write("a.py", &text);
    let expected = world.ok("a.py");
    let latin1 = [b"# coding: latin-1\n", text.as_bytes(), b"x = '\xE9'\n"].concat();
    for saved in [
        format!("\u{FEFF}{text}").into_bytes(),
        text.replace('\n', "\r\n").into(),
        latin1,
        ("pass\n".repeat(500_000) + &text).into(),
    ] {
        world.write("a.py", saved);
        assert_eq!(world.run("a.py").hit(), expected);
    }
}

#[test]
fn bad_metadata_is_an_error_with_its_line() {
    let world = world();
    for (text, message) in [
        (script("") + &script(""), "a.py, line 5: a second `# /// script` block; the first is on line 2"),
        ("# /// script\n# a = 1\nbody\n".into(), "a.py, line 2: the `# /// script` block is not closed"),
        (script("a = 1\nb = = 2"), "a.py, line 4: bad TOML"),
        (script("dependencies = 'rich'"), "line 3: dependencies has to be a list of strings"),
        (
            script("[tool.conda]\nchannels = [\n1]"),
            "line 5: each item of tool.conda.channels has to be a string",
        ),
        (script("tool = 1"), "line 3: tool has to be a table"),
        (script("requires-python = '3.11'"), "line 3: requires-python `3.11` is not a PEP 440 specifier"),
        (script("dependencies = ['--index-url x']"), "line 3: `--index-url x` is not a PEP 508 requirement"),
        (script("dependencies = [\"a>1\\n-e .\"]"), "is not a PEP 508 requirement"),
        (script("tool.conda.dependencies = ['a>>1']"), "line 3: bad package spec"),
        ("#".repeat(11_000_000), "larger than the limit of 10 MB"),
    ] {
        world.write("a.py", format!("import os\n{text}"));
        world.run("a.py").fails(1, message);
    }
    world.write("a.py", b"\xFF\xFE#\0");
    world.run("a.py").fails(1, "UTF-16");
    world.run("./home").fails(1, "not a regular file");
    assert_snapshot!(world.run("web.py"), @r"
    exit: 1
    --- stderr
    conda-exec: script web.py does not exist
      hint: for a package of that name, write 'web.py=*'
    ");
}

#[test]
fn without_a_block_the_hosts_python_serves_if_there_is_one() {
    let mut world = world();
    world.write("a.py", "body\n");
    world.write_command(if cfg!(windows) { "tmp/py" } else { "tmp/python3" }, r#"echo host "$@""#);
    assert_eq!(world.set("PATH", world.path("tmp")).run("a.py x").hit(), "host a.py x");
    assert_eq!(world.ok("--with lib=1 a.py"), "py3.13.0rc1 a.py lib 1");
    assert_eq!(world.set("PATH", world.path("home")).ok("a.py"), "py3.13.0rc1 a.py");
}

#[test]
fn slips_of_the_pen_are_pointed_out() {
    let world = world();
    world.write("a.py", script("requires_python = '<3.11'\ntool.conda.dependency = ['lib']"));
    world
        .run("a.py")
        .says("[requires_python] is ignored")
        .says("[tool.conda.dependency] is ignored")
        .success();
    world.write("b", script("dependencies = ['six=1']"));
    world.run("b").fails(1, "write ./b");
    world.run("./b").fails(1, "line 2: `six=1` is not a PEP 508 requirement");
}

#[test]
fn a_misspelled_opening_line_is_named() {
    let world = world();
    let text = script("tool.conda.dependencies = ['lib']");
    for opening in [
        "# ///script",
        "# /// script ",
        "# /// script\t",
        "#/// script",
        "#  ///  script",
        "# /// Script",
        "# /// pyproject",
        "# // script",
        "## /// script",
        "#\u{A0}/// script",
        "# /// script  # noqa",
        "  # /// script",
    ] {
        world.write("a.py", format!("#!/bin/x\r\n{}", text.replace("# /// script", opening)));
        world.run("a.py").fails(1, "a.py, line 2: `").says("write exactly `# /// script`");
    }
    world.write("a.py", "\"\"\"Like this:\n    # /// script\n\"\"\"\n# /// scripted\n# / script\n");
    assert_eq!(world.ok("--with lib a.py"), "py3.13.0rc1 a.py lib 2");
    world.write("a.py", text + "# ///script\n");
    assert_eq!(world.ok("a.py"), "py3.13.0rc1 a.py lib 2");
}

#[test]
fn the_last_pixi_target_that_matches_wins_here_and_in_a_lock() {
    let world = world();
    let (here, there, foreign) =
        if cfg!(windows) { ("win", "unix", "osx-64") } else { ("unix", "win", "win-64") };
    world.channel.add(Package::new("python", "3.12.1").with("subdir", foreign));
    world.channel.add(Package::new("only-there", "1").with("subdir", foreign));
    let write = |targets: &[(&str, &str)]| {
        let tables =
            targets.iter().map(|(name, line)| format!("[tool.pixi.target.'{name}'.dependencies]\n{line}\n"));
        world.write("a.py", script(&tables.collect::<String>()));
    };
    for (targets, expected) in [
        (&[(native_subdir(), "lib = '1.*'")][..], " lib 1"),
        (&[(here, "lib = '1.*'"), (native_subdir(), "lib = '2.*'")], " lib 2"),
        (&[(native_subdir(), "lib = '2.*'"), ("*64", "lib = '1.*'")], " lib 1"),
        (&[(there, "only-there = '*'")], ""),
    ] {
        write(targets);
        assert_eq!(world.ok("a.py"), format!("py3.13.0rc1 a.py{expected}"));
    }

    write(&[(here, "lib = '1.*'"), (foreign, "only-there = '*'")]);
    assert_eq!(world.ok(&format!("--lock --platform {foreign} a.py")), "py3.13.0rc1 a.py lib 1");
    assert!(world.read("a.py.conda-exec.lock").contains(&format!("{foreign}/only-there-1")));
    write(&[(here, "lib = '1.*'"), (foreign, "only-there = '1.*'")]);
    world.run("--locked a.py").fails(1, "is stale");

    world.write(
        "a.py",
        script(&format!("[tool.pixi]\ndependencies.lib = '2.*'\ntarget.{here}.dependencies.lib = '1.*'")),
    );
    assert_eq!(world.ok("--ignore-lock a.py"), "py3.13.0rc1 a.py lib 1");
}

#[test]
fn a_setting_that_is_not_known_to_be_harmless_is_named_once_even_if_added_later() {
    let world = world();
    let harmless = "tool.uv.compile-bytecode = true\ntool.pixi.workspace.platforms = ['linux-64']\n";
    world.write("a.py", script(""));
    world.ok("--lock a.py");
    world.write("a.py", script(harmless));
    world.run("--locked a.py").hit();
    for (key, value) in [
        ("tool.uv.override-dependencies", "['a']"),
        ("tool.uv.not-invented-yet", "1"),
        ("tool.pixi.not-invented-yet", "1"),
        ("tool.pixi.workspace.channel-priority", "'disabled'"),
        ("tool.pixi.target.unix.constraints", "{}"),
        ("tool.pixi.target.linux64", "{ dependencies.lib = '*' }"),
    ] {
        world.write("a.py", script(&format!("{harmless}{key} = {value}")));
        let first = world.run("a.py");
        first.says(&format!("[{key}] is ignored")).success();
        assert_eq!(first.stderr().lines().count(), 1, "{first}");
        world.run("a.py").hit();
    }
}

#[test]
fn a_bad_source_or_index_is_an_error_with_its_line() {
    let world = world();
    for (toml, message) in [
        ("uv.sources.a = './a'", "the source of a has to be a table"),
        ("uv.sources.a = { path = '.', git = 'x' }", "the source of a needs exactly one of"),
        ("uv.sources.a = { git = 'x', brnach = 'y' }", "`brnach` is not supported"),
        ("uv.sources.a = { workspace = true }", "`workspace` is not supported"),
        ("uv.sources.a = { index = 'mine' }", "no [[tool.uv.index]] has the name \"mine\""),
        ("uv.index = { url = 'x' }", "tool.uv.index has to be a list of tables"),
        ("uv.index = [{ name = 'x' }]", "an index needs a url"),
        ("uv.exclude-newer = 'soon'", "bad exclude-newer `soon`"),
        ("uv.no-build = 'yes'", "tool.uv.no-build has to be true or false"),
        ("pixi.pypi-dependencies.b = '1.0'", "the version of b has to be like"),
    ] {
        world.write("a.py", script(&format!("dependencies = ['a']\ntool.{toml}")));
        world.run("a.py").fails(1, &format!("a.py, line 3: {message}"));
    }
}

#[test]
fn pythonhome_is_kept_from_an_environment_with_its_own_python() {
    let show = |name| Package::new(name, "3.12.1").command(name, "echo ${PYTHONHOME-unset}");
    let hook = Package::new("hook", "1").hook("a", "true", "@rem");
    let mut world = World::new([show("python"), show("plain"), hook]);
    world.set("PYTHONHOME", "/other");
    for line in ["python", "--no-activate python", "--with hook python", "--with python plain"] {
        assert_eq!(world.ok(line), "unset", "{line}");
    }
    assert_eq!([world.ok("plain"), world.ok("--with hook plain")], ["/other"; 2]);
}
