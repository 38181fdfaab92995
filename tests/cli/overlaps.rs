//! Packages whose files meet, and scripts that write to other packages' files.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::Duration;

use crate::channel::{Package, python_showing_imports, tool};
use crate::server::{Reply, Server};
use crate::world::{World, slashed};

#[track_caller]
fn assert_undamaged(world: &World) {
    assert!(world.column("--verify --json", "status").iter().all(|status| status == "ok"));
}

/// Every folder, symlink and file below `root`, as text.
fn tree(root: &Path) -> BTreeMap<PathBuf, String> {
    let describe = |entry: walkdir::DirEntry| {
        let what = match entry.path().read_link() {
            Ok(target) => format!("-> {}", target.display()),
            Err(_) if entry.file_type().is_dir() => "folder".into(),
            Err(_) => fs::read_to_string(entry.path()).unwrap(),
        };
        (entry.path().strip_prefix(root).unwrap().to_owned(), what)
    };
    walkdir::WalkDir::new(root).min_depth(1).into_iter().map(|entry| describe(entry.unwrap())).collect()
}

#[test]
fn an_entry_point_replaces_a_dependencys_command_in_its_own_environment_alone() {
    let noarch = |name: &str| Package::new(name, "1").noarch_python(&[&format!("t = {name}:main")]);
    let command = if cfg!(windows) { "Scripts/t" } else { "bin/t" };
    let world = World::new([
        python_showing_imports(),
        Package::new("a", "1").program(command, "echo a"),
        noarch("b").depends(&["python", "a"]),
        noarch("c").depends(&["b"]),
        Package::new("d", "1").depends(&["c"]).program(command, "echo d"),
    ]);
    let said = ["a", "b", "c", "d", "a", "a=1", "--with b a"].map(|line| world.ok(line));
    let [b, c] = ["from b import main", "from c import main"];
    assert_eq!(said, ["a", b, c, "d", "a", "a", b]);
    assert_undamaged(&world);
}

#[cfg(unix)]
#[test]
fn a_dependencys_symlink_to_a_folder_is_followed() {
    let world = World::new([
        Package::new("base", "1").file("lib/base", "base").symlink("lib64", "lib"),
        tool("app", "1").depends(&["base"]).file("lib64/x", "x"),
    ]);
    let prefix = world.prepare("app");
    assert_eq!(prefix.join("lib64").read_link().unwrap(), Path::new("lib"));
    assert_eq!(tree(&prefix.join("lib")).into_values().collect::<Vec<_>>(), ["base", "x"]);
    fs::remove_file(prefix.join("lib/x")).unwrap();
    assert!(world.run("--verify").says("damaged").stdout().contains("missing lib/x"));
}

#[cfg(unix)]
#[test]
fn nothing_is_written_outside_the_prefix_or_among_its_records() {
    let world = World::new([]);
    let outside = world.write("outside/x", "mine");
    world.channel.add(
        Package::new("base", "1")
            .symlink("out", outside.parent().unwrap().to_str().unwrap())
            .symlink("up", "..")
            .symlink("meta", "conda-meta")
            .file("conda-meta/history", "shipped"),
    );
    world
        .channel
        .add(tool("app", "1").depends(&["base"]).file("out/x", "").file("up/x", "").file("meta/x.json", ""));
    let prefix = world.prepare("app");
    assert_eq!((world.read("outside/x"), world.entries("envs").len()), ("mine".into(), 1));
    assert!(prefix.join("out/x").exists() && prefix.join("up/x").exists());
    assert_eq!(world.shell("cat cache/pkgs-v1/base-*/conda-meta/history").success(), "shipped");
    assert_undamaged(&world);
}

