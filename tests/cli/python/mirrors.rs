//! A lock has PyPI's addresses, and each reader takes the files from their own mirror of it.

use super::{PURE, add_wheel, add_wheel_to, world, write_script};
use crate::server::{NOBODY, Server};

const LOCK: &str = "a.py.conda-exec.lock";
const PYPI: &str = "https://files.pythonhosted.org/packages";

#[test]
#[ignore = "needs python3 and uv"]
fn two_mirrors_give_one_lock_and_each_serves_its_own_users() {
    let (mut world, writers) = world();
    let file = add_wheel_to(&world, "site/simple", "plus", "1", PURE, "");
    // A better match for this Python, and a newer version: the lock's hash has to decide.
    add_wheel_to(&world, "later/simple", "plus", "1", PURE, "");
    add_wheel_to(&world, "later/simple", "plus", "1", &format!("1-{PURE}"), "");
    add_wheel_to(&world, "later/simple", "plus", "2", PURE, "");
    let readers = Server::serve(&world.root);
    write_script(&world, "dependencies = ['plus']\ntool.uv.exclude-newer = '2030-01-01'");
    world.set("HTTPS_PROXY", NOBODY).ok("--lock a.py");
    let lock = world.read(LOCK);
    assert!(lock.contains(&format!("{PYPI}/py3/p/{file}")) && !lock.contains(&writers.url), "{lock}");
    world
        .unset("UV_DEFAULT_INDEX")
        .set("PIP_INDEX_URL", format!("{}/site/simple", readers.url))
        .ok("--lock a.py");
    assert_eq!(world.read(LOCK), lock);

    let page = "later/simple/plus/index.html";
    world.write(page, world.read(page).replace("data-upload-time", "data-nothing"));
    world.set("PIP_INDEX_URL", format!("{}/later/simple", readers.url));
    let earlier = lock.replace(
        &format!("{PYPI}/py3/p/plus"),
        &format!("{}/packages/ab/cd/{}", writers.url, "e".repeat(60)),
    );
    for lock in [lock, earlier] {
        world.write(LOCK, lock);
        world.remove("cache");
        writers.take();
        assert_eq!(world.ok("--locked a.py"), "plus 1;");
        assert!(writers.take().is_empty());
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_file_from_another_index_or_named_by_its_url_keeps_its_address() {
    let (world, index) = world();
    let (other, direct) = (Server::serve(&world.path("other")), add_wheel(&world, "base", "3", PURE, ""));
    let extra = add_wheel_to(&world, "other", "plus", "7", PURE, "");
    let (direct, url) = (format!("{}/{direct}", index.url), &other.url);
    write_script(
        &world,
        &format!("dependencies = ['top', 'plus', 'base @ {direct}']\ntool.uv.index = [{{url = '{url}'}}]"),
    );
    assert_eq!(world.ok("--lock a.py"), "base 3; top 1; plus 7;");
    for address in [direct, format!("{url}/{extra}"), format!("{PYPI}/py3/t/top/")] {
        assert!(world.read(LOCK).contains(&address), "{address}");
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn checking_a_lock_asks_the_mirror_and_not_pypi() {
    let (mut world, index) = world();
    world.set("HTTPS_PROXY", NOBODY).ok("--add pypi:plus");
    index.take();
    assert!(!world.run("-v --lock").says("is up to date").stderr().contains("pythonhosted"));
    assert_eq!(Vec::from_iter(index.take().into_iter().map(|request| request.target)), ["/plus/"]);
}
