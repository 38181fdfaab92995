//! Finding, reading and merging conda's configuration.

use insta::assert_snapshot;
use serde_json::{Value, json};

use crate::channel::tool;
use crate::world::{World, slashed};

fn value(world: &World, key: &str) -> Value {
    world.json("--show-config --json")[key]["value"].clone()
}

#[test]
fn the_search_path_is_condas() {
    let mut world = World::new([]);
    let lowest_first = [
        "etc/.condarc",
        "etc/condarc",
        "etc/condarc.d/a.yaml",
        "etc/condarc.d/b.yml",
        "root/.condarc",
        "xdg/conda/condarc",
        "home/.config/conda/.condarc",
        "home/.conda/condarc.d/a.yml",
        "home/.condarc",
        "active/condarc",
        "named.yml",
    ];
    for (index, file) in lowest_first.iter().enumerate() {
        world.write(file, format!("channels: [c{index}]\nremote_max_retries: {index}"));
    }
    world.write("etc/condarc.d/notes.txt", "channels: [never]");
    for (name, path) in [
        ("CONDA_EXE", "root/bin/conda"),
        ("XDG_CONFIG_HOME", "xdg"),
        ("CONDA_PREFIX", "active"),
        ("CONDARC", "named.yml"),
    ] {
        world.set(name, world.path(path));
    }
    let shown = world.set("CONDA_CHANNELS", "variable, c3").json("--show-config --json -c flag");
    assert_eq!(
        shown["channels"]["value"],
        json!(["flag", "variable", "c3", "c10", "c9", "c8", "c7", "c6", "c5", "c4", "c2", "c1", "c0"])
    );
    assert_eq!(shown["remote_max_retries"], json!({"value": 10, "sources": [world.path("named.yml")]}));
}

#[test]
fn maps_merge_by_key_and_marks_are_heeded() {
    let mut world = World::new([]);
    world.write("etc/condarc", "offline: yes #!final\nchannels:\n - first #!top\n - last #!bottom\n - low\ncustom_channels:\n  a: https://low #!final\n  b: https://low\n  c: https://low");
    world
        .condarc("offline: no\nchannels: [last, high]\ncustom_channels: {a: https://high, b: https://high}")
        .set("CONDA_OFFLINE", "0");
    assert_eq!(value(&world, "offline"), true);
    assert_eq!(value(&world, "channels"), json!(["first", "high", "low", "last"]));
    assert_eq!(
        value(&world, "custom_channels"),
        json!({"a": "https://low", "b": "https://high", "c": "https://low"})
    );
}

#[test]
fn final_channels_shut_out_the_flag_with_a_warning() {
    let mut world = World::new([tool("app", "1")]);
    world.other_channel("new", [tool("app", "2")]);
    world.condarc("channels: #!final\n  - @ROOT@/channel");
    assert_eq!(world.run("-c ./new app").says("-c is ignored").success(), "app 1");
}

#[test]
fn aliases_variables_anchors_nulls_and_unknown_keys() {
    let mut world = World::new([]);
    world.condarc("x: &mine [\"https://${SITE}/$NAME\"]\nchannels: *mine\nverify_ssl: /ca.pem\npinned_packages:\noffline: ~\nplugins:\n  other: [1]\n  conda_exec_clean_age: 3");
    world.set("SITE", "h").set("NAME", "c");
    let shown = ["channels", "ssl_verify", "pinned_packages", "offline", "plugins.conda_exec_clean_age"]
        .map(|key| value(&world, key));
    assert_eq!(shown, [json!(["https://h/c"]), json!("/ca.pem"), json!([]), json!(false), json!(3)]);
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let mut world = World::new([]);
    world.unset("CONDA_CHANNELS");
    let text = "# café\r\nchannels:\r\n  - low #!bottom\r\n  - high\r\noffline: True\r\n";
    let utf16: Vec<u8> = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in
        [text.into(), format!("\u{FEFF}{text}").into_bytes(), utf16, text.chars().map(|c| c as u8).collect()]
    {
        world.write("home/.condarc", saved);
        assert_eq!(
            (value(&world, "channels"), value(&world, "offline")),
            (json!(["high", "low"]), json!(true))
        );
    }
    for empty in ["", "\u{FEFF}", "# nothing\n", "---\n", "{}"] {
        assert_eq!(value(world.condarc(empty), "channels"), json!([]));
    }
}

