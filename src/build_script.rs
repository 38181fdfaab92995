//! Cargo's build script: the link settings that make a hit cheap.
//!
//! They are here because `cargo install --git` does not read `.cargo/config.toml`.
//! `docs/performance.md` has the reasons and what each one gains.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=src/build_script.rs");
    println!("cargo::rustc-check-cfg=cfg(own_entry_point)");
    let target = |name: &str| env::var(format!("CARGO_CFG_TARGET_{name}")).unwrap_or_default();
    let glibc = target("OS") == "linux" && target("ENV") == "gnu";

    // On these systems `std::env::args` works without Rust's start-up code.
    if glibc || target("OS") == "macos" {
        println!("cargo::rustc-cfg=own_entry_point");
    }
    if glibc && !target("FEATURE").contains("crt-static") {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
