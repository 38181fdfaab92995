//! The `conda-script` block, against stand-ins for interpreters and compilers.

use std::fs;
use std::time::{Duration, SystemTime};

use insta::assert_snapshot;

use crate::channel::{Package, native_subdir, tool};
use crate::world::{World, binary, slashed};

/// `show` prints each argument in brackets, and `log FILE` adds a line to a file and prints it.
fn world() -> World {
    let kit = Package::new("kit", "1")
        .command("show", r#"printf '[%s]' "$@""#)
        .command("read-file", r#"cat "$1""#)
        .command("fail", r#"exit "$1""#)
        .command("log", r#"echo line >> "$1"; cat "$1""#);
    World::new([kit, tool("lib", "1"), tool("lib", "2")])
}

fn commented(marker: &str, toml: &str) -> String {
    let block = format!("/// conda-script\n{toml}\n/// end-conda-script");
    block.lines().map(|line| format!("{marker}{line}\n")).collect::<String>() + "body\n"
}

fn toml(entrypoint: &str, more: &str) -> String {
    format!("channels = ['./channel']\nentrypoint = '''{entrypoint}'''\n[dependencies]\nkit = '*'\n{more}")
}

fn script(entrypoint: &str) -> String {
    commented("# ", &toml(entrypoint, ""))
}

#[test]
fn the_dependencies_decide_the_environment_and_the_language_and_entrypoint_do_not() {
    let world = world();
    world.write("a.R", commented("# ", &toml("lib first", "lib = '<2'")));
    assert_snapshot!(world.run("./a.R --with x"), @r"
    exit: 0
    --- stdout
    lib 1 first --with x
    --- stderr
    conda-exec: installed kit 1 (2 packages, [TIME])
    ");
    for marker in ["// ", "-- ", ";", "!\t"] {
        world.write("b", commented(marker, &toml("lib && show 'a b'", "lib = { version = '<2' }")));
        assert_eq!(world.run("./b c").hit(), "lib 1\n[a b][c]");
    }
    assert_eq!(world.column("--list --json", "tool"), ["script"]);

    world.write("c.sh", script("lib"));
    world.run("./c.sh").fails(127, "the entrypoint's command `lib` was not found").says("[dependencies]");
    assert_eq!(world.ok("--with lib ./c.sh"), "lib 2");
}

#[test]
fn an_environment_that_has_lost_the_command_is_linked_again() {
    let world = world();
    world.write("a.c", script("show a"));
    fs::remove_dir_all(world.prepare("./a.c").join("bin")).unwrap();
    assert_eq!(world.run("./a.c").says("relinked").success(), "[a]");
}

#[test]
fn a_path_or_an_argument_stays_one_word() {
    let world = world();
    let name = "a b's $(fail 1) ${CACHE};.c";
    for entrypoint in ["show ${SCRIPT}", "fail 0 && show ${SCRIPT}"] {
        let path = world.write(name, script(entrypoint));
        let run = world.command("").args([&format!("./{name}"), "x  y", "", "${SCRIPT}", "$(a)"]).spawn();
        let expected = format!("[{}][x  y][][${{SCRIPT}}][$(a)]", path.display());
        assert_eq!(world.finish(run.unwrap()).success(), expected);
    }
}

#[test]
fn a_command_that_fails_ends_the_run_with_its_status() {
    let world = world();
    let run = |entrypoint| {
        world.write("a.c", script(entrypoint));
        world.run("-q ./a.c 9")
    };
    assert_eq!(run(r#"show $(show 'a b') "$(show 'c d')""#).success(), "[[a][b]][[c d]][9]");
    run("fail 7 && show a").fails(7, "");
    run("fail 0 && fail").fails(9, "");
    run("show $(fail 3)").fails(1, "in the entrypoint: it failed with exit status 3");
    run("show a && show ${UNSET}").fails(1, "the entrypoint uses ${UNSET}, which is not set");
    run("${CACHE}/absent").fails(127, "absent` was not found");
}

#[test]
fn the_environment_is_activated_once_for_all_commands() {
    let world = world();
    // `~` and `set /a` make the scripts run on every call.
    let hooked = Package::new("hooked", "1")
        .file("etc/conda/activate.d/a.sh", "export CC=show; echo run >> ~/hook-runs")
        .file(
            "etc/conda/activate.d/a.bat",
            "@set CC=show\r\n@set /a N=1\r\n@echo run>> \"%HOME%\\hook-runs\"\r\n",
        );
    world.channel.add(hooked);
    world.write("a.c", commented("// ", &toml("${CC} $(show) && ${CC} ${CONDA_PREFIX}", "hooked = '*'")));
    let prefix = world.prepare("./a.c");
    world.remove("home/hook-runs");
    assert!(world.ok("./a.c").ends_with(&format!("][{}]", prefix.display())));
    assert_eq!(world.read("home/hook-runs").lines().count(), 1);
    world.run("--no-activate ./a.c").fails(1, "${CC}, which is not set");
}

#[test]
fn a_dependency_or_entrypoint_can_be_for_some_platforms() {
    let world = world();
    let (here, elsewhere) = if cfg!(windows) { ("win", "unix") } else { ("unix", "win") };
    let text = format!(
        "channels = ['./channel']\nentrypoint = {{\n  {elsewhere} = 'a | b',\n  {here} = 'lib',\n}}\n[dependencies]\n\
         absent = {{ when = '__{elsewhere}' }}\nkit = {{ when = 'lib >1' }}\n\
         lib = {{ version = '1', when = {{ any = ['__linux', '__osx', '__win'] }} }}"
    );
    world.write("a.c", commented("// ", &text));
    assert_eq!(world.ok("./a.c"), "lib 1");
    assert_eq!(world.column("--list --json", "packages"), ["1"]);

    world.write("a.c", commented("// ", &format!("channels = ['none']\nentrypoint.{elsewhere} = 'a'")));
    world.run("./a.c").fails(1, &format!("./a.c, line 3: there is no entrypoint for {}", native_subdir()));
}

#[test]
fn pixis_own_dependencies_apply_too_and_a_url_is_held_to_its_hash() {
    let world = world();
    let more = "lib = '>=1'\n[tool.pixi.dependencies]\nlib = '<2'\nkit = { git = 'https://h/kit' }\n[tool.other]\na = 1";
    world.write("a.c", commented("// ", &toml("lib", more)));
    assert_eq!(world.run("./a.c").says("[tool.pixi.dependencies.kit] is ignored").success(), "lib 1");

    let file = world.channel.add(tool("lib", "0.5"));
    let (url, hash) =
        (url::Url::from_file_path(&file).unwrap(), crate::channel::sha256(&fs::read(&file).unwrap()));
    let pinned =
        |hash: &str| commented("// ", &toml("lib", &format!("lib = {{ url = '{url}', sha256 = '{hash}' }}")));
    world.write("a.c", pinned(&"0".repeat(64)));
    world.run("./a.c").fails(1, &hash);
    world.write("a.c", pinned(&hash));
    assert_eq!(world.ok("./a.c"), "lib 0.5");
}

#[test]
fn a_script_without_dependencies_runs_and_locks() {
    let world = world();
    let entrypoint = format!("channels = ['./channel']\nentrypoint = \"'{}' --version\"", slashed(binary()));
    world.write("a.sh", commented("# ", &entrypoint.replace('\\', "/")));
    for line in ["./a.sh", "--lock ./a.sh", "--locked ./a.sh"] {
        assert!(world.ok(line).starts_with("conda-exec "));
    }
}

#[test]
fn the_cache_folder_is_the_scripts_own_and_lasts_until_it_is_cleaned() {
    let world = world();
    world.write("a.c", script("log ${CACHE}/runs"));
    world.write("b.c", script("log ${CACHE}/runs"));
    world.write("c.c", script("show ${SCRIPT}"));
    let runs = |line: &str| world.ok(line).lines().count();
    assert_eq!([runs("./a.c"), runs("./home/../a.c"), runs("./b.c"), runs("./c.c")], [1, 2, 1, 1]);
    world.write("a.c", commented("// ", &toml("log ${CACHE}/runs", "lib = '*'")));
    assert_eq!([runs("./a.c"), runs("--no-cache ./a.c"), runs("./a.c")], [3, 1, 4]);

    let entries = world.entries("scripts-v1");
    assert_eq!(entries.len(), 2);
    world.write(&format!("cache/scripts-v1/{}/cache/large", entries[0]), vec![0; 7_000_000]);
    let megabytes =
        world.ok("--list").split("Total: ").nth(1).unwrap().split(" MB").next().unwrap().parse::<f32>();
    assert!(megabytes.unwrap() > 6.0);
    let last_use =
        fs::File::options().write(true).open(world.path(&format!("cache/scripts-v1/{}/used", entries[0])));
    last_use.unwrap().set_modified(SystemTime::now() - Duration::from_secs(40 * 24 * 3600)).unwrap();
    assert_eq!(world.ok("--clean --all -y lib"), "Nothing to remove.");
    assert!(world.ok("--clean -y").contains("1 script cache."));
    assert_eq!(world.entries("scripts-v1"), entries[1..]);
    world.ok("--clean --all -y script");
    assert!(world.entries("scripts-v1").is_empty());
}

#[test]
fn a_cache_folder_in_use_is_not_cleaned_and_one_that_cannot_be_made_is_temporary() {
    let world = world();
    let clean = format!("\"{}\" --clean --all -y -q", slashed(binary()));
    world.write("a.c", script(&format!("log ${{CACHE}}/runs && {clean} && log ${{CACHE}}/runs")));
    assert_eq!(world.ok("./a.c").lines().count(), 3);

    fs::remove_dir_all(world.path("cache/scripts-v1")).unwrap();
    world.write("cache/scripts-v1", "");
    assert_eq!(world.ok("./a.c").lines().count(), 3);
    assert!(crate::world::names_in(&world.path("tmp")).is_empty());
}

#[test]
fn runs_that_compile_into_the_cache_take_turns() {
    let world = world();
    let compile = r#"[ ! -e "$1" ] && touch "$1" && sleep 0.2 && rm "$1""#;
    world.channel.add(Package::new("compiler", "1").command("compile", compile));
    world.write("a.c", commented("// ", &toml("compile ${CACHE}/busy && fail 0 ${CACHE}", "compiler = '*'")));
    world.prepare("./a.c");
    let runs: Vec<_> = (0..4).map(|_| world.command("./a.c").spawn().unwrap()).collect();
    for run in runs {
        world.finish(run).hit();
    }
}

#[cfg(unix)]
#[test]
fn the_last_command_replaces_our_process_and_a_signal_reaches_an_earlier_one() {
    let world = world();
    world.write("a.c", script("fail 0 && sh -c 'echo $$' ${CACHE}"));
    let child = world.command("./a.c").spawn().unwrap();
    let id = child.id().to_string();
    assert_eq!(world.finish(child).success(), id);

    world.write("a.c", script("sh -c 'touch started; exec sleep 60' && show late"));
    let child = world.command("./a.c").spawn().unwrap();
    crate::world::wait_until(|| world.path("started").exists());
    world.shell(&format!("kill {}", child.id())).success();
    assert_eq!(world.finish(child).to_string(), "exit: signal\n");
}

#[test]
fn a_lock_is_embedded_in_the_files_own_comments() {
    let world = world();
    let text = commented("-- ", &toml("lib", "lib = '*'")).replace('\n', "\r\n");
    world.write("a.lua", &text);
    assert_eq!(world.ok("--lock --embed ./a.lua"), "lib 2");
    let locked = world.read("a.lua");
    let (above, rest) = locked.split_once("\r\n\r\n-- /// conda-exec-lock\r\n").unwrap();
    let (lock, below) = rest.split_once("\r\n-- ///").unwrap();
    assert_eq!(above.to_owned() + below, text);
    assert!(lock.split("\r\n").all(|line| line.starts_with("--")), "{lock}");

    world.channel.add(tool("lib", "3"));
    world.write("a.lua", locked.replace("'''lib'''", "'lib edited'"));
    assert_eq!(world.run("--locked ./a.lua").hit(), "lib 2 edited");
    assert_eq!(world.ok("--lock --embed ./a.lua"), "lib 3 edited");
    assert_eq!(world.read("a.lua").matches("/// conda-exec-lock").count(), 1);
    world.write("a.lua", locked.replace("lib = '*'", "lib = '1'"));
    world.run("--locked ./a.lua").fails(1, "is stale");
}

#[test]
fn any_encoding_gives_the_same_environment() {
    let world = world();
    let text = format!("# café\n{}", script("show a")).replace('\n', "\r\n");
    world.write("a.ps1", format!("\u{FEFF}{}", script("show a")));
    world.ok("./a.ps1");
    let wide: Vec<_> = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.chars().map(|c| c as u8).collect(), wide] {
        world.write("a.ps1", bytes);
        assert_eq!(world.run("./a.ps1").hit(), "[a]");
    }
    world.run("--lock --embed ./a.ps1").fails(1, "is saved as UTF-16, so no lock can be written into it");
}

#[test]
fn a_bad_block_is_an_error_with_its_line() {
    let world = world();
    let with = |more: &str| commented("// ", &toml("a", more));
    for (text, message) in [
        (
            script("a").replace("# /// end-conda-script\n", ""),
            "line 2: the conda-script block is not closed: line 8",
        ),
        (script("a").replace("# /// end-conda-script\nbody\n", ""), "has to be `# /// end-conda-script`"),
        (script("a") + &with(""), "line 10: a second conda-script block; the first is on line 2"),
        (script("a") + "# /// script\n# ///\n", "line 2: a script cannot have both"),
        (script("a").replace("# /// conda", "# ///conda"), "line 2: `# ///conda-script` opens no block"),
        (commented("REM ", ""), "line 2: `REM /// conda-script` opens no block"),
        (commented("# ", "entrypoint = 'a'"), "line 2: the block needs channels"),
        (commented("# ", "channels = ['a']"), "line 2: the block needs an entrypoint"),
        (commented("# ", "channels = ['a']\nentry-point = 'a'"), "line 4: `entry-point` is not one of"),
        (commented("# ", "channels = ['a']\nentrypoint = ['a']"), "line 4: an entrypoint has to be a string"),
        (commented("# ", "channels = ['a']\nentrypoint.windows = 'a'"), "line 4: `windows` is not unix"),
        (commented("# ", "dependencies = ['a']"), "line 3: dependencies has to be a table"),
        (commented("# ", "[dependencies]\nentrypoint = 'a'"), "line 4: entrypoint has to come before"),
        (script("a | b"), "line 4: bad entrypoint: `|` has no meaning"),
        (with("lib ="), "line 7: bad TOML"),
        (with("lib = '>>1'"), "line 7: bad package spec"),
        (with(&format!("lib = '{}1{}'", "(".repeat(2000), ")".repeat(2000))), "32 pairs of parentheses"),
        (with(&format!("lib.when = '{}a'", "a or ".repeat(50_000))), "at most 4096 bytes"),
        (with("Kit = '1'"), "line 7: Kit is in dependencies twice"),
        (with("'a b' = '1'"), "line 7: `a b` is not a package's name"),
        (with("r-data.table = '1'"), "a name with a dot in it needs quotes"),
        (with("lib = { git = 'a' }"), "line 7: `git` of lib is not one of"),
        (
            with("lib = { url = 'https://h/lib-1-0.conda', version = '1' }"),
            "line 7: `version` cannot go with",
        ),
        (with("lib = { when = { all = [] } }"), "line 7: bad package spec"),
    ] {
        world.write("a.c", format!("first\n{text}"));
        world.run("./a.c").fails(1, "./a.c, line ").says(message);
    }
    assert!(world.entries("envs").is_empty());
}

#[test]
fn a_file_that_is_not_python_is_shown_its_block() {
    let world = world();
    world.write("plot.R", "plot(1)\n");
    assert_snapshot!(world.run("./plot.R"), @r#"
    exit: 1
    --- stderr
    conda-exec: ./plot.R is not Python, and has no block that says how to run it
      hint: add one like this:
    # /// conda-script
    # channels = ["conda-forge"]
    # entrypoint = "Rscript ${SCRIPT}"
    # [dependencies]
    # r-base = "*"
    # /// end-conda-script
    "#);
    world
        .run("plot.R")
        .fails(1, "was not found")
        .says("hint: to run the script of that name, write ./plot.R");
}

fn piped(world: &World, line: &str, text: &str) -> crate::world::Outcome {
    let mut child = world.command(line).stdin(std::process::Stdio::piped()).spawn().unwrap();
    // It may be refused before all of it is read.
    let _ = std::io::Write::write_all(&mut child.stdin.take().unwrap(), text.as_bytes());
    world.finish(child)
}

#[test]
fn a_script_from_stdin_is_in_a_file_only_while_it_runs() {
    let world = world();
    let text = script("read-file ${SCRIPT} && fail");
    let run = piped(&world, "- 5", &text);
    assert_eq!((run.output.status.code(), run.stdout()), (Some(5), text.trim_end().to_owned()));
    assert!(crate::world::names_in(&world.path("tmp")).is_empty());
    world.write("a.c", script("fail 0"));
    world.run("./a.c").hit();

    piped(&world, "-", &script("a |")).fails(1, "<stdin>, line 3: bad entrypoint");
    piped(&world, "-", "#!/bin/bash\n").fails(1, "<stdin> is not Python");
    piped(&world, "-", &"#".repeat(11_000_000)).fails(1, "larger than the limit of 10 MB");
}

#[test]
fn python_gets_a_script_from_stdin_as_from_a_shell() {
    let world = world();
    world.channel.add(Package::new("python", "3.12.1").command("python", r#"echo "$@" $(lib); cat"#));
    let text = "# /// script\n# tool.conda.dependencies = ['lib']\n# ///\nbody";
    assert_eq!(piped(&world, "- --flag", text).success(), format!("- --flag lib 2\n{text}"));

    piped(&world, "--lock -", text).fails(1, "add --lock-file FILE");
    piped(&world, "--lock --embed -", text).fails(1, "<stdin> is a pipe, so no lock can be written into it");
    piped(&world, "--locked -", text).fails(1, "there is no lock at <stdin>");
    piped(&world, "--lock --lock-file a.lock -", text).success();
    world.write("a.py", text);
    world.ok("--lock --embed a.py");
    world.channel.add(tool("lib", "3"));
    assert!(piped(&world, "--locked --lock-file a.lock -", text).hit().starts_with("- lib 2"));
    assert!(piped(&world, "--locked -", &world.read("a.py")).hit().starts_with("- lib 2"));
}

#[cfg(unix)]
#[test]
fn a_script_from_a_pipe_leaves_stdin_to_the_program() {
    let world = world();
    world.channel.add(Package::new("python", "3.12.1").command("python", r#"tail -n 1 "$1"; cat"#));
    world.write("python", "# /// script\n# ///\nbody\n");
    world.write("other", script("tail -n 1 ${SCRIPT} && cat"));
    for file in ["python", "other"] {
        let by_descriptor = format!("cat {file} | {{ exec 3<&0; echo input | $CE /dev/fd/3; }}");
        let by_name = format!("mkfifo {file}.py; cat {file} > {file}.py & echo input | $CE {file}.py");
        for line in [by_descriptor, by_name] {
            assert_eq!(world.shell(&line).success(), "body\ninput");
        }
    }
    assert!(crate::world::names_in(&world.path("tmp")).is_empty());
}

#[test]
fn an_example_in_a_docstring_is_no_block() {
    let world = world();
    world.channel.add(Package::new("python", "3.12.1").command("python", "echo python"));
    world.write("a.py", format!("# /// script\n# ///\n'''\n{}'''", commented("    # ", &toml("a", ""))));
    assert_eq!(world.ok("a.py"), "python");
    world.write("a.py", script("show entrypoint"));
    assert_eq!(world.ok("a.py"), "[entrypoint]");
}

#[test]
fn a_program_built_into_the_cache_is_found_without_its_extension() {
    let world = world();
    world.channel.add(Package::new("compiler", "1").command("compile", r#"cp "$1" "$2""#));
    let (binary, suffix) = (slashed(binary()), std::env::consts::EXE_SUFFIX);
    let entrypoint = format!("compile \"{binary}\" ${{CACHE}}/main{suffix} && ${{CACHE}}/main");
    world.write("a.c", commented("// ", &toml(&entrypoint, "compiler = '*'")));
    assert!(world.ok("./a.c --version").starts_with("conda-exec "));
}
