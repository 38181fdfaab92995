//! Cargo's build script: the link settings that make a hit cheap.
//!
//! They are here because `cargo install --git` does not read `.cargo/config.toml`.
//! `docs/performance.md` has the reasons and what each one gains.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_default()
}

fn main() {
    println!("cargo::rerun-if-changed=src/build_script.rs");
    println!("cargo::rustc-check-cfg=cfg(own_entry_point)");
    let system = variable("CARGO_CFG_TARGET_OS");
    let has_glibc = system == "linux" && variable("CARGO_CFG_TARGET_ENV") == "gnu";

    // On these systems `std::env::args` works without Rust's start-up code.
    if has_glibc || system == "macos" {
        println!("cargo::rustc-cfg=own_entry_point");
    }
    // Set by `packaging/build.py`, which has link settings of its own that Cargo does not show us.
    println!("cargo::rerun-if-env-changed=CONDA_EXEC_LINKS_STATICALLY");
    let is_static = variable("CARGO_CFG_TARGET_FEATURE").contains("crt-static")
        || !variable("CONDA_EXEC_LINKS_STATICALLY").is_empty();
    if has_glibc && variable("PROFILE") == "release" && !is_static {
        let wanted = ["-no-pie", "-Wl,--push-state,--whole-archive,-lgcc_eh,--pop-state"];
        for argument in wanted.into_iter().filter(|argument| links_with(argument)) {
            println!("cargo::rustc-link-arg-bins={argument}");
        }
    }
}

/// Whether the user's linker takes the argument. One that does not costs speed, not the build.
fn links_with(argument: &str) -> bool {
    let folder = variable("OUT_DIR");
    let source = Path::new(&folder).join("probe.rs");
    let mut rustc = Command::new(variable("RUSTC"));
    rustc.arg(&source).args(["--out-dir", &folder, "--target", &variable("TARGET")]);
    rustc.args(variable("CARGO_ENCODED_RUSTFLAGS").split('\x1f').filter(|flag| !flag.is_empty()));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.arg(format!("-Clink-arg={argument}"));
    fs::write(&source, "fn main() {}").is_ok() && rustc.output().is_ok_and(|output| output.status.success())
}
