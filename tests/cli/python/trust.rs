//! What a project's lock can take from PyPI, and the secrets in its URLs.

use super::{PURE, add_wheel_to, world, write_script};
use crate::server::{NOBODY, Reply, Server};

const LOCK: &str = "conda-exec.lock";

#[test]
#[ignore = "needs python3 and uv"]
fn consent_to_one_project_is_not_consent_to_its_neighbours() {
    let (mut world, index) = world();
    world.set("HTTPS_PROXY", NOBODY).ok("--add pypi:top");
    assert_eq!(world.ok("--locked top"), "top script");
    let (good, base) = (world.read(LOCK), format!("/base-2-{PURE}.whl"));
    let address = format!("https://files.pythonhosted.org/packages/py3/b/base{base}");
    index.take();
    for (lock, shown) in [
        (good.replace(&base, &format!("/plus-1-{PURE}.whl")), "wheels of plus from PyPI"),
        (good.replace(&base, "/base-2.tar.gz"), "source archives of base from PyPI"),
        (
            good.replace(&address, &format!("{NOBODY}{base}")),
            "the Python package at http://127.0.0.1:1/base-2",
        ),
        (good.replace(&base, &format!("{base}?k=${{HOME}}")), ".whl?***"),
    ] {
        world.write(LOCK, lock);
        world.run("top").fails(1, shown);
    }
    for (lock, problem) in [
        (good.replace("name: top", "name: base"), "it passes top off as base"),
        (good.replace("/uv-1-0.conda", "/py-base-1-0.conda"), "its installer is not uv"),
    ] {
        world.write(LOCK, lock);
        world.run("--locked top").fails(1, problem);
    }
    assert!(index.take().is_empty());
}

#[test]
#[ignore = "needs python3 and uv"]
fn consent_to_a_server_in_the_first_format_becomes_consent_to_the_locks_projects() {
    let (world, index) = world();
    world.ok("--add pypi:top");
    let earlier = world.read(LOCK).replace("https://files.pythonhosted.org/packages/py3/b", &index.url);
    world.write(LOCK, earlier.replace("https://files.pythonhosted.org/packages/py3/t", &index.url));
    let consent = world.files_with("top from PyPI", &["home"]).remove(0);
    world.write(
        &consent,
        format!(r#"{{"project": "", "sources": ["top from PyPI", "Python packages from {}"]}}"#, index.url),
    );
    assert_eq!(world.ok("--locked top"), "top script");
    world.write(LOCK, world.read(LOCK).replace("base/base-2", "plus/plus-1"));
    world.run("top").fails(1, "wheels of plus from PyPI");
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_token_or_an_odd_password_in_a_wheels_url_is_used_and_not_stored() {
    let (mut world, _open) = world();
    let index = Server::with(&world.path("index"), |request| {
        let is_known = request.target.contains("hunter2") || request.header("authorization").is_some();
        if is_known { Reply::File } else { Reply::Status(401) }
    });
    let (file, private) =
        (format!("plus/plus-1-{PURE}.whl"), index.url.replace("//", "//me:hunter2 \"` ;hunter2@"));
    world.set("UV_DEFAULT_INDEX", &private);
    for wanted in [
        format!("plus @ {}/{file}?token=hunter2", index.url),
        format!("plus @ {private}/{file}"),
        "plus".into(),
    ] {
        write_script(&world, &format!("dependencies = ['{wanted}']"));
        for line in ["-v --ignore-lock a.py", "-v --lock a.py"] {
            let outcome = world.run(line);
            assert!(outcome.success() == "plus 1;" && !outcome.stderr().contains("hunter2"), "{outcome}");
        }
        assert_eq!(world.files_with("hunter2", &["cache", "tmp", "a.py.conda-exec.lock"]), [""; 0]);
        world.ok("--verify");
    }
}

#[test]
#[ignore = "needs python3 and uv"]
fn a_query_that_chooses_a_revision_is_in_the_key_and_a_signature_is_not() {
    let (world, _index) = world();
    let files = ["one", "two"].map(|name| {
        format!("/{name}/{}", add_wheel_to(&world, name, "plus", "1", PURE, &format!("Summary: {name}\n")))
    });
    let server = Server::with(&world.root, move |request| {
        Reply::FileAt(files[usize::from(request.target.contains("rev=2"))].clone())
    });
    let prefixes = ["rev=1", "rev=2", "rev=2&sig=a"].map(|query| {
        write_script(&world, &format!("dependencies = ['plus @ {}/plus-1-{PURE}.whl?{query}']", server.url));
        world.prepare("a.py")
    });
    assert!(prefixes[0] != prefixes[1] && prefixes[1] == prefixes[2]);
}
