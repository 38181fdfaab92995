//! Connections that drop, servers that ask for patience, and indexes that are out of date.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::channel::{Package, native_subdir, tool};
use crate::network::served;
use crate::server::{Reply, Server, only};
use crate::world::{World, wait_until};

/// Does not compress.
fn large(version: &str) -> Package {
    let mut random = fastrand::Rng::with_seed(1);
    tool("app", version).noarch().file("noise", Vec::from_iter((0..40_000).map(|_| random.u8(..))))
}

#[test]
fn a_cut_download_goes_on_from_where_it_stopped_for_as_long_as_it_makes_progress() {
    let (mut world, server) =
        served(|request| Reply::CutEvery(if request.target.ends_with(".conda") { 3000 } else { 100 }));
    world.channel.add(large("2"));
    assert_eq!(world.condarc("remote_max_retries: 1").ok("app"), "app 2");
    let archive = server.take().into_iter().filter(|request| request.target.ends_with(".conda"));
    let ranges: Vec<_> = archive.filter_map(|request| request.header("range").map(str::to_owned)).collect();
    assert_eq!(ranges, Vec::from_iter((1..=13).map(|part| format!("bytes={}-", part * 3000))));
}

#[test]
fn a_file_that_changes_during_a_cut_download_is_fetched_afresh() {
    let mut world = World::new([tool("app", "1").noarch()]);
    world.other_channel("channel/newer", [tool("app", "2").noarch(), tool("more", "1").noarch()]);
    let asked = AtomicUsize::new(0);
    let index = move || match asked.fetch_add(1, Relaxed) {
        0 => Reply::CutEvery(200),
        _ => Reply::FileAt("/newer/noarch/repodata.json".into()),
    };
    let server = Server::with(&world.channel.0, only("noarch/repodata.json", index));
    assert_eq!(
        world.set("CONDA_CHANNELS", &server.url).json("--dry-run --json app")["packages"][0]["version"],
        "2"
    );
}

#[test]
fn cloudflares_answers_are_retried() {
    let asked = AtomicUsize::new(0);
    let reply = move || {
        [520, 522, 524].get(asked.fetch_add(1, Relaxed)).map_or(Reply::File, |code| Reply::Status(*code))
    };
    assert_eq!(served(only(".conda", reply)).0.ok("app"), "app 1");
}

#[test]
fn a_long_wait_is_announced_and_one_too_long_says_when_to_come_back() {
    let busy = |wait: &'static str| {
        served(only(".conda", move || Reply::StatusWith(429, format!("Retry-After: {wait}"))))
    };
    let (world, server) = busy("300");
    let mut child =
        world.command("app").stderr(std::fs::File::create(world.path("log")).unwrap()).spawn().unwrap();
    wait_until(|| {
        world.read("log").contains(&format!("waiting 300 s to ask {} again: 429 Too Many", server.url))
    });
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(server.take().iter().filter(|request| request.status == 429).count(), 1);

    busy("86400").0.run("app").fails(1, "asks for a wait of 86400 s").says("hint: come back at 20");
    busy("Fri, 15 Jun 2300 12:00:00 GMT").0.run("app").fails(1, "hint: come back at 2300-06-1");
}

#[test]
fn an_index_that_was_served_does_not_silently_become_absent() {
    for is_sharded in [false, true] {
        let mut world = World::new([tool("app", "2")]);
        world.other_channel("lower", [tool("app", "1")]);
        if is_sharded {
            world.channel.shard();
        }
        let (refusals, status) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(403)));
        let (left, answer) = (refusals.clone(), status.clone());
        let server = Server::with(&world.channel.0, move |request| {
            let is_refused = request.target.contains(native_subdir())
                && left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1)).is_ok();
            if is_refused { Reply::Status(answer.load(Relaxed) as u16) } else { Reply::File }
        });
        world.condarc(&format!("channels: ['{}', '@ROOT@/lower']", server.url)).ok("--dry-run app");

        refusals.store(usize::MAX, Relaxed);
        world.run("app").fails(1, "was served before, and is now refused (403 Forbidden)");
        refusals.store(1, Relaxed);
        assert_eq!(world.ok("app"), "app 2");

        refusals.store(usize::MAX, Relaxed);
        status.store(404, Relaxed);
        assert_eq!(world.run("app>0").says("no longer has an index for").success(), "app 1");
    }
}

#[test]
fn a_package_that_a_cached_index_has_wrong_makes_us_read_that_again_once() {
    let (mut world, server) = served(|_| Reply::File);
    world.set("CONDA_LOCAL_REPODATA_TTL", "600").ok("--dry-run app");
    world.channel.add(tool("app", "1").noarch().command("app", "echo rebuilt"));
    assert_eq!(world.run("app").says("reading the index again: SHA-256 hash mismatch").success(), "rebuilt");

    world.channel.add(tool("other", "2").noarch());
    world.remove("channel/noarch/other-1-0.conda");
    assert_eq!(world.ok("other"), "other 2");

    server.take();
    world.run("other=1").fails(1, "404 Not Found");
    assert_eq!(server.take().iter().filter(|request| request.target.ends_with(".conda")).count(), 2);
}
