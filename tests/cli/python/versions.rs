//! Which Python the PyPI packages get, and what becomes of conda's packages that they pin.

use super::*;

/// Beside the real Python there is a newer one, 3.99, which is the same program.
fn world_with_two_pythons() -> (World, Server) {
    let (world, index) = world();
    world.channel.add(real_python_as(Some("3.99.0")).0);
    (world, index)
}

fn planned(world: &World, line: &str) -> String {
    let plan = world.json(&format!("--dry-run --json {line}"));
    let mut packages = plan["packages"].as_array().unwrap().iter();
    let python = packages.find(|package| package["name"] == "python").unwrap();
    let pypi: Vec<_> = plan["pypi"].as_array().unwrap().iter().map(|one| one.as_str().unwrap()).collect();
    format!("{}: {}", if python["version"] == "3.99.0" { "newest" } else { "older" }, pypi.join(" "))
}

fn add_wheel_for_real_python(world: &World, name: &str, version: &str) {
    let python = format!("cp{}", real_python().1.replace('.', ""));
    let platform = match channel::native_subdir() {
        "linux-64" => "manylinux2014_x86_64",
        "linux-aarch64" => "manylinux2014_aarch64",
        "win-64" => "win_amd64",
        _ => "macosx_10_9_universal2",
    };
    add_wheel(world, name, version, &format!("{python}-{python}-{platform}"), "");
}

