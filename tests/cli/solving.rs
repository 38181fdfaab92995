//! Channels and the settings that steer a solve. Each change of a setting must also change the key.

use crate::channel::{JUNE_2025_MS, Package, native_subdir, sha256, tool};
use crate::server::{NOBODY, Server};
use crate::world::World;

/// `channel` has app 1, and `new` has app 2.
fn two_channels() -> World {
    let world = World::new([tool("app", "1")]);
    world.other_channel("new", [tool("app", "2")]);
    world
}

fn urls(world: &World, flags: &str) -> String {
    let shown = world.json(&format!("--show-config --json {flags}"));
    let urls = shown["channel_urls"]["value"].as_array().unwrap().iter().map(|url| url.as_str().unwrap());
    urls.collect::<Vec<_>>().join(" ").replace("https://", "")
}

#[test]
fn channel_order_and_priority() {
    let mut world = two_channels();
    world.set("CONDA_CHANNELS", "./channel,./new");
    assert_eq!([world.ok("app"), world.ok("-c ./new app"), world.ok("app@2")], ["app 1", "app 2", "app 2"]);
    assert_eq!(world.ok("--no-channel-priority app"), "app 2");
    world.run("--strict-channel-priority app@2").fails(1, "strict channel priority");
    assert_eq!(world.condarc("channel_priority: false").run("app").hit(), "app 2");
    assert_eq!(world.run("--channel-priority app").hit(), "app 1");
    world.run("-O -c ./channel app@2").fails(1, "only version of app is 1");
}

#[test]
fn names_resolve_as_in_conda() {
    let mut world = World::new([]);
    world.unset("CONDA_CHANNELS");
    assert_eq!(urls(&world, ""), "conda.anaconda.org/conda-forge");
    assert_eq!(
        urls(&world, "-c bioconda/label/dev -c defaults"),
        "conda.anaconda.org/bioconda/label/dev repo.anaconda.com/pkgs/main repo.anaconda.com/pkgs/r"
            .to_owned()
            + if cfg!(windows) { " repo.anaconda.com/pkgs/msys2" } else { "" }
    );
    world.condarc(
        "channels: [plain, team/label/dev, both, defaults]\nchannel_alias: https://alias/conda/\n\
         custom_channels: {team: https://custom/x}\ndefault_channels: [https://own/pkgs/main, base]\n\
         custom_multichannels: {both: [https://one/a, plain]}",
    );
    assert_eq!(
        urls(&world, ""),
        "alias/conda/plain custom/x/team/label/dev one/a own/pkgs/main alias/conda/base"
    );
    assert_eq!(urls(&world, "-O -c pkgs/main -c https://h/c/noarch/"), "own/pkgs/main h/c");
    assert!(!urls(&world, "-c nodefaults").contains("own"));
    world
        .condarc("override_channels_enabled: no")
        .run("-O -c ./channel app")
        .fails(1, "forbids --override-channels");
}

#[test]
fn a_channels_former_url_leads_to_its_present_one() {
    let mut world = World::new([]);
    world.condarc(
        "channel_alias: https://new/conda\nmigrated_channel_aliases: [https://old/conda/]\n\
         custom_channels: {team: https://custom}\nmigrated_custom_channels: {team: https://before/x}",
    );
    for (written, present) in [
        ("http://old/conda/a/label/dev", "new/conda/a/label/dev"),
        ("https://old/conda2/a", "old/conda2/a"),
        ("https://me:pw@before/x/team/label/dev/noarch", "custom/team/label/dev"),
        ("https://before/x/teams", "before/x/teams"),
    ] {
        assert_eq!(urls(&world, &format!("-O -c {written}")), present);
    }
}

#[test]
fn moving_a_name_to_another_url_is_another_environment() {
    let mut world = two_channels();
    assert_eq!(
        world.condarc("channels: [mine]\ncustom_multichannels: {mine: [@ROOT@/channel]}").ok("app"),
        "app 1"
    );
    assert_eq!(
        world.condarc("channels: [mine]\ncustom_multichannels: {mine: [@ROOT@/new]}").ok("app"),
        "app 2"
    );
}

#[test]
fn use_local_comes_first() {
    let world = World::new([tool("app", "2")]);
    world.other_channel("home/conda-bld", [tool("app", "1")]);
    assert_eq!([world.ok("app"), world.ok("--use-local app")], ["app 2", "app 1"]);
}

#[test]
fn a_spec_brings_its_channel_in_whatever_the_priority() {
    let mut world = two_channels();
    world.condarc("channel_alias: file://@ROOT@\nchannel_priority: strict");
    for spec in ["new::app", "./new::app", "app[channel=new]", &format!("new/{}::app", native_subdir())] {
        assert_eq!(world.ok(spec), "app 2", "{spec}");
    }
    world.run("new/noarch::app").fails(1, "not in the channel or subdir");
}

