//! Commands on PATH.

mod launchers;
mod list;
mod migration;
mod shell_files;

use std::env::consts::EXE_SUFFIX;
use std::fs;
use std::path::PathBuf;

use crate::channel::{Package, tool};
use crate::server::Server;
use crate::world::{Outcome, World, age, binary, names_in, wait_until};

pub const LIST: &str = if cfg!(windows) {
    "home/AppData/Roaming/conda-exec/conda-exec.toml"
} else {
    "home/.config/conda-exec/conda-exec.toml"
};

/// A package whose commands each print their name and its version.
pub fn suite(name: &str, version: &str, commands: &[&str]) -> Package {
    let add = |package: Package, command: &&str| {
        package.command(command, &format!("echo {command} {name} {version}"))
    };
    commands.iter().fold(Package::new(name, version), add)
}

/// The names in the folder for commands.
fn on_path(world: &World) -> Vec<String> {
    names_in(&world.path("bin")).iter().map(|name| name.trim_end_matches(".exe").to_owned()).collect()
}

fn world() -> World {
    let mut world = World::new([tool("a", "1"), tool("a", "2"), tool("b", "1")]);
    let bin = world.path("bin");
    world.set("CONDA_EXEC_BIN_DIR", bin);
    world
}

fn path(world: &World, name: &str) -> PathBuf {
    world.path(&format!("bin/{name}{EXE_SUFFIX}"))
}

/// Runs the command that is the first word of `line`.
#[must_use]
pub fn call(world: &World, folder: &str, line: &str) -> Outcome {
    fs::create_dir_all(world.path(folder)).unwrap();
    let mut words = line.split(' ');
    let mut command = world.program(path(world, words.next().unwrap()));
    world.finish(command.args(words).current_dir(world.path(folder)).spawn().unwrap())
}

#[test]
fn a_command_is_installed_listed_and_uninstalled() {
    let world = world();
    world.run("--install a@1 b").says("bin is not on PATH").success();
    assert_eq!(call(&world, "", "a -- --with b --help").hit(), "a 1 -- --with b --help");
    assert!(world.run("--list a").to_string().ends_with(&format!("[ROOT]/bin/a{EXE_SUFFIX}  1  a@1\n")));
    let commands = &world.json("--list --json b")[0]["commands"];
    assert_eq!(PathBuf::from(commands[0].as_str().unwrap()).file_name(), path(&world, "b").file_name());

    world.ok("--install a@latest");
    world.channel.add(tool("a", "3"));
    assert_eq!(call(&world, "", "a").hit(), "a 2");
    world.run("--uninstall a none").fails(1, "has installed no `none`");
    world.ok("--uninstall a b");
    assert!(names_in(&world.path("bin")).is_empty());
}

#[test]
fn the_default_folder_is_local_bin_and_path_is_checked() {
    let mut world = world();
    let folder = world.path("home/.local/bin");
    world.unset("CONDA_EXEC_BIN_DIR").set("PATH", &folder);
    assert!(!world.run("--install a").says("now runs a").stderr().contains("warning"));
    assert_eq!(names_in(&folder), [format!("a{EXE_SUFFIX}")]);

    fs::create_dir(world.path("bin")).unwrap();
    fs::copy(binary(), path(&world, "a")).unwrap();
    let both = std::env::join_paths([world.path("bin"), folder]).unwrap();
    world.set("PATH", both).run("--install a").says("comes first on PATH").success();
}

#[test]
fn it_keeps_its_packages_and_channels_wherever_it_is_called() {
    let mut world = world();
    let ripgrep = |version| Package::new("ripgrep", version).command("rg", &format!("b rg {version}"));
    world.other_channel("vendor", [ripgrep("1"), ripgrep("2"), tool("b", "7")]);
    let archive = world.other_channel("dist", []).add(tool("c", "1").noarch());
    world.ok("--install -O -c ./vendor ripgrep@1 --with b");
    world.ok(&format!("--install --from dist/noarch/{} c", archive.file_name().unwrap().display()));
    fs::remove_dir_all(world.path("cache")).unwrap();
    assert_eq!([call(&world, "x", "rg").success(), call(&world, "x", "c").success()], ["b 7 rg 1", "c 1"]);

    fs::rename(path(&world, "rg"), path(&world, "moved")).unwrap();
    assert_eq!(call(&world, "x", "moved").hit(), "b 7 rg 1");
    world.write("p/conda-exec.toml", "tools.ripgrep.with = ['b']");
    world.channel.add(ripgrep("3"));
    assert_eq!(call(&world, "p", "moved").success(), "b 1 rg 3");
    world.unset("CONDA_CHANNELS").ok("--uninstall ripgrep");
    assert_eq!(names_in(&world.path("bin")), [format!("c{EXE_SUFFIX}")]);
}

#[test]
fn it_follows_the_project_that_it_is_called_in() {
    let world = world();
    world.write("conda-exec.toml", "tools.a = '1'");
    world.ok("--lock --prepare");
    world.ok("--install a");
    world.write("elsewhere/conda-exec.toml", "");
    assert_eq!([call(&world, "src", "a").hit(), call(&world, "elsewhere", "a").hit()], ["a 1", "a 2"]);
    world.write("elsewhere/conda-exec.toml", "channels = ['./evil']\ntools.a = '*'");
    call(&world, "elsewhere", "a").fails(1, "beyond your channels");
}

