//! Manual pages and completions.

use super::{suite, world};
use crate::channel::Package;
use crate::world::World;

fn git(version: &str, pages: &[&str]) -> Package {
    let completions = [
        "etc/bash_completion.d/git.sh",
        "share/zsh/site-functions/_git",
        "share/fish/vendor_completions.d/git.fish",
    ];
    let files =
        pages.iter().map(|page| format!("share/man/man1/{page}.1")).chain(completions.map(String::from));
    files.fold(suite("git", version, &["git", "gitk"]), |package, file| package.file(&file, version))
}

fn copied(world: &World) -> Vec<String> {
    let files = world.files_in("home/.local/share").into_iter().filter(|file| !file.contains("conda-exec"));
    files
        .map(|file| format!("{} {}", file.trim_start_matches("home/.local/share/"), world.read(&file)))
        .collect()
}

fn expected(version: &str, pages: &[&str]) -> Vec<String> {
    let mut files =
        vec!["bash-completion/completions/git".into(), "fish/vendor_completions.d/git.fish".into()];
    files.extend(pages.iter().filter(|_| cfg!(unix)).map(|page| format!("man/man1/{page}.1")));
    files.push("zsh/site-functions/_git".into());
    files.iter().map(|file| format!("{file} {version}")).collect()
}

#[test]
fn they_follow_installs_upgrades_and_removals() {
    let mut world = world();
    world.channel.add(git("1", &["git", "git-old", "gitk"]).depends(&["lib"]));
    world.channel.add(Package::new("lib", "1").file("share/man/man1/lib.1", ""));
    world.unset("CONDA_EXEC_BIN_DIR").ok("--install git");
    assert_eq!(copied(&world), expected("1", &["git-old", "git", "gitk"]));
    world.channel.add(git("2", &["git", "git-new", "gitk"]));
    world.ok("--upgrade");
    world.remove("cache");
    assert_eq!(copied(&world), expected("2", &["git-new", "git", "gitk"]));
    world.ok("--uninstall gitk");
    assert_eq!(copied(&world), expected("2", &["git-new", "git"]));
    world.ok("--uninstall git");
    assert!(copied(&world).is_empty());

    world.ok("--install --from git --suffix 2 gitk");
    assert_eq!(copied(&world), Vec::from_iter(cfg!(unix).then_some("man/man1/gitk2.1 2")));
}

#[test]
fn the_users_own_and_edited_ones_are_left_alone() {
    let world = world();
    world.channel.add(git("1", &[]));
    world.write("home/.local/share/zsh/site-functions/_git", "mine");
    world.ok("--install git");
    world.write("home/.local/share/bash-completion/completions/git", "edited");
    world.ok("--install git");
    world.ok("--uninstall git");
    assert_eq!(copied(&world), ["bash-completion/completions/git edited", "zsh/site-functions/_git mine"]);
}

#[test]
fn a_command_that_goes_back_to_its_earlier_tool_gets_its_files_back() {
    let world = world();
    world.channel.add(git("1", &["git"]));
    world.channel.add(suite("other", "1", &["git", "other"]));
    world.ok("--install git");
    world.ok("--install other");
    assert!(copied(&world).is_empty());
    world.ok("--uninstall other");
    assert_eq!(copied(&world), expected("1", &["git"]));
}
