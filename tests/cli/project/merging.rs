//! Locks after a real `git merge` or `git rebase`.

use super::{FILE, LOCK};
use crate::channel::{native_subdir, tool};
use crate::scripts::{self, script};
use crate::world::{World, skip};

/// Whether git succeeded. `None` if there is no git.
fn git(world: &World, line: &str) -> Option<bool> {
    let mut command = world.program("git");
    command.args(["-c", "user.name=t", "-c", "user.email=t@t"]).args(line.split(' '));
    Some(command.output().ok()?.status.success())
}

/// Commits `files` after `base`, and after each of `ours` and `theirs` on a branch of its own. Then joins the
/// branches with `join`, which has to end in a conflict.
fn conflict(world: &World, files: &str, [base, theirs, ours]: [&dyn Fn(); 3], join: &str) -> Option<()> {
    if git(world, "init -q").is_none() {
        skip("there is no git");
        return None;
    }
    for (switch, change) in
        [("checkout -b base", base), ("checkout -b other", theirs), ("checkout -b own base", ours)]
    {
        assert!(git(world, switch)?);
        change();
        assert!(git(world, &format!("add {files}"))? && git(world, "commit -m fix:")?);
    }
    assert!(!git(world, join)?);
    Some(())
}

/// Publishes each tool at `version`, with a library of its own.
fn release(world: &World, version: &str) {
    for name in ["a", "b", "c"] {
        let library = format!("lib{name}");
        world.channel.add(tool(name, version).depends(&[&library]));
        world.channel.add(tool(&library, version));
    }
}

const JOINS: [&str; 5] = [
    "merge other",
    "-c merge.conflictStyle=diff3 merge other",
    "-c merge.conflictStyle=zdiff3 merge other",
    "rebase other",
    "-c merge.conflictStyle=diff3 rebase other",
];

#[test]
fn tools_added_on_two_branches_keep_their_versions_without_a_solve() {
    for join in JOINS {
        let world = World::new([]);
        release(&world, "1");
        let [a, b, c] = ["--add a", "--add b", "--add c"].map(|line| || drop(world.ok(line)));
        let Some(()) = conflict(&world, &format!("{FILE} {LOCK}"), [&a, &b, &c], join) else { return };
        world.write(FILE, "[tools]\na = '*'\nb = '*'\nc = '*'\n");
        let conflicted = world.read(LOCK);
        world.write(LOCK, "");
        world.ok("--lock");
        let expected = world.read(LOCK);

        world.write(LOCK, conflicted);
        world.run("--lock --locked").fails(1, &format!("b ({}) has a merge conflict", native_subdir()));
        world.remove(&format!("channel/{}/repodata.json", native_subdir()));
        world.ok("--lock");
        assert_eq!(world.read(LOCK), expected, "{join}");
    }
}

#[test]
fn a_tool_upgraded_on_both_branches_gets_the_later_version() {
    for join in JOINS {
        let world = World::new([]);
        let step = |version, line| {
            release(&world, version);
            world.ok(line);
        };
        let steps: [&dyn Fn(); 3] =
            [&|| step("1", "--add a b"), &|| step("2", "--upgrade a"), &|| step("3", "--upgrade a")];
        let Some(()) = conflict(&world, &format!("{FILE} {LOCK}"), steps, join) else { return };
        release(&world, "4");
        world.run("--locked a").fails(1, "it has a merge conflict");
        world.ok("--lock");
        assert_eq!([world.ok("--locked a"), world.ok("--locked b")], ["a 3", "b 1"], "{join}");
        assert!(world.read(LOCK).contains("liba-3") && !world.read(LOCK).contains("-4-"));
    }
}

#[test]
fn an_entry_changed_on_both_branches_keeps_what_each_had_even_past_a_removal() {
    for join in JOINS {
        let world = World::new([]);
        release(&world, "1");
        let [a, b, c] =
            ["--add a liba", "--add a --with b", "--add a --with c"].map(|line| || drop(world.ok(line)));
        let Some(()) = conflict(&world, &format!("{FILE} {LOCK}"), [&a, &b, &c], join) else { return };
        release(&world, "2");
        world.write(FILE, "[tools]\na = { with = ['b', 'c'] }\nliba = '*'\n");
        world.ok("--remove liba");
        world.ok("--lock");
        let lock = world.read(LOCK);
        assert!(
            lock.contains("libb-1-0") && lock.contains("libc-1-0") && !lock.contains("-2-0"),
            "{join}: {lock}"
        );
        world.ok("--lock --locked");
    }
}

#[test]
fn a_scripts_lock_keeps_both_sides_beside_it_or_within_it() {
    for (flags, files) in [("--lock", "a.py a.py.conda-exec.lock"), ("--lock --embed", "a.py")] {
        for join in JOINS {
            let world = scripts::world();
            release(&world, "1");
            // The metadata is replaced, and an embedded lock stays with the markers that are in it.
            let ask = |names: &str| {
                let (new, old) =
                    (script(&format!("tool.conda.dependencies = [{names}]")), world.read("a.py"));
                let metadata = new.split_inclusive("# ///\n").next().unwrap();
                world.write(
                    "a.py",
                    old.rfind("# /// conda-exec-lock")
                        .map_or(new.clone(), |at| format!("{metadata}\n{}", &old[at..])),
                );
            };
            let lock = |names| {
                ask(names);
                world.ok(&format!("{flags} a.py"));
            };
            world.write("a.py", "");
            let steps: [&dyn Fn(); 3] = [&|| lock("'a'"), &|| lock("'a', 'b'"), &|| lock("'a', 'c'")];
            let Some(()) = conflict(&world, files, steps, join) else { return };
            release(&world, "2");
            ask("'a', 'b', 'c'");
            world
                .run("--locked a.py")
                .fails(1, "it has a merge conflict")
                .says(&format!("with {flags} to write"));
            world.run("--lock --locked a.py").fails(1, "has a merge conflict");
            world.ok(&format!("{flags} a.py"));
            let lock = world.read(files.rsplit(' ').next().unwrap());
            assert!(lock.contains("libb-1-0") && lock.contains("libc-1-0"), "{join}: {lock}");
            assert!(!lock.contains("-2-0") && !lock.contains("======="), "{join}: {lock}");
            world.run("--locked a.py").hit();
        }
    }
}

#[test]
fn a_side_that_no_solve_gave_is_solved_again() {
    let world = World::new([]);
    release(&world, "1");
    world.ok("--add a");
    release(&world, "2");
    let good = world.read(LOCK);
    let library = good.lines().find(|line| line.starts_with("  ") && line.contains("liba-1")).unwrap();
    for (ours, theirs) in [("", ""), ("]\n", "]\n")] {
        world.write(LOCK, good.replacen(library, &format!("<<<<<<< a\n{ours}=======\n{theirs}>>>>>>> b"), 1));
        world.ok("--lock");
        assert_eq!(world.read(LOCK), good);
    }
}
