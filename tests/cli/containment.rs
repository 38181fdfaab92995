//! An archive's files, links and lists reach nothing outside the store and the prefix.

use std::fs;
use std::os::unix::fs::MetadataExt;

use serde_json::{Value, json};
use tar::EntryType::{self, Directory, Link, Regular, Symlink};

use crate::channel::{Package, bz2, sha256, tool};
use crate::world::World;

const SECRET: &str = "the user's own";
/// Valid JSON, so that it would get through wherever we read that.
const CONTENT: &str = r#"{"name": "the user's own", "noarch": {"entry_points": ["the user's own"]}}"#;

/// A member of a tar: its kind, its name, and its content or target.
type Member = (EntryType, String, String);

fn member(kind: EntryType, name: &str, text: &str) -> Member {
    (kind, name.into(), text.into())
}

/// Adds a package with just these members after its `index.json`.
fn add(world: &World, package: Package, members: &[Member]) {
    let package = package.format(crate::channel::Format::TarBz2);
    let mut tar = tar::Builder::new(Vec::new());
    let index = member(Regular, "info/index.json", &package.index.to_string());
    for (kind, name, text) in std::iter::once(&index).chain(members) {
        let (content, target) = if *kind == Regular { (text.as_str(), "") } else { ("", text.as_str()) };
        let mut header = tar::Header::new_old();
        // The setters would refuse `..`.
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_link_name_literal(target).unwrap();
        header.set_entry_type(*kind);
        header.set_mode(0o755);
        header.set_size(content.len() as u64);
        header.set_cksum();
        tar.append(&header, content.as_bytes()).unwrap();
    }
    let (archive, name) = (bz2(&tar.into_inner().unwrap()), package.file_name());
    let subdir = package.index["subdir"].as_str().unwrap().to_owned();
    let record = package.with("sha256", sha256(&archive)).index;
    world.channel.edit(&subdir, |index| index["packages"][&name] = record);
    world.write(&format!("channel/{subdir}/{name}"), archive);
}

fn paths_json(entries: impl IntoIterator<Item = Value>) -> Member {
    let list = json!({"paths": Vec::from_iter(entries), "paths_version": 1});
    member(Regular, "info/paths.json", &list.to_string())
}

fn with_outside() -> (World, String) {
    let world = World::new([]);
    for file in ["a", "x.json", "b/a", "b/x.json", "index.json", "link.json"] {
        world.write(&format!("outside/{file}"), CONTENT);
    }
    let outside = world.path("outside").to_str().unwrap().to_owned();
    (world, outside)
}

/// Runs each of `lines`, and checks that nothing outside the cache changed or got in. Returns how many succeeded.
#[track_caller]
fn run_contained(world: &World, lines: &[&str], case: &dyn std::fmt::Debug) -> usize {
    let state = || {
        let entries = walkdir::WalkDir::new(&world.root).min_depth(1).sort_by_file_name().into_iter();
        let describe = |entry: walkdir::DirEntry| {
            let found = entry.metadata().unwrap();
            // A write, a new mode and a new hard link all change a file's ctime.
            (
                entry.into_path(),
                found.is_file().then(|| (found.ctime(), found.ctime_nsec(), found.nlink(), found.len())),
            )
        };
        Vec::from_iter(
            entries.filter_entry(|entry| entry.path() != world.path("cache")).flatten().map(describe),
        )
    };
    let before = state();
    let run = |line: &&&str| {
        let outcome = world.run(line);
        assert!(matches!(outcome.output.status.code(), Some(0 | 1 | 127)), "{outcome}{case:#?}");
        assert!(!outcome.to_string().contains(SECRET) && state() == before, "{line}: {outcome}{case:#?}");
        let mut copies = world.files_with(SECRET, &["cache"]);
        copies.retain(|file| !world.path(file).is_symlink());
        assert!(copies.is_empty(), "{line}: {copies:?} {case:#?}");
        outcome.output.status.success()
    };
    lines.iter().filter(run).count()
}

#[test]
fn links_in_the_places_of_our_files_lead_none_of_our_writes_or_reads() {
    let (world, outside) = with_outside();
    let file = format!("{outside}/a");
    let names = "info/repodata_record.partial info/repodata_record.json info/paths.partial info/link.json \
        info/conda-exec-size.partial info/conda-exec-executables.partial info/conda-exec-executables \
        conda-meta/conda-exec-stamp.partial conda-meta/history etc/conda/env_vars.d/x.json x.pyc";
    let listed = names.split(' ').filter(|name| !name.starts_with("info")).map(|name| json!({"_path": name}));
    let mut members: Vec<_> = names.split(' ').map(|name| member(Symlink, name, &file)).collect();
    members.extend([member(Symlink, "info/conda-exec-origins", &outside), paths_json(listed)]);
    add(&world, Package::new("app", "1"), &members);
    let lines =
        ["--prepare app", "--verify", "--refresh --prepare app", "--list --packages", "--clean --all -y"];
    assert_eq!(run_contained(&world, &lines, &()), lines.len());
}

