//! Nothing in a lock moves unless that is asked for, and what we advise cures the fault.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use insta::assert_snapshot;

use super::{FILE, LOCK, world};
use crate::channel::{Package, native_subdir, tool};
use crate::scripts::{self, script};
use crate::server::{NOBODY, Reply, Server, only};
use crate::world::World;

/// `t` 1 is locked with `lib` 1 and `base` 1, and the channel has since gained 2 of each.
fn locked(prepare: impl FnOnce(&mut World)) -> World {
    let release =
        |version| [tool("t", version).depends(&["lib", "base"]), tool("lib", version), tool("base", version)];
    let mut world = World::new(release("1"));
    prepare(&mut world);
    world.ok("--add t");
    release("2").into_iter().chain([tool("u", "1")]).for_each(|package| drop(world.channel.add(package)));
    world
}

fn archive(file: &str) -> String {
    format!("channel/{}/{file}", native_subdir())
}

fn withdraw(world: &World, file: &str) {
    world
        .channel
        .edit(native_subdir(), |index| _ = index["packages.conda"].as_object_mut().unwrap().remove(file));
}

#[test]
fn a_changed_entry_moves_only_the_packages_that_have_to() {
    let world = locked(|_| ());
    world.channel.add(tool("lib", "1").with("build", "1").with("build_number", 1));
    world.channel.add(tool("u", "2").depends(&["lib >=2"]));
    world.channel.add(tool("v", "1").depends(&["base >=2"]));
    assert_snapshot!(world.run("--add t --with u --with v"), @r"
    exit: 0
    --- stderr
    conda-exec: t stays at 1 ([SUBDIR])
        base 1 -> 2
        u 1 added
        v 1 added
    conda-exec: wrote [ROOT]/conda-exec.lock for [SUBDIR]
    ");
    world.channel.add(tool("t", "3").depends(&["lib >=2"]));
    world.run("--add t@2").says("t 1 -> 2");
    assert!(world.read(LOCK).contains("lib-1-0"));
    world.ok("--add t>=1");
    assert_eq!(world.ok("--locked t"), "t 2");
}

#[test]
fn a_failure_to_ask_is_never_an_answer() {
    let replies: [fn() -> Reply; 7] = [
        || Reply::Status(503),
        || Reply::Status(429),
        || Reply::Status(401),
        || Reply::Status(403),
        || Reply::Cut,
        || Reply::HangUp,
        || Reply::Content("<html>"),
    ];
    for reply in replies {
        let failures = Arc::new(AtomicUsize::new(0));
        let world = locked(|world| {
            let failures = failures.clone();
            let server = Server::with(&world.channel.0, move |request| {
                let fails =
                    || failures.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| left.checked_sub(1));
                let is_index = request.target.ends_with(&format!("{}/repodata.json", native_subdir()));
                if is_index && fails().is_ok() { reply() } else { Reply::File }
            });
            world.set("CONDA_CHANNELS", &server.url);
        });
        // What would be taken if the platform's index counted as missing.
        world.channel.add(tool("t", "0.1").noarch());
        world.channel.add(tool("u", "1").noarch());
        let before = [FILE, LOCK].map(|name| (name, world.read(name)));
        for count in [100, 5, 4, 1] {
            before.iter().for_each(|(name, text)| drop(world.write(name, text)));
            failures.store(count, Ordering::SeqCst);
            let outcome = world.run("--add t --with u");
            let lock = world.read(LOCK);
            assert!(lock.contains("/t-1-0") && !lock.contains("-2-0"), "{outcome}");
            assert!(count < 100 || (!outcome.output.status.success() && lock == before[1].1), "{outcome}");
        }
    }
}

#[test]
fn what_a_stand_in_for_the_channel_lacks_is_not_withdrawn() {
    let mut url = String::new();
    let mut world = locked(|world| {
        url = Server::serve(&world.channel.0).url;
        world.set("CONDA_CHANNELS", &url);
    });
    world.ok("--no-project --with u t");
    world.run("--offline --add t --with u").fails(1, "can stay in the lock: it is not available offline");

    let partial = world.other_channel("partial", [tool("t", "2"), tool("u", "1")]);
    world.condarc(&format!("mirrored_channels: {{'{url}': ['{NOBODY}/x', '{}']}}", partial.url()));
    world.run("--add t --with u").fails(1, "may be behind").says("--lock --refresh");
    world.run("--lock --refresh").says("t 1 -> 2").success();
}

