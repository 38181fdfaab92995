//! PyPI packages in a lock: what stays, and which systems their wheels are for.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::*;

const LOCK: &str = "a.py.conda-exec.lock";

#[test]
#[ignore = "needs python3 and uv"]
fn a_changed_script_keeps_its_versions_and_its_uv() {
    let (world, _index) = world();
    write_script(&world, "dependencies = ['top']");
    assert_eq!(world.ok("--lock a.py"), "base 2; top 1;");
    add_wheel(&world, "top", "3", PURE, "");
    add_wheel(&world, "base", "3", PURE, "");
    world.channel.add(conda_uv("2", ""));
    write_script(&world, "dependencies = ['top', 'plus']");
    assert_eq!(world.ok("--lock a.py"), "base 2; top 1; plus 1;");
    assert!(world.read(LOCK).contains("/uv-1-0"));
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_tool_stays_through_an_index_that_fails_and_leaves_a_file_that_is_gone() {
    let (mut world, _index) = world();
    let (left, root) = (Arc::new(AtomicUsize::new(0)), world.path("index"));
    let failures = left.clone();
    let index = Server::with(&root, move |_| {
        let fails = left.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(1)).is_ok();
        if fails { Reply::Status(503) } else { Reply::File }
    });
    world.set("UV_DEFAULT_INDEX", &index.url).set("UV_HTTP_RETRIES", "0").ok("--add pypi:top");
    add_wheel(&world, "top", "3", PURE, "Requires-Dist: base\n");
    add_wheel(&world, "base", "3", PURE, "");
    failures.store(1, Ordering::SeqCst);
    world.run("--add pypi:top --with pypi:plus").fails(1, "503");
    world.run("--add pypi:top --with pypi:plus").says("top stays at 1").success();

    let page = world.read("index/top/index.html");
    world.write("index/top/index.html", page.split_once('\n').unwrap().1);
    world.remove(&format!("index/top/top-1-{PURE}.whl"));
    world.run("--lock").says("which is gone").says("top 1 -> 3").success();
    assert!(world.read("conda-exec.lock").contains("base-2-"));
    world.ok("--locked top");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_dependency_that_uv_is_refused_does_not_move_the_tool() {
    for status in [401, 403] {
        let (mut world, _index) = world();
        world.set("HTTPS_PROXY", crate::server::NOBODY).ok("--add pypi:top");
        world.run("--lock").says("is up to date");
        add_wheel(&world, "top", "3", PURE, "");
        let index =
            Server::with(&world.path("index"), crate::server::only("/base/", move || Reply::Status(status)));
        world.set("UV_DEFAULT_INDEX", &index.url);
        world
            .run("--add pypi:top --with pypi:plus")
            .fails(1, &format!("top can stay: an index answered {status}"));
        world.run("--add pypi:top@3").says("top 1 -> 3").success();
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn the_hint_for_a_rebuilt_file_cures_it() {
    let (world, _index) = world();
    world.ok("--add pypi:plus");
    world.remove("index/plus");
    add_wheel(&world, "plus", "1", PURE, "Summary: rebuilt\n");
    world.remove("cache");
    world.run("plus").fails(1, "if it was rebuilt, `conda-exec --upgrade TOOL`");
    world.ok("--upgrade plus");
    assert_eq!(world.ok("--locked plus"), "plus script");
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs python3 and uv"]
fn wheels_are_for_the_baseline_unless_only_a_newer_system_has_any() {
    let (world, _index) = world();
    let linux = |glibc| format!("py3-none-manylinux_2_{glibc}_{}", std::env::consts::ARCH);
    add_wheel(&world, "plus", "2", &linux(28), "");
    add_wheel(&world, "plus", "3", &linux(31), "");
    world.run("--add pypi:plus").says("plus 2 (");
    world.run("--add pypi:plus@3").says("plus 2 -> 3").says("it needs __glibc >=2.31");
    world.write("conda-exec.toml", "system-requirements.libc = '2.17'\ntools.plus.from = 'pypi:plus'");
    world.run("--lock").says("plus 3 -> 1");
}
