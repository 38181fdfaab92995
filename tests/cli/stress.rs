//! Many processes that run, refresh, clean and get killed, all in one home.

use std::time::Duration;

use crate::channel::Package;
use crate::server::Server;
use crate::world::World;

const TOOLS: [&str; 3] = ["plain", "hooked", "finished"];

/// Each tool fails unless its whole environment is there.
fn world() -> World {
    let lib = (0..40).fold(Package::new("lib", "1"), |package, n| package.file(&format!("lib/{n}"), "x"));
    let check = |name: &str, extra: &str| {
        let files: String = (0..40).map(|n| format!(" @PREFIX@/lib/{n}")).collect();
        let script = format!(r#"[ "$(cat{files})" = {} ] {extra} && echo {name}"#, "x".repeat(40));
        Package::new(name, "1").depends(&["lib"]).command(name, &script)
    };
    World::new([
        lib,
        check("plain", ""),
        check("hooked", r#"&& [ "$HOOK" = 1 ]"#).hook("a", "export HOOK=1", "@set HOOK=1"),
        check("finished", "&& [ -e @PREFIX@/made ]").post_link("sleep 0.01; touch $PREFIX/made"),
    ])
}

fn stress(processes: u64, operations_each: usize) {
    let mut world = world();
    let server = Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url).set("CONDA_EXEC_CLEAN_INTERVAL", "20");
    let operate = |random: &mut fastrand::Rng| {
        let tool = random.choice(TOOLS).unwrap();
        let line = match random.u8(..20) {
            0..=10 => tool.to_owned(),
            11..=14 => format!("--refresh {tool}"),
            15 => format!("{tool}@latest"),
            16 => format!("--clean --all -y {tool}"),
            17 | 18 => "--clean --all -y".into(),
            _ => "--list".into(),
        };
        let mut child = world.command(&line).spawn().unwrap();
        let is_victim = random.u8(..5) == 0;
        if is_victim {
            std::thread::sleep(Duration::from_millis(random.u64(..15 * processes)));
            child.kill().unwrap();
        }
        let outcome = world.finish(child);
        // Windows has no signals, and gives a killed process the status 1.
        let is_silent = !outcome.stderr().contains("cannot");
        let was_killed = is_victim
            && outcome.output.status.code().is_none_or(|code| cfg!(windows) && code == 1 && is_silent);
        let is_right = outcome.output.status.success()
            && (line.starts_with("--clean") || line == "--list" || outcome.stdout() == tool);
        assert!(was_killed || is_right, "{line}\n{outcome}");
    };
    std::thread::scope(|scope| {
        for seed in 0..processes {
            let mut random = fastrand::Rng::with_seed(seed);
            scope.spawn(move || (0..operations_each).for_each(|_| operate(&mut random)));
        }
    });
    world.ok("--verify");
    assert_eq!(TOOLS.map(|tool| world.ok(tool)), TOOLS);
    // A killed refresh may have left an environment that it built beside one in use.
    world.ok("--clean -y");
    let statuses = world.column("--verify --json", "status");
    assert!(statuses.len() >= 3 && statuses.iter().all(|status| status == "ok"), "{statuses:?}");
}

#[test]
fn short() {
    stress(8, if cfg!(windows) { 6 } else { 20 });
}

#[test]
#[ignore = "takes a minute"]
fn long() {
    stress(32, 63);
}
