//! A rattler-build recipe, named where a package would be.

mod template;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use rattler_conda_types::{PackageName, Subdir};

use super::key;
use crate::error::Hint;
use crate::yaml::{self, Node, Value};
use crate::{text, vars};
pub use template::Templates;

const DEFAULT_FILE_NAME: &str = "recipe.yaml";
/// rattler-build reads the first of these that is beside the recipe.
const VARIANT_FILES: [&str; 2] = ["variants.yaml", "conda_build_config.yaml"];
const MAX_RECIPE_MB: u64 = 1;

pub struct Recipe {
    /// Absolute, and without symlinks.
    pub path: PathBuf,
    /// The output named after `::`.
    pub output: Option<PackageName>,
    pub file: YamlFile,
    pub variants: Option<YamlFile>,
    pub subdir: Subdir,
}

pub struct YamlFile {
    pub name: PathBuf,
    pub text: String,
    pub document: Node,
    /// Whether the file's bytes differ from `text`, as for UTF-16.
    pub was_decoded: bool,
}

/// The recipe's path and the output that a word names, if it names a recipe. Any other bare word is a package.
pub fn named_by<'a>(word: &'a str, folder: &Path) -> Option<(PathBuf, Option<&'a str>)> {
    let (path, output) = word.rsplit_once("::").map_or((word, None), |(path, output)| (path, Some(output)));
    let is_path = path.contains(['/', '\\']) || [DEFAULT_FILE_NAME, "recipe.yml", ".", ".."].contains(&path);
    if !is_path || path.contains("://") || path.ends_with(".py") {
        return None;
    }
    let place = folder.join(vars::expand_tilde(path));
    let inner = place.join(DEFAULT_FILE_NAME);
    if inner.is_file() {
        let is_channel = output.is_some() && place.join("noarch").is_dir();
        return (!is_channel).then_some((inner, output));
    }
    (path.ends_with(".yaml") || path.ends_with(".yml")).then_some((place, output))
}

impl Recipe {
    pub fn read(path: &Path, output: Option<&str>, subdir: Subdir) -> Result<Self> {
        let shown = path.display();
        ensure!(!matches!(path.try_exists(), Ok(false)), "recipe {shown} does not exist");
        ensure!(path.is_file(), "recipe {shown} is not a regular file");
        if path.ends_with("meta.yaml") {
            let error = anyhow!("{shown} is a recipe for conda-build, and only rattler-build's can be run");
            return Err(error.hint("`conda-recipe-manager convert` makes a recipe.yaml of it"));
        }
        let real = dunce::canonicalize(path).with_context(|| format!("cannot read {shown}"))?;
        let file = YamlFile::read(&real)?;
        let has = |key| file.document.get(key).is_some();
        ensure!(
            has("package") || has("outputs"),
            "{shown} is not a recipe: it has no `package` or `outputs`"
        );
        let variants = VARIANT_FILES.iter().map(|name| real.with_file_name(name)).find(|file| file.is_file());
        let output = output.map(|name| {
            let parsed = name.parse().ok().filter(|_| key::is_tool_name(name));
            parsed.with_context(|| format!("`{name}` cannot name an output of {shown}"))
        });
        Ok(Self {
            output: output.transpose()?,
            variants: variants.as_deref().map(YamlFile::read).transpose()?,
            path: real,
            file,
            subdir,
        })
    }

    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// The output's name if one was asked for, and otherwise the recipe's.
    pub fn name(&self) -> PackageName {
        let own = || {
            let section = ["package", "recipe"].iter().find_map(|key| self.file.document.get(key))?;
            let name = Templates(self).expand(section.get("name")?.text()?)?.into_iter().next()?;
            name.parse().ok().filter(|_| key::is_tool_name(&name))
        };
        self.output.clone().or_else(own).unwrap_or_else(|| PackageName::new_unchecked("recipe"))
    }

    /// The recipe's absolute path, with `::output` if one was named.
    pub fn canonical(&self) -> String {
        let output = self.output.as_ref().map(|name| format!("::{}", name.as_normalized()));
        format!("{}{}", self.path.display(), output.unwrap_or_default())
    }

    /// The values that the variant file may give a key.
    pub fn variant(&self, key: &str) -> Option<&Node> {
        let entries = self.variants.as_ref()?.document.entries();
        entries.iter().rev().find(|(name, _)| name.replace(['-', '.'], "_") == key).map(|(_, values)| values)
    }
}

impl YamlFile {
    fn read(path: &Path) -> Result<Self> {
        let bytes = text::read_limited(path, MAX_RECIPE_MB)?;
        let text = text::decode(&bytes);
        Ok(Self {
            name: path.file_name().unwrap_or_default().into(),
            document: yaml::parse(&text, &path.to_string_lossy())?,
            was_decoded: String::from_utf8_lossy(&bytes).replace("\r\n", "\n") != text,
            text,
        })
    }
}

/// Every item that a value or list may have, over both branches of each `if`.
pub fn alternatives(node: &Node) -> Vec<&Node> {
    match &node.value {
        Value::Null => Vec::new(),
        Value::List(items) => items.iter().flat_map(alternatives).collect(),
        _ if node.get("if").is_some() => {
            ["then", "else"].iter().filter_map(|branch| node.get(branch)).flat_map(alternatives).collect()
        }
        _ => vec![node],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_paths_name_recipes() {
        let root = tempfile::tempdir().unwrap();
        for folder in ["tool", "channel/noarch", "empty"] {
            std::fs::create_dir_all(root.path().join(folder)).unwrap();
        }
        for file in ["tool/recipe.yaml", "channel/recipe.yaml"] {
            std::fs::write(root.path().join(file), "").unwrap();
        }
        for (word, path, output) in [
            ("recipe.yaml", "recipe.yaml", None),
            ("a/b.yml::lib", "a/b.yml", Some("lib")),
            ("./tool", "tool/recipe.yaml", None),
            ("tool/::lib", "tool/recipe.yaml", Some("lib")),
        ] {
            assert_eq!(named_by(word, root.path()), Some((root.path().join(path), output)));
        }
        for word in ["tool", "ruamel.yaml", "c/d::ruamel.yaml", "./empty", "./channel::a", "http://h/a.yaml"]
        {
            assert_eq!(named_by(word, root.path()), None, "{word}");
        }
    }
}
