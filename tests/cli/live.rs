//! What only the internet has: bioconda and PyPI. With the tools of `real/`, from the public conda-forge:
//! `CONDA_EXEC_TEST_REAL=online cargo test --test cli -- --ignored live:: real::tools::`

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

pub fn world() -> World {
    let mut world = World::new([]);
    world.set("CONDA_CHANNELS", "conda-forge").unset("CONDA_REMOTE_BACKOFF_FACTOR");
    for name in NETWORK_VARIABLES {
        if let Some(value) = std::env::var_os(name) {
            world.set(name, value);
        }
    }
    world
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
fn a_script_gets_a_package_from_pypi() {
    let world = world();
    let block = "# /// script\n# dependencies = [\"humanize\"]\n# ///\n";
    world.write("a.py", format!("{block}import humanize\nprint(humanize.ordinal(3))\n"));
    assert_eq!(world.ok("a.py"), "3rd");
}
