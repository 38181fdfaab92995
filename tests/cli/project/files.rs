//! The user's files: what may be written, when, and whose files count.

use std::fs;

use super::{FILE, LOCK, world};
use crate::channel::tool;
use crate::scripts::{self, script};
use crate::server::{Reply, Server};

#[test]
fn an_edit_moves_no_other_byte() {
    let world = world("");
    world.remove(FILE);
    let text = "[tool . other]\r\nx.a = 1\ny = 2\nx.b = 3\n[[tool.list]]\n[ tool . 'conda-exec' . tools ]\n  a = '1' # old\n\
        [build-system]\n[[tool.list]]\n[tool.other.more]\nz = 0x10";
    world.write("pyproject.toml", text);
    world.ok("--add b");
    assert_eq!(world.read("pyproject.toml"), text.replace("# old\n", "# old\n  b = \"*\"\n"));
    world.ok("--remove b");
    assert_eq!(world.read("pyproject.toml"), text);
}

#[test]
fn what_is_saved_while_we_solve_is_never_overwritten() {
    for (line, name) in
        [("--add b", FILE), ("--upgrade", FILE), ("--upgrade", LOCK), ("--lock --refresh", LOCK)]
    {
        let mut world = world("[tools]\na = '*'\n");
        let (path, trigger) = (world.path(name), world.path("trigger"));
        let one_at_a_time = std::sync::Mutex::new(());
        let server = Server::with(&world.channel.0, move |_| {
            let _turn = one_at_a_time.lock();
            if fs::remove_file(&trigger).is_ok() {
                fs::write(&path, fs::read_to_string(&path).unwrap() + "# saved meanwhile\n").unwrap();
            }
            Reply::File
        });
        world.set("CONDA_CHANNELS", &server.url).ok("--lock");
        world.channel.add(tool("a", "3.0"));
        let expected =
            [FILE, LOCK].map(|file| world.read(file) + if file == name { "# saved meanwhile\n" } else { "" });
        world.write("trigger", "");
        world.run(line).fails(1, &format!("{name} has changed since it was read"));
        assert_eq!([FILE, LOCK].map(|file| world.read(file)), expected, "{line}");
        world.ok(line);
    }
}

#[cfg(unix)]
#[test]
fn a_full_disk_changes_neither_file() {
    let world = world("[tools]\na = '*'\n");
    world.ok("--lock");
    let before = [FILE, LOCK].map(|name| world.read(name));
    // One block has room for the file, and not for the lock.
    world.shell("ulimit -f 1; $CE --add b").fails(1, "cannot write");
    assert_eq!([FILE, LOCK].map(|name| world.read(name)), before);
    assert!(crate::world::names_in(&world.root).iter().all(|name| !name.starts_with('.')));
}

#[test]
fn dry_run_in_the_settings_holds_for_every_mode_that_writes() {
    let mut world = scripts::world();
    world.channel.add(tool("a", "1"));
    world.write(FILE, "[tools]\na = '*'\n");
    world.write("s.py", script(""));
    world.set("CONDA_DRY_RUN", "true");
    for line in [
        "--lock",
        "--lock --prepare",
        "--lock a",
        "--upgrade",
        "--add lib",
        "--remove a",
        "--lock s.py",
        "--lock --embed s.py",
        "--lock --lock-file x.lock a",
    ] {
        world.ok(line);
        assert_eq!(
            [world.read(FILE), world.read("s.py")],
            ["[tools]\na = '*'\n".to_owned(), script("")],
            "{line}"
        );
        assert!(crate::world::names_in(&world.root).iter().all(|name| !name.ends_with(".lock")), "{line}");
    }
}

