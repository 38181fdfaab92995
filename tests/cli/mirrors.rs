//! Channels that are in more than one place: mirrors, and an index with a `base_url`.

use std::fs;

use crate::channel::{native_subdir, sha256, tool};
use crate::server::{Reply, Request, Server, only};
use crate::world::{World, names_in};

fn mirror<'a>(world: &'a mut World, urls: &[&str]) -> &'a mut World {
    world.condarc(&format!("channels: [main]\nmirrored_channels: {{main: {urls:?}}}"))
}

/// A sharded channel, and a handler that answers `reply` for the shard of `app`'s dependency.
fn with_failing_shard(reply: fn() -> Reply) -> (World, impl Fn(&Request) -> Reply) {
    let world = World::new([tool("lib", "1")]);
    world.channel.shard();
    let shard = names_in(&world.channel.0.join(native_subdir()).join("shards")).remove(0);
    world.channel.add(tool("app", "1").noarch().depends(&["lib"]));
    world.channel.shard();
    (world, move |request: &Request| if request.target.ends_with(&shard) { reply() } else { Reply::File })
}

#[test]
fn a_dependencys_shard_comes_from_the_next_mirror() {
    let replies: [fn() -> Reply; 5] = [
        || Reply::Status(404),
        || Reply::Status(503),
        || Reply::Cut,
        || Reply::HangUp,
        || Reply::Content("other"),
    ];
    for reply in replies {
        let (mut world, handler) = with_failing_shard(reply);
        let (first, second) = (Server::with(&world.channel.0, handler), Server::serve(&world.channel.0));
        assert_eq!(
            mirror(&mut world, &[&first.url, &second.url]).ok("--strict-channel-priority app"),
            "app 1"
        );
        let asked = first.take();
        assert!(asked.iter().filter(|request| request.target.contains("/shards/")).count() <= 3, "{asked:?}");
        assert!(!second.take_fetched().contains(&"repodata.json".into()));
    }
}

#[test]
fn without_another_mirror_a_failing_shard_means_the_whole_index_or_an_error() {
    let (mut world, handler) = with_failing_shard(|| Reply::Status(404));
    let server = Server::with(&world.channel.0, handler);
    assert_eq!(world.set("CONDA_CHANNELS", &server.url).ok("app"), "app 1");
    world.channel.add(tool("lib", "0").noarch());
    fs::remove_file(world.channel.0.join(native_subdir()).join("repodata.json")).unwrap();
    world.run("--refresh app").fails(1, ".msgpack.zst answered 404");
}

#[test]
fn a_mirror_that_cuts_or_drops_a_download_gets_one_retry() {
    for ending in [".conda", "noarch/repodata.json"] {
        for reply in [|| Reply::Cut, || Reply::HangUp] {
            let mut world = World::new([tool("app", "1").noarch()]);
            // Both on one server, which must not be given up as a whole.
            world.copy("channel", "second");
            let failing = only(ending, reply);
            let server = Server::with(&world.root, move |request| {
                if request.target.starts_with("/channel") { failing(request) } else { Reply::File }
            });
            mirror(&mut world, &[&format!("{}/channel", server.url), &format!("{}/second", server.url)]);
            assert_eq!(world.ok("app"), "app 1");
            let asked = server.take().into_iter().map(|request| request.target);
            assert_eq!(
                asked.filter(|target| target.starts_with("/channel") && target.ends_with(ending)).count(),
                2
            );
        }
    }
}

#[test]
fn offline_a_local_mirror_is_joined_by_what_came_from_a_remote_one() {
    let mut world = World::new([tool("app", "2").depends(&["lib"]), tool("lib", "1")]);
    let local = world.other_channel("local", [tool("app", "1"), tool("mine", "1"), tool("lib", "2")]);
    fs::remove_file(local.add(tool("mine", "2"))).unwrap();
    let server = Server::serve(&world.channel.0);
    mirror(&mut world, &[&server.url, local.path()]).ok("app");
    server.take();
    for order in [[server.url.as_str(), local.path()], [local.path(), server.url.as_str()]] {
        mirror(&mut world, &order);
        let run = |line| world.ok(&format!("--offline --refresh --strict-channel-priority {line}"));
        assert_eq!(
            [run("app"), run("app=1"), run("mine"), run("--from app lib")],
            ["app 2", "app 1", "mine 1", "lib 2"]
        );
    }
    // As a share looks when it is not mounted.
    fs::remove_dir_all(local.0.join("noarch")).unwrap();
    assert_eq!(world.ok("--offline app>1"), "app 2");
    assert!(server.take().is_empty());
}

/// An allowed channel whose index puts its packages on another server, which has one more.
fn with_base_url(sharded: bool) -> (World, Server, Server) {
    let mut world = World::new([tool("app", "1").noarch()]);
    world.other_channel("cdn", [tool("app", "1").noarch(), tool("app", "2").noarch()]);
    let (index, files) = (Server::serve(&world.channel.0), Server::serve(&world.path("cdn")));
    let base_url = format!("{}/noarch", files.url);
    world.channel.edit("noarch", |index| index["info"]["base_url"] = base_url.as_str().into());
    if sharded {
        world.channel.shard();
        let path = world.path("channel/noarch/repodata_shards.msgpack.zst");
        let mut index: serde_json::Value =
            rmp_serde::from_slice(&zstd::decode_all(fs::File::open(&path).unwrap()).unwrap()).unwrap();
        index["info"]["base_url"] = base_url.into();
        fs::write(path, crate::channel::zst(&rmp_serde::to_vec_named(&index).unwrap())).unwrap();
    }
    world.condarc(&format!("channels: ['{0}']\nallowlist_channels: ['{0}']", index.url));
    (world, index, files)
}

#[test]
fn a_lock_may_have_what_an_allowed_channel_keeps_elsewhere() {
    for sharded in [false, true] {
        let (mut world, index, files) = with_base_url(sharded);
        assert_eq!(world.ok("--lock --lock-file app.lock app"), "app 1");
        assert!(world.read("app.lock").contains(&format!("{}/noarch/app-1-0.conda", files.url)));
        index.take();
        assert_eq!(world.run("--locked --lock-file app.lock app").hit(), "app 1");
        assert!(index.take().is_empty());
        assert_eq!(
            world.set("CONDA_EXEC_HOME", "elsewhere").ok("--locked --lock-file app.lock app"),
            "app 1"
        );

        world.condarc("channels: [./cdn]\nallowlist_channels: [./cdn]");
        world.run("--locked --lock-file app.lock app").fails(1, "is not in allowlist_channels");
    }
}

#[test]
fn a_lock_may_not_have_what_merely_lies_beside_that() {
    let (world, _index, files) = with_base_url(false);
    world.ok("--lock --lock-file app.lock app");
    let hash = |version| sha256(&tool("app", version).noarch().archive());
    world.write(
        "app.lock",
        world.read("app.lock").replace("app-1-0", "app-2-0").replace(&hash("1"), &hash("2")),
    );
    files.take();
    world.run("--locked --lock-file app.lock app").fails(1, "is not in allowlist_channels");
    world.run("--offline --locked --lock-file app.lock app").fails(1, "an allowed channel may list it");
    assert!(files.take().is_empty());
}

#[test]
fn a_package_that_is_not_at_its_base_url_comes_from_a_mirror() {
    let (mut world, index, _files) = with_base_url(false);
    fs::remove_dir_all(world.path("cdn")).unwrap();
    assert_eq!(mirror(&mut world, &[&index.url]).ok("app"), "app 1");
}
