//! Our environments against conda's, file for file.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{installed, judge, world};

/// All but folders, bytecode and the installer's own files, by their paths from the prefix.
fn files(prefix: &Path) -> BTreeMap<PathBuf, fs::Metadata> {
    let is_compared = |entry: &walkdir::DirEntry| {
        let is_installers =
            ["conda-meta", "CACHEDIR.TAG"].iter().any(|name| entry.path() == prefix.join(name));
        !is_installers && entry.file_name() != "__pycache__"
    };
    let entries = walkdir::WalkDir::new(prefix).into_iter().filter_entry(is_compared).map(Result::unwrap);
    let files = entries.filter(|entry| !entry.file_type().is_dir());
    files.map(|file| (file.path().strip_prefix(prefix).unwrap().into(), file.metadata().unwrap())).collect()
}

/// Each installer words these in its own way.
fn entry_points(prefix: &Path) -> BTreeSet<PathBuf> {
    let mut found = BTreeSet::new();
    for package in installed(prefix) {
        let record = fs::read(prefix.join(format!("conda-meta/{package}.json"))).unwrap();
        let record: Value = serde_json::from_slice(&record).unwrap();
        let paths = record["paths_data"]["paths"].as_array().into_iter().flatten();
        let scripts = paths.filter(|path| path["path_type"] == "unix_python_entry_point");
        found.extend(scripts.map(|path| PathBuf::from(path["_path"].as_str().unwrap())));
    }
    found
}

fn differences(ours: &Path, condas: &Path) -> Vec<String> {
    let (our_files, condas_files, entry_points) = (files(ours), files(condas), entry_points(condas));
    let difference = |path: &PathBuf| {
        let (one, other) = match (our_files.get(path), condas_files.get(path)) {
            (Some(one), Some(other)) => (one, other),
            (Some(_), None) => return Some("only ours has it"),
            _ => return Some("only conda's has it"),
        };
        if one.is_symlink() || other.is_symlink() {
            let target = |prefix: &Path| fs::read_link(prefix.join(path)).ok();
            return (target(ours) != target(condas)).then_some("another target");
        }
        if (one.permissions().mode() ^ other.permissions().mode()) & 0o111 != 0 {
            return Some("only one is executable");
        }
        let content = |prefix: &Path| fs::read(prefix.join(path)).unwrap();
        (!entry_points.contains(path) && content(ours) != content(condas)).then_some("other content")
    };
    let paths: BTreeSet<_> = our_files.keys().chain(condas_files.keys()).collect();
    paths.into_iter().filter_map(|path| Some(format!("{}: {}", path.display(), difference(path)?))).collect()
}

/// conda solves for the same builds and installs them at the same path, so even the paths in files agree.
/// Both prefixes are activated once, since an activation script may write into them.
#[track_caller]
fn assert_equals_condas(package: &str, command: &str) {
    let world = world();
    let line = format!("--from {package} {command}");
    world.ok(&line);
    let (prefix, ours) = (world.prepare(&line), world.path("ours"));
    fs::rename(&prefix, &ours).unwrap();

    let exactly = |package: &String| {
        let [build, version, name] = package.rsplitn(3, '-').collect::<Vec<_>>()[..] else { panic!() };
        format!("{name}=={version}={build}")
    };
    let specs = installed(&ours).iter().map(exactly).collect::<Vec<_>>().join(" ");
    judge(&world, &format!("conda create --yes --quiet --prefix {} {specs}", prefix.display())).success();
    judge(&world, &format!("conda run --prefix {} {command}", prefix.display())).success();

    assert_eq!(installed(&ours), installed(&prefix));
    assert_eq!(differences(&ours, &prefix), [""; 0]);
}

#[test]
#[ignore = "needs conda-forge and conda"]
fn a_python_application() {
    assert_equals_condas("black", "black --version");
}

#[test]
#[ignore = "needs conda-forge and conda"]
fn r_with_its_compilers() {
    assert_equals_condas("r-base", "Rscript --version");
}

#[test]
#[ignore = "needs conda-forge and conda"]
fn java() {
    assert_equals_condas("openjdk", "java -version");
}

#[test]
#[ignore = "needs conda-forge and conda"]
fn graphviz_with_its_post_link_scripts() {
    assert_equals_condas("graphviz", "dot -V");
}
