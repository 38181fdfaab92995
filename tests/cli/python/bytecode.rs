//! Bytecode: when it is compiled, where it is kept, and that only the right one runs.

use std::fs;
use std::process::Stdio;

use super::real_python;
use crate::channel::{Package, TEXT_PLACEHOLDER};
use crate::world::{World, skip, slashed, wait_until};

/// Prints `lib`'s word, and whether the import had to compile it. It ends when stdin does.
const APP: &str = "\
import sys
def main():
    compiled = []
    sys.addaudithook(lambda event, _: compiled.append(event == 'compile'))
    import lib
    assert lib.word.__code__.co_filename == lib.__file__
    sys.stdin.read()
    print(lib.word(), 'cold' if any(compiled) else 'warm')
";

/// Replaces `lib`'s source with one of the same size and time.
const EDIT: &str = "\
import lib, os
path, old = lib.__file__, os.stat(lib.__file__)
with open(path) as source, open(path + '.2', 'w') as edited:
    edited.write(source.read().replace('right', 'wrung'))
os.utime(path + '.2', ns=(old.st_atime_ns, old.st_mtime_ns))
os.replace(path + '.2', path)
";

fn module(package: &str, word: &str) -> Package {
    let source = format!("def word(): return '{word}'");
    Package::new(package, "1").noarch_python(&[]).file("site-packages/lib.py", source)
}

fn world() -> World {
    let app = Package::new("app", "1").noarch_python(&["app = app:main"]).depends(&["python", "lib"]);
    World::new([
        real_python().0,
        app.file("site-packages/app.py", APP).file("site-packages/broken.py", "print 1"),
        module("lib", "right").file("site-packages/tests/a.py", ""),
        Package::new("pip", "1").noarch_python(&[]).file("site-packages/pip.py", ""),
        Package::new("extra", "1").file("extra", ""),
    ])
}

fn bytecode_in(world: &World, folder: &str) -> Vec<String> {
    // Files come and go while a build is under way.
    let entries = walkdir::WalkDir::new(world.path(folder)).into_iter().flatten();
    entries.map(|entry| slashed(entry.path())).filter(|path| path.ends_with(".pyc")).collect()
}

fn kept_for_lib(world: &World) -> Vec<String> {
    bytecode_in(world, "cache/notes-v1").into_iter().filter(|path| path.contains("/lib-1-")).collect()
}

#[test]
#[ignore = "needs python3"]
fn prepare_compiles_and_later_environments_start_warm() {
    let world = world();
    world.prepare("app");
    assert_eq!(bytecode_in(&world, "cache/envs").len(), 2, "not pip, tests or what is broken");
    assert_eq!([world.ok("app"), world.ok("--with extra app")], ["right warm"; 2]);
    assert_eq!(bytecode_in(&world, "cache/notes-v1").len(), 2);
    assert_eq!(world.column("--verify --json", "status"), ["ok"; 2]);
}

#[test]
#[ignore = "needs python3"]
fn it_can_be_turned_off_and_prepare_makes_up_for_that() {
    for variable in ["PYTHONDONTWRITEBYTECODE", "PYTHONPYCACHEPREFIX"] {
        let mut world = world();
        world.set(variable, "elsewhere").prepare("app");
        assert_eq!((world.ok("--refresh app"), bytecode_in(&world, "cache")), ("right cold".into(), vec![]));
        world.unset(variable).prepare("app");
        assert_eq!(world.ok("app"), "right warm");
    }
}

#[test]
#[ignore = "needs python3"]
fn a_first_run_has_it_compiled_on_a_spare_core() {
    if std::thread::available_parallelism().unwrap().get() == 1 {
        return skip("it needs a second core");
    }
    let world = world();
    let running = world.command("app").stdin(Stdio::piped()).spawn().unwrap();
    wait_until(|| bytecode_in(&world, "cache/notes-v1").len() == 2);
    world.finish(running).success();
    assert_eq!(world.ok("--with extra app"), "right warm");
}