#[derive(Clone, Debug)]
enum Shipped {
    File(String),
    Symlink(&'static str),
    Folder,
}

/// Linking as conda does it, on a real folder, with links out of it counting as no folder.
fn link_plainly(root: &Path, package: &BTreeMap<PathBuf, Shipped>) {
    let remove = |path: &Path| drop(fs::remove_file(path).or_else(|_| fs::remove_dir_all(path)));
    let make_folder = |folder: &Path| {
        folder.iter().fold(root.to_owned(), |above, name| {
            let path = above.join(name);
            path.canonicalize().ok().filter(|real| real.is_dir() && real.starts_with(root)).unwrap_or_else(
                || {
                    remove(&path);
                    fs::create_dir(&path).unwrap();
                    path
                },
            )
        })
    };
    let folders = package.iter().map(|(path, what)| match what {
        Shipped::Folder => path,
        _ => path.parent().unwrap(),
    });
    folders.collect::<BTreeSet<_>>().into_iter().for_each(|folder| drop(make_folder(folder)));
    for (path, what) in package.iter().filter(|(_, what)| !matches!(what, Shipped::Folder)) {
        let place = make_folder(path.parent().unwrap()).join(path.file_name().unwrap());
        remove(&place);
        match what {
            Shipped::File(text) => fs::write(place, text).unwrap(),
            #[cfg(unix)]
            Shipped::Symlink(target) => std::os::unix::fs::symlink(target, place).unwrap(),
            _ => unreachable!(),
        }
    }
}

fn random_files(random: &mut fastrand::Rng, owner: &str) -> BTreeMap<PathBuf, Shipped> {
    let mut files = BTreeMap::<PathBuf, _>::new();
    for _ in 0..random.usize(1..7) {
        let path: PathBuf =
            (0..random.usize(1..4)).map(|_| random.choice(["a", "b", "c"]).unwrap()).collect();
        let what = match random.u8(..10) {
            0..4 if cfg!(unix) => {
                Shipped::Symlink(random.choice(["a", "b", "c", "a/b", "../a", "../c/a", ".", ".."]).unwrap())
            }
            4 => Shipped::Folder,
            _ => Shipped::File(format!("{owner} {}", path.display())),
        };
        if !files.keys().any(|other| other.starts_with(&path) || path.starts_with(other)) {
            files.insert(path, what);
        }
    }
    files
}

#[test]
fn a_prefix_is_what_linking_one_by_one_gives_in_whatever_order_packages_arrive() {
    let mut random = fastrand::Rng::with_seed(9);
    for case in 0..if cfg!(windows) { 8 } else { 60 } {
        let mut world = World::new([]);
        let model = world.path("model/prefix");
        fs::create_dir_all(&model).unwrap();
        let model = model.canonicalize().unwrap();
        let mut names = ["p", "q", "r", "s"];
        random.shuffle(&mut names);
        let contents = names.map(|name| random_files(&mut random, name));
        for (index, files) in contents.iter().enumerate() {
            link_plainly(&model, files);
            let package = Package::new(names[index], "1").depends(&names[..index]);
            world.channel.add(files.iter().fold(package, |package, (path, what)| {
                let path = &slashed(path);
                match what {
                    Shipped::File(text) => package.file(path, text.as_str()),
                    Shipped::Symlink(target) => package.symlink(path, target),
                    Shipped::Folder => package.folder(path, 0o755),
                }
            }));
        }
        let delays = Mutex::new(random.fork());
        let server = Server::with(&world.channel.0, move |request| {
            let delay = delays.lock().unwrap().u64(..25) * u64::from(request.target.ends_with(".conda"));
            std::thread::sleep(Duration::from_millis(delay));
            Reply::File
        });
        world.set("CONDA_CHANNELS", &server.url);

        // The second time they all come at once, from the store that the first left.
        let mut stores = Vec::new();
        for spec in [names[3].to_owned(), format!("{}=1", names[3])] {
            let mut built = tree(&world.prepare(&spec));
            built.retain(|path, _| !path.starts_with("conda-meta") && path != Path::new("CACHEDIR.TAG"));
            assert_eq!(built, tree(&model), "case {case}: {contents:#?}");
            stores.push(tree(&world.path("cache/pkgs-v1")));
        }
        assert_eq!(stores[0], stores[1]);
        assert_eq!(server.take_fetched().iter().filter(|name| name.ends_with(".conda")).count(), 4);
        assert_undamaged(&world);
    }
}

#[cfg(unix)]
#[test]
fn a_post_link_script_edits_its_own_environment_alone_and_large_files_stay_shared() {
    let large = "large ".repeat(1_500_000);
    let names = ["appended", "overwritten", "moved", "chmodded", "kept"];
    let lib = names.iter().fold(tool("lib", "1"), |lib, name| {
        lib.file(&format!("small/{name}"), "small ").file(&format!("large/{name}"), large.as_str())
    });
    let script = r#"for size in small large; do cd "$PREFIX/$size"
        printf edit >> appended; printf edit > overwritten; printf edit >> moved; mv moved away; chmod +x chmodded
        done; ln -sf moved ../link; ls -i kept > ../seen"#;
    let world = World::new([
        lib.symlink("link", "small"),
        tool("app", "1").depends(&["lib"]).post_link(&script.replace("ln -sf", "rm ../link; ln -s")),
        tool("bad", "1").depends(&["lib"]).post_link(r#"echo > "$PREFIX/large/kept"; exit 1"#),
    ]);
    let other = world.prepare("lib");
    let state = || {
        let modes =
            world.shell("cd cache; ls -l envs/lib-*/*/chmodded pkgs-v1/lib-*/*/chmodded | cut -c1-10");
        let store = world.entries("pkgs-v1").into_iter().find(|name| name.starts_with("lib")).unwrap();
        (tree(&other), tree(&world.path("cache/pkgs-v1").join(store)), modes.success())
    };
    let before = state();
    let prefix = world.prepare("app");
    world.run("bad").fails(1, "post-link");
    assert!(state() == before);
    assert_undamaged(&world);

    for (size, content) in [("small", "small "), ("large", &large)] {
        let read = |name: &str| fs::read_to_string(prefix.join(size).join(name)).unwrap();
        assert!(read("appended") == format!("{content}edit") && read("away") == read("appended"));
        assert_eq!(read("overwritten"), "edit");
        assert_eq!(prefix.join(size).join("chmodded").metadata().unwrap().mode() & 0o100, 0o100);
        // Where files are cloned instead of linked, none is shared.
        let [ours, theirs] = [&prefix, &other].map(|root| root.join(size).join("kept").metadata().unwrap());
        assert!(theirs.nlink() == 1 || ours.ino() == theirs.ino());
    }
    let kept = prefix.join("large/kept").metadata().unwrap().ino();
    assert_eq!(fs::read_to_string(prefix.join("seen")).unwrap().trim(), format!("{kept} kept"));
}

/// The one above, as far as it needs no modes or symlinks.
#[cfg(windows)]
#[test]
fn what_a_post_link_script_writes_to_small_and_large_files_stays_in_its_environment() {
    let large = "x".repeat(9_000_000);
    let lib = tool("lib", "1").file("small", "x").file("large", large.as_str());
    let script = r#"printf edit >> "$PREFIX/small"; printf edit >> "$PREFIX/large""#;
    let world = World::new([lib, tool("app", "1").depends(&["lib"]).post_link(script)]);
    let [other, prefix] = ["lib", "app"].map(|name| world.prepare(name));
    let sizes = |root: &Path| ["small", "large"].map(|name| fs::read(root.join(name)).unwrap().len());
    assert_eq!([sizes(&other), sizes(&world.stored("lib"))], [[1, large.len()]; 2]);
    assert_eq!(sizes(&prefix), [5, large.len() + 4]);
    assert_undamaged(&world);
}
