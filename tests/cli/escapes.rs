//! A stranger's text cannot steer the terminal.

use crate::channel::{Package, tool};
use crate::world::{Outcome, World};

const HOSTILE: &str = "\x1b[2J\u{9b}\u{202e}\x07";

#[track_caller]
fn assert_escaped(outcome: &Outcome) {
    let printed = outcome.stdout() + &outcome.stderr();
    assert!(
        printed.contains("[2J") && !printed.contains(|c: char| HOSTILE.contains(c) && !c.is_ascii_graphic()),
        "{printed:?}"
    );
}

#[test]
fn names_from_an_index_are_escaped_in_tables_and_messages_and_exact_in_json() {
    let world =
        World::new([tool("app", "1").noarch(), tool("needy", "1").depends(&[&format!("x{HOSTILE}")])]);
    world.channel.edit("noarch", |index| index["packages.conda"]["app-1-0.conda"]["build"] = HOSTILE.into());
    for line in ["--dry-run app", "--dry-run --json app", "needy"] {
        assert_escaped(&world.run(line));
    }
    assert_eq!(world.json("--dry-run --json app")["packages"][0]["build"], HOSTILE);
}

#[test]
fn so_is_what_a_lock_or_a_package_says() {
    let failing = Package::new("noisy", "1").post_link(&format!("echo '{HOSTILE}'; exit 1"));
    let world = World::new([tool("app", "1"), failing]);
    assert_escaped(&world.run("noisy"));
    world.ok("--lock --lock-file app.lock app");
    let reference = "      - conda: ";
    let lock = world.read("app.lock").replacen(
        reference,
        &format!("{reference}\"\\e[2J\\x9b\\u202e\"\n{reference}"),
        1,
    );
    world.write("app.lock", lock);
    assert_escaped(&world.run("--locked --lock-file app.lock app"));
}
