//! Requirements files, and the `pip:` list of an `environment.yml`.

use super::{PURE, add_project, add_wheel, add_wheel_to, world, write_script};
use crate::channel::sha256;
use crate::project::run_in;
use crate::server::{NOBODY, Reply, Server};
use crate::world::{Outcome, World};

fn run_with(world: &World, requirements: &str) -> Outcome {
    write_script(world, "");
    world.write("r.txt", requirements);
    world.run("--with-file r.txt a.py")
}

#[test]
#[ignore = "needs python3 and uv"]
fn an_environments_pip_list_goes_on_top_and_can_hold_the_tool() {
    let (world, _index) = world();
    write_script(&world, "");
    add_project(&world, "sub/plus", "local", "");
    world.write("sub/more.txt", "top");
    let pip = "  - -r more.txt\n  - -e ./plus\n  - unheard-of  # [osx or win]\n";
    let pip = if cfg!(target_os = "linux") { pip.into() } else { pip.replace("osx or win", "linux") };
    world.write("sub/e.yml", format!("dependencies:\n- py-base\n- pip:\n{pip}"));
    assert_eq!(world.ok("--with-file sub/e.yml a.py"), "base conda; top 1; plus local;");
    world.write("sub/plus/plus.py", "VERSION = 'edited'");
    assert_eq!(world.run("--with-file sub/e.yml a.py").hit(), "base conda; top 1; plus edited;");
    assert_eq!(world.ok("--with-file sub/e.yml top"), "top script");
}

