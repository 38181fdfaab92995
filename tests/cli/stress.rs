//! Many processes that run, refresh, upgrade, clean and get killed, all in one home, one project and one folder
//! of installed commands.

use std::env::consts::EXE_SUFFIX;
use std::sync::Mutex;
use std::time::Duration;

use crate::channel::{Package, native_subdir};
use crate::project::run_in;
use crate::server::Server;
use crate::world::{World, names_in};

const TOOLS: [&str; 3] = ["plain", "hooked", "finished"];

/// Fails unless its whole environment is there.
fn tool(name: &str, version: u32) -> Package {
    let files: String = (0..40).map(|n| format!(" @PREFIX@/lib/{n}")).collect();
    let package = Package::new(name, &version.to_string()).depends(&["lib"]);
    let (package, extra) = match name {
        "hooked" => (package.hook("a", "export HOOK=1", "@set HOOK=1"), r#"&& [ "$HOOK" = 1 ]"#),
        "finished" => (package.post_link("sleep 0.01; touch $PREFIX/made"), "&& [ -e @PREFIX@/made ]"),
        _ => (package, ""),
    };
    package.command(name, &format!(r#"[ "$(cat{files})" = {} ] {extra} && echo {name}"#, "x".repeat(40)))
}

fn world() -> World {
    let lib = (0..40).fold(Package::new("lib", "1"), |package, n| package.file(&format!("lib/{n}"), "x"));
    let mut world = World::new(TOOLS.map(|name| tool(name, 1)).into_iter().chain([lib]));
    let bin = world.path("bin");
    world.set("CONDA_EXEC_BIN_DIR", bin).set("CONDA_EXEC_CLEAN_INTERVAL", "20");
    world
}

/// Lists and installs every tool.
fn settle_in(world: &World) {
    world.write("project/conda-exec.toml", "[tools]\nplain = '*'\nhooked = '*'\nfinished = '*'\n");
    run_in(world, "project", "--lock").success();
    world.ok(&format!("--install {}", TOOLS.join(" ")));
}

/// Publishes a newer version in one step, since the server is reading the channel.
fn release(world: &World, name: &str, version: u32) {
    let archive = world.other_channel("next", []).add(tool(name, version));
    let subdir = native_subdir();
    let index = format!("{subdir}/repodata.json");
    let read = |channel| -> serde_json::Value {
        serde_json::from_str(&world.read(&format!("{channel}/{index}"))).unwrap()
    };
    let (mut all, file) = (read("channel"), archive.file_name().unwrap().to_str().unwrap());
    all["packages.conda"][file] = read("next")["packages.conda"][file].take();
    world.rename(&format!("next/{subdir}/{file}"), &format!("channel/{subdir}/{file}"));
    world.write("next/merged", all.to_string());
    world.rename("next/merged", &format!("channel/{index}"));
}

/// Of the `kinds` of operation, the first 20 need only the cache.
fn stress(processes: u64, operations_each: usize, kinds: u8) {
    let mut world = world();
    let server = Server::serve(&world.channel.0);
    world.set("CONDA_CHANNELS", &server.url);
    let has_lists = kinds > 20;
    if has_lists {
        settle_in(&world);
    }
    let newest = Mutex::new(1);
    let installed = |tool: &str| world.program(world.path(&format!("bin/{tool}{EXE_SUFFIX}")));
    let operate = |random: &mut fastrand::Rng| {
        let tool = random.choice(TOOLS).unwrap();
        let in_project = |line: &str| {
            let mut command = world.command(line);
            command.current_dir(world.path("project"));
            command
        };
        let (mut command, runs_tool) = match random.u8(..kinds) {
            0..=10 => (world.command(tool), true),
            11..=14 => (world.command(&format!("--refresh {tool}")), true),
            15 => (world.command(&format!("{tool}@latest")), true),
            16 => (world.command(&format!("--clean --all -y {tool}")), false),
            17 | 18 => (world.command("--clean --all -y"), false),
            19 => (world.command("--list"), false),
            20..=23 => (in_project(tool), true),
            24 => (in_project(&format!("--refresh {tool}")), true),
            25 => (in_project(&format!("--upgrade {tool}")), false),
            26 => (in_project("--prepare"), false),
            27..=30 => (installed(tool), true),
            31 => (world.command(&format!("--install {tool}")), false),
            _ => {
                let mut version = newest.lock().unwrap();
                *version += 1;
                release(&world, tool, *version);
                (world.command(&format!("--upgrade {tool}")), false)
            }
        };
        let mut child = command.spawn().unwrap();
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
        let is_right = outcome.output.status.success() && (!runs_tool || outcome.stdout() == tool);
        let arguments: Vec<_> = command.get_args().collect();
        assert!(
            was_killed || is_right,
            "{:?} {arguments:?} in {:?}\n{outcome}",
            command.get_program(),
            command.get_current_dir()
        );
    };
    std::thread::scope(|scope| {
        for seed in 0..processes {
            let mut random = fastrand::Rng::with_seed(seed);
            scope.spawn(move || (0..operations_each).for_each(|_| operate(&mut random)));
        }
    });
    world.ok("--verify");
    assert_eq!(TOOLS.map(|tool| world.ok(tool)), TOOLS);
    if has_lists {
        run_in(&world, "project", "--lock").success();
        assert_eq!(TOOLS.map(|tool| run_in(&world, "project", &format!("--locked {tool}")).success()), TOOLS);
        assert_eq!(TOOLS.map(|tool| world.finish(installed(tool).spawn().unwrap()).success()), TOOLS);
        assert_eq!(names_in(&world.path("project")), ["conda-exec.lock", "conda-exec.toml"]);
    }
    // A killed refresh may have left an environment that it built beside one in use.
    world.ok("--clean -y");
    let statuses = world.column("--verify --json", "status");
    assert!(statuses.len() >= 3 && statuses.iter().all(|status| status == "ok"), "{statuses:?}");
}

#[test]
fn short() {
    stress(8, if cfg!(windows) { 6 } else { 20 }, 20);
}

#[test]
#[ignore = "takes minutes"]
fn long() {
    stress(32, 63, 33);
}
