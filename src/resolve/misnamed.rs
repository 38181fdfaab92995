//! Suggestions for a name that is not a package.

use std::collections::BTreeSet;

use crate::text::without_separators;

/// Commands that people know, by the conda-forge package that has them.
const WELL_KNOWN: [(&str, &[&str]); 24] = [
    ("awscli", &["aws"]),
    ("azure-cli", &["az"]),
    ("bzip2", &["bunzip2"]),
    ("csvkit", &["csvcut", "csvlook", "csvstat", "in2csv"]),
    ("fd-find", &["fd"]),
    ("ffmpeg", &["ffprobe"]),
    ("gdal", &["gdalinfo", "gdalwarp", "ogr2ogr"]),
    ("ghostscript", &["gs"]),
    ("git-delta", &["delta"]),
    ("go", &["gofmt"]),
    ("graphviz", &["dot"]),
    ("httpie", &["http"]),
    ("imagemagick", &["convert", "magick"]),
    ("kubernetes-client", &["kubectl"]),
    ("kubernetes-helm", &["helm"]),
    ("nodejs", &["node", "npm", "npx"]),
    ("openjdk", &["java", "javac"]),
    ("postgresql", &["pg_dump", "psql"]),
    ("pygments", &["pygmentize"]),
    ("r-base", &["R", "Rscript"]),
    ("ripgrep", &["rg"]),
    ("rust", &["cargo", "rustc", "rustfmt"]),
    ("sphinx", &["sphinx-build", "sphinx-quickstart"]),
    ("sqlite", &["sqlite3"]),
];

/// Other programs' subcommands, and our equivalents.
const MODES: [(&[&str], &str); 9] = [
    (&["list", "ls"], "to list cached environments: conda-exec --list"),
    (&["clean", "prune", "remove", "uninstall"], "to remove cached environments: conda-exec --clean"),
    (&["help"], "for help: conda-exec --help"),
    (&["install"], "a tool is installed by its first run, or ahead of it by: conda-exec --prepare TOOL"),
    (&["update", "upgrade"], "to move to a newer version: conda-exec --refresh TOOL"),
    (&["verify"], "to check the cache: conda-exec --verify"),
    (&["version"], "for the version: conda-exec --version"),
    (&["config"], "to see the settings: conda-exec --show-config"),
    (&["run"], "a run needs no subcommand: conda-exec TOOL"),
];

pub fn mode(word: &str) -> Option<&'static str> {
    MODES.iter().find(|(words, _)| words.contains(&word)).map(|(_, advice)| *advice)
}

/// The package that has the command `word`, preferring one that the channels offer.
pub fn provider<'a>(word: &str, offered: &'a BTreeSet<String>, cached: &'a [String]) -> Option<&'a str> {
    let respelled =
        offered.iter().filter(|name| *name != word && without_separators(name).eq(without_separators(word)));
    let has_it = |commands: &[&str]| commands.iter().any(|command| command.eq_ignore_ascii_case(word));
    let known = WELL_KNOWN.iter().filter(|(_, commands)| has_it(commands)).map(|(package, _)| *package);
    let candidates: Vec<_> = cached.iter().chain(respelled).map(String::as_str).chain(known).collect();
    candidates.iter().find(|package| offered.contains(**package)).or(candidates.first()).copied()
}
