//! Scripts on a real Python, with PyPI packages from a local index through a real uv.
//!
//! These need `python3` (`python` on Windows), `uv` and `git` on PATH, so they run only when asked for:
//! `cargo test --test cli -- --ignored python::`

mod bytecode;
mod choosing;
mod local;
mod locking;
mod mirrors;
mod settings;
mod tables;
mod tools;
mod trust;
mod versions;
mod with_file;

use std::fs;
use std::path::Path;
use std::process::Command;

use base64::Engine;

use crate::channel::{self, Package, sha256};
use crate::scripts::script;
use crate::server::{Reply, Server};
use crate::world::{World, file_url, on_path, slashed};

/// Before every cutoff in these tests, in milliseconds.
const LONG_AGO: i64 = 1_500_000_000_000;

/// The host's interpreter as a conda package, and its `major.minor`.
fn real_python() -> (Package, String) {
    real_python_as(None)
}

/// The same, passed off as another version.
fn real_python_as(version: Option<&str>) -> (Package, String) {
    let ask = "import os, sys; print(os.path.realpath(sys._base_executable), sys.base_prefix, '%d.%d' % sys.version_info[:2], sys.version_info[2], sep='\\n')";
    let python = on_path(if cfg!(windows) { "python" } else { "python3" });
    let answer = String::from_utf8(Command::new(python).args(["-c", ask]).output().unwrap().stdout).unwrap();
    let [executable, base, short, patch] = answer.lines().collect::<Vec<_>>()[..] else { panic!("{answer}") };
    let package = Package::new("python", version.unwrap_or(&format!("{short}.{patch}")))
        .with("timestamp", LONG_AGO)
        .file(&format!("{}/README", site_packages(short)), "");
    if cfg!(windows) {
        return (with_windows_python(package, base.as_ref(), short), short.to_owned());
    }
    let home = Path::new(executable).parent().unwrap().display();
    let package = package
        .executable(&format!("bin/python{short}"), fs::read(executable).unwrap())
        .symlink("bin/python", &format!("python{short}"))
        .file("pyvenv.cfg", format!("home = {home}\ninclude-system-site-packages = true\n"));
    (package, short.to_owned())
}

/// conda has `python.exe` at the top of the prefix, where `pyvenv.cfg` cannot lend it another's library.
/// So it gets a copy, as the zip file that Python looks for beside itself.
fn with_windows_python(mut package: Package, base: &Path, short: &str) -> Package {
    const UNUSED: [&str; 7] =
        ["__pycache__", "ensurepip", "idlelib", "lib2to3", "site-packages", "test", "tkinter"];
    let files = |folder: &str, depth: usize, extensions: &[&str]| -> Vec<(String, Vec<u8>)> {
        let entries = walkdir::WalkDir::new(base.join(folder)).max_depth(depth).into_iter();
        let used = entries.filter_entry(|entry| UNUSED.iter().all(|name| entry.file_name() != *name));
        used.map(|entry| entry.unwrap().into_path())
            .filter(|path| path.extension().is_some_and(|end| extensions.iter().any(|wanted| end == *wanted)))
            .map(|path| (slashed(path.strip_prefix(base).unwrap()), fs::read(&path).unwrap()))
            .collect()
    };
    // uv builds a project in a virtual environment, whose launcher is in `Lib/venv`.
    let programs =
        [files("", 1, &["dll"]), files("DLLs", 1, &["dll", "pyd"]), files("Lib/venv", 3, &["exe"])];
    for (path, content) in programs.into_iter().flatten() {
        package = package.file(&path, content);
    }
    let sources = files("Lib", usize::MAX, &["py"]).into_iter();
    let library: Vec<_> = sources.map(|(path, source)| (path.replacen("Lib/", "", 1), source)).collect();
    package
        .file("python.exe", fs::read(base.join("python.exe")).unwrap())
        .file(&format!("python{}.zip", short.replace('.', "")), channel::zip(&library))
}

fn site_packages(python: &str) -> String {
    if cfg!(windows) { "Lib/site-packages".into() } else { format!("lib/python{python}/site-packages") }
}

/// From the prefix.
fn entry_point(name: &str) -> String {
    if cfg!(windows) { format!("Scripts/{name}.exe") } else { format!("bin/{name}") }
}

/// Runs an entry point without conda-exec.
fn run_directly(world: &World, prefix: &Path, name: &str) -> String {
    world.finish(world.program(prefix.join(entry_point(name))).spawn().unwrap()).success()
}

