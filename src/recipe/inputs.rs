//! What a recipe's build reads on this machine. Both branches of an `if` count.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};

use anyhow::{Result, anyhow};

use crate::error::Hint;
use crate::request::local;
use crate::request::recipe::{Recipe, Templates, alternatives};
use crate::text;
use crate::yaml::{self, Node, Quotes};

/// The name of the `staging` output that a top-level `cache` becomes.
pub const CACHE_STEP: &str = "conda-exec-cache";
const SCRIPT_EXTENSIONS: [&str; 11] = ["sh", "bash", "bat", "cmd", "ps1", "nu", "py", "pl", "r", "rb", "js"];
const READ_BY_COMPILERS: [&str; 2] = ["CONDA_BUILD_SYSROOT", "MACOSX_DEPLOYMENT_TARGET"];
const MAX_SCRIPT_MB: u64 = 1;

/// A file or a folder, which need not exist.
#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
pub struct Input {
    pub path: PathBuf,
    pub role: Role,
}

/// How a build uses an input.
#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
pub enum Role {
    /// A `source` with a `path`.
    Source(Filter),
    /// An archive or a repository, of which rattler-build keeps a copy.
    Fetched,
    /// A script, a patch or something else that is found from the recipe's folder.
    Beside,
}

/// Which of a source folder's files are copied.
#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
pub struct Filter {
    pub use_gitignore: bool,
    pub include: Vec<String>,
    pub exclude: Vec<String>,
}

/// What one part of a recipe reads.
#[derive(Default)]
pub struct Inputs {
    pub places: BTreeSet<Input>,
    /// The variants, entries of `context` and environment variables that it refers to, with their values.
    pub values: BTreeSet<String>,
}

impl Inputs {
    pub fn of_recipe(recipe: &Recipe) -> Result<Self> {
        let mut search = Search::new(recipe);
        search.script("build");
        search.text += recipe.variants.as_ref().map_or("", |file| &file.text);
        search.visit("", &recipe.file.document)?;
        Ok(search.finish())
    }

    /// The inputs of each step that outputs share, with the step's name.
    pub fn of_shared_steps(recipe: &Recipe) -> Result<Vec<(String, Self)>> {
        let document = &recipe.file.document;
        let outputs = document.get("outputs").map(alternatives).unwrap_or_default();
        let staged =
            outputs.into_iter().filter_map(|step| Some((step.get("staging")?.get("name")?.text()?, step)));
        let mut steps = Vec::new();
        for (name, step) in staged.chain(document.get("cache").map(|step| (CACHE_STEP, step))) {
            for name in Templates(recipe).expand(name).unwrap_or_default() {
                let mut search = Search::new(recipe);
                if step.get("build").and_then(|build| build.get("script")).is_none() {
                    search.script("build");
                }
                search.visit("", step)?;
                document.get("source").map(|source| search.visit("source", source)).transpose()?;
                steps.push((name, search.finish()));
            }
        }
        Ok(steps)
    }
}

struct Search<'a> {
    recipe: &'a Recipe,
    places: BTreeSet<Input>,
    /// The values and scripts seen so far.
    text: String,
}

impl<'a> Search<'a> {
    fn new(recipe: &'a Recipe) -> Self {
        Self { recipe, places: BTreeSet::new(), text: String::new() }
    }

    fn visit(&mut self, key: &str, node: &Node) -> Result<()> {
        for node in alternatives(node) {
            if key == "source" {
                self.source(node)?;
            }
            for (key, value) in node.entries().iter().filter(|(key, _)| key != "extra") {
                self.visit(key, value)?;
            }
            let Some(text) = node.text() else { continue };
            match key {
                "script" | "file" if !text.contains('\n') => {
                    Templates(self.recipe).expand(text).iter().flatten().for_each(|name| self.script(name));
                }
                "patches" | "license_file" | "recipe" => self.pattern(text),
                _ => {}
            }
            self.mentions(text);
        }
        Ok(())
    }

