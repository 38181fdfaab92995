//! conda-forge's own packages, with conda, pixi and rattler-build as judges.
//!
//! `.ci/real` lists the packages, puts them and the judges in the folder `CONDA_EXEC_TEST_REAL`, and
//! runs these tests. They name no version, since that is the channel's choice.

#[cfg(target_os = "linux")]
mod activation;
mod building;
mod locks;
#[cfg(unix)]
mod prefixes;
mod tools;

use std::path::{Path, PathBuf};

use crate::world::{Outcome, World, file_url, names_in};

const VARIABLE: &str = "CONDA_EXEC_TEST_REAL";

fn folder() -> PathBuf {
    std::env::var_os(VARIABLE).expect("run these tests with .ci/real").into()
}

/// Holds the channel `conda-forge`.
fn channels() -> PathBuf {
    folder().join("small")
}

/// With an empty cache, and conda-forge as its channel: the local one, or the public one if the variable is `online`.
pub fn world() -> World {
    if folder() == Path::new("online") {
        return crate::live::world();
    }
    let mut world = World::new([]);
    world.set("CONDA_CHANNEL_ALIAS", file_url(&channels())).set("CONDA_CHANNELS", "conda-forge");
    // conda would otherwise write into its own installation, which the tests share.
    let (packages, environments) = (world.path("conda/pkgs"), world.path("conda/envs"));
    world.set("CONDA_PKGS_DIRS", packages).set("CONDA_ENVS_PATH", environments);
    world.set("CONDA_NUMBER_CHANNEL_NOTICES", "0");
    world
}

/// Runs `conda`, `pixi` or `rattler-build` with the words of `line`, the first of which names it.
#[must_use]
pub fn judge(world: &World, line: &str) -> Outcome {
    run_from(world, "judges", line)
}

fn run_from(world: &World, environment: &str, line: &str) -> Outcome {
    let mut words = line.split_whitespace();
    let program = folder().join(environment).join("bin").join(words.next().unwrap());
    world.finish(world.program(program).args(words).spawn().unwrap())
}

/// Each package in a prefix, as `NAME-VERSION-BUILD`.
fn installed(prefix: &Path) -> Vec<String> {
    let records = names_in(&prefix.join("conda-meta"));
    let names: Vec<_> =
        records.iter().filter_map(|name| name.strip_suffix(".json")).map(String::from).collect();
    assert!(!names.is_empty(), "{} has no packages", prefix.display());
    names
}
