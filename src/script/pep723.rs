//! The TOML of a `# /// script` block.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;

use super::block::Block;
use super::reader::Reader;
use super::{pixi, python, uv};
use crate::request::Requirement;
use crate::request::script::ScriptSpec;

/// The script's requirements and its channels. Errors start with the line's number in the script.
pub fn parse(block: &Block, folder: &Path) -> Result<(ScriptSpec, Vec<String>)> {
    let reader = Reader::of(block);
    let root = reader.root()?;
    let mut script = ScriptSpec::default();

    if let Some(item) = reader.get(&root, "requires-python")? {
        let text = reader.string(item, "requires-python")?;
        let python = python::spec(text).and_then(|spec| Requirement::conda(&spec, folder));
        script.requires_python = Some((text.to_owned(), reader.at(item, python)?));
    }
    script.requirements = reader.parsed(&root, "dependencies", |text| Requirement::pep508(text, folder))?;
    script
        .requirements
        .extend(reader.parsed(&root, "tool.conda.dependencies", |text| Requirement::conda(text, folder))?);
    let mut channels = reader.strings(&root, "tool.conda.channels")?;
    script.ignored = reader.others(&root, "", &["requires-python", "dependencies", "tool"])?;
    script.ignored.extend(reader.others(&root, "tool.conda", &["dependencies", "channels"])?);

    channels.extend(pixi::channels(&reader, &root)?);
    pixi::read(&reader, &root, folder, &BTreeSet::new(), &mut script)?;
    let names: Vec<_> = script.pypi_names().map(str::to_owned).collect();
    script.uv = uv::read(&reader, &root, &names, &mut script.ignored)?;
    Ok((script, channels))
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
            match parse(
                &Block { content: content.clone(), line: 1, bytes: 0..0, marker: Vec::new() },
                "".as_ref(),
            ) {
                Ok((script, _)) => {
                    read += 1;
                    let is_plain = |name: &str| name.chars().all(|c| c.is_ascii_lowercase() || c == '-');
                    assert!(script.pypi_names().all(is_plain), "{content}");
                }
                Err(error) => {
                    assert!(error.root_cause().to_string().starts_with("line 3: "), "{content}{error}")
                }
            }
        }
        assert!(read > 300, "{read}");
    }
}
