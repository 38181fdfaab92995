//! `--with-file`, as far as it needs no uv. The rest is in `python/with_file.rs`.

use crate::channel::{Package, tool};
use crate::project::run_in;
use crate::world::World;

fn world() -> World {
    let library = |name, version| Package::new(name, version).noarch();
    World::new([tool("app", "1"), library("a", "1"), library("a", "2"), library("b", "1"), library("c", "1")])
}

fn planned(world: &World, flags: &str) -> Vec<String> {
    let preview = world.json(&format!("--dry-run --json {flags} app"));
    let named =
        |package: &serde_json::Value| format!("{} {}", package["name"], package["version"]).replace('"', "");
    preview["packages"].as_array().unwrap().iter().map(named).collect()
}

#[test]
fn the_key_follows_the_content_and_is_that_of_the_flags() {
    let world = world();
    world.write("environment.yml", "name: x\ndependencies:\n  - a=1\n  - b\n");
    assert_eq!(world.ok("--with-file environment.yml app x"), "app 1 x");
    world.run("--with b --with a=1 app").hit();
    let saved = "\u{feff}# é\r\ndependencies: [b, 'a 1.*']  # [see the wiki]\r\nprefix: /x\r\n";
    world.write("other.YAML", saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    world.run("--with-file other.YAML app").hit();
    world.write("environment.yml", "dependencies: [a=2]");
    assert_eq!(planned(&world, "--with-file environment.yml"), ["a 2", "app 1"]);
    world.write("more", "dependencies:\n- c");
    assert_eq!(
        planned(&world, "--with-file environment.yml --with-file more -w b"),
        ["a 2", "app 1", "b 1", "c 1"]
    );
}

#[test]
fn channels_come_before_the_configured_ones_and_nodefaults_shuts_those_out() {
    let world = world();
    world.other_channel("sub/own", [tool("app", "0.5")]);
    world.write("sub/e.yml", "channels: [./own]\ndependencies: [b]");
    assert_eq!(planned(&world, "--with-file sub/e.yml"), ["app 0.5", "b 1"]);
    assert_eq!(planned(&world, "--with-file sub/e.yml -c ./channel"), ["app 1", "b 1"]);
    world.write("sub/e.yml", "channels: [./own, nodefaults]\ndependencies: [b]");
    world.run("--with-file sub/e.yml app").fails(1, "not found");
}

#[test]
fn selectors_apply_to_the_platform_that_is_solved_for() {
    let mut world = world();
    world.channel.add(Package::new("app", "2").noarch());
    world.write("e.yml", "dependencies:\n- sel(win): a=1\n- b  # [not win]\n- c[build=0] #[osx or win]\n");
    for (subdir, expected) in
        [("linux-64", "app 2, b 1"), ("osx-arm64", "app 2, b 1, c 1"), ("win-64", "a 1, app 2, c 1")]
    {
        assert_eq!(planned(world.set("CONDA_SUBDIR", subdir), "--with-file e.yml").join(", "), expected);
    }
}

#[test]
fn selectors_can_name_processors() {
    let mut world = world();
    world.channel.add(Package::new("app", "2").noarch());
    world.write(
        "e.yml",
        "dependencies:\n- a=1  # [linux64]\n- b  # [x86_64]\n- c  # [not (win or x86) and unix]\n",
    );
    for (subdir, expected) in
        [("linux-64", "a 1, app 2, b 1"), ("osx-arm64", "app 2, c 1"), ("win-64", "app 2, b 1")]
    {
        assert_eq!(planned(world.set("CONDA_SUBDIR", subdir), "--with-file e.yml").join(", "), expected);
    }
}

#[test]
fn an_entry_is_stale_only_when_its_files_ask_for_something_else() {
    let world = world();
    world.write("p/conda-exec.toml", "[tools]\n");
    world.write("p/ci/e.yml", "dependencies: [a=1, b]");
    run_in(&world, "p/ci", "--add --with-file e.yml app").success();
    assert_eq!(world.read("p/conda-exec.toml"), "[tools]\napp = { with-files = [\"ci/e.yml\"] }\n");
    run_in(&world, "p/ci", "--locked app").success();
    world.write("p/ci/e.yml", "name: other\r\ndependencies: [b, a=1]  # the same");
    world.rename("p", "q");
    run_in(&world, "q", "--locked app").hit();
    world.write("q/ci/e.yml", "dependencies: [a=2, b]");
    run_in(&world, "q", "--locked app").fails(1, "stale");
}

#[test]
fn what_an_entrys_files_name_needs_consent() {
    let mut world = world();
    world.other_channel("p/own", [tool("app", "0.5")]);
    world.write("p/conda-exec.toml", "[tools]\napp.with-files = ['e.yml']");
    world.write("outside.txt", "hidden");
    world.set("TOKEN", "hunter2");
    let run = |line| run_in(&world, "p", line);
    for (content, shown) in [
        ("channels: [./own]\ndependencies: [a]", "the channel"),
        ("dependencies:\nvariables: {LD_PRELOAD: hunter2}", "the variable LD_PRELOAD"),
        ("dependencies:\n- pip: [six]", "six from PyPI"),
        ("dependencies:\n- pip: [-e .]", "the Python package at"),
        ("dependencies:\n- pip:\n  - -i http://127.0.0.1:1/${TOKEN}", "with the value of $TOKEN"),
        ("dependencies:\n- pip: [-f wheels]", "wheels"),
        ("dependencies:\n- pip: [--trusted-host h]", "unverified connections to h"),
        ("dependencies:\n- pip: [-r ../outside.txt]", "outside.txt"),
    ] {
        world.write("p/e.yml", content);
        for line in ["app", "--lock"] {
            let outcome = run(line);
            assert!(
                !outcome.stderr().contains("hunter2") && !outcome.stderr().contains("hidden"),
                "{outcome}"
            );
            assert!(outcome.stderr().contains(shown), "{outcome}");
            outcome.fails(1, "--trust");
        }
    }
    assert!(run("--trust").success().contains("hidden from PyPI"));
    world.write("p/e.yml", "dependencies:\nvariables: {A: one}");
    run("--trust").success();
    run("app").success();
    world.write("p/e.yml", "dependencies:\nvariables: {A: two}");
    run("app").fails(1, "the variable A");
    if cfg!(unix) {
        world.write("p/conda-exec.toml", "[tools]\napp.with-files = ['/dev/zero']");
        run("app").fails(1, "is not a regular file");
    }
}

#[test]
fn an_installed_tool_keeps_its_files_packages() {
    let world = world();
    world.write("e.yml", "dependencies: [a=1]");
    world.ok("--install --with-file e.yml app");
    assert_eq!(
        world
            .files_with("with-files = [\"e.yml\"]", &["home"])
            .iter()
            .filter(|file| file.ends_with(".toml"))
            .count(),
        1
    );
    assert!(!world.files_with("/a-1-", &["home"]).is_empty());
}

#[cfg(unix)]
#[test]
fn variables_reach_the_tool_and_unknown_keys_get_a_warning() {
    let show = Package::new("show", "1").command("show", r#"echo "$A $B $C""#);
    let world = World::new([show.file("etc/conda/env_vars.d/show.json", r#"{"A": "own", "C": "own"}"#)]);
    world.write("e.yml", "dependencies:\nvariables: {A: 1.10, B: $x y}\nchanels: [x]");
    assert_eq!(
        world.run("--with-file e.yml show").says("e.yml: `chanels` is ignored").success(),
        "1.10 $x y own"
    );
}

#[test]
fn a_lock_goes_stale_with_the_content() {
    let world = world();
    world.write("e.yml", "dependencies: [a, b]");
    world.ok("--lock --lock-file a.lock --with-file e.yml app");
    world.write("f.yml", "# The same.\ndependencies: [b, a]");
    world.run("--locked --lock-file a.lock --with-file f.yml app").hit();
    world.write("e.yml", "dependencies: [a]");
    world.run("--locked --lock-file a.lock --with-file e.yml app").fails(1, "stale");
}

#[test]
fn what_cannot_be_applied_is_refused_with_its_line() {
    let world = world();
    world.write("loop.txt", "-r r.txt");
    for (file, content, message) in [
        ("e.yml", "name: x", "e.yml has no list of `dependencies`"),
        ("e.yml", "dependencies: a", "e.yml, line 1: `dependencies` is not a list"),
        ("e.yml", "dependencies:\n- a\n- b >=>1", "e.yml, line 3: bad package spec"),
        ("e.yml", "dependencies:\n- npm: [a]", "e.yml, line 2: `npm:` is not supported"),
        ("e.yml", "dependencies:\n- a  # [linux and py27]", "line 2: the selector `linux and py27`"),
        ("e.yml", "dependencies:\n- pip:  # [win]\n  - a", "line 2: only a package can have a selector"),
        ("e.yml", "dependencies:\n- pip:\n  - a\n  - --no-deps", "e.yml, line 4: the option --no-deps"),
        ("e.yml", "dependencies:\nvariables: {PATH: x}", "the variable `PATH` cannot be set"),
        ("r.txt", "a \\\n >=1\n--no-binary :all:", "r.txt, line 3: the option --no-binary is not supported"),
        ("r.txt", "a --config-settings=x=1", "--config-settings is not supported after a requirement"),
        ("r.txt", "a==1\n  --hash=sha256:00", "line 2: --hash belongs to no requirement"),
        ("r.txt", "a==1 --hash=md5:00", "only with sha256"),
        ("r.txt", "numpy=1.2=0", "conda's go into an environment.yml"),
        ("r.txt", "-i", "-i needs a value"),
        ("r.txt", "-r loop.txt", "r.txt includes itself"),
        ("r.txt", "-r missing.txt", "r.txt, line 1: cannot read missing.txt"),
        ("r.txt", "-r https://me:pw@127.0.0.1:1/r.txt", "https://***@127.0.0.1:1/r.txt is on a server"),
        ("r.txt", "-e https://127.0.0.1:1/a-1.zip", "-e needs a folder or a repository"),
        ("r.txt", "-e .", "has no pyproject.toml or setup.py"),
        ("r.txt", "--no", "--no can be short for --no-binary or --no-index"),
        ("r.txt", &"#".repeat(11 << 20), "larger than the limit of 10 MB"),
        ("setup.cfg", "", "it takes an environment.yml, a requirements.txt or a pyproject.toml"),
        ("pyproject.toml", "", "it has no [project] table"),
        ("pyproject.toml", "\n[project", "pyproject.toml, line 2: bad TOML"),
        ("pyproject.toml", "project.dynamic = ['dependencies']", "--with '-e .'"),
        ("pyproject.toml", "project.dependencies = ['-r x']", "not a PEP 508 requirement"),
        (
            "pyproject.toml",
            "project.dependencies = ['a']\ntool.uv.sources.a.workspace = true",
            "the source of a",
        ),
    ] {
        world.write(file, content);
        world.run(&format!("--with-file {file} app")).fails(1, message);
    }
    world.run("--with-file missing.yml app").fails(1, "cannot read missing.yml");
    assert!(world.entries("envs").is_empty());
}
