//! A private copy of a recipe that rattler-build would refuse as it is: one with a top-level `cache`,
//! or in another encoding than UTF-8.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::digest::{self, Contents};
use super::inputs::{CACHE_STEP, Role};
use crate::request::recipe::{Recipe, Templates};
use crate::yaml::{self, Node, Quotes, Value};
use crate::{events, os};

/// The sections of `cache`, and the keys in each that a `staging` output can have.
const STAGING_KEYS: [(&str, &[&str]); 2] =
    [("build", &["script", "steps"]), ("requirements", &["build", "host", "ignore_run_exports"])];

/// The file to hand to rattler-build: the user's own, or a copy in `folder`.
pub fn buildable(recipe: &Recipe, contents: &Contents, home: &Path, folder: &Path) -> Result<PathBuf> {
    let is_decoded = recipe.variants.iter().chain([&recipe.file]).any(|file| file.was_decoded);
    if !is_decoded && recipe.file.document.get("cache").is_none() {
        return Ok(recipe.path.clone());
    }
    // Copy scripts, patches and the like to the same relative paths. Sources stay where they are.
    let around = contents.places.keys().filter(|input| input.role == Role::Beside);
    let around: Vec<_> =
        around.filter(|input| input.path.ancestors().last() == recipe.path.ancestors().last()).collect();
    let holds_all = |top: &&Path| around.iter().all(|input| input.path.starts_with(top));
    let top = recipe.folder().ancestors().find(holds_all).unwrap_or(recipe.folder());
    let place = |path: &Path| -> Result<PathBuf> {
        let copy = folder.join(path.strip_prefix(top)?);
        fs_err::create_dir_all(copy.parent().unwrap_or(folder))?;
        Ok(copy)
    };
    for input in &around {
        for (path, _) in digest::walk(input, recipe, home)? {
            match place(&path)? {
                copy if copy.symlink_metadata().is_ok() => {}
                copy if path.is_file() => _ = fs_err::copy(&path, copy)?,
                copy if path.is_symlink() => os::copy_symlink(&path, &copy)?,
                copy => fs_err::create_dir(copy)?,
            }
        }
    }
    let copy = place(&recipe.path)?;
    if let Some(variants) = &recipe.variants {
        fs_err::write(copy.with_file_name(&variants.name), &variants.text)?;
    }
    let mut document = recipe.file.document.clone();
    stage_cache(&mut document)?;
    relocate(&mut document, "", recipe);
    fs_err::write(&copy, yaml::write(&document, Quotes::Kept))?;
    Ok(copy)
}

/// Makes `cache` the first output, and has every other inherit from it.
fn stage_cache(document: &mut Node) -> Result<()> {
    let to_yaml = |node: &Node| yaml::write(node, Quotes::Fewest);
    let top_source = document.get("source").map(to_yaml);
    let Value::Map(entries) = &mut document.value else { return Ok(()) };
    let Some(place) = entries.iter().position(|(key, _)| key == "cache") else { return Ok(()) };
    let (_, cache) = entries.remove(place);
    let outputs = entries.iter_mut().find(|(key, _)| key == "outputs").map(|(_, list)| &mut list.value);
    let Some(Value::List(outputs)) = outputs else {
        bail!("{}: `cache` needs a list of `outputs` to share it", cache.origin)
    };

    let node = |value| Node::new(value, "");
    let name = node(Value::Text(CACHE_STEP.into()));
    let mut step = vec![("staging".to_owned(), node(Value::Map(vec![("name".into(), name.clone())])))];
    for (section, mut value) in cache.entries().iter().cloned() {
        if let Some((_, known)) = STAGING_KEYS.iter().find(|(name, _)| *name == section)
            && let Value::Map(entries) = &mut value.value
        {
            for (key, unknown) in entries.extract_if(.., |(key, _)| !known.contains(&key.as_str())) {
                events::warn(format!(
                    "{}: rattler-build has no use for cache.{section}.{key}",
                    unknown.origin
                ));
            }
        }
        // The step gets the top-level source anyway, and copying a file twice is an error.
        if section != "source" || Some(to_yaml(&value)) != top_source {
            step.push((section, value));
        }
    }
    for output in outputs.iter_mut().filter(|output| output.get("inherit").is_none()) {
        if let (true, Value::Map(entries)) = (output.get("package").is_some(), &mut output.value) {
            entries.push(("inherit".into(), name.clone()));
        }
    }
    outputs.insert(0, node(Value::Map(step)));
    Ok(())
}

/// Makes the paths of sources absolute. Empty values go, since they would be written as `null`.
fn relocate(node: &mut Node, section: &str, recipe: &Recipe) {
    match &mut node.value {
        Value::List(items) => items.iter_mut().for_each(|item| relocate(item, section, recipe)),
        Value::Map(entries) => {
            entries.retain(|(key, value)| key == "inherit" || !matches!(value.value, Value::Null));
            for (key, value) in entries {
                match (section, key.as_str(), value.text()) {
                    ("source", "path" | "git", Some(written)) if is_relative(written, key, recipe) => {
                        *value =
                            Node::new(Value::Text(format!("{}/{written}", recipe.folder().display())), "");
                    }
                    (_, "then" | "else", _) => relocate(value, section, recipe),
                    _ => relocate(value, key, recipe),
                }
            }
        }
        _ => {}
    }
}

fn is_relative(written: &str, key: &str, recipe: &Recipe) -> bool {
    let expanded = Templates(recipe).expand(written).and_then(|all| all.into_iter().next());
    let path = Path::new(expanded.as_deref().unwrap_or(written));
    path.is_relative() && (key == "path" || recipe.folder().join(path).is_dir())
}