/// A platform that is not this machine's, and the tag of its wheels.
const FOREIGN: (&str, &str) =
    if cfg!(windows) { ("linux-64", "manylinux2014_x86_64") } else { ("win-64", "win_amd64") };

/// A marker that is false here.
const ELSEWHERE: &str = if cfg!(windows) { "os_name == 'posix'" } else { "os_name == 'nt'" };

fn foreign_python() -> Package {
    Package::new("python", "3.12.1").with("subdir", FOREIGN.0)
}

/// Publishes a wheel whose module has `VERSION` and a console script.
fn add_wheel(world: &World, name: &str, version: &str, tag: &str, metadata: &str) -> String {
    add_wheel_to(world, "index", name, version, tag, metadata)
}

/// The same in any folder. The module's `TAG` tells wheels of one version apart.
fn add_wheel_to(world: &World, index: &str, name: &str, version: &str, tag: &str, metadata: &str) -> String {
    let info = format!("{name}-{version}.dist-info");
    let mut members = vec![
        (
            format!("{name}.py"),
            format!("VERSION = '{version}'\nTAG = '{tag}'\ndef main(): print('{name} script')\n"),
        ),
        (
            format!("{info}/METADATA"),
            format!("Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{metadata}"),
        ),
        (format!("{info}/WHEEL"), format!("Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: {tag}\n")),
        (format!("{info}/entry_points.txt"), format!("[console_scripts]\n{name} = {name}:main\n")),
    ];
    let hash = |text: &str| {
        base64::prelude::BASE64_URL_SAFE_NO_PAD.encode(hex::decode(sha256(text.as_bytes())).unwrap())
    };
    let record: String =
        members.iter().map(|(path, text)| format!("{path},sha256={},{}\n", hash(text), text.len())).collect();
    members.push((format!("{info}/RECORD"), format!("{record}{info}/RECORD,,\n")));
    let wheel =
        channel::zip(&members.into_iter().map(|(path, text)| (path, text.into_bytes())).collect::<Vec<_>>());

    let file = format!("{name}-{version}-{tag}.whl");
    let page = format!("{index}/{name}/index.html");
    let year = 2022 + version[..1].parse::<u32>().unwrap();
    let link = format!(
        "<a href=\"{file}#sha256={}\" data-upload-time=\"{year}-06-01T00:00:00Z\">{file}</a>\n",
        sha256(&wheel)
    );
    world.write(&page, fs::read_to_string(world.path(&page)).unwrap_or_default() + &link);
    world.write(&format!("{index}/{name}/{file}"), wheel);
    format!("{name}/{file}")
}