#[test]
fn mirrors_are_tried_in_order() {
    let mut world = two_channels();
    let server = Server::serve(&world.root);
    world.condarc(&format!(
        "channels: [conda-forge]\nmirrored_channels:\n  conda-forge: [{NOBODY}/x, {}/new]",
        server.url
    ));
    assert_eq!(world.ok("app"), "app 2");
    assert_eq!(
        world
            .condarc("channels: [conda-forge]\nmirrored_channels: {conda-forge: [@ROOT@/channel]}")
            .ok("conda-forge::app"),
        "app 1"
    );
}

#[test]
fn the_denylist_and_allowlist_hold_for_every_way_of_naming_a_channel() {
    let mut world = two_channels();
    let file = format!("new/{}/app-2-0.conda", native_subdir());
    #[cfg(unix)]
    std::os::unix::fs::symlink("new", world.path("alias")).unwrap();
    world.write("a.py", "# /// script\n# tool.conda.channels = ['new']\n# ///\n");
    world.ok("--lock --lock-file app.lock -c ./new app");
    let ways = [
        "-c new app",
        "-c ./new/ app",
        if cfg!(windows) { r"-c .\NEW app" } else { "-c ./alias app" },
        "-c ./channel/../new app",
        "-c many app",
        "new::app",
        "--with new::app app",
        &file,
        "a.py",
    ];
    for (list, message) in [
        ("denylist_channels: [new]", "is in denylist"),
        ("whitelist_channels: [channel]", "is not in allowlist"),
    ] {
        world.condarc(&format!(
            "channel_alias: file://@ROOT@\ncustom_multichannels: {{many: [channel, new]}}\n{list}"
        ));
        for way in ways {
            world.run(way).fails(1, message).says(".condarc, line 3");
        }
        assert_eq!(world.ok("app"), "app 1");
    }
}

#[test]
fn a_package_file_or_url_gets_its_dependencies_from_the_channels() {
    let world = World::new([tool("lib", "1"), tool("app", "9")]);
    let build = |says: &str| {
        Package::new("app", "1").depends(&["lib"]).command("app", &format!("lib {says}")).archive()
    };
    world.write("dist/app-1-0.conda", build("first"));
    assert_eq!([world.ok("dist/app-1-0.conda"), world.run("./dist/app-1-0.conda").hit()], ["lib 1 first"; 2]);
    world.write("dist/app-1-0.conda", build("rebuilt"));
    assert_eq!(world.ok("dist/app-1-0.conda"), "lib 1 rebuilt");

    let url = format!("{}/dist/app-1-0.conda", Server::serve(&world.root).url);
    assert_eq!([world.ok(&url), world.run(&url).hit()], ["lib 1 rebuilt"; 2]);
    world.run(&format!("{url}#sha256:{}", sha256(b"other"))).fails(1, "hash mismatch");
    world.run("missing-1-0.conda").fails(1, "cannot read the package");
}

#[test]
fn pins_constrain_without_installing() {
    let mut world = World::new([tool("app", "1"), tool("app", "2"), tool("other", "1")]);
    assert_eq!(world.ok("app"), "app 2");
    world.condarc("pinned_packages: [app <2, other 1.*]");
    assert_eq!([world.ok("app"), world.run("--no-pin app").hit()], ["app 1", "app 2"]);
    assert_eq!(world.column("--list --json", "packages"), ["1", "1"]);
    world.run("app@2").fails(1, "pinned_packages also asks for");
    world.condarc("pinned_packages:\n  - a >>1").run("app").fails(1, ".condarc, line 2");
}

#[test]
fn disallowed_packages_are_solved_around() {
    let mut world = World::new([tool("app", "1"), tool("app", "2").depends(&["bad"]), tool("bad", "1")]);
    assert_eq!([world.ok("app"), world.condarc("disallow: [bad]").ok("app")], ["app 2", "app 1"]);
    world.run("bad").fails(1, "disallowed_packages");
}

#[test]
fn python_brings_pip_where_there_is_one_and_default_packages_are_not_added() {
    let mut world = World::new([tool("python", "3.12"), tool("extra", "1")]);
    let count = |world: &World| world.json("--dry-run --json python")["packages"].as_array().unwrap().len();
    assert_eq!(count(world.condarc("create_default_packages: [extra]")), 1);
    world.channel.add(Package::new("pip", "25").noarch_python(&[]));
    assert_eq!(count(&world), 2);
    assert_eq!(count(world.set("CONDA_ADD_PIP_AS_PYTHON_DEPENDENCY", "no")), 1);
}

