//! The tool behaves as if it had been started directly.

use std::os::unix::process::ExitStatusExt;

use rustix::process::Signal;

use crate::channel::Package;
use crate::system::{on_terminal, signal};
use crate::world::{World, names_in, wait_until};

/// `sh` runs its first argument; `hooked` does so behind an activation script.
fn world() -> World {
    let package = |name| Package::new(name, "1").command(name, r#"eval "$1""#);
    World::new([package("sh"), package("hooked").file("etc/conda/activate.d/a.sh", "read -r line; :")])
}

const WAYS: [&str; 4] = ["-q --refresh sh", "sh", "-q hooked", "-q --no-cache sh"];

#[test]
fn streams_status_and_death_by_signal_are_the_tools() {
    let world = world();
    for way in WAYS {
        let outcome = world.shell(&format!("printf 'a\\nb' | $CE {way} 'cat; echo err >&2; exit 7'"));
        assert_eq!(
            (outcome.output.status.code(), outcome.stdout(), outcome.stderr()),
            (Some(7), "a\nb".into(), "err\n".into()),
            "{way}"
        );
        assert_eq!(
            world.command(way).arg("kill -TERM $$").status().unwrap().signal(),
            Some(libc::SIGTERM),
            "{way}"
        );
    }
}

#[test]
fn the_tool_takes_over_our_process_and_terminal() {
    let world = world();
    for way in &WAYS[..3] {
        let child = world.command(way).arg("echo $$").spawn().unwrap();
        assert_eq!(child.id().to_string(), world.finish(child).success());
        let mut command = world.command(way);
        command.arg("test -t 0 && echo terminal >&2");
        assert!(on_terminal(command, "").contains("terminal"));
    }
}

#[test]
fn ignored_and_default_signals_are_inherited() {
    let world = world();
    for way in WAYS {
        for name in ["PIPE", "HUP", "INT", "XFSZ"] {
            let tool = format!("$CE {way} 'ulimit -c 0; kill -{name} $$; echo survived'");
            assert_eq!(world.shell(&format!("trap '' {name}; {tool}")).stdout(), "survived", "{way} {name}");
            // A shell that runs the tests in the background has INT ignored for them.
            if name == "PIPE" || name == "XFSZ" {
                assert_eq!(world.shell(&format!("ulimit -c 0; {tool}")).stdout(), "", "{way} {name}");
            }
        }
    }
}

#[test]
fn a_closed_stdin_stays_closed_and_low_descriptors_stay_free() {
    let world = world();
    let probe = "'for n in 0 3 4 5 6 7 8 9; do [ -e /dev/fd/$n ] && echo open $n; done; echo done' <&- 3<&- 4<&- 5<&- 6<&- 7<&- 8<&- 9<&-";
    for way in &WAYS[..2] {
        assert_eq!(world.shell(&format!("$CE {way} {probe}")).success(), "done", "{way}");
    }
}

#[test]
fn only_path_changes() {
    let world = world();
    let prefix = world.prepare("sh");
    let direct =
        world.shell(&format!("PATH={}/bin:$PATH sh 'env | sort | grep -v ^_='", prefix.display())).success();
    assert_eq!(world.shell("$CE sh 'env | sort | grep -v ^_='").hit(), direct);
}

#[test]
fn a_command_that_cannot_start_exits_as_in_a_shell() {
    let package = Package::new("bad", "1")
        .executable("bin/orphan", "#!/no/such/shell\n")
        .executable("bin/denied", "#!/dev/null\n");
    let world = World::new([package]);
    world.run("--from bad orphan").fails(127, "cannot start").says("interpreter");
    world.run("--from bad denied").fails(126, "Permission denied");
}

#[test]
fn no_cache_passes_signals_on_and_leaves_nothing() {
    let world = world();
    let child = world
        .command("--no-cache sh")
        .arg("trap 'exit 9' TERM; touch ready; while :; do sleep 0.05; done")
        .spawn()
        .unwrap();
    wait_until(|| world.path("ready").exists());
    signal(&child, Signal::TERM);
    assert_eq!(world.finish(child).output.status.code(), Some(9));
    world.run("--no-cache unknown").fails(1, "not found");
    assert!(names_in(&world.path("tmp")).is_empty() && !world.path("cache").exists());
}