/// Publishes a source archive that cannot be built.
fn add_source(world: &World, name: &str, metadata: &str) {
    let mut archive = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), Default::default()));
    let info = format!("Metadata-Version: 2.2\nName: {name}\nVersion: 1\n{metadata}");
    for (file, content) in [("PKG-INFO", info.as_str()), ("setup.py", "raise SystemExit(1)")] {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        header.set_mode(0o644);
        archive.append_data(&mut header, format!("{name}-1/{file}"), content.as_bytes()).unwrap();
    }
    let (file, page) = (format!("{name}-1.tar.gz"), format!("index/{name}/index.html"));
    world.write(&format!("index/{name}/{file}"), archive.into_inner().unwrap().finish().unwrap());
    let link = format!("<a href=\"{file}\">{file}</a>\n");
    world.write(&page, fs::read_to_string(world.path(&page)).unwrap_or_default() + &link);
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_tool_gets_the_newest_python_that_its_newest_release_has_wheels_for() {
    let (world, _index) = world_with_two_pythons();
    add_wheel_for_real_python(&world, "plus", "2");
    add_wheel(&world, "top", "2", PURE, "Requires-Dist: plus>=2\n");
    add_wheel_for_real_python(&world, "both", "1");
    add_source(&world, "both", "");
    assert_eq!(planned(&world, "pypi:base"), "newest: base==2");
    assert_eq!(planned(&world, "pypi:top"), "older: plus==2 top==2");
    assert_eq!(planned(&world, "pypi:both"), "older: both==1");
    assert_eq!(planned(&world, "pypi:plus==1"), "newest: plus==1");
    assert_eq!(world.run("pypi:plus").says("installed plus 2").success(), "plus script");
    write_script(&world, "dependencies = ['top']");
    assert_eq!(world.ok("a.py"), "top 2; plus 2;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn an_upper_bound_on_python_counts() {
    let (world, _index) = world_with_two_pythons();
    add_wheel(&world, "plus", "2", PURE, "Requires-Python: <3.99\n");
    add_source(&world, "source", "Requires-Python: >=3,<3.99\n");
    add_source(&world, "free", "");
    assert_eq!(planned(&world, "pypi:plus"), "older: plus==2");
    assert_eq!(planned(&world, "pypi:source"), "older: source==1");
    assert_eq!(planned(&world, "pypi:free"), "newest: free==1");
    add_wheel(&world, "plus", "3", PURE, "Requires-Python: <3.1\n");
    world.run("--with python<3.99 pypi:plus").says("plus asks for Python <3.1, and runs on").success();
}

#[test]
#[ignore = "needs python3 and uv"]
fn an_older_release_is_explained_in_one_line() {
    let (world, _index) = world();
    assert!(!world.run("--refresh pypi:top").stderr().contains("is used"));
    add_wheel(&world, "plus", "2", "cp399-cp399-any", "");
    add_wheel(&world, "top", "2", PURE, "Requires-Dist: absent\n");
    for (tool, reason) in [("plus", "no wheels"), ("top", "absent")] {
        let said = world.run(&format!("--refresh pypi:{tool}")).stderr();
        let line = said.lines().find(|line| line.contains(&format!("{tool} 1 is used")));
        assert!(line.is_some_and(|line| line.contains(reason)), "{said}");
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn each_platform_of_a_lock_gets_its_python_and_keeps_it() {
    let (world, _index) = world_with_two_pythons();
    world.channel.add(foreign_python());
    world.channel.add(Package::new("python", "3.13.1").with("subdir", FOREIGN.0));
    add_wheel_for_real_python(&world, "plus", "2");
    add_wheel(&world, "plus", "2", &format!("cp312-cp312-{}", FOREIGN.1), "");
    world
        .write("conda-exec.toml", format!("platforms = ['{}']\n[tools]\nplus.from = 'pypi:plus'", FOREIGN.0));
    world.ok("--trust");
    let pythons = |line: &str| {
        world.ok(line);
        let lock = world.read("conda-exec.lock");
        assert!(!lock.contains("plus-1"), "{lock}");
        ["python-3.99.0", "python-3.13.1"].map(|name| lock.contains(name))
    };
    assert_eq!(pythons("--lock"), [false; 2]);
    add_wheel(&world, "plus", "2", PURE, "");
    assert_eq!(pythons("--add --with pypi:base pypi:plus"), [false; 2]);
    assert_eq!(pythons("--upgrade plus"), [true; 2]);
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_pin_of_what_conda_only_brings_along_is_met_by_conda_or_else_by_pypi() {
    let (world, _index) = world();
    write_script(&world, "");
    world.channel.add(Package::new("app", "1").noarch().depends(&["py-base"]));
    let older = Package::new("py-base", "0.5").noarch_python(&[]).depends(&["python"]);
    let older = older.file("site-packages/base.py", "VERSION = 'older conda'");
    world.channel.add(older.file("site-packages/base-0.5.dist-info/METADATA", "Name: base\nVersion: 0.5\n"));
    for (pin, expected) in [("==0.5", "base older conda;"), ("==2", "base 2;"), (">=0.5", "base conda;")] {
        world.write("e.yml", format!("dependencies:\n- app\n- pip:\n  - base{pin}"));
        assert_eq!(
            [world.ok("--with-file e.yml a.py"), world.ok("--lock --refresh --with-file e.yml a.py")],
            [expected; 2]
        );
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn prefer_binary_takes_an_older_wheel_over_a_build() {
    let (world, _index) = world();
    write_script(&world, "");
    add_wheel(&world, "both", "0.5", PURE, "");
    add_source(&world, "both", "");
    add_source(&world, "source", "");
    world.write("r.txt", "both\nsource");
    assert_eq!(planned(&world, "--with-file r.txt a.py"), "older: both==1 source==1");
    world.write("r.txt", "--prefer-bin\nboth\nsource");
    assert_eq!(planned(&world, "--with-file r.txt a.py"), "older: both==0.5 source==1");
}

#[test]
#[ignore = "needs python3 and uv"]
fn wheels_that_a_lock_lists_as_conda_packages_are_installed() {
    let (world, index) = world();
    write_script(&world, "dependencies = ['plus']");
    world.ok("--lock a.py");
    let lock = world.read("a.py.conda-exec.lock");
    let lock = lock
        .replace("- pypi: https://files.pythonhosted.org/packages/py3/p", &format!("- conda: {}", index.url));
    assert!(!lock.contains("- pypi:"), "{lock}");
    world.write("a.py.conda-exec.lock", lock.replace("  name: plus\n", ""));
    add_wheel(&world, "plus", "2", PURE, "");
    assert_eq!(world.ok("--locked a.py"), "plus 1;");
}