#[test]
fn virtual_packages_can_be_overridden() {
    let mut world = World::new([
        tool("app", "1"),
        tool("app", "2").depends(&["__cuda >=99"]),
        tool("app", "3").depends(&["__site"]),
    ]);
    assert_eq!(world.ok("app"), "app 1");
    assert_eq!(world.set("CONDA_OVERRIDE_CUDA", "99.1").ok("app"), "app 2");
    assert_eq!(world.run("app").hit(), "app 2");
    assert_eq!(world.set("CONDA_OVERRIDE_SITE", "1").ok("app"), "app 3");
}

#[cfg(target_os = "linux")]
#[test]
fn an_override_for_another_system_is_ignored() {
    let needing = |version, need| tool("app", version).depends(&[need]).noarch();
    let mut world =
        World::new([needing("1", "__linux >=2"), needing("2", "__osx >=14"), needing("3", "__win")]);
    let plain = world.prepare("app");
    for (name, value) in [("OSX", "14.1"), ("WIN", "10"), ("LINUX", ""), ("LINUX", "new"), ("ARCHSPEC", "")] {
        world.set(&format!("CONDA_OVERRIDE_{name}"), value);
        assert_eq!((world.ok("--refresh app"), world.prepare("app")), ("app 1".into(), plain.clone()));
    }
    world.set("CONDA_OVERRIDE_LINUX", "1.2.3-generic").run("app").fails(1, "__linux >=2");
    assert_eq!(world.set("CONDA_SUBDIR", "osx-arm64").ok("app"), "app 2");
}

#[test]
fn another_subdir_and_a_channel_with_only_noarch() {
    let mut world = World::new([tool("app", "1").noarch(), tool("app", "2").with("subdir", "linux-s390x")]);
    assert_eq!([world.ok("app"), world.set("CONDA_SUBDIR", "linux-s390x").ok("app")], ["app 1", "app 2"]);
    world
        .set("CONDA_SUBDIR", "amiga")
        .run("app")
        .fails(1, "CONDA_SUBDIR: bad subdir `amiga`: expected a platform such as");
}

#[test]
fn exclude_newer_takes_a_date_or_an_age() {
    let yesterday = jiff::Timestamp::now().as_millisecond() - 86_400_000;
    let mut world = World::new([
        tool("app", "1").with("timestamp", serde_json::Value::Null),
        tool("app", "2").with("timestamp", JUNE_2025_MS),
        tool("app", "3").with("timestamp", yesterday),
    ]);
    let versions = ["", "--exclude-newer 7d", "--exclude-newer 2025-06-15", "--exclude-newer 2025-06-14"]
        .map(|flag| world.ok(&format!("{flag} app")));
    assert_eq!(versions, ["app 3", "app 2", "app 2", "app 1"]);
    assert_eq!(world.condarc("exclude_newer: 7d").run("app").hit(), "app 2");
}

#[test]
fn latest_replaces_the_plain_environment_only_when_the_solution_changes() {
    let mut world = World::new([tool("app", "1")]);
    let server =
        Server::with(&world.channel.0, |_| crate::server::Reply::FileWith("Cache-Control: max-age=9999"));
    world.set("CONDA_CHANNELS", &server.url).ok("app");
    assert_eq!(world.run("app@latest").hit(), "app 1");
    world.channel.add(tool("app", "2.0"));
    assert_eq!(
        [world.ok("app"), world.ok("app@latest"), world.run("app").hit()],
        ["app 1", "app 2.0", "app 2.0"]
    );
    assert_eq!(world.column("--logs --json", "action"), ["built", "replaced"]);
}

#[test]
fn a_conflict_hints_at_the_setting_behind_it() {
    let mut world = two_channels();
    for (name, needs) in [("gpu", "__cuda >=12"), ("orphan", "absent"), ("modern", "app >=2")] {
        world.channel.add(tool(name, "1").depends(&[needs]));
    }
    world.set("CONDA_OVERRIDE_CUDA", "").set("CONDA_CHANNELS", "./channel,./new");
    for (line, hint) in [
        ("gpu", "hint: packages named __"),
        ("orphan", "hint: many dependencies are on conda-forge"),
        ("--exclude-newer 2000-01-01 app", "hint: a later --exclude-newer"),
        ("--strict-channel-priority modern", "hint: --channel-priority"),
    ] {
        assert_eq!(world.run(line).fails(1, hint).stderr().matches("hint:").count(), 1);
    }
    world.set("CONDA_DISALLOWED_PACKAGES", "app").run("modern").fails(1, "where disallowed_packages is set");
}