#[test]
#[ignore = "needs python3 and uv"]
fn comments_continuations_markers_includes_and_constraints() {
    let (world, _index) = world();
    add_wheel(&world, "base", "3", PURE, "");
    world.write("in/a.txt", "--requirement=b.txt\n-c 'the limits.txt'");
    world.write("in/b.txt", "unheard-of ; python_version < '3'");
    world.write("in/the limits.txt", "base<3\nplus==1");
    let file = "\u{feff}# a \\\r\ntop \\\r\n\t>=1  # why\r\n\r\n-rin/a.txt\r\n";
    assert_eq!(run_with(&world, file).success(), "base 2; top 1;");
    assert_eq!(run_with(&world, "-r in/a.txt\nTop>=1").hit(), "base 2; top 1;");
    world.write("in/the limits.txt", "");
    assert_eq!(run_with(&world, file).success(), "base 3; top 1;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn hashes_are_checked() {
    let (world, _index) = world();
    let right = sha256(&std::fs::read(world.path("index/top/top-1-py3-none-any.whl")).unwrap());
    let wrong = format!("top==1 \\\n    --hash=sha256:{}", sha256(b""));
    let both = format!("{wrong} \\\n    --hash sha256:{right}\n    # via me\n");
    assert_eq!(run_with(&world, &both).success(), "base 2; top 1;");
    run_with(&world, &wrong).fails(1, "not among those listed for top");
    run_with(&world, &format!("--require-hashes\n{both}")).fails(1, "base has no --hash");
}

#[test]
#[ignore = "needs python3 and uv"]
fn index_options_are_applied() {
    let (mut world, _index) = world();
    add_wheel_to(&world, "other", "plus", "2", PURE, "");
    add_wheel_to(&world, "other", "plus", "3rc1", PURE, "");
    assert_eq!(run_with(&world, "--extra-index-url ./other\nplus\nbase").success(), "base 2; plus 2;");
    assert_eq!(run_with(&world, "-i other --pre --only-binary :all:\nplus").success(), "plus 3rc1;");
    run_with(&world, "--no-index\nplus").fails(1, "plus");
    assert_eq!(run_with(&world, "--no-index\n-f other/plus\nplus").success(), "plus 2;");

    let guarded = Server::with(&world.path("other"), |request| match request.header("authorization") {
        Some("Basic bWU6aHVzaA==") => Reply::File,
        _ => Reply::Status(401),
    });
    world.set("UV_DEFAULT_INDEX", NOBODY).set("TOKEN", "hush");
    let file = format!("--index-url {}\nplus", guarded.url.replace("//", "//me:${TOKEN}@"));
    assert_eq!(run_with(&world, &file).success(), "plus 2;");
    assert_eq!(run_with(world.set("TOKEN", "renewed"), &file).hit(), "plus 2;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_lock_follows_the_options_and_needs_locked() {
    let (world, _index) = world();
    add_project(&world, "plus", "local", "");
    assert_eq!(run_with(&world, "base\n-e plus").success(), "base 2; plus local;");
    world.ok("--lock --with-file r.txt a.py");
    assert!(world.read("a.py.conda-exec.lock").contains("pypi: ./plus"));
    add_wheel(&world, "base", "3", PURE, "");
    assert_eq!(world.run("--locked --with-file r.txt a.py").hit(), "base 2; plus local;");
    for changed in ["base\n./plus", "base\n-e plus\n--pre"] {
        world.write("r.txt", changed);
        world.run("--locked --with-file r.txt a.py").fails(1, "stale");
    }
}

const TABLES: &str = "requires-python = '>=3'\ndependencies = ['base']\n\
    [project.optional-dependencies]\nMore_Of = ['plus']\nall = ['mine[more-of]', 'mine[all]']\n\
    never = ['mine[more-of]; python_version < \"3\"']\n\
    [dependency-groups]\nlint = ['top']\ndev = [{include-group = 'lint'}]\nown = ['plus']\n\
    loop = [{include-group = 'loop'}]\n";

#[test]
#[ignore = "needs python3 and uv"]
fn a_pyproject_gives_its_dependencies_extras_and_groups() {
    let (world, _index) = world();
    write_script(&world, "");
    add_project(&world, "mine", "", TABLES);
    let run = |selection: &str| world.run(&format!("--with-file mine/pyproject.toml{selection} a.py"));
    for (selection, expected) in [
        ("", "base 2;"),
        ("[never]", "base 2;"),
        ("[all,dev]", "base 2; top 1; plus 1;"),
        (":own", "plus 1;"),
    ] {
        assert_eq!(run(selection).success(), expected);
    }
    run("[docs]").fails(1, "groups: dev, lint, loop, own");
    run(":loop").fails(1, "includes itself");
    add_project(
        &world,
        "mine",
        "",
        "dynamic = ['dependencies']\n[tool.setuptools.dynamic]\ndependencies.file = 'r.in'",
    );
    world.write("mine/r.in", "# why\nplus");
    assert_eq!(run("").success(), "plus 1;");
    add_project(&world, "mine", "", "requires-python = '<3'");
    run("").fails(1, "python");
}

#[test]
#[ignore = "needs python3 and uv"]
fn an_entry_follows_an_editable_projects_dependencies_in_any_checkout() {
    let (world, _index) = world();
    add_project(&world, "a/mine", "first", "dependencies = ['base']\n[dependency-groups]\nlint = ['top']");
    run_in(&world, "a/mine", "--add --with-file pyproject.toml:lint --with pypi:-e. python").success();
    world.write("a/mine/show.py", "import base, mine, top; print(mine.VERSION)");
    assert_eq!(run_in(&world, "a/mine", "--locked python show.py").success(), "first");
    let lock = world.read("a/mine/conda-exec.lock");

    world.rename("a", "b");
    let run = |line| run_in(&world, "b/mine", line);
    run("python show.py").fails(1, "--trust");
    run("--trust").success();
    world.remove("b/mine/conda-exec.lock");
    run("--lock").success();
    assert_eq!(world.read("b/mine/conda-exec.lock"), lock);
    let file = "b/mine/pyproject.toml";
    world.write(file, world.read(file).replace("version = '1'", "version = '2'\ndescription = 'x'"));
    world.write("b/mine/mine.py", "VERSION = 'second'");
    world.write("b/mine/elsewhere/show.py", world.read("b/mine/show.py"));
    assert_eq!(run_in(&world, "b/mine/elsewhere", "--locked python show.py").success(), "second");
    world.write(file, world.read(file).replace("['base']", "['base', 'plus']"));
    run("--locked python show.py").fails(1, "stale");
}

#[test]
#[ignore = "needs python3 and uv"]
fn an_installed_tool_outlives_its_files() {
    let (mut world, _index) = world();
    world.write("r.txt", "plus");
    world.set("CONDA_EXEC_BIN_DIR", world.path("bin")).ok("--install --with-file r.txt pypi:top");
    let command = world.path(&format!("bin/top{}", std::env::consts::EXE_SUFFIX));
    let run = || world.finish(world.program(&command).spawn().unwrap());
    assert_eq!(run().hit(), "top script");
    world.write("r.txt", "plus<9");
    assert_eq!(run().says("asks for other packages").success(), "top script");
    world.remove("r.txt");
    assert_eq!(run().says("r.txt").success(), "top script");
}

#[test]
#[ignore = "needs python3 and uv"]
fn uv_finds_the_name_of_a_project_or_a_repository() {
    let (world, _index) = world();
    add_project(&world, "plus", "local", "");
    world.write("plus/pyproject.toml", world.read("plus/pyproject.toml").split("[project]").next().unwrap());
    assert_eq!(run_with(&world, "-e ./plus[more]").success(), "plus local;");
    world.write("plus/plus.py", "VERSION = 'edited'");
    assert_eq!(run_with(&world, "--edit ./plus[more]").hit(), "plus edited;");

    for line in ["init -q", "add .", "-c user.name=a -c user.email=a@b commit -qm a"] {
        let mut git = world.program(crate::world::on_path("git"));
        world.finish(git.args(line.split(' ')).current_dir(world.path("plus")).spawn().unwrap()).success();
    }
    let url = format!("git+{}", crate::world::file_url(&world.path("plus")));
    for line in [format!("-e {url}#egg=plus"), url] {
        assert_eq!(run_with(&world, &line).success(), "plus edited;");
    }
}
