//! Guessing which files a Python program will import, from its text. A wrong guess costs only time.

use std::collections::HashMap;
use std::path::Path;

/// The files that `program` leads to, in the order in which Python would meet them.
/// `files` has each module's file, by its dotted name.
pub fn follow<'a>(
    program: &str,
    mut files: HashMap<String, &'a Path>,
    read: impl Fn(&Path) -> String,
) -> Vec<&'a Path> {
    let (mut met, mut due) = (Vec::new(), imported(program, ""));
    due.reverse();
    while let Some(name) = due.pop() {
        let parent = name.rsplit_once('.').map_or("", |(parent, _)| parent);
        if files.contains_key(parent) {
            due.extend([name.clone(), parent.to_owned()]);
        } else if let Some(file) = files.remove(&name) {
            met.push(file);
            let package = if file.ends_with("__init__.py") { &name } else { parent };
            due.extend(imported(&read(file), package).into_iter().rev());
        }
    }
    met
}

/// What may be a module, of the names that are imported outside functions and classes.
fn imported(source: &str, package: &str) -> Vec<String> {
    let (mut names, mut is_run) = (Vec::new(), true);
    for line in source.lines() {
        if line.starts_with(|c: char| c.is_ascii_alphabetic()) {
            let is_definition = ["def ", "async ", "class "].iter().any(|word| line.starts_with(word));
            is_run =
                !is_definition && !line.starts_with("if TYPE_CHECKING") && !line.contains(".TYPE_CHECKING");
        }
        let line = line.trim_start();
        if !is_run || !(line.starts_with("import") || line.starts_with("from")) {
            continue;
        }
        let mut words = line.split([' ', '\t', ',', '(', ')']).filter(|word| !word.is_empty());
        match words.next() {
            Some("import") => names.extend(words.map(str::to_owned)),
            Some("from") => {
                let module = absolute(words.next().unwrap_or_default(), package);
                names.push(module.clone());
                names.extend(words.skip(1).map(|member| format!("{module}.{member}")));
            }
            _ => {}
        }
    }
    names
}

fn absolute(module: &str, package: &str) -> String {
    let rest = module.trim_start_matches('.');
    let base = match module.len() - rest.len() {
        0 => "",
        dots => package.rsplitn(dots, '.').last().unwrap_or_default(),
    };
    format!("{base}.{rest}").trim_matches('.').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn order(program: &str, sources: &[(&str, &str)]) -> Vec<String> {
        let name = |file: &str| file.replace("/__init__", "").replace(".py", "").replace('/', ".");
        let files = sources.iter().map(|(file, _)| (name(file), Path::new(file))).collect();
        let read = |path: &Path| sources.iter().find(|(file, _)| path == Path::new(file)).unwrap().1.into();
        follow(program, files, read).iter().map(|file| name(file.to_str().unwrap())).collect()
    }

    #[test]
    fn modules_come_in_the_order_of_a_run() {
        let sources = [
            ("a/__init__.py", "from . import b\r\ntry:\r\n    import x, y as z\r\n"),
            ("a/b.py", "import a\ndef f():\n    import late\nif TYPE_CHECKING:\n    import late\n"),
            ("a/c/__init__.py", ""),
            ("a/c/d.py", "from ..e import (f)\nfrom .g import h"),
            ("a/c/g.py", ""),
            ("a/e.py", ""),
            ("late.py", ""),
            ("x.py", ""),
            ("y.py", ""),
        ];
        let expected = ["a", "a.b", "x", "y", "a.c", "a.c.d", "a.e", "a.c.g"];
        assert_eq!(order("from a.c.d import main", &sources), expected);
    }

    #[test]
    fn any_text_gives_each_file_once_at_most() {
        let mut random = fastrand::Rng::with_seed(3);
        let pieces = ["from ", "import ", ".", "..", "a", "b", " ", "\n", "(", ",", "é", "def "];
        for _ in 0..2000 {
            let mut text = || (0..12).map(|_| pieces[random.usize(..pieces.len())]).collect::<String>();
            let [program, package, module] = [text(), text(), text()];
            let found = order(&program, &[("a/__init__.py", &package), ("a/b.py", &module)]);
            assert!(["a", "a.b"].starts_with(&Vec::from_iter(found.iter().map(String::as_str))), "{found:?}");
        }
    }
}
