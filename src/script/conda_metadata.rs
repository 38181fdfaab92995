//! The TOML of a `conda-script` block.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, anyhow};
use rattler_conda_types::{PackageName, Subdir};

use super::block::Block;
use super::entrypoint::Chain;
use super::pixi;
use super::reader::{Item, Reader};
use crate::error::Hint;
use crate::request::requirement::{self, Requirement};
use crate::request::script::{ScriptSpec, selects};

const KEYS: [&str; 4] = ["channels", "entrypoint", "dependencies", "tool"];
const FIELDS: [&str; 11] = [
    "version",
    "build",
    "build-number",
    "channel",
    "subdir",
    "extras",
    "flags",
    "md5",
    "sha256",
    "url",
    "when",
];
/// The most specific first.
const FAMILIES: [&str; 4] = ["linux", "osx", "win", "unix"];

/// The entrypoints by platform. As in pixi, only the selected one has to parse.
#[derive(Clone, Debug)]
pub struct Entrypoints {
    line: usize,
    /// The platform, if any, the command, and its line.
    choices: Vec<(Option<String>, String, usize)>,
}

/// The script's requirements, its channels and its commands. Errors start with the line's number in the script.
pub fn parse(block: &Block, folder: &Path) -> Result<(ScriptSpec, Vec<String>, Entrypoints)> {
    let reader = Reader::of(block);
    let root = reader.root()?;
    if let Some((key, item)) = reader.entries(&root, "")?.into_iter().find(|(key, _)| !KEYS.contains(key)) {
        return Err(reader.error(item.span(), format!("`{key}` is not one of {}", KEYS.join(", "))));
    }
    let mut script = ScriptSpec { has_entrypoint: true, ..ScriptSpec::default() };
    let mut names = BTreeSet::new();
    for (name, item) in reader.entries(&root, "dependencies")? {
        if KEYS[..2].contains(&name) && reader.get(&root, name)?.is_none() {
            return Err(reader.error(item.span(), format!("{name} has to come before [dependencies]")));
        }
        if !names.insert(name.to_lowercase()) {
            return Err(reader.error(item.span(), format!("{name} is in dependencies twice")));
        }
        script
            .requirements
            .push(reader.at(item, Requirement::conda(&dependency(&reader, name, item)?, folder))?);
    }

    let missing = |what: &str| anyhow!("line {}: the block needs {what}", block.line);
    let channels = reader.parsed(&root, "channels", |channel| {
        anyhow::ensure!(!channel.trim().is_empty(), "a channel cannot be empty");
        Ok(channel.to_owned())
    })?;
    if channels.is_empty() {
        return Err(missing(r#"channels, such as `channels = ["conda-forge"]`"#));
    }
    let entrypoint = reader.get(&root, "entrypoint")?;
    let entrypoint =
        entrypoint.ok_or_else(|| missing(r#"an entrypoint, such as `entrypoint = "bash ${SCRIPT}"`"#))?;
    let entrypoints = Entrypoints::read(&reader, entrypoint)?;

    if let Some(item) = reader.get(&root, "tool.pixi.workspace.channels")? {
        return Err(reader.error(item.span(), "channels belong at the top of the block"));
    }
    pixi::read(&reader, &root, folder, &names, &mut script)?;
    Ok((script, channels, entrypoints))
}

/// One entry of `[dependencies]` as a match spec.
fn dependency(reader: &Reader, name: &str, item: &Item) -> Result<String> {
    let refuse = |item: &Item, message: String| Err(reader.error(item.span(), message));
    if name.is_empty() || name.parse::<PackageName>().is_err() {
        return refuse(item, format!("`{name}` is not a package's name"));
    }
    let fields = if item.get_ref().is_table() { reader.entries(item, "")? } else { Vec::new() };
    if let Some((key, value)) = fields.iter().find(|(key, _)| !FIELDS.contains(key)) {
        let error =
            reader.error(value.span(), format!("`{key}` of {name} is not one of {}", FIELDS.join(", ")));
        let is_dotted_name = fields.len() == 1 && !["git", "path"].contains(key);
        return Err(if is_dotted_name { error.hint("a name with a dot in it needs quotes") } else { error });
    }
    let field = |name: &str| item.get_ref().get(name);
    let Some(url) = field("url") else { return pixi::conda_spec(reader, name, item) };
    if let Some((key, value)) = fields.iter().find(|(key, _)| !["url", "md5", "sha256"].contains(key)) {
        return refuse(value, format!("`{key}` cannot go with the `url` of {name}"));
    }
    let url = reader.string(url, "url")?;
    if !url.contains("://") || !requirement::is_archive(url) {
        return refuse(item, format!("the `url` of {name} has to be that of a .conda or .tar.bz2 file"));
    }
    let hash =
        field("sha256").or_else(|| field("md5")).map(|hash| reader.string(hash, "a hash")).transpose()?;
    Ok(hash.map_or_else(|| url.into(), |hash| format!("{url}#{hash}")))
}

impl Entrypoints {
    fn read(reader: &Reader, item: &Item) -> Result<Self> {
        let choice = |platform: Option<&str>, item: &Item| {
            if let Some(name) = platform
                && !FAMILIES.contains(&name)
                && !Subdir::all().any(|subdir| subdir.as_str() == name)
            {
                let message = format!("`{name}` is not unix, linux, osx, win or a platform such as linux-64");
                return Err(reader.error(item.span(), message));
            }
            let command = reader.string(item, "an entrypoint")?;
            Ok((platform.map(str::to_owned), command.to_owned(), reader.line(item.span())))
        };
        let choices = if item.get_ref().is_table() {
            reader.entries(item, "")?.into_iter().map(|(name, item)| choice(Some(name), item)).collect()
        } else {
            choice(None, item).map(|only| vec![only])
        };
        Ok(Self { line: reader.line(item.span()), choices: choices? })
    }

    /// The most specific entrypoint for a platform, as written and as parsed.
    pub fn select(&self, subdir: Subdir) -> Result<(&str, Chain)> {
        let families = FAMILIES.into_iter().filter(|family| selects(family, subdir));
        let mut platforms = [subdir.as_str()].into_iter().chain(families).map(Some).chain([None]);
        let (_, text, line) = platforms
            .find_map(|wanted| self.choices.iter().find(|(platform, ..)| platform.as_deref() == wanted))
            .ok_or_else(|| anyhow!("line {}: there is no entrypoint for {subdir}", self.line))?;
        let chain = Chain::parse(text).map_err(|error| anyhow!("line {line}: bad entrypoint: {error}"));
        Ok((text, chain.hint("an entrypoint knows only quotes, ${NAME}, $(command) and &&")?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(toml: &str) -> (ScriptSpec, Vec<String>, Entrypoints) {
        let content = format!("channels = ['c']\n{toml}");
        parse(&Block { content, line: 1, bytes: 0..0, marker: Vec::new() }, "".as_ref()).unwrap()
    }

    #[test]
    fn the_most_specific_entrypoint_wins_in_any_order() {
        let table = "entrypoint = {\nlinux = 'b',\nosx-arm64 = 'c',\nunix = 'a',\nlinux-64 = 'd',\n}";
        let entrypoints = read(table).2;
        for (subdir, text) in [
            (Subdir::Osx64, "a"),
            (Subdir::LinuxAarch64, "b"),
            (Subdir::OsxArm64, "c"),
            (Subdir::Linux64, "d"),
        ] {
            assert_eq!(entrypoints.select(subdir).unwrap().0, text);
        }
        let error = entrypoints.select(Subdir::Win64).unwrap_err();
        assert_eq!(error.to_string(), "line 3: there is no entrypoint for win-64");
    }

    #[test]
    fn each_field_becomes_part_of_the_spec() {
        let hash = "1".repeat(64);
        for (value, spec) in [
            ("'4.*'", "a 4.*"),
            ("{}", "a"),
            ("{ channel = 'c', build = 'h*', build-number = '>1' }", "c::a[build='h*',build_number='>1']"),
            ("{ extras = ['x', 'y'], flags = ['z'] }", "a[extras=[x,y],flags=[z]]"),
            ("{ extras = [] }", "a"),
            ("{ version = '1.*', when = '__win' }", r#"a[when="__win",version='1.*']"#),
            (
                "{ when = { all = ['__unix', { any = ['b <2', { package = 'c', build = 'x*' }] }] } }",
                r#"a[when="(__unix and (b <2 or c[build='x*']))"]"#,
            ),
            (
                &format!("{{ url = 'https://h/a-1-0.conda', md5 = '0', sha256 = '{hash}' }}"),
                &format!("https://h/a-1-0.conda#{hash}"),
            ),
        ] {
            assert_eq!(
                read(&format!("entrypoint = 'a'\ndependencies.a = {value}")).0.requirements[0].written,
                spec
            );
        }
    }
}
