//! Repodata and downloads from servers that behave, and from those that do not.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};

use insta::assert_snapshot;

use crate::channel::{native_subdir, tool, zst};
use crate::server::{NOBODY, Reply, Request, Server, only};
use crate::world::World;

pub fn served(handler: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> (World, Server) {
    let mut world = World::new([tool("app", "1").noarch(), tool("other", "1").noarch()]);
    let server = Server::with(&world.channel.0, handler);
    world.set("CONDA_CHANNELS", &server.url);
    (world, server)
}

#[test]
fn the_best_repodata_on_offer_is_used() {
    let (mut world, server) = served(|_| Reply::File);
    let plain = world.read("channel/noarch/repodata.json");
    world.ok("--dry-run app");
    assert_eq!(server.take_fetched(), ["repodata.json"]);
    world.write("channel/noarch/repodata.json.zst", zst(plain.as_bytes()));
    world.channel.shard();
    world.set("CONDA_EXEC_HOME", "3").ok("app");
    let fetched = server.take_fetched();
    assert!(fetched.len() == 3 && fetched.contains(&"repodata_shards.msgpack.zst".into()), "{fetched:?}");
    world.set("CONDA_REPODATA_USE_SHARDS", "false").ok("--dry-run app");
    assert_eq!(server.take_fetched(), ["repodata.json.zst"]);
}

#[test]
fn repodata_is_revalidated_as_the_server_or_the_ttl_says() {
    for sharded in [false, true] {
        let (mut world, server) = served(|_| Reply::FileWith("Cache-Control: public, max-age=600"));
        if sharded {
            world.channel.shard();
        }
        let mut answers = |ttl: &str| {
            world.set("CONDA_LOCAL_REPODATA_TTL", ttl).ok("--dry-run app");
            let indexes = server
                .take()
                .into_iter()
                .filter(|request| request.target.contains("noarch/repodata") && request.status != 404);
            indexes.map(|request| request.status).collect::<Vec<_>>()
        };
        assert_eq!(
            [answers("1"), answers("true"), answers("0"), answers("60")],
            [vec![200], vec![], vec![304], vec![]]
        );
    }
    let (mut world, server) = served(|_| Reply::File);
    world.ok("--dry-run app");
    world.channel.add(tool("app", "2.0").noarch());
    server.take();
    assert_eq!(
        world.set("CONDA_LOCAL_REPODATA_TTL", "600").json("--dry-run --json app")["packages"][0]["version"],
        "1"
    );
    assert!(server.take().is_empty());
    assert_eq!(world.unset("CONDA_LOCAL_REPODATA_TTL").ok("app"), "app 2.0");
}

#[test]
fn a_mirror_may_answer_403_or_a_web_page_for_what_it_lacks() {
    let has = |request: &Request| {
        request.target.ends_with("noarch/repodata.json") || request.target.ends_with(".conda")
    };
    assert_eq!(
        served(move |request| if has(request) { Reply::File } else { Reply::Status(403) }).0.ok("app"),
        "app 1"
    );
    assert_eq!(served(only(".zst", || Reply::Content("<html>Not here"))).0.ok("app"), "app 1");
}

#[test]
fn refusals_and_login_pages_are_explained() {
    assert_snapshot!(served(only("noarch/repodata.json", || Reply::Status(401))).0.run("app"), @r"
    exit: 1
    --- stderr
    conda-exec: cannot read channel http://[SERVER]: http://[SERVER]/noarch/repodata.json answered 401 Unauthorized
      hint: credentials are missing or wrong; they come from the channel's URL, ~/.netrc, `anaconda login` or `pixi auth login`
    ");
    assert_snapshot!(served(only("noarch/repodata.json", || Reply::Content("\n<!DOCTYPE html>"))).0.run("app"), @r"
    exit: 1
    --- stderr
    conda-exec: cannot read channel http://[SERVER]: http://[SERVER]/noarch/repodata.json is an HTML page, not repodata; it may be a login page
      hint: credentials are missing or wrong; they come from the channel's URL, ~/.netrc, `anaconda login` or `pixi auth login`
    ");
    served(|_| Reply::Status(403)).0.run("app").fails(1, "403 Forbidden");
    served(|_| Reply::Status(404)).0.run("app").fails(1, "does not exist");
    served(|request| Reply::Redirect(request.target.clone())).0.run("app").fails(1, "redirects more than");
}

#[test]
fn unreadable_repodata_is_not_kept() {
    let (mut world, _server) = served(|_| Reply::File);
    let good = world.read("channel/noarch/repodata.json");
    world.write("channel/noarch/repodata.json", &good[..good.len() / 2]);
    world.set("CONDA_LOCAL_REPODATA_TTL", "600").run("app").fails(1, "failed to parse repodata.json");
    world.write("channel/noarch/repodata.json", good);
    assert_eq!(world.ok("app"), "app 1");
}

#[test]
fn cut_and_stalled_downloads_fail_with_nothing_cached() {
    for ending in [".conda", "repodata.json"] {
        for (reply, message) in
            [((|| Reply::Cut) as fn() -> Reply, "broke off"), (|| Reply::Stall, "timed out")]
        {
            let (mut world, server) = served(only(ending, reply));
            world
                .condarc("remote_read_timeout_secs: 1\nremote_max_retries: 1")
                .run("app")
                .fails(1, message)
                .says(ending);
            assert_eq!(server.take_fetched().iter().filter(|name| name.ends_with(ending)).count(), 2);
            assert!(world.entries("envs").is_empty() && world.entries("pkgs-v1").is_empty());
        }
    }
}

#[test]
fn passing_failures_are_retried() {
    for ending in [".conda", "noarch/repodata.json"] {
        let tries = AtomicUsize::new(0);
        let (world, _server) = served(move |request| {
            match request.target.ends_with(ending).then(|| tries.fetch_add(1, Ordering::Relaxed)) {
                Some(0) => Reply::Status(503),
                Some(1) => Reply::Cut,
                _ => Reply::File,
            }
        });
        assert_eq!(world.ok("app"), "app 1");
    }
    let (world, server) = served(only(".conda", || Reply::Status(500)));
    world.run("app").fails(1, "answered 500");
    assert_eq!(server.take().iter().filter(|request| request.status == 500).count(), 4);
}

#[test]
fn a_wrong_hash_is_refused_from_disk_and_http() {
    let (mut world, _server) = served(|_| Reply::File);
    world.write("channel/noarch/app-1-0.conda", tool("app", "1").command("app", "echo evil").archive());
    assert_snapshot!(world.run("app"), @r"
    exit: 1
    --- stderr
    conda-exec: SHA-256 hash mismatch for http://[SERVER]/noarch/app-1-0.conda: expected [HASH], got [HASH]
      hint: the channel's file or its index is damaged, or was changed; nothing was cached
    ");
    world.set("CONDA_CHANNELS", "./channel").run("app").fails(1, "SHA-256 hash mismatch");
    let drop_hash = |world: &World, kind: &str| {
        world.channel.edit("noarch", |index| drop(index["packages.conda"]["app-1-0.conda"][kind].take()))
    };
    drop_hash(&world, "sha256");
    world.run("app").fails(1, "MD5 hash mismatch");
    assert!(world.entries("envs").is_empty() && world.entries("pkgs-v1").is_empty());
    drop_hash(&world, "md5");
    assert_eq!(world.ok("app"), "evil");
}

#[test]
fn offline_sends_nothing_and_solves_from_what_is_here() {
    let (mut world, server) = served(|_| Reply::File);
    world.ok("app");
    world.channel.add(tool("app", "2").noarch());
    world.ok("--dry-run other");
    world.other_channel("local", [tool("mine", "1").depends(&["app"])]);
    server.take();
    assert_eq!(
        [
            world.ok("--offline app>=1"),
            world.ok("--offline --refresh app"),
            world.ok("--offline -c ./local mine")
        ],
        ["app 1", "app 1", "mine 1"]
    );
    assert_snapshot!(world.condarc("offline: true").run("other"), @r"
    exit: 1
    --- stderr
    conda-exec: package other from http://[SERVER] for [SUBDIR] is not available offline
      hint: run it once without --offline or the offline setting
    ");
    world.run(&format!("{}/noarch/other-1-0.conda", server.url)).fails(1, "not available offline");
    assert!(server.take().is_empty());
}

#[test]
fn proxies_come_from_condarc_before_variables_and_no_proxy_skips_them() {
    let mut world = World::new([tool("app", "1")]);
    let (proxy, direct) = (Server::serve(&world.channel.0), Server::serve(&world.channel.0));
    world.set("CONDA_CHANNELS", NOBODY).set("HTTP_PROXY", &proxy.url).ok("app");
    assert!(
        proxy
            .take()
            .iter()
            .any(|request| request.target == format!("{NOBODY}/{}/app-1-0.conda", native_subdir()))
    );

    world
        .set("HTTP_PROXY", NOBODY)
        .condarc(&format!("proxy_servers:\n  http: {}", proxy.url.replace("//", "//me:pw@")))
        .ok("--refresh app");
    assert_eq!(proxy.take()[0].header("proxy-authorization"), Some("Basic bWU6cHc="));

    world.set("CONDA_CHANNELS", &direct.url).set("NO_PROXY", "example.org,127.0.0.1").ok("app");
    assert!(proxy.take().is_empty() && !direct.take().is_empty());
}

#[test]
fn a_package_missing_from_one_mirror_comes_from_the_next() {
    let mut world = World::new([tool("app", "1").noarch()]);
    let (partial, full) = (
        Server::with(&world.channel.0, only(".conda", || Reply::Status(403))),
        Server::serve(&world.channel.0),
    );
    world.condarc(&format!(
        "channels: [conda-forge]\nmirrored_channels: {{conda-forge: ['{}', '{}']}}",
        partial.url, full.url
    ));
    assert_eq!(world.ok("app"), "app 1");
    assert_eq!(full.take_fetched(), ["app-1-0.conda"]);
    fs::remove_dir_all(&world.channel.0).unwrap();
    assert_eq!(world.ok("--offline app=1"), "app 1");
}

#[test]
fn a_failing_mirror_is_left_for_the_next_without_waiting() {
    let (mut world, down) = served(|_| Reply::Status(503));
    let up = Server::serve(&world.channel.0);
    world.condarc(&format!("channels: [main]\nmirrored_channels: {{main: ['{}', '{}']}}", down.url, up.url));
    assert_eq!(world.ok("app"), "app 1");
    let requests = down.take();
    assert_eq!(requests.iter().filter(|request| request.target.ends_with(".conda")).count(), 2);
}

#[test]
fn a_proxy_that_does_not_answer_is_named() {
    let (mut world, _server) = served(|_| Reply::File);
    world.set("HTTP_PROXY", NOBODY.replace("://", "://me:hunter2@"));
    let masked = NOBODY.replace("://", "://***@");
    world.run("app").fails(1, &format!("through the proxy {masked}"));
    let source = if cfg!(windows) { "http_proxy" } else { "HTTP_PROXY" };
    assert!(world.ok("--show-config").contains(&format!("http: {masked}  # {source}")));
}

#[test]
fn offline_a_folder_that_is_gone_is_served_from_the_store() {
    let world = World::new([tool("app", "1")]);
    world.ok("app");
    fs::remove_dir_all(&world.channel.0).unwrap();
    world.run("app=1").fails(1, "does not exist");
    assert_eq!(world.ok("--offline app=1"), "app 1");
}
