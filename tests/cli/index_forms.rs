//! Going from one form of an index to the next, and the cache that keeps them.

use std::fs;
use std::io::Write;
#[cfg(unix)]
use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use serde_json::json;

use crate::channel::{bz2, native_subdir, sha256, tool, zst};
use crate::network::served;
use crate::server::{Reply, Server, only};
use crate::world::{World, wait_until};

const PLAIN: &str = "channel/noarch/repodata.json";
const SHARD_INDEX: &str = "repodata_shards.msgpack.zst";

fn compress(world: &World) {
    world.write(&format!("{PLAIN}.zst"), zst(world.read(PLAIN).as_bytes()));
}

fn requests_for(server: &Server, ending: &str) -> usize {
    server.take().iter().filter(|request| request.method == "GET" && request.target.ends_with(ending)).count()
}

#[test]
fn however_a_better_form_fails_the_next_is_taken_without_waiting() {
    let statuses = [400, 401, 403, 405, 406, 413, 416, 500, 501, 503, 520];
    let replies = statuses
        .map(|status| Box::new(move || Reply::Status(status)) as Box<dyn Fn() -> Reply + Send + Sync>);
    let others: [fn() -> Reply; 4] = [
        || Reply::HangUp,
        || Reply::Cut,
        || Reply::Content("{}"),
        || Reply::Redirect("ftp://127.0.0.1:1".into()),
    ];
    for reply in replies.into_iter().chain(others.map(|reply| Box::new(reply) as _)) {
        let (world, server) = served(only(".zst", reply));
        compress(&world);
        world.channel.shard();
        assert_eq!(world.ok("app"), "app 1");
        assert!(requests_for(&server, "noarch/repodata.json.zst") <= 2);
    }
}

#[test]
fn two_forms_that_a_server_lacks_take_one_round_trip() {
    let asked = AtomicBool::new(false);
    let (world, server) = served(move |request| {
        if request.target.ends_with("noarch/repodata.json.zst") {
            asked.store(true, Ordering::SeqCst);
        } else if request.target.ends_with(&format!("noarch/{SHARD_INDEX}")) {
            wait_until(|| asked.load(Ordering::SeqCst));
            std::thread::sleep(Duration::from_millis(500));
        }
        Reply::File
    });
    assert_eq!(world.ok("app"), "app 1");
    assert_eq!(requests_for(&server, "noarch/repodata.json.zst"), 0);
    world.ok("other");
    assert!(server.take().iter().all(|request| !request.target.ends_with("noarch/repodata.json.zst")));
}

#[test]
fn a_server_that_answers_only_get_still_gives_its_best_form() {
    for reply in [|| Reply::Status(405), || Reply::Status(403), || Reply::HangUp] {
        let (world, server) =
            served(move |request| if request.method == "HEAD" { reply() } else { Reply::File });
        compress(&world);
        world.ok("--dry-run app");
        assert_eq!(server.take_fetched(), ["repodata.json.zst"]);
    }
}

#[test]
fn pips_shard_is_asked_for_together_with_pythons() {
    let shards = AtomicUsize::new(0);
    let (world, _server) = served(move |request| {
        if request.target.ends_with(".msgpack.zst") && !request.target.ends_with(SHARD_INDEX) {
            shards.fetch_add(1, Ordering::SeqCst);
            wait_until(|| shards.load(Ordering::SeqCst) >= 2);
        }
        Reply::File
    });
    ["python", "pip"].iter().for_each(|name| drop(world.channel.add(tool(name, "3.12").noarch())));
    world.channel.shard();
    let outcome = world.run("-v --dry-run python");
    assert!(outcome.success().contains("pip") && !outcome.stderr().contains("retrying"), "{outcome}");
}