#[test]
fn a_broken_file_is_an_error_with_its_line_even_on_a_hit() {
    let mut world = World::new([tool("app", "1")]);
    world.ok("app");
    assert_snapshot!(world.condarc("offline: no\npinned_packages: [a\nssl_verify: true\n").run("app"), @r"
    exit: 1
    --- stderr
    conda-exec: [ROOT]/home/.condarc, line 3: illegal placement of ':' indicator
      hint: correct or remove that file
    ");
    for (text, message) in [
        ("a: 1\ndefault_channels: main", "line 2: default_channels needs a list"),
        ("offline: perhaps", "line 1: offline needs true or false"),
        ("\nchannel_priority: high", "line 2: bad channel_priority `high`"),
        ("remote_max_retries: -1", "line 1: remote_max_retries needs a number"),
        ("ssl_verify: 1\nverify_ssl: 0", "line 2: ssl_verify is set twice"),
        ("- conda-forge", "line 1: expected `key: value`"),
        (&"#".repeat(2_000_000), "larger than the limit of 1 MB"),
    ] {
        world.condarc(text).run("app").fails(1, message);
    }
}

#[test]
fn show_config_names_sources_and_masks_secrets() {
    let mut world = World::new([]);
    world.condarc(
        "channels:\n  - https://me:hunter2@h/t/hunter2/c\nproxy_servers:\n  https: me:hunter2@proxy:80",
    );
    let shown = slashed(world.ok("--show-config --offline").replace(world.root.to_str().unwrap(), ""));
    for line in [
        "  - https://***@h/t/***/c  # /home/.condarc, line 2",
        "  https: ***@proxy:80",
        "offline: true  # command line",
        "use_local: false  # default",
    ] {
        assert!(shown.contains(line), "{line} in {shown}");
    }
    assert!(!(shown + &world.ok("--show-config --json")).contains("hunter2"));
}

#[test]
fn every_key_is_documented() {
    let shown = World::new([]).json("--show-config --json");
    let page = include_str!("../../docs/configuration.md");
    let missing: Vec<_> =
        shown.as_object().unwrap().keys().filter(|key| !page.contains(&format!("`{key}`"))).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn show_config_gives_the_defaults_in_force() {
    let mut world = World::new([]);
    let names = ["main", "r"].into_iter().chain(cfg!(windows).then_some("msys2"));
    let stock: Vec<_> = names.map(|name| format!("https://repo.anaconda.com/pkgs/{name}")).collect();
    assert_eq!(value(&world, "default_channels"), json!(stock));
    assert_eq!(value(&world, "subdir"), crate::channel::native_subdir());
    assert_eq!(value(world.condarc("cooldown: 7d"), "exclude_newer"), "7d");
}

#[test]
fn settings_that_we_do_not_apply_are_named_by_a_build_and_not_by_a_hit() {
    let mut world = World::new([tool("app", "1")]);
    world.condarc(
        "solver: libmamba\nforce_32bit: false\npath_conflict: clobber\nsubdirs: []\n\
         cooldown_exclude: {app: 1d}\nchannel_settings: [{channel: a, password: hunter2}]",
    );
    assert_snapshot!(world.set("CONDA_TRACK_FEATURES", "mkl").run("-q app"), @r"
    exit: 0
    --- stdout
    app 1
    --- stderr
    conda-exec: warning: [ROOT]/home/.condarc, line 6: channel_settings is unread, so conda may install something else
    conda-exec: warning: [ROOT]/home/.condarc, line 5: exclude_newer_package is unread, so conda may install something else
    conda-exec: warning: CONDA_TRACK_FEATURES: track_features is unread, so conda may install something else
    ");
    world.run("app").hit();
    assert_eq!(
        value(&world, "unread"),
        json!(["channel_settings", "exclude_newer_package", "track_features"])
    );
    let shown = world.ok("--show-config");
    assert!(shown.contains("unread:\n  - channel_settings  # ") && !shown.contains("hunter2"), "{shown}");
}

#[test]
fn an_unset_variable_in_a_url_is_named_and_not_sent() {
    let mut world = World::new([tool("app", "1")]);
    let server = crate::server::Server::serve(&world.channel.0);
    let host = server.url.trim_start_matches("http://");
    for url in
        ["@/t/${TEAM_KEY}", "@/t/$TEAM_KEY", "me:${TEAM_KEY}@@", "me:$TEAM_KEY@@", "@?key=a${TEAM_KEY}"]
    {
        let url = url.replace("@@", "\0@").replace('@', host).replace('\0', "@");
        world.condarc(&format!("channels: ['http://{url}']"));
        let built = world.run("--refresh app");
        assert_eq!(
            (built.success().as_str(), built.stderr().matches("TEAM_KEY is not set").count()),
            ("app 1", 1)
        );
        assert!(
            server
                .take()
                .iter()
                .all(|sent| !sent.target.contains("TEAM") && sent.header("authorization").is_none())
        );
        world.run("--show-config").says("line 1: the variable TEAM_KEY is not set");
        world.run("app").hit();
    }
    let literal =
        world.condarc(&format!("channels: ['http://me:$ecret$HUNTER2@{host}']")).run("--refresh app");
    assert!(!literal.stderr().contains("warning") && server.take()[0].header("authorization").is_some());
}
