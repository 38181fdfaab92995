//! A wheel or source archive in a Python index: what its name says, and where PyPI itself has it.

use url::Url;

use super::record::file_name;
use crate::config::channels;
use crate::text::is_hex;

const PYPI_FILES: &str = "https://files.pythonhosted.org/packages/";

pub struct IndexFile {
    /// Normalized.
    pub project: String,
    pub version: String,
    /// A wheel's Python tag.
    python: Option<String>,
    name: String,
}

impl IndexFile {
    /// `None` unless `url` plainly ends in `project-version` and a wheel's tags or an archive's extension.
    pub fn at(url: &Url) -> Option<Self> {
        let name = file_name(url);
        let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "._-+!".contains(c));
        let (project, version, python) = match name.strip_suffix(".whl") {
            Some(stem) => match stem.split('-').collect::<Vec<_>>()[..] {
                [project, version, python, _, _] | [project, version, _, python, _, _] => {
                    (project, version, Some(python.to_owned()))
                }
                _ => return None,
            },
            None => {
                let stem = [".tar.gz", ".zip", ".tar.bz2"].iter().find_map(|end| name.strip_suffix(end))?;
                stem.rsplit_once('-').map(|(project, version)| (project, version, None))?
            }
        };
        let is_valid = is_plain
            && project.starts_with(|c: char| c.is_ascii_alphanumeric())
            && version.starts_with(|c: char| c.is_ascii_digit())
            && !channels::has_hidden_dots(url);
        is_valid.then(|| Self {
            project: normalize(project),
            version: version.into(),
            python,
            name: name.clone(),
        })
    }

    pub fn is_wheel(&self) -> bool {
        self.python.is_some()
    }

    /// The address at PyPI of the file that a mirror has at `url`. Where the mirror does not keep PyPI's
    /// folders, it is the address that PyPI derives from a file's name, and redirects.
    pub fn at_pypi(&self, url: &Url) -> Option<Url> {
        let by_name = || {
            let (python, initial) = (self.python.as_deref().unwrap_or("source"), &self.project[..1]);
            format!("{python}/{initial}/{}", self.project)
        };
        Url::parse(&format!("{PYPI_FILES}{}/{}", hash_folders(url).unwrap_or_else(by_name), self.name)).ok()
    }
}

pub fn is_at_pypi(url: &Url) -> bool {
    url.as_str().starts_with(PYPI_FILES)
}

/// The three folders above a file, if they spell a hash as PyPI's do.
pub fn hash_folders(url: &Url) -> Option<String> {
    let mut folders = url.path().rsplit('/').skip(1);
    let (third, second, first) = (folders.next()?, folders.next()?, folders.next()?);
    (is_hex(first, 2) && is_hex(second, 2) && is_hex(third, 60)).then(|| format!("{first}/{second}/{third}"))
}

/// PEP 503's form of a project's name.
pub fn normalize(name: &str) -> String {
    name.to_lowercase().split(['-', '_', '.']).filter(|part| !part.is_empty()).collect::<Vec<_>>().join("-")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mirrors_file_has_one_address_at_pypi() {
        let hashed = format!("ab/cd/{}", "e".repeat(60));
        for (path, at_pypi) in [
            (format!("x/{hashed}/A_b-1-py3-none-any.whl"), Some(format!("{hashed}/A_b-1-py3-none-any.whl"))),
            (
                "+f/A_b-1-2-py2.py3-none-any.whl".into(),
                Some("py2.py3/a/a-b/A_b-1-2-py2.py3-none-any.whl".into()),
            ),
            ("a-b-1.0.tar.gz".into(), Some("source/a/a-b/a-b-1.0.tar.gz".into())),
            ("archive/v1.0.tar.gz".into(), None),
            ("a-1%2F..%2Fb-1.zip".into(), None),
            ("a/..%2Fb/a-1.zip".into(), None),
        ] {
            let url = Url::parse(&format!("https://h/{path}")).unwrap();
            let found = IndexFile::at(&url).and_then(|file| file.at_pypi(&url)).map(String::from);
            assert_eq!(found, at_pypi.map(|rest| format!("{PYPI_FILES}{rest}")));
        }
    }
}