#[test]
fn old_versions_dependencies_are_read_only_if_the_newest_will_not_do() {
    let (world, server) = served(|_| Reply::File);
    for (name, version, needs) in
        [("t", "1", "old"), ("t", "2", "new"), ("old", "1", "app"), ("new", "1", "__unix >=0")]
    {
        let needs = if cfg!(windows) { needs.replace("unix", "win") } else { needs.into() };
        world.channel.add(tool(name, version).noarch().depends(&[&needs]));
    }
    world.channel.shard();
    let shards = || server.take().iter().filter(|request| request.target.contains("/shards/")).count();
    assert_eq!((world.ok("t"), shards()), ("t 2".into(), 2));

    world.channel.add(tool("t", "3").noarch().depends(&["new >=2"]));
    world.channel.add(tool("u", "1").noarch().depends(&["old"]));
    world.channel.add(tool("u", "2").noarch().with("track_features", "debug"));
    world.channel.shard();
    assert_eq!([world.ok("--refresh t"), world.ok("u@latest")], ["t 2", "u 1"]);
    world.run("t@3").fails(1, "new >=2");
}

#[test]
fn a_damaged_form_is_named_and_left_for_the_next() {
    let (world, _server) = served(|_| Reply::File);
    let good = zst(world.read(PLAIN).as_bytes());
    for file in [SHARD_INDEX, "repodata.json.zst"] {
        for content in [b"not zstd".to_vec(), Vec::new(), good[..good.len() - 9].to_vec(), zst(b"{\"pack")] {
            let path = world.write(&format!("channel/noarch/{file}"), content);
            let outcome = world.run("--no-cache app");
            assert_eq!(outcome.says(&format!("warning: failed to parse {file}")).success(), "app 1");
            fs::remove_file(path).unwrap();
        }
    }
}

#[test]
fn the_only_form_gets_every_retry_and_its_failure_is_not_an_empty_subdir() {
    for subdir in ["noarch", native_subdir()] {
        let (tries, ending) = (AtomicUsize::new(0), format!("{subdir}/{SHARD_INDEX}"));
        let (world, _server) = served(move |request| {
            let fails = request.target.ends_with(&ending) && tries.fetch_add(1, Ordering::Relaxed) < 9;
            if fails { Reply::Status(503) } else { Reply::File }
        });
        world.channel.add(tool("app", "2"));
        world.channel.shard();
        for subdir in ["noarch", native_subdir()] {
            fs::remove_file(world.channel.0.join(subdir).join("repodata.json")).unwrap();
        }
        world.run("app").fails(1, &format!("{subdir}/{SHARD_INDEX} answered 503"));
        assert_eq!(world.ok("app"), "app 2");
    }
}

#[test]
fn a_bz2_is_only_for_a_channel_that_has_nothing_else() {
    let (world, _server) = served(|_| Reply::File);
    let stale = world.read(PLAIN);
    let (start, end) = stale.as_bytes().split_at(50);
    world.write(&format!("{PLAIN}.bz2"), [bz2(start), bz2(end)].concat());
    world.channel.add(tool("app", "2").noarch());
    assert_eq!([world.ok("--no-repodata-use-zst app"), world.ok("--no-cache app")], ["app 2", "app 2"]);
    let failing = Server::with(&world.channel.0, only("noarch/repodata.json", || Reply::Status(500)));
    world.run(&format!("-O -c {} app", failing.url)).fails(1, "answered 500");
    fs::remove_file(world.path(PLAIN)).unwrap();
    assert_eq!(world.ok("--refresh app"), "app 1");
}

#[test]
fn a_server_that_refuses_head_still_sends_the_compressed_index() {
    let (world, server) =
        served(|request| if request.method == "HEAD" { Reply::Status(405) } else { Reply::File });
    let plain = world.read(PLAIN);
    let (start, end) = plain.as_bytes().split_at(50);
    world.write(&format!("{PLAIN}.zst"), [zst(start), zst(end)].concat());
    world.ok("--dry-run app");
    assert_eq!(server.take_fetched(), ["repodata.json.zst"]);
}

