//! The settings and flags that choose an index, and what is taken from it.

use std::fs;

use insta::assert_snapshot;

use crate::channel::{Format, tool, zst};
use crate::network::served;
use crate::server::{Reply, Server, only};
use crate::world::World;

#[test]
fn another_index_file_is_tried_first_and_is_in_the_key() {
    let (mut world, server) = served(|_| Reply::File);
    world.write("channel/noarch/old.json", world.read("channel/noarch/repodata.json"));
    world.channel.add(tool("app", "2").noarch());
    world.channel.add(tool("new", "1").noarch());
    world.channel.shard();
    world.other_channel("without", [tool("mine", "1").depends(&["app"])]);
    for channel in [server.url.as_str(), "./channel"] {
        world.set("CONDA_CHANNELS", channel);
        let run = |line| world.ok(&format!("--repodata-fn none.json --repodata-fn old.json {line}"));
        assert_eq!(run("app"), "app 2", "a file that is missing stands for repodata.json, as in conda");
        let run = |line| world.ok(&format!("--repodata-fn old.json {line}"));
        let through_other_channel = run("-c ./without --from mine app");
        assert_eq!(
            [run("app"), run("app>1"), run("new"), through_other_channel],
            ["app 1", "app 2", "new 1", "app 1"]
        );
        assert_eq!(world.ok("app"), "app 2");
    }
    let (usual, old) = (world.prepare("app"), world.prepare("--repodata-fn old.json app"));
    assert_eq!(world.condarc("repodata_fns: [old.json, repodata.json]").prepare("app"), old);
    assert_eq!(world.prepare("--repodata-fn repodata.json app"), usual);
    world.write("channel/noarch/current_repodata.json", world.read("channel/noarch/old.json"));
    assert_eq!(world.condarc("repodata_fns: [current_repodata.json, repodata.json]").prepare("app"), usual);
    assert_eq!(world.ok("--repodata-fn current_repodata.json --repodata-fn repodata.json app"), "app 1");
    world.run("--repodata-fn ../old.json app").fails(2, "bad repodata_fns `../old.json`");
    world.condarc("repodata_fns: [a/b]").run("app").fails(1, ".condarc, line 1: bad repodata_fns");
}

#[test]
fn another_index_file_may_be_compressed_and_its_failure_counts() {
    let (world, _server) = served(only("failing.json", || Reply::Status(500)));
    world.write("channel/noarch/old.json.zst", zst(world.read("channel/noarch/repodata.json").as_bytes()));
    world.channel.add(tool("app", "2").noarch());
    assert_eq!(world.ok("--repodata-fn old.json app"), "app 1");
    world.run("--repodata-fn failing.json app").fails(1, "failing.json answered 500");
}

#[test]
fn flags_choose_the_form_and_stay_out_of_the_key_and_the_help() {
    let (mut world, server) = served(|_| Reply::File);
    world.write(
        "channel/noarch/repodata.json.zst",
        zst(world.read("channel/noarch/repodata.json").as_bytes()),
    );
    world.channel.shard();
    let prefix = world.condarc("repodata_use_shards: false").prepare("app");
    for (flags, expected) in [
        ("--no-repodata-use-zst", "repodata.json"),
        ("--no-repodata-use-zst --repodata-use-zst", "repodata.json.zst"),
        ("--repodata-use-shards", "repodata_shards.msgpack.zst"),
        ("--repodata-use-shards --no-repodata-use-shards", "repodata.json.zst"),
        ("--no-lock --experimental lock --experimental=jlap", "repodata.json.zst"),
    ] {
        server.take();
        world.ok(&format!("{flags} --no-cache --dry-run app"));
        assert_eq!(server.take_fetched().pop().unwrap(), expected);
        assert_eq!(world.prepare(&format!("{flags} app")), prefix);
    }
    world.run("--experimental app").fails(2, "invalid value");
    let help = world.ok("--help");
    assert!(["repodata-", "--no-lock", "--experimental"].iter().all(|flag| !help.contains(flag)));
}

#[test]
fn use_only_tar_bz2_leaves_out_conda_files() {
    let old = tool("app", "1").noarch().command("app", "echo bz2").format(Format::TarBz2);
    let mut world = World::new([old, tool("app", "1").noarch(), tool("app", "2").noarch(), tool("new", "1")]);
    world.channel.shard();
    let server = Server::serve(&world.channel.0);
    for channel in ["./channel", &server.url] {
        world.set("CONDA_CHANNELS", channel).condarc("");
        assert_eq!([world.ok("app"), world.ok("app=1")], ["app 2", "app 1"]);
        world.condarc("use_only_tar_bz2: true");
        assert_eq!([world.ok("app"), world.ok("--offline app>0")], ["bz2", "bz2"]);
        world.run("new").fails(1, "use_only_tar_bz2 leaves out all .conda files");
        assert_eq!(world.condarc("use_only_tar_bz2: false").run("app").hit(), "app 2");
    }
}

#[test]
fn allow_non_channel_urls_lets_a_channel_lack_noarch() {
    let mut world = World::new([tool("app", "1")]);
    let half = world.other_channel("half", [tool("app", "2")]);
    fs::remove_dir_all(half.0.join("noarch")).unwrap();
    let (server, refusing) = (Server::serve(&half.0), Server::with(&half.0, |_| Reply::Status(403)));
    world.run("-c ./half app").fails(1, "does not exist");
    let prefix = world.prepare("app");
    world.condarc("allow_non_channel_urls: true");
    assert_eq!([world.ok("-c ./half app"), world.ok(&format!("-c {} app", server.url))], ["app 2", "app 2"]);
    assert_snapshot!(world.run("-q -c ./nowhere app"), @r"
    exit: 0
    --- stdout
    app 1
    --- stderr
    conda-exec: warning: there is no file://[ROOT]/nowhere/noarch/repodata.json; allow_non_channel_urls lets that pass
    ");
    world.run(&format!("-c {} app", refusing.url)).fails(1, "403 Forbidden");
    assert_eq!(world.prepare("app"), prefix);

    let mirrors = "mirrored_channels: {main: [./nowhere, ./channel]}";
    world.condarc(&format!("allow_non_channel_urls: true\nchannels: [main]\n{mirrors}"));
    assert_eq!(world.run("-q app").hit(), "app 1");
}
