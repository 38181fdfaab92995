//! The shape of the source, as `docs/architecture.md` gives it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use regex::Regex;

/// The modules in the page's table of layers, from the top.
fn documented() -> Vec<String> {
    let page = include_str!("../../docs/architecture.md").lines();
    let rows = page.skip_while(|line| !line.starts_with("| Layer |")).take_while(|line| !line.is_empty());
    let cells = rows.filter_map(|row| row.split('|').nth(2)).collect::<Vec<_>>().join(" ");
    let module = Regex::new(r"`([a-z_]+)(/|\.rs)`").unwrap();
    module.captures_iter(&cells).map(|found| found[1].to_owned()).collect()
}

/// Each top-level module, with the others that it names.
fn imports() -> BTreeMap<String, BTreeSet<String>> {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let path = Regex::new(r"crate::(?:(\w+)|\{([^;]*)\};)").unwrap();
    let nested = Regex::new(r"::\{[^}]*\}|::\w+").unwrap();
    let mut imports: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for file in walkdir::WalkDir::new(&source).into_iter().map(|entry| entry.unwrap().into_path()) {
        let top = file.strip_prefix(&source).unwrap().iter().next().map(Path::new);
        let Some(module) = top.and_then(Path::file_stem).and_then(|name| name.to_str()) else { continue };
        if file.extension().is_none_or(|extension| extension != "rs") || module == "build_script" {
            continue;
        }
        let named = imports.entry(module.to_owned()).or_default();
        for found in path.captures_iter(&std::fs::read_to_string(&file).unwrap()) {
            let list = nested.replace_all(found.get(1).or(found.get(2)).unwrap().as_str(), "");
            let names = list.split(',').map(str::trim);
            named.extend(names.filter(|name| !name.is_empty() && *name != module).map(str::to_owned));
        }
    }
    imports
}

#[test]
fn a_module_imports_only_those_after_it_in_the_table() {
    let (order, imports) = (documented(), imports());
    assert_eq!(order.iter().collect::<BTreeSet<_>>(), imports.keys().collect());
    assert!(imports["commands"].contains("cache"));
    for (place, module) in order.iter().enumerate() {
        let upwards: Vec<_> = imports[module].iter().filter(|name| !order[place..].contains(name)).collect();
        assert!(upwards.is_empty(), "{module} imports {upwards:?}");
    }
}

/// A `mod.rs` counts by what it uses and what is taken from it, not by the files that it declares.
#[test]
fn the_files_of_these_folders_import_each_other_in_no_circle() {
    let import = Regex::new(r"(?m)^(?:pub )?use (super::)?(\{[^;]*\}|\w+)").unwrap();
    let nested = Regex::new(r"::\{[^}]*\}|::\w+|[{}\s]").unwrap();
    for folder in [
        "cache",
        "install/bytecode",
        "install/link",
        "script",
        "script/entrypoint",
        "resolve",
        "resolve/index",
    ] {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(folder);
        let names = crate::world::names_in(&folder);
        let is_child = |name: &str| names.iter().any(|file| file.trim_end_matches(".rs") == name);
        let mut imports = BTreeMap::new();
        for file in names.iter().filter_map(|name| name.strip_suffix(".rs")) {
            let (text, mut used) =
                (std::fs::read_to_string(folder.join(format!("{file}.rs"))).unwrap(), Vec::new());
            for found in import.captures_iter(&text).filter(|found| found.get(1).is_some() == (file != "mod"))
            {
                for name in nested.replace_all(&found[2], "").split(',').filter(|name| !name.is_empty()) {
                    used.extend(
                        is_child(name)
                            .then_some(name)
                            .or((file != "mod").then_some("mod"))
                            .map(str::to_owned),
                    );
                }
            }
            imports.insert(file.to_owned(), used);
        }
        assert!(imports.values().any(|used| !used.is_empty()), "{}", folder.display());
        while let Some(leaf) =
            imports.keys().find(|file| imports[*file].iter().all(|name| !imports.contains_key(name)))
        {
            imports.remove(&leaf.clone());
        }
        assert!(imports.is_empty(), "{}: {imports:?}", folder.display());
    }
}
