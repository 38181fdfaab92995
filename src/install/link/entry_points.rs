//! The commands that a noarch Python package declares in `info/link.json`.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use rattler::install::{PythonInfo, get_windows_launcher, python_entry_point_template};
use rattler_conda_types::package::EntryPoint;
use rattler_conda_types::prefix_record::PathType;
use serde_json::Value;

use super::item::{Content, Item, LinkTarget};
use crate::text;

const MAX_LINK_JSON_MB: u64 = 10;

pub fn declared(package: &Path) -> Result<Vec<EntryPoint>> {
    // The second is what conda-build called it before 2017.
    let files = ["info/link.json", "info/package_metadata.json"].map(|name| package.join(name));
    let Some(file) = files.iter().find(|file| file.exists()) else { return Ok(Vec::new()) };
    let link: Value = serde_json::from_str(&text::decode(&text::read_limited(file, MAX_LINK_JSON_MB)?))
        .context("its link.json is broken")?;
    let definitions = link["noarch"]["entry_points"].as_array().into_iter().flatten();
    let parsed = |definition: &Value| {
        definition
            .as_str()
            .and_then(parse)
            .with_context(|| format!("{definition} is not a valid entry point"))
    };
    definitions.map(parsed).collect()
}

pub fn list(package: &Path, python: &PythonInfo, target: &LinkTarget) -> Result<Vec<Item>> {
    let mut items = Vec::new();
    for entry_point in declared(package)? {
        let mut add = |suffix: &str, bytes: Vec<u8>, kind| {
            let path = python.bin_dir.join(format!("{}{suffix}", entry_point.command));
            items.push(Item { path, content: Content::Program { bytes, kind } });
        };
        let subdir = target.subdir;
        let script = python_entry_point_template(target.prefix, subdir.is_windows(), &entry_point, python);
        if subdir.is_windows() {
            let has_launcher = matches!(subdir.as_str(), "win-32" | "win-64" | "win-arm64");
            ensure!(has_launcher, "there is no launcher for Python commands on {subdir}");
            add("-script.py", script.into(), PathType::WindowsPythonEntryPointScript);
            add(".exe", get_windows_launcher(&subdir).into(), PathType::WindowsPythonEntryPointExe);
        } else {
            add("", script.into(), PathType::UnixPythonEntryPoint);
        }
    }
    Ok(items)
}

/// `command = module:function`, where the right side may be quoted or end in `[extras]`.
fn parse(definition: &str) -> Option<EntryPoint> {
    let unquoted =
        |text: &str| text.trim_matches(|c: char| c.is_whitespace() || c == '"' || c == '\'').to_owned();
    let (command, object) = definition.split_once('=')?;
    let (module, function) = object.split('[').next()?.rsplit_once(':')?;
    let [command, module, function] = [command, module, function].map(unquoted);

    let is_name = |name: &str| {
        name.starts_with(|c: char| !c.is_numeric()) && name.chars().all(|c| c.is_alphanumeric() || c == '_')
    };
    let is_valid = module.split('.').chain(function.split('.')).all(is_name)
        && command.starts_with(|c| c != '.')
        && !command
            .contains(|c: char| c.is_control() || c == '/' || c == '\\' || (cfg!(windows) && c == ':'));
    is_valid.then_some(EntryPoint { command, module, function })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_that_packages_use_are_read_and_code_is_refused() {
        for definition in ["t = a.b:c", "t=a.b:c", "t = \"a.b:c\"", "t = 'a.b : c'\n", "\"t\" = a.b:c [cli]"]
        {
            assert_eq!(parse(definition).unwrap().to_string(), "t = a.b:c", "{definition}");
        }
        assert_eq!(parse("café = süß:App.run").unwrap().module, "süß");
        for bad in ["t", "t = a", "= a:b", "../t = a:b", ".t = a:b", "t = a:b()", "t = a;b:c", "t = a..b:c"] {
            assert_eq!(parse(bad), None, "{bad}");
        }
    }
}
