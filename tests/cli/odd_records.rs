//! Indexes that conda reads and rattler does not, in every form that they come in.

use std::fs;

use insta::assert_snapshot;
use serde_json::{Value, json};

use crate::channel::{sha256, tool, zst};
use crate::server::Server;
use crate::world::World;

const CONDA: &str = "packages.conda";

/// Checks `app` 1 and 2, which need `lib`, after `change`: in a folder, plain, compressed and sharded.
fn in_every_form(change: impl Fn(&mut Value), check: impl Fn(&World)) {
    let app = |version| tool("app", version).noarch().depends(&["lib"]);
    let mut world = World::new([app("1"), app("2"), tool("lib", "1").noarch()]);
    world.channel.edit("noarch", change);
    check(&world);
    let server = Server::serve(&world.channel.0);
    check(world.set("CONDA_CHANNELS", &server.url).set("CONDA_EXEC_HOME", "plain"));
    world.channel.shard();
    world.write(
        "channel/noarch/repodata.json.zst",
        zst(world.read("channel/noarch/repodata.json").as_bytes()),
    );
    fs::remove_file(world.path("channel/noarch/repodata.json")).unwrap();
    check(world.set("CONDA_REPODATA_USE_SHARDS", "false").set("CONDA_EXEC_HOME", "zst"));
    fs::remove_file(world.path("channel/noarch/repodata.json.zst")).unwrap();
    check(world.unset("CONDA_REPODATA_USE_SHARDS").set("CONDA_EXEC_HOME", "shards"));
}

fn runs(expected: &'static str) -> impl Fn(&World) {
    move |world| assert_eq!(world.run("-q app").hit(), expected)
}

#[test]
fn what_conda_reads_is_read() {
    for (field, value) in [
        ("timestamp", json!(1719972900.0)),
        ("constrains", json!(null)),
        ("track_features", json!(null)),
        ("track_features", json!("")),
        ("features", json!([])),
        ("version", json!(2)),
        ("build", json!(0)),
        ("build_number", json!("0")),
        ("noarch", json!("Generic")),
        ("md5", json!("")),
        ("license", json!(["MIT", "BSD"])),
        ("size", json!(-1)),
        ("subdir", json!(null)),
    ] {
        in_every_form(|index| index[CONDA]["app-2-0.conda"][field] = value.clone(), runs("app 2"));
    }
}

#[test]
fn an_odd_entry_spoils_nothing_else() {
    let changes: [fn(&mut Value); 7] = [
        |index| index[CONDA]["app-1-0.conda"]["depends"] = Value::Null,
        |index| index[CONDA]["app-1-0.conda"]["depends"] = 7.into(),
        |index| index[CONDA]["lib-1-0.conda"]["timestamp"] = 1.5.into(),
        |index| index["packages"]["other-0.6+218_omp_0.tar.bz2"] = json!({"name": "other"}),
        |index| index["packages"]["app-0.6+218_omp_0.tar.bz2"] = json!({"name": "app", "version": "0.6"}),
        |index| (index["packages"], index["removed"]) = (Value::Null, json!(["README", 1])),
        |index| index["info"] = json!({"subdir": 1, "channel_relations": "none"}),
    ];
    changes.into_iter().for_each(|change| in_every_form(change, runs("app 2")));
}

#[test]
fn a_file_with_an_odd_name_is_installed_as_its_record_says() {
    let world = World::new([tool("app", "1").noarch()]);
    fs::rename(world.path("channel/noarch/app-1-0.conda"), world.path("channel/noarch/app-1+0.conda"))
        .unwrap();
    world
        .channel
        .edit("noarch", |index| index[CONDA] = json!({"app-1+0.conda": index[CONDA]["app-1-0.conda"]}));
    assert_eq!([world.ok("app"), world.ok("--offline app=1")], ["app 1", "app 1"]);
    world.ok("--verify");
}

#[test]
fn a_newer_record_that_is_passed_over_is_named() {
    for (field, value) in [
        ("depends", json!("lib")),
        ("depends", json!(["lib >=>1 ["])),
        ("sha256", json!("abc")),
        ("version", json!("2 beta!")),
        ("noarch", json!("lua")),
        ("timestamp", json!("yesterday")),
    ] {
        in_every_form(
            |index| index[CONDA]["app-2-0.conda"][field] = value.clone(),
            |world| {
                assert_eq!(world.run("-q app").says("/noarch/app-2-0.conda, because its").success(), "app 1");
                assert_eq!(world.run("-q app=1").hit(), "app 1");
            },
        );
    }
}

#[test]
fn so_is_a_newer_dependency() {
    for depends in [json!(7), json!(["x >=>1 ["])] {
        let world = World::new([
            tool("app", "1").depends(&["lib"]),
            tool("lib", "1").noarch(),
            tool("lib", "2").noarch(),
        ]);
        world.channel.edit("noarch", |index| index[CONDA]["lib-2-0.conda"]["depends"] = depends);
        assert_eq!(world.run("--from app lib").says("/noarch/lib-2-0.conda, because its").success(), "lib 1");
    }
}

