//! The tool behaves as if it had been started directly, although we stay beside it.

use std::os::windows::io::AsRawHandle;
use std::os::windows::process::CommandExt;
use std::process::Stdio;
use std::ptr::{null, null_mut};

use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOBOBJECT_BASIC_ACCOUNTING_INFORMATION,
    JobObjectBasicAccountingInformation, QueryInformationJobObject,
};
use windows_sys::Win32::System::Threading::CREATE_NO_WINDOW;

use crate::channel::{Package, shell};
use crate::world::{Outcome, World, binary, names_in, wait_until};

const WAYS: [&str; 4] = ["-q exe", "-q bat", "-q --with hook exe", "-q --no-cache exe"];

fn world(script: &str) -> World {
    World::new([
        Package::new("exe", "1").program("exe", script),
        Package::new("bat", "1").command("bat", script),
        Package::new("hook", "1").hook("a", "", "@set /p LINE=\n@chcp 1250 >nul"),
    ])
}

fn on_own_console(world: &World, line: &str) -> Outcome {
    world.finish(world.command(line).creation_flags(CREATE_NO_WINDOW).spawn().unwrap())
}

#[test]
fn streams_and_the_whole_exit_code_are_the_tools() {
    let world = world("cat; echo err >&2; exit $1");
    for way in WAYS {
        for code in [0, 300, 0xC000_0005_u32.cast_signed()] {
            let outcome = world.run_with_input(&format!("{way} {code}"), "a\nb");
            let seen = (outcome.output.status.code(), outcome.stdout(), outcome.stderr());
            assert_eq!(seen, (Some(code), "a\nb".into(), "err\n".into()), "{way}");
        }
    }
    assert!(names_in(&world.path("tmp")).is_empty());
}

#[test]
fn ctrl_c_reaches_the_tool_and_we_wait_for_it() {
    let world = world("press-ctrl-c; sleep 0.3; echo tidied; exit 9");
    for way in [WAYS[0], WAYS[2], WAYS[3]] {
        let outcome = on_own_console(&world, way);
        assert_eq!((outcome.output.status.code(), outcome.stdout()), (Some(9), "tidied".into()), "{outcome}");
    }
    assert!(names_in(&world.path("tmp")).is_empty());
}

#[test]
fn ctrl_c_ends_a_build_and_leaves_nothing() {
    let world = World::new([Package::new("app", "1").post_link("press-ctrl-c; sleep 0.3")]);
    assert_eq!(on_own_console(&world, "app").output.status.code(), Some(0xC000_013A_u32.cast_signed()));
    assert_eq!(world.entries("envs"), [""; 0]);
}

#[test]
fn killing_us_ends_the_tool_and_its_children() {
    let world = world("touch started; sleep 60; echo survived");
    for way in &WAYS[..3] {
        let mut child = world.command(way).spawn().unwrap();
        wait_until(|| world.path("started").exists());
        child.kill().unwrap();
        // The pipe closes when the last of them has gone.
        assert_eq!(world.finish(child).stdout(), "");
        world.remove("started");
    }
}

#[test]
fn what_the_tool_leaves_in_the_background_lives_on() {
    let starter = "@start \"\" /b \"%TEST_SH%\" daemon\r\n";
    let world = World::new([Package::new("app", "1").file("app.bat", starter)]);
    world.write("daemon", "while [ ! -e go ]; do sleep 0.02; done; touch alive");
    assert!(world.command("app").spawn().unwrap().wait().unwrap().success());
    world.write("go", "");
    wait_until(|| world.path("alive").exists());
}

#[test]
fn hooks_leave_the_consoles_code_page_alone() {
    let mut world = world("code-page");
    let usual = on_own_console(&world, WAYS[0]).success();
    assert!(usual != "0" && usual != "1250");
    for home in ["plain", "café"] {
        assert_eq!(on_own_console(world.set("CONDA_EXEC_HOME", home), WAYS[2]).success(), usual);
    }
}

/// How many processes a run consists of.
fn count_processes(world: &World, line: &str) -> u32 {
    // The shell waits for the end of its input, by when it is in the job.
    let mut shell = world.program(shell());
    let child =
        shell.env("CE", binary()).args(["-c", &format!(r#"cat; "$CE" {line}"#)]).stdin(Stdio::piped());
    let child = child.spawn().unwrap();
    let mut counts = JOBOBJECT_BASIC_ACCOUNTING_INFORMATION::default();
    // SAFETY: the handles are open, and the pointer and the size are those of `counts`.
    unsafe {
        let job = CreateJobObjectW(null(), null());
        assert_ne!(AssignProcessToJobObject(job, child.as_raw_handle()), 0);
        world.finish(child).success();
        let (class, size) = (JobObjectBasicAccountingInformation, size_of_val(&counts) as u32);
        assert_ne!(QueryInformationJobObject(job, class, (&raw mut counts).cast(), size, null_mut()), 0);
    }
    counts.TotalProcesses - 1
}

#[test]
fn a_hit_starts_nothing_but_the_tool_unless_there_are_hooks() {
    let world = world("true");
    world.ok(WAYS[0]);
    world.ok(WAYS[2]);
    assert_eq!(count_processes(&world, WAYS[0]), 2);
    assert!(count_processes(&world, WAYS[2]) > 2);
}
