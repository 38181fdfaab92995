//! uv's and pixi's tables in a script.

use super::*;

const PLUS: &str = "dependencies = ['plus']\n";

/// Runs the script, locks it, and runs it from the lock in an empty cache.
#[track_caller]
fn gives(world: &World, toml: &str, expected: &str) {
    write_script(world, toml);
    assert_eq!([world.ok("--ignore-lock a.py"), world.ok("--lock --refresh a.py")], [expected; 2], "{toml}");
    assert_eq!(world.ok("--no-cache --locked a.py"), expected, "{toml}");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_source_that_is_added_later_replaces_the_indexs_package_and_makes_the_lock_stale() {
    let (world, _index) = world();
    let other = Server::serve(&world.path("other"));
    let wheel = add_wheel_to(&world, "other", "plus", "0.5", PURE, "");
    add_project(&world, "my lib/plus", "folder", "");
    gives(&world, PLUS, "plus 1;");
    for (source, expected) in [
        (format!("{{ path = 'other/{wheel}' }}"), "plus 0.5;"),
        (format!("{{ url = '{}/{wheel}' }}", other.url), "plus 0.5;"),
        ("{ path = 'my lib/plus' }".into(), "plus folder;"),
        (format!("[{{ path = 'my lib/plus', marker = \"{ELSEWHERE}\" }}]"), "plus 1;"),
    ] {
        let toml = format!("{PLUS}[tool.uv.sources]\nPlus = {source}");
        write_script(&world, &toml);
        world.run("--locked a.py").fails(1, "is stale");
        gives(&world, &toml, expected);
    }
}

#[test]
#[ignore = "needs python3, uv and git"]
fn a_git_source_is_pinned_to_its_commit() {
    let (mut world, _index) = world();
    if cfg!(windows) {
        let system = Path::new(&std::env::var_os("SystemRoot").unwrap()).join("System32");
        world.set("PATH", std::env::join_paths([on_path("git").parent().unwrap(), &system]).unwrap());
    }
    let run_git = |line: &str| {
        let mut git = world.program(on_path("git"));
        world.finish(git.args(["-C", "repo"]).args(line.split(' ')).spawn().unwrap()).success()
    };
    let commit = |label: &str| {
        add_project(&world, "repo/plus", label, "");
        for line in ["init -qb main", "add .", "-c user.name=a -c user.email=a@b commit -qm a"] {
            run_git(line);
        }
    };
    commit("tagged");
    run_git("tag v1");
    commit("newest");
    let git = format!("git = '{}', subdirectory = 'plus'", file_url(&world.path("repo")));
    gives(&world, &format!("tool.pixi.pypi-dependencies.plus = {{ {git}, tag = 'v1' }}"), "plus tagged;");
    gives(&world, &format!("{PLUS}tool.uv.sources.plus = {{ {git}, branch = 'main' }}"), "plus newest;");
    commit("later");
    world.remove("cache");
    assert_eq!(world.ok("--locked a.py"), "plus newest;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_scripts_indexes_come_before_the_users() {
    let (mut world, index) = world();
    world.write("pip.conf", format!("[global]\nindex-url = {}", index.url));
    world.unset("UV_DEFAULT_INDEX").set("PIP_CONFIG_FILE", "pip.conf");
    let other = Server::serve(&world.path("other"));
    add_wheel_to(&world, "other", "plus", "0.5", PURE, "");
    add_wheel_to(&world, "other", "base", "0.5", PURE, "");
    let both = "dependencies = ['plus', 'base']\n";
    let named = |more: &str| format!("[[tool.uv.index]]\nname = 'mine'\nurl = '{}'\n{more}\n", other.url);
    for (tables, expected) in [
        (named(""), "base 0.5; plus 0.5;"),
        (named("default = true"), "base 0.5; plus 0.5;"),
        (named("explicit = true"), "base 2; plus 1;"),
        (named("explicit = true") + "[tool.uv.sources]\nplus.index = 'mine'", "base 2; plus 0.5;"),
        ("tool.uv.index = [{ url = 'other/base', format = 'flat' }]".into(), "base 0.5; plus 1;"),
        (format!("tool.pixi.pypi-dependencies.plus.index = '{}'", other.url), "base 2; plus 0.5;"),
    ] {
        gives(&world, &format!("{both}{tables}"), expected);
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn passwords_in_the_tables_are_used_and_stay_out_of_keys_and_locks() {
    let (mut world, _index) = world();
    let wheel = add_wheel_to(&world, "other", "plus", "0.5", PURE, "");
    let other = Server::with(&world.path("other"), |request| {
        if request.header("authorization").is_some() { Reply::File } else { Reply::Status(401) }
    });
    let private = other.url.replace("//", "//me:hunter2@");
    let pinned = |url| {
        format!(
            "{PLUS}[tool.uv]\nsources.plus.index = 'mine'\nindex = [{{ name = 'mine', url = '{url}', explicit = true }}]"
        )
    };
    for toml in [pinned(&private), format!("{PLUS}tool.uv.sources.plus.url = '{private}/{wheel}'")] {
        gives(&world, &toml, "plus 0.5;");
        assert_eq!(world.files_with("hunter2", &["cache", "tmp", "a.py.conda-exec.lock"]), [""; 0]);
        write_script(&world, &toml.replace("hunter2", "changed"));
        world.run("--locked a.py").hit();
        world.run("--ignore-lock a.py").hit();
    }
    world.set("UV_INDEX_MINE_USERNAME", "me").set("UV_INDEX_MINE_PASSWORD", "hunter2");
    gives(&world, &pinned(&other.url), "plus 0.5;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn exclude_newer_and_no_build_apply() {
    let (world, _index) = world();
    add_wheel(&world, "plus", "2", PURE, "");
    add_wheel(&world, "plus", "4", PURE, "");
    gives(&world, PLUS, "plus 4;");
    gives(&world, &format!("{PLUS}tool.uv.exclude-newer = '2024-12-31'"), "plus 2;");
    assert_eq!(world.ok("--ignore-lock --exclude-newer 2023-12-31 a.py"), "plus 1;");
    assert_eq!(world.ok("--ignore-lock --exclude-newer 2026-12-31 a.py"), "plus 2;");

    add_project(&world, "plus", "source", "");
    world.rename("plus", "plus-5");
    world.pack("plus-5", "index/plus/plus-5.tar.gz");
    world.write(
        "index/plus/index.html",
        world.read("index/plus/index.html") + "<a href='plus-5.tar.gz'>a</a>",
    );
    gives(&world, &format!("{PLUS}tool.uv.no-build = true"), "plus 4;");
    write_script(&world, &format!("{PLUS}tool.uv.no-build = false"));
    world.run("--locked a.py").fails(1, "is stale");
}

#[test]
#[ignore = "needs python3 and uv"]
fn pixis_pypi_dependencies_are_installed_on_their_platforms() {
    let (world, _index) = world();
    add_wheel(&world, "plus", "2", PURE, "");
    let (here, there) = if cfg!(windows) { ("win", "unix") } else { ("unix", "win") };
    let table = "[tool.pixi.pypi-dependencies]\n";
    gives(&world, &format!("{table}top = {{ version = '*', extras = ['all'] }}"), "base 2; top 1; plus 2;");
    gives(&world, &format!("{table}plus = '<2'\nabsent.env-markers = \"{ELSEWHERE}\""), "plus 1;");
    gives(
        &world,
        &format!("{table}plus = '==2'\n[tool.pixi.target.{here}.pypi-dependencies]\nplus = '==1'"),
        "plus 1;",
    );

    world.channel.add(foreign_python());
    write_script(&world, &format!("tool.pixi.target.{there}.pypi-dependencies.plus = '*'"));
    assert_eq!(world.ok(&format!("--lock --refresh --platform {} a.py", FOREIGN.0)), "");
    assert!(world.read("a.py.conda-exec.lock").contains("plus-2-py3"));
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_source_that_cannot_be_used_is_an_error_and_nothing_takes_its_place() {
    let (world, index) = world();
    let tables = format!(
        "tool.conda.dependencies = ['py-base']\ntool.uv.index = [{{ name = 'a', url = '{}' }}]",
        index.url
    );
    for (requirement, source, message) in [
        ("plus", format!("plus.path = 'plus-1-{PURE}.whl'"), "not found at"),
        ("plus>>1", "plus.index = 'a'".into(), "plus>>1\n"),
        ("base", "base.index = 'a'".into(), "would replace base, which conda installs"),
        ("base", format!("base.path = 'index/base/base-2-{PURE}.whl'"), "conda installs base 1"),
    ] {
        write_script(
            &world,
            &format!("dependencies = ['{requirement}']\n{tables}\ntool.uv.sources.{source}"),
        );
        world.run("a.py").fails(1, message);
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn pypi_packages_bring_python_to_a_conda_script() {
    let (world, _index) = world();
    let block = "# /// conda-script\n# channels = ['./channel']\n# entrypoint = 'plus && python ${SCRIPT}'\n\
                 # tool.pixi.pypi-dependencies.plus = '*'\n# /// end-conda-script\n";
    world.write("a.py", format!("{block}import plus; print(plus.VERSION)"));
    for line in ["a.py", "--lock --embed a.py", "--no-cache --locked a.py"] {
        assert_eq!(world.ok(line), "plus script\n1");
    }
}