#[test]
fn only_a_file_that_is_gone_is_replaced() {
    for is_remote in [false, true] {
        let world = locked(|world| {
            if is_remote {
                world.set("CONDA_CHANNELS", Server::serve(&world.channel.0).url);
            }
        });
        withdraw(&world, "lib-1-0.conda");
        world.run("--lock").says("is up to date");
        world.remove(&archive("lib-1-0.conda"));
        world.run("--lock").says("lib-1-0.conda, which is gone").says("t stays at 1").says("lib 1 -> 2");
        assert!(world.read(LOCK).contains("base-1-0"));
        // The index still lists this one.
        world.remove(&archive("t-1-0.conda"));
        world.run("--lock").says("t 1 -> 2");
        assert!(world.read(LOCK).contains("base-1-0"));
    }
}

#[test]
fn a_channel_that_cannot_be_asked_for_its_files_moves_nothing() {
    for status in [401, 403, 429, 503] {
        let world = locked(|world| {
            let server = Server::with(&world.channel.0, only(".conda", move || Reply::Status(status)));
            world.set("CONDA_CHANNELS", &server.url);
        });
        let outcome = world.run("--lock");
        outcome.says("is up to date").success();
        assert_eq!(outcome.stderr().matches("cannot check that the locked packages").count(), 1);
    }
    let world = locked(|_| ());
    let before = world.read(LOCK);
    world.rename("channel", "unmounted");
    world.run("--lock").fails(1, "does not exist");
    assert_eq!(world.read(LOCK), before);
}

#[test]
fn refresh_repairs_a_projects_tool_from_its_lock() {
    let world = locked(|_| ());
    let prefix = world.prepare("t");
    let command = std::fs::read_dir(prefix.join("bin")).unwrap().next().unwrap().unwrap().path();
    for line in ["--refresh t", "--refresh --prepare"] {
        std::fs::remove_file(&command).unwrap();
        world.run("--verify").says("--refresh");
        world.run(line).says("installed t 1").success();
        world.ok("--verify");
    }
}

#[test]
fn a_listed_tool_that_runs_unlocked_says_so_once() {
    for line in ["--with u t", "t@2", "--from t t", "--ignore-lock t", "-c ./channel t"] {
        let world = locked(|_| ());
        let outcome = world.run(line);
        assert_eq!(
            (outcome.success(), outcome.stderr().matches("t runs unlocked").count()),
            ("t 2".into(), 1)
        );
        world.run(line).hit();
    }
    let world = locked(|_| ());
    for line in ["t", "u@1", "--with t u", "--no-project t@2"] {
        assert!(!world.run(line).says("installed").stderr().contains("unlocked"), "{line}");
    }
    world.remove(LOCK);
    world.run("t").says("t runs unlocked: there is no lock");
}

#[test]
fn the_check_names_every_fault_and_touches_nothing() {
    let mut world = world("platforms = ['linux-s390x']\n[tools]\na = '1.0'\nb = '*'\nold = { from = 'b' }\n");
    for (name, version) in [("a", "1.0"), ("b", "1")] {
        world.channel.add(tool(name, version).with("subdir", "linux-s390x"));
    }
    let server = Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url).run("--lock --locked").fails(1, "is not locked");
    world.ok("--lock");
    world.run("--lock --locked").says("the lock fits").success();

    world.write(FILE, "platforms = ['linux-s390x']\n[tools]\na = '1.0.*'\nb = '*'\nnew = { from = 'b' }\n");
    let broken = world.read(LOCK).replace("# b (linux-s390x)\n", "# b (linux-s390x)\n]\n");
    world.write(LOCK, &broken);
    world.remove("cache");
    server.take();
    let own = native_subdir();
    let faults = [
        format!("\n    a ({own}, linux-s390x) is stale"),
        "\n    b (linux-s390x) cannot be read".into(),
        format!("\n    new ({own}, linux-s390x) is not locked"),
        "is left over".into(),
    ];
    let check = world.run("--lock --locked");
    assert_eq!((server.take().len(), world.path("cache").exists()), (0, false));
    let dry = world.run("--lock --dry-run");
    faults.iter().for_each(|fault| _ = (check.fails(1, fault), dry.says(fault).success()));
    assert!(!world.run("--lock --locked b").fails(1, &faults[1]).stderr().contains("stale"));
    assert_eq!(world.read(LOCK), broken);
    world.run("--lock --locked --prepare").fails(2, "only checks the lock");
}

/// Spoils the text of a lock, or the world around it.
type Spoil = fn(&World, String) -> String;

