//! What a Python project in a folder requires, as far as that can be told without building it.

use std::path::Path;

use toml::{Table, Value};

use super::{MAX_FILE_MB, pyproject};
use crate::config::pypi::local_path;
use crate::request::Requirement;
use crate::{text, vars};

/// A text that changes when the requirements of the project do. `None` for anything but a folder.
pub fn requires(requirement: &Requirement) -> Option<String> {
    let pypi = requirement.as_pypi()?;
    let place = vars::expand(pypi.location()?.split('#').next()?);
    let folder = local_path(&place, &requirement.folder).ok()?.filter(|path| path.is_dir())?;
    // A file that cannot be read is for the build to report.
    let read = |name: &Path| {
        let file = Some(folder.join(name)).filter(|file| file.is_file())?;
        text::read_optional(&file, MAX_FILE_MB).ok()?
    };
    let top: Table = read("pyproject.toml".as_ref()).and_then(|text| text.parse().ok()).unwrap_or_default();
    let setting = |path: &str| pyproject::get(&top, path).map(text::sorted_json);
    let mut parts = vec![setting("project.requires-python"), setting("tool.uv.sources")];
    let declared = pyproject::of_project(&top, &pypi.extras(), &mut |name| Ok(read(name)));
    match declared {
        Ok(requirements) => parts.extend(requirements.into_iter().map(Some)),
        Err(_) => {
            let tables = ["project.dependencies", "project.optional-dependencies", "tool.hatch.metadata"];
            let poetry = ["tool.poetry.dependencies", "tool.poetry.extras"];
            parts.extend(tables.into_iter().chain(poetry).map(setting));
            let files = ["setup.py", "setup.cfg", "requirements.txt"].map(|name| read(name.as_ref()));
            let has_table = pyproject::get(&top, poetry[0]).is_some_and(Value::is_table);
            parts.extend(files.into_iter().filter(|_| !has_table).map(|text| Some(code_lines(&text?))));
        }
    }
    Some(text::short_hash(&text::sorted_json(&parts)))
}

/// Without comments, empty lines and the line ends that a checkout may change.
fn code_lines(text: &str) -> String {
    let lines = text.lines().map(str::trim_end);
    Vec::from_iter(lines.filter(|line| !line.is_empty() && !line.trim_start().starts_with('#'))).join("\n")
}
