//! Bytecode, from a stand-in for Python. `python/bytecode.rs` has the rest, with a real one.

use crate::channel::Package;
use crate::world::{World, skip, wait_until};

#[test]
fn it_is_compiled_beside_a_run_or_in_prepare_and_linked_into_later_environments() {
    let app = Package::new("app", "1").noarch_python(&[]).file("site-packages/a/b.py", "source");
    let world = World::new([
        Package::new("python", "3.12.1")
            .program("python", "[ $# = 6 ] && echo cpython-312 || answer-as-compiler"),
        app.command("app", "while [ ! -e go ]; do sleep 0.05; done"),
        Package::new("lib", "1").noarch_python(&[]).file("site-packages/lib.py", "source"),
    ]);
    let is_compiled = |prefix: &std::path::Path, stem: &str| {
        let content = std::fs::read(prefix.join(format!("Lib/site-packages/{stem}.cpython-312.pyc")));
        content.is_ok_and(|content| content[16..].starts_with(b"source"))
    };
    let running = world.command("app").spawn().unwrap();
    let envs = || world.entries("envs").into_iter().map(|key| world.path("cache/envs").join(key));
    if std::thread::available_parallelism().unwrap().get() > 1 {
        wait_until(|| envs().any(|prefix| is_compiled(&prefix, "a/__pycache__/b")));
    } else {
        skip("compiling beside a run needs a second core");
    }
    world.write("go", "");
    world.finish(running).success();

    let prefix = world.prepare("--with lib app");
    assert!(is_compiled(&prefix, "a/__pycache__/b") && is_compiled(&prefix, "__pycache__/lib"));
    assert_eq!(world.files_in("cache/notes-v1").iter().filter(|file| file.ends_with(".pyc")).count(), 2);
    assert_eq!(world.column("--verify --json", "status"), ["ok"; 2]);
}