#[test]
#[ignore = "needs python3"]
fn a_source_that_is_not_the_stored_one_gets_none_of_its_bytecode() {
    let world = world();
    world.prepare("app");
    // Of the same size and time, which is all that Python compares.
    world.channel.add(module("other", "wrong").depends(&["lib"]));
    let python = if cfg!(windows) { "python" } else { "bin/python" };
    let editor = Package::new("editor", "1").depends(&["lib"]).file("edit.py", EDIT);
    world.channel.add(editor.post_link(&format!(r#""$PREFIX/{python}" -B "$PREFIX/edit.py""#)));
    world.channel.add(module("placed", TEXT_PLACEHOLDER).depends(&["lib"]));
    for (package, word) in [("other", "wrong"), ("editor", "wrung")] {
        world.prepare(&format!("--with {package} app"));
        assert_eq!(world.ok(&format!("--with {package} app")), format!("{word} warm"));
    }
    for line in ["--with placed app", "--with placed --with extra app"] {
        let prefix = world.prepare(line);
        assert_eq!(world.ok(line), format!("{} warm", slashed(prefix)));
    }
    assert_eq!(world.ok("--with extra app"), "right warm");
}

#[test]
#[ignore = "needs python3"]
fn damaged_bytecode_is_found_and_never_linked() {
    let damages: [fn(Vec<u8>) -> Vec<u8>; 2] = [
        |mut content| {
            let at = memchr::memmem::find(&content, b"right").unwrap();
            content[at] = b'n';
            content
        },
        |content| content[..40].to_vec(),
    ];
    for damage in damages {
        let world = world();
        world.prepare("app");
        let file = kept_for_lib(&world).remove(0);
        let time = fs::metadata(&file).unwrap().modified().unwrap();
        fs::write(&file, damage(fs::read(&file).unwrap())).unwrap();
        fs::File::options().write(true).open(&file).unwrap().set_modified(time).unwrap();

        let found = world.run("--verify");
        assert!(
            !found.output.status.success() && slashed(found.stdout()).contains("__pycache__/lib."),
            "{found}"
        );
        assert!(world.ok("--with extra app").starts_with("right"));
        assert!(world.ok("app").starts_with("right"), "the first environment is cured as well");
        world.prepare("--refresh app");
        assert_eq!(world.ok("app"), "right warm");
        assert_eq!(world.column("--verify --json", "status"), ["ok"; 2]);
    }
}

#[test]
#[ignore = "needs python3"]
fn sizes_count_it_and_it_goes_with_its_python() {
    let (mut world, (python, short)) = (world(), real_python());
    let size =
        |world: &World| world.column("--list --packages --json lib", "size_bytes")[0].parse::<u64>().unwrap();
    world.set("PYTHONDONTWRITEBYTECODE", "1").prepare("app");
    let bare = size(&world);
    let old = world.unset("PYTHONDONTWRITEBYTECODE").prepare("app");
    assert_eq!(size(&world), bare + fs::metadata(&kept_for_lib(&world)[0]).unwrap().len());

    world.channel.add(python.with("version", format!("{short}.99")));
    world.prepare("--with extra app");
    assert_eq!(kept_for_lib(&world).len(), 2);
    crate::world::age(&old, 24 * 40);
    assert!(world.ok("--clean --dry-run").contains("unused bytecode"));
    world.ok("--clean --yes");
    assert!(matches!(&kept_for_lib(&world)[..], [only] if only.contains(".99/")));
    world.ok("--clean --all --yes");
    assert_eq!(bytecode_in(&world, "cache"), [""; 0]);
}

#[test]
#[ignore = "needs python3"]
fn a_shared_home_is_warm_and_is_not_written_to() {
    let mut world = world();
    world.prepare("app");
    world.set("PYTHONDONTWRITEBYTECODE", "1").prepare("lib");
    let before = world.files_in("cache");
    let (shared, own) = (world.path("cache"), world.path("own"));
    world.unset("PYTHONDONTWRITEBYTECODE").set("CONDA_EXEC_SHARED_HOMES", shared).set("CONDA_EXEC_HOME", own);
    world.prepare("lib");
    assert_eq!([world.ok("app"), world.ok("--with extra app")], ["right warm"; 2]);
    assert_eq!(world.files_in("cache"), before);
}

#[test]
#[ignore = "needs python3 and uv"]
fn prepare_compiles_pypi_packages_too() {
    let (world, _index) = super::world();
    let prefix = world.prepare("pypi:plus");
    assert!(
        bytecode_in(&world, prefix.to_str().unwrap()).iter().any(|file| file.contains("__pycache__/plus."))
    );
}