/// Writes a project, named after its folder, that needs nothing else to be built.
fn add_project(world: &World, folder: &str, label: &str, more_toml: &str) {
    let name = folder.rsplit('/').next().unwrap();
    let build = "[build-system]\nrequires = []\nbuild-backend = 'backend'\nbackend-path = ['.']";
    world.write(
        &format!("{folder}/pyproject.toml"),
        format!("{build}\n[project]\nname = '{name}'\nversion = '1'\n{more_toml}"),
    );
    world.write(&format!("{folder}/{name}.py"), format!("VERSION = '{label}'"));
    let backend = r#"
import os, zipfile
def build(folder, file, content):
    with zipfile.ZipFile(f'{folder}/NAME-1-py3-none-any.whl', 'w') as wheel:
        wheel.writestr(file, content)
        wheel.writestr('NAME-1.dist-info/METADATA', 'Metadata-Version: 2.1\nName: NAME\nVersion: 1\n')
        wheel.writestr('NAME-1.dist-info/WHEEL', 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\n')
        wheel.writestr('NAME-1.dist-info/RECORD', '')
    return 'NAME-1-py3-none-any.whl'
def build_wheel(folder, *_, **__): return build(folder, 'NAME.py', open('NAME.py').read())
def build_editable(folder, *_, **__): return build(folder, 'NAME.pth', os.getcwd())
"#;
    world.write(&format!("{folder}/backend.py"), backend.replace("NAME", name));
}

/// A conda package that runs the real uv, after `first`.
fn conda_uv(version: &str, first: &str) -> Package {
    Package::new("uv", version)
        .program("bin/uv", &format!("{first}\n{}", channel::hand_over_to(&on_path("uv"))))
}

const PURE: &str = "py3-none-any";

/// conda has python, uv and `base` 1. The index has `base` 2, `top` 1 which needs base, and `plus`.
fn world() -> (World, Server) {
    let base = Package::new("py-base", "1")
        .noarch_python(&["base = base:main"])
        .file("site-packages/base.py", "VERSION = 'conda'\ndef main(): print(VERSION)");
    let metadata = "Metadata-Version: 2.1\nName: Base\nVersion: 1\nRequires-Dist: unheard-of\nProvides-Extra: more\nRequires-Dist: plus; extra == 'more'\n";
    let uv = conda_uv("1", "");
    let mut world =
        World::new([real_python().0, uv, base.file("site-packages/base-1.dist-info/METADATA", metadata)]);
    add_wheel(&world, "base", "2", PURE, "");
    add_wheel(&world, "plus", "1", PURE, "");
    add_wheel(
        &world,
        "top",
        "1",
        PURE,
        "Requires-Dist: base\nProvides-Extra: all\nRequires-Dist: plus; extra == 'all'\n",
    );
    let index = Server::serve(&world.path("index"));
    world.set("UV_DEFAULT_INDEX", &index.url);
    (world, index)
}

/// Writes `a.py`, which prints the version of each module that it can import.
fn write_script(world: &World, toml: &str) {
    let body = "for name in ['base', 'top', 'plus']:\n    try: print(name, __import__(name).VERSION, end='; ')\n    except ImportError: pass";
    world.write("a.py", script(toml).replace("body", body));
}

const MIXED: &str = "dependencies = ['top']\ntool.conda.dependencies = ['py-base']";

#[test]
#[ignore = "needs python3 and uv"]
fn pypi_packages_go_on_top_of_condas_with_their_scripts() {
    let (world, index) = world();
    write_script(&world, MIXED);
    assert_eq!(world.ok("a.py"), "base conda; top 1;");
    assert!(!format!("{:?}", index.take()).contains("base"));
    assert_eq!(world.run("a.py").hit(), "base conda; top 1;");
    let prefix = world.prepare("a.py");
    assert_eq!(run_directly(&world, &prefix, "top"), "top script");

    assert_eq!(world.column("--verify script --json", "status"), ["ok"]);
    fs::write(prefix.join(entry_point("top")), "edited").unwrap();
    assert!(world.run("--verify").says("damaged").stdout().replace('\\', "/").contains(&entry_point("top")));
}

#[test]
#[ignore = "needs python3 and uv"]
fn extras_markers_and_direct_urls() {
    let (world, index) = world();
    let direct = add_wheel(&world, "plus", "0.5", PURE, "");
    for (toml, expected) in [
        (
            "dependencies = ['top[all]', 'absent; python_version < \"3\"']".to_owned(),
            "base 2; top 1; plus 1;",
        ),
        (
            "dependencies = ['base[more]']\ntool.conda.dependencies = ['py-base']".into(),
            "base conda; plus 1;",
        ),
        (format!("dependencies = ['plus @ {}/{direct}']", index.url), "plus 0.5;"),
        (format!("dependencies = ['plus @ {}/{direct}']", file_url(&world.path("index"))), "plus 0.5;"),
        (format!("dependencies = ['plus @ file:///${{PROJECT_ROOT}}/index/{direct}']"), "plus 0.5;"),
        (format!("dependencies = ['plus @ ./index/{direct}']"), "plus 0.5;"),
    ] {
        write_script(&world, &toml);
        assert_eq!([world.ok("--ignore-lock a.py"), world.ok("--lock a.py")], [expected; 2]);
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn what_conda_installed_is_never_replaced_and_a_failure_caches_nothing() {
    let (world, index) = world();
    let by_url = format!("base @ {}/base/base-2-{PURE}.whl", index.url);
    for (requirement, message) in [
        ("base>=2", "conda installs base 1"),
        (&by_url, "conda installs base 1"),
        ("absent", "absent was not found"),
    ] {
        write_script(
            &world,
            &format!("dependencies = ['{requirement}']\ntool.conda.dependencies = ['py-base']"),
        );
        world.run("a.py").fails(1, message);
    }
    assert_eq!(world.column("--list --json", "tool"), ["uv"]);

    let site_packages = site_packages(&real_python().1);
    world.channel.add(channel::tool("plus", "7").file(&format!("{site_packages}/plus.py"), "VERSION = 7"));
    world.ok("plus");
    write_script(&world, "dependencies = ['plus']\ntool.conda.dependencies = ['plus']");
    world.run("a.py").fails(1, "which the conda package plus installs");
    assert_eq!(world.column("--verify --json", "status"), ["ok", "ok"]);
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_lock_brings_back_the_same_files_and_checks_their_hashes() {
    let (world, index) = world();
    write_script(&world, MIXED);
    world.ok("--lock a.py");
    add_wheel(&world, "top", "2", PURE, "");
    assert_eq!(world.ok("--ignore-lock a.py"), "base conda; top 2;");
    world.remove("cache");
    for subdir in ["noarch", channel::native_subdir()] {
        world.remove(&format!("channel/{subdir}/repodata.json"));
    }
    index.take();
    assert_eq!(world.ok("--locked a.py"), "base conda; top 1;");
    assert!(
        index
            .take()
            .iter()
            .all(|request| request.target.starts_with("/top/") && !request.target.contains("top-2"))
    );

    add_wheel(&world, "top", "1", PURE, "Summary: changed\n");
    world.remove("cache");
    world.run("a.py").fails(1, "Hash mismatch");
}

#[test]
#[ignore = "needs python3 and uv"]
fn another_platform_gets_its_own_wheels() {
    let (world, _index) = world();
    world.channel.add(foreign_python());
    let wheel = add_wheel(&world, "plus", "3", &format!("cp312-cp312-{}", FOREIGN.1), "");
    write_script(&world, "dependencies = ['top[all]']\ntool.conda.dependencies = ['py-base']");
    assert_eq!(world.ok(&format!("--lock --platform {} a.py", FOREIGN.0)), "base conda; top 1; plus 1;");
    let lock = world.read("a.py.conda-exec.lock");
    assert!(lock.contains(&wheel) && !lock.contains("base-2"), "{lock}");
}

#[test]
#[ignore = "needs python3 and uv"]
fn index_settings_the_cutoff_and_offline_are_passed_on() {
    let (mut world, index) = world();
    add_wheel(&world, "plus", "4", PURE, "");
    write_script(&world, "dependencies = ['plus']");
    world.write("pyproject.toml", "[tool.uv]\noverride-dependencies = ['plus==1']\n");
    assert_eq!(
        [world.unset("UV_NO_CONFIG").ok("a.py"), world.ok("--exclude-newer 2025-12-31 a.py")],
        ["plus 4;", "plus 1;"]
    );
    index.take();
    assert_eq!(world.ok("--offline --refresh a.py"), "plus 4;");
    assert!(index.take().is_empty());

    fs::remove_file(world.path("index/plus/plus-4-py3-none-any.whl")).unwrap();
    let file =
        world.write("pip.conf", "[global]\nno-index = true\nfind-links =\n    index/plus\n    missing\n");
    assert_eq!(world.unset("UV_DEFAULT_INDEX").set("PIP_CONFIG_FILE", file).ok("a.py"), "plus 1;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn an_indexs_password_is_used_and_not_stored() {
    let (mut world, _open) = world();
    let index = Server::with(&world.path("index"), |request| {
        if request.header("authorization").is_some() { Reply::File } else { Reply::Status(401) }
    });
    let private = index.url.replace("//", "//me:hunter2@");
    for (setting, requirement) in [
        (private.as_str(), "plus".to_owned()),
        (crate::server::NOBODY, format!("plus @ {private}/plus/plus-1-{PURE}.whl")),
    ] {
        write_script(&world, &format!("dependencies = ['{requirement}']"));
        world.set("UV_DEFAULT_INDEX", setting).ok("--lock a.py");
        world.remove("cache");
        assert_eq!(world.ok("--locked a.py"), "plus 1;");
        assert_eq!(world.files_with("hunter2", &["cache", "tmp", "a.py.conda-exec.lock"]), [""; 0]);
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn wheels_in_two_folders_below_t_are_two_wheels() {
    let (world, _index) = world();
    let server = Server::serve(&world.root);
    for (folder, tag, old_lock) in [("one", PURE, "no lock"), ("two", "py2.py3-none-any", "stale")] {
        let file = format!("t/{folder}/plus-1-{PURE}.whl");
        let made = add_wheel_to(&world, folder, "plus", "1", tag, "");
        world.write(&file, fs::read(world.path(&format!("{folder}/{made}"))).unwrap());
        let toml = format!("dependencies = ['plus @ {}/{file}']", server.url);
        world.write("a.py", script(&toml).replace("body", "import plus; print(plus.TAG)"));
        assert_eq!(world.ok("--ignore-lock a.py"), tag);
        world.run("--locked a.py").fails(1, old_lock);
        assert_eq!(world.ok("--lock a.py"), tag);
        assert!(world.read("a.py.conda-exec.lock").contains(&file));
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn uv_comes_from_path_where_the_channels_have_none() {
    let (mut world, _index) = world();
    let bare = world.other_channel("bare", [real_python().0]);
    write_script(&world, "dependencies = ['plus']");
    world.set("PATH", world.path("home")).set("CONDA_CHANNELS", bare.path()).run("a.py").fails(1, "need uv");
    assert_eq!(world.set("PATH", on_path("uv").parent().unwrap()).ok("a.py"), "plus 1;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_moved_home_gets_its_pypi_packages_back_without_the_network() {
    let (mut world, index) = world();
    write_script(&world, MIXED);
    world.ok("a.py");
    world.rename("cache", "moved");
    world.remove("channel");
    index.take();
    assert_eq!(world.set("CONDA_EXEC_HOME", world.path("moved")).ok("a.py"), "base conda; top 1;");
    assert!(index.take().is_empty());
}

#[test]
#[ignore = "needs python3 and uv"]
fn the_users_own_packages_do_not_shadow_but_pythonpath_is_kept() {
    let (mut world, _index) = world();
    write_script(&world, "tool.conda.dependencies = ['py-base']");
    let shadow = "VERSION = 'user'\ndef main(): print(VERSION)";
    world.write("mine/base.py", shadow);
    // As an editable install does.
    let first_on_path = format!("import sys; sys.path.insert(0, r'{}')", world.path("mine").display());
    let python = real_python().1;
    let users = if cfg!(windows) {
        format!("AppData/Roaming/Python/Python{}/site-packages", python.replace('.', ""))
    } else {
        format!(".local/{}", site_packages(&python))
    };
    world.write(&format!("home/{users}/mine.pth"), &first_on_path);
    // Where the host's Python looks instead, if it is a macOS framework.
    world.write(&format!("home/Library/Python/{python}/lib/python/site-packages/mine.pth"), first_on_path);
    assert_eq!(run_directly(&world, &world.prepare("py-base"), "base"), "user");
    assert_eq!([world.ok("a.py"), world.ok("py-base")], ["base conda;", "conda"]);
    assert_eq!(world.set("PYTHONPATH", "mine").ok("a.py"), "base user;");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_refresh_builds_a_local_folder_again() {
    let (world, _index) = world();
    world.write("plus/pyproject.toml", "[project]\nname = 'plus'\nversion = '1'\n[build-system]\nrequires = []\nbuild-backend = 'backend'\nbackend-path = ['.']");
    world.write("plus/backend.py", "import os, shutil\ndef build_wheel(folder, *_, **__): return os.path.basename(shutil.copy(open('choice').read(), folder))");
    write_script(&world, "dependencies = ['plus @ ./plus']");
    for (edit, line) in
        [("first", "a.py"), ("second", "--refresh a.py"), ("third", "--offline --refresh a.py")]
    {
        let wheel =
            world.path("index").join(add_wheel(&world, "plus", "1", PURE, &format!("Summary: {edit}\n")));
        world.write("plus/choice", wheel.to_str().unwrap());
        assert_eq!(world.ok(line), "plus 1;");
        let found = world.files_with(&format!("Summary: {edit}"), &["cache/envs"]);
        assert!(matches!(&found[..], [file] if file.ends_with("plus-1.dist-info/METADATA")), "{found:?}");
    }
}

#[test]
#[ignore = "needs Python and uv"]
fn damage_in_uvs_cache_does_not_reach_an_environment() {
    let (world, _index) = world();
    write_script(&world, "dependencies = ['plus']");
    let expected = world.ok("a.py");
    let cached =
        |name: &str| world.files_in("cache/pypi-v1").into_iter().find(|file| file.ends_with(name)).unwrap();
    let same_size = world.read(&cached("/plus.py")).replace("'1'", "'7'");
    for (file, content) in [("/plus.py", ""), ("/plus.py", &same_size), ("/WHEEL", ""), ("/RECORD", "")] {
        world.write(&cached(file), content);
        assert_eq!(world.run("--refresh a.py").says("without uv's cache").success(), expected, "{file}");
        assert!(!world.read(&cached(file)).is_empty());
    }
    let uv = world.files_in("cache/envs").into_iter().find(|file| file.ends_with("bin/uv")).unwrap();
    world.write(&uv, world.read(&uv).replace("$@", "$?"));
    assert_eq!(world.ok("--refresh a.py"), expected, "uv's own environment is repaired too");
    world.write(&cached("/plus.py"), "");
    write_script(&world, "dependencies = ['plus>0']");
    world.run("--offline a.py").fails(1, "uv's cache has a damaged");
    assert_eq!(world.ok("a.py"), expected);
}
