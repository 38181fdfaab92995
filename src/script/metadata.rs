//! The TOML of a `# /// script` block.

use std::collections::BTreeSet;

use anyhow::Result;
use rattler_conda_types::Subdir;

use super::block::Block;
use super::conda_metadata::Entrypoints;
use super::dependencies::{Dependencies, check_spec};
use super::pixi::Pixi;
use super::reader::Reader;
use super::{python, uv};
use crate::request::{UvSettings, requirement};

/// Texts are as written, because a lock's digest is taken over them.
#[derive(Clone, Debug, Default)]
pub struct Metadata {
    pub requires_python: Option<String>,
    pub pypi: Vec<String>,
    pub conda: Vec<String>,
    pub channels: Vec<String>,
    pub uv: UvSettings,
    pub pixi: Pixi,
    /// Those of `--with-file`, spelled. No block sets them.
    pub pip_options: String,
    /// Only a `conda-script` block has them, and it asks for no Python by itself.
    pub entrypoints: Option<Entrypoints>,
    /// Settings that we do not apply, and that are not known to be harmless.
    pub ignored: Vec<String>,
}

impl Metadata {
    /// Errors start with the line's number in the script.
    pub fn parse(block: &Block) -> Result<Self> {
        let reader = Reader::of(block);
        let root = reader.root()?;
        let mut metadata = Self::default();

        if let Some(item) = reader.get(&root, "requires-python")? {
            let text = reader.string(item, "requires-python")?;
            python::spec(text).map_err(|error| reader.error(item.span(), error))?;
            metadata.requires_python = Some(text.to_owned());
        }
        metadata.pypi = reader.strings(&root, "dependencies", requirement::check)?;
        metadata.conda = reader.strings(&root, "tool.conda.dependencies", check_spec)?;
        metadata.channels = reader.strings(&root, "tool.conda.channels", |_| Ok(()))?;
        metadata.ignored = reader.others(&root, "", &["requires-python", "dependencies", "tool"])?;
        metadata.ignored.extend(reader.others(&root, "tool.conda", &["dependencies", "channels"])?);

        metadata.channels.extend(Pixi::channels(&reader, &root)?);
        metadata.pixi = Pixi::read(&reader, &root, &BTreeSet::new(), &mut metadata.ignored)?;
        let requirements = metadata.pypi.iter().map(String::as_str).chain(metadata.pixi.requirements());
        let names: Vec<_> = requirements.map(requirement::name).collect();
        metadata.uv = uv::read(&reader, &root, &names, &mut metadata.ignored)?;
        Ok(metadata)
    }

    pub fn python_spec(&self) -> Result<String> {
        python::spec(self.requires_python.as_deref().unwrap_or_default())
    }

    /// On any platform.
    pub fn uses_pypi(&self) -> bool {
        !self.pypi.is_empty() || self.pixi.requirements().next().is_some()
    }

    pub fn dependencies(&self, subdir: Subdir) -> Dependencies {
        let mut all =
            Dependencies { conda: self.conda.clone(), pypi: self.pypi.clone(), uv: self.uv.clone() };
        self.pixi.add_to(&mut all, subdir);
        if all.pypi.is_empty() {
            all.uv = UvSettings::default();
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_value_in_any_table_is_read_or_refused_with_its_line() {
        let keys = [
            "uv",
            "uv.sources",
            "uv.sources.a",
            "uv.index",
            "uv.no-build",
            "uv.exclude-newer",
            "pixi.target",
            "pixi.target.unix",
            "pixi.target.'*-64'.dependencies.a",
            "pixi.target.win.pypi-dependencies.A",
            "pixi.pypi-dependencies.a",
            "pixi.pypi-dependencies.'é b'",
        ];
        let fields = ["path", "git", "url", "index", "name", "tag", "editable", "extras", "version", "x"];
        let plain =
            ["1", "true", "''", "'*'", "'./é'", "'https://h/a'", "'7d'", "[]", "['a']", "\"\\n-e .\""];
        let mut random = fastrand::Rng::with_seed(7);
        let mut read = 0;
        for _ in 0..5000 {
            let mut field =
                || format!("{} = {}", random.choice(fields).unwrap(), random.choice(plain).unwrap());
            let (one, other) = (field(), field());
            let tables = [format!("{{ {one} }}"), format!("{{ {one}, {other} }}"), format!("[{{ {one} }}]")];
            let value = random.choice(tables.iter().map(String::as_str).chain(plain).collect::<Vec<_>>());
            let content =
                format!("dependencies = ['a']\ntool.{} = {}\n", random.choice(keys).unwrap(), value.unwrap());
            match Metadata::parse(&Block {
                content: content.clone(),
                line: 1,
                bytes: 0..0,
                marker: Vec::new(),
            }) {
                Ok(metadata) => {
                    read += 1;
                    let requirements = metadata.dependencies(Subdir::Win64).pypi;
                    assert!(requirements.iter().all(|text| requirement::check(text).is_ok()), "{content}");
                }
                Err(error) => assert!(error.to_string().starts_with("line 3: "), "{content}{error}"),
            }
        }
        assert!(read > 300, "{read}");
    }
}