#[test]
fn what_was_passed_over_explains_a_failure_or_a_later_channel() {
    let world = World::new([tool("app", "1").noarch().depends(&["lib"]), tool("lib", "1").noarch()]);
    world.channel.edit("noarch", |index| index[CONDA]["lib-1-0.conda"]["sha256"] = "abc".into());
    for tool in ["app", "lib"] {
        world.run(tool).fails(1, "noarch/lib-1-0.conda, because its `sha256` cannot be read");
    }
    world.other_channel("public", [tool("lib", "2")]);
    assert_snapshot!(world.run("-q -c ./channel -c ./public app"), @r"
    exit: 0
    --- stdout
    app 1
    --- stderr
    conda-exec: warning: passed over file://[ROOT]/channel/noarch/lib-1-0.conda, because its `sha256` cannot be read; using lib-2-0.conda
    ");
}

#[test]
fn a_repaired_record_keeps_its_date_its_hash_and_its_place() {
    let world = World::new([tool("app", "1").noarch(), tool("app", "2").noarch(), tool("app", "3").noarch()]);
    fs::rename(world.path("channel/noarch"), world.path("files")).unwrap();
    let mut index: Value = serde_json::from_str(&world.read("files/repodata.json")).unwrap();
    index[CONDA]["app-2-0.conda"]["timestamp"] = 1_800_000_000.5.into();
    (index["info"]["base_url"], index["removed"]) = ("../../files".into(), json!(["app-3-0.conda"]));
    world.write("channel/noarch/repodata.json", index.to_string());
    assert_eq!(world.ok("--exclude-newer 2026-01-01 app"), "app 1");
    world.write("files/app-2-0.conda", tool("app", "2").archive());
    world.run("app").fails(1, "files/app-2-0.conda: expected");
}

#[test]
fn json_as_other_programs_write_it_is_read() {
    let world = World::new([tool("app", "1").noarch().with("license", "@")]);
    let clean = world.read("channel/noarch/repodata.json");
    let spoiled = r#""packages.conda":{"app-1-0.conda":{"name":"app","version":"1","build":"0","build_number":0,"depends":["x"]},"#;
    let variants: [Vec<u8>; 8] = [
        format!("\u{feff}{clean}\r\n").into(),
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        clean.bytes().map(|byte| if byte == b'@' { 0xe9 } else { byte }).collect(),
        clean.replace("\"@\"", "NaN").into(),
        clean.replace('@', "\\ud800").into(),
        clean.replace("app-1-0", "app\\u002d1-0").into(),
        clean.replace("\"license\"", "\"license\":\"twice\",\"license\"").into(),
        clean.replace("\"packages.conda\":{", spoiled).into(),
    ];
    for variant in variants {
        assert_ne!(variant, clean.as_bytes());
        world.write("channel/noarch/repodata.json", variant);
        assert_eq!(world.run("-q --refresh app").hit(), "app 1");
    }
    world.write("empty/noarch/repodata.json", "");
    assert_eq!(world.ok("-c ./empty app"), "app 1");
}

#[test]
fn a_shard_index_may_be_odd_too_and_have_binary_hashes() {
    use rmpv::Value::{Binary, Map, Nil};
    let mut world = World::new([]);
    let package = tool("app", "1").noarch();
    world.write(&format!("served/noarch/{}", package.file_name()), package.archive());
    let map = |entries: Vec<(&str, rmpv::Value)>| {
        Map(entries.into_iter().map(|(key, value)| (key.into(), value)).collect())
    };
    let hash = |bytes: &[u8]| Binary(hex::decode(sha256(bytes)).unwrap());
    let packed = |value| {
        let mut bytes = Vec::new();
        rmpv::encode::write_value(&mut bytes, &value).unwrap();
        zst(&bytes)
    };
    let fields = [("name", "app"), ("version", "1"), ("build", "0")].map(|(key, text)| (key, text.into()));
    let record = map([&fields[..], &[("sha256", hash(&package.archive())), ("depends", Nil)]].concat());
    let shard = packed(map(vec![(CONDA, map(vec![("app-1-0.conda", record)]))]));
    world.write(&format!("served/noarch/{}.msgpack.zst", sha256(&shard)), &shard);
    let shards = map(vec![("app", hash(&shard)), ("other", Nil)]);
    let index = map(vec![("info", map(vec![("created_at", 5.into())])), ("shards", shards)]);
    world.write("served/noarch/repodata_shards.msgpack.zst", packed(index));

    let server = Server::serve(&world.path("served"));
    assert_eq!(world.set("CONDA_CHANNELS", &server.url).ok("app"), "app 1");
    world.write("served/noarch/app-1-0.conda", package.command("app", "echo changed").archive());
    world.run("--no-cache app").fails(1, "SHA-256 hash mismatch");
    world.run("other").fails(1, "lists no valid shard for other");
}

#[test]
fn extras_and_the_third_revision_are_followed_in_clean_and_odd_indexes() {
    for timestamp in [json!(1), json!(1.5)] {
        let app = tool("app", "1").noarch().with("extra_depends", json!({"more": ["lib[extras=[deep]]"]}));
        let lib =
            tool("lib", "1").noarch().with("extra_depends", json!({"deep": ["leaf"], "unused": ["gone"]}));
        let world = World::new([app, lib, tool("leaf", "1").noarch()]);
        world.channel.edit("noarch", |index| {
            let mut leaf = index[CONDA].as_object_mut().unwrap().remove("leaf-1-0.conda").unwrap();
            leaf["timestamp"] = timestamp;
            index["v3"] = json!({"conda": {"leaf-1-0": leaf}});
        });
        assert_eq!(world.ok("--from app[extras=[more]] leaf"), "leaf 1");
    }
}
