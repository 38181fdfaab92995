//! A project with a lock as large as a team's.

use std::fs;
use std::path::Path;

use crate::channel::{Channel, Package, native_subdir};

const OTHER_PLATFORMS: [&str; 2] = ["linux-s390x", "linux-ppc64le"];
const LIBRARIES: usize = 29;

/// `count` tools of thirty packages each, on three platforms. `noop` is the last in the lock.
pub fn write(folder: &Path, channel: &Channel, noop: &[u8], count: usize) {
    let others: Vec<_> = (1..count).map(|number| format!("a{number}")).collect();
    let libraries: Vec<_> = (0..LIBRARIES).map(|number| format!("library-{number}")).collect();
    let needs = |names: &[String]| Vec::from_iter(names.iter().map(|name| format!("{name} >=1.2.3,<2.0a0")));
    for subdir in OTHER_PLATFORMS.into_iter().chain([native_subdir()]) {
        let package = |name: &str, dependencies: &[String]| {
            let package = Package::new(name, "1.2.3").with("build", "h1234567_0").with("license", "MIT");
            package.with("subdir", subdir).with("depends", needs(dependencies))
        };
        for (number, name) in libraries.iter().enumerate() {
            channel.add(package(name, &libraries[number.saturating_sub(4)..number]));
        }
        for name in others.iter().map(String::as_str).chain(["noop"]) {
            channel.add(package(name, &libraries).executable(&format!("bin/{name}"), noop));
        }
    }
    let tools: String = others.iter().map(|name| format!("{name} = \"1.*\"\n")).collect();
    let text = format!("platforms = {OTHER_PLATFORMS:?}\n\n[tools]\n{tools}noop = \"1.*\"\n");
    fs::create_dir_all(folder).unwrap();
    fs::write(folder.join("conda-exec.toml"), text).unwrap();
}