    fn source(&mut self, source: &Node) -> Result<()> {
        let texts = |key| source.get(key).map(alternatives).into_iter().flatten().filter_map(Node::text);
        for written in texts("path") {
            for path in self.source_paths(written, source)? {
                let path = self.recipe.folder().join(path);
                let role = if path.is_file() { Role::Fetched } else { Role::Source(Filter::of(source)) };
                self.places.insert(Input { path, role });
            }
        }
        for (key, inner) in [("url", &[""][..]), ("git", &["HEAD", "refs", "packed-refs", "reftable"])] {
            for address in texts(key).filter_map(|text| Templates(self.recipe).expand(text)).flatten() {
                let path = match address.contains("://") {
                    true => address.parse().ok().and_then(|url| local::path_of(&url)),
                    false => Some(self.recipe.folder().join(address)),
                };
                let Some(path) = path else { continue };
                let root = Some(path.join(".git")).filter(|git| git.is_dir()).unwrap_or(path);
                let paths = inner.iter().map(|name| normal(&root.join(name)));
                self.places.extend(paths.map(|path| Input { path, role: Role::Fetched }));
            }
        }
        Ok(())
    }

    /// Expands a source's `path`. If its template cannot be evaluated, returns the folder
    /// before the template.
    fn source_paths(&self, written: &str, source: &Node) -> Result<Vec<String>> {
        let start = || Some(vec![written.split("${{").next()?.rsplit_once('/')?.0.to_owned() + "/"]);
        Templates(self.recipe).expand(written).or_else(start).ok_or_else(|| {
            anyhow!("{}: cannot tell which folder `{written}` is, to notice changes in it", source.origin)
                .hint("start the path with a folder that holds it, such as ./ or ../")
        })
    }

    /// Adds the script files that `name` may mean. It is a command, or a file name with
    /// or without its extension.
    fn script(&mut self, name: &str) {
        let path = self.recipe.folder().join(name);
        let extensions = if name.contains([' ', '.']) { &[][..] } else { &SCRIPT_EXTENSIONS };
        let files = extensions.iter().map(|extension| path.with_extension(extension)).chain([path.clone()]);
        files.filter(|file| file.is_file()).for_each(|file| self.beside(&file));
    }

    /// Adds every file that matches `written` up to its first variable or wildcard.
    fn pattern(&mut self, written: &str) {
        for written in Templates(self.recipe).expand(written).unwrap_or_else(|| vec![written.to_owned()]) {
            let fixed = written.split(['*', '?', '[', '{', '$', '%']).next().unwrap_or_default();
            let (folder, start) = fixed.rsplit_once(['/', '\\']).unwrap_or(("", fixed));
            let whole = self.recipe.folder().join(fixed);
            if start.is_empty() || (fixed == written && whole.exists()) {
                self.beside(&whole);
                continue;
            }
            let entries = self.recipe.folder().join(folder).read_dir().into_iter().flatten().flatten();
            let alike = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(start));
            alike.for_each(|entry| self.beside(&entry.path()));
        }
    }

    fn beside(&mut self, path: &Path) {
        let is_script =
            path.extension().is_some_and(|end| SCRIPT_EXTENSIONS.iter().any(|known| end == *known));
        let is_new = self.places.insert(Input { path: normal(path), role: Role::Beside });
        if is_new
            && is_script
            && path.is_file()
            && let Ok(script) = text::read_limited(path, MAX_SCRIPT_MB)
        {
            self.mentions(&text::decode(&script));
        }
    }

    fn mentions(&mut self, text: &str) {
        self.text.extend([text, "\n"]);
        for path in below_recipe_dir(text) {
            self.pattern(&path);
        }
        for path in first_arguments(text, "load_from_file(") {
            self.pattern(path);
        }
    }

    fn finish(mut self) -> Inputs {
        let mut values = BTreeSet::new();
        let variants = self.recipe.variants.iter().flat_map(|file| file.document.entries());
        // From the bottom, since an entry refers to those above it, and to variants.
        for (name, value) in Templates(self.recipe).context().iter().rev().chain(variants) {
            let name = name.replace(['-', '.'], "_");
            let mut words = self.text.split(|c: char| !c.is_alphanumeric() && c != '_');
            if READ_BY_COMPILERS.contains(&name.as_str()) || words.any(|word| word == name) {
                values.insert(format!("{name}: {}", yaml::write(value, Quotes::Kept)));
                alternatives(value).into_iter().filter_map(Node::text).for_each(|text| self.mentions(text));
            }
        }
        let variables = ["env.get(", "env.exists("].iter().flat_map(|call| first_arguments(&self.text, call));
        values.extend(variables.map(|name| format!("{name}={:?}", std::env::var_os(name))));
        Inputs { places: self.places, values }
    }
}

