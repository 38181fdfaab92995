//! `pypi:REQUIREMENT` as a tool, in `--from` and in `--with`.

use super::{PURE, add_project, add_wheel, world, write_script};
use crate::channel::{self, tool};
use crate::world::World;

/// Publishes `my.kit` 1 with these entry points and plain scripts, each of which prints its name.
fn add_kit(world: &World, entry_points: &[&str], scripts: &[&str]) {
    let listed: String = entry_points.iter().map(|name| format!("{name} = kit:main\n")).collect();
    let module = "import pathlib, sys\ndef main(): print(pathlib.Path(sys.argv[0]).stem)";
    let info = [
        ("METADATA", "Metadata-Version: 2.1\nName: My.Kit\nVersion: 1\nRequires-Dist: plus\n".into()),
        ("WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n".into()),
        ("entry_points.txt", format!("[console_scripts]\n{listed}")),
    ];
    let mut files: Vec<_> = info.map(|(name, text)| (format!("my_kit-1.dist-info/{name}"), text)).into();
    files.push(("kit.py".into(), module.into()));
    let script = |name| (format!("my_kit-1.data/scripts/{name}"), format!("#!python\nprint('{name}')\n"));
    files.extend(scripts.iter().map(script));
    let record = files.iter().map(|(path, _)| format!("{path},,\n")).collect();
    files.push(("my_kit-1.dist-info/RECORD".into(), record));
    let files: Vec<_> = files.into_iter().map(|(path, text)| (path, text.into_bytes())).collect();
    world.write("index/my-kit/my_kit-1-py3-none-any.whl", channel::zip(&files));
    world.write("index/my-kit/index.html", "<a href=\"my_kit-1-py3-none-any.whl\">a</a>");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_tool_from_pypi_is_run_cached_listed_and_cleaned() {
    let (world, index) = world();
    world.channel.add(tool("top", "9"));
    let preview = world.json("--dry-run --json pypi:top[all]");
    assert_eq!(preview["pypi"], serde_json::json!(["base==2", "plus==1", "top==1"]));
    assert_eq!(world.run("pypi:top[all]").says("installed top 1 (").success(), "top script");
    index.take();
    assert_eq!(world.run("pypi:TOP[all]").hit(), "top script");
    assert_eq!(world.run("--from pypi:top[all] plus").hit(), "plus script");
    assert!(index.take().is_empty());

    let listed = &world.json("--list --json pypi:top")[0];
    assert_eq!([&listed["key"], &listed["version"]], [&preview["key"], &"1".into()]);
    assert_eq!(listed["specs"], serde_json::json!(["pypi:top[all]", "python"]));
    assert_eq!(world.ok("top"), "top 9");
    world.ok("--verify top");
    world.ok("--clean --all --yes top");
    assert_eq!(world.column("--list --json", "tool"), ["uv"]);
}

#[test]
#[ignore = "needs python3 and uv"]
fn the_command_is_the_packages_own() {
    let (world, _index) = world();
    add_kit(&world, &["only"], &[]);
    assert_eq!(world.ok("pypi:My_Kit"), "only");
    add_kit(&world, &["other", "my_kit"], &[]);
    assert_eq!(world.ok("--no-cache pypi:my.kit"), "my_kit");
    add_kit(&world, &["one", "two"], &[]);
    world
        .run("--no-cache pypi:my-kit")
        .fails(1, "its commands are: one, two\n")
        .says("--from pypi:my-kit one");
    add_kit(&world, &[], &[]);
    world.run("--no-cache pypi:my-kit").fails(1, "has no commands").says("--with pypi:my-kit python");
    if cfg!(unix) {
        add_kit(&world, &[], &["plain"]);
        assert_eq!(world.ok("--no-cache pypi:my-kit"), "plain");
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn versions_are_picked_as_for_conda_and_latest_moves_on() {
    let (world, _index) = world();
    add_wheel(&world, "plus", "1.5", PURE, "");
    world.run("pypi:plus").says("installed plus 1.5").success();
    assert_eq!(world.run("pypi:plus@latest").hit(), "plus script");
    add_wheel(&world, "plus", "2", PURE, "");
    world.run("pypi:plus").hit();
    world.run("pypi:plus@latest").says("installed plus 2").success();
    assert_eq!(world.column("--list --json plus", "version"), ["2"]);
    world.run("pypi:plus@1").says("installed plus 1.5").success();
    world.run("pypi:plus==1").says("installed plus 1 (").success();
}

#[test]
#[ignore = "needs python3 and uv"]
fn with_adds_to_conda_tools_and_to_scripts() {
    let (mut world, _index) = world();
    world.channel.add(tool("app", "1"));
    assert_eq!(world.ok("--with pypi:plus app x"), "app 1 x");
    assert_eq!(world.ok("--with pypi:top --from py-base base"), "conda");
    assert_eq!(world.run("--with pypi:top --from py-base top").hit(), "top script");
    assert_eq!(world.ok("--with py-base pypi:base"), "conda");

    write_script(&world, "dependencies = ['base']");
    assert_eq!(world.ok("--with pypi:plus a.py"), "base 2; plus 1;");
    write_script(&world, "tool.uv.index = [{ url = './index' }]");
    assert_eq!(world.set("UV_DEFAULT_INDEX", crate::server::NOBODY).ok("--with pypi:plus a.py"), "plus 1;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn paths_start_at_the_working_folder() {
    let (world, _index) = world();
    assert_eq!(world.ok("pypi:index/plus/plus-1-py3-none-any.whl"), "plus script");
    add_project(&world, "src/top", "local", "");
    write_script(&world, "");
    world.write("deep/a.py", world.read("a.py"));
    for word in ["pypi:./src/top", "pypi:top@src/top"] {
        assert_eq!(world.ok(&format!("--lock --with {word} deep/a.py")), "top local;");
        assert!(world.read("deep/a.py.conda-exec.lock").contains("pypi: ../src/top"));
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_lock_holds_the_tool_and_what_is_added() {
    let (mut world, _index) = world();
    let call = "--lock-file a.lock --with pypi:plus pypi:top";
    assert_eq!(world.ok(&format!("--lock {call}")), "top script");
    add_wheel(&world, "top", "2", PURE, "");
    world.set("CONDA_EXEC_HOME", world.path("other"));
    assert_eq!(world.run(&format!("--locked {call}")).says("installed top 1 (").success(), "top script");
    for other in ["pypi:top", "--with pypi:plus top", "--with pypi:plus pypi:top@2"] {
        world.run(&format!("--locked --lock-file a.lock {other}")).fails(1, "stale");
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn bad_requirements_are_named_and_cache_nothing() {
    let (world, _index) = world();
    world.run("pypi:").fails(1, "it names no package").says("hint: write it like pypi:ruff");
    for word in ["pypi:top=1", "pypi:--no-index", "pypi:top@", "pypi:top@=1"] {
        world.run(word).fails(1, &format!("bad requirement `{word}`"));
    }
    world.run("pypi:./missing").fails(1, "missing does not exist");
    world.run("pypi:./index").fails(1, "has no pyproject.toml or setup.py");
    world.run("pypi:git+http://127.0.0.1:1/a").fails(1, "cannot tell the name").says("NAME @");
    world.run("pypi:unheard-of").fails(1, "unheard-of was not found");
    world.run("pypi:top@7").fails(1, "top");
    assert_eq!(world.column("--list --json", "tool"), ["uv"]);
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_project_locks_a_tool_from_pypi_and_needs_consent_to_it() {
    let (world, _index) = world();
    world.channel.add(tool("host", "1"));
    world.ok("--add pypi:top@1");
    world.ok("--add host --with pypi:base");
    assert!(world.read("conda-exec.toml").contains("top = { version = \"1.*\", from = \"pypi:top\" }"));
    assert_eq!([world.ok("--locked top"), world.ok("--locked host")], ["top script", "host 1"]);
    assert_eq!(world.column("--outdated --json top", "current"), ["1"]);
    let lock = world.read("conda-exec.lock");
    world.ok("--upgrade");
    assert_eq!(world.read("conda-exec.lock"), lock);

    let trust = world.ok("--trust");
    std::fs::remove_file(trust.rsplit("delete ").next().unwrap()).unwrap();
    world.run("top").fails(1, "top from PyPI").says("base from PyPI").says("wheels of base from PyPI");
    world.run("--prepare").fails(1, "beyond your channels");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_tool_from_pypi_is_installed_and_upgraded() {
    let (mut world, _index) = world();
    let bin = world.path("bin");
    world.set("CONDA_EXEC_BIN_DIR", bin).ok("--install pypi:plus");
    assert_eq!(crate::installed::call(&world, "", "plus").hit(), "plus script");
    world.run("--upgrade plus").says("nothing to upgrade");
    add_wheel(&world, "plus", "2", PURE, "");
    assert_eq!(world.column("--outdated --json pypi:plus", "newest"), ["2"]);
    world.run("--upgrade plus").says("plus 1 -> 2").success();
    assert_eq!(world.column("--outdated --json plus", "current"), ["2"]);
}

#[test]
#[ignore = "needs python3 and uv"]
fn an_installed_one_keeps_the_index_that_it_came_from() {
    let (mut world, index) = world();
    let publish = |world: &World, version: &str| {
        add_wheel(world, "moo", version, PURE, "");
        let wheel = format!("moo-{version}-py3-none-any.whl");
        world.copy(&format!("index/moo/{wheel}"), &format!("private/{wheel}"));
        world.remove("index/moo");
    };
    let (bin, index) = (world.path("bin"), &index.url);
    world.write("home/pip.conf", format!("[global]\nindex-url = {index}"));
    let pip_conf = world.path("home/pip.conf");
    world.unset("UV_DEFAULT_INDEX").set("PIP_CONFIG_FILE", pip_conf).set("CONDA_EXEC_BIN_DIR", bin);
    publish(&world, "1");
    world.set("PIP_FIND_LINKS", "private").set("PIP_NO_INDEX", "1").ok("--install pypi:moo");
    publish(&world, "2");
    add_wheel(&world, "moo", "9", PURE, "");

    world.unset("PIP_FIND_LINKS").unset("PIP_NO_INDEX").remove("cache");
    crate::installed::call(&world, "x", "moo").says("installed moo 1 (").success();
    crate::project::run_in(world.set("PIP_INDEX_URL", index), "x", "--upgrade moo")
        .says("moo 1 -> 2")
        .success();
    world.ok("--install pypi:moo@latest");
    assert_eq!(world.column("--outdated --json moo", "current"), ["2"]);
}

#[test]
#[ignore = "needs python3 and uv"]
fn an_upgrade_notices_a_local_folders_new_version() {
    let (mut world, _index) = world();
    let bin = world.path("bin");
    let release = |world: &World, version: &str| {
        let _ = std::fs::remove_dir_all(world.path("mine/__pycache__"));
        add_project(world, "mine", version, "");
        let script =
            "wheel.writestr('mine-1.dist-info/entry_points.txt', '[console_scripts]\\nmine = mine:main')";
        let backend = world
            .read("mine/backend.py")
            .replace("wheel.writestr(file, content)", &format!("wheel.writestr(file, content); {script}"));
        let backend = backend
            .replace("mine-1", &format!("mine-{version}"))
            .replace("Version: 1\\n", &format!("Version: {version}\\n"));
        world.write("mine/backend.py", backend);
        world.write("mine/mine.py", format!("def main(): print({version})"));
        world.write(
            "mine/pyproject.toml",
            world.read("mine/pyproject.toml").replace("'1'", &format!("'{version}'")),
        );
    };
    release(&world, "1");
    world.set("CONDA_EXEC_BIN_DIR", bin).ok("--install pypi:./mine");
    release(&world, "2");
    assert_eq!(crate::installed::call(&world, "x", "mine").hit(), "1");
    crate::project::run_in(&world, "x", "--upgrade mine").says("mine 1 -> 2").success();
    assert_eq!(crate::installed::call(&world, "x", "mine").hit(), "2");

    world.ok("--uninstall mine");
    world.ok("pypi:./mine");
    release(&world, "3");
    world.run("--upgrade mine").says("mine 2 -> 3").success();
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_wheels_commands_are_locked_from_the_users_own_index() {
    let (mut world, _index) = world();
    add_kit(&world, &["one", "two"], &["three"]);
    // Any request for PyPI itself would fail.
    world.set("https_proxy", crate::server::NOBODY).ok("--add one --from pypi:my.kit");
    assert!(world.read("conda-exec.lock").contains("# commands of one: one three two\n"));
    assert_eq!(world.ok("--locked two"), "two");
}