#[test]
fn a_plain_index_may_travel_gzipped() {
    let (world, server) = served(only("repodata.json", || Reply::FileWith("Content-Encoding: gzip")));
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(world.read(PLAIN).as_bytes()).unwrap();
    world.write(PLAIN, encoder.finish().unwrap());
    assert_eq!(world.ok("app"), "app 1");
    assert!(server.take()[0].header("accept-encoding").unwrap().contains("gzip"));
}

#[test]
fn a_413_is_retried() {
    for ending in [".conda", "noarch/repodata.json"] {
        let tries = AtomicUsize::new(0);
        let reply =
            move || if tries.fetch_add(1, Ordering::Relaxed) < 3 { Reply::Status(413) } else { Reply::File };
        assert_eq!(served(only(ending, reply)).0.ok("app"), "app 1");
    }
}

#[test]
fn forms_that_a_server_lacks_are_not_asked_for_again_until_the_one_it_had_is_gone() {
    let (world, server) = served(|_| Reply::File);
    world.ok("--dry-run app");
    server.take();
    world.ok("--dry-run app");
    let noarch = server.take().into_iter().filter(|request| request.target.starts_with("/noarch"));
    assert_eq!(noarch.map(|request| request.status).collect::<Vec<_>>(), [304]);
    compress(&world);
    fs::remove_file(world.path(PLAIN)).unwrap();
    assert_eq!(world.ok("app"), "app 1");
}

#[test]
fn a_missing_channel_is_not_remembered() {
    let (mut world, _server) = served(|_| Reply::File);
    fs::rename(world.path(PLAIN), world.path("away")).unwrap();
    world.set("CONDA_LOCAL_REPODATA_TTL", "600").run("app").fails(1, "does not exist");
    fs::rename(world.path("away"), world.path(PLAIN)).unwrap();
    assert_eq!(world.ok("app"), "app 1");
}

fn cached_files(world: &World) -> Vec<walkdir::DirEntry> {
    let entries = walkdir::WalkDir::new(world.path("cache/repodata-v1")).into_iter().map(Result::unwrap);
    entries.filter(|entry| entry.file_type().is_file()).collect()
}

#[test]
fn damage_in_the_cache_is_repaired_by_a_download() {
    let (world, _server) = served(|_| Reply::File);
    world.channel.shard();
    for line in ["--refresh app", "--refresh --no-repodata-use-shards app"] {
        for keeps_size in [true, false] {
            world.ok(line);
            for file in cached_files(&world).iter().filter(|file| file.path().extension().unwrap() != "note")
            {
                let size = if keeps_size { file.metadata().unwrap().len() } else { 0 };
                fs::write(file.path(), vec![0; size as usize]).unwrap();
            }
            assert_eq!(world.run(&format!("-q {line}")).hit(), "app 1");
        }
    }
}

#[cfg(unix)]
#[test]
fn cached_repodata_has_the_mode_that_the_umask_gives() {
    for (umask, mode) in [("002", 0o664), ("077", 0o600)] {
        let (world, _server) = served(|_| Reply::File);
        world.channel.shard();
        let both = "$CE --dry-run app && $CE --dry-run --no-repodata-use-shards app";
        world.shell(&format!("umask {umask} && {both}")).success();
        let files = cached_files(&world);
        assert!(files.iter().any(|file| file.path().extension().unwrap() == "msgpack"));
        for file in files {
            assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, mode, "{file:?}");
        }
    }
}

#[test]
fn the_first_releases_copy_of_an_index_is_passed_over() {
    let mut world = World::new([tool("app", "1").noarch()]);
    let server = Server::serve(&world.channel.0);
    let url = format!("{}/noarch/repodata.json", server.url);
    let note =
        json!({"url": url, "etag": null, "checked": jiff::Timestamp::now().as_second(), "max_age": 600});
    world.write(&format!("cache/repodata-v1/checked/{}", &sha256(url.as_bytes())[..16]), note.to_string());
    assert_eq!(world.set("CONDA_CHANNELS", &server.url).ok("app"), "app 1");
}