impl Filter {
    pub const NONE: Self = Self { use_gitignore: true, include: Vec::new(), exclude: Vec::new() };

    /// A pattern with a condition or a template is taken to exclude nothing.
    fn of(source: &Node) -> Self {
        let plain = |node: &Node| node.text().filter(|text| !text.contains("${{")).map(str::to_owned);
        let list = |node: Option<&'_ Node>| -> Vec<Option<String>> {
            node.map_or(&[][..], Node::items).iter().map(plain).collect()
        };
        let filter = source.get("filter");
        let include = list(filter.map(|filter| filter.get("include").unwrap_or(filter)));
        let gitignore = source.get("use_gitignore").and_then(Node::text);
        Self {
            use_gitignore: gitignore.is_none_or(|text| text.eq_ignore_ascii_case("true")),
            include: include.into_iter().collect::<Option<_>>().unwrap_or_default(),
            exclude: list(filter.and_then(|filter| filter.get("exclude"))).into_iter().flatten().collect(),
        }
    }
}

/// The paths that a script reads below `RECIPE_DIR`, which are empty for the folder itself.
fn below_recipe_dir(text: &str) -> Vec<String> {
    const NAME: &str = "RECIPE_DIR";
    let lines = text.lines().filter(|line| !line.trim_start().starts_with('#'));
    let mentions = lines.flat_map(|line| line.match_indices(NAME).map(|(at, _)| line.split_at(at)));
    let read =
        mentions.filter(|(before, _)| !before.trim_end_matches(['$', '%', '{', '"', ' ']).ends_with('>'));
    let path = |(_, mention): (&str, &str)| {
        let rest = &mention[NAME.len()..];
        let rest = [" }}", "}}", "}", "%"].iter().find_map(|end| rest.strip_prefix(end)).unwrap_or(rest);
        let path = rest.trim_start_matches(['"', '\'']).strip_prefix(['/', '\\']).unwrap_or_default();
        let word = path.split(|c: char| c.is_whitespace() || ";|&()<>`,".contains(c)).next();
        word.unwrap_or_default().trim_start_matches(['/', '\\']).replace(['"', '\''], "")
    };
    read.map(path).collect()
}

/// The first argument of each use of `call`, if it is a string literal.
fn first_arguments<'a>(text: &'a str, call: &'a str) -> impl Iterator<Item = &'a str> {
    let quoted = text.split(call).skip(1).filter_map(|rest| rest.trim_start().strip_prefix(['"', '\'']));
    quoted.filter_map(|rest| rest.split(['"', '\'']).next())
}

/// The path without its `..`.
fn normal(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for step in path.components() {
        if step == Component::ParentDir { _ = normal.pop() } else { normal.push(step) }
    }
    normal
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_of_recipe_dir_gives_the_path_below_it() {
        let spellings =
            ["$RECIPE_DIR", "${RECIPE_DIR}", "%RECIPE_DIR%", "${{ RECIPE_DIR }}", "\"$RECIPE_DIR\""];
        let mut random = fastrand::Rng::with_seed(12);
        for _ in 0..2000 {
            let steps = (0..random.usize(..3)).map(|_| random.choice(["a", "..", "é.sh", "b-c"]).unwrap());
            let path = steps.collect::<Vec<_>>().join("/");
            let word =
                [random.choice(spellings).unwrap(), &path].join(if path.is_empty() { "" } else { "/" });
            let after = random.choice(["", " /to", ";ls", ")", "\nls", "|cat"]).unwrap();
            assert_eq!(below_recipe_dir(&format!("cp {word}{after}")), [path], "{word}{after}");
            assert!(below_recipe_dir(&format!("echo >> {word}{after}\n # {word}")).is_empty());
        }
    }
}