#[test]
fn it_follows_a_project_that_lists_its_package_unless_it_has_a_suffix() {
    let world = world();
    for version in ["1", "2"] {
        world.channel.add(suite("node", version, &["npm", "npx"]));
    }
    world.ok("--install node");
    world.ok("--install --suffix 2 node");
    world.write("p/conda-exec.toml", "tools.node = '1'");
    assert_eq!(
        ["npm", "npx", "npm2"].map(|name| call(&world, "p", name).success()),
        ["npm node 1", "npx node 1", "npm node 2"]
    );
    world.ok("--install --from node npx");
    assert_eq!([call(&world, "p", "npx").hit(), call(&world, "", "npx").hit()], ["npx node 1", "npx node 2"]);
}

#[test]
fn a_command_that_the_projects_version_lacks_stays_the_users() {
    let world = world();
    world.channel.add(suite("py", "1", &["py", "py1"]));
    world.channel.add(suite("py", "2", &["py", "py2"]));
    world.ok("--install py");
    world.ok("--add py@1");
    assert_eq!([call(&world, "", "py").success(), call(&world, "", "py2").hit()], ["py py 1", "py2 py 2"]);
}

#[test]
fn a_broken_project_stops_only_the_commands_that_it_is_seen_to_list() {
    let world = world();
    world.ok("--install a b");
    let conflict = "[project]\n<<<<<<< HEAD\nname = 'x'\n=======\nname = 'y'\n>>>>>>> b\n[tool.conda-exec.tools]\na = '1'\n";
    for (name, text) in [("pyproject.toml", conflict), ("conda-exec.toml", "[tools]\nc = 1\na = '1'")] {
        world.write(&format!("p/{name}"), text);
        assert_eq!(call(&world, "p", "b").says(name).says("warning").success(), "b 1");
        call(&world, "p", "a").fails(1, name);
    }
}

#[test]
fn cleaning_by_age_spares_its_environment() {
    let world = world();
    world.ok("--install a@1");
    world.ok("--install a@2");
    let left_after_cleaning = || {
        world.entries("envs").iter().for_each(|key| age(&world.path("cache/envs").join(key), 5000));
        world.ok("--clean --yes");
        world.column("--list --json", "version")
    };
    assert_eq!(left_after_cleaning(), ["2"]);

    fs::remove_dir_all(world.path("cache")).unwrap();
    assert!(world.ok("--list").contains("a@2"));
    assert_eq!(call(&world, "", "a").success(), "a 2");
    assert_eq!(left_after_cleaning(), ["2"]);
    world.ok("--clean --all --yes");
    call(&world, "", "a").says("installed a 2").success();
    world.ok("--uninstall a");
    assert!(left_after_cleaning().is_empty());

    world.ok("--install a");
    let advice = world.run("--uninstall a").stderr();
    world.ok(&format!("-y {}", advice.split('`').nth(1).unwrap().trim_start_matches("conda-exec")));
    assert!(world.entries("envs").is_empty() && world.entries("pkgs-v1").is_empty());
}

#[test]
fn a_file_that_is_not_ours_is_left_alone() {
    let world = world();
    world.ok("--install a");
    fs::remove_file(path(&world, "a")).unwrap();
    fs::write(path(&world, "a"), "theirs").unwrap();
    world.run("--install a").fails(1, "conda-exec did not install it");
    world.ok("--uninstall a");
    world.run("--uninstall a").fails(1, "has installed no `a`");
    assert_eq!(fs::read(path(&world, "a")).unwrap(), b"theirs");

    world.channel.add(tool("ce", "1"));
    world.run("--install ce").fails(1, "conda-exec's own name");
    world.run("--install none").fails(1, "none");
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("nowhere", path(&world, "b")).unwrap();
        world.run("--install b").fails(1, "conda-exec did not install it");
    }
}

#[test]
fn it_runs_activation_scripts_and_starts_the_automatic_clean_up() {
    let mut world = world();
    let hooked = Package::new("hooked", "1").command("hooked", "echo $FROM_HOOK \"$@\"");
    world.channel.add(hooked.hook("a", "export FROM_HOOK=yes", "@set FROM_HOOK=yes"));
    world.ok("--install hooked");
    let (own, unused) = (world.path("cache/envs").join(&world.entries("envs")[0]), world.prepare("b"));
    [&own, &unused].into_iter().for_each(|prefix| age(prefix, 5000));
    world.set("CONDA_EXEC_CLEAN_INTERVAL", "1");
    assert_eq!(call(&world, "", "hooked --internal-other").hit(), "yes --internal-other");
    wait_until(|| !unused.exists());
}

#[test]
fn credentials_are_not_stored() {
    let world = world();
    let server = Server::serve(&world.channel.0);
    let outcome = world.run(&format!("--install -c {} a", server.url.replace("//", "//me:hunter2@")));
    assert!(!outcome.says("are not stored").stderr().contains("hunter2"));
    assert!(world.files_with("me:hunter2", &["bin", "home", "cache"]).is_empty());
    assert_eq!(call(&world, "", "a").hit(), "a 2");
}
