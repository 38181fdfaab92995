//! What a hit gives a tool, against what bash makes of the same activation scripts.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

use regex::Regex;
use serde_json::Value;

use super::world;
use crate::world::{World, names_in};

const SOURCE_ALL: &str = r#"export CONDA_PREFIX=$0 PATH=$0/bin:$PATH
    for script in "$0"/etc/conda/activate.d/*.sh; do . "$script" >&2; done
    unset CONDA_PREFIX PWD OLDPWD; exec /usr/bin/env -0 -u SHLVL -u _"#;

fn variables(world: &World, command: &mut Command) -> BTreeMap<String, String> {
    let printed = world.finish(command.spawn().unwrap()).success();
    let pairs = printed.split('\0').filter_map(|pair| pair.split_once('='));
    pairs.map(|(name, value)| (name.into(), value.into())).collect()
}

fn files_in(prefix: &Path, folder: &str, ending: &str) -> Vec<String> {
    let names = names_in(&prefix.join(folder)).into_iter().filter(|name| name.ends_with(ending));
    names.map(|name| fs::read_to_string(prefix.join(folder).join(name)).unwrap()).collect()
}

/// `command` is replaced by `env`. A shell on the way would show by its `SHLVL`.
fn compare(mut world: World, package: &str, command: &str) {
    let scripts_name = Regex::new(r"\$\{?([A-Z][A-Z_]+)").unwrap();
    let line = format!("--from {package} {command}");
    let prefix = world.set("GOROOT", "/the builder's").prepare(&line);
    world.unset("GOROOT");
    assert_eq!(world.column("--verify --json", "status"), ["ok"]);
    fs::remove_file(prefix.join("bin").join(command)).unwrap();
    // By another process, or a child of a test beside this one could hold the file open for writing.
    assert!(
        Command::new("cp")
            .arg("/usr/bin/env")
            .arg(prefix.join("bin").join(command))
            .status()
            .unwrap()
            .success()
    );

    // Without recorded sizes, a hit does not take that for damage.
    let stamp_file = prefix.join("conda-meta/conda-exec-stamp");
    let mut stamp: Value = serde_json::from_slice(&fs::read(&stamp_file).unwrap()).unwrap();
    stamp.as_object_mut().unwrap().remove("sizes").unwrap();
    fs::write(stamp_file, stamp.to_string()).unwrap();

    let scripts = files_in(&prefix, "etc/conda/activate.d", ".sh").concat();
    let mut read: BTreeSet<_> =
        scripts_name.captures_iter(&scripts).map(|found| found[1].to_owned()).collect();
    assert!(!scripts.is_empty());
    read.retain(|name| !["CONDA_PREFIX", "PATH", "IFS", "PS1", "BASH_VERSION"].contains(&name.as_str()));
    let set = files_in(&prefix, "etc/conda/env_vars.d", ".json").into_iter();
    let set: Vec<(String, Value)> =
        set.flat_map(|json| serde_json::from_str::<BTreeMap<_, _>>(&json).unwrap()).collect();

    for value in [None, Some(""), Some("/usr"), Some(" two  words:'$(x)' * \\ é\nline")] {
        let mut caller: Vec<_> = read.iter().filter_map(|name| Some((name.as_str(), value?))).collect();
        caller.extend(value.map(|_| ("PATH", "/bin:/my tools:/usr/bin")));
        let ours = variables(&world, world.command(&line).arg("-0").envs(caller.clone()));
        let mut bash = world.program("/bin/bash");
        bash.args(["--norc", "-c", SOURCE_ALL]).arg(&prefix).envs(caller);
        bash.envs(set.iter().map(|(name, value)| (name, value.as_str().unwrap())));
        assert_eq!(ours, variables(&world, &mut bash), "{package} with {value:?}");
    }
}

macro_rules! packages {
    ($($test:ident: $package:literal $command:literal,)*) => {$(
        #[test]
        #[ignore = "needs conda-forge"]
        fn $test() {
            compare(world(), $package, $command);
        }
    )*};
}

packages! {
    gdal: "gdal" "gdalinfo",
    glib: "glib" "gio",
    go: "go" "go",
    libxml2: "libxml2" "xmllint",
    openjdk: "openjdk" "java",
    proj: "proj" "proj",
    r_base: "r-base" "Rscript",
    ruby: "ruby" "ruby",
    rust: "rust" "rustc",
}

#[test]
#[ignore = "needs conda-forge"]
fn libxml2_at_a_prefix_with_spaces() {
    let mut world = world();
    world.set("CONDA_EXEC_HOME", world.path("my  own cache"));
    compare(world, "libxml2", "xmllint");
}

#[test]
#[ignore = "needs conda-forge"]
fn jdtls_finds_its_files_in_another_environments_shell() {
    let mut world = world();
    assert!(world.set("CONDA_PREFIX", "/elsewhere").ok("jdtls --help").contains("usage: jdtls"));
}
