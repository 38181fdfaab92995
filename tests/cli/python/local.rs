//! Packages in files and folders beside a script.

use super::*;
use crate::project::run_in;

#[test]
#[ignore = "needs python3 and uv"]
fn each_checkout_runs_its_own_code_from_the_same_lock() {
    let (world, _index) = world();
    for toml in [
        "dependencies = ['plus @ ../plus']",
        "dependencies = ['plus @ file:../plus']",
        "dependencies = ['plus']\ntool.uv.sources.plus.path = '../plus'",
        "tool.pixi.pypi-dependencies.plus = { path = '../plus', editable = true }",
    ] {
        write_script(&world, toml);
        for checkout in ["one", "two"] {
            add_project(&world, &format!("{checkout}/plus"), checkout, "");
            world.write(&format!("{checkout}/bin/a.py"), world.read("a.py"));
        }
        assert_eq!(world.ok("--lock one/bin/a.py"), "plus one;");
        let lock = world.read("one/bin/a.py.conda-exec.lock");
        assert!(lock.contains("- pypi: ../plus\n") && !lock.contains("/one"), "{lock}");
        world.write("two/bin/a.py.conda-exec.lock", lock);
        assert_eq!(world.ok("--locked two/bin/a.py"), "plus two;");
        assert_eq!(run_in(&world, "one/bin", "--locked a.py").hit(), "plus one;");
    }
    world.write("two/plus/plus.py", "VERSION = 'edited'");
    assert_eq!(world.run("two/bin/a.py").hit(), "plus edited;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn what_a_local_folder_or_index_brings_is_relative_too() {
    let (world, _index) = world();
    add_project(
        &world,
        "one/top",
        "one",
        "dependencies = ['base']\n[tool.uv.sources]\nbase.path = '../base'",
    );
    add_project(&world, "one/base", "one", "");
    add_wheel_to(&world, "one/wheels", "plus", "0.5", PURE, "");
    let index = "tool.uv.index = [{ url = 'wheels/plus', format = 'flat' }]";
    write_script(&world, &format!("dependencies = ['top @ file:///${{PROJECT_ROOT}}/top', 'plus']\n{index}"));
    world.rename("a.py", "one/a.py");
    run_in(&world, "one", "--lock --embed a.py").success();
    world.rename("one", "two");
    world.write("two/base/base.py", "VERSION = 'two'");
    assert_eq!(run_in(&world, "two", "--locked a.py").success(), "base two; top one; plus 0.5;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_lock_with_full_paths_still_opens_and_leads_to_this_checkout() {
    let (world, _index) = world();
    add_project(&world, "one/plus", "one", "");
    write_script(&world, "dependencies = ['plus @ ./plus']");
    world.rename("a.py", "one/a.py");
    world.ok("--lock one/a.py");
    let full = format!("pypi: {}", file_url(&world.path("one/plus")));
    world.write(
        "one/a.py.conda-exec.lock",
        world.read("one/a.py.conda-exec.lock").replace("pypi: ./plus", &full),
    );
    assert!(world.read("one/a.py.conda-exec.lock").contains(&full));
    world.copy("one", "two");
    add_project(&world, "two/plus", "two", "");
    assert_eq!([world.ok("--locked one/a.py"), world.ok("--locked two/a.py")], ["plus one;", "plus two;"]);
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_rebuilt_wheel_is_noticed_however_it_is_named() {
    let (world, _index) = world();
    let build = |label: &str| add_wheel_to(&world, "dist", "plus", "1", PURE, &format!("Summary: {label}\n"));
    let wheel = format!("dist/{}", build(""));
    let body = "import importlib.metadata as m; print(m.metadata('plus')['Summary'])";
    for toml in [
        format!("dependencies = ['plus @ file:./{wheel}']"),
        format!("dependencies = ['plus @ {}']", file_url(&world.path(&wheel))),
        format!("dependencies = ['plus']\ntool.uv.sources.plus.path = '{wheel}'"),
    ] {
        world.write("a.py", script(&toml).replace("body", body));
        for label in ["first", "again"] {
            build(label);
            assert_eq!([world.ok("a.py"), world.run("a.py").hit()], [label; 2], "{toml}");
        }
    }
    world.ok("--lock a.py");
    build("third");
    world.run("a.py").fails(1, "Hash mismatch").says("--lock writes a new lock");
}