#[test]
fn what_would_leave_a_package_is_refused_by_name() {
    let (world, outside) = with_outside();
    let out = member(Symlink, "out", &outside);
    for (members, message) in [
        (
            vec![out.clone(), paths_json([json!({"_path": "out/a"})])],
            "out/a is behind a symlink out of the package",
        ),
        (
            vec![out.clone(), member(Regular, "info/files", "out/a")],
            "out/a is behind a symlink out of the package",
        ),
        (vec![out.clone(), member(Regular, "out/a", "")], "out is a symlink out of the package"),
        (vec![out.clone(), member(Link, "a", "out/a")], "it is a hard link out of the package"),
        (vec![member(Link, "a", &format!("{outside}/a"))], "it is a hard link out of the package"),
        (vec![member(Symlink, "info/index.json", &format!("{outside}/a"))], "has no valid index.json"),
        (
            vec![
                member(Regular, "out", ""),
                member(Symlink, "l", "."),
                member(Directory, "out", ""),
                out,
                member(Regular, "out/a", ""),
            ],
            "out is not a folder",
        ),
    ] {
        add(&world, Package::new("app", "1"), &members);
        run_contained(&world, &["--prepare app"], &members);
        world.run("--prepare app").fails(1, message);
    }
    world.channel.add(tool("python", "3.12").with("python_site_packages_path", "../../../outside"));
    world.run("python").fails(1, "site-packages folder is not valid");
}

#[test]
fn links_within_a_package_are_kept_and_followed() {
    let world = World::new([]);
    let members = [
        member(Regular, "lib/a", "a"),
        member(Symlink, "lib64", "lib"),
        member(Regular, "lib64/b", "b"),
        member(Link, "c", "lib64/a"),
        member(Symlink, "system", "/usr/share"),
        paths_json(["lib/a", "lib/b", "lib64", "c", "system"].map(|path| json!({"_path": path}))),
    ];
    add(&world, Package::new("app", "1"), &members);
    let prefix = world.prepare("app");
    assert_eq!(["lib64/b", "c"].map(|file| fs::read_to_string(prefix.join(file)).unwrap()), ["b", "a"]);
    assert_eq!(prefix.join("system").read_link().unwrap().to_str(), Some("/usr/share"));
}

fn random_members(random: &mut fastrand::Rng, outside: &str) -> Vec<Member> {
    let folders =
        ["a", "b", "b", "info", "bin", "conda-meta", "site-packages", "lib", "etc/conda/env_vars.d", ".."];
    let names = ["a", "a", "b", "x.json", "link.json", "repodata_record.partial", "conda-exec-stamp.partial"];
    let ends = ["", "/a", "/b", "/new"];
    let path = |random: &mut fastrand::Rng| {
        let mut steps: Vec<_> = (0..random.usize(..3)).map(|_| random.choice(folders).unwrap()).collect();
        steps.extend((steps.is_empty() || random.u8(..4) > 0).then(|| random.choice(names).unwrap()));
        steps.join("/")
    };
    let mut members: Vec<Member> = Vec::new();
    for _ in 0..random.usize(1..6) {
        // Most trouble needs members that meet.
        let near = |random: &mut fastrand::Rng| match random.choice(&members).filter(|_| random.u8(..3) == 0)
        {
            Some((_, name, _)) => format!("{name}{}", random.choice(ends).unwrap()),
            None => path(random),
        };
        let (name, kind) = (
            near(random),
            random.choice([Regular, Regular, Symlink, Symlink, Symlink, Directory, Link]).unwrap(),
        );
        let text = match random.u8(..4) {
            _ if kind == Regular => "{}".into(),
            0 => near(random),
            1 => format!(
                "{}outside{}",
                "../".repeat(3 + name.matches('/').count()),
                random.choice(ends).unwrap()
            ),
            _ => format!("{outside}{}", random.choice(ends).unwrap()),
        };
        members.push((kind, name, text));
    }
    let mut entries = Vec::new();
    for (_, name, _) in
        members.iter().filter(|(_, name, _)| !name.contains("..") && !name.starts_with("info/"))
    {
        let end =
            if random.u8(..6) == 0 { random.choice(["/a", "/x.json", "/b/a", "/."]).unwrap() } else { "" };
        let mut entry = json!({"_path": format!("{name}{end}"), "path_type": random.choice(["hardlink", "hardlink", "softlink", "directory"])});
        if random.u8(..4) == 0 {
            entry["prefix_placeholder"] = "name".into();
        }
        entries.push(entry);
    }
    members.insert(0, paths_json(entries));
    members
}

#[test]
fn for_any_archives_nothing_outside_changes_or_gets_in() {
    let (mut random, mut installed) = (fastrand::Rng::with_seed(23), 0);
    for _ in 0..150 {
        let (world, outside) = with_outside();
        let case = [(); 2].map(|()| random_members(&mut random, &outside));
        world.channel.add(Package::new("python", "3.12"));
        add(&world, Package::new("lib", "1").depends(&["python"]), &case[0]);
        let app = if random.bool() {
            Package::new("app", "1").noarch_python(&[])
        } else {
            Package::new("app", "1")
        };
        add(&world, app.depends(&["lib"]), &case[1]);
        if run_contained(&world, &["--prepare app"], &case) == 1 {
            installed += 1;
            run_contained(&world, &["--verify", "--refresh --prepare app", "--clean --all -y"], &case);
        }
    }
    assert!(installed > 20, "only {installed} cases got as far as an environment");
}