#[cfg(unix)]
#[test]
fn a_clones_link_is_followed_only_to_a_file_of_its_kind() {
    use std::os::unix::fs::symlink;

    use super::run_in;

    let world = scripts::world();
    world.channel.add(tool("a", "1"));
    let victims = [
        ("home/.bashrc", "# mine\n"),
        ("home/empty", ""),
        ("home/other.toml", "[x]\n"),
        ("p/README", "# x\n"),
    ];
    for (link, line) in [
        (FILE, "--add a"),
        (LOCK, "--add a"),
        ("s.py.conda-exec.lock", "--lock s.py"),
        ("x.lock", "--lock --lock-file x.lock a"),
        ("t.py", "--lock --embed t.py"),
        ("t.py", "--lock t.py"),
    ] {
        for target in victims.iter().map(|(name, _)| *name).chain(["home/new", "p/.git/config"]) {
            world.write("p/s.py", script(""));
            world.write("p/.git/HEAD", "");
            victims.iter().for_each(|(name, text)| drop(world.write(name, text)));
            symlink(world.path(target), world.path("p").join(link)).unwrap();
            let before = [world.files_in("p"), world.files_in("home")];
            run_in(&world, "p", line).fails(1, link);
            assert!(victims.iter().all(|(name, text)| world.read(name) == *text), "{link} -> {target}");
            assert_eq!([world.files_in("p"), world.files_in("home")], before, "{link} -> {target}");
            world.remove("p");
        }
    }

    run_in(&world, "shared", "--add a").success();
    world.write("p/locks/keep", "");
    symlink("../shared/conda-exec.toml", world.path("p").join(FILE)).unwrap();
    symlink("locks/new", world.path("p").join(LOCK)).unwrap();
    run_in(&world, "p", "--add lib").success();
    assert!(
        world.read("shared/conda-exec.toml").contains("lib") && world.read("p/locks/new").contains("lib")
    );
    run_in(&world, "p", "--remove a lib").success();
    assert_eq!(world.read("p/conda-exec.toml"), "[tools]\n");
}

#[cfg(unix)]
#[test]
fn a_file_that_cannot_be_read_is_never_passed_over_in_silence() {
    let world = world("tools.a = '1.0'\n");
    for target in ["nowhere", "/dev/zero"] {
        for name in [FILE, "pyproject.toml", LOCK] {
            world.write(&format!("p/{}", if name == LOCK { FILE } else { "other" }), "tools.a = '1.0'\n");
            std::os::unix::fs::symlink(target, world.path("p").join(name)).unwrap();
            let outcome = super::run_in(&world, "p", "a");
            assert_eq!(outcome.says(&format!("p/{name}")).stdout(), if name == FILE { "" } else { "a 1.0" });
            world.remove("p");
        }
    }
}

#[cfg(unix)]
#[test]
fn another_users_files_count_once_their_folder_is_trusted() {
    use super::run_in;

    let mut world = scripts::world();
    let give_away = |path: std::path::PathBuf| std::os::unix::fs::lchown(path, Some(54321), None);
    world.channel.add(tool("a", "1"));
    run_in(&world, "lab", "--add a").success();
    world.write("scripts/s.py", script(""));
    world.ok("--lock scripts/s.py");
    world.channel.add(tool("a", "2"));
    if give_away(world.path("lab/conda-exec.lock")).is_err() {
        return crate::world::skip("only root can give a file away");
    }
    run_in(&world, "lab", "--locked a").fails(1, "conda-exec.lock belongs to another user");
    run_in(&world, "lab", "--lock").fails(1, "conda-exec.lock belongs to another user").says("--trust");
    give_away(world.path("lab/conda-exec.toml")).unwrap();
    give_away(world.path("scripts/s.py.conda-exec.lock")).unwrap();
    assert_eq!(run_in(&world, "lab/x", "a").says("belongs to another user").says("--trust").success(), "a 2");
    world.run("--locked scripts/s.py").fails(1, "s.py.conda-exec.lock belongs to another user");

    world.set("CONDA_EXEC_TRUST", "1").ok("--locked scripts/s.py");
    assert_eq!(run_in(&world, "lab/x", "a").success(), "a 1");
    world.unset("CONDA_EXEC_TRUST");
    for folder in ["lab/x", "scripts"] {
        assert!(run_in(&world, folder, "--trust").success().contains("belong to other users"));
    }
    assert_eq!(run_in(&world, "lab/x", "--locked a").hit(), "a 1");
    world.run("--locked scripts/s.py").hit();
    run_in(&world, "lab", "--add lib").success();
}
