//! Walking from conda packages to those that they need.

use rattler_conda_types::{PackageName, PackageRecord};

/// A package's direct dependencies, including those of its extras.
pub fn direct(package: &PackageRecord) -> impl Iterator<Item = PackageName> {
    let specs = package.depends.iter().chain(package.extra_depends.values().flatten());
    specs.flat_map(|spec| PackageName::from_matchspec_str(spec))
}

/// `names`, and then all that they need among `packages`, nearest first.
/// Python does not need pip, even where its record says so.
pub fn transitive(mut names: Vec<PackageName>, packages: &[&PackageRecord]) -> Vec<PackageName> {
    let find = |name: &PackageName| packages.iter().find(|package| package.name == *name);
    let mut next = 0;
    while let Some(name) = names.get(next) {
        next += 1;
        let is_python = name.as_normalized() == "python";
        for dependency in find(name).into_iter().flat_map(|package| direct(package)) {
            let is_needed = !(is_python && dependency.as_normalized() == "pip");
            if is_needed && find(&dependency).is_some() && !names.contains(&dependency) {
                names.push(dependency);
            }
        }
    }
    names
}
