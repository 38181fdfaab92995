//! Real tools from the real channels. These need the internet:
//! `cargo test --test cli -- --ignored live::`

use crate::world::World;

/// What the machine may need to get out.
const NETWORK_VARIABLES: [&str; 7] = [
    "HTTPS_PROXY",
    "https_proxy",
    "NO_PROXY",
    "no_proxy",
    "SSL_CERT_FILE",
    "SSL_CERT_DIR",
    "REQUESTS_CA_BUNDLE",
];

fn world() -> World {
    let mut world = World::new([]);
    world.set("CONDA_CHANNELS", "conda-forge").unset("CONDA_REMOTE_BACKOFF_FACTOR");
    for name in NETWORK_VARIABLES {
        if let Some(value) = std::env::var_os(name) {
            world.set(name, value);
        }
    }
    world
}

#[test]
#[ignore = "needs the internet"]
fn ruff_finds_an_unused_import_and_is_then_cached() {
    let world = world();
    world.write("a.py", "import os\n");
    assert!(world.ok("ruff check --exit-zero a.py").contains("F401"));
    assert!(world.run("--offline ruff --version").hit().starts_with("ruff "));
}

#[test]
#[ignore = "needs the internet"]
fn black_formats_a_file() {
    let world = world();
    world.write("a.py", "x=( 1 )\n");
    world.ok("black a.py");
    assert_eq!(world.read("a.py").trim_end(), "x = 1");
}

/// bioconda has no builds for Windows.
#[cfg(unix)]
#[test]
#[ignore = "needs the internet"]
fn samtools_reads_a_sequence() {
    let world = world();
    world.write("a.fa", ">one\nGATTACA\n");
    assert_eq!(world.ok("-c conda-forge -c bioconda samtools faidx a.fa one:2-4"), ">one:2-4\nATT");
}

#[test]
#[ignore = "needs the internet"]
fn r_loads_a_compiled_package() {
    let world = world();
    world.write("a.R", "cat(jsonlite::toJSON(1:3))\n");
    assert_eq!(world.ok("--with r-jsonlite --from r-base Rscript a.R"), "[1,2,3]");
}

#[test]
#[ignore = "needs the internet"]
fn a_script_gets_a_package_from_pypi() {
    let world = world();
    let block = "# /// script\n# dependencies = [\"humanize\"]\n# ///\n";
    world.write("a.py", format!("{block}import humanize\nprint(humanize.ordinal(3))\n"));
    assert_eq!(world.ok("a.py"), "3rd");
}