/// Each with a part of what a run then says.
fn faults() -> Vec<(&'static str, Spoil)> {
    vec![
        ("is stale", |_, lock| lock.replacen("input-sha256: ", "input-sha256: 0", 1)),
        ("digest is missing", |_, lock| lock.replacen("conda-exec-lock-input", "other", 1)),
        ("it is version 7", |_, lock| lock.replace("version: 6", "version: 7")),
        ("cannot be used", |_, lock| lock.replace("version: 6", "version: [")),
        ("has no", |_, lock| lock.replace(&format!("{}:", native_subdir()), "noarch:")),
        ("it needs __absent", |_, lock| lock.replacen("build_number: 0", "depends: [__absent]", 1)),
        ("merge conflict", |_, lock| {
            lock.replace("version: 6\n", "version: 6\n<<<<<<< a\n=======\n>>>>>>> b\n")
        }),
        ("does not exist", |_, lock| lock.replace("/channel/", "/moved/")),
        ("does not exist", |world, lock| {
            world.remove(&archive("helper-1-0.conda"));
            withdraw(world, "helper-1-0.conda");
            lock
        }),
    ]
}

#[test]
fn every_hint_about_a_lock_cures_its_fault_and_keeps_the_version() {
    let hint =
        regex::Regex::new("hint: run (?:`conda-exec (.*)`|it without --locked and with (.*)) to write")
            .unwrap();
    let warning =
        regex::Regex::new(r"running without it \((?:`conda-exec (.*)` mends|(.*) writes a new)").unwrap();
    for (flags, call, file) in [
        ("--lock", "lib", LOCK),
        ("--lock", "--lock-file one.lock lib", "one.lock"),
        ("--lock", "a.py", "a.py.conda-exec.lock"),
        ("--lock --embed", "a.py", "a.py"),
    ] {
        for (message, spoil) in faults() {
            let mut world = scripts::world();
            world.set("CONDA_EXEC_TRUST", "1").channel.add(Package::new("helper", "1"));
            world.channel.add(tool("lib", "3").depends(&["helper"]));
            world.write(FILE, "tools.lib = '*'");
            world.write("a.py", script("tool.conda.dependencies = ['lib']"));
            let expected = world.ok(&format!("{flags} {call}"));
            world.channel.add(Package::new("helper", "2"));
            world.channel.add(tool("lib", "4"));
            world.write(file, spoil(&world, world.read(file)));
            world.remove("cache");

            let advice = |line: String, pattern: &regex::Regex| {
                let said = world.run(&line).says(message).stderr();
                let found = pattern.captures(&said).unwrap_or_else(|| panic!("{line}: {said}"));
                let cure = found
                    .get(1)
                    .map_or_else(|| format!("{} {call}", &found[2]), |whole| whole.as_str().into());
                (cure, said.contains("once you have deleted that file"))
            };
            let cure = advice(format!("--locked {call}"), &hint);
            assert_eq!(advice(call.into(), &warning), cure);
            if cure.1 {
                world.remove(file);
            }
            world.ok(&cure.0);
            assert_eq!(world.ok(&format!("--locked {call}")) == expected, !cure.1, "{call}: {message}");
            world.run(&format!("--lock --locked {call}")).says("the lock fits").success();
        }
    }
}

#[test]
fn the_hints_for_a_missing_lock_or_platform_cure_it() {
    let world = world("[tools]\nn = '*'\n");
    world.channel.add(tool("n", "1").noarch());
    world.run("--locked n").fails(1, "run `conda-exec --lock` to");
    world.ok("--lock");
    world.ok("--locked n");
    world.run("--lock --locked --platform win-32").fails(1, "run `conda-exec --lock --platform win-32` to");
    world.ok("--lock --platform win-32");
    world.ok("--lock --locked --platform win-32");
}

#[test]
fn a_scripts_lock_is_mended_in_place_and_set_aside_aloud() {
    let world = scripts::world();
    world.write("a.py", script("tool.conda.dependencies = ['lib']"));
    world.ok("--lock a.py");
    world.channel.add(tool("lib", "3"));
    world.channel.add(tool("u", "1"));
    world
        .run("--refresh a.py")
        .says("runs unlocked: --refresh solves afresh, and --refresh --locked rebuilds");
    assert!(world.ok("--refresh --locked a.py").ends_with("lib 2"));

    world.write("a.py", script("tool.conda.dependencies = ['lib', 'u']"));
    world.run("--lock --locked a.py").fails(1, &format!("a.py ({}) is stale", native_subdir()));
    let dry = world.run("--lock --dry-run a.py");
    assert!(dry.says("is stale").says("u 1 added").to_string().contains("\nlib  2"), "{dry}");
    assert!(world.ok("--lock a.py").ends_with("lib 2"));
    world.write("a.py", script("tool.conda.dependencies = ['lib']"));
    world.run("--lock --refresh a.py").says("lib 2 -> 3").success();
}
