//! Which versions and files a script gets, and which uv picks them.

use super::*;

/// pip brings `base` 1, as conda-forge's brings setuptools. `top` 5 needs a newer one.
fn world_with_pip() -> (World, Server) {
    let (world, index) = world();
    world.channel.add(Package::new("pip", "1").noarch_python(&[]).depends(&["python", "old-base"]));
    let base = Package::new("old-base", "1").noarch_python(&[]).depends(&["python"]);
    let base = base.file("site-packages/base/__init__.py", "VERSION = 'pips'");
    world.channel.add(base.file("site-packages/base-1.dist-info/METADATA", "Name: base\nVersion: 1\n"));
    world.channel.add(Package::new("needs-pip", "1").noarch().depends(&["pip"]));
    add_wheel(&world, "top", "5", PURE, "Requires-Dist: base>=2\n");
    (world, index)
}

#[test]
#[ignore = "needs python3 and uv"]
fn what_only_pip_brought_gives_way() {
    let (mut world, _index) = world_with_pip();
    for (toml, expected) in [
        ("dependencies = ['plus']", "base pips; plus 1;"),
        ("dependencies = ['base>=2']", "base 2;"),
        ("dependencies = ['top']\ntool.conda.dependencies = ['old-base']", "base pips; top 1;"),
        ("dependencies = ['top']\ntool.conda.dependencies = ['needs-pip']", "base pips; top 1;"),
        ("dependencies = ['top']", "base 2; top 5;"),
    ] {
        write_script(&world, toml);
        assert_eq!(
            [world.ok("--ignore-lock a.py"), world.ok("--lock --refresh a.py")],
            [expected; 2],
            "{toml}"
        );
    }
    assert!(world.column("--verify --json", "status").iter().all(|status| status == "ok"));
    world.rename("cache", "moved");
    let moved = world.set("CONDA_EXEC_HOME", world.path("moved")).run("--ignore-lock a.py");
    assert_eq!(moved.says("relinked python").success(), "base 2; top 5;");

    // Some channels' Python depends on pip by itself.
    world.channel.add(foreign_python().depends(&["pip"]));
    world.ok(&format!("--lock --platform {} a.py", FOREIGN.0));
    let lock = world.read("a.py.conda-exec.lock");
    assert!(!lock.contains("old-base-1") && !lock.contains("top-1"), "{lock}");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_dry_run_resolves_and_builds_nothing_for_the_script() {
    let (mut world, _index) = world_with_pip();
    write_script(&world, "dependencies = ['top']");
    let plan = world.json("--dry-run --json a.py");
    assert_eq!(plan["pypi"], serde_json::json!(["base==2", "top==5"]));
    let conda: Vec<_> = plan["packages"].as_array().unwrap().iter().map(|package| &package["name"]).collect();
    assert_eq!(conda, ["pip", "python"]);
    assert!(world.entries("envs").iter().all(|name| name.starts_with("uv--")));

    write_script(&world, "dependencies = ['absent']");
    world.run("--dry-run a.py").fails(1, "absent was not found");
    world.channel.add(foreign_python());
    let foreign = world.set("CONDA_SUBDIR", FOREIGN.0).run("--dry-run a.py");
    assert!(foreign.says("not resolved").success().contains("From PyPI: absent"));
}

#[test]
#[ignore = "needs python3 and uv"]
fn the_wheel_is_the_one_that_uv_would_install() {
    let (world, _index) = world();
    let python = format!("cp{}", real_python().1.replace('.', ""));
    world.write("a.py", script("dependencies = ['plus']").replace("body", "import plus; print(plus.TAG)"));
    let gets = |tag: &str| {
        assert_eq!([world.ok("--refresh a.py"), world.ok("--lock --lock-file a.lock a.py")], [tag; 2]);
    };
    for tag in ["1", "10", "2", "11"].map(|build| format!("{build}-{PURE}")) {
        add_wheel(&world, "plus", "1", &tag, "");
    }
    let page = world.read("index/plus/index.html");
    world.write("index/plus/index.html", page.replace("href=\"plus-1-11-", "data-yanked href=\"plus-1-11-"));
    for tag in [format!("{python}-{python}-{}", FOREIGN.1), "cp27-cp27m-manylinux1_x86_64".into()] {
        add_wheel(&world, "plus", "1", &tag, "");
    }
    gets("10-py3-none-any");

    if cfg!(target_os = "linux") {
        let linux = |glibc| format!("{python}-abi3-manylinux_2_{glibc}_{}", std::env::consts::ARCH);
        add_wheel(&world, "plus", "1", &linux(999), "");
        add_wheel(&world, "plus", "1", &format!("{python}-{python}-macosx_10_9_universal2"), "");
        gets("10-py3-none-any");
        add_wheel(&world, "plus", "1", &linux(17), "");
        add_wheel(&world, "plus", "1", &linux(18), "");
        assert_eq!([world.ok("--refresh a.py"), world.ok("--lock a.py")], [linux(18), linux(17)]);
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn exclude_newer_keeps_files_without_a_date_and_still_drops_new_ones() {
    let (mut world, _index) = world();
    add_wheel(&world, "top", "2", PURE, "Requires-Dist: base\nRequires-Dist: plus\n");
    for page in ["base", "plus", "top"].map(|name| format!("index/{name}/index.html")) {
        world.write(&page, world.read(&page).replace("data-upload-time", "other"));
    }
    for (name, version) in [("base", "1"), ("base", "4"), ("base", "5"), ("plus", "2"), ("plus", "4")] {
        add_wheel(&world, name, version, PURE, "");
    }
    write_script(&world, "dependencies = ['top']");
    assert_eq!(world.condarc("exclude_newer: 2025-01-01").ok("a.py"), "base 2; top 2; plus 2;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn exclude_newer_holds_uv_back_only_as_far_as_it_works() {
    let (mut world, _index) = world();
    let released =
        |version, year: i64| conda_uv(version, "").with("timestamp", (year - 1970) * 31_557_600_000);
    let channel = world.other_channel(
        "dated",
        [real_python().0, released("0.5.0", 2023), released("0.7.0", 2025), released("0.8.0", 2026)],
    );
    write_script(&world, "dependencies = ['plus']");
    world.set("CONDA_CHANNELS", channel.path());
    world.run("--exclude-newer 2025-06-30 a.py").says("installed uv 0.7.0").success();
    world.run("--exclude-newer 2024-06-30 --lock a.py").says("installed uv 0.8.0").success();
    assert!(world.read("a.py.conda-exec.lock").contains("uv-0.8.0"));
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_uv_that_is_too_old_is_passed_over_or_named() {
    let (mut world, _index) = world();
    let channel = world.other_channel("old", [real_python().0, conda_uv("0.6.14", "echo uv 0.6.14; exit 0")]);
    write_script(&world, "dependencies = ['plus']");
    world.set("CONDA_CHANNELS", channel.path());
    world.set("PATH", world.path("home"));
    world.run("a.py").fails(1, "cannot get uv 0.6.15 or newer");
    let old = world.prepare("uv").join("bin");
    world
        .set("PATH", old)
        .run("a.py")
        .fails(1, "need uv 0.6.15 or newer")
        .says(&format!("bin/uv{} is 0.6.14", std::env::consts::EXE_SUFFIX));
    channel.add(conda_uv("1", ""));
    assert_eq!(world.ok("a.py"), "plus 1;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_uv_that_would_store_a_password_does_not_get_it() {
    let (world, index) = world();
    world.channel.add(conda_uv("2", "[ $1 = --version ] && echo uv 0.7.8 && exit 0"));
    let wheel = format!("{}/plus/plus-1-{PURE}.whl", index.url);
    write_script(&world, &format!("dependencies = ['plus @ {wheel}']"));
    assert_eq!(world.ok("a.py"), "plus 1;");
    write_script(&world, &format!("dependencies = ['plus @ {}']", wheel.replace("//", "//me:hunter2@")));
    world.run("--refresh a.py").fails(1, "needs uv 0.7.9 or newer");
}
